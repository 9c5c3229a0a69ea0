"""An override or a limit that selects by a term either selects its trades, or stops and gives the cure."""

import pandas as pd
import pytest

from scenarios import InputError
from scenarios.cube.reader import Cube
from scenarios.inputs.proposals import read_proposals
from scenarios.job.settings import Job
from scenarios.what_if.last_run import read_last_run
from tests.jobs import cube_of, read, write_job

KIKO = dict(
    underlying="ACME", product="kiko", option="call", strike=100, barrier_type="up_out", barrier=115,
    in_barrier_type="DI", in_barrier=92, expiry="2027-06-18",
)  # fmt: skip
BOOK = pd.DataFrame([KIKO | dict(trade_id="A"), KIKO | dict(trade_id="B")]).assign(
    **{
        "Barrier Style": ["American", ""],
        "Payment": ["22-Jun-2027", ""],
        "Multiplier": ["10", ""],
        "Payout Ccy": ["USD", ""],
    }
)
COPY_IT = "copy its column in the book under another header"


def stress(selection):
    return f'[[stress]]\nname = "s"\n[[stress.override]]\n{selection}\nspot = "5%"\n'


def moved_trades(inputs):
    is_moved = inputs.sets[-1].spot_factors()[:, 0] != 1
    return inputs.book.columns["trade_id"][is_moved].tolist()


def with_limits(folder, table):
    return read(write_job(folder, book=BOOK, top='limits = "limits.csv"', limits_csv=table))


@pytest.mark.parametrize(
    "selection", ["payment = 2027-06-22", 'Payment = "2027-06-22"', 'payout_currency = "usd"']
)
def test_a_term_of_text_selects_by_its_own_name(tmp_path, selection):
    assert moved_trades(read(write_job(tmp_path, stress(selection), book=BOOK))) == ["A"]


@pytest.mark.parametrize(
    ("header", "value", "cure"),
    [
        ("Barrier Style", "American", COPY_IT),
        ("Multiplier", "10", COPY_IT),
        ("Payout Ccy", "USD", "is the term payout_currency; select by that name"),
        ("Payment", "22-Jun-2027", "by a date such as 2026-12-18"),
    ],
)
def test_a_selection_that_could_match_no_trade_stops_with_the_cure(tmp_path, header, value, cure):
    with pytest.raises(InputError, match=cure):
        read(write_job(tmp_path, stress(f'"{header}" = "{value}"'), book=BOOK))
    with pytest.raises(InputError, match=cure):
        with_limits(tmp_path, f"measure,amount,scope\nvega,1,{header} = {value}\n")
    with pytest.raises(InputError, match=cure):
        with_limits(tmp_path, f"measure,amount,{header}\nvega,1,{value}\n")

    with_copy = BOOK.assign(tag=BOOK[header])
    assert moved_trades(read(write_job(tmp_path, stress(f'tag = "{value}"'), book=with_copy))) == ["A"]


def test_a_limit_needs_a_choices_standard_spelling(tmp_path):
    with pytest.raises(InputError, match="write down_in"):
        with_limits(tmp_path, "measure,amount,scope\nvega,1,in_barrier_type = DI\n")
    assert not with_limits(tmp_path, "measure,amount,scope\nvega,1,in_barrier_type = Down_In\n").warnings


def test_a_terms_header_that_the_job_makes_a_label_selects_by_its_text(tmp_path):
    rest = stress('payment = "22-Jun-2027"') + '[columns]\nPayment = "label"\n'
    assert moved_trades(read(write_job(tmp_path, rest, book=BOOK))) == ["A"]


@pytest.mark.parametrize("selection", [{"Barrier Style": "American"}, {"payment": "22-Jun-2027"}], ids=str)
def test_proposed_trades_follow_a_cube_that_has_a_terms_column_among_its_labels(tmp_path, selection):
    run = read_last_run(Cube(cube_of(write_job(tmp_path, "", book=BOOK))))
    stresses = Job.model_validate(
        {"stress": [{"name": "s", "override": [selection | {"spot": 0.05}]}]}
    ).stress
    run = run._replace(
        labels=["Barrier Style", "Payment"], job=run.job.model_copy(update={"stress": stresses})
    )
    proposed = read_proposals(BOOK, run)
    assert moved_trades(proposed) == ["A"] and not proposed.warnings
    assert proposed.book.columns["payment"].tolist() == ["2027-06-22", ""]

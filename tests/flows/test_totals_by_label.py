"""Totals by a label, held to cubes in which that label is the book, and to cubes of one group's trades alone."""

import io
import json

import pandas as pd
import pytest
from pytest import approx

from flows.cli import main
from scenarios.cube.reader import Cube
from scenarios.risk import breakdown
from tests import jobs
from tests.scenarios.test_currency_risk import BOOK, GRID, STRESSES, bumped, write

REST = f'{GRID}{STRESSES}[[stress]]\nname = "Crash"\nspot = "-10%"\n[buckets]\ntenors = ["3M", "1Y"]\n'
TRADES = jobs.table(BOOK).assign(currency="any")


@pytest.fixture
def say(capfd):
    def call(*words):
        return main([*map(str, words)]), *capfd.readouterr()

    return call


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    """The whole book; the same with its counterparties as its books; and Alder's trades alone."""
    books = {
        "whole": TRADES.assign(
            counterparty=TRADES["counterparty"].mask(TRADES["trade_id"] == "HOME", "BIRCH")
        ),
        "rebooked": TRADES.assign(book=TRADES["counterparty"]),
        "alder": TRADES.query("counterparty == 'Alder'"),
    }
    rest = REST.replace("currency =", "spot_of =")
    return {
        name: jobs.cube_of(write(tmp_path_factory.mktemp(name), rest, book=book))
        for name, book in books.items()
    }


def exported(say, *words):
    code, out, err = say("export", *words)
    assert code == 0, err
    return pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize("group", ["base", "grid", "stress", "ladder", "buckets"])
def test_totals_by_a_label_are_those_that_a_run_stores_by_book(cubes, say, group, monkeypatch):
    monkeypatch.setattr(breakdown, "_VALUES_AT_ONCE", 40)
    found = exported(say, cubes["whole"], "--group", group, "--by", "Counterparty", "--by", "underlying")
    stored = exported(say, cubes["rebooked"], "--group", group, "--totals")
    found["counterparty"] = found["counterparty"].str.title()
    pd.testing.assert_frame_equal(
        found.rename(columns={"counterparty": "book"}), stored, rtol=1e-9, atol=1e-6
    )


def test_totals_can_be_confined_to_a_label_and_to_a_scenario(cubes, say):
    chosen = ("--totals", "--spot-shock", "-5%", "--measures", "pnl,gamma")
    found = exported(say, cubes["whole"], *chosen, "--where", "counterparty=Alder")
    pd.testing.assert_frame_equal(found, exported(say, cubes["alder"], *chosen), rtol=1e-9)


def test_exposure_is_exported_by_any_label(cubes, say, tmp_path):
    found = exported(say, cubes["whole"], "--group", "exposure", "--by", "product", "--by", "currency")
    yen = found.query("currency == 'JPY'").set_index(["product", "label_currency"])["exposure"]
    assert yen.to_dict() == approx({("vanilla", "any"): bumped(tmp_path, "JPY").sum()})


def test_show_gives_a_group_the_figures_that_its_trades_would_have_alone(cubes, say):
    alder, birch = json.loads(say("show", cubes["whole"], "--by", "counterparty", "--json")[1])["groups"]
    alone = Cube(cubes["alder"]).attrs["summary"]
    assert (alder["group"], alder["trades"], birch["trades"]) == ({"counterparty": "Alder"}, 5, 5)
    for key in ("value", "greeks", "worst_by_underlying", "worst_grid_pnl", "stress"):
        assert alder[key] == approx(alone[key])
    assert alder["currency_exposure"] == approx(alone["currency_exposure"] | {"CHF": 0, "GBP": 0})
    assert [*alder["currency_ladder"].values()] == approx([rung["pnl"] for rung in alone["currency_ladder"]])


def test_a_group_that_lacks_a_trade_says_so(say, tmp_path):
    book = (
        "trade_id,underlying,product,quantity,structure,expiry\nA,VOLVO,spot,2000,,\nB,ACME,spot,10,Collar,\n"
    )
    book += "C,ACME,vanilla,5,Collar,\nD,ACME,vanilla,5,Strip,\n"
    cube = jobs.cube_of(write(tmp_path, book=book, top='measures = ["delta"]'))
    assert say("show", cube, "--by", "structure")[1].splitlines() == [
        "structure  Trades   Value  Delta  Worst cells  Largest exposure",
        "(none)          1  51,300    513       -2,565     51,300 in SEK",
        "Collar          2   1,000  10.00       -50.00                    leaves out 1 trade with no value",
        "Strip           1     n/a    n/a          n/a                    leaves out 1 trade with no value",
        "Amounts are in USD. Delta is P&L per 1% of spot.",
    ]
    found = exported(say, cube, "--group", "base", "--by", "structure")
    assert found["missing"].tolist() == [0, 1, 1] and found["value"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (("show", "--by", "counterpaty"), "did you mean counterparty?"),
        (("export", "--by", "strike"), "has no label or text column strike"),
        (("export", "--by", "counterparty", "--group", "levels"), "the group levels has no totals"),
    ],
)
def test_totals_that_cannot_be_had_are_refused(cubes, say, words, why):
    code, _, err = say(words[0], cubes["whole"], *words[1:])
    assert code == 2 and why in err

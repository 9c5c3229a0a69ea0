"""`flows.explain` and `flows.what_if` give what their commands do, and a what-if gives what a run would."""

import json

import pandas as pd
import pytest
from pytest import approx

import flows
from scenarios import InputError, open_cube
from scenarios.cube.reader import Cube
from tests import jobs
from tests.flows.test_totals_by_label import say  # noqa: F401
from tests.scenarios.test_currency_risk import BOOK, GRID, STRESSES, with_limits, write

TRADES = jobs.table(BOOK)
LIMITS = "worst by underlying,all,100000\ncurrency exposure,all,1000000\ncurrency ladder,each counterparty,500000\n"


def test_explain_gives_the_commands_summary_and_table(tmp_path, say):  # noqa: F811
    old = jobs.cube_of(write(tmp_path / "old", "", as_of="2026-12-17"))
    new = jobs.cube_of(write(tmp_path / "new", "", moves={"JPY": 0.01}))
    explained = flows.explain(old, new)
    before, after = (open_cube(cube, "base")["value"].to_pandas() for cube in (old, new))
    assert explained.summary["change"] == approx(after.sum() - before.sum())
    assert explained.summary == json.loads(
        say("explain", old, new, "--json", "--out", tmp_path / "pnl.parquet")[1]
    )
    pd.testing.assert_frame_equal(
        explained.by_trade, pd.read_parquet(tmp_path / "pnl.parquet").set_index("trade")
    )
    with pytest.raises(InputError, match="give the older cube first"):
        flows.explain(new, old)


@pytest.mark.parametrize(
    "held", ["underlying == 'ACME'", "counterparty == 'Birch'"], ids=["at home", "abroad"]
)
def test_what_if_gives_the_currency_risk_and_limits_of_a_run_with_those_trades(tmp_path, held):
    def cube(name, book):
        return jobs.cube_of(with_limits(tmp_path / name, LIMITS, GRID + STRESSES, book=book))

    book = cube("held", TRADES.query(held))
    tried = flows.what_if(book, TRADES.query(f"not ({held})"))
    after, run = tried.summary["after"], Cube(cube("all", TRADES)).attrs["summary"]
    for key in ("worst_by_underlying", "currency_exposure", "stress"):
        assert after[key] == approx(run[key])
    assert after["currency_ladder"] == approx(
        {repr(rung["move"]): rung["pnl"] for rung in run["currency_ladder"]}
    )
    for key in ("measure", "scope", "status", "level"):
        assert [row[key] for row in tried.summary["limits"]] == approx([row[key] for row in run["limits"]])
    before = dict.fromkeys(run["currency_exposure"], 0) | Cube(book).attrs["summary"]["currency_exposure"]
    assert tried.summary["before"]["currency_exposure"] == approx(before)
    assert run["breaches"] and tried.exit_code == 4 and not tried.warnings


def test_what_if_knocks_a_seasoned_trade_by_the_cubes_fixings_however_old(tmp_path):
    days = pd.bdate_range("2025-01-02", "2026-12-17")
    fixings = pd.DataFrame({"Day": days.strftime("%d.%m.%Y"), "underlying": "ACME", "close": 100.0})
    fixings["high"] = fixings["close"].mask(days == "2025-03-03", 106).mask(days == "2026-11-02", 104)
    proposed = jobs.table(
        """\
trade_id,underlying,product,option,strike,barrier_type,barrier,start,expiry,quantity
LONG_AGO,ACME,barrier,put,100,up_out,105,2025-02-03,2027-06-18,1000
LATELY,ACME,barrier,put,100,up_out,103,2026-10-01,2027-06-18,1000
IN,ACME,barrier,put,100,up_in,103,2026-10-01,2027-06-18,1000
"""
    )
    rest = '[files]\nday_first = true\n[columns]\nDay = "date"\n'
    cube = jobs.cube_of(jobs.write_job(tmp_path, rest, top='fixings = "fixings.csv"', fixings_csv=fixings))
    tried = flows.what_if(cube, proposed)
    vanilla = dict(underlying="ACME", product="vanilla", option="put", strike=100, expiry="2027-06-18")
    assert tried.summary["proposed"]["value"] == approx(jobs.position(vanilla | {"quantity": 1000}))
    assert (tried.exit_code, tried.warnings) == (0, [])

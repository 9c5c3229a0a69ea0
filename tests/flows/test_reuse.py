"""`--reuse` gives the files of a fresh run, and prices only what changed. The book is made up."""

import re
from pathlib import Path

import pandas as pd
import pytest

from scenarios.valuation.keys import NO_KEY
from scenarios.valuation.plan import Plan
from tests import jobs
from tests.scenarios.test_risk import STRESS, history

MARKET = jobs.MARKET.replace("EURUSD,1.08,0.09", "EURUSD,1.08,")
QUOTES = "underlying,expiry,strike,vol\n" + "".join(
    f"EURUSD,{tenor},{label},{vol}\n"
    for tenor in ("3M", "1Y")
    for label, vol in (("ATM", 0.09), ("25RR", -0.005), ("25BF", 0.003))
)
LOCAL = dict(
    underlying="EURUSD", product="barrier", option="call", barrier_type="up_out", barrier=1.2, book="FX"
)
LOCAL |= dict(expiry="2027-06-18", model="local_vol", quantity=1e6)
BOOK = pd.concat(
    [
        jobs.table(jobs.BOOK + jobs.SIMULATED),
        pd.DataFrame(
            [LOCAL | dict(trade_id=f"L{number}", strike=1.05 + number / 100) for number in range(3)]
        ),
    ]
).set_index("trade_id")
REST = f"""{jobs.GRID}{STRESS}
[[stress]]
name = "front"
vol = {{ 1M = "4%", 1Y = "1%" }}
[history]
file = "h.csv"
[reverse]
loss = 1000
[buckets]
tenors = ["1M", "1Y"]
"""


def job(folder, book=BOOK, quotes=QUOTES, market=MARKET, top="", rest=REST):
    top = f'surfaces = "s.csv"\nmodel = "flat"\npresets = ["basel"]\n{top}'
    return jobs.write_job(
        folder, rest, top=top, book=book.reset_index(), market=market, s_csv=quotes, h_csv=history()
    )


def reused_and_priced(err):
    return tuple(map(int, re.search(r"Reusing (\d+) trades? of .*, and pricing (\d+) new", err).groups()))


@pytest.mark.parametrize("precision", ["float64", pytest.param("float32", marks=pytest.mark.long)])
def test_a_reused_cube_has_a_fresh_ones_bits(command, tmp_path, precision):
    top = f'precision = "{precision}"'
    cube = jobs.cube_of(job(tmp_path, BOOK.drop(["M", "N"]), top=top))
    amended = BOOK.drop(["007", "L0"])
    amended.loc["L1", "barrier"] = 1.21
    moved = QUOTES.replace("3M,25RR,-0.005", "3M,25RR,-0.006")
    changes = [
        (BOOK, QUOTES, MARKET, (3, 2)),  # the first simulated trades, which give the cube error bars
        (amended, QUOTES, MARKET, (3, 1)),
        (amended, moved, MARKET, (2, 2)),
        (amended, moved, MARKET.replace("DAX,18000", "DAX,18100"), (3, 1)),
    ]
    for number, (book, quotes, market, counts) in enumerate(changes):
        path = job(tmp_path, book, quotes, market, top)
        code, _, err = command("run", path, "--reuse", cube, "--overwrite")
        assert code == 0 and reused_and_priced(err) == counts
        assert jobs.files_of(cube) == jobs.files_of(jobs.cube_of(path, f"fresh-{number}.zarr"))


def test_another_pairs_new_quotes_leave_a_trade_reused(command, tmp_path):
    cube = jobs.cube_of(job(tmp_path))
    path = job(tmp_path, quotes=QUOTES + "USDJPY,1M,ATM,0.1\nUSDJPY,6M,ATM,0.11\n")
    _, _, err = command("run", path, "--reuse", cube, "--overwrite")
    assert reused_and_priced(err) == (5, 0)
    assert jobs.files_of(cube) == jobs.files_of(jobs.cube_of(path, "fresh.zarr"))


@pytest.mark.parametrize("file", ["gamma/c.0.0.0.0", "ledger/block-0.kept.npz", "ledger/block-0.keys"])
def test_what_is_damaged_in_the_earlier_cube_is_priced_again(command, tmp_path, file):
    path = job(tmp_path, rest=jobs.GRID)
    earlier = jobs.cube_of(path, "earlier.zarr")
    whole = jobs.files_of(earlier)
    Path(earlier, file).write_bytes(whole[file][:-9] + b"\1" + whole[file][-8:])
    assert command("run", path, "--reuse", earlier)[0] == 0
    assert jobs.files_of(tmp_path / "cube.zarr") == whole


def test_a_cube_that_is_not_there_is_refused(command, tmp_path):
    code, _, err = command("run", job(tmp_path), "--reuse", tmp_path / "none.zarr")
    assert code == 2 and "none.zarr does not exist" in err and not (tmp_path / "cube.zarr").exists()


def keys(path, **choices):
    plan = Plan(jobs.read(path, **choices))
    return {
        trade: bytes(key)
        for trade, key in zip(plan.book.columns["trade_id"], plan.keys, strict=True)
        if key != NO_KEY
    }


@pytest.mark.parametrize(
    ("change", "changed"),
    [
        (dict(market=MARKET.replace("0.24,0.04", "0.24,0.041")), "M"),
        (dict(market=MARKET.replace("EUR,EURUSD", "EUR,1.07")), ""),
        (dict(book=BOOK.assign(book="Other")), ""),
        (dict(book=BOOK.replace({"sector": {"industry": "energy"}})), "M"),  # a stress selects by it
        (dict(rest=REST.replace('1Y = "1%"', '1Y = "2%"')), "M N L0 L1 L2"),
        (dict(rest=REST + "[monte_carlo]\npaths = 4096"), "M N L0 L1 L2"),
        (dict(top='smile = "sticky_moneyness"'), "M N L0 L1 L2"),
        (dict(top='holidays = "holidays.csv"'), "N"),
        (dict(top='dividends = "dividends.csv"'), "M"),
    ],
)
def test_a_key_changes_with_a_trades_own_inputs_alone(tmp_path, change, changed):
    (tmp_path / "holidays.csv").write_text("date,underlying\n2027-01-18,DAX\n")
    (tmp_path / "dividends.csv").write_text("underlying,date,amount\nACME,2027-01-18,1\n")
    before, after = keys(job(tmp_path)), keys(job(tmp_path, **change))
    assert {trade for trade in before if before[trade] != after[trade]} == set(changed.split())


def test_a_key_changes_with_the_code(tmp_path, monkeypatch):
    before = keys(job(tmp_path))
    monkeypatch.setattr("scenarios.valuation.keys.code_digest", lambda: "other")
    assert set(before.values()).isdisjoint(keys(job(tmp_path)).values())

"""Two cubes that are compared in pieces give what their whole books do. All is made up."""

import datetime
import json
import math
import shutil

import pandas as pd
import pytest

from flows.console import Console
from flows.report import what_changed
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl import by_trade, comparison, explain, matching
from scenarios.pnl import totals as pnl_totals
from scenarios.pnl.changes_file import ChangesFile
from scenarios.pnl.from_cube import read_end_of_day
from tests import jobs
from tests.scenarios.test_risk import history

THURSDAY, FRIDAY = datetime.date(2026, 12, 17), datetime.date(2026, 12, 18)
SCENARIOS = '[history]\nfile = "h.csv"\n'


@pytest.fixture(scope="module")
def cubes(tmp_path_factory):
    """By Friday D is hit, X has expired, Y has left, F and Z are new, E is amended and B is in another book.

    Thursday rejects G, which then expires with cash that is not known. The terms lie in several chunks.
    """
    folder = tmp_path_factory.mktemp("days")
    new = jobs.table(jobs.BOOK + jobs.SIMULATED).set_index("trade_id").assign(knocked=None)
    old = new.rename(index={"F": "X"})
    old.loc["X", ["expiry", "strike"]] = str(THURSDAY), 1.07
    old.loc["G", ["expiry", "strike"]] = str(THURSDAY), -1
    old.loc["Y"], new.loc["Z"] = old.loc["007"], new.loc["C"]
    new.loc["D", "knocked"], new.loc["E", "quantity"], new.loc["B", "book"] = "yes", 3_000_000, "Other"
    days = {
        THURSDAY: (old, jobs.MARKET),
        FRIDAY: (new.drop("G"), jobs.MARKET.replace("ACME,100", "ACME,101")),
    }
    found = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("scenarios.cube.schema._INPUT_CHUNK", 4)
        for day, (book, market) in days.items():
            job = jobs.write_job(
                folder, SCENARIOS, as_of=day, book=book.reset_index(), market=market, h_csv=history()
            )
            found.append(Cube(jobs.cube_of(job, f"{day}.zarr")))
    return found


@pytest.fixture
def copies(cubes, tmp_path):
    return [
        Cube(shutil.copytree(str(cube.location), tmp_path / f"{cube.attrs['as_of']}.zarr")) for cube in cubes
    ]


def cut_into(monkeypatch, trades):
    monkeypatch.setattr(matching, "_QUICK_TRADES_A_PIECE", trades)
    monkeypatch.setattr(matching, "_SLOW_TRADES_A_PIECE", trades)


@pytest.mark.parametrize("trades", [1, 4, 100])
def test_pieces_give_what_the_whole_books_do(cubes, monkeypatch, trades):
    whole = by_trade.Piece(*map(read_end_of_day, cubes))
    table = by_trade.explained_and_hypothetical(whole).sort_index()
    cut_into(monkeypatch, trades)
    monkeypatch.setattr(pnl_totals, "_MOST_EVENTS", 1)
    found = comparison.compare(*cubes, with_day=True, with_table=True)

    pd.testing.assert_frame_equal(found.by_trade, table, check_exact=True)
    assert found.summary["causes"] == {name: math.fsum(table[name]) for name in explain.CAUSES}
    assert (found.summary["barriers_hit"], found.summary["expired"]) == (["D"], ["X"])
    assert list(found.summary["missing_cash"]) == ["G"] and found.summary["pnl"] is None
    assert found.summary["cash_by_kind"]["expiries"] is None
    assert found.day.pnl == math.fsum(table["hypothetical_pnl"]) and found.day == comparison.backtest_day(
        *cubes
    )

    totals = found.totals
    assert totals.by_position.at[("Other", "ACME"), "spot"] == table.at["B", "spot"]
    assert totals.by_position.at[("Equity", "ACME"), "removed"] == table.at["Y", "removed"]
    assert totals.unknown["any_cash"][lambda count: count > 0].to_dict() == {("Equity", "ACME"): 1}
    arrivals = totals.events["New trades"]
    largest = table.loc[["F", "Z"], "pnl"].abs().idxmax()
    assert (arrivals.trades, arrivals.largest.index.tolist()) == (2, [largest])
    assert cubes[1].read(layout.TRADE)[arrivals.largest.at[largest, "row"]] == largest


def test_a_total_is_rounded_once_however_it_is_cut():
    amounts = pd.Series([1e20, 1.0, 1e-20, -1e20, -1.0])
    terms = [*pnl_totals._exact_sum(amounts[:3]), *pnl_totals._exact_sum(amounts[3:])]
    assert math.fsum(terms) == 1e-20


def test_a_large_book_has_larger_pieces_and_not_more(monkeypatch):
    cut_into(monkeypatch, 2)
    labels = pd.DataFrame(
        {"trade": [f"T{number}" for number in range(9000)], "underlying": "A", "is_slow": True}
    ).assign(is_live=True, is_deal=False, has_expired=False)
    pieces = list(matching.pieces([labels[:6000]], [labels[3000:]]))
    assert len(pieces) == 1000
    assert sorted(trade for piece in pieces for trade in piece.slow_ids) == sorted(labels["trade"])


def test_remembered_rows_hold_under_another_cut(cubes, monkeypatch):
    first = comparison.compare(*cubes, with_table=True)
    steps = json.loads(json.dumps(first.saved_rows))
    assert sorted(steps) == ["M", "N"]
    steps["M"]["spot"] = 777.0
    steps["N"] |= {"spot": 777.0, "key": "of other inputs"}
    cut_into(monkeypatch, 1)
    expected = first.by_trade.copy()
    expected.loc["M", "spot"] = 777.0
    found = comparison.compare(*cubes, [steps], with_table=True)
    pd.testing.assert_frame_equal(found.by_trade, expected, check_exact=True)


def test_the_memory_of_an_older_release_keeps_its_backtest(copies, tmp_path):
    old, new = copies
    day = ["2026-12-16", str(THURSDAY), 1, {"0.99": 5.0}, -1.0, {}, 0]
    memory = {"earlier": [], "since": "", "tested": [["a", "b", day]], "steps": {"0f3a": {"spot": 1.0}}}
    for date in (THURSDAY, FRIDAY):
        (tmp_path / f"{date}.changes.json").write_text(json.dumps(memory))
    found = what_changed.changes_since(new, [old.location], Console())
    assert [own.next_day for own in found.backtest] == [str(THURSDAY), str(FRIDAY)]
    assert sorted(ChangesFile.beside(new.location).steps) == ["M", "N"]


def test_damage_that_a_worker_finds_in_the_earlier_cube_stops_no_run(run, copies, tmp_path):
    (tmp_path / f"{THURSDAY}.zarr" / layout.term("strike") / "c.0").write_bytes(b"damaged")
    result = run(jobs.write_job(tmp_path, top=f'previous = "{THURSDAY}.zarr"'))
    assert result.exit_code == 0
    assert "is damaged in terms/strike" in (tmp_path / "cube.html").read_text()

"""Runs of many blocks and many tasks. The driver is told to cut finely, so that a small book will do."""

import numpy as np
import pandas as pd
import pytest
from distributed import Client

from flows import run_job
from scenarios import open_cube
from scenarios.valuation import plan
from tests import jobs
from tests.jobs import BOOK, GRID, SIMULATED, everywhere, pnl, position, write_job
from tests.processes import DaskCluster

TRADES_A_BLOCK = 16
STRESS = '[[stress]]\nname = "fall"\nspot = -0.04\nvol = 0.02\n'


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(plan, "_MOST_TRADES_A_CHUNK", TRADES_A_BLOCK)


def repeated(text, times):
    """Each copy has its own ids and sizes, so that no trade can stand in for another."""
    book = pd.concat([jobs.table(text)] * times, ignore_index=True)
    return book.assign(
        trade_id=book.index.astype(str), quantity=book["quantity"] * np.linspace(0.5, 3, len(book))
    )


def test_a_cube_has_the_same_bytes_however_its_work_was_shared_out(run, tmp_path, monkeypatch):
    book = repeated(BOOK + SIMULATED, 5)
    job = write_job(tmp_path, GRID + STRESS, book=book)
    monkeypatch.setattr(plan, "_SECONDS_A_TASK", 1e9)
    a_task_a_block = run(job).cube

    monkeypatch.setattr(plan, "_SECONDS_A_TASK", 1e-9)
    monkeypatch.setattr(plan, "_SECONDS_WITH_EASE", 0)
    with DaskCluster(tmp_path) as two, Client(two.address, set_as_default=False) as client:
        two.add_worker(), two.add_worker()
        a_task_a_trade = run_job(job, out=tmp_path / "two.zarr", scheduler=two.address, prefect=False).cube
        tasks = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert len(tasks) == 2 and min(tasks) > 2 and sum(tasks) > len(book)
    assert open_cube(a_task_a_trade).attrs["receipts"]["blocks"] == 3
    assert jobs.files_of(a_task_a_block) == jobs.files_of(a_task_a_trade)


def test_totals_across_blocks_are_the_sums_of_single_prices(run, tmp_path):
    """Positions straddle blocks, the simulated trades lie blocks away from their own, and one is rejected."""
    book = repeated(BOOK + SIMULATED, 6)
    book.loc[0, "strike"] = -1
    result = run(write_job(tmp_path, GRID + STRESS, book=book))
    assert open_cube(result.cube).attrs["receipts"] == {"blocks": 4, "totals": 2}

    totals = open_cube(result.cube, "totals").load()
    assert totals.sizes["position"] == 4
    for i in range(4):
        found = totals.isel(position=i).sel(spot_shock=0.1, vol_shock=0.05, rate_shock=0.01, scenario="fall")
        held = book[(book["book"] == found.book.item()) & (book["underlying"] == found.underlying.item())]
        valued = held.drop(index=0, errors="ignore").to_dict("records")
        assert (found.trades, found.missing) == (len(held), len(held) - len(valued))
        # No shock passes a discretely monitored level: `price` would observe that spot, and a run does not.
        cell = everywhere(0.1, 0.05, 0.01)
        expected = {
            "value": sum(map(position, valued)),
            "gamma": sum(position(row, measure="gamma") for row in valued),
            "grid_pnl": sum(pnl(row, cell) for row in valued),
            "grid_delta": sum(position(row, cell, measure="delta") for row in valued),
            "stress_pnl": sum(pnl(row, everywhere(-0.04, 0.02)) for row in valued),
        }
        assert {name: found[name].item() for name in expected} == pytest.approx(expected, rel=1e-9)
    assert result.summary["value"] == pytest.approx(sum(map(position, book[1:].to_dict("records"))), rel=1e-9)


def test_an_error_bar_across_blocks_is_that_of_one_trade_as_large(run, tmp_path):
    def error(name, book):
        return run(write_job(tmp_path / name, "", book=book)).summary["value_stderr"]

    many = repeated(BOOK.splitlines(True)[0] + SIMULATED.splitlines(True)[0], 2 * TRADES_A_BLOCK + 1)
    one = many.head(1).assign(quantity=many["quantity"].sum())
    assert error("many", many) == pytest.approx(error("one", one), rel=1e-5)

"""Runs of many blocks and many tasks. The driver is told to cut finely, so that a small book will do."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

from flows import run_job
from scenarios import open_cube
from scenarios.cube import runner
from scenarios.cube.reader import Cube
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


@pytest.mark.long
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


def test_a_cube_that_is_added_and_read_in_many_tasks_has_the_same_figures(run, tmp_path, monkeypatch):
    """Totals go through a tree three deep, and the summary and the report read on the workers."""
    monkeypatch.setattr(plan, "_MOST_TRADES_A_CHUNK", 2)
    book = repeated(BOOK + SIMULATED, 6)
    book.loc[0, "strike"] = -1
    job = write_job(tmp_path, GRID + STRESS, book=book)
    plain = jobs.cube_of(job, "plain.zarr")

    monkeypatch.setattr("flows.run.totals._FEWEST_BLOCKS_PER_TASK", 1)
    monkeypatch.setattr(runner, "RESULTS_A_JOIN", 2)
    whole = Cube.stretches
    monkeypatch.setattr(Cube, "stretches", lambda cube, path, fewest=None: whole(cube, path, 9))
    result = run(job)
    xr.testing.assert_allclose(open_cube(result.cube, "totals"), open_cube(plain, "totals"), rtol=1e-6)
    xr.testing.assert_allclose(
        open_cube(result.cube, "totals").grid_pnl, open_cube(plain, "totals").grid_pnl, rtol=1e-12
    )
    expected = Cube(plain).status()
    assert result.summary["trades"] == expected["trades"] and result.summary["missing"] == 1
    assert result.summary["worst_grid_pnl"] == pytest.approx(expected["worst_grid_pnl"], rel=1e-12)


@pytest.mark.parametrize("threads", [1, 10, 1000])
def test_tasks_shrink_to_the_end_but_never_come_faster_than_a_scheduler_takes_them(threads):
    lengths = [plan.seconds_a_task(threads, threads * left) for left in (1e5, 60, 10, 1, 0.01)]
    assert lengths == sorted(lengths, reverse=True) and lengths[0] <= 30 and lengths[1] <= 20
    assert threads / lengths[-1] < 400

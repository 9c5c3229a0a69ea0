"""The headline and the report of a cube that many tasks read. The driver is told to cut finely."""

import base64
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows.report import contributors, write_report
from scenarios import open_cube
from scenarios.cube import layout, runner
from scenarios.cube.reader import Cube
from scenarios.risk import rollup
from scenarios.valuation import plan
from tests import jobs
from tests.scenarios.test_risk import STRESS, history

REST = f'{jobs.GRID}{STRESS}\n[history]\nfile = "h.csv"\n'
LIMITS = "measure,scope,amount\nvega,,1e9\ndelta,ACME,1\n"
BOOKS = ("one", "two", "three", "unvalued")
STRETCHES = Cube.stretches


@pytest.fixture
def job(tmp_path, monkeypatch):
    """Sixteen positions in eight chunks. No trade of the last book has a value."""
    monkeypatch.setattr(plan, "_MOST_TRADES_A_CHUNK", 4)
    monkeypatch.setattr(plan, "_TOTALS_A_CHUNK", 1 / 2)
    book = pd.concat([jobs.table(jobs.BOOK + jobs.SIMULATED).assign(book=name) for name in BOOKS])
    book = book.assign(trade_id=range(len(book)), quantity=book["quantity"] * np.linspace(0.5, 3, len(book)))
    book["strike"] = book["strike"].mask(book["book"] == "unvalued", -1)
    return jobs.write_job(tmp_path, REST, top='limits = "l.csv"', book=book, h_csv=history(), l_csv=LIMITS)


def read_in_tasks_of(chunks, monkeypatch):
    monkeypatch.setattr(runner, "RESULTS_A_JOIN", 2)
    monkeypatch.setattr(Cube, "stretches", lambda cube, path, fewest=None: STRETCHES(cube, path, chunks))


def page_data(report):
    return json.loads(re.search(r'<script id="data".*?>(.*?)</script>', Path(report).read_text())[1])


def unpacked(text, dtype):
    return np.frombuffer(base64.b64decode(text), dtype)


@pytest.mark.long
def test_workers_give_the_headline_and_the_page_of_one_process_to_the_bit(job, run, tmp_path, monkeypatch):
    read_in_tasks_of(1, monkeypatch)
    shared, alone = run(job), Cube(jobs.cube_of(job, "alone.zarr"))
    assert len(alone.stretches(layout.total("grid"))) == 8
    assert Cube(shared.cube).attrs["summary"] == alone.attrs["summary"]
    assert page_data(shared.report) == page_data(write_report(alone))


@pytest.mark.parametrize("chunks_a_task", [1, 100])
def test_a_group_has_the_sum_of_its_positions_and_nothing_if_none_has_a_value(
    job, monkeypatch, chunks_a_task
):
    path = jobs.cube_of(job)
    monkeypatch.setattr(rollup, "SMALL_CHUNKS_A_TASK", 3)
    read_in_tasks_of(chunks_a_task, monkeypatch)
    cube, totals = Cube(path), open_cube(path, "totals").load()
    books = rollup.by(cube, layout.BOOK)
    for stored, name in ((layout.total("grid"), "grid_pnl"), (layout.total("base"), "value")):
        expected = totals[name].groupby("book").sum(min_count=1).sel(book=books.names)
        assert expected.sel(book="unvalued").isnull().all() and expected.sel(book="one").notnull().all()
        np.testing.assert_allclose(rollup.total(cube, stored, books), expected, rtol=1e-13)
    largest = abs(totals.grid_pnl).max(["spot_shock", "vol_shock", "rate_shock"]).fillna(0)
    np.testing.assert_array_equal(rollup.largest_sizes(cube, layout.total("grid")), largest)


def test_the_trades_behind_a_cell_are_the_same_from_many_tasks_as_from_one(job, monkeypatch):
    monkeypatch.setattr(contributors, "_LONGEST_LIST", 4)  # so that every join has to drop some
    cube = Cube(jobs.cube_of(job))

    def listed(chunks_a_task):
        read_in_tasks_of(chunks_a_task, monkeypatch)
        lists = page_data(write_report(cube))["drill"]["lists"]
        return [np.sort(unpacked(found["pnl"], "<f4").reshape(-1, found["length"])) for found in lists]

    from_one = listed(chunks_a_task=100)
    assert from_one[0].shape[1] == 4 and from_one[0].any()
    np.testing.assert_equal(listed(chunks_a_task=1), from_one)

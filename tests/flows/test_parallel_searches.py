"""A reverse stress that is cut into pieces finds what the whole one does, wherever they are priced."""

import numpy as np
import pandas as pd
import pytest

from flows.cluster.dispatch import Dispatcher
from flows.run import estimate
from scenarios import open_cube
from scenarios.cube import saved
from scenarios.reverse_stress import scope as reverse_scope
from scenarios.reverse_stress import worst_move
from scenarios.valuation.plan import Plan
from tests import jobs
from tests.flows.test_saved_parts import started_cube

BOOK = jobs.table(jobs.BOOK + jobs.SIMULATED)
SCENARIOS = "[grid]\nspot = [-0.2, 0.2]\n[reverse]\nloss = 1000\n"


@pytest.fixture
def job(tmp_path):
    return jobs.write_job(tmp_path, SCENARIOS, book=BOOK)


@pytest.fixture
def cut_finely(monkeypatch):
    def cut():
        monkeypatch.setattr(reverse_scope, "_SECONDS_WORTH_SPREADING", 0.0)
        monkeypatch.setattr(reverse_scope, "_SECONDS_A_PIECE", 1e-12)

    return cut


@pytest.fixture
def submitted(monkeypatch):
    """The name of each task."""
    names = []
    submit = Dispatcher.submit

    def recording(self, name, *task, **choices):
        names.append(name)
        return submit(self, name, *task, **choices)

    monkeypatch.setattr(Dispatcher, "submit", recording)
    return names


def findings(cube):
    return open_cube(cube, "reverse").to_dataframe()


def test_pieces_find_what_the_whole_does(job, cut_finely):
    plan = Plan(jobs.read(job))
    whole = list(worst_move.searches(plan, []))
    cut_finely()
    cut = list(worst_move.searches(plan, []))
    assert not any(search.scope.is_spread for search in whole)
    assert len(cut[0].scope.first_ladder) > 1 and cut[0].key != whole[0].key
    for one, other in zip(whole, cut, strict=True):
        assert worst_move.search(other) == pytest.approx(worst_move.search(one), rel=1e-12, nan_ok=True)


@pytest.mark.parametrize("book", [BOOK, BOOK[BOOK["underlying"] == "DAX"]], ids=["mixed", "only converted"])
def test_workers_find_the_bits_that_one_process_does(run, tmp_path, cut_finely, submitted, book):
    cut_finely()
    job = jobs.write_job(tmp_path, SCENARIOS, book=book)
    here = findings(jobs.cube_of(job, "here.zarr"))
    pd.testing.assert_frame_equal(findings(run(job).cube), here, check_exact=True)
    assert submitted.count("ladder") > len(book) and "search" not in submitted


def test_a_quick_search_is_one_task(run, job, submitted):
    assert len(findings(run(job).cube)) == submitted.count("search") == 4
    assert "ladder" not in submitted


def test_a_parallel_search_is_saved_resumed_and_reused(run, job, cut_finely, submitted, monkeypatch):
    cut_finely()
    monkeypatch.setattr("flows.run.reverse_stress.SECONDS_WORTH_SAVING", 0.0)
    plan, target = started_cube(job, job.with_name("cube.zarr"))
    saved.save_finding(
        target, next(worst_move.searches(plan, [])).key, worst_move.Finding(-0.125, -777.0, np.nan)
    )
    first = run(job).cube
    assert findings(first).at["ACME", "worst_pnl"] == -777 and submitted.count("finding") == 3

    submitted.clear()
    again = run(job, out=str(job.with_name("again.zarr")), reuse=first).cube
    pd.testing.assert_frame_equal(findings(again), findings(first), check_exact=True)
    assert "ladder" not in submitted


def test_a_cut_shortens_the_longest_task_but_not_the_work(job, cut_finely):
    plan = Plan(jobs.read(job))
    whole = estimate.estimate(plan, reading_seconds=0.0)
    cut_finely()
    cut = estimate.estimate(plan, reading_seconds=0.0)
    assert cut.core == pytest.approx(whole.core) and cut.longest_task < whole.longest_task

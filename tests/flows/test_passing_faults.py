"""Faults that are not a trade's own, or that do not touch its price. Workers are forks of a patched driver."""

import pytest
from distributed import Client

from flows.cluster.client import DaskPool
from flows.cluster.dispatch import Dispatcher
from flows.cluster.stalls import Patience
from flows.console import Console
from scenarios import RunError, open_cube
from tests import jobs
from tests.processes import Started

pytestmark = pytest.mark.slow

# It raises for as long as the file `faults` has lines, using one up each time.
FAULTY = """
import pathlib, sys
from flows.cli import main
from flows.cluster import tasks as worker
from scenarios.valuation import revalue
worker._PAUSES = (0, 0)
name, error = sys.argv.pop(1), eval(sys.argv.pop(1))
real, faults = getattr(revalue, name), pathlib.Path("faults")
def faulty(*arguments):
    trades = arguments[0].holdings.take(slice(*arguments[-2:])).trades
    if faults.read_text() and 95 in trades.terms["strike"]:
        faults.write_text(faults.read_text()[1:])
        raise error("planted")
    return real(*arguments)
setattr(revalue, name, faulty)
sys.exit(main())
"""


@pytest.fixture
def job(tmp_path):
    return jobs.write_job(tmp_path, book=jobs.table(jobs.BOOK).iloc[:2].assign(strike=[95, 100]))


def run_with(job, function, error, times):
    job.with_name("faults").write_text("x" * times)
    with Started(job.parent, "python", "-c", FAULTY, function, error, "run", job, "--no-prefect") as driver:
        return driver.wait(), driver.output


def is_as_undisturbed(job):
    return jobs.files_of(job.with_name("cube.zarr")) == jobs.files_of(jobs.cube_of(job, "undisturbed.zarr"))


def test_an_os_error_fails_no_trade_and_stops_the_run_only_if_it_lasts(job):
    code, said = run_with(job, "_price", "OSError", times=99)
    assert code == 1 and "failed on a worker: OSError: planted" in said
    assert not list(job.parent.glob("cube.zarr/ledger/block-*"))
    assert run_with(job, "_price", "OSError", times=2)[0] == 0 and is_as_undisturbed(job)


def test_an_error_that_cannot_be_pickled_still_reaches_the_driver(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        dispatcher = Dispatcher(DaskPool(client, 60), Console(), Patience(60, 60), check_lock=lambda: None)
        with pytest.raises(RunError, match="failed on a worker: ValueError"):
            dispatcher.map(exec, ["import threading; raise ValueError(threading.Lock())"])


def test_the_same_command_tries_a_failed_trade_again(job):
    assert run_with(job, "_price", "RuntimeError", times=99)[0] == 3
    code, said = run_with(job, "_price", "RuntimeError", times=0)
    assert code == 0 and "Trying again 1 trade" in said and is_as_undisturbed(job)


def test_a_fault_in_the_watch_list_spares_the_price_and_is_reported(job):
    code, said = run_with(job, "_watch", "RuntimeError", times=99)
    assert code == 0 and "lacks the barriers of 1 trade: 007" in said
    cube, whole = job.with_name("cube.zarr"), jobs.cube_of(job, "whole.zarr")
    assert (open_cube(cube).price.values == open_cube(whole).price.values).all()
    assert "missing from the watch list: planted" in open_cube(cube).message.sel(trade="007").values.item()
    watched = open_cube(cube, "watch").level.notnull().any("side").to_pandas()
    assert watched.to_dict() == {"007": False, "B": True}
    assert run_with(job, "_watch", "RuntimeError", times=0)[0] == 0 and is_as_undisturbed(job)

"""Faults that are not a trade's own, or that do not touch its price."""

from itertools import repeat

import pytest
from distributed import Client

from flows.cluster import on_worker
from flows.cluster.client import ClusterClient
from flows.cluster.dispatch import Dispatcher
from flows.cluster.placement import Timeouts
from flows.console import Console
from pricing.errors import GpuLost
from scenarios import RunError, open_cube
from scenarios.valuation import revalue
from tests import jobs
from tests.flows.test_faults import ON_PROCESSES, start

pytestmark = pytest.mark.slow

FAULTY_STRIKE = 95


@pytest.fixture
def job(tmp_path):
    return jobs.write_job(tmp_path, book=jobs.table(jobs.BOOK).iloc[:2].assign(strike=[FAULTY_STRIKE, 100]))


@pytest.fixture
def run_with(job, command):
    """Runs the job while a function of `revalue` raises so many times on one trade. Gives the code and the output."""

    def run(function, error, times):
        real, faults = getattr(revalue, function), repeat(error("planted"), times)

        def faulty(batch, *arguments):
            start, stop = arguments[-2:]
            strikes = batch.holdings.trades.terms["strike"][start:stop]
            if FAULTY_STRIKE in strikes and (fault := next(faults, None)):
                raise fault
            return real(batch, *arguments)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(on_worker, "_RETRY_PAUSES", (0, 0))
            patch.setattr(revalue, function, faulty)
            code, out, err = command("run", job)
        return code, out + err

    return run


def is_as_undisturbed(job):
    return jobs.files_of(job.with_name("cube.zarr")) == jobs.files_of(jobs.cube_of(job, "undisturbed.zarr"))


def test_an_os_error_fails_no_trade_and_stops_the_run_only_if_it_lasts(job, run_with):
    code, said = run_with("_price", OSError, times=99)
    assert code == 1 and "failed on a worker: OSError: planted" in said
    assert not list(job.parent.glob("cube.zarr/ledger/block-*"))
    assert run_with("_price", OSError, times=2)[0] == 0 and is_as_undisturbed(job)


def test_an_error_that_cannot_be_pickled_still_reaches_the_driver(cluster):
    with Client(cluster.address, set_as_default=False) as client:
        dispatcher = Dispatcher(
            ClusterClient(client, 60), Console(), Timeouts(60, 60), check_lock=lambda: None
        )
        with pytest.raises(RunError, match="failed on a worker: ValueError"):
            dispatcher.map(exec, ["import threading; raise ValueError(threading.Lock())"])


def test_the_same_command_tries_a_failed_trade_again(job, run_with):
    assert run_with("_price", RuntimeError, times=99)[0] == 3
    code, said = run_with("_price", RuntimeError, times=0)
    assert code == 0 and "Trying again 1 trade" in said and is_as_undisturbed(job)


def test_a_fault_in_the_watch_list_spares_the_price_and_is_reported(job, run_with):
    code, said = run_with("_watch", RuntimeError, times=99)
    assert code == 0 and "lacks the barriers of 1 trade: 007" in said
    cube, whole = job.with_name("cube.zarr"), jobs.cube_of(job, "whole.zarr")
    assert (open_cube(cube).price.values == open_cube(whole).price.values).all()
    assert "missing from the watch list: planted" in open_cube(cube).message.sel(trade="007").values.item()
    watched = open_cube(cube, "watch").level.notnull().any("side").to_pandas()
    assert watched.to_dict() == {"007": False, "B": True}
    assert run_with("_watch", RuntimeError, times=0)[0] == 0 and is_as_undisturbed(job)


# A stand-in for a sticky CUDA error: the first worker process can never price, and any later one can.
FIRST_PROCESS_LOSES_ITS_GPU = """
import pathlib
from pricing.engines import evaluate
from pricing.errors import GpuLost
def lost(*arguments):
    raise GpuLost("an illegal address")
if not pathlib.Path("started").exists():
    pathlib.Path("started").touch()
    evaluate.value = lost
"""


def test_a_worker_that_loses_its_gpu_is_restarted_and_no_trade_is_blamed(job):
    job.with_name("gpu.py").write_text(FIRST_PROCESS_LOSES_ITS_GPU)
    with start(job.parent, env=ON_PROCESSES | {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['gpu.py']"}) as driver:
        assert driver.wait() == 0, driver.output
    assert driver.output.count("has lost its GPU: an illegal address. Restarting it") == 1
    assert is_as_undisturbed(job)


def test_a_run_stops_if_restarts_do_not_bring_a_gpu_back(job, run_with, monkeypatch):
    monkeypatch.setattr(ClusterClient, "replace_worker", lambda *_: None)  # other tests need this worker
    code, said = run_with("_price", GpuLost, times=99)
    assert code == 1 and "workers keep losing their GPUs: planted" in said
    assert not list(job.parent.glob("cube.zarr/ledger/block-*"))

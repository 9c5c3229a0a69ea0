"""Workers that pause, freeze, wait or never start. A run says why, and then recovers or stops."""

import os
import signal
import sys
import time
from functools import partial
from itertools import cycle
from types import SimpleNamespace

import pytest
from distributed import Client

from flows import run_job
from flows.cluster.client import ClusterClient
from flows.cluster.dispatch import Dispatcher
from flows.cluster.on_scheduler import Activity, Threads, WorkerReport
from flows.cluster.placement import Placement, Timeouts
from flows.cluster.stalls import Awaited, StallWatch
from flows.console import Console
from scenarios import RunError
from scenarios.job.settings import ClusterSection
from tests import jobs
from tests.flows.test_faults import ON_PROCESSES, SABOTAGE, held, start
from tests.processes import DaskCluster, wait_until

IMPATIENT = jobs.GRID + "[cluster]\nwait = 3"


@pytest.mark.slow
def test_a_worker_paused_for_memory_stops_the_run_with_that_cause(tmp_path):
    job = jobs.write_job(tmp_path, IMPATIENT)
    with DaskCluster(tmp_path) as own:
        worker = own.add_worker(env={"DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "0.00001"})
        wait_until(lambda: "Pausing worker" in worker.output)
        with pytest.raises(
            RunError, match=r"no progress.* is paused for want of memory: it holds [\d,]+ MiB"
        ):
            run_job(job, scheduler=own.address, prefect=False)
        assert worker.process.poll() is None  # it is not ours to end, and nothing would restart it


@pytest.mark.long
def test_a_frozen_local_worker_is_restarted_and_no_trade_is_blamed(tmp_path):
    job = jobs.write_job(tmp_path, IMPATIENT)
    (tmp_path / "hold").write_text("ledger/block-0.json")
    with start(tmp_path, env=ON_PROCESSES) as driver:
        os.kill(held(tmp_path), signal.SIGSTOP)
        (tmp_path / "hold").unlink()
        assert driver.wait() == 0, driver.output
    assert "No progress: the worker" in driver.output and "does not answer. Restarting it" in driver.output
    assert jobs.files_of(tmp_path / "cube.zarr") == jobs.files_of(jobs.cube_of(job, "undisturbed.zarr"))


def test_a_short_wait_still_gives_a_local_worker_the_time_to_restart():
    local = Placement.of(ClusterSection(wait=3), workers=None, scheduler=None)
    assert local.timeouts == Timeouts(no_workers=60, stuck_worker=3)


@pytest.mark.long
def test_a_run_goes_on_without_a_frozen_worker_and_stops_at_a_frozen_scheduler(tmp_path):
    job = jobs.write_job(tmp_path, IMPATIENT)
    with DaskCluster(tmp_path) as own:
        frozen, _ = own.add_worker(), own.add_worker(env=SABOTAGE)
        frozen.process.send_signal(signal.SIGSTOP)
        (tmp_path / "hold").write_text("ledger/block-0.json")
        with start(tmp_path, "--scheduler", own.address) as driver:
            held(tmp_path)
            assert "does not answer. Going on without it" in driver.output
            own.scheduler.process.send_signal(signal.SIGSTOP)
            assert driver.wait() == 1
    assert "it has not answered for 3 s" in driver.output and "Traceback" not in driver.output
    assert job.with_name("cube.zarr").exists()


@pytest.mark.slow
@pytest.mark.parametrize("deaths", [2, 99])
@pytest.mark.long
def test_a_local_worker_that_dies_while_starting_is_started_again(tmp_path, deaths):
    jobs.write_job(tmp_path)
    (tmp_path / "dying.py").write_text(
        "import os, pathlib\n"
        "starts = pathlib.Path('starts')\n"
        "def dask_setup(worker):\n"
        "    starts.open('a').write('x')\n"
        f"    if len(starts.read_text()) <= {deaths}: os._exit(1)\n"
    )
    dying = ON_PROCESSES | {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['dying.py']"}
    with start(tmp_path, env=dying) as driver:
        code = driver.wait()
    assert (tmp_path / "starts").read_text() == "xxx" and "Traceback" not in driver.output
    assert code == 0 if deaths == 2 else code == 1 and "no worker could be started" in driver.output


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no CPU clock for another thread")
@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("while not os.path.exists(fifo + '.done'): time.sleep(0.2); sum(range(100_000))", Activity.WORKING),
        ("open(fifo).close()", Activity.WAITING),
    ],
    ids=["starved", "blocked"],
)
def test_a_task_with_a_small_share_of_a_core_is_working_and_one_that_is_blocked_is_not(
    cluster, tmp_path, script, expected
):
    """The starved one gets about 1% of a core, as a worker may that is compiling on a busy host."""
    os.mkfifo(fifo := tmp_path / "fifo")
    with Client(cluster.address, set_as_default=False) as client:
        dispatcher = Dispatcher(
            ClusterClient(client, 60), Console(), Timeouts(60, 60), check_lock=lambda: None
        )
        dispatcher.submit("test", partial(exec, f"import os, time\nfifo = {str(fifo)!r}\n{script}", {}))

        def has_low_cpu_and_is_seen_as_expected():
            time.sleep(0.5)  # a heartbeat
            [worker] = client.scheduler_info()["workers"].values()
            activities = [report.activity for report in dispatcher.cluster.awaited_workers()]
            return worker["metrics"]["cpu"] < 10 and activities == [expected]

        try:
            wait_until(has_low_cpu_and_is_seen_as_expected, 60)
        finally:
            fifo.with_suffix(".done").touch()
            os.close(os.open(fifo, os.O_RDWR))
        dispatcher.wait_for_all()


def watch_on(reports, threads=Threads(2), longest=1.0, needs_gpu=False):  # noqa: B008
    """Follow a cluster that gives these reports in turn, on a made-up clock, until the run stops."""
    seen = SimpleNamespace(now=0, lines=[], replaced=[])
    cluster = SimpleNamespace(
        name="the cluster",
        awaited_workers=partial(next, cycle([found] for found in reports), []),
        replace_worker=seen.replaced.append,
    )
    console = SimpleNamespace(say=seen.lines.append, warn=seen.lines.append)
    watch = StallWatch(cluster, console, Timeouts(no_workers=60, stuck_worker=60), lambda: seen.now)
    with pytest.raises(RunError) as stop:
        for seen.now in range(0, 10**6, 2):
            watch.check(threads, Awaited(longest, needs_gpu))
    seen.why = str(stop.value)
    return seen


@pytest.mark.parametrize(
    ("reports", "choices", "stops_at", "replaced", "words"),
    [
        (
            [WorkerReport("w", Activity.PAUSED, "it holds 9")],
            {"threads": Threads(1)},
            200,
            2,
            "memory: it holds 9",
        ),
        (
            [WorkerReport("w", Activity.SILENT, can_restart=False)],
            {"threads": Threads(1)},
            66,
            0,
            "does not answer",
        ),
        ([WorkerReport("w", Activity.SILENT, can_restart=False, threads=2)], {}, 66, 0, "does not answer"),
        ([WorkerReport("w", Activity.WAITING)], {}, 410, 2, "waiting for the store"),
        ([WorkerReport("w", Activity.WORKING)], {}, 3762, 0, "still working"),
        ([WorkerReport("w", Activity.WORKING)], {"longest": 1000.0}, 103_662, 0, "still working"),
        (
            [WorkerReport("w", Activity.WAITING), WorkerReport("w", Activity.WORKING)],
            {},
            3762,
            0,
            "the worker w",
        ),
        ([], {}, 3762, 0, "busy with other work"),
        ([], {"threads": Threads(0)}, 62, 0, "workers"),
        ([], {"needs_gpu": True}, 62, 0, "workers with a GPU"),
    ],
)
def test_every_wait_is_explained_and_ends(reports, choices, stops_at, replaced, words):
    seen = watch_on(reports, **choices)
    assert seen.now == pytest.approx(stops_at, abs=4) and len(seen.replaced) == replaced
    assert words in seen.lines[0] and words in seen.why

"""Each fault is really injected, into real processes. The measure is the cube of an undisturbed run."""

import os
import resource
import shutil
import signal

import pandas as pd
import pytest
import xarray as xr

from flows import run_job
from flows.cluster.probe import Marker, probe_worker
from scenarios import InputError, RunError, open_cube
from scenarios.cube.stores.locate import locate
from tests import jobs
from tests.processes import ROOT, DaskCluster, Started, ctrl_c_as_a_child_starts, free_port, wait_until
from tests.sabotage import CRASHING_STRIKE, RAISING_STRIKE

pytestmark = pytest.mark.slow

SABOTAGE = {"DASK_DISTRIBUTED__WORKER__PRELOAD": "['tests.sabotage']"}
IN_DRIVER, ON_PROCESSES = {}, {"ON_PROCESSES": "1"}
# So many cells that a block holds two trades. Blocks are priced from the last, number 3, to the first.
FOUR_BLOCKS = """
[grid]
spot = { from = -0.2, to = 0.2, points = 1001 }
vol = { from = 0, to = 0.1, points = 401 }
[cluster]
wait = 20
"""


def write_job(folder, rest=FOUR_BLOCKS, **changes):
    return jobs.write_job(folder, rest, top='measures = ["price"]', **changes)


@pytest.fixture(scope="module")
def undisturbed(cluster, tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    yield jobs.files_of(run_job(write_job(folder), scheduler=cluster.address, prefect=False).cube)
    shutil.rmtree(folder)


def start(folder, *flags, env=IN_DRIVER):
    words = ("-m", "tests.sabotage", "run", "job.toml", "--no-prefect", *(flags or ("--workers", 1)))
    return Started(folder, "python", *words, env=SABOTAGE | env)


def held(folder):
    """The process that is waiting to write."""
    return int(wait_until(lambda: (folder / "held").exists() and (folder / "held").read_text()))


def receipts(cube):
    return {path.name: path.stat().st_mtime_ns for path in cube.glob("ledger/block-*.json")}


@pytest.mark.parametrize(
    ("key", "env"),
    [
        *(
            (key, IN_DRIVER)
            for key in ("zarr.json", "ledger/static.json", "price/c.1.0.0.0", "ledger/risk.json")
        ),
        ("ledger/block-1.json", ON_PROCESSES),
    ],
)
def test_a_killed_driver_resumes_to_the_same_bytes(command, tmp_path, undisturbed, key, env):
    job, cube = write_job(tmp_path), tmp_path / "cube.zarr"
    (tmp_path / "hold").write_text(key)
    with start(tmp_path, env=env) as driver:
        held(tmp_path)
        code, _, err = command("run", job)
        assert code == 2 and "another run is writing" in err
        driver.process.kill()
        wait_until(lambda: not driver.family())
    finished = receipts(cube)
    if key.startswith("price"):
        unfinished = xr.open_zarr(cube)
        assert not unfinished.attrs["complete"] and unfinished.price[2:4].isnull().all()
        assert set(unfinished.status[2:4].values) == {"pending"} and "UNFINISHED" in command("show", cube)[1]
        assert finished and command("verify", cube)[0] == 1
        with pytest.raises(InputError, match="unfinished"):
            open_cube(cube)
    assert command("run", job)[0] == 0
    assert jobs.files_of(cube) == undisturbed and finished.items() <= receipts(cube).items()


@pytest.mark.parametrize(
    ("kill", "stop_signal", "env"),
    [
        (os.killpg, signal.SIGINT, IN_DRIVER),
        (os.killpg, signal.SIGINT, ON_PROCESSES),
        (os.kill, signal.SIGTERM, IN_DRIVER),
        (os.kill, signal.SIGTERM, ON_PROCESSES),
    ],
    ids=["ctrl-c in the driver", "ctrl-c", "term in the driver", "term"],
)
@pytest.mark.long
def test_an_interrupted_overwrite_leaves_the_old_cube_and_no_process(
    command, tmp_path, undisturbed, kill, stop_signal, env
):
    command("run", write_job(tmp_path, ""))
    old, job = jobs.files_of(tmp_path / "cube.zarr"), write_job(tmp_path)
    (tmp_path / "hold").write_text("ledger/block-1.json")
    with start(tmp_path, "--workers", 1, "--overwrite", env=env) as driver:
        held(tmp_path)
        kill(driver.process.pid, stop_signal)
        if env is IN_DRIVER:  # a process cannot end while one of its own writes hangs
            wait_until(lambda: "interrupted" in driver.output)
            (tmp_path / "hold").unlink()
        assert driver.wait() == 1 and "interrupted" in driver.output and "Traceback" not in driver.output
        wait_until(lambda: not driver.family(), 30)
    assert jobs.files_of(tmp_path / "cube.zarr") == old
    assert "Resuming" in command("run", job, "--overwrite")[2]
    assert jobs.files_of(tmp_path / "cube.zarr") == undisturbed and not (tmp_path / "cube.zarr.new").exists()


def test_ctrl_c_as_a_worker_starts_is_only_an_interruption(tmp_path):
    jobs.write_job(tmp_path)
    with start(tmp_path, env=ctrl_c_as_a_child_starts(tmp_path) | ON_PROCESSES) as driver:
        assert driver.wait() == 1
        wait_until(lambda: not driver.family())
    assert "interrupted" in driver.output and "Traceback" not in driver.output


CTRL_C_IN_AN_ODD_PLACE = """
import signal, sys, time, weakref
from pydantic import BaseModel, model_serializer
from flows.cli import jobs, main

def finalizer(arguments):
    weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
    time.sleep(60)

class Model(BaseModel):
    @model_serializer
    def press(self):
        signal.raise_signal(signal.SIGINT)

def library(arguments):
    Model().model_dump()

jobs.check = globals()[sys.argv.pop(1)]
sys.exit(main())
"""


@pytest.mark.parametrize("place", ["finalizer", "library"])
def test_ctrl_c_that_python_would_drop_or_a_library_disguise_is_an_interruption(tmp_path, place):
    with Started(tmp_path, "python", "-c", CTRL_C_IN_AN_ODD_PLACE, place, "check", "job.toml") as command:
        assert command.wait() == 1 and command.output == "nightcube: interrupted.\n"


def test_ctrl_c_after_the_work_is_done_changes_nothing(tmp_path):
    jobs.write_job(tmp_path)
    (tmp_path / "script.py").write_text(
        "import signal, threading\n"
        "from flows.cli import program\n"
        "def press_at_exit():\n"
        "    threading.main_thread().join()\n"
        "    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)\n"
        "threading.Thread(target=press_at_exit).start()\n"
        "program()\n"
    )
    with Started(tmp_path, "python", "script.py", "check", "job.toml") as command:
        assert command.wait() == 0 and "Traceback" not in command.output, command.output


def test_verify_finds_damage_and_run_repairs_just_that(command, tmp_path, undisturbed):
    job, cube = write_job(tmp_path), tmp_path / "cube.zarr"
    command("run", job)
    assert command("verify", cube)[0] == 0
    chunks, before = sorted(cube.glob("price/c.*")), receipts(cube)
    chunks[0].unlink()
    chunks[1].write_bytes(chunks[1].read_bytes()[:-9])
    chunks[2].write_bytes(chunks[2].read_bytes()[:-1] + b"?")
    code, out, _ = command("verify", cube)
    assert code == 1 and all(word in out for word in ("missing", "truncated", "altered", "2 trades: 007, B"))
    assert "damaged" in command("export", cube, "--trade", "007")[2]
    assert "3 of 4 blocks" in command("run", job)[2] and jobs.files_of(cube) == undisturbed
    assert receipts(cube)["block-3.json"] == before["block-3.json"]


@pytest.mark.long
def test_workers_may_die_and_join_mid_run(tmp_path, undisturbed):
    write_job(tmp_path, FOUR_BLOCKS.replace("wait = 20", ""))
    (tmp_path / "hold").write_text("ledger/block-1.json")
    with DaskCluster(tmp_path) as own:
        first = own.add_worker(env=SABOTAGE)
        with start(tmp_path, "--scheduler", own.address) as driver:
            held(tmp_path)
            first.kill()
            (tmp_path / "cube.zarr" / "price" / f".{'0' * 32}.partial").write_text("killed in mid-write")
            finished = receipts(tmp_path / "cube.zarr")
            own.add_worker()
            assert driver.wait() == 0, driver.output
    assert finished and finished.items() <= receipts(tmp_path / "cube.zarr").items()
    assert jobs.files_of(tmp_path / "cube.zarr") == undisturbed


IN_ONE_TASK_OF_SMALL_BLOCKS = """
import runpy
from scenarios.valuation import plan
plan._MOST_TRADES_A_CHUNK, plan._SECONDS_TO_SCHEDULE = 2, 1
runpy.run_module("tests.sabotage", run_name="__main__")
"""


@pytest.mark.long
def test_a_trade_that_crashes_the_driver_is_isolated_by_the_same_command(tmp_path):
    """It is isolated from the blocks that travel with its own, and then from the other trade of its block."""
    book = jobs.table(jobs.BOOK).iloc[[0] * 12].assign(trade_id=list("ABCDEFGHIJKL"))
    book["strike"] = book["trade_id"].map({"B": RAISING_STRIKE, "G": CRASHING_STRIKE}).fillna(100)
    job = write_job(tmp_path, jobs.GRID + "[reverse]", book=book)
    words = ("python", "-c", IN_ONE_TASK_OF_SMALL_BLOCKS, "run", job, "--no-prefect", "--workers", 1)
    with Started(tmp_path, *words) as driver:
        assert driver.wait() == -signal.SIGSEGV, driver.output
    with pytest.raises(InputError, match="unfinished"):
        open_cube(tmp_path / "cube.zarr")

    every_restart_is_slow = {"DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT": "1ms"}
    with Started(tmp_path, *words, env=SABOTAGE | every_restart_is_slow) as driver:
        assert driver.wait() == 3, driver.output
    assert (
        "G: pricing it crashed the worker" in driver.output and "B: pricing failed: planted" in driver.output
    )
    assert "leaves out 2 trades" in driver.output and "Traceback" not in driver.output
    values = open_cube(tmp_path / "cube.zarr", "base").value.to_pandas().dropna()
    assert values.to_dict() == pytest.approx(dict.fromkeys("ACDEFHIJKL", jobs.position(jobs.rows()[0])))


def test_a_full_disk_and_a_lost_scheduler_end_in_a_message(command, tmp_path, undisturbed):
    job = write_job(tmp_path)
    with DaskCluster(tmp_path) as own:
        worker = own.add_worker(env=SABOTAGE).process.pid
        resource.prlimit(worker, resource.RLIMIT_FSIZE, (10**6, resource.RLIM_INFINITY))
        with pytest.raises(RunError, match="no room to write"):
            run_job(job, scheduler=own.address, prefect=False)
        own.wait_until_idle()
        resource.prlimit(worker, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        (tmp_path / "hold").write_text("ledger/block-1.json")
        with start(tmp_path, "--scheduler", own.address) as driver:
            held(tmp_path)
            own.scheduler.kill()
            assert driver.wait() == 1 and "lost the Dask scheduler" in driver.output
    assert "Traceback" not in driver.output
    assert command("run", job)[0] == 0 and jobs.files_of(tmp_path / "cube.zarr") == undisturbed


def test_a_cube_that_cannot_fit_is_not_started(run, tmp_path):
    book = pd.DataFrame(jobs.rows()[:1] * 50_000).assign(trade_id=range(50_000))
    huge_grid = FOUR_BLOCKS.replace("points = 401", "points = 801")
    with pytest.raises(RunError, match=r"needs about [\d.]+ TB more, but its disk has only"):
        run(jobs.write_job(tmp_path, huge_grid, book=book))
    assert not (tmp_path / "cube.zarr").exists()


def test_a_resume_is_not_refused_for_the_room_that_its_own_chunks_hold(run, tmp_path, monkeypatch, capfd):
    job, cube = write_job(tmp_path, jobs.GRID), tmp_path / "cube.zarr"
    whole = jobs.files_of(run(job).cube)
    (
        cube / "ledger/block-0.json"
    ).unlink()  # as if the disk had filled between a block's chunks and its receipt
    monkeypatch.setattr(type(locate(cube)), "free_bytes", lambda _: 1000)
    assert jobs.files_of(run(job).cube) == whole
    assert "may need up to" in capfd.readouterr().err


def test_the_cluster_is_checked_before_pricing(tmp_path):
    job = write_job(tmp_path, "[cluster]\nwait = 2")

    def refused(why, address, **choices):
        with pytest.raises(RunError, match=why):
            run_job(job, scheduler=address, prefect=False, **choices)
        assert not (tmp_path / "cube.zarr").exists()

    refused("cannot reach the Dask scheduler", f"tcp://127.0.0.1:{free_port()}")
    with DaskCluster(tmp_path) as own:
        refused("has had no workers for 2 s", own.address)
        shutil.copytree(ROOT / "pricing", tmp_path / "other/pricing")
        (tmp_path / "other/pricing/patch.py").write_text("")
        own.add_worker(env={"PYTHONPATH": str(tmp_path / "other")})
        refused("lack the driver's Nightcube code", own.address)


def test_a_worker_that_sees_another_disk_is_refused(tmp_path, tmp_path_factory, monkeypatch):
    """/proc/self/cwd is a different folder in each process, as a path on a node's own disk is."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pathlib.Path.resolve", lambda path: path)
    with DaskCluster(tmp_path_factory.mktemp("elsewhere")) as own:
        own.add_worker()
        with pytest.raises(RunError, match="do not share the store"):
            run_job(
                write_job(tmp_path, ""), out="/proc/self/cwd/cube.zarr", scheduler=own.address, prefect=False
            )


def test_no_two_workers_write_the_same_key_to_check_the_store(tmp_path, monkeypatch):
    """Some object stores allow a key only one write a second."""
    folder, key = locate(tmp_path / "cube.zarr").companion(".probe")
    folder.write([(key, b"marker")])
    written, write = [], folder.write
    monkeypatch.setattr(folder, "write", lambda files: (written.extend(dict(files)), write(files)))
    for _ in range(3):
        assert probe_worker(Marker(folder, key, b"marker"), kernels=[], wants_gpu=False).store_fault is None
    assert len({key, *written}) == 4 and folder.names() == [key]


def test_a_cube_from_other_code_is_not_resumed(run, tmp_path, monkeypatch):
    run(job := write_job(tmp_path, ""))
    monkeypatch.setattr("scenarios.valuation.fingerprint.code_digest", lambda: "another")
    with pytest.raises(InputError, match="changed: pricing code"):
        run(job)

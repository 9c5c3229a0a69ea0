"""Where tasks run: in the driver, on worker processes, and beside GPUs."""

import os
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import Mock

import psutil
import pytest
from distributed import Client

from flows import run_job
from flows.cluster import gpus, tasks, this_machine
from flows.cluster.placement import Placement
from flows.run import estimate
from scenarios import InputError, RunError
from scenarios.job.settings import ClusterSection
from scenarios.valuation import plan
from scenarios.valuation.revalue import all_failed
from tests import jobs
from tests.processes import DaskCluster, Started, wait_until

pytestmark = pytest.mark.slow


def test_a_small_job_starts_no_process_and_gives_the_cube_that_processes_would(tmp_path, monkeypatch):
    job = jobs.write_job(tmp_path, jobs.GRID + "[reverse]", book=jobs.BOOK + jobs.SIMULATED)
    jobs.cube_of(job, "warm.zarr")  # kernels that are yet to be compiled would make it a large job
    children = set(psutil.Process().children())
    monkeypatch.setattr(this_machine, "start_processes", None)
    run_job(job, workers=2, prefect=False)
    assert set(psutil.Process().children()) <= children

    # A script with no __main__ guard, which the processes must not run again.
    (tmp_path / "script.py").write_text(
        "import flows\n"
        "from flows.cluster import placement\n"
        "placement.MOST_SECONDS_IN_DRIVER = 0\n"
        "print('started')\n"
        "flows.run_job('job.toml', out='processes.zarr', workers=2, prefect=False)\n"
    )
    with Started(tmp_path, "python", "script.py") as caller:
        assert caller.wait() == 0 and caller.output.count("started") == 1, caller.output
        wait_until(lambda: not caller.family())
    assert "on 2 worker threads" in caller.output and "leaked" not in caller.output
    assert jobs.files_of(tmp_path / "cube.zarr") == jobs.files_of(tmp_path / "processes.zarr")


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_trade_that_failed_is_never_tried_again_in_the_driver(run, tmp_path, monkeypatch, overwrite):
    """It may have failed by crashing its worker, and would then crash every other attempt."""
    job = jobs.write_job(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(tasks, "revalue", lambda batch: all_failed(batch, "planted"))
        assert run(job).exit_code == 3
    monkeypatch.setattr(this_machine, "start_processes", Mock(side_effect=RunError("on processes")))
    with pytest.raises(RunError, match="on processes"):
        run_job(job, overwrite=overwrite, prefect=False)


@pytest.mark.parametrize(
    ("workers", "core_seconds", "is_small"),
    [(2, 5, True), (2, 7, False), (16, 3, True), (16, 4, False), (1, 50, True), (1, 70, False)],
)
def test_a_job_is_small_if_processes_would_not_pay_for_their_start(workers, core_seconds, is_small):
    assert Placement.of(ClusterSection(), workers, scheduler=None).is_small(core_seconds) == is_small


def test_the_work_of_writing_a_cube_counts_towards_its_size(tmp_path):
    """zarr's Python takes turns with the pricing's, so threads in the driver cannot share it out."""
    cheap, dear = (
        estimate.core_seconds(
            plan.Plan(jobs.read(jobs.write_job(tmp_path, top=f'precision = "{precision}"')))
        )
        for precision in ("float32", "float64")
    )
    assert dear > cheap


def test_the_first_workers_of_a_machine_have_a_gpu_each(monkeypatch):
    def visible_to(number):
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,7")
        gpus.dask_setup(SimpleNamespace(name=number))
        return os.environ["CUDA_VISIBLE_DEVICES"]

    assert [visible_to(number) for number in range(4)] == ["2", "7", "", ""]


@pytest.mark.parametrize(
    ("device", "gpu_count", "workers", "is_used"),
    [
        ("auto", 0, 1, False),
        ("auto", 1, 2, True),
        ("auto", 1, 16, False),
        ("auto", 8, 16, True),
        ("cuda", 1, 16, True),
        ("cpu", 8, 1, False),
    ],
)
def test_a_machines_gpus_simulate_where_they_beat_its_cores(monkeypatch, device, gpu_count, workers, is_used):
    monkeypatch.setattr(gpus.device, "gpu_count", lambda: gpu_count)
    assert gpus.are_worth_using(device, workers) == is_used


def test_a_gpu_with_no_driver_stays_in_sight_so_that_the_run_warns_of_it(monkeypatch):
    monkeypatch.setattr(gpus.device, "why_no_gpu", lambda: gpus.device.NO_DRIVER)
    assert gpus.are_worth_using("auto", workers=2)


def test_workers_that_are_to_use_no_gpu_see_none():
    with ExitStack() as stack, Client(this_machine.start_processes(1, stack, with_gpus=False)) as client:
        assert client.submit(os.getenv, "CUDA_VISIBLE_DEVICES").result() == ""


# A stand-in for a GPU: it reports as one, and prices on the CPU. The kernels have tests of their own.
NOTE_ENGINES = """
import os, pathlib
from flows.cluster import tasks
from pricing.engines import registry
from pricing.engines.monte_carlo import device, pricer
from scenarios.valuation.revalue import revalue
def noted(batch):
    print(registry.simulates(batch.holdings.trades.engine).any(), file=open(os.environ["NAME"], "a"))
    return revalue(batch)
tasks.revalue = noted
pricer.uses_gpu = lambda setting, kernels: False
device.why_no_gpu = lambda: device.NO_DRIVER
if os.environ["NAME"] == "gpu":
    device.why_no_gpu = lambda: None
    def fault(kernels):
        print(*kernels, file=open("checked", "a"))
        return "its sums differ" if pathlib.Path("faulty").exists() else None
    device.device_fault = fault
"""


def test_simulated_trades_go_to_a_sound_gpu_and_the_rest_to_any_worker(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(plan, "_MOST_TRADES_A_CHUNK", 1)
    monkeypatch.setattr(plan, "_ROUNDS_LEFT", 1000)
    job = jobs.write_job(tmp_path, book=jobs.BOOK + jobs.SIMULATED)
    (tmp_path / "note.py").write_text(NOTE_ENGINES)
    with DaskCluster(tmp_path) as own:

        def add_worker(name):
            own.add_worker(env={"NAME": name, "DASK_DISTRIBUTED__WORKER__PRELOAD": "['note.py']"})

        def run(name, device):
            return run_job(job, out=tmp_path / name, scheduler=own.address, prefect=False, device=device)

        add_worker("cpu")
        with pytest.raises(InputError, match="--device cuda, but on 1 worker"):
            run("none.zarr", "cuda")
        add_worker("gpu")
        assert run("sound.zarr", "cuda").exit_code == 0
        assert set((tmp_path / "cpu").read_text().split()) == {"False"}
        assert "True" in (tmp_path / "gpu").read_text()
        assert set((tmp_path / "checked").read_text().split()) == set(plan.Plan(jobs.read(job)).kernels())

        (tmp_path / "faulty").touch()
        with pytest.raises(RunError, match="failed its check against the CPU: its sums differ"):
            run("stopped.zarr", "cuda")
        assert run("fallen.zarr", "auto").exit_code == 0
    log = capfd.readouterr().err
    assert "its sums differ. Simulating on CPUs" in log and "cannot be loaded" in log

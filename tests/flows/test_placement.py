"""Where tasks run: in plain processes, on Slurm's workers, and beside GPUs."""

import os
import sys

import pytest

from flows import run_job
from flows.cluster import gpus
from scenarios import InputError, RunError
from scenarios.valuation import plan
from tests import jobs
from tests.processes import DaskCluster, Started, wait_until

pytestmark = pytest.mark.slow


def test_a_small_job_loads_no_cluster_and_gives_the_cube_that_one_would(run, tmp_path):
    job = jobs.write_job(tmp_path, jobs.GRID + "[reverse]", book=jobs.BOOK + jobs.SIMULATED)
    script = (
        "import sys; from flows.cli import main; main(); print({'distributed', 'zarr'} & set(sys.modules))"
    )
    with Started(tmp_path, "python", "-c", script, "run", job, "--no-prefect", "--workers", 2) as driver:
        assert driver.wait() == 0 and driver.output.endswith("set()\n"), driver.output
    on_dask = jobs.files_of(run(job, out=tmp_path / "dask.zarr").cube)
    assert jobs.files_of(tmp_path / "cube.zarr") == on_dask


def test_a_caller_with_threads_gets_fresh_processes_that_do_not_rerun_its_script(tmp_path):
    job = jobs.write_job(tmp_path)
    (tmp_path / "script.py").write_text(
        "import threading, flows\n"
        "print('started')\n"
        "threading.Thread(target=threading.Event().wait, daemon=True).start()\n"
        "flows.run_job('job.toml', prefect=False)\n"
    )
    with Started(tmp_path, "python", "script.py") as caller:
        assert caller.wait() == 0 and caller.output.count("started") == 1, caller.output
        wait_until(lambda: not caller.family())
        assert "leaked" not in caller.output
    assert jobs.files_of(tmp_path / "cube.zarr") == jobs.files_of(jobs.cube_of(job, "here.zarr"))


# It reads its directives as Slurm does, with quotes, and runs the script here.
SBATCH = """#!{python}
import shlex, subprocess, sys
script = open(sys.argv[1]).read()
words = [shlex.split(line)[1:] for line in script.splitlines() if line.startswith("#SBATCH")]
(log,) = (path for flag, *paths in words if flag == "-e" for path in paths)
log = open(log.replace("%J", "7").replace("%%", "%"), "w")
job = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log, start_new_session=True)
print(job.pid)
"""
NOTE_WORKER = """
import os, time, dask
def dask_setup(worker):
    pause = dask.config.get("distributed.worker.memory.pause")
    with open("workers", "a") as file:
        print(os.environ["CUDA_VISIBLE_DEVICES"], pause, file=file)
    while len(open("workers").readlines()) < 2:
        time.sleep(0.1)
"""


def test_slurm_workers_start_from_a_folder_with_any_name_and_each_has_its_own_gpu(tmp_path):
    programs = tmp_path / "bin"
    programs.mkdir()
    (programs / "sbatch").write_text(SBATCH.format(python=sys.executable))
    (programs / "scancel").write_text('#!/bin/bash\nkill -- "-$1"\n')
    for program in programs.iterdir():
        program.chmod(0o755)
    (tmp_path / "note.py").write_text(NOTE_WORKER)
    cluster = '[cluster]\nkind = "slurm"\ncores = 2\ninterface = "lo"\nwait = 120\n'
    cluster += 'prologue = ["export CUDA_VISIBLE_DEVICES=3,5"]'
    job = jobs.write_job(tmp_path / "the desk's 100% $(risk)", jobs.GRID + cluster)
    settings = {
        "PATH": f"{programs}:{os.environ['PATH']}",
        "DASK_DISTRIBUTED__WORKER__PRELOAD": "['note.py']",
    }
    with Started(tmp_path, "nightcube", "run", job, "--no-prefect", env=settings) as driver:
        assert driver.wait() == 0, driver.output
    assert (job.parent / "slurm-logs/nightcube-7.err").exists()
    assert sorted((tmp_path / "workers").read_text().splitlines()) == ["3 False", "5 False"]


def test_every_core_has_a_worker_and_the_first_have_the_gpus():
    visible = [own["CUDA_VISIBLE_DEVICES"] for own in gpus.environments(4, ["2", "7"])]
    assert visible == ["2", "7", "", ""] and len(gpus.environments(1, ["2", "7"])) == 1


# A stand-in for a GPU: it reports as one, and prices on the CPU. The kernels have tests of their own.
NOTE_ENGINES = """
import os, pathlib
from flows.cluster import tasks as worker
from pricing.engines import registry
from pricing.engines.monte_carlo import device, pricer
from scenarios.valuation.revalue import revalue
def noted(batch):
    print(registry.simulates(batch.holdings.trades.engine).any(), file=open(os.environ["NAME"], "a"))
    return revalue(batch)
worker.revalue = noted
pricer.uses_gpu = lambda setting: False
if os.environ["NAME"] == "gpu":
    device.why_no_gpu = lambda: None
    device.device_fault = lambda: "its sums differ" if pathlib.Path("faulty").exists() else None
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

        (tmp_path / "faulty").touch()
        with pytest.raises(RunError, match="failed its check against the CPU: its sums differ"):
            run("stopped.zarr", "cuda")
        assert run("fallen.zarr", "auto").exit_code == 0
    assert "its sums differ. Simulating on CPUs" in capfd.readouterr().err

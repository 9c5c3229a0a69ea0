"""Workers on Slurm. Stand-ins for sbatch and scancel run the real job scripts on this machine."""

import os
import re
import signal
import sys

import pytest

from scenarios.job.request import make_request
from tests import jobs
from tests.flows.test_faults import held
from tests.processes import ROOT, Started, wait_until

pytestmark = pytest.mark.slow

# It reads its directives as Slurm does, with quotes. A job's id is that of its process, and is noted in `submitted`.
SBATCH = f"""#!{sys.executable}
import shlex, subprocess, sys
script = open(sys.argv[1]).read()
words = [shlex.split(line)[1:] for line in script.splitlines() if line.startswith("#SBATCH")]
(log,) = (path for flag, *paths in words if flag == "-e" for path in paths)
log = open(log.replace("%J", "7").replace("%%", "%"), "w")
job = subprocess.Popen(["bash", "-c", script], stdout=log, stderr=log, start_new_session=True)
print(job.pid, file=open("submitted", "a"))
print(job.pid)
"""
SCANCEL = '#!/bin/bash\necho "$1" >> cancelled\nkill -- "-$1"\n'
REFUSAL = (
    "sbatch: error: Batch job submission failed: Invalid account or account/partition combination specified"
)
REFUSING_SBATCH = f"#!/bin/sh\necho '{REFUSAL}' >&2\nexit 1\n"
# The first two workers wait for each other, so that both have started before the run can end.
NOTE_WORKER = """
import os, time, dask
def dask_setup(worker):
    pause = dask.config.get("distributed.worker.memory.pause")
    with open("workers", "a") as file:
        print(os.environ["CUDA_VISIBLE_DEVICES"], pause, file=file)
    while len(open("workers").readlines()) < 2:
        time.sleep(0.1)
"""
IMPATIENT_DRIVER = """
import sys
from flows.cli import main
from flows.cluster import slurm
slurm._SECONDS_WITHOUT_WORKERS = 1
sys.exit(main())
"""
ON_SLURM = '[cluster]\nkind = "slurm"\ninterface = "lo"\nwait = 120\n'


def path_with(folder, **programs):
    """A PATH that finds these programs first."""
    (folder / "bin").mkdir()
    for name, script in programs.items():
        (folder / "bin" / name).write_text(script)
        (folder / "bin" / name).chmod(0o755)
    return f"{folder / 'bin'}:{os.environ['PATH']}"


@pytest.mark.long
def test_a_job_that_slurm_ends_is_submitted_again_and_each_worker_has_its_own_gpu(tmp_path):
    """The folder's name has what a shell or sbatch would take for its own."""
    cluster = ON_SLURM + 'cores = 2\nprologue = ["export CUDA_VISIBLE_DEVICES=3,5"]'
    job = jobs.write_job(tmp_path / "the desk's 100% $(risk)", jobs.GRID + cluster)
    (tmp_path / "note.py").write_text(NOTE_WORKER)
    (tmp_path / "hold").write_text("ledger/block-0.json")
    env = {
        "PATH": path_with(tmp_path, sbatch=SBATCH, scancel=SCANCEL),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": "['note.py', 'tests.sabotage']",
    }
    with Started(tmp_path, "python", "-c", IMPATIENT_DRIVER, "run", job, "--no-prefect", env=env) as driver:
        held(tmp_path)
        assert sorted((tmp_path / "workers").read_text().splitlines()) == ["3 False", "5 False"]
        first_job = int((tmp_path / "submitted").read_text())
        os.killpg(first_job, signal.SIGKILL)
        (tmp_path / "hold").unlink()
        assert driver.wait() == 0, driver.output
        wait_until(lambda: not driver.family())
    assert f"the workers of Slurm job {first_job} have gone" in driver.output
    submitted, cancelled = ((tmp_path / name).read_text().split() for name in ("submitted", "cancelled"))
    assert len(submitted) == 2 and cancelled == submitted
    assert (job.parent / "slurm-logs/nightcube-7.err").exists()
    assert jobs.files_of(job.with_name("cube.zarr")) == jobs.files_of(jobs.cube_of(job, "undisturbed.zarr"))


def test_a_refusal_by_sbatch_stops_the_run_in_its_own_words(tmp_path):
    env = {"PATH": path_with(tmp_path, sbatch=REFUSING_SBATCH)}
    job = jobs.write_job(tmp_path, jobs.GRID + ON_SLURM + "jobs = 2")
    with Started(tmp_path, "nightcube", "run", job, "--no-prefect", env=env) as driver:
        assert driver.wait() == 1
    assert driver.output.startswith(f"nightcube: Slurm did not take the job: {REFUSAL}.")
    assert not (tmp_path / "cube.zarr").exists()


def test_a_run_goes_on_with_the_jobs_that_a_quota_allows(tmp_path):
    takes_one = '#!/bin/sh\nmkdir taken && exec any_sbatch "$1"\necho "over the quota" >&2\nexit 1\n'
    env = {"PATH": path_with(tmp_path, sbatch=takes_one, any_sbatch=SBATCH, scancel=SCANCEL)}
    job = jobs.write_job(tmp_path, jobs.GRID + ON_SLURM + "jobs = 3")
    with Started(tmp_path, "nightcube", "run", job, "--no-prefect", env=env) as driver:
        assert driver.wait() == 0, driver.output
    assert driver.output.count("over the quota. Going on with the others") == 1


def test_the_example_gives_its_workers_as_long_as_their_driver():
    examples = ROOT / "infra/slurm"
    [driver_time] = re.findall(r"--time=(\S+)", (examples / "driver.sbatch").read_text())
    assert make_request(examples / "job.toml", as_of=jobs.AS_OF).job.cluster.walltime == driver_time

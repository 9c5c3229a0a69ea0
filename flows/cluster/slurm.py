"""A Dask cluster of Slurm jobs, which the run submits and cancels."""

import shlex
import shutil
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask

from flows.cluster.dask_settings import FREE_LOOPBACK_PORT, KEEP_MEMORY, NO_DASHBOARD, close
from scenarios.errors import InputError, RunError
from scenarios.job.settings import ClusterSection

_SBATCH_SECONDS = 120
_SBATCH_ERROR_WORDS = 40  # sbatch's own words come last, after the whole job script
# Near its memory limit, Dask would pause a worker until it had spilled results to disk. Ours hold next to none.
_NEVER_PAUSE = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{step}": False for step in ("TARGET", "SPILL", "PAUSE")}


def start_on_slurm(settings: ClusterSection, logs: Path, stack: ExitStack) -> Any:
    """Submit the workers' jobs, which `stack` cancels. Returns Dask's cluster."""
    try:
        from dask_jobqueue import SLURMCluster
    except ImportError:
        raise InputError("a Slurm cluster needs the slurm extra: pip install '.[slurm]'") from None
    if not shutil.which("sbatch"):
        raise RunError(
            'the job has kind = "slurm", but there is no sbatch here; --workers N runs it on this machine'
        )
    if "\n" in str(logs):
        raise InputError(f"Slurm cannot take a folder whose name has a line break: {str(logs.parent)!r}")
    exports = [f"export {name}={value}" for name, value in (KEEP_MEMORY | _NEVER_PAUSE).items()]
    log_name = str(logs).replace("%", "%%") + "/nightcube-%J"
    log_files = [f"-e {shlex.quote(f'{log_name}.err')}", f"-o {shlex.quote(f'{log_name}.out')}"]
    # The flag takes the place of the scripts that Dask's configuration names, so they are named again.
    scripts = (
        ["flows.cluster.gpus", *dask.config.get("distributed.worker.preload")] if settings.cores > 1 else []
    )
    preloads = [f"--preload={shlex.quote(script)}" for script in scripts]
    try:
        logs.mkdir(exist_ok=True)
        cluster = SLURMCluster(
            job_cls=_job_class(logs),
            job_name="nightcube",
            cores=settings.cores,
            processes=settings.cores,
            memory=settings.memory or f"{settings.cores}GB",
            walltime=settings.walltime,
            queue=settings.queue,
            account=settings.account,
            interface=settings.interface,
            python=shlex.quote(sys.executable),
            job_script_prologue=exports + settings.prologue,
            job_extra_directives=log_files + settings.directives,
            worker_extra_args=["--no-dashboard", "--dashboard-address", FREE_LOOPBACK_PORT, *preloads],
            security=True,  # certificates made for this run, so no other user of the network can join
            shared_temp_directory=str(logs),  # for the keys, which only this user can read
            scheduler_options=dict(NO_DASHBOARD),
        )
        stack.callback(close, cluster)
        cluster.scale(jobs=settings.jobs)
        # So that sbatch's refusal is raised here.
        cluster.sync(cluster._correct_state, callback_timeout=_SBATCH_SECONDS)
    except TimeoutError:
        raise RunError(
            f"Slurm did not take the job: sbatch has not answered for {_SBATCH_SECONDS} s"
        ) from None
    except (RuntimeError, ValueError, OSError) as error:
        last_words = " ".join(str(error).split()[-_SBATCH_ERROR_WORDS:])
        raise RunError(f"Slurm did not take the job: {last_words}") from None
    return cluster


def _job_class(keys_folder: Path) -> type:
    from dask_jobqueue.slurm import SLURMJob

    class Job(SLURMJob):
        def job_script(self) -> str:
            """dask-jobqueue puts the paths of the keys in the worker's command with no quotes."""
            key_files = f" {keys_folder}/.dask-jobqueue."
            return (
                super().job_script().replace(key_files, f" {shlex.quote(str(keys_folder))}/.dask-jobqueue.")
            )

    return Job

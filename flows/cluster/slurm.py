"""A Dask cluster of Slurm jobs. The run submits them, replaces any that Slurm ends, and cancels them at the end."""

import asyncio
import shlex
import shutil
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
from distributed import Status

from flows.cluster.dask_settings import FREE_LOOPBACK_PORT, NO_DASHBOARD, close
from flows.console import Console
from flows.memory import KEEP_MEMORY
from scenarios.errors import InputError, RunError
from scenarios.job.settings import ClusterSection

_SBATCH_SECONDS = 120
_SBATCH_ERROR_WORDS = 40
# A job has ended once all its workers have been gone for so long. One that crashed is restarted sooner.
_SECONDS_WITHOUT_WORKERS = 60.0
# Near its memory limit, Dask would pause a worker until it had spilled results to disk. Ours hold next to none.
_NEVER_PAUSE = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{step}": False for step in ("TARGET", "SPILL", "PAUSE")}


class SlurmJobs:
    """The workers' jobs, which `stack` cancels. `keep_up` must be called every few seconds."""

    def __init__(self, settings: ClusterSection, logs: Path, console: Console, stack: ExitStack) -> None:
        self._settings = settings
        self._console = console
        self._last_had_workers: dict[str, float] = {}  # by the name of each job that has started
        self._refusals_told: set[str] = set()
        self.cluster = _make_cluster(settings, logs)
        stack.callback(close, self.cluster)
        self.cluster.scale(jobs=settings.jobs)

    def keep_up(self) -> None:
        """Report the jobs that sbatch refused, and submit again those that have ended."""
        jobs = dict(self.cluster.workers)  # a copy, since Dask's thread changes it
        self._report_refusals(jobs)
        now = time.monotonic()
        for worker in list(self.cluster.scheduler_info["workers"].values()):
            if (name := self._job_of(worker["name"])) in jobs:
                self._last_had_workers[name] = now
        ended = [
            name for name, then in self._last_had_workers.items() if now - then > _SECONDS_WITHOUT_WORKERS
        ]
        if ended:
            self._submit_again({name: jobs[name].job_id for name in ended})

    def _job_of(self, worker_name: str) -> str:
        """The workers of a job with several have its name, followed by their numbers."""
        return worker_name.rpartition("-")[0] if self._settings.cores > 1 else worker_name

    def _report_refusals(self, jobs: dict[str, Any]) -> None:
        """Stop the run if Slurm took no job at all. If it took some, as under a quota, those will do."""
        refusals = [job.refusal for job in jobs.values() if job.refusal]
        if len(refusals) == self._settings.jobs:
            raise RunError(f"Slurm did not take the job: {refusals[0]}")
        for refusal in set(refusals) - self._refusals_told:
            self._refusals_told.add(refusal)
            self._console.warn(f"Slurm did not take every job: {refusal}. Going on with the others")

    def _submit_again(self, job_ids: dict[str, str]) -> None:
        for name, job_id in job_ids.items():
            del self._last_had_workers[name]
            self._console.warn(
                f"the workers of Slurm job {job_id} have gone, as at its walltime or if it was pre-empted. "
                "Submitting another"
            )
        try:  # cancel them first, since Slurm may have put them back in its queue
            self.cluster.sync(self.cluster.scale_down, list(job_ids), callback_timeout=_SBATCH_SECONDS)
        except TimeoutError:
            raise RunError(f"Slurm has not answered for {_SBATCH_SECONDS} s") from None
        self.cluster.scale(jobs=self._settings.jobs)


def _make_cluster(settings: ClusterSection, logs: Path) -> Any:
    """Start the scheduler, with no jobs yet."""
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
    try:
        logs.mkdir(exist_ok=True)
        return SLURMCluster(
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
            job_extra_directives=_log_directives(logs) + settings.directives,
            worker_extra_args=_worker_flags(settings.cores),
            security=True,  # certificates made for this run, so no other user of the network can join
            shared_temp_directory=str(logs),  # for the keys, which only this user can read
            scheduler_options=dict(NO_DASHBOARD),
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise RunError(f"cannot set up the Slurm cluster: {error}") from None


def _log_directives(logs: Path) -> list[str]:
    name = str(logs).replace("%", "%%") + "/nightcube-%J"
    return [f"-e {shlex.quote(f'{name}.err')}", f"-o {shlex.quote(f'{name}.out')}"]


def _worker_flags(cores: int) -> list[str]:
    flags = ["--no-dashboard", "--dashboard-address", FREE_LOOPBACK_PORT]
    if cores > 1:
        # Naming any script turns off those in Dask's own configuration, so they are named again.
        scripts = ["flows.cluster.gpus", *dask.config.get("distributed.worker.preload")]
        flags += [f"--preload={shlex.quote(script)}" for script in scripts]
    return flags


def _job_class(keys_folder: Path) -> type:
    from dask_jobqueue.slurm import SLURMJob

    class Job(SLURMJob):
        refusal: str | None = None  # what sbatch said, if it did not take this job

        async def start(self) -> None:
            """Submit the job, and keep any refusal. Dask would only log it, in the background."""
            try:
                await asyncio.wait_for(super().start(), _SBATCH_SECONDS)
            except TimeoutError:
                self.refusal = f"sbatch has not answered for {_SBATCH_SECONDS} s"
            except (RuntimeError, ValueError, OSError) as error:
                sbatch_said = str(error).rpartition("stderr:")[2].strip() or str(error)
                self.refusal = " ".join(sbatch_said.split()[-_SBATCH_ERROR_WORDS:])
            self.status = Status.running  # or Dask would try it again whenever the cluster changes

        async def close(self) -> None:
            await super().close()
            self.status = Status.closed  # or the cluster fails to close, and Dask waits for it at exit

        def job_script(self) -> str:
            """Quote the paths of the keys, which dask-jobqueue puts bare in the worker's command."""
            bare = f" {keys_folder}/.dask-jobqueue."
            quoted = f" {shlex.quote(str(keys_folder))}/.dask-jobqueue."
            return super().job_script().replace(bare, quoted)

    return Job

"""The Dask cluster of one run: started here on loopback, reached at an address, or asked of Slurm."""

import logging
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, Nanny, Scheduler, Security, SpecCluster

from pricing.engines.monte_carlo.device import gpu_names
from scenarios.errors import InputError, RunError
from scenarios.job.request import Request

_WAIT_SECONDS = {"local": 60.0, "slurm": 3600.0}  # a queue can be long
_CLOSE_SECONDS = 5
# Dask has glibc hand back every freed array, and faulting those pages in again costs more than pricing them.
_KEEP_MEMORY = {"MALLOC_ARENA_MAX": 1, "MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**28}
_OWN_CLUSTER = {
    "distributed.scheduler.allowed-failures": 1,  # we isolate a crashing trade ourselves
    "distributed.scheduler.worker-ttl": "120s",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.large-graph-warning-threshold": "1GB",
    "distributed.nanny.pre-spawn-environ": dask.config.get("distributed.nanny.pre-spawn-environ")
    | _KEEP_MEMORY,
}
_DASK_LOGGERS = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
_IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)"  # the driver ends its workers
_COLLECT_SELDOM = (
    "import atexit, gc\ngc.set_threshold(20_000)\natexit.register(gc.freeze)"  # quicker to start and end
)


class Cluster:
    """Starts when first needed, and ends only what it started."""

    def __init__(self, request: Request, workers: int | None, scheduler: str | None) -> None:
        self.request, self.settings = request, request.job.cluster
        if workers is not None and (workers < 1 or scheduler):
            raise InputError(
                "--workers sizes a cluster started here, so it needs 1 or more, and no --scheduler"
            )
        self.address = scheduler or (None if workers else self.settings.scheduler)
        self.on_slurm = self.settings.kind == "slurm" and not self.address and not workers
        self.workers = workers or self.settings.workers
        self.patience = self.settings.wait or _WAIT_SECONDS["slurm" if self.on_slurm else "local"]
        self._stack = ExitStack()
        self._started: Future[Client] | None = None

    @property
    def is_local(self) -> bool:
        return not self.address and not self.on_slurm

    def start_early(self) -> None:
        """Local workers load while the driver does other things. A queue's are not asked for until needed."""
        if self.is_local and self._started is None:
            self._started = ThreadPoolExecutor(1).submit(self._start)

    @property
    def client(self) -> Client:
        if self._started is None:
            self._started = (
                ThreadPoolExecutor(1).submit(self._start) if self.is_local else _done(self._start())
            )
        return self._started.result()

    def close(self) -> None:
        if self._started is not None:
            self._started.exception()
        self._stack.close()

    def _start(self) -> Client:
        stay_quiet = self._stack.enter_context(_quiet_dask())
        if self.address:
            target, security = self.address, self._security()
        else:
            self._stack.enter_context(dask.config.set(_OWN_CLUSTER))
            target = self._slurm() if self.on_slurm else self._local()
            self._stack.callback(_close, target)
            security = target.security
        try:
            client = Client(target, security=security, set_as_default=False, timeout=min(self.patience, 30))
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = str(error.__cause__ or "") or error
            raise RunError(
                f"cannot reach the Dask scheduler at {self.address}: {cause}; check the address and, for "
                f"TLS, the certificates"
            ) from None
        self._stack.callback(_close, client)
        # A client that lost its scheduler goes on logging after it is closed.
        self._stack.callback(lambda: client.status == "running" or stay_quiet())
        return client

    def _security(self) -> Security | None:
        """None leaves it to Dask's own configuration."""
        files = {
            "tls_ca_file": self.settings.tls_ca_file,
            "tls_client_cert": self.settings.tls_cert,
            "tls_client_key": self.settings.tls_key,
        }
        paths = {name: self.request.beside_job(path) for name, path in files.items() if path}
        for path in paths.values():
            if not path.is_file():
                raise InputError(f"{path}, named under [cluster], does not exist")
        return (
            Security(require_encryption=True, **{name: str(path) for name, path in paths.items()})
            if paths
            else None
        )

    def _local(self) -> Any:
        gpus = gpu_names() if self.request.device != "cpu" else []
        environments = [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus][: self.workers] or [{}] * (
            self.workers or CPU_COUNT
        )
        scratch = self._stack.enter_context(
            tempfile.TemporaryDirectory(prefix="nightcube-dask-", ignore_cleanup_errors=True)
        )
        self._stack.enter_context(_main_module_hidden())
        loopback = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
        worker = loopback | {
            "nthreads": 1,
            "memory_limit": None,
            "local_directory": scratch,
            "preload": [
                _IGNORE_CTRL_C,
                _COLLECT_SELDOM,
                "flows.cluster.worker",
                *dask.config.get("distributed.worker.preload"),
            ],
        }
        worker |= {"silence_logs": logging.CRITICAL + 1, "death_timeout": 60}
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": loopback | {"port": 0, "local_directory": scratch}},
            workers={
                k: {"cls": _PromptNanny, "options": worker | {"env": env}}
                for k, env in enumerate(environments)
            },
        )

    def _slurm(self) -> Any:
        try:
            from dask_jobqueue import SLURMCluster
        except ImportError:
            raise InputError("a Slurm cluster needs the slurm extra: pip install '.[slurm]'") from None
        if not shutil.which("sbatch"):
            raise RunError(
                'the job has kind = "slurm", but there is no sbatch here; --workers N runs it on this machine'
            )
        settings, logs = self.settings, self.request.path.resolve().parent / "slurm-logs"
        logs.mkdir(exist_ok=True)
        try:
            cluster = SLURMCluster(
                job_name="nightcube",
                cores=settings.cores,
                processes=settings.cores,
                memory=settings.memory or f"{settings.cores}GB",
                walltime=settings.walltime,
                queue=settings.queue,
                account=settings.account,
                interface=settings.interface,
                job_script_prologue=[f"export {name}={value}" for name, value in _KEEP_MEMORY.items()]
                + settings.prologue,
                job_extra_directives=settings.directives,
                worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
                log_directory=str(logs),
                security=True,  # certificates made for this run, so no other user of the network can join
                shared_temp_directory=str(logs),  # for the keys, which only this user can read
                scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            )
            self._stack.callback(_close, cluster)
            cluster.scale(jobs=settings.jobs)
            cluster.sync(cluster._correct_state)  # so that sbatch's refusal is raised here
        except (RuntimeError, ValueError) as error:
            raise RunError(f"Slurm did not take the job: {' '.join(str(error).split()[-40:])}") from None
        return cluster


class _PromptNanny(Nanny):
    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        """A worker in a long kernel cannot answer, and has nothing to save."""
        await super().kill(timeout=min(timeout, 1.5), reason=reason)


def _done(client: Client) -> Future[Client]:
    future: Future[Client] = Future()
    future.set_result(client)
    return future


def _close(resource: Any) -> None:
    with suppress(Exception):  # it may be gone already
        resource.close(timeout=_CLOSE_SECONDS)


@contextmanager
def _quiet_dask() -> Iterator[Callable[[], None]]:
    """Dask logs tracebacks for events that a run handles, and reports in its own words."""
    names = () if os.environ.get("NIGHTCUBE_DEBUG") else _DASK_LOGGERS
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module=r"distributed\.")
    try:
        yield levels.clear
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """New worker processes would otherwise rerun the caller's script, unless it had a __main__ guard."""
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(hidden)

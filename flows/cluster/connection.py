"""Reaching a run's Dask cluster: one at an address, one asked of Slurm, or one started on this machine."""

from collections.abc import Callable
from contextlib import ExitStack

import dask
from distributed import Client, Security

from flows.cluster import gpus, this_machine
from flows.cluster.client import ClusterClient
from flows.cluster.dask_settings import OWN_CLUSTER, close, quiet_dask
from flows.cluster.placement import Placement
from flows.cluster.slurm import SlurmJobs
from flows.console import Console
from scenarios.errors import InputError, RunError
from scenarios.job.request import Request

_CONNECT_SECONDS = 30  # at most: a scheduler that is up answers at once


def connect(
    placement: Placement, request: Request, console: Console, stack: ExitStack, *, in_driver: bool
) -> ClusterClient:
    """Start or reach the cluster. `stack` ends only what this started.

    With `in_driver`, a cluster on this machine has one worker, which is inside this process.
    """
    stay_quiet = stack.enter_context(quiet_dask())
    upkeep: Callable[[], None] | None = None
    if placement.address:
        address, security = placement.address, _security(request)
    else:
        stack.enter_context(dask.config.set(OWN_CLUSTER))
        if placement.on_slurm:
            jobs = SlurmJobs(
                request.job.cluster, request.path.resolve().parent / "slurm-logs", console, stack
            )
            cluster, upkeep = jobs.cluster, jobs.keep_up
        elif in_driver:
            cluster = this_machine.start_in_driver(placement.local_workers, stack)
        else:
            with_gpus = gpus.are_worth_using(request.device, placement.local_workers)
            cluster = this_machine.start_processes(placement.local_workers, stack, with_gpus=with_gpus)
        address, security = cluster.scheduler_address, cluster.security

    timeout = min(placement.timeouts.no_workers, _CONNECT_SECONDS)
    client = _open_client(address, security, timeout)
    stack.callback(close, client)

    @stack.callback
    def stay_quiet_if_lost() -> None:
        """A client that lost its scheduler goes on logging after it is closed."""
        if client.status != "running":
            stay_quiet()

    cluster_client = ClusterClient(client, timeout, upkeep)
    stack.callback(cluster_client.close)
    return cluster_client


def _open_client(address: str, security: Security | None, timeout: float) -> Client:
    try:
        return Client(address, security=security, set_as_default=False, timeout=timeout)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error.__cause__ or "") or error
        raise RunError(
            f"cannot reach the Dask scheduler at {address}: {cause}; check the address and, for TLS, the "
            f"certificates"
        ) from None


def _security(request: Request) -> Security | None:
    """Load the job's TLS certificates. If it names none, None leaves them to Dask's own configuration."""
    settings = request.job.cluster
    files = {
        "tls_ca_file": settings.tls_ca_file,
        "tls_client_cert": settings.tls_cert,
        "tls_client_key": settings.tls_key,
    }
    paths = {name: request.beside_job(path) for name, path in files.items() if path}
    if not paths:
        return None
    for path in paths.values():
        if not path.is_file():
            raise InputError(f"{path}, named under [cluster], does not exist")
    return Security(require_encryption=True, **{name: str(path) for name, path in paths.items()})

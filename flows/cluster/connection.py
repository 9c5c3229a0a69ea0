"""Reaching a run's Dask cluster: one started here, one at an address, or one asked of Slurm."""

from contextlib import ExitStack
from typing import Any

import dask
from distributed import Client, Security

from flows.cluster import gpus
from flows.cluster.client import DaskPool
from flows.cluster.dask_settings import OWN_CLUSTER, close, quiet_dask
from flows.cluster.local import LocalCluster
from flows.cluster.placement import Placement
from flows.cluster.slurm import start_on_slurm
from pricing.engines.monte_carlo.device import gpu_names
from scenarios.errors import InputError, RunError
from scenarios.job.request import Request

_CONNECT_SECONDS = 30  # at most: a scheduler that is up answers at once


def connect(placement: Placement, request: Request, stack: ExitStack) -> DaskPool:
    """Start or reach the cluster. `stack` ends only what this started."""
    stay_quiet = stack.enter_context(quiet_dask())
    local = None
    target: Any = placement.address
    if not placement.address:
        stack.enter_context(dask.config.set(OWN_CLUSTER))
    if placement.on_slurm:
        target = start_on_slurm(request.job.cluster, request.path.resolve().parent / "slurm-logs", stack)
    elif placement.is_local:
        own_gpus = gpu_names() if request.device != "cpu" else []
        local = LocalCluster(gpus.environments(placement.local_workers, own_gpus), stack)
        target = local.dask
    security = _security(request) if placement.address else target.security
    patience = placement.patience.no_workers
    try:
        client = Client(
            target, security=security, set_as_default=False, timeout=min(patience, _CONNECT_SECONDS)
        )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error.__cause__ or "") or error
        raise RunError(
            f"cannot reach the Dask scheduler at {placement.address or target.scheduler_address}: {cause}; check "
            f"the address and, for TLS, the certificates"
        ) from None
    stack.callback(close, client)

    def stay_quiet_if_lost() -> None:
        """A client that lost its scheduler goes on logging after it is closed."""
        if client.status != "running":
            stay_quiet()

    stack.callback(stay_quiet_if_lost)
    pool = DaskPool(client, patience, local.check) if local else DaskPool(client, patience)
    stack.callback(pool.close)
    return pool


def _security(request: Request) -> Security | None:
    """The job's TLS certificates. With none, None leaves it to Dask's own configuration."""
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

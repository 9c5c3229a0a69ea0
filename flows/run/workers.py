"""A run's workers: plain processes for a small job on this machine, and a Dask cluster for any other."""

from collections.abc import Callable
from contextlib import ExitStack

from flows.cluster import tasks as worker
from flows.cluster.dispatch import Dispatcher
from flows.cluster.placement import Placement
from flows.cluster.processes import Processes
from flows.console import Console
from flows.run import preflight
from pricing.engines.monte_carlo.device import why_no_gpu
from scenarios.cube.stores.location import Location
from scenarios.job.request import Request
from scenarios.valuation.plan import Plan

_SECONDS_TO_COMPILE = 5.0  # a kernel, roughly


class Workers:
    """They start when first needed. Closing ends only what this started."""

    def __init__(self, placement: Placement, request: Request, console: Console) -> None:
        self.placement = placement
        self._request = request
        self._console = console
        self._stack = ExitStack()

    def close(self) -> None:
        self._stack.close()

    def start(
        self, plan: Plan, place: Location, core_seconds: float, check_lock: Callable[[], None]
    ) -> Dispatcher:
        """Make workers ready for about so much work on a plan: started, checked, and with its kernels compiled."""
        placement = self.placement
        uses_gpu = (
            self._request.device != "cpu" and plan.simulates and placement.is_local and not why_no_gpu()
        )
        if placement.is_small(core_seconds) and not uses_gpu:
            cold = worker.cold(plan.kernels())
            processes = Processes(placement.processes_for(core_seconds + _SECONDS_TO_COMPILE * len(cold)))
            self._stack.callback(processes.close)
            dispatcher = Dispatcher(processes, self._console, placement.patience, check_lock)
            dispatcher.wait_for_workers()
        else:
            from flows.cluster.connection import connect

            cluster = connect(placement, self._request, self._stack)
            dispatcher = Dispatcher(cluster, self._console, placement.patience, check_lock)
            cold = preflight.check_workers(dispatcher, cluster, place, plan)
        preflight.compile_kernels(dispatcher, cold)
        return dispatcher

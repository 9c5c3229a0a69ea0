"""How long a run will take, before it starts."""

import time
from typing import NamedTuple

import numpy as np

from flows.cluster.placement import cores
from flows.console import duration
from scenarios.cube.output import expected_bytes
from scenarios.job.settings import ClusterSection
from scenarios.reverse_stress.scope import scopes
from scenarios.text import counted
from scenarios.valuation.plan import Plan

# These are for the machine in docs/reference/performance.md that the engines' costs are stated for.
_START_UP_SECONDS = 5.0  # Prefect, the workers and the report, once the kernels are compiled
_BYTES_PER_SECOND = 500e6  # that a disk writes, however many workers there are
_CORE_SECONDS_PER_BYTE = 1e-9  # to total, encode and checksum it

_TIMING_SECONDS = 2.6e-3  # what `_time_arithmetic` gives on the machine that the costs are stated for
_TIMINGS = 10
_SLOWNESS_RANGE = (0.4, 4.0)  # so short a timing is not to be believed beyond this


class Estimate(NamedTuple):
    """The times that bound a run, in seconds."""

    core: float  # of all the workers together
    longest_task: float
    writing: float  # which the store does meanwhile
    alone: float  # for which the driver works alone: starting, reading and reporting

    def wall(self, workers: int) -> float:
        """Estimate the time from start to end, on so many workers."""
        return self.alone + max(self.core / workers, self.longest_task, self.writing)


def estimate(plan: Plan, *, reading_seconds: float, slowness: float = 1.0) -> Estimate:
    """Estimate a run from the start, on a machine that takes `slowness` times as long as the costs say."""
    longest_search = max((scope.least_seconds for scope in scopes(plan)), default=0.0)
    return Estimate(
        core=slowness * core_seconds(plan),
        longest_task=slowness * (plan.longest_part() + longest_search),
        writing=writing_seconds(plan),
        alone=slowness * _START_UP_SECONDS + reading_seconds,
    )


def core_seconds(plan: Plan) -> float:
    """Estimate the core time to price the blocks, write them, and search the reverse stress."""
    writing = expected_bytes(plan) * _CORE_SECONDS_PER_BYTE
    searching = sum(scope.seconds for scope in scopes(plan))
    return float(plan.seconds.sum() + writing + searching)


def describe(plan: Plan, *, reading_seconds: float, workers: int | None) -> str:
    """Say how long a run would take where the job would put it, or on so many workers here."""
    cluster: ClusterSection = plan.inputs.job.cluster
    is_local = bool(workers) or (cluster.kind == "local" and not cluster.scheduler)
    times = estimate(plan, reading_seconds=reading_seconds, slowness=slowness() if is_local else 1.0)
    core = f"{duration(times.core)} of core time"
    if is_local:
        workers = workers or cluster.workers or cores()
        wall = times.wall(min(workers, cores()))
        return f"about {duration(wall)} on {counted(workers, 'worker')} here; {core}"
    if cluster.scheduler:
        return f"about {core}, shared among the workers of {cluster.scheduler}"
    workers = cluster.jobs * cluster.cores
    return f"about {duration(times.wall(workers))} on {counted(workers, 'worker')}, once Slurm starts them; {core}"


def writing_seconds(plan: Plan) -> float:
    return expected_bytes(plan) / _BYTES_PER_SECOND


def slowness() -> float:
    """Time this machine for a moment, as a multiple of the one that the costs are stated for."""
    best = min(_time_arithmetic() for _ in range(_TIMINGS))
    return float(np.clip(best / _TIMING_SECONDS, *_SLOWNESS_RANGE))


def _time_arithmetic() -> float:
    """Time vector arithmetic in cache, and the calls that lead to it: the mix that the engines have."""
    values = np.linspace(1.0, 2.0, 1024)
    started = time.perf_counter()
    for _ in range(500):
        values = np.sqrt(values * values + 1.0) / 1.5
    return time.perf_counter() - started

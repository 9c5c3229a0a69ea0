"""The table of a double barrier: a bridge's chance of survival, 1 − p(u, v), in a corridor of width w.

u and v lie on Chebyshev nodes across the corridor. The width moves with vol, so survivors are counted at
the rungs of a ladder in ln w. They are read through a smooth weighting, which keeps vega and volga free of jumps.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.integrals.corridor_kernel import WIDTH
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.bridge_table.simulation import survivor_counts
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import NODES, SIDES
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers
from pricing.numerics.panels import chebyshev_nodes

_RUNG_SPACING = 0.11  # rung k has ln w = k × this
_SMOOTHING = 0.12  # the deviation of the weighting, in ln w: wider than a rung, so that none shows
_NEIGHBOURS = WIDTH["rung_weights"].shape[0] // 2


class _Cached(NamedTuple):
    rungs: Integers  # ascending
    survivors: np.ndarray  # over (start, end, rung, replicate), on the processor that reads it
    nbytes: int


def survivors_around(
    observations: Observations, sampling: Sampling, widths: np.ndarray, processor: Processor
) -> np.ndarray:
    """How many paths survive, over (start, end, rung, replicate). Each width's rungs and weights are filled in."""
    log_w = np.log(widths["w"])[:, None]
    rungs = np.round(log_w / _RUNG_SPACING).astype(np.int64) + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    cached = _with_rungs(observations, sampling, rungs.ravel(), processor)
    widths["first_rung"] = np.searchsorted(cached.rungs, rungs[:, 0])
    widths["rung_weights"] = _weighting((rungs * _RUNG_SPACING - log_w) / _SMOOTHING) / sampling.paths
    return cached.survivors


def _weighting(z: Floats) -> Floats:
    """Over (width, rung): weights that add up to 1, and are exact for polynomials up to the fifth degree."""
    square = z * z
    weights = np.exp(-square / 2) * (15 - 10 * square + square * square)
    return weights / weights.sum(axis=1, keepdims=True)


def _with_rungs(
    observations: Observations, sampling: Sampling, rungs: Integers, processor: Processor
) -> _Cached:
    """The counts at these rungs, and perhaps others. Only those not yet in the cache are simulated."""
    cached: _Cached | None = processor.corridor_tables.get((observations, sampling))
    missing = sorted(set(rungs.tolist()).difference(cached.rungs.tolist() if cached else ()))
    if cached and not missing:
        return cached
    rungs, survivors = np.array(missing), simulate(observations, sampling, missing)
    if cached:
        places = np.searchsorted(cached.rungs, missing)
        rungs = np.insert(cached.rungs, places, missing)
        survivors = np.insert(processor.fetch(cached.survivors), places, survivors, axis=2)
    cached = _Cached(rungs, processor.send(np.ascontiguousarray(survivors)), survivors.nbytes)
    processor.corridor_tables.keep((observations, sampling), cached)
    return cached


def simulate(observations: Observations, sampling: Sampling, rungs: list[int]) -> np.ndarray:
    """How many paths survive, over (start, end, rung, replicate). They are not cached."""
    widths = np.exp(_RUNG_SPACING * np.array(rungs)).repeat(NODES)
    times = observations.bridge_times()
    inputs = survivor_counts.SurvivorInputs(
        times=times.astype(np.float32),
        continuous=observations.continuous,
        starts=(widths * np.tile(chebyshev_nodes(NODES), len(rungs))).astype(np.float32),
        per_width=(1 / widths).astype(np.float32),
    )
    exponentials = SIDES * (len(times) - 1) if observations.continuous else 0  # one for each side and step
    plan = plan_paths(times[1:], pinned=True, extras=exponentials)
    if sampling.on_gpu:
        from pricing.engines.monte_carlo.bridge_table.gpu import counts as gpu_counts

        changes = gpu_counts.count_survivors(plan, sampling, inputs)
    else:
        changes = survivor_counts.count_on_cpu(plan, sampling, inputs)
    counts = np.cumsum(changes[..., :NODES], axis=2, dtype=np.int32)
    return counts.reshape(REPLICATES, len(rungs), NODES, NODES).transpose(2, 3, 1, 0)

"""The table of a double barrier: a bridge's chance of survival, 1 − p(u, v), in a corridor of width w.

u and v lie on Chebyshev nodes across the corridor. The width moves with vol, so survivors are counted at
the rungs of a ladder in ln w. They are read through a smooth weighting, which keeps vega and volga free of jumps.
"""

import math
from functools import lru_cache

import numpy as np

from pricing.engines.monte_carlo.bridge_table import survivor_counts
from pricing.engines.monte_carlo.bridge_table.survivor_counts import NODES, SIDES
from pricing.engines.monte_carlo.bridge_table.units import Observations
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers
from pricing.numerics.panels import chebyshev_nodes

_RUNG_SPACING = 0.11  # rung k has ln w = k × this
_SMOOTHING = 0.12  # the deviation of the weighting, in ln w: wider than a rung, so that none shows
_NEIGHBOURS = 9  # rungs read on each side, which is 8 of those deviations

Survivors = dict[int, np.ndarray]  # by rung: how many paths survive, over (start, end, replicate)


def rungs_around(w: Floats) -> Integers:
    """Over (width, neighbour): the rungs that each width reads."""
    nearest = np.round(np.log(w) / _RUNG_SPACING).astype(int)
    return nearest[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)


def survival_chances(counts: Survivors, rungs: Integers, w: float, paths: int) -> Floats:
    """Over (start, end, replicate): 1 − p at one width, from the rungs around it."""
    z = (rungs * _RUNG_SPACING - math.log(w)) / _SMOOTHING
    weights = np.exp(-z * z / 2) * (15 - 10 * z**2 + z**4)  # exact for polynomials up to the fifth degree
    stacked = np.array([counts[rung] for rung in rungs.tolist()], float)
    return np.tensordot(weights / (weights.sum() * paths), stacked, 1)


def survivors(observations: Observations, sampling: Sampling, rungs: list[int]) -> Survivors:
    """The counts at these rungs, and perhaps others. Only those not yet in the cache are simulated."""
    known = _cached(observations, sampling)
    missing = [rung for rung in rungs if rung not in known]
    if missing:
        known.update(zip(missing, _simulate(observations, sampling, missing), strict=True))
    return known


@lru_cache(maxsize=64)
def _cached(observations: Observations, sampling: Sampling) -> Survivors:
    """One dictionary for each schedule and sampling, which `survivors` fills."""
    return {}


def _simulate(observations: Observations, sampling: Sampling, rungs: list[int]) -> np.ndarray:
    """How many paths survive, over (rung, start, end, replicate)."""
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
        from pricing.engines.monte_carlo.bridge_table import cuda

        changes = cuda.count_survivors(plan, sampling, inputs)
    else:
        changes = survivor_counts.count_on_cpu(plan, sampling, inputs)
    counts = np.cumsum(changes[..., :NODES], axis=2, dtype=np.int32)
    return np.ascontiguousarray(np.moveaxis(counts, 0, -1)).reshape(len(rungs), NODES, NODES, REPLICATES)

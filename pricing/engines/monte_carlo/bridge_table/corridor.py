"""Double barriers from shared paths. The first step and the end point are integrated, as for one barrier.

Distances are from the upper barrier, in the units of `quadrature`. A bridge's chance of survival depends on
the corridor's width w too, which moves with vol. So it is simulated on a lattice in ln w, and read through a
smooth kernel, which keeps vega and volga free of jumps.
"""

import math
from functools import lru_cache

import numpy as np

from pricing.engines.monte_carlo.bridge_table.quadrature import Payoff
from pricing.engines.monte_carlo.bridge_table.survivor_counts import BINS, NODES, count_survivors
from pricing.engines.monte_carlo.bridge_table.touch_counts import WORD
from pricing.engines.monte_carlo.bridge_table.touch_table import Observations
from pricing.engines.monte_carlo.random.generator import sobol_points
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.engines.problem import groups
from pricing.numerics.jit import Floats, aligned
from pricing.numerics.panels import chebyshev_nodes, gauss, interpolation

# Each side is crossed by a bridge of its own, so steps must be short beside the corridor.
CONTINUOUS_SHAPE = Observations(tuple(range(1, 17)), continuous=True)
_CERTAIN_EXIT = 0.3  # watched continuously, a corridor this narrow is left but for a chance of e^−55
_LATTICE, _KERNEL_WIDTH, _NEIGHBOURS = 0.11, 0.12, 9
_CONTINUOUS_PATHS_FACTOR = 4
_IMAGES = np.arange(-4, 5)


@lru_cache(maxsize=64)
def _tables(shape: Observations, run: Sampling) -> dict[int, np.ndarray]:
    """By lattice point: the paths that survive, over (start, end, replicate). Filled as they are needed."""
    return {}


forget_tables = _tables.cache_clear


def survivors(shape: Observations, run: Sampling, points: list[int]) -> dict[int, np.ndarray]:
    tables = _tables(shape, run)
    if not (missing := [point for point in points if point not in tables]):
        return tables
    widths, times = np.exp(_LATTICE * np.array(missing)).repeat(NODES), shape.times()
    plan = plan_paths(times[1:], pinned=True, extras=2 * shape.continuous * (len(times) - 1))
    starts = (widths * np.tile(chebyshev_nodes(NODES), len(missing))).astype(np.float32)
    changes = np.zeros((REPLICATES, len(starts), BINS), np.int32)
    problem = (times.astype(np.float32), shape.continuous, starts, (1 / widths).astype(np.float32), changes)
    if run.on_gpu:
        from pricing.engines.monte_carlo.bridge_table import cuda

        cuda.count_survivors(plan, run, *problem)
    else:
        scratch = (
            aligned((2, plan.rows, LANES), np.float32),
            aligned((2, len(times) // WORD + 1, LANES), np.uint32),
            aligned(LANES, np.float32),
            aligned(len(starts), np.float32),
            aligned((2, len(starts)), np.int32),
        )
        count_survivors(plan.draws, sobol_points(), run.seed, run.paths, *problem, *scratch)
    counts = np.cumsum(changes[..., :NODES], axis=2, dtype=np.int32).transpose(1, 2, 0)
    tables.update(
        zip(missing, np.ascontiguousarray(counts).reshape(-1, NODES, NODES, REPLICATES), strict=True)
    )
    return tables


def survival(
    shape: Observations, run: Sampling, b: Floats, w: Floats, theta: Floats, s: Floats, payoff: Payoff
) -> Floats:
    """As `quadrature.survival`."""
    if shape.continuous:  # every such trade shares these tables, so more paths cost little
        run = run._replace(paths=run.paths * _CONTINUOUS_PATHS_FACTOR)
    out, open_ = np.zeros((len(b), 3, REPLICATES)), np.flatnonzero(w > _CERTAIN_EXIT * shape.continuous)
    around = np.round(np.log(w) / _LATTICE).astype(int)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    tables = survivors(shape, run, np.unique(around[open_]).tolist())
    for same_width in (open_[at] for at in groups(w[open_])):
        width, points = w[same_width[0]], around[same_width[0]]
        z = (points * _LATTICE - math.log(width)) / _KERNEL_WIDTH
        kernel = np.exp(-z * z / 2) * (15 - 10 * z**2 + z**4)  # exact for polynomials up to the fifth degree
        stacked = np.array([tables[point] for point in points.tolist()], float)
        chances = np.tensordot(kernel / (kernel.sum() * run.paths), stacked, 1)
        for at in (same_width[at] for at in groups(theta[same_width])):
            by_end = _end_weights(width, theta[at[0]], s[at[0]], payoff)
            out[at] = _start_weights(shape, b[at], width, theta[at[0]]) @ (by_end[:, None] @ chances)[:, 0]
    return out


def _end_weights(w: float, theta: float, s: float, payoff: Payoff) -> Floats:
    """Over (start, end)."""
    strike = min(max(payoff.log_ratio / s, 0.0), w)
    v, weights = gauss(np.array([0.0, strike, w]), 40)
    paid = payoff.flat + (payoff.direction * (v - strike) < 0) * (payoff.asset * np.exp(-s * v) + payoff.cash)
    density = np.exp(-0.5 * (v + theta - w * chebyshev_nodes(NODES)[:, None]) ** 2) / math.sqrt(2 * math.pi)
    return (density * (weights * paid)) @ interpolation(v / w, NODES)


@lru_cache(maxsize=64)
def _start_rule(panels: int) -> tuple[Floats, Floats]:
    places, weights = gauss(np.linspace(0, 1, panels + 1), 32)
    return places, weights[:, None] * interpolation(places, NODES)


def _start_weights(shape: Observations, b: Floats, w: float, theta: float) -> Floats:
    """Over (point, derivative in b, start): the first step's density, on paths that it does not knock."""
    rho = shape.first_step
    places, to_nodes = _start_rule(math.ceil(w / (10 * rho)))
    u, b, found = w * places, b[:, None], np.zeros((len(b), 3, len(places)))
    images = _IMAGES[abs(_IMAGES) <= 1 + 4 * rho / w] if shape.continuous else [0]
    for shift in 2 * w * np.array(images):
        for sign in (1, -1)[: 1 + shape.continuous]:
            z = (b - sign * u + shift) / rho
            density, slope = sign * np.exp(theta * (b - u - theta * rho**2 / 2) - z * z / 2), theta - z / rho
            found += np.stack([density, slope * density, (slope**2 - 1 / rho**2) * density], axis=1)
    return found @ to_nodes * (w / (rho * math.sqrt(2 * math.pi)))

"""The part that is simulated: how often a Brownian bridge is seen beyond a barrier.

A bridge B on [0, 1] that starts at distance u from the barrier and ends at distance v is touched at time
t if B(t) ≥ u (1 − t) + v t. So for each u, a path has a limit: it is touched for every v below
max over t of (B(t) − u (1 − t)) / t. Neither drift, vol nor payoff appears in that.
"""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64

from pricing.engines.monte_carlo.bridge_table.lattice import DENSITY, END_SPACING, OFFSET
from pricing.engines.monte_carlo.random.generator import log_single
from pricing.engines.monte_carlo.random.paths import DRAW, fill_paths, make_exponential
from pricing.engines.monte_carlo.settings import LANES
from pricing.numerics.jit import FLAG, INTEGER, inline, kernel, reads, writes

Line = tuple[float32, float32]  # intercept and slope
WORD = 32  # observations to a word of candidate flags


@inline
def mark_candidates(
    path: np.ndarray, start: int, stop: int, times: np.ndarray, marks: np.ndarray, best: np.ndarray
) -> None:
    """Flag the few observations that can set a limit: corners of the path's upper hull.

    A corner is a record high from one end or the other, and lies above the line through its neighbours.
    """
    last = len(times) - 1
    for word in range(len(marks)):
        for lane in range(uint64(start), uint64(stop)):
            marks[word, lane] = 0
    for backwards in range(2):
        for lane in range(uint64(start), uint64(stop)):
            best[lane] = 0.0
        for step in range(1, last):
            k = uint64(abs(backwards * last - step))  # abs hides the falling stride, which LLVM leaves scalar
            before, after = k - uint64(1), k + uint64(1)
            at, bit = k // uint64(WORD), uint32(1 << (k % uint64(WORD)))
            share = (times[k] - times[before]) / (times[after] - times[before])
            for lane in range(uint64(start), uint64(stop)):
                here, left = path[k, lane], path[before, lane]
                corner = (here > best[lane]) & (here - left > share * (path[after, lane] - left))
                marks[at, lane] = uint32(marks[at, lane] | (bit if corner else uint32(0)))
                best[lane] = _higher(here, best[lane])


@inline
def discrete_limits(
    path: np.ndarray, lane: int, times: np.ndarray, marks: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    for j in range(len(starts)):
        limits[j] = 0.0
    a = b = c = d = (float32(0.0), float32(0.0))  # the limit is a line in u; four are taken at a pass
    waiting = 0
    for word in range(len(marks)):
        flags = np.int64(marks[word, lane])
        while flags:
            lowest = flags & -flags
            flags ^= lowest
            k = uint64(word * WORD + (np.float64(lowest).view(np.int64) >> 52) - 1023)  # the bit's place
            per_time = float32(1.0) / times[k]
            a, b, c, d = (path[k, lane] * per_time, float32(1.0) - per_time), a, b, c
            waiting += 1
            if waiting == 4:
                _raise_limits(limits, starts, a, b, c, d)
                waiting = 0
    if waiting:
        _raise_limits(limits, starts, a, b, c, d)


@inline
def _higher(a: float32, b: float32) -> float32:
    return a if a > b else b


@inline
def _raise_limits(limits: np.ndarray, starts: np.ndarray, a: Line, b: Line, c: Line, d: Line) -> None:
    for j in range(len(starts)):
        u = starts[j]
        highest = _higher(
            _higher(a[0] + a[1] * u, b[0] + b[1] * u), _higher(c[0] + c[1] * u, d[0] + d[1] * u)
        )
        limits[j] = _higher(highest, limits[j])


@inline
def continuous_limits(
    path: np.ndarray, lane: int, times: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    """A step touches if the product of its distances at both ends is below E Δt / 2, for an exponential E."""
    one, half, steps = float32(1.0), float32(0.5), len(times) - 1
    reach = half * path[steps + 1, lane] * times[1]
    for j in range(len(starts)):
        limits[j] = (reach / starts[j] + path[1, lane] - starts[j] * (one - times[1])) / times[1]
    for k in range(1, steps):
        early, late = times[k], times[k + 1]
        reach = half * path[steps + 1 + k, lane] * (late - early) / (early * late)
        early_height, late_height = path[k, lane] / early, path[k + 1, lane] / late
        for j in range(len(starts)):
            a, b = (
                early_height - starts[j] * (one / early - one),
                late_height - starts[j] * (one / late - one),
            )
            gap = half * abs(a - b)
            limit = _higher(a, b) + reach / (float32(math.sqrt(gap * gap + reach)) + gap)
            limits[j] = _higher(limit, limits[j])


@inline
def nodes_touched(limit: float32, columns: int32) -> int32:
    """How many of the end-distance nodes lie below a limit."""
    y = _higher(limit * float32(1 / (DENSITY * END_SPACING)), float32(1e-9))
    position = float32(DENSITY) * (y + log_single(y)) + float32(OFFSET + 1)
    position = position if position < float32(columns) else float32(columns)
    return int32(_higher(position, float32(0.0)))


@kernel(
    reads(DRAW), reads(uint32, 2), INTEGER, INTEGER, reads(float32), FLAG, reads(float32), reads(int32), reads(int32),
    writes(int32, 2), writes(float32, 2), writes(uint32, 2), writes(float32), writes(float32), writes(int32),
)  # fmt: skip
def count_touches(
    draws: np.ndarray,
    sobol: np.ndarray,
    seed: int,
    paths: int,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    columns: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
    path: np.ndarray,
    marks: np.ndarray,
    best: np.ndarray,
    limits: np.ndarray,
    bins: np.ndarray,
) -> None:
    """counts[replicate, offsets[j] + n] gains one for each path that touches n end nodes from starts[j]."""
    lanes = min(LANES, path.shape[1])  # a constant bound would be unrolled into scalar code
    for replicate in range(len(counts)):
        for first in range(0, paths, LANES):
            fill_paths(path, 0, lanes, draws, sobol, seed, replicate, first)
            if continuous:
                make_exponential(path, 0, lanes, len(times), len(times) - 1)
            else:
                mark_candidates(path, 0, lanes, times, marks, best)
            for lane in range(lanes):
                if continuous:
                    continuous_limits(path, lane, times, starts, limits)
                else:
                    discrete_limits(path, lane, times, marks, starts, limits)
                for j in range(len(starts)):
                    bins[j] = offsets[j] + nodes_touched(limits[j], columns[j])
                for j in range(len(starts)):
                    counts[replicate, uint32(bins[j])] += 1

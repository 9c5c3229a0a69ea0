"""The part of a double barrier that is simulated: how often a Brownian bridge stays between two levels.

From each start, a path is touched by the upper level for every end below one limit, as in `touch_counts`. Its mirror
image gives the limit for the lower level. It survives for the ends between the two.
"""

import math

import numpy as np
from numpy import float32, int32, uint32, uint64

from pricing.engines.monte_carlo.bridge_table.touch_counts import (
    continuous_limits,
    discrete_limits,
    mark_candidates,
)
from pricing.engines.monte_carlo.random.paths import DRAW, fill_paths, make_exponential
from pricing.engines.monte_carlo.settings import LANES
from pricing.numerics.jit import FLAG, INTEGER, inline, kernel, reads, writes

NODES = 32  # across the corridor, for the start and for the end
BINS = NODES + 1
_ARC_COSINE = tuple(
    map(
        float32,
        (
            -0.0012624911,
            0.0066700901,
            -0.0170881256,
            0.0308918810,
            -0.0501743046,
            0.0889789874,
            -0.2145988016,
            1.5707963050,
        ),
    )
)


@inline
def prepare_sides(
    sides: np.ndarray,
    start: int,
    stop: int,
    times: np.ndarray,
    continuous: bool,
    marks: np.ndarray,
    best: np.ndarray,
) -> None:
    """sides[0] holds the paths; sides[1] gets their mirror images, with exponentials of their own."""
    count, steps = len(times), len(times) - 1
    for row in range(count + continuous * steps):
        source = row if row < count else row + steps
        for lane in range(uint64(start), uint64(stop)):
            sides[1, row, lane] = -sides[0, source, lane]
    for side in range(2):
        if continuous:
            make_exponential(sides[side], start, stop, count, steps)
        else:
            mark_candidates(sides[side], start, stop, times, marks[side], best)


@inline
def count_touched(
    path: np.ndarray,
    lane: int,
    times: np.ndarray,
    continuous: bool,
    marks: np.ndarray,
    starts: np.ndarray,
    per_width: np.ndarray,
    limits: np.ndarray,
    touched: np.ndarray,
) -> None:
    """For each start, how many of its corridor's nodes, counted from this side, lie below its limit."""
    if continuous:
        continuous_limits(path, lane, times, starts, limits)
    else:
        discrete_limits(path, lane, times, marks, starts, limits)
    for j in range(len(starts)):
        touched[j] = _nodes_below(limits[j] * per_width[j])


@inline
def _nodes_below(share: float32) -> int32:
    """Node k lies at sin²((k + ½) π / 2 NODES). The arc cosine, to 2e-8, is Abramowitz and Stegun's 4.4.46."""
    cosine = float32(1.0) - float32(2.0) * share
    size, one = abs(cosine), float32(1.0)
    size = size if size < one else one
    series = float32(0.0)
    for coefficient in _ARC_COSINE:
        series = series * size + coefficient
    turn = float32(math.sqrt(one - size)) * series * float32(NODES / math.pi)
    return int32((turn if cosine > 0 else float32(NODES) - turn) + float32(0.5))


@inline
def survivors(touched: np.ndarray, start: int) -> tuple[int, int]:
    """The range of end nodes. Seen from the other side, a corridor's nodes come in the reverse order."""
    low = touched[0, start]
    return low, max(low, NODES - touched[1, uint64(start ^ (NODES - 1))])


@kernel(
    reads(DRAW), reads(uint32, 2), INTEGER, INTEGER, reads(float32), FLAG, reads(float32), reads(float32),
    writes(int32, 3), writes(float32, 3), writes(uint32, 3), writes(float32), writes(float32), writes(int32, 2),
)  # fmt: skip
def count_survivors(
    draws: np.ndarray,
    sobol: np.ndarray,
    seed: int,
    paths: int,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    per_width: np.ndarray,
    changes: np.ndarray,
    sides: np.ndarray,
    marks: np.ndarray,
    best: np.ndarray,
    limits: np.ndarray,
    touched: np.ndarray,
) -> None:
    """changes[replicate, start, k] is the paths that survive to end node k, less those that do to k − 1."""
    lanes = min(LANES, sides.shape[2])  # a constant bound would be unrolled into scalar code
    for replicate in range(len(changes)):
        own = changes[replicate]
        for first in range(0, paths, LANES):
            fill_paths(sides[0], 0, lanes, draws, sobol, seed, replicate, first)
            prepare_sides(sides, 0, lanes, times, continuous, marks, best)
            for lane in range(lanes):
                for side in range(2):
                    count_touched(
                        sides[side],
                        lane,
                        times,
                        continuous,
                        marks[side],
                        starts,
                        per_width,
                        limits,
                        touched[side],
                    )
                for j in range(len(starts)):
                    low, high = survivors(touched, j)
                    own[j, uint32(low)] += 1
                    own[j, uint32(high)] -= 1

"""Brownian paths, built coarse to fine so that the quasi-random numbers decide their shape.

Paths lie side by side, `path[row, lane]`. The CPU fills many lanes in vector loops; a GPU thread
passes its own one.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from pricing.engines.monte_carlo.random.generator import (
    SOBOL_DIMENSIONS,
    SOBOL_POINTS,
    normal,
    normal_pair,
    philox,
    scramble,
    signed_tail,
    signed_uniform,
)
from pricing.numerics.jit import Floats, inline
from pricing.numerics.special import cdf, log

# row = left_weight × the row `left` + right_weight × the row `right` + deviation × a normal number.
DRAW = np.dtype(
    [
        ("row", "u4"),
        ("left", "u4"),
        ("right", "u4"),
        ("left_weight", "f4"),
        ("right_weight", "f4"),
        ("deviation", "f4"),
    ]
)
_SCRAMBLING, _FILLING = 0, 1  # separate streams of the generator


class Sampling(NamedTuple):
    """Which paths to draw, and on what."""

    seed: int
    paths: int  # in each replicate
    on_gpu: bool


class PathPlan(NamedTuple):
    draws: np.ndarray
    rows: int


def plan_paths(times: Floats, *, pinned: bool, extras: int = 0) -> PathPlan:
    """Row 0 is the origin and row k the motion at times[k − 1]; `extras` rows of plain normals follow.

    A pinned path is a bridge: its last row stays 0.
    """
    t, last = [0.0, *times.tolist()], len(times)
    draws = [] if pinned else [(last, 0, 0, 0.0, 0.0, t[last] ** 0.5)]
    gaps = deque([(0, last)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (t[middle] - t[left]) / (t[right] - t[left])
            draws.append((middle, left, right, 1 - share, share, (share * (t[right] - t[middle])) ** 0.5))
            gaps += [(left, middle), (middle, right)]
    if len(draws) + extras > SOBOL_DIMENSIONS:  # Philox gives four numbers at a time
        extras += -(len(draws) + extras) % 4
    draws += [(last + 1 + k, 0, 0, 0.0, 0.0, 1.0) for k in range(extras)]
    return PathPlan(np.array(draws, DRAW), last + 1 + extras)


@inline
def fill_paths(
    path: np.ndarray,
    start: int,
    stop: int,
    draws: np.ndarray,
    sobol: np.ndarray,
    seed: int,
    replicate: int,
    first: int,
) -> None:
    """Put this replicate's paths number first, first + 1, … into lanes start to stop of a zeroed array."""
    batch, point = first // SOBOL_POINTS, uint64(first % SOBOL_POINTS)
    lane, lanes = uint64(start), uint64(stop - start)
    for d in range(min(len(draws), SOBOL_DIMENSIONS)):
        key, row = philox(d, batch, replicate, _SCRAMBLING, seed), draws[d]["row"]
        for i in range(lanes):
            path[row, lane + i] = signed_tail(scramble(sobol[d, point + i], key))
        for i in range(lanes):  # a short loop of its own lets the processor overlap its turns
            path[row, lane + i] = normal(path[row, lane + i])
    for d in range(SOBOL_DIMENSIONS, len(draws), 4):
        a, b, c, e = draws[d]["row"], draws[d + 1]["row"], draws[d + 2]["row"], draws[d + 3]["row"]
        for i in range(lanes):
            words = philox(uint64(first) + i, d, replicate, _FILLING, seed)
            path[a, lane + i], path[b, lane + i] = signed_uniform(words[0]), signed_uniform(words[1])
            path[c, lane + i], path[e, lane + i] = signed_uniform(words[2]), signed_uniform(words[3])
        for one, other in ((a, b), (c, e)):
            for i in range(lanes):
                path[one, lane + i], path[other, lane + i] = normal_pair(
                    path[one, lane + i], path[other, lane + i]
                )
    for d in range(len(draws)):
        draw = draws[d]
        row, left, right = draw["row"], draw["left"], draw["right"]
        left_weight, right_weight, deviation = draw["left_weight"], draw["right_weight"], draw["deviation"]
        for i in range(lanes):
            between = left_weight * path[left, lane + i] + right_weight * path[right, lane + i]
            path[row, lane + i] = between + deviation * path[row, lane + i]


@inline
def make_exponential(path: np.ndarray, start: int, stop: int, first_row: int, rows: int) -> None:
    """Turn rows of normal numbers into unit exponentials, which place a step's extreme exactly."""
    for row in range(first_row, first_row + rows):
        for lane in range(uint64(start), uint64(stop)):
            path[row, lane] = float32(-log(cdf(np.float64(path[row, lane]))))

"""Brownian paths, built coarse to fine so that the quasi-random numbers decide their shape.

Paths lie side by side, `path[row, lane]`. The CPU fills many lanes in vector loops; a GPU thread
passes its own one. Lanes are unsigned, which spares Numba's check for a negative index.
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
    sobol_points,
)
from pricing.numerics.jit import INTEGER, Floats, inline, type_of, writes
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
_PHILOX_WORDS = 4  # it gives this many numbers at a time, so its draws come in whole fours


class Sampling(NamedTuple):
    """Which paths to draw, and on what."""

    seed: int
    paths: int  # in each replicate
    on_gpu: bool


class PathPlan(NamedTuple):
    """The order in which a path's rows are drawn."""

    draws: np.ndarray  # DRAW records, in the order that they are made
    rows: int


class PathSource(NamedTuple):
    """All that a kernel needs to draw any path of any replicate."""

    draws: np.ndarray  # a PathPlan's
    sobol: np.ndarray
    seed: int


PATH_SOURCE = type_of(PathSource, writes(DRAW), writes(np.uint32, 2), INTEGER)


def path_source(plan: PathPlan, seed: int) -> PathSource:
    return PathSource(plan.draws, sobol_points(), seed)


def plan_paths(times: Floats, *, pinned: bool, extras: int = 0) -> PathPlan:
    """Plan a path by bisection: its end first, then the middle of each gap, given the gap's two ends.

    Row 0 is the origin and row k the motion at times[k − 1]; `extras` rows of plain normals follow.
    A pinned path is a bridge: its last row stays 0.
    """
    t = [0.0, *times.tolist()]
    last = len(times)
    draws = [] if pinned else [_independent(last, deviation=t[last] ** 0.5)]
    gaps = deque([(0, last)])
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (t[middle] - t[left]) / (t[right] - t[left])
            deviation = (share * (t[right] - t[middle])) ** 0.5
            draws.append((middle, left, right, 1 - share, share, deviation))
            gaps += [(left, middle), (middle, right)]
    if len(draws) + extras > SOBOL_DIMENSIONS:
        extras += -(len(draws) + extras) % _PHILOX_WORDS
    draws += [_independent(last + 1 + k, deviation=1.0) for k in range(extras)]
    return PathPlan(np.array(draws, DRAW), rows=last + 1 + extras)


def _independent(row: int, deviation: float) -> tuple[int, int, int, float, float, float]:
    """A draw that takes nothing from other rows."""
    return row, 0, 0, 0.0, 0.0, deviation


@inline
def fill_paths(
    path: np.ndarray, start: int, stop: int, source: PathSource, replicate: int, first_path: int
) -> None:
    """Put this replicate's paths, from number `first_path` on, into lanes start to stop.

    Row 0, and a bridge's last row, must already be 0.
    """
    lane, lanes = uint64(start), uint64(stop - start)
    _draw_sobol(path, lane, lanes, source, replicate, first_path)
    _draw_philox(path, lane, lanes, source, replicate, first_path)
    _bisect(path, lane, lanes, source.draws)


@inline
def _draw_sobol(
    path: np.ndarray, lane: uint64, lanes: uint64, source: PathSource, replicate: int, first_path: int
) -> None:
    """Put quasi-random normals into the rows of the first draws, which decide a path's shape."""
    draws, sobol, seed = source
    batch = first_path // SOBOL_POINTS
    point = uint64(first_path % SOBOL_POINTS)
    for d in range(min(len(draws), SOBOL_DIMENSIONS)):
        key = philox(d, batch, replicate, _SCRAMBLING, seed)
        row = draws[d]["row"]
        for i in range(lanes):
            path[row, lane + i] = signed_tail(scramble(sobol[d, point + i], key))
        for i in range(lanes):  # a short loop of its own lets the processor overlap its turns
            path[row, lane + i] = normal(path[row, lane + i])


@inline
def _draw_philox(
    path: np.ndarray, lane: uint64, lanes: uint64, source: PathSource, replicate: int, first_path: int
) -> None:
    """Put pseudo-random normals into the rows of the remaining draws, four at a time."""
    draws, seed = source.draws, source.seed
    for d in range(SOBOL_DIMENSIONS, len(draws), _PHILOX_WORDS):
        rows = draws[d]["row"], draws[d + 1]["row"], draws[d + 2]["row"], draws[d + 3]["row"]
        for i in range(lanes):
            words = philox(uint64(first_path) + i, d, replicate, _FILLING, seed)
            path[rows[0], lane + i] = signed_uniform(words[0])
            path[rows[1], lane + i] = signed_uniform(words[1])
            path[rows[2], lane + i] = signed_uniform(words[2])
            path[rows[3], lane + i] = signed_uniform(words[3])
        for one, other in ((rows[0], rows[1]), (rows[2], rows[3])):
            for i in range(lanes):
                normals = normal_pair(path[one, lane + i], path[other, lane + i])
                path[one, lane + i], path[other, lane + i] = normals


@inline
def _bisect(path: np.ndarray, lane: uint64, lanes: uint64, draws: np.ndarray) -> None:
    """Turn each row's normal into the motion there, coarse to fine."""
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

"""The part that is simulated: how often a Brownian bridge touches the barrier (step 3 of `shared`).

The distance at time t is D(t) = u (1 − t) + v t − B(t), which is t × (v − limit(t)) with

    limit(t) = (B(t) − u (1 − t)) / t.

So from a start u, a path is touched for every end v below the highest limit(t) of its observations. One
maximum settles a whole row of the table, and the path is counted in the bin of that limit.

Paths lie in `path[row, lane]`: B at each time, then under continuous monitoring an exponential for each step.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from pricing.engines.monte_carlo.bridge_table.coordinates.lattice import (
    DENSITY,
    END_SPACING,
    OFFSET,
    SMALLEST_Y,
)
from pricing.engines.monte_carlo.random.generator import log_single
from pricing.engines.monte_carlo.random.paths import (
    PATH_SOURCE,
    PathPlan,
    PathSource,
    Sampling,
    fill_paths,
    make_exponential,
    path_source,
)
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.numerics.jit import FLAG, INTEGER, aligned, inline, kernel, type_of, writes
from pricing.numerics.special import EXPONENT_BIAS, MANTISSA_BITS

_MARKS_A_WORD = 32  # an observation's mark is one bit


class TouchInputs(NamedTuple):
    """The observations, and the nodes at which touches are counted."""

    times: np.ndarray  # from 0 to 1
    continuous: bool
    starts: np.ndarray  # u, for each row
    columns: np.ndarray  # how many end nodes each row has
    offsets: np.ndarray  # where each row's bins begin, and last where they all end


class TouchScratch(NamedTuple):
    """Working arrays. Each has a last axis for the lane, but for `limits` on the CPU, which does a lane at a time."""

    path: Any
    marks: Any  # a bit for each observation that can set a limit
    record: Any  # the path's highest point so far
    limits: Any  # for each start


TOUCH_INPUTS = type_of(TouchInputs, writes(float32), FLAG, writes(float32), writes(int32), writes(int32))
_SCRATCH = type_of(TouchScratch, writes(float32, 2), writes(uint32, 2), writes(float32), writes(float32))


class _Line(NamedTuple):
    """One observation's limit, as a function of u."""

    intercept: float32
    slope: float32


def mark_words(times: np.ndarray) -> int:
    """How many words hold one path's marks."""
    return len(times) // _MARKS_A_WORD + 1


def count_on_cpu(plan: PathPlan, sampling: Sampling, inputs: TouchInputs) -> np.ndarray:
    """The counts of `count_touches`, over (replicate, bin)."""
    counts = np.zeros((REPLICATES, inputs.offsets[-1]), int32)
    scratch = TouchScratch(
        path=aligned((plan.rows, LANES), float32),
        marks=aligned((mark_words(inputs.times), LANES), uint32),
        record=aligned(LANES, float32),
        limits=aligned(len(inputs.starts), float32),
    )
    bins = aligned(len(inputs.starts), int32)
    count_touches(path_source(plan, sampling.seed), sampling.paths, inputs, counts, scratch, bins)
    return counts


@kernel(PATH_SOURCE, INTEGER, TOUCH_INPUTS, writes(int32, 2), _SCRATCH, writes(int32))
def count_touches(
    source: PathSource,
    paths: int,
    inputs: TouchInputs,
    counts: np.ndarray,
    scratch: TouchScratch,
    bins: np.ndarray,
) -> None:
    """Add one to counts[replicate, offsets[j] + n] for each path that touches n end nodes from starts[j].

    `bins` is scratch too.
    """
    times, continuous, starts, columns, offsets = inputs
    path, marks, record, limits = scratch
    lanes = min(LANES, path.shape[1])  # a constant bound would be unrolled into scalar code
    for replicate in range(len(counts)):
        for first_path in range(0, paths, LANES):
            fill_paths(path, 0, lanes, source, replicate, first_path)
            if continuous:
                make_exponential(path, 0, lanes, len(times), len(times) - 1)
            else:
                mark_candidates(path, 0, lanes, times, marks, record)
            for lane in range(lanes):
                if continuous:
                    continuous_limits(path, lane, times, starts, limits)
                else:
                    discrete_limits(path, lane, times, marks, starts, limits)
                for j in range(len(starts)):  # apart from the counting, so that it vectorises
                    bins[j] = offsets[j] + nodes_touched(limits[j], columns[j])
                for j in range(len(starts)):
                    counts[replicate, uint32(bins[j])] += 1


@inline
def mark_candidates(
    path: np.ndarray, start: int, stop: int, times: np.ndarray, marks: np.ndarray, record: np.ndarray
) -> None:
    """Mark, in lanes start to stop, the few observations that can set a limit: corners of the path's upper hull.

    A corner is a record high from one end or the other, and lies above the line through its neighbours.
    """
    last = len(times) - 1
    for word in range(len(marks)):
        for lane in range(uint64(start), uint64(stop)):
            marks[word, lane] = 0
    for sweep in range(2):  # from time 0, then from the last time
        origin = sweep * last
        for lane in range(uint64(start), uint64(stop)):
            record[lane] = 0.0
        for step in range(1, last):
            k = uint64(abs(origin - step))  # abs hides the falling stride, which LLVM leaves scalar
            before, after = k - uint64(1), k + uint64(1)
            word_of_k = k // uint64(_MARKS_A_WORD)
            bit = uint32(1 << (k % uint64(_MARKS_A_WORD)))
            share = (times[k] - times[before]) / (times[after] - times[before])
            for lane in range(uint64(start), uint64(stop)):
                here, left = path[k, lane], path[before, lane]
                corner = (here > record[lane]) & (here - left > share * (path[after, lane] - left))
                marks[word_of_k, lane] = uint32(marks[word_of_k, lane] | (bit if corner else uint32(0)))
                record[lane] = _higher(here, record[lane])


@inline
def discrete_limits(
    path: np.ndarray, lane: int, times: np.ndarray, marks: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    """Fill `limits` with one path's highest limit from each start, over its marked observations."""
    for j in range(len(starts)):
        limits[j] = 0.0  # the limit at expiry
    # A pass over the starts takes the latest four lines at once. Taking a line again does no harm.
    newest = second = third = oldest = _Line(float32(0.0), float32(0.0))
    waiting = 0
    for word in range(len(marks)):
        bits = np.int64(marks[word, lane])
        while bits:
            lowest_bit = bits & -bits
            bits ^= lowest_bit
            k = uint64(word * _MARKS_A_WORD + _exponent_of(lowest_bit))
            per_time = float32(1.0) / times[k]
            line = _Line(path[k, lane] * per_time, float32(1.0) - per_time)
            newest, second, third, oldest = line, newest, second, third
            waiting += 1
            if waiting == 4:
                _raise_limits(limits, starts, newest, second, third, oldest)
                waiting = 0
    if waiting:
        _raise_limits(limits, starts, newest, second, third, oldest)


@inline
def _exponent_of(power_of_two: np.int64) -> np.int64:
    return (np.float64(power_of_two).view(np.int64) >> MANTISSA_BITS) - EXPONENT_BIAS


@inline
def _raise_limits(
    limits: np.ndarray, starts: np.ndarray, first: _Line, second: _Line, third: _Line, fourth: _Line
) -> None:
    for j in range(len(starts)):
        u = starts[j]
        one_pair = _higher(_limit_at(first, u), _limit_at(second, u))
        other_pair = _higher(_limit_at(third, u), _limit_at(fourth, u))
        limits[j] = _higher(_higher(one_pair, other_pair), limits[j])


@inline
def _limit_at(line: _Line, u: float32) -> float32:
    return line.intercept + line.slope * u


@inline
def _higher(one: float32, other: float32) -> float32:
    """The maximum, as a plain comparison that stays in single precision and vectorises."""
    return one if one > other else other


@inline
def continuous_limits(
    path: np.ndarray, lane: int, times: np.ndarray, starts: np.ndarray, limits: np.ndarray
) -> None:
    """Fill `limits` with one path's highest limit from each start, counting touches within the steps.

    A step touches with chance e^(−2 D(early) D(late) / (late − early)). With a unit exponential E, that is when

        (v − limit(early)) (v − limit(late)) < slack,   slack = E (late − early) / (2 × early × late),

    so the step's limit is the larger root in v. In the first step D(0) = u, and the condition is linear.
    """
    one, half = float32(1.0), float32(0.5)
    steps = len(times) - 1
    exponentials = steps + 1  # their first row
    first_slack = half * path[exponentials, lane] * times[1]
    for j in range(len(starts)):
        u = starts[j]
        limits[j] = (first_slack / u + path[1, lane] - u * (one - times[1])) / times[1]
    for k in range(1, steps):
        early, late = times[k], times[k + 1]
        slack = half * path[exponentials + k, lane] * (late - early) / (early * late)
        early_intercept, late_intercept = path[k, lane] / early, path[k + 1, lane] / late
        for j in range(len(starts)):
            early_limit = early_intercept - starts[j] * (one / early - one)
            late_limit = late_intercept - starts[j] * (one / late - one)
            gap = half * abs(early_limit - late_limit)
            excess = slack / (float32(math.sqrt(gap * gap + slack)) + gap)  # the form that does not cancel
            limits[j] = _higher(_higher(early_limit, late_limit) + excess, limits[j])


@inline
def nodes_touched(limit: float32, columns: int32) -> int32:
    """How many of a row's end nodes lie below a limit: one more than its `end_position`, in single precision."""
    y = _higher(limit * float32(1 / (DENSITY * END_SPACING)), float32(SMALLEST_Y))
    count = float32(DENSITY) * (y + log_single(y)) + float32(OFFSET + 1)
    count = count if count < float32(columns) else float32(columns)
    return int32(_higher(count, float32(0.0)))

"""The part of a double barrier that is simulated: how often a Brownian bridge stays between two levels.

From each start, a path is touched by the upper level for every end below one limit, as in `touch_counts`. Its
mirror image gives the limit for the lower level. It survives for the ends between the two.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, int32, uint32, uint64

from pricing.engines.monte_carlo.bridge_table.simulation.touch_counts import (
    continuous_limits,
    discrete_limits,
    mark_candidates,
    mark_words,
)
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

NODES = 32  # Chebyshev nodes across the corridor, for the start and for the end; a power of two
BINS = NODES + 1
SIDES = 2
UPPER, LOWER = range(SIDES)

# arccos(x) / √(1 − x) on [0, 1], to 2e-8, from the highest power down: Abramowitz and Stegun's 4.4.46.
_ARC_COSINE = (
    float32(-0.0012624911),
    float32(0.0066700901),
    float32(-0.0170881256),
    float32(0.0308918810),
    float32(-0.0501743046),
    float32(0.0889789874),
    float32(-0.2145988016),
    float32(1.5707963050),
)


class SurvivorInputs(NamedTuple):
    """The observations, and the nodes at which survivors are counted."""

    times: np.ndarray  # from 0 to 1
    continuous: bool
    starts: np.ndarray  # u: NODES of them for each width in turn
    per_width: np.ndarray  # 1 / w, for each start


class SurvivorScratch(NamedTuple):
    """Working arrays, as in TouchScratch. On the CPU, `limits` and `touched` have no axis for the lane."""

    sides: Any  # the paths, and their mirror images
    marks: Any  # for each side
    record: Any
    limits: Any
    touched: Any  # over (side, start): how many end nodes are touched


SURVIVOR_INPUTS = type_of(SurvivorInputs, writes(float32), FLAG, writes(float32), writes(float32))
_SCRATCH = type_of(
    SurvivorScratch, writes(float32, 3), writes(uint32, 3), writes(float32), writes(float32), writes(int32, 2)
)


def count_on_cpu(plan: PathPlan, sampling: Sampling, inputs: SurvivorInputs) -> np.ndarray:
    """The changes of `count_survivors`, over (replicate, start, bin)."""
    changes = np.zeros((REPLICATES, len(inputs.starts), BINS), int32)
    scratch = SurvivorScratch(
        sides=aligned((SIDES, plan.rows, LANES), float32),
        marks=aligned((SIDES, mark_words(inputs.times), LANES), uint32),
        record=aligned(LANES, float32),
        limits=aligned(len(inputs.starts), float32),
        touched=aligned((SIDES, len(inputs.starts)), int32),
    )
    count_survivors(path_source(plan, sampling.seed), sampling.paths, inputs, changes, scratch)
    return changes


@kernel(PATH_SOURCE, INTEGER, SURVIVOR_INPUTS, writes(int32, 3), _SCRATCH)
def count_survivors(
    source: PathSource, paths: int, inputs: SurvivorInputs, changes: np.ndarray, scratch: SurvivorScratch
) -> None:
    """Add to changes[replicate, start, k] the paths that survive to end node k, less those that do to k − 1."""
    sides, marks, record, limits, touched = scratch
    lanes = min(LANES, sides.shape[2])  # a constant bound would be unrolled into scalar code
    for replicate in range(len(changes)):
        own_changes = changes[replicate]
        for first_path in range(0, paths, LANES):
            fill_paths(sides[UPPER], 0, lanes, source, replicate, first_path)
            prepare_sides(sides, 0, lanes, inputs, marks, record)
            for lane in range(lanes):
                for side in range(SIDES):
                    touched_from_side(sides[side], lane, inputs, marks[side], limits, touched[side])
                for j in range(len(inputs.starts)):
                    first, stop = surviving_ends(touched, j)
                    own_changes[j, uint32(first)] += 1
                    own_changes[j, uint32(stop)] -= 1


@inline
def prepare_sides(
    sides: np.ndarray, start: int, stop: int, inputs: SurvivorInputs, marks: np.ndarray, record: np.ndarray
) -> None:
    """Mirror the paths of sides[UPPER] into sides[LOWER], and make both ready for finding limits.

    Continuous paths come with two sets of extra normals. The mirror image takes the second.
    """
    times, continuous = inputs.times, inputs.continuous
    count = len(times)
    steps = count - 1
    rows = count + steps if continuous else count
    for row in range(rows):
        source = row if row < count else row + steps
        for lane in range(uint64(start), uint64(stop)):
            sides[LOWER, row, lane] = -sides[UPPER, source, lane]
    for side in range(SIDES):
        if continuous:
            make_exponential(sides[side], start, stop, count, steps)
        else:
            mark_candidates(sides[side], start, stop, times, marks[side], record)


@inline
def touched_from_side(
    path: np.ndarray,
    lane: int,
    inputs: SurvivorInputs,
    marks: np.ndarray,
    limits: np.ndarray,
    touched: np.ndarray,
) -> None:
    """Fill `touched` with how many end nodes, counted from this side, lie below each start's limit."""
    times, continuous, starts, per_width = inputs
    if continuous:
        continuous_limits(path, lane, times, starts, limits)
    else:
        discrete_limits(path, lane, times, marks, starts, limits)
    for j in range(len(starts)):
        touched[j] = _nodes_below(limits[j] * per_width[j])


@inline
def _nodes_below(share: float32) -> int32:
    """How many nodes lie below a share of the width. Node k is where 1 − 2 × share = cos((k + ½) π / NODES)."""
    one = float32(1.0)
    cosine = one - float32(2.0) * share
    size = abs(cosine)
    size = size if size < one else one
    series = float32(0.0)
    for coefficient in _ARC_COSINE:
        series = series * size + coefficient
    from_nearer_side = float32(math.sqrt(one - size)) * series * float32(NODES / math.pi)
    position = from_nearer_side if cosine > 0 else float32(NODES) - from_nearer_side
    return int32(position + float32(0.5))


@inline
def surviving_ends(touched: np.ndarray, start: int) -> tuple[int, int]:
    """The range of end nodes that a path survives to, from one start."""
    mirrored_start = uint64(start ^ (NODES - 1))  # from below, a corridor's nodes come in the reverse order
    first = touched[UPPER, start]
    return first, max(first, NODES - touched[LOWER, mirrored_start])

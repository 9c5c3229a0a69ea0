"""What happens within one step of a path, or at its end. Each function updates a range of lanes.

Continuous monitoring has no step bias at a constant vol. Within a step the path is a Brownian bridge, whose
chance of a touch, time of the touch and extreme all have exact laws. Levels are in ln(spot / starting spot).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from pricing.market.curves.forward import LEAST_LEFT
from pricing.numerics.jit import Floats, inline
from pricing.numerics.special import exp, log

# The rows of state[row, lane].
X = 0  # ln(spot / starting spot)
PREVIOUS = 1  # X at the step's start
ALIVE = 2  # the chance that the path is still untouched
FURTHEST = 3  # the highest side × X so far
VALUE = 4  # the discounted payments so far
VOL = 5  # in this step
STATE_ROWS = 6

# These keep 0 / 0 and overflow out of the lanes that are dead or on a barrier, without a branch.
_TINY = 1e-300
_SMALLEST_Y, _LARGEST_Y = 1e-150, 1e100


class LaneRange(NamedTuple):
    """The lanes to update. They are unsigned, which spares Numba's check for a negative index."""

    start: uint64
    stop: uint64


class Levels(NamedTuple):
    """The barriers. One that the trade lacks is infinite."""

    lower: float
    upper: float


class HitCash(NamedTuple):
    """What a hit of each barrier is worth today, if it comes at the step's start."""

    at_lower: float
    at_upper: float
    decay: float  # the step's rate × years, which discounts a later hit


@inline
def observe(
    state: Floats, lanes: LaneRange, side: float, barriers: Levels, paid: float, in_asset: bool
) -> None:
    """Observe the spot: extend the extreme, and knock the paths beyond a barrier, which receive `paid`.

    If that is `in_asset`, it has moved with the spot.
    """
    for i in range(lanes.start, lanes.stop):
        x = state[X, i]
        touched = 0.0 if (x > barriers.lower) & (x < barriers.upper) else state[ALIVE, i]
        state[FURTHEST, i] = max(state[FURTHEST, i], side * x)
        state[ALIVE, i] -= touched
        state[VALUE, i] += paid * touched * (exp(x) if in_asset else 1.0)


@inline
def drop(state: Floats, lanes: LaneRange, share: float) -> None:
    """Pay a cash dividend, of this share of the starting spot."""
    for i in range(lanes.start, lanes.stop):
        state[X, i] = log(max(exp(state[X, i]) - share, LEAST_LEFT))


@inline
def follow_extreme(
    state: Floats, lanes: LaneRange, side: float, years: float, exponential: np.ndarray
) -> None:
    """Extend the extreme by the step's own, drawn from 2 (peak − before) (peak − after) / variance = exponential."""
    for i in range(lanes.start, lanes.stop):
        before, after = side * state[PREVIOUS, i], side * state[X, i]
        variance = state[VOL, i] * state[VOL, i] * years
        move = after - before
        peak = 0.5 * (before + after + math.sqrt(move * move + 2.0 * variance * exponential[i]))
        state[FURTHEST, i] = max(state[FURTHEST, i], peak)


@inline
def cross(
    state: Floats, lanes: LaneRange, barriers: Levels, years: float, at_hit: HitCash, normals: np.ndarray
) -> None:
    """Knock the share of each path that touches the one barrier: e^(−2 × the two distances to it / variance)."""
    is_upper = barriers.upper < math.inf
    side, level = (1.0, barriers.upper) if is_upper else (-1.0, barriers.lower)
    cash, decay = at_hit.at_upper if is_upper else at_hit.at_lower, at_hit.decay
    for i in range(lanes.start, lanes.stop):
        before = max(side * (level - state[PREVIOUS, i]), _TINY)
        after = side * (level - state[X, i])
        variance = state[VOL, i] * state[VOL, i] * years
        touched = state[ALIVE, i] * exp(-2.0 * before * max(after, 0.0) / variance)
        state[ALIVE, i] -= touched
        if cash != 0.0:
            discount = _discount_to_touch(before, abs(after), variance, decay, normals[i])
            state[VALUE, i] += cash * touched * discount


@inline
def cross_corridor(
    state: Floats, lanes: LaneRange, barriers: Levels, years: float, at_hit: HitCash, normals: np.ndarray
) -> None:
    """Knock the share of each path that touches either barrier: the chance of each, less that of both.

    The series' next terms are below e^(−2 width² / variance). Each barrier has its own cash at the hit.
    """
    lower, upper = barriers
    at_lower, at_upper, decay = at_hit
    width = upper - lower
    for i in range(lanes.start, lanes.stop):
        previous, x = state[PREVIOUS, i], state[X, i]
        variance = state[VOL, i] * state[VOL, i] * years
        scale = -2.0 / variance
        up = (upper - previous) * max(upper - x, 0.0)  # the product of the distances at the step's ends
        down = (previous - lower) * max(x - lower, 0.0)
        both = exp(scale * width * (width + x - previous)) + exp(scale * width * (width - x + previous))
        chance = min(exp(scale * up) + exp(scale * down) - both, 1.0) if (up > 0.0) & (down > 0.0) else 1.0
        touched = state[ALIVE, i] * max(chance, 0.0)
        state[ALIVE, i] -= touched
        if at_lower != 0.0:
            upper_share = 1.0 / (1.0 + exp(scale * (down - up)))
            cash = at_lower + (at_upper - at_lower) * upper_share
            likelier = upper if up < down else lower
            before = max(abs(likelier - previous), _TINY)
            after = abs(likelier - x)
            state[VALUE, i] += cash * touched * _discount_to_touch(before, after, variance, decay, normals[i])


@inline
def _discount_to_touch(before: float, after: float, variance: float, decay: float, normal: float) -> float:
    """The discount from a step's start to its touch, given the distances to the barrier at its two ends.

    The touch comes after a share f of the step, with f / (1 − f) inverse Gaussian. The sampler of Michael,
    Schucany and Haas (1976) takes a squared normal, here scaled to y, and picks one of two roots. Both are
    weighted here.
    """
    y = min(0.5 * variance * normal * normal / before, _LARGEST_Y) + _SMALLEST_Y
    root = after + y + math.sqrt(y * (y + 2.0 * after))
    early = before / (before + root)
    late = before * root / (before * root + after * after + _TINY)
    return (root * exp(-decay * early) + after * exp(-decay * late)) / (root + after)

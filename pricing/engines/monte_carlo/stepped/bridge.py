"""What happens within one step of a path, or at its end.

Continuous monitoring has no step bias at a constant vol. Within a step the path is a Brownian bridge, whose
chance of a touch, time of the touch and extreme all have exact laws.
"""

import math

import numpy as np
from numpy import uint64

from pricing.numerics.jit import Floats, inline
from pricing.numerics.special import exp

# Rows of the lanes' state. X is ln(spot / starting spot); VALUE gathers the discounted payments.
X, PREVIOUS, ALIVE, FURTHEST, VALUE, VOL = range(6)
STATE_ROWS = 6


@inline
def observe(
    state: Floats, first: uint64, last: uint64, side: float, lower: float, upper: float, cash: float
) -> None:
    for i in range(first, last):
        x = state[X, i]
        touched = 0.0 if (x > lower) & (x < upper) else state[ALIVE, i]
        state[FURTHEST, i] = max(state[FURTHEST, i], side * x)
        state[ALIVE, i] -= touched
        state[VALUE, i] += cash * touched


@inline
def follow_extreme(
    state: Floats, first: uint64, last: uint64, side: float, years: float, exponential: np.ndarray
) -> None:
    for i in range(first, last):
        a, b, variance = side * state[PREVIOUS, i], side * state[X, i], state[VOL, i] * state[VOL, i] * years
        peak = 0.5 * (a + b + math.sqrt((b - a) * (b - a) + 2.0 * variance * exponential[i]))
        state[FURTHEST, i] = max(state[FURTHEST, i], peak)


@inline
def cross(
    state: Floats,
    first: uint64,
    last: uint64,
    lower: float,
    upper: float,
    years: float,
    cash: float,
    decay: float,
    normals: np.ndarray,
) -> None:
    side, level = (1.0, upper) if upper < math.inf else (-1.0, lower)
    for i in range(first, last):
        before, after = max(side * (level - state[PREVIOUS, i]), 1e-300), side * (level - state[X, i])
        variance = state[VOL, i] * state[VOL, i] * years
        touched = state[ALIVE, i] * exp(-2.0 * before * max(after, 0.0) / variance)
        state[ALIVE, i] -= touched
        if cash != 0.0:
            state[VALUE, i] += (
                cash * touched * _discount_to_touch(before, abs(after), variance, decay, normals[i])
            )


@inline
def cross_corridor(
    state: Floats,
    first: uint64,
    last: uint64,
    lower: float,
    upper: float,
    years: float,
    cash: float,
    decay: float,
    normals: np.ndarray,
) -> None:
    """Either barrier, less both. The series' next terms are below e^(−2 width² / variance)."""
    width = upper - lower
    for i in range(first, last):
        start, end, variance = state[PREVIOUS, i], state[X, i], state[VOL, i] * state[VOL, i] * years
        k = -2.0 / variance
        up, down = (upper - start) * max(upper - end, 0.0), (start - lower) * max(end - lower, 0.0)
        both = exp(k * width * (width + end - start)) + exp(k * width * (width - end + start))
        chance = min(exp(k * up) + exp(k * down) - both, 1.0) if (up > 0.0) & (down > 0.0) else 1.0
        touched = state[ALIVE, i] * max(chance, 0.0)
        state[ALIVE, i] -= touched
        if cash != 0.0:
            level = upper if up < down else lower
            before, after = max(abs(level - start), 1e-300), abs(level - end)
            state[VALUE, i] += cash * touched * _discount_to_touch(before, after, variance, decay, normals[i])


@inline
def _discount_to_touch(before: float, after: float, variance: float, decay: float, normal: float) -> float:
    """A bridge's touch comes after a share f of the step, with f / (1 − f) inverse Gaussian.

    The sampler of Michael, Schucany and Haas (1976) picks one of two roots; both are weighted here.
    """
    spread = min(0.5 * variance * normal * normal / before, 1e100) + 1e-150
    root = after + spread + math.sqrt(spread * (spread + 2.0 * after))
    early, late = before / (before + root), before * root / (before * root + after * after + 1e-300)
    return (root * exp(-decay * early) + after * exp(-decay * late)) / (root + after)

"""The general kernel: plain stepped paths, with a vol, rate and dividend yield of its own for each step.

Continuous monitoring has no step bias. Within a step the path is a Brownian bridge, whose chance of a
touch, time of the touch and extreme all have exact laws.
"""

import math

import numpy as np
from numpy import float32, uint64

from pricing.contracts import TERMS
from pricing.monte_carlo.paths import DRAW, fill_paths, make_exponential
from pricing.monte_carlo.settings import LANES
from pricing.numerics.jit import INTEGER, Floats, Record, inline, kernel, reads, writes
from pricing.numerics.special import exp, log
from pricing.payoffs import barrier_payoff, lookback_payoff
from pricing.schedule import CONTINUOUS

STEP = np.dtype([(name, "f8") for name in ("years", "vol", "rate", "dividend")])
START = np.dtype([("spot", "f8"), ("extreme", "f8")])
# Rows of the lanes' state. X is ln(spot / starting spot); VALUE gathers the discounted payments.
X, PREVIOUS, ALIVE, FURTHEST, VALUE = range(5)
STATE_ROWS = 5


@inline
def prepare_paths(path: np.ndarray, start: int, stop: int, trade: Record, steps: int) -> None:
    if trade["monitoring"] == CONTINUOUS and trade["extreme_side"] != 0.0:
        make_exponential(path, start, stop, steps + 1, steps)


@inline
def walk(
    path: np.ndarray,
    start: int,
    stop: int,
    trade: Record,
    origin: Record,
    steps: np.ndarray,
    state: Floats,
    light: np.ndarray,
) -> None:
    """Leave each lane's discounted payoff in state[VALUE]. `light` is two rows of single-precision scratch."""
    first, last = uint64(start), uint64(stop)
    spot, side = origin["spot"], trade["extreme_side"]
    lower = log(trade["lower"] / spot) if trade["lower"] > 0.0 else -math.inf
    upper = log(trade["upper"] / spot) if trade["upper"] < math.inf else math.inf
    furthest = side * log(origin["extreme"] / spot)
    for i in range(first, last):
        state[X, i], state[ALIVE, i], state[FURTHEST, i], state[VALUE, i] = 0.0, 1.0, furthest, 0.0
    if trade["monitoring"] != CONTINUOUS and side == 0.0:
        log_discount = _walk_past_observations(
            path, first, last, steps, lower, upper, trade["hit_cash"], state, light
        )
    else:
        log_discount = _walk_by_bridges(path, first, last, steps, lower, upper, trade, state)
    discount = exp(log_discount)
    for i in range(first, last):
        state[X, i] = spot * exp(state[X, i])
    if side != 0.0:
        for i in range(first, last):
            state[VALUE, i] = discount * lookback_payoff(
                trade, state[X, i], spot * exp(side * state[FURTHEST, i])
            )
    else:
        for i in range(first, last):
            untouched, touched = (
                barrier_payoff(trade, state[X, i], False),
                barrier_payoff(trade, state[X, i], True),
            )
            state[VALUE, i] += discount * (touched + state[ALIVE, i] * (untouched - touched))


@inline
def _follow_extreme(
    state: Floats, first: uint64, last: uint64, side: float, variance: float, exponential: np.ndarray
) -> None:
    if variance == 0.0:
        for i in range(first, last):
            state[FURTHEST, i] = max(state[FURTHEST, i], side * state[X, i])
        return
    for i in range(first, last):
        a, b = side * state[PREVIOUS, i], side * state[X, i]
        peak = 0.5 * (a + b + math.sqrt((b - a) * (b - a) + 2.0 * variance * exponential[i]))
        state[FURTHEST, i] = max(state[FURTHEST, i], peak)


@inline
def _walk_past_observations(
    path: np.ndarray,
    first: uint64,
    last: uint64,
    steps: np.ndarray,
    lower: float,
    upper: float,
    hit_cash: float,
    state: Floats,
    light: np.ndarray,
) -> float:
    """The drift moves the barriers instead of the paths, so single precision does for the rest at any vol."""
    noise, alive, drift, log_discount = light[0], light[1], 0.0, 0.0
    for i in range(first, last):
        noise[i], alive[i] = 0.0, 1.0
    for k in range(len(steps)):
        drift += _drift(steps[k])
        log_discount -= steps[k]["rate"] * steps[k]["years"]
        cash = hit_cash * exp(log_discount) if hit_cash else 0.0
        vol, low, high = float32(steps[k]["vol"]), float32(lower - drift), float32(upper - drift)
        for i in range(first, last):
            moved, was_alive = noise[i] + vol * (path[k + 1, i] - path[k, i]), alive[i]
            noise[i], alive[i] = moved, was_alive * float32((moved > low) & (moved < high))
            if hit_cash:
                state[VALUE, i] += cash * (was_alive - alive[i])
    for i in range(first, last):
        state[X, i], state[ALIVE, i] = drift + noise[i], alive[i]
    return log_discount


@inline
def _walk_by_bridges(
    path: np.ndarray,
    first: uint64,
    last: uint64,
    steps: np.ndarray,
    lower: float,
    upper: float,
    trade: Record,
    state: Floats,
) -> float:
    side, continuous, log_discount = trade["extreme_side"], trade["monitoring"] == CONTINUOUS, 0.0
    for k in range(len(steps)):
        years, vol, rate, drift = steps[k]["years"], steps[k]["vol"], steps[k]["rate"], _drift(steps[k])
        variance, extra = (vol * vol * years, path[len(steps) + 1 + k]) if continuous else (0.0, path[0])
        for i in range(first, last):
            state[PREVIOUS, i] = state[X, i]
            state[X, i] += drift + vol * (path[k + 1, i] - path[k, i])
        if side != 0.0:
            _follow_extreme(state, first, last, side, variance, extra)
        elif lower > -math.inf or upper < math.inf:
            _cross(
                state,
                first,
                last,
                lower,
                upper,
                variance,
                trade["hit_cash"] * exp(log_discount),
                rate * years,
                extra,
            )
        log_discount -= rate * years
    return log_discount


@inline
def _drift(step: Record) -> float:
    return (step["rate"] - step["dividend"] - 0.5 * step["vol"] * step["vol"]) * step["years"]


@inline
def _cross(
    state: Floats,
    first: uint64,
    last: uint64,
    lower: float,
    upper: float,
    variance: float,
    cash: float,
    decay: float,
    normals: np.ndarray,
) -> None:
    side, level = (1.0, upper) if upper < math.inf else (-1.0, lower)
    for i in range(first, last):
        before, after = max(side * (level - state[PREVIOUS, i]), 1e-300), side * (level - state[X, i])
        touched = state[ALIVE, i] * exp(-2.0 * before * max(after, 0.0) / variance)
        state[ALIVE, i] -= touched
        if cash != 0.0:
            state[VALUE, i] += (
                cash * touched * _discount_to_touch(before, abs(after), variance, decay, normals[i])
            )


@inline
def _discount_to_touch(before: float, after: float, variance: float, decay: float, normal: float) -> float:
    """A bridge's touch comes after a share f of the step, with f / (1 − f) inverse Gaussian.

    The sampler of Michael, Schucany and Haas (1976) picks one of two roots; both are weighted here.
    """
    spread = min(0.5 * variance * normal * normal / before, 1e100) + 1e-150
    root = after + spread + math.sqrt(spread * (spread + 2.0 * after))
    early, late = before / (before + root), before * root / (before * root + after * after + 1e-300)
    return (root * exp(-decay * early) + after * exp(-decay * late)) / (root + after)


@kernel(
    reads(DRAW), reads(np.uint32, 2), INTEGER, INTEGER, reads(TERMS), reads(START), reads(STEP, 2),
    writes(float, 2), writes(np.float32, 2), writes(float, 2), writes(np.float32, 2), writes(float, 2),
)  # fmt: skip
def sum_payoffs(
    draws: np.ndarray,
    sobol: np.ndarray,
    seed: int,
    paths: int,
    terms: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
    sums: Floats,
    path: np.ndarray,
    state: Floats,
    light: np.ndarray,
    lane_sums: Floats,
) -> None:
    """sums[market, replicate]. Every market walks the same paths."""
    lanes = min(LANES, path.shape[1])  # a constant bound would be unrolled into scalar code
    for replicate in range(sums.shape[1]):
        lane_sums[:] = 0.0
        for first in range(0, paths, LANES):
            fill_paths(path, 0, lanes, draws, sobol, seed, replicate, first)
            prepare_paths(path, 0, lanes, terms[0], steps.shape[1])
            for market in range(len(origins)):
                walk(path, 0, lanes, terms[0], origins[market], steps[market], state, light)
                for i in range(lanes):
                    lane_sums[market, i] += state[VALUE, i]
        for market in range(len(origins)):
            sums[market, replicate] = 0.0
            for i in range(lanes):
                sums[market, replicate] += lane_sums[market, i]

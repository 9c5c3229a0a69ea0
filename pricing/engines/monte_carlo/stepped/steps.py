"""The general kernel: plain stepped paths, with a vol, rate and dividend yield of its own for each step.

The vol may also depend on the spot, through a table.
"""

import math

import numpy as np
from numpy import float32, uint64

from pricing.contracts.payoffs import barrier_payoff, lookback_payoff
from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import TERMS
from pricing.engines.monte_carlo.random.paths import DRAW, fill_paths, make_exponential
from pricing.engines.monte_carlo.settings import LANES
from pricing.engines.monte_carlo.stepped.bridge import (
    ALIVE,
    FURTHEST,
    PREVIOUS,
    VALUE,
    VOL,
    X,
    cross,
    cross_corridor,
    follow_extreme,
    observe,
)
from pricing.numerics.jit import INTEGER, Floats, Record, inline, kernel, reads, writes
from pricing.numerics.special import exp, log

# A step ends at `row` of the paths. Its `vol` is used unless there is a table.
STEP = np.dtype(
    [*((name, "f8") for name in ("years", "vol", "rate", "dividend")), ("row", "i8"), ("observed", "?")],
    align=True,
)
# A table holds the vol where X = centre + scale × TABLE_OFFSETS.
START = np.dtype([(name, "f8") for name in ("spot", "extreme", "centre", "scale")])
_HALF_TABLE = 128
_EVEN = np.arange(1 - _HALF_TABLE, _HALF_TABLE) / _HALF_TABLE
TABLE_OFFSETS = _EVEN / (1 - abs(_EVEN))


@inline
def prepare_paths(path: np.ndarray, start: int, stop: int, trade: Record, steps: np.ndarray) -> None:
    if trade["monitoring"] == CONTINUOUS and trade["extreme_side"] != 0.0:
        make_exponential(path, start, stop, steps[-1]["row"] + 1, len(steps))


@inline
def walk(
    path: np.ndarray,
    start: int,
    stop: int,
    trade: Record,
    origin: Record,
    steps: np.ndarray,
    vols: np.ndarray,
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
    if trade["monitoring"] != CONTINUOUS and side == 0.0 and vols.shape[1] == 1:
        log_discount = _walk_past_observations(
            path, first, last, steps, lower, upper, trade["hit_cash"], state, light
        )
    else:
        log_discount = _walk_by_bridges(path, first, last, origin, steps, vols, lower, upper, trade, state)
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
        drift += (steps[k]["rate"] - steps[k]["dividend"] - 0.5 * steps[k]["vol"] ** 2) * steps[k]["years"]
        log_discount -= steps[k]["rate"] * steps[k]["years"]
        cash = hit_cash * exp(log_discount) if hit_cash else 0.0
        vol, low, high = float32(steps[k]["vol"]), float32(lower - drift), float32(upper - drift)
        for i in range(first, last):
            moved, was_alive = noise[i] + vol * (path[k + 1, i] - path[k, i]), alive[i]
            noise[i], alive[i] = moved, was_alive if (moved > low) & (moved < high) else float32(0.0)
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
    origin: Record,
    steps: np.ndarray,
    vols: np.ndarray,
    lower: float,
    upper: float,
    trade: Record,
    state: Floats,
) -> float:
    side, continuous, log_discount, before = trade["extreme_side"], trade["monitoring"] == CONTINUOUS, 0.0, 0
    for k in range(len(steps)):
        step = steps[k]
        years, row, carry = step["years"], step["row"], step["rate"] - step["dividend"]
        if vols.shape[1] > 1:
            _look_up(state, first, last, origin, vols[min(k, len(vols) - 1)])
        else:
            for i in range(first, last):
                state[VOL, i] = step["vol"]
        for i in range(first, last):
            vol, state[PREVIOUS, i] = state[VOL, i], state[X, i]
            state[X, i] += (carry - 0.5 * vol * vol) * years + vol * (path[row, i] - path[before, i])
        cash, decay, before = trade["hit_cash"] * exp(log_discount), step["rate"] * years, row
        log_discount -= decay
        if not continuous:
            if step["observed"]:
                observe(state, first, last, side, lower, upper, cash * exp(-decay))
            continue
        extra = path[steps[-1]["row"] + 1 + k]
        if side != 0.0:
            follow_extreme(state, first, last, side, years, extra)
        elif lower > -math.inf and upper < math.inf:
            cross_corridor(state, first, last, lower, upper, years, cash, decay, extra)
        elif lower > -math.inf or upper < math.inf:
            cross(state, first, last, lower, upper, years, cash, decay, extra)
    return log_discount


@inline
def _look_up(state: Floats, first: uint64, last: uint64, origin: Record, vols: np.ndarray) -> None:
    centre, scale = origin["centre"], origin["scale"]
    for i in range(first, last):
        offset = state[X, i] - centre
        place = _HALF_TABLE * offset / (scale + abs(offset)) + (_HALF_TABLE - 1)
        state[VOL, i] = min(max(place, 0.0), 2 * _HALF_TABLE - 2.001)
    for i in range(first, last):
        node = np.int64(state[VOL, i])
        below, above = vols[uint64(node)], vols[uint64(node + 1)]
        state[VOL, i] = below + (state[VOL, i] - node) * (above - below)


@kernel(
    reads(DRAW), reads(np.uint32, 2), INTEGER, INTEGER, reads(TERMS), reads(START), reads(STEP, 2),
    reads(np.float32, 3), writes(float, 2), writes(np.float32, 2), writes(float, 2),
    writes(np.float32, 2), writes(float, 2),
)  # fmt: skip
def sum_payoffs(
    draws: np.ndarray,
    sobol: np.ndarray,
    seed: int,
    paths: int,
    terms: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
    vols: np.ndarray,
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
            prepare_paths(path, 0, lanes, terms[0], steps[0])
            for market in range(len(origins)):
                walk(path, 0, lanes, terms[0], origins[market], steps[market], vols[market], state, light)
                for i in range(lanes):
                    lane_sums[market, i] += state[VALUE, i]
        for market in range(len(origins)):
            sums[market, replicate] = 0.0
            for i in range(lanes):
                sums[market, replicate] += lane_sums[market, i]

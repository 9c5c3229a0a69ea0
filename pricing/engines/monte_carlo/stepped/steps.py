"""The general kernel: plain stepped paths, with a vol, rate and dividend yield of its own for each step.

The vol may also depend on the spot, through a table over (step, node). A table of one node stands for none.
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
    drop,
    follow_extreme,
    observe,
)
from pricing.numerics.jit import INTEGER, Floats, Record, inline, kernel, reads, writes
from pricing.numerics.special import exp, log

STEP = np.dtype(
    [
        ("years", "f8"),
        ("vol", "f8"),  # used unless there is a table
        ("rate", "f8"),
        ("dividend", "f8"),
        ("row", "i8"),  # of the paths, at the step's end
        ("drop", "f8"),  # the cash dividend at its end
        ("watched", "?"),  # all through it, if monitoring is continuous
        ("observed", "?"),  # at its end, after the drop
    ],
    align=True,
)
# Where a market's paths begin. Its table holds the vol where X = centre + scale × TABLE_OFFSETS.
START = np.dtype([("spot", "f8"), ("extreme", "f8"), ("centre", "f8"), ("scale", "f8")])

# The nodes are even in offset / (1 + |offset|): dense at the centre, yet they reach far into the tails.
_HALF_TABLE = 128
_EVEN = np.arange(1 - _HALF_TABLE, _HALF_TABLE) / _HALF_TABLE
TABLE_OFFSETS = _EVEN / (1 - abs(_EVEN))
_LAST_PLACE = 2 * _HALF_TABLE - 2.001  # just short of the last node, so that there is always one above

# The rows of singles[row, lane], the scratch in single precision.
SINGLE_ROWS = 2
_NOISE, _UNTOUCHED = range(SINGLE_ROWS)


@kernel(
    reads(DRAW), reads(np.uint32, 2), INTEGER, INTEGER,
    reads(TERMS), reads(START), reads(STEP, 2), reads(float32, 3),
    writes(float, 2),
    writes(float32, 2), writes(float, 2), writes(float32, 2), writes(float, 2),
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
    singles: np.ndarray,
    lane_sums: Floats,
) -> None:
    """Sum one trade's discounted payoffs into sums[market, replicate]. Every market walks the same paths.

    The arguments after `sums` are scratch.
    """
    trade = terms[0]
    lanes = min(LANES, path.shape[1])  # a constant bound would be unrolled into scalar code
    for replicate in range(sums.shape[1]):
        lane_sums[:] = 0.0
        for first_path in range(0, paths, LANES):
            fill_paths(path, 0, lanes, draws, sobol, seed, replicate, first_path)
            prepare_paths(path, 0, lanes, trade, steps[0])
            for market in range(len(origins)):
                walk(path, 0, lanes, trade, origins[market], steps[market], vols[market], state, singles)
                for i in range(lanes):
                    lane_sums[market, i] += state[VALUE, i]
        for market in range(len(origins)):
            sums[market, replicate] = 0.0
            for i in range(lanes):
                sums[market, replicate] += lane_sums[market, i]


@inline
def prepare_paths(path: np.ndarray, start: int, stop: int, trade: Record, steps: np.ndarray) -> None:
    """Turn the extra normals into the exponentials that a continuous lookback needs, one for each step."""
    if trade["monitoring"] == CONTINUOUS and trade["extreme_side"] != 0.0:
        make_exponential(path, start, stop, steps[-1]["row"] + 1, len(steps))


@inline
def walk(
    path: np.ndarray,
    start_lane: int,
    stop_lane: int,
    trade: Record,
    origin: Record,
    steps: np.ndarray,
    vols: np.ndarray,
    state: Floats,
    singles: np.ndarray,
) -> None:
    """Walk these lanes through one market, and leave each one's discounted payoff in state[VALUE]."""
    start, stop = uint64(start_lane), uint64(stop_lane)
    spot = origin["spot"]
    side = trade["extreme_side"]
    lower = log(trade["lower"] / spot) if trade["lower"] > 0.0 else -math.inf
    upper = log(trade["upper"] / spot) if trade["upper"] < math.inf else math.inf
    furthest = side * log(origin["extreme"] / spot)
    for i in range(start, stop):
        state[X, i] = 0.0
        state[ALIVE, i] = 1.0
        state[FURTHEST, i] = furthest
        state[VALUE, i] = 0.0
    is_plain = side == 0.0 and trade["cash_dividends"] == 0.0 and not trade["cash_in_asset"]
    if trade["monitoring"] != CONTINUOUS and is_plain and not _has_table(vols):
        log_discount = _walk_past_observations(
            path, start, stop, steps, lower, upper, trade["hit_cash"], state, singles
        )
    else:
        log_discount = _walk_by_bridges(path, start, stop, origin, steps, vols, lower, upper, trade, state)
    _pay_at_expiry(state, start, stop, trade, spot, exp(log_discount))


@inline
def _has_table(vols: np.ndarray) -> bool:
    return vols.shape[1] > 1


@inline
def _pay_at_expiry(
    state: Floats, start: uint64, stop: uint64, trade: Record, spot: float, discount: float
) -> None:
    """Add the discounted payoff to state[VALUE]. state[X] is overwritten with the final spot."""
    side = trade["extreme_side"]
    for i in range(start, stop):
        state[X, i] = spot * exp(state[X, i])
    if side != 0.0:
        for i in range(start, stop):
            extreme = spot * exp(side * state[FURTHEST, i])
            state[VALUE, i] = discount * lookback_payoff(trade, state[X, i], extreme)
    else:
        for i in range(start, stop):
            untouched = barrier_payoff(trade, state[X, i], False)
            touched = barrier_payoff(trade, state[X, i], True)
            state[VALUE, i] += discount * (touched + state[ALIVE, i] * (untouched - touched))


@inline
def _walk_past_observations(
    path: np.ndarray,
    start: uint64,
    stop: uint64,
    steps: np.ndarray,
    lower: float,
    upper: float,
    hit_cash: float,
    state: Floats,
    singles: np.ndarray,
) -> float:
    """The fast walk, for a discrete barrier with no vol table. Returns the log of the discount to expiry.

    The drift moves the barriers instead of the paths, so single precision does for the rest at any vol.
    """
    noise, alive = singles[_NOISE], singles[_UNTOUCHED]
    for i in range(start, stop):
        noise[i] = 0.0
        alive[i] = 1.0
    drift = 0.0
    log_discount = 0.0
    for k in range(len(steps)):
        step = steps[k]
        drift += (step["rate"] - step["dividend"] - 0.5 * step["vol"] ** 2) * step["years"]
        log_discount -= step["rate"] * step["years"]
        cash = hit_cash * exp(log_discount) if hit_cash else 0.0
        vol = float32(step["vol"])
        low = float32(lower - drift if step["observed"] else -math.inf)
        high = float32(upper - drift if step["observed"] else math.inf)
        for i in range(start, stop):
            moved = noise[i] + vol * (path[k + 1, i] - path[k, i])
            was_alive = alive[i]
            noise[i] = moved
            alive[i] = was_alive if (moved > low) & (moved < high) else float32(0.0)
            if hit_cash:
                state[VALUE, i] += cash * (was_alive - alive[i])
    for i in range(start, stop):
        state[X, i] = drift + noise[i]
        state[ALIVE, i] = alive[i]
    return log_discount


@inline
def _walk_by_bridges(
    path: np.ndarray,
    start: uint64,
    stop: uint64,
    origin: Record,
    steps: np.ndarray,
    vols: np.ndarray,
    lower: float,
    upper: float,
    trade: Record,
    state: Floats,
) -> float:
    """The walk for any contract and model. Returns the log of the discount to expiry."""
    side = trade["extreme_side"]
    continuous = trade["monitoring"] == CONTINUOUS
    in_asset = trade["cash_in_asset"]
    hit_cash = trade["hit_cash"] * (origin["spot"] if in_asset else 1.0)
    # At a barrier, as multiples of that.
    at_lower, at_upper = (exp(lower), exp(upper)) if in_asset else (1.0, 1.0)
    log_discount = 0.0
    previous_row = 0
    for k in range(len(steps)):
        step = steps[k]
        years = step["years"]
        row = step["row"]
        carry = step["rate"] - step["dividend"]
        if _has_table(vols):
            # One row of the table may serve all steps.
            _look_up_vols(state, start, stop, origin, vols[min(k, len(vols) - 1)])
        else:
            for i in range(start, stop):
                state[VOL, i] = step["vol"]
        for i in range(start, stop):
            vol = state[VOL, i]
            state[PREVIOUS, i] = state[X, i]
            state[X, i] += (carry - 0.5 * vol * vol) * years + vol * (path[row, i] - path[previous_row, i])
        previous_row = row

        cash = hit_cash * exp(log_discount)
        decay = step["rate"] * years
        log_discount -= decay
        if continuous and step["watched"]:
            extra = path[steps[-1]["row"] + 1 + k]  # this step's own random numbers follow the motion
            if side != 0.0:
                follow_extreme(state, start, stop, side, years, extra)
            elif lower > -math.inf and upper < math.inf:
                cross_corridor(
                    state, start, stop, lower, upper, years, cash * at_lower, cash * at_upper, decay, extra
                )
            elif lower > -math.inf or upper < math.inf:
                at_barrier = at_upper if upper < math.inf else at_lower
                cross(state, start, stop, lower, upper, years, cash * at_barrier, decay, extra)
        if step["drop"] != 0.0:
            drop(state, start, stop, step["drop"] / origin["spot"])
        if step["observed"]:
            observe(state, start, stop, side, lower, upper, cash * exp(-decay), in_asset)
    return log_discount


@inline
def _look_up_vols(state: Floats, start: uint64, stop: uint64, origin: Record, vols: np.ndarray) -> None:
    """Interpolate one row of the table at state[X], into state[VOL]."""
    centre, scale = origin["centre"], origin["scale"]
    for i in range(start, stop):  # the row first holds the place in the table, in a loop that can vectorise
        offset = state[X, i] - centre
        place = _HALF_TABLE * offset / (scale + abs(offset)) + (_HALF_TABLE - 1)
        state[VOL, i] = min(max(place, 0.0), _LAST_PLACE)
    for i in range(start, stop):
        node = np.int64(state[VOL, i])
        below, above = vols[uint64(node)], vols[uint64(node + 1)]
        state[VOL, i] = below + (state[VOL, i] - node) * (above - below)

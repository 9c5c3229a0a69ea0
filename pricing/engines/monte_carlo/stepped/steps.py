"""The general kernel: plain stepped paths, with a vol, rate and dividend yield of its own for each step.

The vol may also depend on the spot, through a table over (step, node). A table of one node stands for none.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32, uint64

from pricing.contracts.payoffs import barrier_payoff, lookback_payoff
from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import TERMS
from pricing.engines.monte_carlo.random.paths import PATH_SOURCE, PathSource, fill_paths, make_exponential
from pricing.engines.monte_carlo.settings import LANES
from pricing.engines.monte_carlo.stepped.bridge import (
    ALIVE,
    FURTHEST,
    PREVIOUS,
    VALUE,
    VOL,
    HitCash,
    LaneRange,
    Levels,
    X,
    cross,
    cross_corridor,
    drop,
    follow_extreme,
    observe,
)
from pricing.numerics.jit import INTEGER, Floats, Record, inline, kernel, reads, type_of, writes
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


class Markets(NamedTuple):
    """The markets through which the same paths are walked. Each field's first axis is the market."""

    origins: np.ndarray  # START records
    steps: np.ndarray  # STEP records, over (market, step)
    vols: np.ndarray  # over (market, step, node)


class Scratch(NamedTuple):
    """Working arrays, each over (row, lane)."""

    path: Any  # the Brownian motion, and then any extra random numbers
    state: Any  # its rows are listed in `bridge`
    singles: Any


_MARKETS = type_of(Markets, writes(START), writes(STEP, 2), writes(float32, 3))
_SCRATCH = type_of(Scratch, writes(float32, 2), writes(float, 2), writes(float32, 2))


@kernel(PATH_SOURCE, INTEGER, reads(TERMS), _MARKETS, writes(float, 2), _SCRATCH, writes(float, 2))
def sum_payoffs(
    source: PathSource,
    paths: int,
    terms: np.ndarray,
    markets: Markets,
    sums: Floats,
    scratch: Scratch,
    lane_sums: Floats,
) -> None:
    """Sum one trade's discounted payoffs into sums[market, replicate]. `lane_sums` is scratch too."""
    trade, path, state = terms[0], scratch.path, scratch.state
    lanes = min(LANES, path.shape[1])  # a constant bound would be unrolled into scalar code
    for replicate in range(sums.shape[1]):
        lane_sums[:] = 0.0
        for first_path in range(0, paths, LANES):
            fill_paths(path, 0, lanes, source, replicate, first_path)
            prepare_paths(path, 0, lanes, trade, markets.steps[0])
            for market in range(len(sums)):
                walk(scratch, 0, lanes, trade, markets, market)
                for i in range(lanes):
                    lane_sums[market, i] += state[VALUE, i]
        for market in range(len(sums)):
            sums[market, replicate] = 0.0
            for i in range(lanes):
                sums[market, replicate] += lane_sums[market, i]


@inline
def prepare_paths(path: np.ndarray, start: int, stop: int, trade: Record, steps: np.ndarray) -> None:
    """Turn the extra normals into the exponentials that a continuous lookback needs, one for each step."""
    if trade["monitoring"] == CONTINUOUS and trade["extreme_side"] != 0.0:
        make_exponential(path, start, stop, steps[-1]["row"] + 1, len(steps))


@inline
def walk(scratch: Scratch, start: int, stop: int, trade: Record, markets: Markets, market: int) -> None:
    """Walk lanes start to stop through one market, and leave each one's discounted payoff in state[VALUE]."""
    lanes = LaneRange(uint64(start), uint64(stop))
    state, origin = scratch.state, markets.origins[market]
    spot = origin["spot"]
    side = trade["extreme_side"]
    lower = log(trade["lower"] / spot) if trade["lower"] > 0.0 else -math.inf
    upper = log(trade["upper"] / spot) if trade["upper"] < math.inf else math.inf
    barriers = Levels(lower, upper)
    furthest = side * log(origin["extreme"] / spot)
    for i in range(lanes.start, lanes.stop):
        state[X, i] = 0.0
        state[ALIVE, i] = 1.0
        state[FURTHEST, i] = furthest
        state[VALUE, i] = 0.0
    is_plain_barrier = side == 0.0 and trade["cash_dividends"] == 0.0 and not trade["cash_in_asset"]
    if trade["monitoring"] != CONTINUOUS and is_plain_barrier and not _has_table(markets.vols[market]):
        log_discount = _walk_past_observations(
            scratch, lanes, barriers, trade["hit_cash"], markets.steps[market]
        )
    else:
        log_discount = _walk_by_bridges(scratch, lanes, barriers, trade, markets, market)
    _pay_at_expiry(state, lanes, trade, spot, exp(log_discount))


@inline
def _has_table(vols: np.ndarray) -> bool:
    return vols.shape[1] > 1


@inline
def _pay_at_expiry(state: Floats, lanes: LaneRange, trade: Record, spot: float, discount: float) -> None:
    """Add the discounted payoff to state[VALUE]. state[X] is overwritten with the final spot."""
    side = trade["extreme_side"]
    for i in range(lanes.start, lanes.stop):
        state[X, i] = spot * exp(state[X, i])
    if side != 0.0:
        for i in range(lanes.start, lanes.stop):
            extreme = spot * exp(side * state[FURTHEST, i])
            state[VALUE, i] = discount * lookback_payoff(trade, state[X, i], extreme)
    else:
        for i in range(lanes.start, lanes.stop):
            untouched = barrier_payoff(trade, state[X, i], False)
            touched = barrier_payoff(trade, state[X, i], True)
            state[VALUE, i] += discount * (touched + state[ALIVE, i] * (untouched - touched))


@inline
def _walk_past_observations(
    scratch: Scratch, lanes: LaneRange, barriers: Levels, hit_cash: float, steps: np.ndarray
) -> float:
    """The fast walk, for a discrete barrier with no vol table. Returns the log of the discount to expiry.

    The drift moves the barriers instead of the paths, so single precision does for the rest at any vol.
    """
    path, state, singles = scratch
    lower, upper = barriers
    noise, alive = singles[_NOISE], singles[_UNTOUCHED]
    for i in range(lanes.start, lanes.stop):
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
        for i in range(lanes.start, lanes.stop):
            moved = noise[i] + vol * (path[k + 1, i] - path[k, i])
            was_alive = alive[i]
            noise[i] = moved
            alive[i] = was_alive if (moved > low) & (moved < high) else float32(0.0)
            if hit_cash:
                state[VALUE, i] += cash * (was_alive - alive[i])
    for i in range(lanes.start, lanes.stop):
        state[X, i] = drift + noise[i]
        state[ALIVE, i] = alive[i]
    return log_discount


@inline
def _walk_by_bridges(
    scratch: Scratch, lanes: LaneRange, barriers: Levels, trade: Record, markets: Markets, market: int
) -> float:
    """The walk for any contract and model. Returns the log of the discount to expiry."""
    path, state = scratch.path, scratch.state
    origin, steps, vols = markets.origins[market], markets.steps[market], markets.vols[market]
    lower, upper = barriers
    side = trade["extreme_side"]
    continuous = trade["monitoring"] == CONTINUOUS
    in_asset = trade["cash_in_asset"]
    hit_cash = trade["hit_cash"] * (origin["spot"] if in_asset else 1.0)
    # What a hit of each barrier pays, as a multiple of hit_cash.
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
            _look_up_vols(state, lanes, origin, vols[min(k, len(vols) - 1)])
        else:
            for i in range(lanes.start, lanes.stop):
                state[VOL, i] = step["vol"]
        for i in range(lanes.start, lanes.stop):
            vol = state[VOL, i]
            state[PREVIOUS, i] = state[X, i]
            state[X, i] += (carry - 0.5 * vol * vol) * years + vol * (path[row, i] - path[previous_row, i])
        previous_row = row

        cash = hit_cash * exp(log_discount)
        decay = step["rate"] * years
        log_discount -= decay
        if continuous and step["watched"]:
            extra = path[steps[-1]["row"] + 1 + k]  # this step's own random numbers follow the motion
            at_hit = HitCash(cash * at_lower, cash * at_upper, decay)
            if side != 0.0:
                follow_extreme(state, lanes, side, years, extra)
            elif lower > -math.inf and upper < math.inf:
                cross_corridor(state, lanes, barriers, years, at_hit, extra)
            elif lower > -math.inf or upper < math.inf:
                cross(state, lanes, barriers, years, at_hit, extra)
        if step["drop"] != 0.0:
            drop(state, lanes, step["drop"] / origin["spot"])
        if step["observed"]:
            observe(state, lanes, side, barriers, cash * exp(-decay), in_asset)
    return log_discount


@inline
def _look_up_vols(state: Floats, lanes: LaneRange, origin: Record, vols: np.ndarray) -> None:
    """Interpolate one row of the table at state[X], into state[VOL]."""
    centre, scale = origin["centre"], origin["scale"]
    # The row first holds the place in the table, in a loop that can vectorise.
    for i in range(lanes.start, lanes.stop):
        offset = state[X, i] - centre
        place = _HALF_TABLE * offset / (scale + abs(offset)) + (_HALF_TABLE - 1)
        state[VOL, i] = min(max(place, 0.0), _LAST_PLACE)
    for i in range(lanes.start, lanes.stop):
        node = np.int64(state[VOL, i])
        below, above = vols[uint64(node)], vols[uint64(node + 1)]
        state[VOL, i] = below + (state[VOL, i] - node) * (above - below)

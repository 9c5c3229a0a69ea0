"""Judging whether trades' levels have been restated for a split, by how they lie beside the prices of their time.

A level's misfit is its distance from the price, in logs, over the distance that is usual on that side. So the
difference between the misfits of two readings is roughly the log of the odds between them.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.contracts.columns import Columns
from pricing.faults import NO_DATE
from pricing.market.fixings import Fixings
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.inputs.fixings.adjustments import Split, ratio_since

CLEAR = 3.0  # a margin of 20 to 1
UNDATED_DAYS = 365  # a trade with no start may have been dealt on any of so many days before today
_CONFLICT = 5.0  # one level that favours another reading by so much leaves a trade in doubt
_WORST_FIT = 12.0  # no trade is restated to levels that fit worse
_NO_LEVEL = 1e3  # a level that is so many times off the price stands for none
_LONGEST_WEEKEND = 5  # days
# The usual distances.
_OUT_OF_THE_MONEY, _IN_THE_MONEY = 0.1, 0.05
_TO_A_BARRIER, _THROUGH_A_BARRIER = 0.2, 0.02
_FROM_A_FIXING = 0.05


class Dealt(NamedTuple):
    """Some trades on one underlying."""

    contracts: Columns
    start: Integers
    is_undirected: Flags  # the book does not say whether the barrier is up or down


class Verdict(NamedTuple):
    """For each trade, the reading of its levels that fits best."""

    ratio: Floats  # today's shares for each of those that the levels are in; 1 if they have been restated
    margin: Floats  # over the next best reading; 0 if its levels disagree, or fit no reading
    has_levels: Flags

    @property
    def is_clear(self) -> Flags:
        return self.margin >= CLEAR


class _Range(NamedTuple):
    low: Floats
    high: Floats


class _Clue(NamedTuple):
    """One level of each trade, with the prices that it should be near, and its usual distance from them."""

    level: Floats  # NaN for a trade that has none
    prices: _Range
    usual_below: Floats | float
    usual_above: Floats | float

    def misfits(self, ratios: Floats) -> Floats:
        """Over (reading, trade). Each reading divides the level by one of these ratios."""
        level = self.level / ratios[:, np.newaxis]
        below = np.log(self.prices.low / level) / self.usual_below
        above = np.log(level / self.prices.high) / self.usual_above
        return np.fmax(np.maximum(below, above), 0.0)


def earliest_days(start: Integers, today: int) -> Integers:
    """The first day on which each trade may have been dealt."""
    return np.where(start == NO_DATE, today - UNDATED_DAYS, start)


def judge(dealt: Dealt, splits: Sequence[Split], prices: Fixings, today: int) -> Verdict:
    """Judge each trade. `prices` are in today's shares, and end with the spot."""
    start = dealt.start
    # The levels are in today's shares, or in those of the eve of a split that came after the trade.
    days = np.array([split.day for split in splits])
    ratios = np.append(1.0, ratio_since(days - 1, splits))
    is_possible = np.vstack([np.ones(len(start), bool), days[:, np.newaxis] > earliest_days(start, today)])

    clues = list(_clues(dealt, prices, today))
    # These are over (clue, reading, trade).
    misfits = np.where(is_possible, [clue.misfits(ratios) for clue in clues], np.inf)
    totals = misfits.sum(axis=0)
    best, each = totals.argmin(axis=0), np.arange(len(start))
    is_another = ~np.isclose(ratios[:, np.newaxis], ratios[best])
    margin = np.where(is_another, totals, np.inf).min(axis=0) - totals[best, each]

    disagree = (misfits[:, best, each] - misfits.min(axis=1) > _CONFLICT).any(axis=0)
    fits_none = (best > 0) & (totals[best, each] > _WORST_FIT)
    has_levels = np.logical_or.reduce([~np.isnan(clue.level) for clue in clues])
    return Verdict(ratios[best], np.where(disagree | fits_none, 0.0, margin), has_levels)


def _clues(dealt: Dealt, prices: Fixings, today: int) -> Iterator[_Clue]:
    trades, start = dealt.contracts, dealt.start
    since_start = _range_since(earliest_days(start, today), prices)
    at_start = _close_or_else(since_start, start, prices)

    def level(name: str) -> Floats:
        is_a_level = (trades[name] * _NO_LEVEL > at_start.low) & (trades[name] < at_start.high * _NO_LEVEL)
        return np.where(is_a_level, trades[name], np.nan)

    def barrier(name: str, is_up: Flags | bool) -> _Clue:
        below = np.where(~dealt.is_undirected & is_up, _THROUGH_A_BARRIER, _TO_A_BARRIER)
        above = np.where(dealt.is_undirected | is_up, _TO_A_BARRIER, _THROUGH_A_BARRIER)
        return _Clue(level(name), at_start, below, above)

    is_put, is_call = (
        trades.is_one_of("option", word) & trades.has_term("option") for word in ("put", "call")
    )
    below = np.where(is_put, _OUT_OF_THE_MONEY, _IN_THE_MONEY)
    above = np.where(is_call, _OUT_OF_THE_MONEY, _IN_THE_MONEY)
    yield _Clue(level("strike"), at_start, below, above)
    yield barrier("barrier", trades.is_one_of("barrier_type", "up_out", "up_in"))
    yield barrier("upper_barrier", True)
    yield barrier("in_barrier", trades.is_one_of("in_barrier_type", "up_in"))
    yield _Clue(level("running_extreme"), since_start, _FROM_A_FIXING, _FROM_A_FIXING)
    at_expiry = _close_or_else(since_start, trades["expiry"], prices)
    yield _Clue(level("expiry_fixing"), at_expiry, _FROM_A_FIXING, _FROM_A_FIXING)


def _range_since(days: Integers, prices: Fixings) -> _Range:
    first = np.searchsorted(prices.days, days).clip(max=len(prices.days) - 1)
    low = np.fmin.accumulate(prices.low[::-1])[::-1]
    high = np.fmax.accumulate(prices.high[::-1])[::-1]
    return _Range(low[first], high[first])


def _close_or_else(wider: _Range, days: Integers, prices: Fixings) -> _Range:
    """The close of each day, or the wider range where that is not known."""
    row = np.searchsorted(prices.days, days).clip(max=len(prices.days) - 1)
    is_known = (days != NO_DATE) & (prices.days[row] <= days + _LONGEST_WEEKEND) & (prices.close[row] > 0)
    return _Range(*(np.where(is_known, prices.close[row], bound) for bound in wider))

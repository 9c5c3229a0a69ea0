"""What the fixings say of a trade's observations so far: how high and low they went, and which are missing."""

from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.columns import Columns
from pricing.contracts.terms import is_path_dependent
from pricing.faults import NO_DATE
from pricing.market.calendar import DAYS_A_YEAR, Calendar
from pricing.market.fixings import NO_FIXINGS, Fixings
from pricing.market.snapshot import Market
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers

_LONGEST_GAP = 5  # weekdays in a row; a longer one is no holiday, and too much could have happened in it


class Past(NamedTuple):
    """What each trade has observed from its start to today."""

    high: Floats  # NaN where there were none
    low: Floats
    missing: Integers  # observations with no fixing
    first_missing: Integers  # the day of the first
    has_long_gap: Flags  # too many are missing in a row

    def touched(self, terms: np.ndarray) -> Flags:
        """Whether an observation was at or beyond one of the trade's barriers."""
        lower, upper = terms["lower"], terms["upper"]
        return lifecycle.touches(self.high, lower, upper) | lifecycle.touches(self.low, lower, upper)

    def extreme(self, terms: np.ndarray) -> Floats:
        """The high or the low, whichever a lookback follows. It is NaN for other trades."""
        side = terms["extreme_side"]
        return np.select([side > 0, side < 0], [self.high, self.low], np.nan)


def has_past(terms: np.ndarray, start: Integers, today: int) -> Flags:
    """The trades that have been observed on dates that fixings could cover."""
    started = (start != NO_DATE) & (start <= today)
    return started & is_path_dependent(terms) & ~schedule.is_evenly_spaced(terms["monitoring"])


def watched_from(columns: Columns, start: Integers) -> Integers:
    """The first day that counts: the latest of a trade's start, its window's start and its first listed date."""
    first_listed = np.full(len(columns), NO_DATE)
    listed = np.flatnonzero(schedule.is_listed(columns["monitoring"]) & columns.has_term("monitoring"))
    first_listed[listed] = [columns.date_lists[code][0] for code in columns["monitoring"][listed].tolist()]
    return np.maximum.reduce([start, columns["window_start"], first_listed])


def last_watched_day(terms: np.ndarray, today: int) -> Integers:
    """Today, unless the trade's window has closed or it has expired. The day of a cut is not watched to its close."""
    closes = terms["expiry"] - np.round(terms["closes_early"] * DAYS_A_YEAR).astype(np.int64)
    last_whole_day = terms["expiry"] - terms["ends_at_cut"]
    return np.minimum(np.minimum(closes, last_whole_day), today)


def look_back(terms: np.ndarray, start: Integers, market: Market, underlyings: Integers) -> Past:
    """Go through each trade's observations. Trades that share their dates share the work."""
    count = len(terms)
    past = Past(
        high=np.zeros(count),
        low=np.zeros(count),
        missing=np.zeros(count, np.int64),
        first_missing=np.zeros(count, np.int64),
        has_long_gap=np.zeros(count, bool),
    )
    end = last_watched_day(terms, market.day)
    ends_at_expiry = end == terms["expiry"]
    for trades in groups(underlyings, terms["monitoring"], schedule.day_in_cycle(terms), end, ends_at_expiry):
        first = trades[0]  # its dates are those of the whole group
        underlying = int(underlyings[first])
        days = np.arange(start[trades].min(), end[first] + 1)
        calendar = market.calendar(underlying)
        due = days[schedule.is_observed(terms[first], days, calendar)]
        continuous = terms["monitoring"][first] == schedule.CONTINUOUS
        fixings = market.fixings.get(underlying, NO_FIXINGS)
        observations = _observations(due, market.day, fixings, calendar, continuous=continuous)
        for of_all, of_group in zip(past, _since(start[trades], observations), strict=True):
            of_all[trades] = of_group
    return past


def closes_on(days: Integers, market: Market, underlyings: Integers) -> Floats:
    return fixings_on(days, market, underlyings).close


def fixings_on(days: Integers, market: Market, underlyings: Integers) -> Fixings:
    """Each trade's fixing on its day, or NaN. A day on which the market is closed takes the last one before it."""
    close, high, low = found = np.full((3, len(days)), np.nan)
    for trades in groups(underlyings):
        underlying = int(underlyings[trades[0]])
        latest = _latest_fixings(market.fixings.get(underlying, NO_FIXINGS), days[trades])
        counts = latest.days >= market.calendar(underlying).last_open(days[trades])
        found[:, trades] = np.where(counts, [latest.close, latest.high, latest.low], np.nan)
    return Fixings(days, close, high, low)


class _Observations(NamedTuple):
    """One schedule's dates, with what was seen on each. NaN stands for no fixing."""

    days: Integers
    close: Floats
    high: Floats
    low: Floats
    missing: Flags
    missing_in_a_row: Integers  # up to and including this one


def _observations(
    due: Integers, today: int, fixings: Fixings, calendar: Calendar, *, continuous: bool
) -> _Observations:
    """Match observation dates with their fixings."""
    latest = _latest_fixings(fixings, due)
    # An observation on a closed day takes the last close before it.
    last_open = calendar.last_open(due)
    is_open = last_open == due
    found = latest.days >= last_open
    close = np.where(found, latest.close, np.nan)
    missing = ~found & (due < today)  # today's spot stands for today
    if continuous:
        missing &= is_open
        high = np.where(latest.days == due, latest.high, np.nan)
        low = np.where(latest.days == due, latest.low, np.nan)
    else:
        high = low = close

    missing_so_far = np.cumsum(missing)
    missing_at_last_fixing = np.maximum.accumulate(np.where(found & is_open, missing_so_far, 0))
    missing_in_a_row: Integers = missing_so_far - missing_at_last_fixing
    return _Observations(due, close, high, low, missing, missing_in_a_row)


def _latest_fixings(fixings: Fixings, days: Integers) -> Fixings:
    """For each day, the last fixing on or before it. Before the first, that is NO_DATE and NaN."""
    row = np.searchsorted(fixings.days, days, side="right")
    return Fixings(
        days=np.append(NO_DATE, fixings.days)[row],
        close=np.append(np.nan, fixings.close)[row],
        high=np.append(np.nan, fixings.high)[row],
        low=np.append(np.nan, fixings.low)[row],
    )


def _since(starts: Integers, seen: _Observations) -> Past:
    """Sum up the observations from each start onwards."""
    first = np.searchsorted(seen.days, starts)
    second = np.minimum(first + 1, len(seen.days))
    # The high and low of the first day may have come before the trade did, so only its close counts.
    first_close = np.append(seen.close, np.nan)[first]
    high = np.fmax(first_close, _from_each_day_on(np.fmax, seen.high, np.nan)[second])
    low = np.fmin(first_close, _from_each_day_on(np.fmin, seen.low, np.nan)[second])

    missing = _from_each_day_on(np.add, seen.missing, 0)[first]
    missing_days = seen.days[seen.missing]
    first_missing = np.append(missing_days, NO_DATE)[np.searchsorted(missing_days, starts)]
    longest_gap = _from_each_day_on(np.maximum, seen.missing_in_a_row, 0)[first]
    has_long_gap = np.minimum(longest_gap, missing) > _LONGEST_GAP  # a gap may have begun before the start
    return Past(high, low, missing, first_missing, has_long_gap)


def _from_each_day_on(combine: np.ufunc, values: np.ndarray, if_empty: float) -> np.ndarray:
    """Element k combines values[k:]. There is one more element, for a start after the last observation."""
    return combine.accumulate(np.append(values, if_empty)[::-1])[::-1]

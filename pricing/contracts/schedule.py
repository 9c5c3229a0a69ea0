"""When a barrier or an extreme is observed."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from pricing.market.calendar import DAYS_A_YEAR, SAME_INSTANT, Calendar, as_dates
from pricing.market.snapshot import Market
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers, Record
from pricing.numerics.records import copy_of

# Monitoring is coded as one integer. A positive code is that many evenly spaced observations, and any code
# below EVERY_DAY stands for a list of dates: see `code_of_list`.
CONTINUOUS, DAILY, WEEKLY, MONTHLY, EVERY_DAY = 0, -1, -2, -3, -4
AT_EXPIRY = 1
MONITORING_NAMES = {
    "continuous": CONTINUOUS,
    "daily": DAILY,
    "every_day": EVERY_DAY,
    "weekly": WEEKLY,
    "monthly": MONTHLY,
    "expiry": AT_EXPIRY,
}
MOST_OBSERVATIONS = 40_000
MONITORING_RULE = ", ".join(
    [*MONITORING_NAMES, f"a list of dates or a number of observations from 1 to {MOST_OBSERVATIONS:,}"]
)
# The fields of a trade's TERMS that say when it is observed.
SCHEDULE_FIELDS = (
    "expiry", "years", "monitoring", "first_observation", "observed_today", "opens_after", "closes_early",
)  # fmt: skip
NEVER = np.inf  # the first observation, once none is left


class Schedule(NamedTuple):
    """Observation times still to come. Unless they are listed or have a window, the last is expiry.

    They are counted in ticks, so that schedules of one shape are equal to the bit and share paths.
    """

    ticks: Floats
    years_a_tick: float

    @property
    def years(self) -> Floats:
        return self.ticks * self.years_a_tick


def follows_dates(monitoring: Any) -> Any:
    """Whether observations are on set days."""
    return monitoring < 0


def is_listed(monitoring: Any) -> Any:
    return monitoring < EVERY_DAY


def code_of_list(days: Sequence[int] | Integers) -> int:
    """The monitoring code of these dates. It is a hash of them, so that any two books agree on it."""
    digest = hashlib.blake2b(np.unique(days).astype("<i8").tobytes(), digest_size=7).digest()
    return EVERY_DAY - 1 - int.from_bytes(digest, "little")


def has_window(terms: Record) -> Flags:
    """Whether the barrier's window has yet to open, or closes before expiry."""
    return (terms["opens_after"] > 0) | (terms["closes_early"] > 0)


def in_window(terms: Record, years: Any) -> Flags:
    """Whether these times, in years from today, lie in the barrier's window."""
    closes = terms["years"] - terms["closes_early"]
    return (years >= terms["opens_after"] - SAME_INSTANT) & (years <= closes + SAME_INSTANT)


def is_evenly_spaced(monitoring: Any) -> Any:
    """Whether observations are a count. They start from today, so they have no past and no dates."""
    return monitoring > 0


def is_observed(terms: Record, day: Integers, calendar: Calendar) -> Flags:
    """Whether a day up to expiry is an observation date. A window is not taken into account.

    Expiry always is one, unless the trade lists its dates.
    """
    monitoring = terms["monitoring"]
    expiry = terms["expiry"]
    by_rule = (
        (monitoring == CONTINUOUS)
        | (monitoring == EVERY_DAY)
        | ((monitoring == DAILY) & calendar.is_open(day))
        | ((monitoring == WEEKLY) & ((expiry - day) % 7 == 0))
        | ((monitoring == MONTHLY) & (_monthly_date(expiry, day) == day))
        | (day == expiry)
    )
    listed = is_listed(monitoring)
    return np.where(listed, _is_in_list(monitoring, day, calendar), by_rule) if listed.any() else by_rule


def _is_in_list(monitoring: Integers, day: Integers, calendar: Calendar) -> Flags:
    monitoring, day = np.broadcast_arrays(monitoring, day)
    found = np.zeros(monitoring.size, bool)
    for rows in groups(monitoring.ravel()):
        found[rows] = np.isin(day.flat[rows], calendar.date_lists.get(monitoring.flat[rows[0]], ()))
    return found.reshape(day.shape)


def day_in_cycle(terms: np.ndarray) -> Integers:
    """The weekday of weekly dates, the day of the month of monthly ones, or 0. Trades that share it share dates."""
    monitoring = terms["monitoring"]
    expiry = terms["expiry"]
    return np.select([monitoring == WEEKLY, monitoring == MONTHLY], [expiry % 7, _days_into_month(expiry)])


def _days_into_month(day: Integers) -> Integers:
    date = as_dates(day)
    return (date - date.astype("M8[M]")).astype(np.int64)


def _monthly_date(expiry: Integers, day: Integers) -> Integers:
    """In the month of `day`: the expiry's day of the month, or the last day if the month is too short."""
    month = as_dates(day).astype("M8[M]")
    first_day = month.astype("M8[D]").astype(np.int64)
    last_day = (month + 1).astype("M8[D]").astype(np.int64) - 1
    return np.minimum(first_day + _days_into_month(expiry), last_day)


def first_observation(terms: np.ndarray, as_of: int, calendar: Calendar) -> Floats:
    """Years to the first observation after as_of, or NEVER. It is 0 while a barrier is watched continuously."""
    monitoring = terms["monitoring"]
    first = terms["opens_after"].copy()  # which is right for continuous monitoring

    # Evenly spaced observations: the first tick at or after the window opens.
    even = is_evenly_spaced(monitoring) & (terms["years"] > 0)
    tick = terms["years"][even] / monitoring[even]
    first[even] = tick * np.maximum(np.ceil((first[even] - SAME_INSTANT) / tick), 1)

    days_ahead = np.maximum(np.round(terms["opens_after"] * DAYS_A_YEAR), 1).astype(np.int64)
    running = follows_dates(monitoring) & (terms["expiry"] > as_of)

    # Listed dates: the first that is at least so many days ahead.
    listed = np.flatnonzero(running & is_listed(monitoring))
    for places in groups(monitoring[listed]):
        rows = listed[places]
        years = (calendar.date_lists[monitoring[rows[0]]] - as_of) / DAYS_A_YEAR
        first[rows] = np.append(years, NEVER)[np.searchsorted(years, days_ahead[rows] / DAYS_A_YEAR)]

    # Dates by rule: step a day at a time, until each trade has reached one of its own.
    waiting = np.flatnonzero(running & ~is_listed(monitoring))
    while waiting.size:
        rules = {name: terms[name][waiting] for name in ("monitoring", "expiry")}
        first[waiting] = days_ahead[waiting] / DAYS_A_YEAR
        waiting = waiting[~is_observed(rules, as_of + days_ahead[waiting], calendar)]
        days_ahead[waiting] += 1

    has_closed = (terms["closes_early"] > 0) & (terms["closes_early"] >= terms["years"] - SAME_INSTANT)
    return np.where(has_closed | ~in_window(terms, first), NEVER, first)


def remaining(trade: Record, years_left: float, calendar: Calendar) -> Schedule:
    """A discretely monitored trade's observations in its last `years_left`."""
    return _remaining(tuple(trade[name] for name in SCHEDULE_FIELDS), years_left, calendar)


@lru_cache(maxsize=256)
def _remaining(fields: tuple[Any, ...], years_left: float, calendar: Calendar) -> Schedule:
    """The result is cached and shared by all trades on a schedule, so its ticks must not be changed."""
    trade = dict(zip(SCHEDULE_FIELDS, fields, strict=True))
    if is_evenly_spaced(trade["monitoring"]):
        ticks = np.arange(1.0, trade["monitoring"] + 1)
        years_a_tick = trade["years"] / trade["monitoring"]
    else:
        days_to_expiry = round(trade["years"] * DAYS_A_YEAR)
        days_ahead = np.arange(1, days_to_expiry + 1)
        as_of = trade["expiry"] - days_to_expiry
        ticks = days_ahead[is_observed(trade, as_of + days_ahead, calendar)].astype(float)
        years_a_tick = 1 / DAYS_A_YEAR
    ticks = ticks[in_window(trade, ticks * years_a_tick)]
    ticks_passed = round((trade["years"] - years_left) / years_a_tick, 9)  # whole days stay whole
    ticks = ticks - ticks_passed
    return Schedule(ticks[ticks > 0], float(years_a_tick))


def cut_short(terms: np.ndarray, years: Floats, market: Market, underlyings: Integers) -> np.ndarray:
    """The same trades, made to expire at their last observation within `years` from today.

    A trade that has no observation in that time expires now.
    """
    short = copy_of(terms)
    short["years"] = np.minimum(terms["years"] - terms["closes_early"], years).clip(min=0.0)
    short["closes_early"] = 0.0
    may_be_cut = (terms["years"] > short["years"]) | is_listed(terms["monitoring"])
    for i in np.flatnonzero((terms["monitoring"] != CONTINUOUS) & may_be_cut):
        trade = terms[i]
        dates = remaining(trade, trade["years"], market.calendar(underlyings[i]))
        count = np.searchsorted(dates.years, years[i] + SAME_INSTANT)
        short["years"][i] = dates.years[count - 1] if count else 0.0
        short["expiry"][i] -= round((trade["years"] - short["years"][i]) * DAYS_A_YEAR)
        if count <= 1:
            short["monitoring"][i] = AT_EXPIRY
            short["opens_after"][i] = 0.0
        elif is_evenly_spaced(trade["monitoring"]):
            short["monitoring"][i] = dates.ticks[count - 1]
    not_yet_open = short["opens_after"] > short["years"] + SAME_INSTANT
    short["years"][not_yet_open] = short["opens_after"][not_yet_open] = 0.0
    return short

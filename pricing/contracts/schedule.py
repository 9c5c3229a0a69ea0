"""When a barrier or an extreme is observed."""

from typing import Any, NamedTuple

import numpy as np

from pricing.market.calendar import DAYS_A_YEAR, Calendar, as_dates
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats, Integers, Record

# A positive monitoring code is that many evenly spaced observations.
CONTINUOUS, DAILY, WEEKLY, MONTHLY = 0, -1, -2, -3
AT_EXPIRY = 1
MONITORING_NAMES = {"continuous": CONTINUOUS, "daily": DAILY, "weekly": WEEKLY, "monthly": MONTHLY}
MOST_OBSERVATIONS = 40_000
MONITORING_RULE = (
    f"continuous, daily, weekly, monthly or a number of observations from 1 to {MOST_OBSERVATIONS:,}"
)
# The fields of a trade's TERMS that say when it is observed.
SCHEDULE_FIELDS = ("expiry", "years", "monitoring", "first_observation", "observed_today")
SAME_INSTANT = 1e-12  # years


class Schedule(NamedTuple):
    """Observation times still to come, the last of them expiry.

    They are counted in ticks, so that schedules of one shape are equal to the bit and share paths.
    """

    ticks: Floats
    years_a_tick: float

    @property
    def years(self) -> Floats:
        return self.ticks * self.years_a_tick


def follows_dates(monitoring: Any) -> Any:
    """Whether observations are daily, weekly or monthly."""
    return monitoring < 0


def is_evenly_spaced(monitoring: Any) -> Any:
    """Whether observations are a count. They start from today, so they have no past and no dates."""
    return monitoring > 0


def is_observed(terms: Record, day: Integers, calendar: Calendar) -> Flags:
    """Whether a day up to expiry is an observation date. Expiry always is."""
    monitoring = terms["monitoring"]
    expiry = terms["expiry"]
    return (
        (monitoring == CONTINUOUS)
        | (monitoring == DAILY) & calendar.is_open(day)
        | (monitoring == WEEKLY) & ((expiry - day) % 7 == 0)
        | (monitoring == MONTHLY) & (_monthly_date(expiry, day) == day)
        | (day == expiry)
    )


def phase(terms: np.ndarray) -> Integers:
    """The weekday of weekly dates and the day of monthly ones; else 0. Trades that share it share dates."""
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
    """Years to the first observation after as_of; 0 under continuous monitoring."""
    monitoring = terms["monitoring"]
    first = np.where(is_evenly_spaced(monitoring), terms["years"] / np.maximum(monitoring, 1), 0.0)
    waiting = np.flatnonzero(follows_dates(monitoring) & (terms["expiry"] > as_of))
    days_ahead = 0
    while waiting.size:
        days_ahead += 1
        rules = {name: terms[name][waiting] for name in ("monitoring", "expiry")}
        found = is_observed(rules, np.array(as_of + days_ahead), calendar)
        first[waiting[found]] = days_ahead / DAYS_A_YEAR
        waiting = waiting[~found]
    return first


def remaining(trade: Record, years_left: float, calendar: Calendar) -> Schedule:
    """A discretely monitored trade's observations in its last `years_left`."""
    if is_evenly_spaced(trade["monitoring"]):
        ticks = np.arange(1.0, trade["monitoring"] + 1)
        years_a_tick = trade["years"] / trade["monitoring"]
    else:
        days_to_expiry = round(trade["years"] * DAYS_A_YEAR)
        days_ahead = np.arange(1, days_to_expiry + 1)
        as_of = trade["expiry"] - days_to_expiry
        ticks = days_ahead[is_observed(trade, as_of + days_ahead, calendar)].astype(float)
        years_a_tick = 1 / DAYS_A_YEAR
    ticks_passed = round((trade["years"] - years_left) / years_a_tick, 9)  # whole days stay whole
    ticks = ticks - ticks_passed
    return Schedule(ticks[ticks > 0], float(years_a_tick))


def cut_short(terms: np.ndarray, years: float, market: Market, underlyings: Integers) -> np.ndarray:
    """The same trades, expiring at their last observation within `years`; with none, expiring now."""
    short = terms.copy()
    short["years"] = np.minimum(terms["years"], years)
    for i in np.flatnonzero((terms["monitoring"] != CONTINUOUS) & (terms["years"] > years)):
        trade = terms[i]
        times = remaining(trade, trade["years"], market.calendar(underlyings[i])).years
        count = np.searchsorted(times, years + SAME_INSTANT)
        short["years"][i] = times[count - 1] if count else 0.0
        short["expiry"][i] -= round((trade["years"] - short["years"][i]) * DAYS_A_YEAR)
        if count <= 1:
            short["monitoring"][i] = AT_EXPIRY
        elif is_evenly_spaced(trade["monitoring"]):
            short["monitoring"][i] = count
    return short

"""When a barrier or an extreme is observed. Dates are whole days since 1970-01-01."""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Flags, Floats, Integers, Record

DAYS_A_YEAR = 365

# A positive monitoring code is that many evenly spaced observations.
CONTINUOUS, DAILY, WEEKLY, MONTHLY = 0, -1, -2, -3
MONITORING_NAMES = {"continuous": CONTINUOUS, "daily": DAILY, "weekly": WEEKLY, "monthly": MONTHLY}
MOST_OBSERVATIONS = 40_000
NO_HOLIDAYS = np.zeros(0, np.int64)
MONITORING_RULE = (
    f"continuous, daily, weekly, monthly or a number of observations from 1 to {MOST_OBSERVATIONS:,}"
)


class Schedule(NamedTuple):
    """Observation times still to come, the last of them expiry.

    They are counted in ticks, so that schedules of one shape are equal to the bit and share paths.
    """

    ticks: Floats
    years_a_tick: float

    @property
    def years(self) -> Floats:
        return self.ticks * self.years_a_tick


def _dates(days: Integers) -> np.ndarray:
    return np.asarray(days, np.int64).astype("M8[D]")


def _monthly_date(expiry: Integers, month: np.ndarray) -> Integers:
    """The expiry's day of the month in another month, or that month's last day."""
    day_of_month = _dates(expiry) - _dates(expiry).astype("M8[M]")
    return np.minimum(month + day_of_month, (month + 1).astype("M8[D]") - 1).astype(np.int64)


def holiday_keys(calendar: Integers, day: Integers) -> Integers:
    """The holidays of all calendars are kept in one array of these."""
    return np.asarray(calendar, np.int64) * 2**20 + day


def is_observed(terms: Record, day: Integers, holidays: Integers) -> Flags:
    """Whether a day up to expiry is an observation date. Evenly spaced times have no dates but expiry."""
    monitoring, expiry = terms["monitoring"], terms["expiry"]
    return np.select(
        [monitoring == DAILY, monitoring == WEEKLY, monitoring == MONTHLY],
        [
            np.is_busday(_dates(day)) & ~np.isin(holiday_keys(terms["calendar"], day), holidays),
            (expiry - day) % 7 == 0,
            _monthly_date(expiry, _dates(day).astype("M8[M]")) == day,
        ],
        monitoring == CONTINUOUS,
    ) | (day == expiry)


def first_observation(terms: np.ndarray, as_of: int, holidays: Integers) -> Floats:
    """Years to the first observation after as_of."""
    monitoring = terms["monitoring"]
    first = np.where(monitoring > 0, terms["years"] / np.maximum(monitoring, 1), 0.0)
    waiting = np.flatnonzero((monitoring < 0) & (terms["expiry"] > as_of))
    ahead = 0
    while waiting.size:
        ahead += 1
        rules = {name: terms[name][waiting] for name in ("monitoring", "expiry", "calendar")}
        found = is_observed(rules, np.array(as_of + ahead), holidays)
        first[waiting[found]] = ahead / DAYS_A_YEAR
        waiting = waiting[~found]
    return first


def remaining(trade: Record, years_left: float, holidays: Integers) -> Schedule:
    """A discretely monitored trade's observations in its last `years_left`."""
    if trade["monitoring"] > 0:
        ticks = np.arange(1.0, trade["monitoring"] + 1)
        years_a_tick = trade["years"] / trade["monitoring"]
    else:
        ahead = np.arange(1, round(trade["years"] * DAYS_A_YEAR) + 1)
        days = trade["expiry"] - ahead[-1] + ahead
        ticks = ahead[is_observed(trade, days, holidays)].astype(float)
        years_a_tick = 1 / DAYS_A_YEAR
    ticks = ticks - round((trade["years"] - years_left) / years_a_tick, 9)
    return Schedule(ticks[ticks > 0], float(years_a_tick))


def cut_short(terms: np.ndarray, years: float, holidays: Integers) -> np.ndarray:
    """The same trades, expiring at their last observation within `years`; with none, expiring now."""
    short, monitoring = terms.copy(), terms["monitoring"]
    short["years"] = np.minimum(terms["years"], years)
    for i in np.flatnonzero((monitoring != CONTINUOUS) & (terms["years"] > years)):
        times = remaining(terms[i], terms["years"][i], holidays).years
        count = np.searchsorted(times, years + 1e-12)
        short["years"][i] = times[count - 1] if count else 0.0
        short["expiry"][i] -= round((terms["years"][i] - short["years"][i]) * DAYS_A_YEAR)
        if monitoring[i] > 0 or count <= 1:
            short["monitoring"][i] = max(count, 1)
    return short

"""What happens to a trade between now and expiry: when its barrier is watched, and when the spot drops."""

from typing import NamedTuple

import numpy as np

from pricing.contracts.schedule import NEVER, Schedule
from pricing.contracts.terms import is_path_dependent
from pricing.market.curves.cash_dividends import CashDividends
from pricing.numerics.jit import Flags, Floats, Integers, Record

_SAME_TIME = 1e-9  # years


class Timeline(NamedTuple):
    """A trade's remaining life, cut into periods. Each array has one element a period.

    At a period's end the spot first drops by any dividend, and then it may be observed.
    """

    ends: Floats  # in years; the last is expiry
    watched: Flags  # whether the barrier is watched continuously, all through the period
    drops: Floats  # the cash dividend at its end
    observed: Flags  # whether the spot is observed at its end

    def cut_at(self, ends: Floats) -> "Timeline":
        """The same events in shorter periods. These ends must include the timeline's own."""
        period = self.period_of(ends)
        is_last = np.append(np.diff(period) > 0, True)
        return Timeline(
            ends, self.watched[period], self.drops[period] * is_last, self.observed[period] & is_last
        )

    def period_of(self, times: Floats) -> Integers:
        """The period in which each time falls. A period's end belongs to it."""
        return np.searchsorted(self.ends, times - _SAME_TIME).clip(max=len(self.ends) - 1)


def merged(times: Floats, more: Floats, within: float = _SAME_TIME) -> Floats:
    """Both sets of times in order, less any of `more` that lies `within` so many years of one of `times`."""
    is_new = abs(more[:, None] - times).min(axis=1, initial=np.inf) > within
    return np.sort(np.append(times, more[is_new]))


def timeline(trade: Record, years: float, dates: Schedule | None, dividends: CashDividends) -> Timeline:
    """The timeline of a trade that has `years` left, and these observation dates and dividends in that time.

    `dates` is None under continuous monitoring.
    """
    opens, closes = _window(trade, years) if dates is None else (NEVER, NEVER)
    if not dividends.years.size and opens == 0 and closes == years:
        always = np.ones(1, bool)
        return Timeline(np.array([years]), watched=always, drops=np.zeros(1), observed=always)

    observations = np.array([opens, closes]) if dates is None else dates.years
    observations = observations[(observations > _SAME_TIME) & (observations < NEVER)]
    times = merged(observations, np.append(dividends.years, years))
    ends = times[np.append(np.diff(times) > _SAME_TIME, True)]

    starts = np.append(0.0, ends[:-1])
    is_open = ends <= closes + _SAME_TIME
    found = Timeline(
        ends,
        watched=is_open & (starts >= opens - _SAME_TIME),
        drops=np.zeros(len(ends)),
        observed=is_open & (ends >= opens - _SAME_TIME),
    )
    found.observed[found.period_of(observations)] = True
    found.drops[found.period_of(dividends.years)] = dividends.amounts
    return found


def _window(trade: Record, years: float) -> tuple[float, float]:
    """When continuous watching opens and closes. With no barrier to watch, that is as good as always."""
    if not is_path_dependent(trade):
        return 0.0, years
    closes = years - trade["closes_early"]
    if trade["first_observation"] == NEVER or closes <= _SAME_TIME:
        return NEVER, NEVER
    elapsed = trade["years"] - years
    return max(trade["opens_after"] - elapsed, 0.0), closes

"""Days and holidays. A day is a whole number, counted from 1970-01-01."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from pricing.numerics.jit import Flags, Integers

DAYS_A_YEAR = 365
SAME_INSTANT = 1e-12  # years
_EPOCH = datetime.date(1970, 1, 1)


def day_number(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH.toordinal()


def as_dates(days: ArrayLike) -> np.ndarray:
    return np.asarray(days, np.int64).astype("M8[D]")


@dataclass(frozen=True)
class Calendar:
    """A market that is open on weekdays, but for its holidays."""

    holidays: tuple[int, ...] = ()
    # The days that trades list for their observations, by monitoring code.
    date_lists: Mapping[int, Integers] = field(default_factory=dict, compare=False)

    def is_open(self, days: ArrayLike) -> Flags:
        return np.is_busday(as_dates(days), busdaycal=_business_days(self.holidays))

    def last_open(self, days: ArrayLike) -> Integers:
        """Each day itself if the market is open then, or else the last day before it on which it was."""
        rolled = np.busday_offset(as_dates(days), 0, "backward", busdaycal=_business_days(self.holidays))
        return rolled.astype(np.int64)

    def next_open(self, day: int) -> int:
        """The first day after this one on which the market is open."""
        rolled = np.busday_offset(as_dates(day + 1), 0, "forward", busdaycal=_business_days(self.holidays))
        return int(rolled.astype(np.int64))


WEEKDAYS = Calendar()


@lru_cache(maxsize=1024)
def _business_days(holidays: tuple[int, ...]) -> np.busdaycalendar:
    """Kept outside Calendar, which is sent to workers: NumPy's calendar cannot be pickled."""
    return np.busdaycalendar(holidays=as_dates(holidays))

"""Dates as people and spreadsheets write them."""

import datetime
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricing.faults import NO_DATE
from pricing.market.calendar import day_number
from pricing.numerics.jit import Flags, Integers

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_FIRST_YEAR, _LAST_YEAR = 1950, 2200  # a year outside these is taken for a typo
_CENTURY_PIVOT = 80  # 79 is 2079, and 80 is 1980
_DATES_REMEMBERED = 1 << 15  # the files of a history, one an underlying, share their dates
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(r"[t\s,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d:?\d\d)?$")
# 2026-12-18 or 20261218. A month or day of one digit needs a separator before it.
_YEAR_FIRST = re.compile(
    r"(?P<year>\d{4})(?P<separator>[-/.]?)(?P<month>\d\d|(?<=\D)\d)(?P=separator)(?P<day>\d\d|(?<=\D)\d)",
    re.ASCII,
)
# 18/12/2026 or 12/18/26: the only form that can be read in two ways.
_YEAR_LAST = re.compile(
    r"(?P<first>\d\d?)(?P<separator>[-/.]) ?(?P<second>\d\d?)(?P=separator) ?(?P<year>\d{4}|\d\d)", re.ASCII
)
# With the month's name: 18-Dec-2026, Dec 18, 2026 and 2026-Dec-18.
_DAY_NAME = re.compile(
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)", re.ASCII
)
_NAME_DAY = re.compile(
    r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)", re.ASCII
)
_YEAR_NAME = re.compile(r"(?P<year>\d{4})[-/. ](?P<month>[a-z]{3,9})[-/. ](?P<day>\d\d?)", re.ASCII)
# Excel's count of days, from 20000 (in 1954) up. A fraction is the time of day.
_EXCEL_SERIAL = re.compile(r"(?P<days>[2-9]\d{4})([.,]\d+)?", re.ASCII)


class ParsedDate(NamedTuple):
    """Days since 1970 with the day first and with the month first; None where that is no date."""

    day_first: int | None
    month_first: int | None


class ParsedDates(NamedTuple):
    """As ParsedDate, for many texts, with NO_DATE in place of None."""

    day_first: Integers
    month_first: Integers

    @property
    def ambiguous(self) -> Flags:
        """The texts that are a date in either order, but not the same date."""
        both = (self.day_first != NO_DATE) & (self.month_first != NO_DATE)
        return both & (self.day_first != self.month_first)


@lru_cache(maxsize=_DATES_REMEMBERED)
def read_date(text: str) -> ParsedDate:
    """Read a date in any known form, ignoring a weekday before it and a time after it."""
    text = " ".join(text.lower().split())
    text = _TIME.sub("", _WEEKDAY.sub("", text))
    if found := _YEAR_LAST.fullmatch(text):
        first, second = int(found["first"]), int(found["second"])
        return ParsedDate(
            day_first=_day_number_of(found["year"], month=second, day=first),
            month_first=_day_number_of(found["year"], month=first, day=second),
        )
    day = _read_unambiguous(text)
    return ParsedDate(day, day)


def read_dates(texts: Iterable[str]) -> ParsedDates:
    pairs = [[NO_DATE if day is None else day for day in read_date(text)] for text in texts]
    day_first, month_first = np.array(pairs, np.int64).reshape(-1, 2).T
    return ParsedDates(day_first, month_first)


def parse_date(value: object) -> datetime.date:
    """Read one date from a job file or a flag. Raises ValueError unless it can mean only one day."""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)  # without a datetime's time
    days = {day for day in read_date(str(value)) if day is not None}
    if len(days) != 1:
        raise ValueError(f"is {value!r}, which is not a clear date; write it as 2026-12-18")
    return datetime.date.fromordinal(_EPOCH + days.pop())


def _read_unambiguous(text: str) -> int | None:
    if found := _YEAR_FIRST.fullmatch(text.removesuffix(".0")):  # 20261218 may have been stored as a float
        return _day_number_of(found["year"], int(found["month"]), int(found["day"]))
    if found := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text) or _YEAR_NAME.fullmatch(text):
        for month, name in enumerate(_MONTHS, 1):
            if name.startswith(found["month"]):
                return _day_number_of(found["year"], month, int(found["day"]))
        return None
    if found := _EXCEL_SERIAL.fullmatch(text):
        return int(found["days"]) + _EXCEL_EPOCH - _EPOCH
    return None


def _day_number_of(written_year: str, month: int, day: int) -> int | None:
    """Days since 1970, or None if there is no such date. The year has two digits or four."""
    year = int(written_year)
    if len(written_year) == 2:
        year += 2000 if year < _CENTURY_PIVOT else 1900
    if not _FIRST_YEAR <= year <= _LAST_YEAR:
        return None
    try:
        return day_number(datetime.date(year, month, day))
    except ValueError:
        return None

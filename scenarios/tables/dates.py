"""Dates as people and spreadsheets write them."""

import datetime
import re
from typing import NamedTuple

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = datetime.date(1899, 12, 30).toordinal()
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(r"[t\s,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?\s*(z|utc|gmt|[-+]\d\d:?\d\d)?$")
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d|(?<=\D)\d)\2(\d\d|(?<=\D)\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", re.ASCII)
_DAY_NAME = re.compile(
    r"(?P<day>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)", re.ASCII
)
_NAME_DAY = re.compile(
    r"(?P<month>[a-z]{3,9})[-/. ]+(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)", re.ASCII
)
_YEAR_NAME = re.compile(r"(?P<year>\d{4})[-/. ](?P<month>[a-z]{3,9})[-/. ](?P<day>\d\d?)", re.ASCII)


class Reading(NamedTuple):
    """Days since 1970 with the day first and with the month first; None where that is no date."""

    day_first: int | None
    month_first: int | None


def day_number(date: datetime.date) -> int:
    return date.toordinal() - _EPOCH


def _day(year: str, month: int, day: str) -> int | None:
    full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 80 else 1900)
    try:
        return day_number(datetime.date(full_year, month, int(day))) if 1950 <= full_year <= 2200 else None
    except ValueError:
        return None


def read_date(text: str) -> Reading:
    text = _TIME.sub("", _WEEKDAY.sub("", " ".join(text.lower().split())))
    day = None
    if found := _YEAR_LAST.fullmatch(text):
        first, _, second, year = found.groups()
        return Reading(_day(year, int(second), first), _day(year, int(first), second))
    if found := _YEAR_FIRST.fullmatch(text.removesuffix(".0")):
        day = _day(found[1], int(found[3]), found[4])
    elif found := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text) or _YEAR_NAME.fullmatch(text):
        month = next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(found["month"])), 0)
        day = _day(found["year"], month, found["day"])
    elif found := re.fullmatch(r"([2-9]\d{4})([.,]\d+)?", text, re.ASCII):
        day = int(found[1]) + _EXCEL_EPOCH - _EPOCH
    return Reading(day, day)


def parse_date(value: object) -> datetime.date:
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    days = set(read_date(str(value))) - {None}
    if len(days) != 1:
        raise ValueError(f"is {value!r}, which is not a clear date; write it as 2026-12-18")
    return datetime.date(1970, 1, 1) + datetime.timedelta(days.pop() or 0)

"""Tables that are of another day, and expiries that are far from any that a book would hold."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from pricing.faults import NO_DATE
from pricing.market.calendar import WEEKDAYS, as_dates, day_number
from pricing.numerics.jit import Flags
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.inputs.checks.findings import Finding
from scenarios.inputs.draft_book import DraftBook
from scenarios.tables.dates import read_date
from scenarios.tables.headers import squash
from scenarios.tables.table import Table
from scenarios.text import brief, counted

# Squashed headers that date a whole row. A book's plain date, or its trade date, is the day of the deal.
_DATES_A_BOOK = re.compile(
    r"asof|cob|(asof|cob|val|valuation|business|position|report|snap|snapshot|pricing|eod|run)date"
)
_DATES_A_QUOTE = re.compile(
    rf"{_DATES_A_BOOK.pattern}|date|day|datetime|timestamp|eod|(last)?updated?|(market|price|quote|close|curve|data)date"
    "|(quote|snapshot|update)(time|datetime)"
)
_DATE_IN_TEXT = re.compile(
    r"(?<![0-9])(\d{4}[-/.]\d\d?[-/.]\d\d?|20\d{6}|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[- ]?[a-z]{3,9}[- ]?\d{4}"
    r"|[a-z]{3,9} \d\d?, \d{4})(?![0-9])",
    re.IGNORECASE,
)
_LATEST_TITLE = 7  # days after as_of; a later date in a title is more likely an expiry
_YEARS_PAST, _YEARS_AHEAD = 1, 30
_SHORT_DATE = re.compile(r"(?P<first>\d\d)[-/.](?P<month>\d\d?|[A-Za-z]{3})[-/.](?P<last>\d\d)")
_FEWEST_TO_COMPARE = 4


def stale_findings(table: Table, read: Flags | bool = True) -> Iterator[Finding]:
    """Look for the table's day in a column of the rows that are `read`; for quotes, in its name and titles too."""
    today = day_number(table.reading.as_of)
    fresh = {today, int(WEEKDAYS.last_open(today))}
    kind = table.layout.kind
    pattern = _DATES_A_BOOK if kind == "book" else _DATES_A_QUOTE
    headers = [header for header in table.labels if pattern.fullmatch(squash(header))]

    def finding(where: str, day: int, rows: str = "") -> Finding:
        text = f"{where}, but as_of is {table.reading.as_of}{rows}; is this another day's {kind}?"
        return Finding(WarningKind.STALE, f"{kind}{SEPARATOR}{as_dates(day)}", text)

    for header in headers:
        column = table.labels[header]
        texts = column.texts.to_pylist()
        days = np.array([_other_day(text, fresh) for text in texts], np.int64)[column.codes]
        stale = np.flatnonzero((days != NO_DATE) & read)
        for day, rows in pd.Series(stale).groupby(days[stale]):
            at = rows.iloc[0]
            where = f"{table.place(at)}: {brief(header)} is {brief(texts[column.codes[at]])}"
            yield finding(where, day, f" ({counted(len(rows), 'such row')})")
    if headers or kind == "book":
        return
    for what, texts in (("title", table.captions), ("name", [table.name])):
        written = _dates_in(texts)
        if len(written) == 1 and NO_DATE < (day := _other_day(written[0], fresh)) <= today + _LATEST_TITLE:
            yield finding(f"{table.name}: its {what} has the date {written[0]}", day)
            return


def _dates_in(texts: Iterable[str]) -> list[str]:
    found = {date for text in texts for date in _DATE_IN_TEXT.findall(text)}
    return [date for date in found if any(read_date(date))]


def _other_day(text: str, fresh: set[int]) -> int:
    """The day that a text gives, or NO_DATE if it gives none, or may be a fresh one."""
    days = {day for day in read_date(text) if day is not None}
    return min(days, key=lambda day: abs(day - max(fresh))) if days and fresh.isdisjoint(days) else NO_DATE


def warn_of_far_expiries(book: DraftBook) -> None:
    """A matured trade is worth 0, so an expiry that is misread into the past drops a trade in silence."""
    table, years, ids = book.table, book.contracts["years"], book.ids
    sound = ~table.faulty("expiry")

    def cause(at: int) -> str:
        gap = f"{abs(years[at]):.1f} years {'ago, so it counts as matured' if years[at] < 0 else 'away'}"
        if year_first := _with_year_first(table.cell(at, "expiry")):
            return f"which is read as {gap}; if the year comes first, write {year_first}, and check the other dates too"
        return f"which is {gap}; is the year mistyped?"

    is_far = sound & ((years < -_YEARS_PAST) | (years > _YEARS_AHEAD))
    if (is_past := sound & (years < 0)).any() and _all_run_with_year_first(table):
        is_far |= is_past
    table.warn_of_cells(WarningKind.EXPIRY, is_far, "expiry", ids, cause)
    if not is_far.any() and _years_come_first(table):
        at = int(np.nanargmax(np.where(sound, years, np.nan)))
        table.warn_of_cells(WarningKind.EXPIRY, np.arange(len(table)) == at, "expiry", ids, cause)


def _with_year_first(text: str) -> str | None:
    found = _SHORT_DATE.fullmatch(text)
    day = found and read_date(f"20{found['first']}-{found['month']}-{found['last']}").day_first
    return str(as_dates(day)) if day else None


def _all_run_with_year_first(table: Table) -> bool:
    texts = filter(None, table.column("expiry").texts.to_pylist())
    return all((_with_year_first(text) or "") >= str(table.reading.as_of) for text in texts)


def _years_come_first(table: Table) -> bool:
    """Whether every expiry has the form 27-06-30, and the first numbers are more like years than the last."""
    texts = table.column("expiry").texts.to_pylist()
    found = [_SHORT_DATE.fullmatch(text) for text in texts if text]
    if len(found) < _FEWEST_TO_COMPARE or not all(found):
        return False
    firsts, lasts = (np.array([int(date[part]) for date in found if date]) for part in ("first", "last"))
    return bool(
        firsts.min() >= table.reading.as_of.year % 100
        and lasts.max() <= 31
        and firsts.mean() < lasts.mean() - 2
    )

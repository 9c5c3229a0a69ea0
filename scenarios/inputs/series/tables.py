"""One file of history or fixings, of any shape, as tables with one row a name and day."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import pyarrow.compute as pc

from scenarios.input_warnings import WarningKind
from scenarios.inputs.series import wide
from scenarios.inputs.series.layout import ADJUSTED, OTHER_FIELDS, price_column
from scenarios.inputs.series.names import Names
from scenarios.inputs.series.paths import SeriesFile
from scenarios.inputs.series.wide import Fields, Heading, Vocabulary
from scenarios.tables.dates import read_date
from scenarios.tables.headers import LABEL, Layout, Rank, match_headers, squash
from scenarios.tables.reading import Reading
from scenarios.tables.sheet import Sheet
from scenarios.tables.sources import open_file
from scenarios.tables.table import Table
from scenarios.tables.workbooks import Workbook
from scenarios.text import brief

# A header's score. One that names the date and the underlying beats one that names the date, which beats any other.
_LONG_SCORE, _DATED_SCORE = 10_000, 1_000
_UNNAMED = ""  # the series of headers such as Close, which do not say whose they are
_SYMBOL = re.compile(r"\^?[A-Z][A-Z0-9.=-]{0,7}|\^[a-z]+")
_PLAIN_TITLES = ("history", "fixings", "prices", "closes", "data", "daily", "eod", "px", "spots", "quotes")
_MARK = r"^\s*([01]|\D*)\s*$"
_STOOQ_VOLUME = "<VOL>"  # which has fractions, once it is adjusted for a split
_WHOLE_OR_SHORTENED = (
    r"^\s*(\d*(\.0+)?|[\d,.' ]+[KMB]|\d{1,3}([,.' ]\d{3})+|-|N/A|null)\s*$"  # 120000 or 1.2M
)


class Opened(NamedTuple):
    table: Table | None  # None if it has no series that the job could use
    others: list[str]  # the series that were passed over


def open_tables(
    found: SeriesFile, layout: Layout, names: Names, reading: Reading, sole: str
) -> Iterator[Opened]:
    """One for each sheet. `sole` is the underlying of prices that nothing else names, or empty text."""
    words = Vocabulary(layout, reading.for_file(layout.kind, found.file.name), names)
    opened = open_file(found.file, layout, words.reading, partial(_header_score, words=words))
    sheets = _sheets(opened, layout) if isinstance(opened, Workbook) else [opened]
    for sheet in sheets:
        if len(sheets) == 1:
            yield _open_sheet(sheet, [sheet.title, found.title], words, sole)
        else:
            yield _open_sheet(
                replace(sheet, name=f"{sheet.name}#{brief(sheet.title)}"), [sheet.title], words, ""
            )


def _header_score(cells: Sequence[str], words: Vocabulary) -> int:
    # A title may be "As of,2026-12-18". But a share's symbol may be a number, which reads as Excel's date.
    if len(cells) < 2 or any(read_date(cells[0])) or (any(read_date(cells[1])) and not cells[1].isdecimal()):
        return 0
    named = words.layout.named_by(cells, words.reading.headers)
    names = list(filter(words.names.find, cells))
    # yfinance's row of tickers starts with Ticker, and one of them may be DAY.
    lists_tickers = words.column(cells[0]) == "underlying" and not all(map(words.column, names))
    if named >= {"date", "underlying"} and not lists_tickers:
        return _LONG_SCORE + len(named)
    return (_DATED_SCORE if "date" in named else 0) + 2 * (len(named) + bool(names)) + 1


def _sheets(workbook: Workbook, layout: Layout) -> list[Sheet]:
    """The sheet that is named for the table, or that has it whole. Otherwise each with dates is a file of its own."""
    scores = {title: header.score for title, header in workbook.header_rows.items()}
    titles = [title for title in scores if title.lower() == layout.kind]
    if not titles and max(scores.values()) < _LONG_SCORE:
        titles = [title for title, score in scores.items() if score >= _DATED_SCORE]
    return [workbook.sheet(title) for title in titles or [workbook.title_for(layout.kind)]]


def _open_sheet(sheet: Sheet, titles: Sequence[str], words: Vocabulary, sole: str) -> Opened:
    words = replace(words, layout=_layout_for(sheet, words))
    sheet = _with_volume_named(sheet, words)
    dates = wide.date_position(sheet, words)
    if dates is not None and any(read_date(sheet.headers[dates])):  # the file has no header
        dates = None
    all_dates = (
        [] if dates is None or _is_long(sheet, dates, words) else wide.date_columns(sheet, dates, words)
    )
    headings = wide.read_headings(sheet, all_dates, words) if all_dates else {}
    if not headings:
        return Opened(Table(sheet, words.layout, words.reading), [])

    known, others = _owned_series(sheet, _by_series(headings), titles, words, sole)
    if not known:
        return Opened(None, others)
    fields = list(dict.fromkeys(field for own in known.values() for field in own.values()))
    has_a_quote = any(not field or words.column(field) in words.layout.numbers for field in fields)
    if not has_a_quote:
        _check_fields(sheet, fields, words)
    long = wide.stacked(sheet, all_dates, known, words)
    return Opened(Table(long, words.layout, replace(words.reading, headers={})), others)


def _owned_series(
    sheet: Sheet, by_series: dict[str, Fields], titles: Sequence[str], words: Vocabulary, sole: str
) -> tuple[dict[str, Fields], list[str]]:
    """The series that the job could use, and the names of the others. A lone one may be named by a title."""
    known = {series: fields for series, fields in by_series.items() if words.names.find(series)}
    others = [series for series in by_series if series and series not in known]
    has_unnamed = _UNNAMED in by_series
    if not has_unnamed and (known or len(others) != 1):
        return known, others

    clues = (words.names.within(text) for text in (*titles, " ".join(sheet.captions)))
    owner = next(filter(None, clues), "")
    if not has_unnamed:  # one series, under a symbol that the job does not know
        return ({owner: by_series[others[0]]}, []) if owner else (known, others)

    fields = by_series[_UNNAMED]
    if not known:
        _check_fields(sheet, [*fields.values(), *others], words)
        if sole and not owner:
            owner = sole
            _warn_if_named_for_another(sheet, titles[-1], sole, words.reading)
    if owner and owner not in map(words.names.find, known):
        return known | {owner: fields}, others
    return known, [*others, titles[-1]]


def _warn_if_named_for_another(sheet: Sheet, title: str, sole: str, reading: Reading) -> None:
    if _SYMBOL.fullmatch(title) and squash(title) not in _PLAIN_TITLES:
        text = (
            f"{sheet.name} is taken to hold the prices of {brief(sole)}, the book's one underlying; is it another's? "
            "[series] in the job says which is whose"
        )
        reading.suspect(WarningKind.MISSPELT, [title], lambda _: text)


def _by_series(headings: dict[int, Heading]) -> dict[str, Fields]:
    found: dict[str, Fields] = {}
    for position, heading in headings.items():
        found.setdefault(heading.series, {})[position] = heading.field
    return found


def _check_fields(sheet: Sheet, headers: Sequence[str], words: Vocabulary) -> None:
    """Refuse one underlying's file if it has no price, or a header that may be misspelt."""
    layout = replace(words.layout, required=(price_column(words.layout),))
    match_headers(sheet.name, ["date", *headers], layout, words.reading.headers)


def _is_long(sheet: Sheet, dates: int, words: Vocabulary) -> bool:
    """Whether a column says whose each row is. A header such as KEY does not, if others are names."""
    meanings = words.layout.meanings(sheet.headers, words.reading.headers)
    ranks = [
        rank for position, (name, rank) in enumerate(meanings) if name == "underlying" and position != dates
    ]
    return bool(ranks) and (min(ranks) < Rank.FALLBACK or not any(map(words.names.find, sheet.headers)))


def _layout_for(sheet: Sheet, words: Vocabulary) -> Layout:
    """An adjusted close does not take the place of a price that the job names. Nor does a flag of that name."""
    layout = words.layout
    meanings = layout.meanings([*sheet.headers, *sheet.captions], words.reading.headers)
    if (price_column(layout), Rank.MAPPED_BY_JOB) not in meanings and not _has_adjusted_flag(sheet, words):
        return layout
    columns = {name: others for name, others in layout.columns.items() if name != ADJUSTED}
    fallbacks = {name: others for name, others in layout.fallbacks.items() if name != ADJUSTED}
    return replace(layout, columns=columns, fallbacks=fallbacks)


def _has_adjusted_flag(sheet: Sheet, words: Vocabulary) -> bool:
    """Whether Adjusted holds no prices: it has far fewer values than the close, or only marks such as Y and 1."""
    keys = [squash(header) for header in sheet.headers]
    meanings = [meaning.column for meaning in words.layout.meanings(sheet.headers, words.reading.headers)]
    if ADJUSTED not in keys or price_column(words.layout) not in meanings:
        return False
    adjusted = pc.unique(sheet.columns[keys.index(ADJUSTED)])
    plain = pc.unique(sheet.columns[meanings.index(price_column(words.layout))])
    return 2 * len(adjusted) < len(plain) or pc.all(pc.match_substring_regex(adjusted, _MARK)).as_py()


def _with_volume_named(sheet: Sheet, words: Vocabulary) -> Sheet:
    """Beside an open, a high and a low, a Vol of whole numbers is the volume."""
    if (
        not OTHER_FIELDS.named_by(sheet.headers, {}) >= {"open", "high", "low"}
        and _STOOQ_VOLUME not in sheet.headers
    ):
        return sheet
    headers = list(sheet.headers)
    for position, (name, rank) in enumerate(words.layout.meanings(headers, words.reading.headers)):
        if squash(headers[position]) == "vol" and name != LABEL and rank != Rank.MAPPED_BY_JOB:
            are_counts = pc.all(
                pc.match_substring_regex(sheet.columns[position], _WHOLE_OR_SHORTENED)
            ).as_py()
            if are_counts or headers[position] == _STOOQ_VOLUME:
                headers[position] = "volume"
    return replace(sheet, headers=headers)

"""The one table reader: any supported file in, typed columns and the faults of each row out."""

import datetime
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pricing.faults import BLANK, Fault
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.errors import InputError
from scenarios.tables import files
from scenarios.tables.column import SPACES, Column, encode_column
from scenarios.tables.conventions import infer_day_first, infer_decimal_mark
from scenarios.tables.dates import NO_DATE, ParsedDates, read_dates
from scenarios.tables.delimited import from_text
from scenarios.tables.frames import from_frame, from_parquet
from scenarios.tables.headers import Layout, match_headers, squash
from scenarios.tables.numbers import ParsedNumbers, read_numbers
from scenarios.tables.sheet import Sheet
from scenarios.tables.workbooks import from_workbook
from scenarios.text import brief, suggestion

Source: TypeAlias = Path | pd.DataFrame
_NOT_APPLICABLE = {"-", "--", "–", "—", "n/a", "na", "#n/a", "none", "null", "nan"}


@dataclass(frozen=True)
class Reading:
    """How the job says its files are written, and where to send warnings."""

    warn: Callable[[str], None]
    as_of: datetime.date
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    headers: Mapping[str, str] = field(default_factory=dict)


class RowFault(NamedTuple):
    at: int  # the position in the table
    column: str
    cause: str
    kind: str  # the same for the same mistake on any row


def read_table(source: Source, layout: Layout, reading: Reading) -> "Table":
    """Read a file or DataFrame, and match its headers to the layout's columns."""
    if isinstance(source, pd.DataFrame):
        sheet = from_frame(f"the {layout.kind} DataFrame", source)
    else:
        sheet = _read_file(source, layout, reading)
    return Table(sheet, layout, reading)


def _read_file(path: Path, layout: Layout, reading: Reading) -> Sheet:
    """Read a file in the format that its contents show. `book.xlsx#Trades` names a sheet of a workbook."""
    name = path.name
    sheet_title = ""
    if "#" in name and not path.exists():
        name, _, sheet_title = name.rpartition("#")
    data = files.read_bytes(path.with_name(name) if sheet_title else path)

    def header_score(cells: Sequence[str]) -> int:
        return layout.likeness(cells, reading.headers)

    if files.is_parquet(data):
        return from_parquet(name, data)
    if files.is_workbook(data):
        return from_workbook(name, data, sheet_title, layout.kind, header_score)
    if files.is_xml(data):
        if layout.read_xml is None:
            raise InputError(f"{name} is XML, which only a book can be")
        return layout.read_xml(name, data, reading.as_of, reading.warn)
    return from_text(name, files.decode(name, data, reading.encoding, reading.warn), header_score)


class Table:
    """Reading a column notes its bad cells in `problems`, and leaves them blank."""

    def __init__(self, grid: Sheet, layout: Layout, reading: Reading) -> None:
        self.name, self.layout, self.reading, self._delimiter = grid.name, layout, reading, grid.delimiter
        headers = [header.strip(SPACES) for header in grid.headers]
        positions = match_headers(grid.name, headers, layout, reading.headers)
        columns = [
            encode_column(column, grid.stored_as_number.get(position))
            for position, column in enumerate(grid.columns)
        ]
        filled = [~column.among([""]) for column in columns]
        kept = np.logical_or.reduce(filled) | np.isin(grid.rows, list(grid.broken_rows))
        columns = [column._replace(codes=column.codes[kept]) for column in columns]
        self.rows: Integers = grid.rows[kept]
        self.columns = {name: columns[position] for name, position in positions.items()}
        self.labels: dict[str, Column] = {}
        for position in sorted(set(range(len(headers))) - set(positions.values())):
            if headers[position] or filled[position].any():
                fresh = headers[position] and headers[position] not in self.labels
                self.labels[
                    headers[position] if fresh else f"{headers[position]} (column {position + 1})".strip()
                ] = columns[position]
        broken = np.searchsorted(self.rows, list(grid.broken_rows))
        self.problems = [
            RowFault(int(i), "the row", cause, "shape")
            for i, cause in zip(broken, grid.broken_rows.values(), strict=True)
        ]
        self._faulty: dict[str, Flags] = {"the row": np.isin(self.rows, list(grid.broken_rows))}

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def column(self, name: str) -> Column:
        return self.columns.get(name) or Column(
            pa.array([""]), np.zeros(len(self), np.int32), np.zeros(1, bool)
        )

    def text(self, name: str) -> pd.Series:
        return self.column(name).strings()

    def blank(self, name: str) -> Flags:
        return self.column(name).among([""])

    def faulty(self, *names: str) -> Flags:
        """Rows with a problem in these columns, or in any."""
        return np.logical_or.reduce(
            [
                self._faulty["the row"],
                *(rows for name, rows in self._faulty.items() if name in names or not names),
            ]
        )

    def note(self, fault: Fault, hint: Callable[[str], str] | None = None) -> None:
        """A cell gets one problem at most: what follows from the first is noise."""
        rows = np.flatnonzero(fault.rows & ~self.faulty(fault.column))
        if not rows.size:
            return
        self._faulty.setdefault(fault.column, np.zeros(len(self), bool))[rows] = True
        values, products = (self.column(name) for name in (fault.column, "product"))
        causes: dict[tuple[str, str], str] = {}
        for i, value, product in zip(
            rows.tolist(), *(c.texts.take(c.codes[rows]).to_pylist() for c in (values, products)), strict=True
        ):
            if (value, product) not in causes:
                cause = fault.cause.format(value=brief(value) or "empty", product=brief(product))
                causes[value, product] = cause + (
                    hint(value) if hint and (len(causes) < 100 or cause.endswith(" ")) else ""
                )
            self.problems.append(RowFault(i, fault.column, causes[value, product], fault.cause))

    def require(self, *names: str) -> None:
        for name in names:
            self.note(Fault(self.blank(name), name, "is empty"))

    def describe(self, problem: RowFault) -> str:
        return f"{self._place(problem.at)}: {problem.column} {problem.cause}"

    def _place(self, position: int) -> str:
        return f"{self.name} row {self.rows[position]}"

    def refuse_if_faulty(self, relevant: Flags | None = None) -> None:
        """For tables that are of no use in part."""
        self.problems = [problem for problem in self.problems if relevant is None or relevant[problem.at]]
        if self.problems:
            lines = [self.describe(problem) for problem in sorted(self.problems)[:20]]
            more = (
                [f"and {len(self.problems) - len(lines):,} more"] if len(self.problems) > len(lines) else []
            )
            raise InputError("\n".join(lines + more))

    def _left_empty(self, name: str, needed: Flags | None) -> Flags:
        """Empty cells, and marks such as N/A where the row has no use for a value."""
        return (
            self.blank(name)
            if needed is None
            else self.blank(name) | (~needed & self.column(name).among(_NOT_APPLICABLE))
        )

    def choices(
        self, name: str, read: Callable[[str], int | None], names: Iterable[str], needed: Flags | None = None
    ) -> Integers:
        """Codes from `read`, which is given squashed text; BLANK where there is none."""
        column = self.column(name)
        codes = [
            read(squash(text) if text[:1] != "-" and "." not in text else text.lower())
            for text in column.texts.to_pylist()
        ]
        unknown = np.array([code is None for code in codes], bool)[column.codes]
        known = list(names)
        cause = f"is {{value}}, which is none of {', '.join(known)}"
        self.note(
            Fault(unknown & ~self._left_empty(name, needed), name, cause),
            lambda value: suggestion(value, known),
        )
        return np.array([BLANK if code is None else code for code in codes], np.int64)[column.codes]

    def numbers(
        self, name: str, *, percent: bool = False, needed: Flags | None = None, excused: Flags | bool = False
    ) -> Floats:
        """Read a column as numbers, with NaN where a cell is blank or bad.

        `percent` allows % and bp. A row that is not `needed` may hold a mark such as N/A, and an
        `excused` row may hold any text.
        """
        if name not in self:
            return np.full(len(self), np.nan)
        parsed = self._numbers[name]
        codes = self.columns[name].codes
        mark = self.reading.decimal or infer_decimal_mark(
            name, self.columns, self._numbers, self._delimiter, self._place
        )
        other_mark = "," if mark == "." else "."
        values = parsed.under(mark)[codes]

        unread = np.isnan(values) & ~(self._left_empty(name, needed) | excused)
        has_other_mark = unread & ~np.isnan(parsed.under(other_mark)[codes])
        self.note(Fault(has_other_mark, name, f"is {{value}}, but this file's decimal mark is {mark!r}"))
        self.note(Fault(unread, name, "is {value}, which is not a number"))
        if not percent:
            has_unit = parsed.has_unit[codes]
            self.note(Fault(has_unit, name, "is {value}; it must be an amount, not a share of something"))
        return np.where(self.faulty(name), np.nan, values)

    def dates(self, name: str, excused: Flags | bool = False) -> Integers:
        """Read a column as days since 1970, with NO_DATE where there is none. An `excused` row may hold any text."""
        if name not in self:
            return np.full(len(self), NO_DATE)
        parsed = self._dates[name]
        column = self.columns[name]
        day_first = self.reading.day_first
        if day_first is None:
            day_first = infer_day_first(name, column, self._dates, self._place)
        as_day_first = parsed.day_first[column.codes]
        as_month_first = parsed.month_first[column.codes]
        days = as_day_first if day_first else as_month_first
        days_in_other_order = as_month_first if day_first else as_day_first

        unread = days == NO_DATE
        has_other_order = unread & (days_in_other_order != NO_DATE)
        first = "day" if day_first else "month"
        self.note(Fault(has_other_order, name, f"is {{value}}, but this file's dates have the {first} first"))
        no_date = unread & ~(self.blank(name) | excused)
        self.note(Fault(no_date, name, "is {value}, which is not a date such as 2026-12-18"))
        return days

    @cached_property
    def _numbers(self) -> dict[str, ParsedNumbers]:
        """The distinct texts of every numeric column, read under both decimal marks."""
        found = {}
        for name in self.layout.numbers:
            if name in self:
                column = self.columns[name]
                parsed = read_numbers(column.texts)
                # What the file held as a number has the same value whatever mark its text cells use.
                parsed.with_comma[column.stored_as_number] = parsed.with_point[column.stored_as_number]
                found[name] = parsed
        return found

    @cached_property
    def _dates(self) -> dict[str, ParsedDates]:
        """The distinct texts of every date column, read in both orders."""
        return {
            name: read_dates(self.columns[name].texts.to_pylist())
            for name in self.layout.dates
            if name in self
        }

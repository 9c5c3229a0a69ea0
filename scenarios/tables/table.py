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
from scenarios.tables.dates import read_date
from scenarios.tables.delimited import from_text
from scenarios.tables.frames import from_frame, from_parquet
from scenarios.tables.headers import Layout, match_headers, squash
from scenarios.tables.numbers import Readings, read_numbers
from scenarios.tables.sheet import Sheet
from scenarios.tables.workbooks import from_workbook
from scenarios.text import brief, suggestion

Source: TypeAlias = Path | pd.DataFrame
NO_DATE = np.iinfo(np.int64).min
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
        return f"{self.name} row {self.rows[problem.at]}: {problem.column} {problem.cause}"

    def refuse_if_faulty(self, relevant: Flags | None = None) -> None:
        """For tables that are of no use in part."""
        self.problems = [problem for problem in self.problems if relevant is None or relevant[problem.at]]
        if self.problems:
            lines = [self.describe(problem) for problem in sorted(self.problems)[:20]]
            more = (
                [f"and {len(self.problems) - len(lines):,} more"] if len(self.problems) > len(lines) else []
            )
            raise InputError("\n".join(lines + more))

    def _excused(self, name: str, needed: Flags | None) -> Flags:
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
            Fault(unknown & ~self._excused(name, needed), name, cause), lambda value: suggestion(value, known)
        )
        return np.array([BLANK if code is None else code for code in codes], np.int64)[column.codes]

    @cached_property
    def _numbers(self) -> dict[str, Readings]:
        found = {}
        for name in filter(self.__contains__, self.layout.numbers):
            readings = found[name] = read_numbers(self.columns[name].texts)
            readings.with_comma[self.columns[name].stored_as_number] = readings.with_point[
                self.columns[name].stored_as_number
            ]
        return found

    def _decimal_mark(self, name: str) -> str:
        """By the job's setting, else by the column's own numbers, else by the whole file's."""
        if self.reading.decimal:
            return self.reading.decimal
        readings, column = self._numbers[name], self.columns[name]
        votes = (
            readings.votes()
            if readings.votes().any()
            else np.sum([other.votes() for other in self._numbers.values()], axis=0)
        )
        points, commas = votes
        unclear = column.texts.filter(readings.ambiguous)
        if not points and not commas and self._delimiter in (",", None):
            # Programs that separate by commas, or store numbers as text, write a decimal point.
            points = any(
                "." in text
                for other, found in self._numbers.items()
                for text in self.columns[other].texts.filter(found.ambiguous).to_pylist()
            )
        if len(unclear) and 4 * min(points, commas) >= max(points, commas):
            row = self.rows[readings.ambiguous[column.codes].argmax()]
            raise InputError(
                f"{self.name} row {row}: {name} is {unclear[0]}, and the file does not show whether that "
                f"mark is decimal "
                'or for thousands; in the job, under [files], set decimal = "." or decimal = ","'
            )
        return "," if commas > points else "."

    def numbers(
        self, name: str, *, percent: bool = False, needed: Flags | None = None, excused: Flags | bool = False
    ) -> Floats:
        """NaN where blank or bad. An excused row may hold something other than a number."""
        if name not in self:
            return np.full(len(self), np.nan)
        readings, codes, mark = self._numbers[name], self.columns[name].codes, self._decimal_mark(name)
        values = readings.under(mark)[codes]
        unread = np.isnan(values) & ~(self._excused(name, needed) | excused)
        other_mark = ~np.isnan(readings.under("," if mark == "." else ".")[codes])
        self.note(Fault(unread & other_mark, name, f"is {{value}}, but this file's decimal mark is {mark!r}"))
        self.note(Fault(unread, name, "is {value}, which is not a number"))
        if not percent:
            self.note(
                Fault(
                    readings.has_unit[codes],
                    name,
                    "is {value}; it must be an amount, not a share of something",
                )
            )
        return np.where(self.faulty(name), np.nan, values)

    @cached_property
    def _dates(self) -> dict[str, Integers]:
        """Over (text, day first or month first)."""
        return {
            name: np.array(
                [
                    [NO_DATE if day is None else day for day in read_date(text)]
                    for text in self.columns[name].texts.to_pylist()
                ],
                np.int64,
            ).reshape(-1, 2)
            for name in filter(self.__contains__, self.layout.dates)
        }

    def _day_first(self, name: str) -> bool:
        if self.reading.day_first is not None:
            return self.reading.day_first

        def votes(days: Integers) -> Integers:
            return ((days != NO_DATE) & (days[:, ::-1] == NO_DATE)).sum(axis=0)

        days, column = self._dates[name], self.columns[name]
        day_first, month_first = (
            votes(days) if votes(days).any() else np.sum([*map(votes, self._dates.values())], axis=0)
        )
        unclear = (days != NO_DATE).all(axis=1) & (days[:, 0] != days[:, 1])
        examples = column.texts.filter(unclear).to_pylist()
        dotted = not month_first and all("." in text[:3] for text in examples)  # nobody writes 12.18.2026
        if examples and not dotted and (day_first > 0) == (month_first > 0):
            why = "has dates of both orders" if day_first else "does not show which comes first"
            raise InputError(
                f"{self.name} row {self.rows[unclear[column.codes].argmax()]}: {name} is "
                f"{brief(examples[0])}, which could be "
                f"day or month first, and the file {why}; in the job, under [files], set day_first = true or false"
            )
        return bool(day_first >= month_first)

    def dates(self, name: str, excused: Flags | bool = False) -> Integers:
        """Days since 1970, or NO_DATE."""
        if name not in self:
            return np.full(len(self), NO_DATE)
        day_first = self._day_first(name)
        days, other = self._dates[name][self.columns[name].codes].T[:: 1 if day_first else -1]
        order = "day" if day_first else "month"
        self.note(
            Fault(
                (days == NO_DATE) & (other != NO_DATE),
                name,
                f"is {{value}}, but this file's dates have the {order} first",
            )
        )
        self.note(
            Fault(
                (days == NO_DATE) & ~(self.blank(name) | excused),
                name,
                "is {value}, which is not a date such as 2026-12-18",
            )
        )
        return days

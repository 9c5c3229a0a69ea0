"""A table as columns of raw text, which is what the reader of every format returns."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pricing.numerics.jit import Flags, Integers
from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.tables.column import SPACES

HeaderScore = Callable[[Sequence[str]], int]  # how many known columns a row names, were it the header
HEADER_SEARCH_ROWS = 100  # titles and notes may stand above the header


@dataclass
class RawTable:
    """A file's cells, before any header is matched or any number is read."""

    name: str
    headers: list[str]
    columns: list[pa.Array]  # text, never null
    rows: Integers  # as the user's editor numbers them
    # By column position: the cells that the file itself stored as numbers, so their decimal mark is a point.
    stored_as_number: dict[int, Flags] = field(default_factory=dict)
    broken_rows: dict[int, str] = field(default_factory=dict)  # by row number: why the whole row is unusable
    # By row number: the type of a broken row, where the file has types, as ORE's trades have.
    broken_kinds: dict[int, str] = field(default_factory=dict)
    out_of_scope: frozenset[str] = frozenset()  # the kinds that are no mistake, such as a portfolio's swaps
    delimiter: str | None = None
    title: str = ""  # of the worksheet, if the file is a workbook
    # The positions of the headers that the file stored as numbers.
    numeric_headers: frozenset[int] = frozenset()
    above: list[list[str]] = field(default_factory=list)  # the rows above the header
    # By header, where the rows were gathered from a matrix: each cell's own place, such as "vols.csv cell C4".
    places: dict[str, list[str]] = field(default_factory=dict)

    @property
    def captions(self) -> list[str]:
        """The cells above the header."""
        return [cell for row in self.above for cell in row]

    def is_number(self, position: int) -> Flags:
        """Flag the cells of a column that the file itself stored as numbers."""
        return self.stored_as_number.get(position, np.zeros(len(self.rows), bool))

    def take(self, positions: Integers) -> "RawTable":
        """Return the table with only these rows, which may repeat."""
        columns = [column.take(positions) for column in self.columns]
        flags = {position: is_number[positions] for position, is_number in self.stored_as_number.items()}
        return replace(self, columns=columns, rows=self.rows[positions], stored_as_number=flags)

    def with_column(self, header: str, texts: Sequence[str], is_number: Flags | None = None) -> "RawTable":
        """Return the table with one more column, which stays blank in the rows that are empty."""
        filled = [pc.not_equal(pc.utf8_trim(column, SPACES), "") for column in self.columns]
        added = pc.if_else(reduce(pc.or_, filled), pa.array(texts, pa.string()), "")
        flags = {} if is_number is None else {len(self.columns): is_number}
        return replace(
            self,
            headers=[*self.headers, header],
            columns=[*self.columns, added],
            stored_as_number=self.stored_as_number | flags,
        )


class HeaderRow(NamedTuple):
    """The row that looks most like the header, and how many known columns it names."""

    position: int  # from 0, so also the number of rows above it
    score: int

    @property
    def first_data_row(self) -> int:
        """The number of the row below it, counting from 1 as an editor does."""
        return self.position + 2


def check_row_count(name: str, rows: int) -> None:
    if rows > size_limits.TRADES:
        raise InputError(f"{name} has {rows:,} rows; the limit is {size_limits.TRADES:,}")


def find_header(rows: Iterable[Sequence[str]], header_score: HeaderScore) -> HeaderRow:
    """Find the row near the top that looks most like the header. The first wins a tie."""
    scores = [header_score(row) for row in islice(rows, HEADER_SEARCH_ROWS)] or [0]
    best = max(scores)
    return HeaderRow(position=scores.index(best), score=best)


def cell_text(cell: object) -> str:
    """Write a cell of a workbook or DataFrame as a CSV file would hold it."""
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell != cell:  # NaN and NaT differ from themselves
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.date().isoformat()
    return str(cell).removesuffix(".0")


def mixed_column(cells: Sequence[object]) -> tuple[pa.Array, Flags]:
    """Turn cells of any type into text, and flag those that were not text already."""
    texts = pa.array(map(cell_text, cells), pa.string())
    stored_as_number = np.array([not isinstance(cell, str) for cell in cells], bool)
    return texts, stored_as_number

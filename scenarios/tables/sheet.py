"""A table as columns of text, which is what the reader of every format returns."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from pricing.numerics.jit import Flags, Integers
from scenarios import limits
from scenarios.errors import InputError

HeaderScore = Callable[[Sequence[str]], int]  # how many known columns a row names, were it the header
HEADER_SEARCH_ROWS = 100  # titles and notes may stand above the header


@dataclass
class Sheet:
    """A file's cells, before any header is matched or any number is read."""

    name: str
    headers: list[str]
    columns: list[pa.Array]  # text, never null
    rows: Integers  # as the user's editor numbers them
    # By column position: the cells that the file itself held as numbers, so their decimal mark is a point.
    stored_as_number: dict[int, Flags] = field(default_factory=dict)
    broken_rows: dict[int, str] = field(default_factory=dict)  # by row number: why the whole row is unusable
    delimiter: str | None = None


class HeaderRow(NamedTuple):
    position: int  # from 0, so also the number of rows above it
    score: int

    @property
    def first_data_row(self) -> int:
        """The number of the row below it, counting from 1 as an editor does."""
        return self.position + 2


def check_row_count(name: str, rows: int) -> None:
    if rows > limits.TRADES:
        raise InputError(f"{name} has {rows:,} rows; the limit is {limits.TRADES:,}")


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

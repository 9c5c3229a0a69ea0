"""A table as columns of text, which is what the reader of every format returns."""

import datetime
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa

from pricing.numerics.jit import Flags, Integers
from scenarios import limits
from scenarios.errors import InputError

Likeness = Callable[[Sequence[str]], int]  # how much a row looks like the header
ROWS_ABOVE_HEADER = 100


@dataclass
class Sheet:
    name: str
    headers: list[str]
    columns: list[pa.Array]  # text, never null
    rows: Integers  # as the user's editor numbers them
    typed: dict[int, Flags] = field(default_factory=dict)  # cells that were numbers in the file, by column
    broken: dict[int, str] = field(default_factory=dict)  # by row number
    delimiter: str | None = None


def check_row_count(name: str, rows: int) -> None:
    if rows > limits.TRADES:
        raise InputError(f"{name} has {rows:,} rows; the limit is {limits.TRADES:,}")


def find_header(rows: Iterable[Sequence[str]], likeness: Likeness) -> tuple[int, int]:
    """The best likeness among the first rows, and which row has it."""
    scores = [likeness(row) for row in islice(rows, ROWS_ABOVE_HEADER)] or [0]
    return max(scores), scores.index(max(scores))


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    return (
        str(cell).removesuffix(".0") if not isinstance(cell, datetime.datetime) else cell.date().isoformat()
    )


def mixed_column(cells: Sequence[object]) -> tuple[pa.Array, Flags]:
    return pa.array(map(cell_text, cells), pa.string()), np.array(
        [not isinstance(cell, str) for cell in cells], bool
    )

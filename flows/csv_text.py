"""Tables as CSV in which no text can run as a formula.

Most of a long table's columns repeat, so each key and each point is put into words once, and not once a row.
"""

import codecs
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.risk.selection import Crossed
from scenarios.text import not_a_formula, printable

Tables = Iterator[pd.DataFrame | Crossed]
Safe = Callable[[str], str]
_TEXT = pa.large_string()
_MOST_THREADS = 4  # that turn numbers into text, which takes most of the time


def write_csv(tables: Tables, file: BinaryIO, *, byte_order_mark: bool = True) -> None:
    """Excel needs the byte-order mark to read UTF-8."""
    is_terminal = file.isatty()

    def safe(text: str) -> str:
        return not_a_formula(printable(text) if is_terminal else text)

    if byte_order_mark:
        file.write(codecs.BOM_UTF8)
    threads = min(pa.cpu_count(), _MOST_THREADS)
    under_way: deque[Future[pa.Buffer]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for number, table in enumerate(tables):
            if number == 0:
                file.write(_header(table, safe))
            under_way.append(pool.submit(_lines, table, safe))
            if len(under_way) > threads:
                file.write(under_way.popleft().result())
        for lines in under_way:
            file.write(lines.result())
    file.write(b"\n")


def _header(table: pd.DataFrame | Crossed, safe: Safe) -> bytes:
    names = [*table.keys, *table.points, *table.figures] if isinstance(table, Crossed) else list(table)
    return ",".join(_quoted(safe(name)) for name in names).encode()


def _lines(table: pd.DataFrame | Crossed, safe: Safe) -> pa.Buffer:
    """Each starts with the line break that ends the one before, which can so be added to the keys alone."""
    keys = table.keys if isinstance(table, Crossed) else table
    lines = _joined([pa.scalar("\n", _TEXT), _joined(_fields(keys, safe))], separator="")
    if isinstance(table, Crossed):
        of_keys, of_points = table.places()
        points = _joined(_fields(table.points, safe))
        figures = _fields(pd.DataFrame(table.figures, copy=False), safe)
        lines = _joined([lines.take(of_keys), points.take(of_points), *figures])
    _, offsets, text = lines.buffers()
    return text[: np.frombuffer(offsets, np.int64)[len(lines)]]


def _fields(table: pd.DataFrame, safe: Safe) -> list[pa.Array]:
    """Each column as CSV has it. A missing value is null."""
    fields = []
    for _, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            fields.append(pa.array(column.to_numpy(), from_pandas=True).cast(_TEXT))
        else:
            codes, texts = pd.factorize(column)
            words = pa.array([_quoted(safe(str(text))) for text in texts], _TEXT)
            fields.append(words.take(pa.array(codes, mask=codes < 0)))
    return fields


def _joined(fields: list[pa.Array], separator: str = ",") -> pa.Array:
    return pc.binary_join_element_wise(*fields, pa.scalar(separator, _TEXT), null_handling="replace")


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'

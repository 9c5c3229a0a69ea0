"""CSV and its kin: text with cells separated by commas, semicolons, tabs or bars."""

import csv
import io

import numpy as np
import pyarrow as pa
import pyarrow.csv

from scenarios.errors import InputError
from scenarios.tables.sheet import (
    ROWS_ABOVE_HEADER,
    Likeness,
    Sheet,
    check_row_count,
    find_header,
)


def from_text(name: str, text: str, likeness: Likeness) -> Sheet:
    if not text.strip():
        raise InputError(f"{name} is empty")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    top = text[:1_000_000].split("\n")[:ROWS_ABOVE_HEADER]

    def split(line: str, delimiter: str) -> list[str]:
        return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])

    found = {
        delimiter: find_header((split(line, delimiter) for line in top), likeness) for delimiter in ",;\t|"
    }
    delimiter = max(found, key=lambda delimiter: found[delimiter][0])
    above = found[delimiter][1]
    headers, body = split(top[above], delimiter), text[sum(len(line) + 1 for line in top[: above + 1]) :]
    lines = body.count("\n") + (not body.endswith("\n"))
    check_row_count(name, lines)
    columns = _regular_columns(body, len(headers), delimiter)
    if columns and len(columns[0]) == lines:
        return Sheet(name, headers, columns, np.arange(lines) + above + 2, delimiter=delimiter)
    return _irregular_grid(name, headers, body, delimiter, above + 2)


def _regular_columns(body: str, width: int, delimiter: str) -> list[pa.Array] | None:
    """The fast way, for one line a row with a cell for every header."""
    if '"' in body and (body.count('"') % 2 or f'{delimiter} "' in body):
        return None
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return [column.combine_chunks() for column in table.columns]


def _irregular_grid(name: str, headers: list[str], body: str, delimiter: str, first_row: int) -> Sheet:
    width, broken = len(headers), {}
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    pieces: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in headers]
    rows: list[list[str]] = []
    number, short = first_row - 1, False

    def flush() -> None:
        for piece, cells in zip(pieces, zip(*rows, strict=True), strict=False):
            piece.append(pa.array(cells, pa.string()))
        rows.clear()

    try:
        for number, cells in enumerate(reader, first_row):
            if any(cell.strip() for cell in cells[width:]):
                broken[number] = (
                    f"has {len(cells)} cells under {width} headers; is there an unquoted {delimiter!r} in a value?"
                )
            short = len(cells) < width and any(cells)
            rows.append((cells + [""] * width)[:width])
            if len(rows) == 50_000:
                flush()
    except csv.Error as error:
        raise InputError(
            f"{name} row {number + 1}: a quotation mark is not closed where the cell ends ({error})"
        ) from None
    flush()
    if short and not body.endswith("\n"):
        broken[number] = "stops short at the end of the file, which may be cut off"
    columns = [pa.concat_arrays(piece) for piece in pieces]
    return Sheet(name, headers, columns, np.arange(first_row, number + 1), broken=broken, delimiter=delimiter)

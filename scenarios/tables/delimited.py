"""CSV and its kin: text with cells separated by commas, semicolons, tabs or bars.

A regular file, with one line a row and a cell for every header, is read by Arrow. Any other is read
by Python's csv module, which is slower but can say which rows are wrong.
"""

import csv
import io

import numpy as np
import pyarrow as pa
import pyarrow.csv

from scenarios.errors import InputError
from scenarios.tables.sheet import (
    HEADER_SEARCH_ROWS,
    HeaderRow,
    HeaderScore,
    Sheet,
    check_row_count,
    find_header,
)

_DELIMITERS = ",;\t|"  # the first wins a tie
_HEADER_SEARCH_CHARACTERS = 1_000_000  # so that a large file is not split into lines to find its header
_LONGEST_HEADER = 100_000  # characters; the csv module raises on a cell of more than 131,072
_BATCH_ROWS = 50_000  # rows held as Python strings, which take far more memory than Arrow's


def from_text(name: str, text: str, header_score: HeaderScore) -> Sheet:
    """Read delimited text, with the delimiter and header row that name the most known columns."""
    if not text.strip():
        raise InputError(f"{name} is empty")
    text = with_line_feeds(text)
    top_lines = _top_lines(text)
    delimiter, header = _likeliest_header(top_lines, header_score)
    headers = _split(top_lines[header.position], delimiter)

    body_start = sum(len(line) + 1 for line in top_lines[: header.position + 1])
    body = text[body_start:]
    line_count = body.count("\n")
    if not body.endswith("\n"):
        line_count += 1
    check_row_count(name, line_count)

    columns = _read_regular(body, len(headers), delimiter)
    if columns and len(columns[0]) == line_count:
        rows = np.arange(line_count) + header.first_data_row
        sheet = Sheet(name, headers, columns, rows, delimiter=delimiter)
    else:
        sheet = _read_irregular(name, headers, body, delimiter, header.first_data_row)
    sheet.above = [_split(line, delimiter) for line in top_lines[: header.position]]
    return sheet


def with_line_feeds(text: str) -> str:
    if "\r" not in text:  # one search is far quicker than three
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def columns_named(text: str, header_score: HeaderScore) -> int:
    """How many known columns the likeliest header of this text names."""
    top_lines = _top_lines(with_line_feeds(text[:_HEADER_SEARCH_CHARACTERS]))
    _, header = _likeliest_header(top_lines, header_score)
    return header.score


def _top_lines(text: str) -> list[str]:
    return text[:_HEADER_SEARCH_CHARACTERS].split("\n")[:HEADER_SEARCH_ROWS]


def _likeliest_header(top_lines: list[str], header_score: HeaderScore) -> tuple[str, HeaderRow]:
    """The delimiter and the row that name the most known columns."""
    candidates = {
        delimiter: find_header((_split(line, delimiter) for line in top_lines), header_score)
        for delimiter in _DELIMITERS
    }
    delimiter = max(candidates, key=lambda delimiter: candidates[delimiter].score)
    return delimiter, candidates[delimiter]


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter, skipinitialspace=True), [])


def _read_regular(body: str, width: int, delimiter: str) -> list[pa.Array] | None:
    """Read the columns with Arrow, or return None if it cannot be trusted with this text."""
    # Arrow accepts a quotation mark that is never closed, and takes one after a space as part of the value.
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


def _read_irregular(name: str, headers: list[str], body: str, delimiter: str, first_row: int) -> Sheet:
    """Read row by row. Short rows are padded; a long row, or a last row that is cut off, is marked broken."""
    width = len(headers)
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    column_pieces: list[list[pa.Array]] = [[pa.array([], pa.string())] for _ in headers]
    batch: list[list[str]] = []
    broken_rows: dict[int, str] = {}
    row_number = first_row - 1
    row_is_short = False

    def flush_batch() -> None:
        for pieces, cells in zip(column_pieces, zip(*batch, strict=True), strict=False):
            pieces.append(pa.array(cells, pa.string()))
        batch.clear()

    try:
        for row_number, cells in enumerate(reader, first_row):
            if any(cell.strip() for cell in cells[width:]):
                broken_rows[row_number] = (
                    f"has {len(cells)} cells under {width} headers; is there an unquoted {delimiter!r} in a value?"
                )
            row_is_short = len(cells) < width and any(cells)
            batch.append((cells + [""] * width)[:width])
            if len(batch) == _BATCH_ROWS:
                flush_batch()
    except csv.Error as error:
        raise InputError(
            f"{name} row {row_number + 1}: a quotation mark is not closed where the cell ends ({error})"
        ) from None
    flush_batch()
    if row_is_short and not body.endswith("\n"):
        broken_rows[row_number] = "stops short at the end of the file, which may be cut off"
    columns = [pa.concat_arrays(pieces) for pieces in column_pieces]
    rows = np.arange(first_row, row_number + 1)
    return Sheet(name, headers, columns, rows, broken_rows=broken_rows, delimiter=delimiter)

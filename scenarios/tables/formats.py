"""Files and DataFrames as grids of text, whatever their format."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pricing.numerics.jit import Flags, Integers
from scenarios import limits
from scenarios.errors import InputError
from scenarios.text import some

Likeness = Callable[[Sequence[str]], int]  # how much a row looks like the header
_ROWS_ABOVE_HEADER = 100


@dataclass
class Sheet:
    name: str
    headers: list[str]
    columns: list[pa.Array]  # text, never null
    rows: Integers  # as the user's editor numbers them
    typed: dict[int, Flags] = field(default_factory=dict)  # cells that were numbers in the file, by column
    broken: dict[int, str] = field(default_factory=dict)  # by row number
    delimiter: str | None = None


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    try:
        if path.stat().st_size > limit:
            raise InputError(f"{path} is {path.stat().st_size:,} bytes; the limit is {limit:,}")
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}") from None


def decode(name: str, data: bytes, encoding: str | None, warn: Callable[[str], None]) -> str:
    marks = {codecs.BOM_UTF8: "utf-8", codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    known = next((codec for mark, codec in marks.items() if data.startswith(mark)), None)
    if not known and data[:400].count(0) > len(data[:400]) // 4:
        known = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    for codec in [known] if known else ["utf-8", encoding or "cp1252"]:
        try:
            text = data.decode(codec).lstrip("\ufeff").rstrip("\x1a")
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if codec == "cp1252" and not encoding:
            warn(
                f"{name} is not UTF-8, so it was read as Windows-1252; if its names look wrong, set "
                f"encoding under [files]"
            )
        return text
    raise InputError(
        f"{name} is not text in a known encoding; save it as UTF-8, or set encoding under [files]"
    )


def _find_header(rows: Iterable[Sequence[str]], likeness: Likeness) -> tuple[int, int]:
    """The best likeness among the first rows, and which row has it."""
    scores = [likeness(row) for row in islice(rows, _ROWS_ABOVE_HEADER)] or [0]
    return max(scores), scores.index(max(scores))


def from_text(name: str, text: str, likeness: Likeness) -> Sheet:
    if not text.strip():
        raise InputError(f"{name} is empty")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    top = text[:1_000_000].split("\n")[:_ROWS_ABOVE_HEADER]

    def split(line: str, delimiter: str) -> list[str]:
        return next(csv.reader([line[:100_000]], delimiter=delimiter, skipinitialspace=True), [])

    found = {
        delimiter: _find_header((split(line, delimiter) for line in top), likeness) for delimiter in ",;\t|"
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


def check_row_count(name: str, rows: int) -> None:
    if rows > limits.TRADES:
        raise InputError(f"{name} has {rows:,} rows; the limit is {limits.TRADES:,}")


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


def _cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    return (
        str(cell).removesuffix(".0") if not isinstance(cell, datetime.datetime) else cell.date().isoformat()
    )


def _mixed_column(cells: Sequence[object]) -> tuple[pa.Array, Flags]:
    return pa.array(map(_cell_text, cells), pa.string()), np.array(
        [not isinstance(cell, str) for cell in cells], bool
    )


def from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    check_row_count(name, len(frame))
    frame = (
        frame.reset_index() if any(frame.index.names) and not set(frame.index.names) & set(frame) else frame
    )
    grid = Sheet(name, [str(header) for header in frame.columns], [], np.arange(1, len(frame) + 1))
    for position, (_, values) in enumerate(frame.items()):
        if values.dtype.kind in "fiub" or isinstance(values.dtype, pd.StringDtype):
            text = pc.fill_null(pc.cast(pa.table({"": values})[0], pa.string()), "")
            column, typed = text.combine_chunks(), np.full(len(values), values.dtype.kind in "fiub")
        else:
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            column, typed = _mixed_column(list(distinct))
            column, typed = column.take(codes), typed[codes]
        grid.columns.append(column)
        grid.typed[position] = typed
    return grid


def from_parquet(name: str, data: bytes) -> Sheet:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        check_row_count(name, file.metadata.num_rows)
        return from_frame(name, file.read().to_pandas(integer_object_nulls=True))
    except (pa.ArrowException, OSError, TypeError) as error:
        raise InputError(f"{name} is not a readable Parquet table: {error}") from None


def from_workbook(name: str, data: bytes, sheet: str | None, kind: str, likeness: Likeness) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        hides_errors = data.startswith(b"PK") and _has_errors_or_bare_formulas(name, data)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet and sheet not in workbook.sheet_names:
            raise InputError(f"{name} has no sheet {sheet}; it has {some(workbook.sheet_names)}")
        sheets = {
            title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
            for title in ([sheet] if sheet else workbook.sheet_names)
        }
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is not a readable workbook: {error}") from None
    found = {
        title: _find_header(([*map(_cell_text, row)] for row in rows), likeness)
        for title, rows in sheets.items()
    }
    best = max(score for score, _ in found.values())
    fitting = [title for title in found if 2 * found[title][0] > best or not best]
    fitting = [title for title in fitting if title.lower() == kind] or fitting
    if len(fitting) > 1:
        raise InputError(
            f"{name}: the {kind} could be on sheet {some(fitting)}; name one, as in {name}#{fitting[0]}"
        )
    rows, above = (
        _with_errors_shown(data, fitting[0]) if hides_errors else sheets[fitting[0]],
        found[fitting[0]][1],
    )
    if not rows:
        raise InputError(f"{name} is empty")
    grid = Sheet(name, [*map(_cell_text, rows[above])], [], np.arange(above + 2, len(rows) + 1))
    for position in range(len(grid.headers)):
        column, grid.typed[position] = _mixed_column([row[position] for row in rows[above + 1 :]])
        grid.columns.append(column)
    return grid


def _has_errors_or_bare_formulas(name: str, data: bytes) -> bool:
    """The fast reader shows #N/A, and a formula that was never calculated, as an empty cell."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > 2 * limits.FILE_BYTES:
            raise InputError(f"{name} unpacks to more than {2 * limits.FILE_BYTES:,} bytes")
        parts = (archive.read(part) for part in archive.namelist() if part.startswith("xl/worksheets/"))
        return any(b't="e"' in part or re.search(rb"</f>(?!<v>[^<])", part) for part in parts)


def _with_errors_shown(data: bytes, title: str) -> list[list[object]]:
    import openpyxl

    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), data_only=only)[title] for only in (True, False)
    )
    return [
        [
            formula.value if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(*row, strict=True)
        ]
        for row in zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    ]

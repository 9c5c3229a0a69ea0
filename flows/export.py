"""Writing tables to CSV, Parquet or xlsx, a piece at a time. A file appears whole or not at all."""

import codecs
import io
import re
import sys
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from scenarios.errors import InputError, RunError
from scenarios.risk.selection import Selection
from scenarios.text import not_a_formula, printable

EXCEL_ROWS = 1_048_576
_CSV_THREADS = 4  # turning numbers into text is most of an export
_ILLEGAL_IN_XLSX = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")

Pieces = Iterator[pd.DataFrame]  # of one table, from the top down; there is at least one


def export(selection: Selection, out: str | None, overwrite: bool) -> None:
    """Write a selection to `out`, in the format that its suffix names. With no file, CSV goes to standard output."""
    pieces = selection.tables
    if out is None:
        _write_csv(pieces, sys.stdout.buffer)
        return
    path = Path(out).expanduser()
    writers = {".csv": _write_csv_for_excel, ".parquet": _write_parquet, ".xlsx": _write_xlsx}
    write = writers.get(path.suffix.lower())
    if write is None or "://" in out:
        raise InputError(f"{out} must be a file that ends in .csv, .parquet or .xlsx")
    if write is _write_xlsx and selection.rows >= EXCEL_ROWS:
        raise InputError(
            f"the selection has {selection.rows:,} rows, but an Excel sheet holds {EXCEL_ROWS - 1:,} "
            f"under its header; select fewer, or write .csv or .parquet"
        )
    if path.exists() and not overwrite:
        raise InputError(f"{out} exists; pass --overwrite to replace it")
    if not path.parent.is_dir():
        raise InputError(f"the folder {path.parent} does not exist")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            write(pieces, file)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _write_csv_for_excel(pieces: Pieces, file: BinaryIO) -> None:
    file.write(codecs.BOM_UTF8)  # without it, Excel does not read UTF-8
    _write_csv(pieces, file)


def _write_csv(pieces: Pieces, file: BinaryIO) -> None:
    """Write CSV in which no text can run as a formula, or move a terminal's cursor."""
    is_terminal = file.isatty()

    def harmless(text: object) -> str:
        return not_a_formula(printable(str(text)) if is_terminal else str(text))

    def cells(column: pd.Series) -> pa.Array:
        if pd.api.types.is_numeric_dtype(column):
            return pa.array(column, from_pandas=True)  # NaN becomes an empty cell
        codes, distinct = pd.factorize(column)
        texts = pa.array(map(harmless, distinct), pa.string())
        return texts.take(pa.array(codes, mask=codes < 0))

    def as_text(piece: pd.DataFrame, *, with_header: bool = False) -> pa.Buffer:
        table = pa.table([cells(column) for _, column in piece.items()], names=[*map(harmless, piece)])
        text = pa.BufferOutputStream()
        pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=with_header))
        return text.getvalue()

    file.write(as_text(next(pieces), with_header=True))
    with ThreadPoolExecutor(_CSV_THREADS) as threads:
        while batch := list(islice(pieces, _CSV_THREADS)):
            file.writelines(threads.map(as_text, batch))


def _write_parquet(pieces: Pieces, file: BinaryIO) -> None:
    from pyarrow import parquet

    first = pa.Table.from_pandas(next(pieces), preserve_index=False)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for piece in pieces:
            writer.write_table(pa.Table.from_pandas(piece, first.schema, preserve_index=False))


def _write_xlsx(pieces: Pieces, file: BinaryIO) -> None:
    """Write a workbook of one worksheet, whose rows wait in a temporary file of openpyxl's until the end."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    workbook = Workbook(write_only=True)
    worksheet = workbook.create_sheet("nightcube")
    worksheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if value == value else None  # NaN becomes an empty cell
        text = WriteOnlyCell(worksheet, printable(value) if _ILLEGAL_IN_XLSX.search(value) else value)
        text.data_type = "s"  # else a leading = would make it a formula
        return text

    # After a failed write, openpyxl leaves its files open, and each prints a traceback when it is collected.
    # So the worksheet is closed here in any case, and the zip is made in memory.
    try:
        for number, piece in enumerate(pieces):
            if number == 0:
                worksheet.append([cell(name) for name in piece.columns])
            for row in piece.itertuples(index=False, name=None):
                worksheet.append([cell(value) for value in row])
    except BaseException:
        with suppress(Exception):  # the first error is the one to report
            worksheet.close()
        raise
    worksheet.close()
    workbook.save(zipped := io.BytesIO())
    file.write(zipped.getbuffer())

"""Tables to CSV, Parquet or xlsx, a piece at a time. A file appears whole or not at all."""

import re
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import pyarrow as pa

from flows.csv_text import Tables, write_csv
from scenarios.errors import InputError, RunError
from scenarios.risk.selection import Crossed, Selection
from scenarios.text import printable

EXCEL_ROWS = 1_048_576
_ILLEGAL_IN_XLSX = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def export(selection: Selection, out: str | None, overwrite: bool) -> None:
    """Write a selection to `out`, in the format that its suffix names. With no file, CSV goes to standard output."""
    if out is None:
        write_csv(selection.tables, sys.stdout.buffer, byte_order_mark=False)
        return
    path = Path(out).expanduser()
    writer = {".csv": write_csv, ".parquet": _parquet, ".xlsx": _xlsx}.get(path.suffix.lower())
    if writer is None or "://" in out:
        raise InputError(f"{out} must be a file that ends in .csv, .parquet or .xlsx")
    if writer is _xlsx and selection.rows >= EXCEL_ROWS:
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
            writer(selection.tables, file)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"cannot write {out}: {error.strerror or error}") from None
    finally:
        partial.unlink(missing_ok=True)


def _long(tables: Tables) -> Iterator[pd.DataFrame]:
    return (table.long() if isinstance(table, Crossed) else table for table in tables)


def _parquet(tables: Tables, file: BinaryIO) -> None:
    from pyarrow import parquet

    frames = _long(tables)
    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    with parquet.ParquetWriter(file, first.schema) as writer:
        writer.write_table(first)
        for table in frames:
            writer.write_table(pa.Table.from_pandas(table, first.schema, preserve_index=False))


def _xlsx(tables: Tables, file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("nightcube")
    sheet.freeze_panes = "B2"

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if value == value else None  # NaN becomes an empty cell
        text = WriteOnlyCell(sheet, printable(value) if _ILLEGAL_IN_XLSX.search(value) else value)
        text.data_type = "s"  # else a leading = would make it a formula
        return text

    for number, table in enumerate(_long(tables)):
        if number == 0:
            sheet.append([cell(name) for name in table.columns])
        for row in table.itertuples(index=False, name=None):
            sheet.append([cell(value) for value in row])
    workbook.save(file)

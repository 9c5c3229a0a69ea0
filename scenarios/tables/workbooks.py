"""Spreadsheet workbooks as sheets of text."""

import io
import re
import zipfile

import numpy as np

from scenarios import limits
from scenarios.errors import InputError
from scenarios.tables.sheet import Likeness, Sheet, cell_text, find_header, mixed_column
from scenarios.text import some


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
        title: find_header(([*map(cell_text, row)] for row in rows), likeness)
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
    grid = Sheet(name, [*map(cell_text, rows[above])], [], np.arange(above + 2, len(rows) + 1))
    for position in range(len(grid.headers)):
        column, grid.typed[position] = mixed_column([row[position] for row in rows[above + 1 :]])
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

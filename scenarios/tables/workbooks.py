"""Spreadsheet workbooks as sheets of text.

Calamine reads them, because it is fast. But it shows #N/A, and a formula that was never calculated,
as an empty cell, which would then take a default. A workbook with either is read again by openpyxl.
"""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence

import numpy as np

from scenarios import limits
from scenarios.errors import InputError
from scenarios.tables.sheet import HeaderRow, HeaderScore, Sheet, cell_text, find_header, mixed_column
from scenarios.text import some

Rows = Sequence[Sequence[object]]
# As they appear in the XML of an xlsx file's sheet.
_ERROR_CELL = b't="e"'
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?!<v>[^<])")


def from_workbook(name: str, data: bytes, title: str | None, kind: str, header_score: HeaderScore) -> Sheet:
    """Read the sheet called `title` or, with none given, the one that holds this kind of table."""
    from python_calamine import CalamineError

    try:
        hides_errors = data.startswith(b"PK") and _has_errors_or_bare_formulas(name, data)
        sheets = _read_sheets(name, data, title)
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} is not a readable workbook: {error}") from None
    header_rows = {
        title: find_header((_row_text(row) for row in rows), header_score) for title, rows in sheets.items()
    }
    chosen = _choose_sheet(name, kind, header_rows)
    rows = _read_with_errors_shown(data, chosen) if hides_errors else sheets[chosen]
    if not rows:
        raise InputError(f"{name} is empty")
    return _below_header(name, rows, header_rows[chosen])


def _read_sheets(name: str, data: bytes, title: str | None) -> dict[str, Rows]:
    """The rows of the sheet called `title`, or of every sheet, by title."""
    from python_calamine import CalamineWorkbook

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if title and title not in workbook.sheet_names:
        raise InputError(f"{name} has no sheet {title}; it has {some(workbook.sheet_names)}")
    titles = [title] if title else workbook.sheet_names
    return {title: workbook.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}


def _choose_sheet(name: str, kind: str, header_rows: Mapping[str, HeaderRow]) -> str:
    """Pick the sheet whose header fits best. One that scores over half as much is a rival.

    Among rivals, a sheet named for the kind of table wins; otherwise the user must say.
    """
    best = max(header.score for header in header_rows.values())
    rivals = [title for title, header in header_rows.items() if header.score > best / 2 or best == 0]
    rivals = [title for title in rivals if title.lower() == kind] or rivals
    if len(rivals) > 1:
        raise InputError(
            f"{name}: the {kind} could be on sheet {some(rivals)}; name one, as in {name}#{rivals[0]}"
        )
    return rivals[0]


def _row_text(row: Sequence[object]) -> list[str]:
    return [cell_text(cell) for cell in row]


def _below_header(name: str, rows: Rows, header: HeaderRow) -> Sheet:
    headers = _row_text(rows[header.position])
    body = rows[header.position + 1 :]
    sheet = Sheet(name, headers, columns=[], rows=np.arange(header.first_data_row, len(rows) + 1))
    for position in range(len(headers)):
        texts, stored_as_number = mixed_column([row[position] for row in body])
        sheet.columns.append(texts)
        sheet.stored_as_number[position] = stored_as_number
    return sheet


def _has_errors_or_bare_formulas(name: str, data: bytes) -> bool:
    """Search a zipped workbook for cells that Calamine would show as empty. Refuses one that unpacks too large."""
    most_bytes = 2 * limits.FILE_BYTES
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > most_bytes:
            raise InputError(f"{name} unpacks to more than {most_bytes:,} bytes")
        parts = (archive.read(part) for part in archive.namelist() if part.startswith("xl/worksheets/"))
        return any(_ERROR_CELL in part or _FORMULA_WITHOUT_VALUE.search(part) for part in parts)


def _read_with_errors_shown(data: bytes, title: str) -> Rows:
    """Read a sheet with openpyxl: an error as its text, and a formula that has no value as the formula."""
    import openpyxl

    values = openpyxl.load_workbook(io.BytesIO(data), data_only=True)[title]
    formulas = openpyxl.load_workbook(io.BytesIO(data), data_only=False)[title]
    return [
        [
            formula.value if cell.value is None and cell.data_type == "n" else cell.value
            for cell, formula in zip(value_row, formula_row, strict=True)
        ]
        for value_row, formula_row in zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    ]

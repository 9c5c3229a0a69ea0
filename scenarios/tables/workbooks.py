"""Spreadsheet workbooks as sheets of text.

Calamine reads them, because it is fast. But it shows #N/A, and a formula that was never calculated,
as an empty cell, which would then take a default. A workbook with either is read again by openpyxl.
"""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from scenarios import limits
from scenarios.errors import InputError
from scenarios.tables.sheet import HeaderRow, HeaderScore, Sheet, cell_text, find_header, mixed_column
from scenarios.text import some

Rows = Sequence[Sequence[object]]
# As they appear in the XML of an xlsx file's sheet.
_ERROR_CELL = b't="e"'
_FORMULA_WITHOUT_VALUE = re.compile(rb"</f>(?!<v>[^<])")
_STYLES = "xl/styles.xml"
_PERCENT_FORMAT = re.compile(rb'numFmtId="(9|10)"|formatCode="[^"]*%')  # 9 and 10 are built in: 0% and 0.00%
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|[\\_*].')  # a % in one of these does not scale the number


class _Percent(float):
    """A number that its cell shows in per cent, and whose text therefore is too."""

    def __str__(self) -> str:
        return (
            f"{Decimal(repr(float(self))).scaleb(2):f}%"  # in decimal, so that it reads back to the same bits
        )


class Workbook:
    """The sheets of a workbook, or only the one called `title`, each with the row that is most like a header."""

    def __init__(
        self, name: str, data: bytes, title: str | None, header_score: HeaderScore, *, shows_percent: bool
    ) -> None:
        from python_calamine import CalamineError

        self._name = name
        self._data = data
        self._shows_percent = shows_percent
        try:
            self._hides_errors = data.startswith(b"PK") and _has_errors_or_bare_formulas(name, data)
            self._sheets = _read_sheets(name, data, title)
        except (CalamineError, zipfile.BadZipFile) as error:
            raise InputError(f"{name} is not a readable workbook: {error}") from None
        self.header_rows = {
            title: find_header((_row_text(row) for row in rows), header_score)
            for title, rows in self._sheets.items()
        }

    def title_for(self, kind: str) -> str:
        """The title of the sheet that holds this kind of table."""
        return _choose_sheet(self._name, kind, self.header_rows)

    def sheet(self, title: str) -> Sheet:
        rows = _read_with_errors_shown(self._data, title) if self._hides_errors else self._sheets[title]
        if not rows:
            raise InputError(f"{self._name} is empty")
        if self._shows_percent and _has_percent_format(self._data):
            rows = _with_percent_shown(rows, self._data, title)
        return _below_header(self._name, title, rows, self.header_rows[title])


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


def _below_header(name: str, title: str, rows: Rows, header: HeaderRow) -> Sheet:
    headers = _row_text(rows[header.position])
    body = rows[header.position + 1 :]
    sheet = Sheet(
        name, headers, columns=[], rows=np.arange(header.first_data_row, len(rows) + 1), title=title
    )
    sheet.numeric_headers = frozenset(np.flatnonzero(mixed_column(rows[header.position])[1]).tolist())
    sheet.above = [_row_text(row) for row in rows[: header.position]]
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


def _has_percent_format(data: bytes) -> bool:
    """Whether this is an xlsx file with a per cent format. Most have none, and are spared a slow second reading."""
    if not data.startswith(b"PK"):
        return False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _STYLES in archive.namelist() and bool(_PERCENT_FORMAT.search(archive.read(_STYLES)))


def _with_percent_shown(rows: Rows, data: bytes, title: str) -> Rows:
    """Mark the numbers that are formatted as per cent, which Calamine does not tell."""
    import openpyxl

    marked = [list(row) for row in rows]
    sheet = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)[title]
    sheet.reset_dimensions()  # some programs write a wrong size, which would hide cells
    for cells in sheet.iter_rows(max_row=len(rows)):
        for cell in cells:
            is_number = cell.value is not None and cell.data_type == "n"
            if is_number and "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format):
                marked[cell.row - 1][cell.column - 1] = _Percent(cell.value)
    return marked

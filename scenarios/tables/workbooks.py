"""Spreadsheet workbooks, whose worksheets Calamine reads, as columns of text."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import ParseError

import numpy as np
from python_calamine import CalamineError, CalamineWorkbook

from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.tables.archives import ZIP_DAMAGE
from scenarios.tables.files import ZIP_SIGNATURE
from scenarios.tables.raw_table import HeaderScore, RawTable, cell_text, find_header, mixed_column
from scenarios.tables.xlsx_cells import PERCENT_TAG, with_cells_spelt_out
from scenarios.text import some

Rows = Sequence[Sequence[object]]


@dataclass(frozen=True)
class _Percentage:
    """A number that its cell shows in per cent. It is no `str`, since its decimal mark is known to be a point."""

    text: str

    def __str__(self) -> str:
        return self.text


class Workbook:
    """The worksheets of a workbook, or only the one called `title`, each with the row that is most like a header."""

    def __init__(
        self, name: str, data: bytes, title: str | None, header_score: HeaderScore, *, shows_percent: bool
    ) -> None:
        self._name = name
        self._worksheets = _read_worksheets(name, data, title, shows_percent=shows_percent)
        self.header_rows = {
            title: find_header(map(_row_text, rows), header_score) for title, rows in self._worksheets.items()
        }

    def title_for(self, kind: str) -> str:
        """Choose the worksheet that holds this kind of table: the one whose header fits best.

        Any that scores over half as much is a rival. Among rivals, one that is named for the kind of table wins;
        otherwise the user must say.
        """
        scores = {title: header.score for title, header in self.header_rows.items()}
        best = max(scores.values())
        rivals = [title for title, score in scores.items() if score > best / 2 or best == 0]
        rivals = [title for title in rivals if title.lower() == kind] or rivals
        if len(rivals) > 1:
            raise InputError(
                f"{self._name}: the {kind} could be on sheet {some(rivals)}; "
                f"name one, as in {self._name}#{rivals[0]}"
            )
        return rivals[0]

    def worksheet(self, title: str) -> RawTable:
        """Return the table on the worksheet that has this title."""
        rows = self._worksheets[title]
        if not rows:
            raise InputError(f"{self._name} is empty")
        header = self.header_rows[title]
        headers = rows[header.position]
        body = rows[header.position + 1 :]
        _, header_is_number = mixed_column(headers)
        raw = RawTable(
            self._name,
            _row_text(headers),
            columns=[],
            rows=np.arange(len(body)) + header.first_data_row,
            title=title,
            numeric_headers=frozenset(np.flatnonzero(header_is_number).tolist()),
            above=[_row_text(row) for row in rows[: header.position]],
        )
        for position in range(len(headers)):
            texts, stored_as_number = mixed_column([row[position] for row in body])
            raw.columns.append(texts)
            raw.stored_as_number[position] = stored_as_number
        return raw


def _read_worksheets(name: str, data: bytes, title: str | None, *, shows_percent: bool) -> dict[str, Rows]:
    """Return the rows of the worksheet called `title`, or of every worksheet, by title."""
    try:
        if data.startswith(ZIP_SIGNATURE):
            _check_unpacked_size(name, data)
            data = with_cells_spelt_out(data, shows_percent=shows_percent)
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if title and title not in workbook.sheet_names:
            raise InputError(f"{name} has no sheet {title}; it has {some(workbook.sheet_names)}")
        worksheets: dict[str, Rows] = {
            own_title: workbook.get_sheet_by_name(own_title).to_python(skip_empty_area=False)
            for own_title in ([title] if title else workbook.sheet_names)
        }
    except InputError:
        raise
    except (CalamineError, ParseError, ValueError, *ZIP_DAMAGE) as error:
        raise InputError(f"{name} is not a readable workbook: {error}") from None
    if shows_percent:
        return {own_title: _with_percentages(rows) for own_title, rows in worksheets.items()}
    return worksheets


def _check_unpacked_size(name: str, data: bytes) -> None:
    most_bytes = 2 * size_limits.FILE_BYTES
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > most_bytes:
            raise InputError(f"{name} unpacks to more than {most_bytes:,} bytes")


def _with_percentages(rows: Rows) -> Rows:
    def untagged(cell: object) -> object:
        is_tagged = isinstance(cell, str) and cell.startswith(PERCENT_TAG)
        return _Percentage(str(cell).removeprefix(PERCENT_TAG)) if is_tagged else cell

    return [[untagged(cell) for cell in row] for row in rows]


def _row_text(row: Sequence[object]) -> list[str]:
    return [cell_text(cell) for cell in row]

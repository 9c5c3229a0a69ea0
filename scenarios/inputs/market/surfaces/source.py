"""A surfaces file of any shape, as a table with one quote a row."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePath

import pandas as pd

from scenarios.errors import InputError
from scenarios.inputs.market.surfaces import chain, matrix
from scenarios.inputs.market.surfaces.layout import LAYOUT, STRIKE_COLUMNS, plain_header
from scenarios.tables.headers import phrases, squash
from scenarios.tables.reading import Reading
from scenarios.tables.sheet import Sheet
from scenarios.tables.sources import Source, name_of, open_sheet, open_source
from scenarios.tables.table import Table
from scenarios.tables.workbooks import Workbook
from scenarios.text import brief

# A header's score. A whole list's beats any matrix's, which beats that of a list that lacks a column.
_MATRIX_SCORE = 20
_LIST_SCORE = 100


def open_surfaces(source: Source, names: pd.Index, reading: Reading) -> Table:
    """Read a list of quotes, an option chain, or matrices. `names` are the market's underlyings."""
    reading = reading.for_file(LAYOUT.kind, name_of(source))
    opened = open_source(source, LAYOUT, reading, lambda cells: _header_score(cells, reading))
    sheets = _candidates(opened) if isinstance(opened, Workbook) else [opened]
    lists = [sheet for sheet in sheets if _header_score(sheet.headers, reading) >= _LIST_SCORE]
    matrices = [] if lists else [found for sheet in sheets if (found := matrix.find_matrix(sheet, reading))]
    if matrices:
        owners = [_owner_of_matrix(found, names, is_alone=len(matrices) == 1) for found in matrices]
        return Table(
            matrix.as_rows(sheets[0].name, list(zip(matrices, owners, strict=True))), LAYOUT, reading
        )

    if not lists:  # read it again as a list, for the error to name the columns that it lacks
        quiet = replace(reading, warn=lambda _: None)
        sheets = [
            open_sheet(source, LAYOUT, quiet, lambda cells: LAYOUT.header_score(cells, reading.headers))
        ]
    sheet = replace(sheets[0], headers=[plain_header(header) for header in sheets[0].headers])
    sheet = chain.one_vol_a_row(sheet, reading)
    if "underlying" not in LAYOUT.named_by(sheet.headers, reading.headers):
        owner = _owner(sheet, sheet.captions, names, is_alone=True)
        sheet = sheet.with_column("underlying", [owner] * len(sheet.rows)) if owner else sheet
    return Table(sheet, LAYOUT, reading)


def _header_score(cells: Sequence[str], reading: Reading) -> int:
    named = LAYOUT.named_by(cells, reading.headers)
    has_vols = any(name.endswith("vol") for name in named) or any(
        squash(cell) in chain.BARE_SIDES for cell in cells
    )
    has_expiries = "expiry" in named or any(squash(cell) in chain.CONTRACT_HEADERS for cell in cells)
    if has_expiries and not named.isdisjoint(STRIKE_COLUMNS) and has_vols:
        return _LIST_SCORE + len(named)
    # All matrix headers tie, so that the first wins: a row of vols below it may look like one too.
    return _MATRIX_SCORE if matrix.is_matrix_header(cells, reading) else len(named)


def _candidates(workbook: Workbook) -> list[Sheet]:
    """The one sheet that has a list or, if none has, each that may have a matrix."""
    scores = {title: header.score for title, header in workbook.header_rows.items()}
    if max(scores.values()) >= _LIST_SCORE:
        return [workbook.sheet(workbook.title_for(LAYOUT.kind))]
    return [workbook.sheet(title) for title, score in scores.items() if score == _MATRIX_SCORE]


def _owner_of_matrix(found: matrix.Matrix, names: pd.Index, *, is_alone: bool) -> str:
    """The underlying of a matrix that has no column for it. A title that is none of the names is warned of later."""
    sheet = found.sheet
    if found.underlying is not None:
        return ""
    if owner := _owner(sheet, [*sheet.headers[: found.side + 1], *sheet.captions], names, is_alone=is_alone):
        return owner
    if not is_alone:
        return sheet.title
    raise InputError(
        f"{sheet.name} does not say whose matrix it is; add an underlying column, or name one underlying of "
        f"the market, such as {brief(names[0])}, in the corner cell, the sheet's title or the file's name"
    )


def _owner(sheet: Sheet, captions: Iterable[str], names: pd.Index, *, is_alone: bool) -> str | None:
    """The one underlying that a sheet's title names, or its captions, or else that its file could be for."""
    clues = [[sheet.title], captions]
    if is_alone:
        clues.append([PurePath(sheet.name).stem])
    for texts in clues:
        named = {name for text in texts for name in _names_in(text, names)}
        if named:
            return named.pop() if len(named) == 1 else None
    return names[0] if is_alone and len(names) == 1 else None


def _names_in(text: str, names: pd.Index) -> list[str]:
    """The names that a text is or, failing that, has among its words, as in "EUR/USD vols"."""
    if not squash(text):
        return []
    if whole := [name for name in names if squash(name) == squash(text)]:
        return whole
    among_its_words = phrases(text)
    return [name for name in names if squash(name) in among_its_words]

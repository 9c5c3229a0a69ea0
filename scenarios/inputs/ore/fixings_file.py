"""ORE's fixings file: lines of a date, an index's name and a value, with no header."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pyarrow as pa

from scenarios.inputs.ore.elements import read_ore_date
from scenarios.inputs.ore.indices import EQUITY_PREFIX, FX_PREFIX
from scenarios.tables.sheet import HEADER_SEARCH_ROWS, Sheet, check_row_count

_HEADERS = ["date", "underlying", "close"]
_CELL = re.compile(r'[^\s,;"]+')
_COMMENT = re.compile(r'(^|[\s,;"])#.*')
_LINE = re.compile(r"([^\r\n]*)(\r*\n|\r|$)")
_PREFIXES = (FX_PREFIX, EQUITY_PREFIX)


def read_fixings_file(name: str, text: str) -> Sheet | None:
    """Read the lines for FX and equity indices as a fixings table. None if the text is not such a file."""
    if not _is_fixings_file(text):
        return None
    rows: dict[int, list[str]] = {}
    broken_rows: dict[int, str] = {}
    for number, cells in _lines(text):
        index = next((cell for cell in cells if cell.upper().startswith(_PREFIXES)), None)
        if index is None:  # a rate, an inflation index or a commodity
            continue
        date = read_ore_date(cells[0])
        rows[number] = [str(date or ""), index, cells[-1]]
        if len(cells) != len(_HEADERS) or cells[1] != index:
            broken_rows[number] = "is not a date, an index and a value with a decimal point"
        elif date is None:
            broken_rows[number] = "does not start with a date such as 2026-12-18 or 18/12/2026"
    check_row_count(name, len(rows))
    return Sheet(
        name,
        _HEADERS,
        columns=[pa.array([row[place] for row in rows.values()], pa.string()) for place in range(3)],
        rows=np.array(list(rows), np.int64),
        stored_as_number={
            _HEADERS.index("close"): np.ones(len(rows), bool)
        },  # a point, whatever the job says
        broken_rows=broken_rows,
    )


def _is_fixings_file(text: str) -> bool:
    """Whether it starts with a fixing, where a table has its header, and names indices as ORE does."""
    top = [cells for _, cells in islice(_lines(text), HEADER_SEARCH_ROWS)]
    has_header = any("date" in cell.lower() or cell.lower() == "day" for cells in top for cell in cells)
    if not top or has_header or not any(character.isdigit() for character in top[0][0]):
        return False
    return any("-" in cell for _, cells in _lines(text) for cell in cells[1:2] if cell[0].isalpha())


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line that is neither empty nor a comment."""
    for number, line in enumerate(_LINE.finditer(text), 1):
        if cells := _CELL.findall(_COMMENT.sub("", line[1])):
            yield number, cells

"""ORE's fixings file: lines of a date, an index's name and a value, with no header."""

import io
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from scenarios.inputs.ore.elements import read_ore_date
from scenarios.inputs.ore.indices import EQUITY_PREFIX, FX_PREFIX
from scenarios.tables.files import with_line_feeds
from scenarios.tables.raw_table import RawTable, check_row_count

_HEADERS = ["date", "underlying", "close"]
_CELL = re.compile(r'[^\s,;"]+')
_COMMENT = re.compile(r'(^|[\s,;"])#.*')
_INDEX = re.compile(r"(FX|EQ)-|[A-Z]{3}-[A-Z]{3}")
_PREFIXES = (FX_PREFIX, EQUITY_PREFIX)


def read_fixings_file(name: str, text: str) -> RawTable | None:
    """Read the lines for FX and equity indices as a fixings table. None if the text is not such a file."""
    if not any(_is_fixing(cells) for _, cells in _lines(text)):
        return None
    rows: dict[int, list[str]] = {}  # by line number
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
    return RawTable(
        name,
        _HEADERS,
        columns=[pa.array([row[at] for row in rows.values()], pa.string()) for at in range(len(_HEADERS))],
        rows=np.array(list(rows), np.int64),
        # The decimal mark is a point, whatever the job says.
        stored_as_number={_HEADERS.index("close"): np.ones(len(rows), bool)},
        broken_rows=broken_rows,
    )


def _is_fixing(cells: list[str]) -> bool:
    """Whether a line starts with a date and an index, such as EUR-EURIBOR-6M."""
    return len(cells) > 1 and bool(_INDEX.match(cells[1])) and read_ore_date(cells[0]) is not None


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line that is neither empty nor a comment."""
    for number, line in enumerate(io.StringIO(with_line_feeds(text)), 1):
        if cells := _CELL.findall(_COMMENT.sub("", line)):
            yield number, cells

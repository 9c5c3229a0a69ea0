"""CSV and its kin: text whose cells are separated by commas, semicolons, tabs or bars. Arrow parses it."""

import re
from collections import defaultdict
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pricing.numerics.jit import Integers
from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.tables.files import with_line_feeds
from scenarios.tables.raw_table import (
    HEADER_SEARCH_ROWS,
    HeaderRow,
    HeaderScore,
    RawTable,
    check_row_count,
    find_header,
)

_DELIMITERS = ",;\t|"  # the first wins a tie
_HEADER_SEARCH_CHARACTERS = 1_000_000  # so that a large file is not split into lines to find its header
_BLOCK_BYTES = 4 * _HEADER_SEARCH_CHARACTERS  # Arrow parses this much at a time, and no row may be longer
_QUOTED_CELL = r'"(?:[^"]++|"")*+"'


class _Top(NamedTuple):
    """The start of a file, down to and with its header."""

    delimiter: str
    header: HeaderRow
    rows: list[list[str]]

    @property
    def line_count(self) -> int:
        """A quoted cell may have line breaks of its own."""
        return len(self.rows) + sum(cell.count("\n") for row in self.rows for cell in row)


class _RowGroup(NamedTuple):
    """The rows that have the same number of cells."""

    positions: Integers  # among all the rows, from 0
    cells: pa.Table


def from_text(name: str, text: str, header_score: HeaderScore) -> RawTable:
    """Read delimited text, with the delimiter and header row that name the most known columns.

    Short rows are padded. A row with too many cells, or a last row that is cut off, is marked as broken.
    """
    if not text or text.isspace():
        raise InputError(f"{name} is empty")
    text = with_line_feeds(text)
    top = _find_top(name, text, header_score)
    *above, headers = top.rows
    body = "".join(text.split("\n", top.line_count)[top.line_count :])
    groups = _parse_body(name, body, top)

    columns = _as_columns(groups, len(headers))
    row_numbers = np.arange(len(columns[0])) + top.header.first_data_row
    causes = _long_rows(groups, top)
    if not body.endswith("\n") and _last_row_is_short(groups, len(headers)):
        causes[len(row_numbers) - 1] = "stops short at the end of the file, which may be cut off"
    broken_rows = {int(row_numbers[position]): cause for position, cause in causes.items()}
    return RawTable(
        name, headers, columns, row_numbers, broken_rows=broken_rows, delimiter=top.delimiter, above=above
    )


def columns_named(name: str, text: str, header_score: HeaderScore) -> int:
    """Count the known columns that the likeliest header of this text names."""
    return _find_top(name, with_line_feeds(text[:_HEADER_SEARCH_CHARACTERS]), header_score).header.score


def _find_top(name: str, text: str, header_score: HeaderScore) -> _Top:
    """Find the delimiter and the row that name the most known columns."""
    lines = text[:_HEADER_SEARCH_CHARACTERS].split("\n")[:HEADER_SEARCH_ROWS]
    # A title with a quotation mark left open would swallow the header, so the lines are also tried without it.
    closed_lines = ["" if line.count('"') % 2 else line for line in lines]
    starts = dict.fromkeys("\n".join(tried) + "\n" for tried in (lines, closed_lines))
    candidates = []
    for start, delimiter in product(starts, _DELIMITERS):
        rows = _as_lists(_parse(name, start, delimiter, usual_width=1))
        header = find_header(rows, header_score)
        candidates.append(_Top(delimiter, header, rows[: header.position + 1]))
    return max(candidates, key=lambda top: top.header.score)


def _parse_body(name: str, body: str, top: _Top) -> list[_RowGroup]:
    """Parse what is below the header.

    Arrow lets a stray quotation mark swallow cells and rows in silence. So the quotation marks are checked
    wherever the result is anything but one full row for each line.
    """
    if body and not body.endswith("\n"):
        body += "\n"
    line_count = body.count("\n")
    check_row_count(name, line_count)
    try:
        # The empty line that is added would be swallowed by a mark that is left open in the last row.
        full, *ragged = _parse(name, body + "\n", top.delimiter, usual_width=len(top.rows[-1]))
    except pa.ArrowInvalid as error:
        _check_quotation_marks(name, body, top)
        raise InputError(f"{name} has a row of more than {_BLOCK_BYTES:,} bytes") from error
    if len(full.positions) != line_count + 1:
        _check_quotation_marks(name, body, top)
    return [_RowGroup(full.positions[:-1], full.cells[:-1]), *ragged]


def _parse(name: str, text: str, delimiter: str, usual_width: int) -> list[_RowGroup]:
    """Parse text into groups of rows. The first has those of the usual width, and the empty lines.

    Arrow reads rows of one width at a time. It hands back the others, which it then reads in their turn.
    """
    cells, skipped = _read_csv(_without_spaces_before_quotes(text, delimiter), delimiter, usual_width)
    is_usual = np.ones(len(cells) + len(skipped), bool)
    rows_by_width = defaultdict(list)
    for row in skipped:
        rows_by_width[row.actual_columns].append(row)

    ragged = []
    for width, rows in rows_by_width.items():
        if width > size_limits.COLUMNS:
            raise InputError(f"{name} has a row of {width:,} cells; the limit is {size_limits.COLUMNS:,}")
        positions = np.array([row.number - 1 for row in rows])
        own_cells, _ = _read_csv("".join(f"{row.text}\n" for row in rows), delimiter, width)
        ragged.append(_RowGroup(positions, own_cells))
        is_usual[positions] = False
    return [_RowGroup(np.flatnonzero(is_usual), cells), *ragged]


def _read_csv(text: str, delimiter: str, width: int) -> tuple[pa.Table, list[pyarrow.csv.InvalidRow]]:
    """Read the rows that have `width` cells as text, and list the others."""
    skipped = []

    def skip(row: pyarrow.csv.InvalidRow) -> str:
        skipped.append(row)
        return "skip"

    names = [str(position) for position in range(width)]
    cells = pyarrow.csv.read_csv(
        pa.BufferReader(text.encode()),
        # With threads, Arrow cannot number the rows that it skips.
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values='"' in text,
            ignore_empty_lines=False,
            invalid_row_handler=skip,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )
    return cells, skipped


def _without_spaces_before_quotes(text: str, delimiter: str) -> str:
    """People type `a, "b, c"`, but Arrow sees a quoted cell only where the mark comes first."""
    in_a_cell = rf"[^{re.escape(delimiter)}\n]"
    if '"' not in text or not re.search(rf' (?<!{in_a_cell} ) *"', text):  # far quicker than what follows
        return text
    # Quoted cells with no space before them match too, so that nothing inside one is taken for another.
    return re.sub(rf'(?<!{in_a_cell}) *+({_QUOTED_CELL}|")', r"\1", text)


def _check_quotation_marks(name: str, body: str, top: _Top) -> None:
    """Refuse the file unless each cell that starts with a quotation mark also ends with one."""
    if '"' not in body:
        return
    cell_end = rf"{re.escape(top.delimiter)}\n"
    sound_cells = re.match(rf'(?: *+(?:{_QUOTED_CELL} *|(?!")[^{cell_end}]*+)[{cell_end}])*+', body)
    if sound_cells and sound_cells.end() < len(body):
        row = top.header.first_data_row + body.count("\n", 0, sound_cells.end())
        raise InputError(f"{name} row {row}: a quotation mark is not closed where the cell ends")


def _as_lists(groups: list[_RowGroup]) -> list[list[str]]:
    """Return the cells row by row, in the file's order."""
    rows = {}
    for group in groups:
        columns = [column.to_pylist() for column in group.cells.columns]
        for position, *cells in zip(group.positions, *columns, strict=True):
            rows[position] = [cell.lstrip(" ") for cell in cells]
    return [rows[position] for position in sorted(rows)]


def _as_columns(groups: list[_RowGroup], width: int) -> list[pa.Array]:
    """Return the first `width` columns, in the file's order, with empty text where a row is short."""
    full, *ragged = groups
    if not ragged:
        return [column.combine_chunks() for column in full.cells.columns]
    in_file_order = np.argsort(np.concatenate([group.positions for group in groups]))
    cells = pa.concat_tables([group.cells for group in groups], promote_options="default")
    return [column.fill_null("").combine_chunks().take(in_file_order) for column in cells.columns[:width]]


def _long_rows(groups: list[_RowGroup], top: _Top) -> dict[int, str]:
    """Say, by position, what is wrong with each row that has a value beyond the last header."""
    width = len(top.rows[-1])
    causes: dict[int, str] = {}
    for group in groups:
        if surplus := group.cells.columns[width:]:
            filled = [pc.not_equal(pc.utf8_trim_whitespace(column), "") for column in surplus]
            has_surplus = reduce(pc.or_, filled).to_numpy()
            cause = (
                f"has {group.cells.num_columns} cells under {width} headers; "
                f"is there an unquoted {top.delimiter!r} in a value?"
            )
            causes |= dict.fromkeys(group.positions[has_surplus].tolist(), cause)
    return causes


def _last_row_is_short(groups: list[_RowGroup], width: int) -> bool:
    last_group = max(groups, key=lambda group: group.positions.max(initial=-1))
    cells = last_group.cells
    return cells.num_columns < width and any(column[-1].as_py().strip() for column in cells.columns)

"""Working out a file's decimal mark, and whether its dates have the day or the month first.

A text that can be read in only one way, such as 0,25 or 18/12/2026, is a vote for that way. A column
goes by its own votes or, if it has none, by those of the whole file. If they leave a text such as
1,250 or 03/04/2027 in doubt, the file is refused: a wrong guess would misprice in silence.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pricing.faults import NO_DATE
from pricing.numerics.jit import Flags
from scenarios.errors import InputError
from scenarios.tables.column import Column
from scenarios.tables.dates import ParsedDates
from scenarios.tables.numbers import ParsedNumbers
from scenarios.text import brief

Place = Callable[[int], str]  # from a position in the table to words such as "book.csv row 14"
# A decimal mark needs more than this many times its rival's votes; those few are then bad cells.
_MAJORITY = 4


class _MarkVotes(NamedTuple):
    point: int
    comma: int


class _OrderVotes(NamedTuple):
    day_first: int
    month_first: int


def infer_decimal_mark(
    name: str,
    columns: Mapping[str, Column],
    numbers: Mapping[str, ParsedNumbers],
    delimiter: str | None,
    place: Place,
) -> str:
    """Decide the decimal mark of the column `name`. `numbers` has every numeric column of the file."""
    votes = _mark_votes([numbers[name]])
    if not any(votes):
        votes = _mark_votes(numbers.values())
    if not any(votes) and delimiter in (",", None) and _has_ambiguous_point(columns, numbers):
        # Programs that separate by commas, or store numbers as text, write a decimal point.
        return "."

    ambiguous = numbers[name].ambiguous
    decisive = max(votes) > _MAJORITY * min(votes)
    if ambiguous.any() and not decisive:
        row, example = _first_example(columns[name], ambiguous)
        raise InputError(
            f"{place(row)}: {name} is {example}, and the file does not show whether that mark is decimal "
            'or for thousands; in the job, under [files], set decimal = "." or decimal = ","'
        )
    return "," if votes.comma > votes.point else "."


def infer_day_first(name: str, column: Column, dates: Mapping[str, ParsedDates], place: Place) -> bool:
    """Decide whether the column `name` has the day first. `dates` has every date column of the file."""
    votes = _order_votes([dates[name]])
    if not any(votes):
        votes = _order_votes(dates.values())

    ambiguous = dates[name].ambiguous
    unanimous = any(votes) and not all(votes)
    if ambiguous.any() and not unanimous:
        dotted = all("." in text[:3] for text in column.texts.filter(ambiguous).to_pylist())
        if dotted and not votes.month_first:  # nobody writes 12.18.2026
            return True
        row, example = _first_example(column, ambiguous)
        why = "has dates of both orders" if all(votes) else "does not show which comes first"
        raise InputError(
            f"{place(row)}: {name} is {brief(example)}, which could be day or month first, and the file {why}; "
            "in the job, under [files], set day_first = true or false"
        )
    return votes.day_first >= votes.month_first


def _mark_votes(columns: Iterable[ParsedNumbers]) -> _MarkVotes:
    """Count the distinct texts that are a number only with a decimal point, and only with a decimal comma."""
    point = comma = 0
    for parsed in columns:
        fits_point = ~np.isnan(parsed.with_point)
        fits_comma = ~np.isnan(parsed.with_comma)
        point += int((fits_point & ~fits_comma).sum())
        comma += int((fits_comma & ~fits_point).sum())
    return _MarkVotes(point, comma)


def _order_votes(columns: Iterable[ParsedDates]) -> _OrderVotes:
    """Count the distinct texts that are a date only with the day first, and only with the month first."""
    day_first = month_first = 0
    for parsed in columns:
        fits_day_first = parsed.day_first != NO_DATE
        fits_month_first = parsed.month_first != NO_DATE
        day_first += int((fits_day_first & ~fits_month_first).sum())
        month_first += int((fits_month_first & ~fits_day_first).sum())
    return _OrderVotes(day_first, month_first)


def _has_ambiguous_point(columns: Mapping[str, Column], numbers: Mapping[str, ParsedNumbers]) -> bool:
    """Whether any column has a text such as 1.250."""
    return any(
        "." in text
        for name, parsed in numbers.items()
        for text in columns[name].texts.filter(parsed.ambiguous).to_pylist()
    )


def _first_example(column: Column, ambiguous: Flags) -> tuple[int, str]:
    """The position of the first row in doubt, and the first such text. `ambiguous` is by text."""
    return int(ambiguous[column.codes].argmax()), column.texts[int(ambiguous.argmax())].as_py()

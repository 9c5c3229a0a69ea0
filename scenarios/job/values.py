"""The kinds of value in a job file: numbers, dates, paths, shocks and the axes of a grid."""

import datetime
import re
import sys
from fractions import Fraction
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator, Field

from pricing.measures import MEASURES
from scenarios import size_limits
from scenarios.tables.dates import parse_date
from scenarios.tables.numbers import read_number
from scenarios.text import brief, suggestion


class ShockRange(NamedTuple):
    """A shock must lie strictly between the two."""

    low: float
    high: float


# Beyond these a shock was surely meant in percent.
SHOCK_RANGES = {
    "spot": ShockRange(-1.0, 5.0),
    "vol": ShockRange(-1.0, 3.0),
    "rate": ShockRange(-0.5, 0.5),
    "dividend": ShockRange(-0.5, 0.5),
    "skew": ShockRange(-0.5, 0.5),
}
Move = float | dict[str, float]  # of a stress: one shock for all tenors, or a shock by tenor


class BadValue(ValueError):
    """A value that a key cannot have.

    Its text continues a sentence that starts with the key: "grid.spot" and then "has a point twice".
    """


def shock_rule(name: str) -> str:
    """Put the range of a shock in words, for a message."""
    low, high = SHOCK_RANGES[name]
    return f'a {name} shock must be above {low:.0%} and below {high:.0%}; write 5% as 0.05 or "5%"'


def _number(value: object) -> float:
    number: Any = read_number(value).value if isinstance(value, str) else value
    is_number = isinstance(number, int | float) and not isinstance(number, bool)
    if not (is_number and abs(number) <= sys.float_info.max):  # which NaN fails too
        raise BadValue(f'is {brief(repr(value))}, which is not a number such as 0.05, "5%" or "25bp"')
    return number + 0.0  # a float, and never −0.0


def _date(value: object) -> datetime.date:
    try:
        return parse_date(value)
    except ValueError as error:
        raise BadValue(str(error)) from None


def read_shock(name: str, value: object) -> float:
    """Read one shock to the spot, the vol or another `name`. Raises BadValue if it is out of range."""
    number = _number(value)
    low, high = SHOCK_RANGES[name]
    if not low < number < high:
        raise BadValue(f"is {value!r}; {shock_rule(name)}")
    return number


def read_move(name: str, value: object) -> Move:
    """Read one shock, or a table of shocks by tenor."""
    if not isinstance(value, dict):
        return read_shock(name, value)
    if not value:
        raise BadValue('has no tenors; write it as { "1M" = "5%", "1Y" = "2%" }')
    moves = {}
    for tenor, shock in value.items():
        try:
            moves[tenor] = read_shock(name, shock)
        except BadValue as error:
            raise BadValue(f"at {brief(tenor)} {error}") from None
    return moves


def read_axis(name: str, value: object) -> list[float]:
    """Read an axis of the grid: one shock, a list of them, or a table of from, to and points."""
    if isinstance(value, dict):
        points = _evenly_spaced(name, value)
    else:
        points = [read_shock(name, point) for point in as_list(value)]
    if not points:
        raise BadValue("has no points; leave it out for no shock")
    if len(set(points)) < len(points):
        raise BadValue("has a point twice")
    return points


def _evenly_spaced(name: str, span: dict[str, Any]) -> list[float]:
    keys = ("from", "to", "points")
    if unknown := span.keys() - keys:
        key = unknown.pop()
        raise BadValue(f"has the unknown key {key}{suggestion(key, keys)}")
    count = span.get("points")
    if len(span) < len(keys) or type(count) is not int or not 1 <= count <= size_limits.AXIS_POINTS:
        raise BadValue(f"needs from, to, and a whole number of points from 1 to {size_limits.AXIS_POINTS:,}")
    # Exact fractions land on the numbers that a person would type.
    first = Fraction(repr(read_shock(name, span["from"])))
    last = Fraction(repr(read_shock(name, span["to"])))
    if count == 1 and first != last:
        raise BadValue("has one point, but from and to differ")
    step = (last - first) / max(count - 1, 1)
    return [float(first + k * step) for k in range(count)]


def _measure(name: str) -> str:
    if name.lower() not in MEASURES:
        raise BadValue(f"is {name!r}, which is none of {', '.join(MEASURES)}{suggestion(name, MEASURES)}")
    return name.lower()


def _path(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise BadValue(
            "has a backslash that TOML read as an escape; write the path with / or in 'single quotes'"
        )
    return text.replace("\\", "/")


def as_list(value: object) -> list[object]:
    """Let a single value stand for a list of one."""
    return value if isinstance(value, list) else [value]


Date = Annotated[datetime.date, BeforeValidator(_date)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(_path)]
FilePaths = Annotated[list[FilePath], BeforeValidator(as_list), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_number)]
Confidence = Annotated[Number, Field(gt=0, lt=1)]
Measure = Annotated[str, AfterValidator(_measure)]

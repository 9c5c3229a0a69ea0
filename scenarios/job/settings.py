"""The job file: what to price, under which shocks, and where the cube goes."""

import codecs
import datetime
import re
import sys
import tomllib
from collections.abc import Callable, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from pricing.engines.settings import MonteCarlo
from pricing.measures import DEFAULT_MEASURES, MEASURES
from pricing.models.soundness import DEFAULT_TOLERANCE
from scenarios import limits
from scenarios.errors import InputError
from scenarios.slips import SEPARATOR, Slip
from scenarios.tables.dates import parse_date
from scenarios.tables.files import decode, read_bytes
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
# Moves whose key is NAME_shock. NAME alone serves too, unless the book has a column of that name.
SHORT_SPELLINGS = ("dividend", "skew")
_FIRST_PATHS_UNDER_TOLERANCE = 8192  # few, because paths then double until the tolerance is met
_MOST_ERRORS_SHOWN = 20
_SCOPES = "by_scope"  # where Files keeps the tables inside [files]
_SLURM_KEYS = {
    "jobs",
    "cores",
    "memory",
    "walltime",
    "queue",
    "account",
    "interface",
    "prologue",
    "directives",
}
# By a pattern in the line that TOML refused. The first that matches is used.
_TOML_HINTS = {
    r"\\": "write a Windows path with / or in 'single quotes'",
    "[“”‘’]": 'use plain quotation marks, "like these"',  # noqa: RUF001
    r"\d\s*(%|bp)\s*($|[],}])": 'put a percentage in quotes, as in "5%"',
}


Move = float | dict[str, float]  # of a stress: one shock for all tenors, or a shock by tenor


class _BadValue(ValueError):
    """Its text continues a sentence that starts with the key: "grid.spot" and then "has a point twice"."""


def shock_rule(name: str) -> str:
    """The range of a shock, in words for a message."""
    low, high = SHOCK_RANGES[name]
    return f'a {name} shock must be above {low:.0%} and below {high:.0%}; write 5% as 0.05 or "5%"'


def _number(value: object) -> float:
    number: Any = read_number(value).value if isinstance(value, str) else value
    is_number = isinstance(number, int | float) and not isinstance(number, bool)
    if not (is_number and abs(number) <= sys.float_info.max):  # which NaN fails too
        raise _BadValue(f'is {brief(repr(value))}, which is not a number such as 0.05, "5%" or "25bp"')
    return number + 0.0  # a float, and never −0.0


def _date(value: object) -> datetime.date:
    try:
        return parse_date(value)
    except ValueError as error:
        raise _BadValue(str(error)) from None


def read_shock(name: str, value: object) -> float:
    """Raises ValueError, whose text continues a sentence that starts with the key."""
    number = _number(value)
    low, high = SHOCK_RANGES[name]
    if not low < number < high:
        raise _BadValue(f"is {value!r}; {shock_rule(name)}")
    return number


def read_move(name: str, value: object) -> Move:
    """As `read_shock`, for a move that may be a table of shocks by tenor."""
    if not isinstance(value, dict):
        return read_shock(name, value)
    if not value:
        raise _BadValue('has no tenors; write it as { "1M" = "5%", "1Y" = "2%" }')
    moves = {}
    for tenor, shock in value.items():
        try:
            moves[tenor] = read_shock(name, shock)
        except _BadValue as error:
            raise _BadValue(f"at {brief(tenor)} {error}") from None
    return moves


def _read_axis(name: str, value: object) -> list[float]:
    """Read an axis of the grid: one shock, a list of them, or a table of from, to and points."""
    if isinstance(value, dict):
        points = _evenly_spaced(name, value)
    else:
        points = [read_shock(name, point) for point in _as_list(value)]
    if not points:
        raise _BadValue("has no points; leave it out for no shock")
    if len(set(points)) < len(points):
        raise _BadValue("has a point twice")
    return points


def _evenly_spaced(name: str, span: dict[str, Any]) -> list[float]:
    keys = ("from", "to", "points")
    if unknown := span.keys() - keys:
        key = unknown.pop()
        raise _BadValue(f"has the unknown key {key}{suggestion(key, keys)}")
    count = span.get("points")
    if len(span) < len(keys) or type(count) is not int or not 1 <= count <= limits.AXIS_POINTS:
        raise _BadValue(f"needs from, to, and a whole number of points from 1 to {limits.AXIS_POINTS:,}")
    # Exact fractions land on the numbers that a person would type.
    first = Fraction(repr(read_shock(name, span["from"])))
    last = Fraction(repr(read_shock(name, span["to"])))
    if count == 1 and first != last:
        raise _BadValue("has one point, but from and to differ")
    step = (last - first) / max(count - 1, 1)
    return [float(first + k * step) for k in range(count)]


def _shock(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: read_shock(name, value))


def _move(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value is None else read_move(name, value))


def _axis(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: _read_axis(name, value))


def _measure(name: str) -> str:
    if name.lower() not in MEASURES:
        raise _BadValue(f"is {name!r}, which is none of {', '.join(MEASURES)}{suggestion(name, MEASURES)}")
    return name.lower()


def _warning_name(name: str) -> str:
    kind = name.partition(SEPARATOR)[0].lower()
    if kind not in list(Slip):
        hint = suggestion(kind, Slip) or f"; the kinds are {', '.join(Slip)}"
        raise _BadValue(f"is {name!r}, which names no kind of warning{hint}")
    return name


def _repair_tolerance(vol: float) -> float:
    if not 0 <= vol < 1:
        raise _BadValue(f'is {vol:g}; it is a vol from 0 to below 100%, so one point is 0.01 or "1%"')
    return vol


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")  # unlike codecs.lookup, this refuses codecs that are not for text
    except LookupError:
        raise _BadValue(f"is {name!r}, which is no encoding; Windows-1250, say, is cp1250") from None
    return codecs.lookup(name).name


def _path(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise _BadValue(
            "has a backslash that TOML read as an escape; write the path with / or in 'single quotes'"
        )
    return text.replace("\\", "/")


def _path_or_false(value: object) -> object:
    if value is not False and not (isinstance(value, str) and value):
        raise _BadValue(f"is {brief(repr(value))}; it must be a cube's path, or false for none")
    return value


def _as_list(value: object) -> list[object]:
    return value if isinstance(value, list) else [value]


Date = Annotated[datetime.date, BeforeValidator(_date)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(_path)]
FilePaths = Annotated[list[FilePath], BeforeValidator(_as_list), Field(min_length=1)]
Number = Annotated[float, BeforeValidator(_number)]
Confidence = Annotated[Number, Field(gt=0, lt=1)]
Measure = Annotated[str, AfterValidator(_measure)]
VolShift = Literal["absolute", "relative"]


class Section(BaseModel):
    """A table of the job file. An unknown key, or a value of the wrong type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Grid(Section):
    spot: Annotated[list[float], _axis("spot")] = [0.0]
    vol: Annotated[list[float], _axis("vol")] = [0.0]
    rate: Annotated[list[float], _axis("rate")] = [0.0]
    vol_shift: VolShift = "absolute"


class Moves(Section):
    """What a stress, or an override in it, does to the market. None is a key left out."""

    spot: Annotated[float, _shock("spot")] | None = None
    vol: Annotated[Move | None, _move("vol")] = None
    skew_shock: Annotated[Move | None, _move("skew")] = None
    rate: Annotated[Move | None, _move("rate")] = None
    dividend_shock: Annotated[Move | None, _move("dividend")] = None
    days: Annotated[int, Field(ge=0, le=limits.STRESS_DAYS)] | None = None
    vol_shift: VolShift | None = None


class Override(Moves):
    """Every other key is a column of the book, with the value or values that select a trade.

    Where the book has no such column, `dividend` and `skew` stand for their shocks, and `currency` for `rates_of`.
    """

    model_config = ConfigDict(extra="allow")


class Stress(Moves):
    name: Annotated[str, Field(min_length=1)]
    dividend: Annotated[Move | None, _move("dividend")] = None
    skew: Annotated[Move | None, _move("skew")] = None
    override: list[Override] = []

    @model_validator(mode="after")
    def _one_spelling(self) -> "Stress":
        for name in SHORT_SPELLINGS:
            if getattr(self, name) is not None and getattr(self, f"{name}_shock") is not None:
                raise _BadValue(f"has both {name} and {name}_shock, which mean the same")
        return self


class History(Section):
    file: FilePaths
    confidence: Annotated[list[Confidence], BeforeValidator(_as_list), Field(min_length=1)] = [0.975, 0.99]
    window: Annotated[int, Field(ge=1)] | None = None
    start: Date | None = None
    end: Date | None = None


class SeriesNames(Section):
    """In [series]: what the history and the fixings call an underlying's, or a currency's, quotes."""

    spot: str | None = None
    vol: str | None = None
    rate: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _lone_name_is_the_spot(cls, given: Any) -> Any:
        return {"spot": given} if isinstance(given, str) else given


class Simulation(Section):
    """[monte_carlo]. A key left out takes the default of MonteCarlo, which also checks the values."""

    paths: int | None = None
    seed: int | None = None
    tolerance: Number | None = None
    max_paths: int | None = None
    method: Literal["shared", "stepping"] | None = None

    @model_validator(mode="after")
    def _usable(self) -> "Simulation":
        self.settings("cpu")
        return self

    def settings(self, device: Any) -> MonteCarlo:
        given = self.model_dump(exclude_none=True)
        if self.tolerance:
            given.setdefault("paths", _FIRST_PATHS_UNDER_TOLERANCE)
        return MonteCarlo(**given, device=device)


class Reverse(Section):
    loss: Annotated[Number, Field(gt=0)] | None = None


class Buckets(Section):
    tenors: Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1, max_length=limits.TENORS)]
    quotes: bool = True  # whether to find the sensitivity to each quote of an FX smile too


class ClusterSection(Section):
    """[cluster]. The keys after `kind` are for Slurm only."""

    scheduler: str | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    # Seconds without workers or scheduler before giving up.
    wait: Annotated[Number, Field(gt=0)] | None = None
    tls_ca_file: FilePath | None = None
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    kind: Literal["local", "slurm"] = "local"
    jobs: Annotated[int, Field(ge=1)] = 1
    cores: Annotated[int, Field(ge=1)] = 1
    memory: str | None = None
    walltime: str = "02:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    prologue: list[str] = []
    directives: list[str] = []

    @model_validator(mode="after")
    def _consistent(self) -> "ClusterSection":
        if self.kind != "slurm" and (stray := sorted(_SLURM_KEYS & self.model_fields_set)):
            raise _BadValue(f'has {", ".join(stray)}, which only kind = "slurm" uses')
        if bool(self.tls_ca_file) != bool(self.tls_cert):
            raise _BadValue("needs both tls_ca_file and tls_cert for TLS")
        return self


class FileFormat(Section):
    """How an input file is written. None leaves it to be worked out from the file."""

    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None


class Files(FileFormat):
    """[files], for all of them. A table inside it, such as [files.history], is for those that it names."""

    by_scope: dict[str, FileFormat] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_scopes(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        scopes = {key: value for key, value in given.items() if isinstance(value, dict)}
        return {_SCOPES: scopes} | {key: value for key, value in given.items() if key not in scopes}


def _column_or_scope(value: object) -> object:
    """A key of [columns] maps one header or, as [columns.history] does, holds a table for some files alone."""
    names = value.values() if isinstance(value, dict) else [value]
    if not all(isinstance(name, str) for name in names):
        raise _BadValue(
            f"is {brief(repr(value))}; it must be a column's name, and a file's name needs quotes, as in "
            '[columns."book.csv"]'
        )
    return value


class Job(Section):
    """The whole file. docs/job.md describes each key."""

    as_of: Date | None = None
    book: FilePath | None = None
    market: FilePath | None = None
    curves: FilePath | None = None
    surfaces: FilePath | None = None
    holidays: FilePath | None = None
    dividends: FilePath | None = None
    fixings: FilePaths | None = None
    model: Literal["flat", "local_vol"] = "flat"
    smile: Literal["sticky_strike", "sticky_moneyness", "sticky_local_vol"] = "sticky_strike"
    repair_tolerance: Annotated[Number, AfterValidator(_repair_tolerance)] = DEFAULT_TOLERANCE
    out: FilePath = "cube.zarr"
    previous: Annotated[FilePath | Literal[False], BeforeValidator(_path_or_false)] | None = None
    currency: str | None = None
    measures: Annotated[list[Measure], Field(min_length=1)] = list(DEFAULT_MEASURES)
    precision: Literal["float64", "float32"] = "float64"
    grid: Grid = Grid()
    monte_carlo: Simulation = Simulation()
    stress: list[Stress] = []
    stress_file: FilePath | None = None
    presets: list[Literal["basel"]] = []
    history: History | None = None
    series: dict[str, SeriesNames] = {}
    reverse: Reverse | None = None
    buckets: Buckets | None = None
    limits: FilePath | None = None
    cluster: ClusterSection = ClusterSection()
    files: Files = Files()
    columns: dict[str, Annotated[str | dict[str, str], BeforeValidator(_column_or_scope)]] = {}
    accept: Annotated[list[Annotated[str, AfterValidator(_warning_name)]], BeforeValidator(_as_list)] = []


def read_job(path: Path, warn: Callable[[str], None]) -> Job:
    """Read and check a job file. Raises InputError, with a line for each mistake."""
    text = decode(path.name, read_bytes(path, limits.JOB_BYTES), encoding=None, warn=warn)
    try:
        return Job.model_validate(tomllib.loads(re.sub(r"\r+\n?", "\n", text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a job") from None
    except ValidationError as error:
        lines = [f"{path.name}: {_explain(found)}" for found in error.errors()[:_MOST_ERRORS_SHOWN]]
        raise InputError("\n".join(lines)) from None


def _toml_hint(text: str, error: str) -> str:
    """Quote the line that TOML refused, with advice if its mistake is a common one."""
    found = re.search(r"line (?P<number>\d+)", error)  # before Python 3.14, only the message has it
    if not found:
        return ""
    line = dict(enumerate(text.splitlines(), 1)).get(int(found["number"]))
    if not line:
        return ""
    quoted = f": {brief(line.strip())}"
    for pattern, hint in _TOML_HINTS.items():
        if re.search(pattern, line):
            return f"{quoted}; {hint}"
    return quoted


def _explain(error: Any) -> str:
    """Put one of pydantic's errors in the job file's own terms."""
    place = _dotted(error["loc"])
    match error["type"]:
        case "extra_forbidden":
            return f"unknown key {place}{_unknown_key_hint(error['loc'])}"
        case "missing":
            return f"{place} is missing"
        case "value_error":
            cause = error["ctx"]["error"]
            return f"{place} {cause}" if isinstance(cause, _BadValue) else f"{place}: {cause}"
        case "model_type":
            return f"{place} must be a [table]"
        case "list_type":
            return f"{place} must be a list, or a [[table]] in double brackets"
        case _:
            return f"{place} is {brief(repr(error['input']))}; {error['msg'].replace('Input', 'it', 1)}"


def _dotted(keys: Sequence[int | str]) -> str:
    """Write the path to a value as `stress[2].spot`, counting from 1."""
    parts = [f"[{key + 1}]" if isinstance(key, int) else f".{brief(key)}" for key in keys if key != _SCOPES]
    return "".join(parts).lstrip(".")


def _unknown_key_hint(keys: Sequence[Any]) -> str:
    *parents, key = keys
    if key in Job.model_fields:
        return "; it belongs at the top, above the first [table]"
    known = _section_at(parents).model_fields
    return suggestion(key, known) or f"; the keys here are {', '.join(known)}"


def _section_at(keys: Sequence[int | str]) -> type[Section]:
    """Follow a path of keys down from Job, to the class of the table that it names."""
    if keys[:1] == ["files"]:
        return FileFormat
    if keys[:1] == ["series"]:
        return SeriesNames
    section: type[Section] = Job
    for key in keys:
        if isinstance(key, int):  # a position in a list of tables
            continue
        annotation = section.model_fields[key].annotation
        candidates = (annotation, *get_args(annotation))  # as in Grid, list[Stress] or History | None
        section = next(kind for kind in candidates if isinstance(kind, type) and issubclass(kind, Section))
    return section

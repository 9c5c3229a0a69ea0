"""The job file: what to price, under which shocks, and where the cube goes."""

import codecs
import datetime
import math
import re
import tomllib
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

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
from scenarios import limits
from scenarios.errors import InputError
from scenarios.tables.dates import parse_date
from scenarios.tables.files import decode, read_bytes
from scenarios.tables.numbers import read_number
from scenarios.text import brief, suggestion

# Beyond these a shock was surely meant in percent.
SHOCK_RANGES = {"spot": (-1.0, 5.0), "vol": (-1.0, 3.0), "rate": (-0.5, 0.5)}


def shock_rule(name: str) -> str:
    low, high = SHOCK_RANGES[name]
    return f'a {name} shock must be above {low:.0%} and below {high:.0%}; write 5% as 0.05 or "5%"'


def _number(value: object) -> float:
    number = read_number(value)[0] if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, int | float) or not math.isfinite(number):
        raise ValueError(f'is {value!r}, which is not a number such as 0.05, "5%" or "25bp"')
    return number + 0.0


def _shock(name: str) -> Callable[[object], float]:
    def read(value: object) -> float:
        if not SHOCK_RANGES[name][0] < (number := _number(value)) < SHOCK_RANGES[name][1]:
            raise ValueError(f"is {value!r}; {shock_rule(name)}")
        return number

    return read


def _axis(name: str) -> BeforeValidator:
    def read(value: object) -> list[float]:
        points = (
            _spread(value, _shock(name))
            if isinstance(value, dict)
            else [*map(_shock(name), value if isinstance(value, list) else [value])]
        )
        if not points or len(set(points)) < len(points):
            raise ValueError("has a point twice" if points else "has no points; leave it out for no shock")
        return points

    return BeforeValidator(read)


def _spread(span: dict[str, Any], read: Callable[[object], float]) -> list[float]:
    keys = ("from", "to", "points")
    for key in span.keys() - keys:
        raise ValueError(f"has the unknown key {key}{suggestion(key, keys)}")
    count = span.get("points")
    if len(span) < 3 or type(count) is not int or not 1 <= count <= limits.AXIS_POINTS:
        raise ValueError(f"needs from, to, and a whole number of points from 1 to {limits.AXIS_POINTS:,}")
    # Exact fractions land on the numbers that a person would type.
    low, high = (Fraction(repr(read(span[key]))) for key in keys[:2])
    if count == 1 and low != high:
        raise ValueError("has one point, but from and to differ")
    return [float(low + (high - low) * k / max(count - 1, 1)) for k in range(count)]


def _measure(name: str) -> str:
    if name.lower() not in MEASURES:
        raise ValueError(f"is {name!r}, which is none of {', '.join(MEASURES)}{suggestion(name, MEASURES)}")
    return name.lower()


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")
    except LookupError:
        raise ValueError(f"is {name!r}, which is no encoding; Windows-1250, say, is cp1250") from None
    return codecs.lookup(name).name


def _path(text: str) -> str:
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(
            "has a backslash that TOML read as an escape; write the path with / or in 'single quotes'"
        )
    return text.replace("\\", "/")


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


Date = Annotated[datetime.date, BeforeValidator(parse_date)]
FilePath = Annotated[str, Field(min_length=1), AfterValidator(_path)]
Number = Annotated[float, BeforeValidator(_number)]
VolShift = Literal["absolute", "relative"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class Grid(Section):
    spot: Annotated[list[float], _axis("spot")] = [0.0]
    vol: Annotated[list[float], _axis("vol")] = [0.0]
    rate: Annotated[list[float], _axis("rate")] = [0.0]
    vol_shift: VolShift = "absolute"


class Moves(Section):
    spot: Annotated[float, BeforeValidator(_shock("spot"))] | None = None
    vol: Annotated[float, BeforeValidator(_shock("vol"))] | None = None
    rate: Annotated[float, BeforeValidator(_shock("rate"))] | None = None
    days: Annotated[int, Field(ge=0, le=36_500)] | None = None
    vol_shift: VolShift | None = None


class Override(Moves):
    """Every other key is a column of the book, with the value or values that select a trade."""

    model_config = ConfigDict(extra="allow")


class Stress(Moves):
    name: Annotated[str, Field(min_length=1)]
    override: list[Override] = []


class History(Section):
    file: FilePath
    confidence: Annotated[
        list[Annotated[Number, Field(gt=0, lt=1)]], BeforeValidator(_as_list), Field(min_length=1)
    ] = [0.975, 0.99]
    window: Annotated[int, Field(ge=1)] | None = None
    start: Date | None = None
    end: Date | None = None


class Simulation(Section):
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
        start: dict[str, Any] = {"paths": 8192} if self.tolerance else {}
        return MonteCarlo(**start | self.model_dump(exclude_none=True), device=device)


class Reverse(Section):
    loss: Annotated[Number, Field(gt=0)] | None = None


class Cluster(Section):
    scheduler: str | None = None
    workers: Annotated[int, Field(ge=1)] | None = None
    wait: Annotated[Number, Field(gt=0)] | None = (
        None  # seconds without workers or scheduler before giving up
    )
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
    def _consistent(self) -> "Cluster":
        slurm_keys = {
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
        if self.kind != "slurm" and (stray := sorted(slurm_keys & self.model_fields_set)):
            raise ValueError(f'has {", ".join(stray)}, which only kind = "slurm" uses')
        if bool(self.tls_ca_file) != bool(self.tls_cert):
            raise ValueError("needs both tls_ca_file and tls_cert for TLS")
        return self


class Files(Section):
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None


class Job(Section):
    as_of: Date | None = None
    book: FilePath | None = None
    market: FilePath | None = None
    curves: FilePath | None = None
    surfaces: FilePath | None = None
    holidays: FilePath | None = None
    fixings: FilePath | None = None
    model: Literal["flat", "local_vol"] = "flat"
    out: FilePath = "cube.zarr"
    currency: str | None = None
    measures: Annotated[list[Annotated[str, AfterValidator(_measure)]], Field(min_length=1)] = list(
        DEFAULT_MEASURES
    )
    precision: Literal["float64", "float32"] = "float64"
    grid: Grid = Grid()
    monte_carlo: Simulation = Simulation()
    stress: list[Stress] = []
    stress_file: FilePath | None = None
    presets: list[Literal["basel"]] = []
    history: History | None = None
    reverse: Reverse | None = None
    cluster: Cluster = Cluster()
    files: Files = Files()
    columns: dict[str, str] = {}


def read_job(path: Path, warn: Callable[[str], None]) -> Job:
    text = decode(path.name, read_bytes(path, limits.JOB_BYTES), None, warn)
    try:
        return Job.model_validate(tomllib.loads(re.sub(r"\r+\n?", "\n", text)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path.name} is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path.name} is nested too deeply to be a job") from None
    except ValidationError as error:
        raise InputError(
            "\n".join(f"{path.name}: {_explain(found)}" for found in error.errors()[:20])
        ) from None


def _toml_hint(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = "".join(text.splitlines()[int(number[1]) - 1 :][:1]) if number else ""
    hints = {
        "\\\\": "write a Windows path with / or in 'single quotes'",
        "[“”‘’]": 'use plain quotation marks, "like these"',  # noqa: RUF001
        r"\d\s*(%|bp)\s*($|[],}])": 'put a percentage in quotes, as in "5%"',
    }
    hint = next((f"; {hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return (f": {brief(line.strip())}" if line else "") + hint


def _section_at(place: tuple[int | str, ...]) -> type[Section]:
    section: type[Section] = Job
    for key in (key for key in place if isinstance(key, str)):
        annotation = section.model_fields[key].annotation
        section = next(
            kind
            for kind in (annotation, *get_args(annotation))
            if isinstance(kind, type) and issubclass(kind, Section)
        )
    return section


def _explain(error: Any) -> str:
    place = "".join(
        f"[{key + 1}]" if isinstance(key, int) else f".{brief(key)}" for key in error["loc"]
    ).lstrip(".")
    if error["type"] == "extra_forbidden":
        key, known = error["loc"][-1], _section_at(error["loc"][:-1]).model_fields
        misplaced = "; it belongs at the top, above the first [table]" if key in Job.model_fields else ""
        return f"unknown key {place}" + (
            misplaced or suggestion(key, known) or f"; the keys here are {', '.join(known)}"
        )
    if error["type"] == "missing":
        return f"{place} is missing"
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        return f"{place}{' ' if cause.startswith(('is ', 'has ', 'needs ')) else ': '}{cause}"
    if error["type"] in ("model_type", "list_type"):
        wanted = "[table]" if error["type"] == "model_type" else "list, or a [[table]] in double brackets"
        return f"{place} must be a {wanted}"
    return f"{place} is {brief(repr(error['input']))}; {error['msg'].replace('Input', 'it', 1)}"

"""The tables and keys of a job file: what to price, under which shocks, and where the cube goes."""

import codecs
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from pricing.engines.settings import MonteCarlo
from pricing.measures import DEFAULT_MEASURES
from pricing.models.soundness import DEFAULT_TOLERANCE
from scenarios import size_limits
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.job.values import (
    BadValue,
    Confidence,
    Date,
    FilePath,
    FilePaths,
    Measure,
    Move,
    Number,
    as_list,
    read_axis,
    read_move,
    read_shock,
)
from scenarios.text import brief, suggestion

# Moves whose key is NAME_shock. NAME alone serves too, unless the book has a column of that name.
SHORT_SPELLINGS = ("dividend", "skew")
_FIRST_PATHS_UNDER_TOLERANCE = 8192  # few, because paths then double until the tolerance is met
SCOPES = "by_scope"  # where Files keeps the tables inside [files]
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
_USUAL_LADDER = [-0.1, -0.05, -0.02, -0.01, 0.01, 0.02, 0.05, 0.1]
VolShift = Literal["absolute", "relative"]


def _shock(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: read_shock(name, value))


def _move(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: None if value is None else read_move(name, value))


def _axis(name: str) -> BeforeValidator:
    return BeforeValidator(lambda value: read_axis(name, value))


def _warning_name(name: str) -> str:
    kind = name.partition(SEPARATOR)[0].lower()
    if kind not in list(WarningKind):
        hint = suggestion(kind, WarningKind) or f"; the kinds are {', '.join(WarningKind)}"
        raise BadValue(f"is {name!r}, which names no kind of warning{hint}")
    return name


def _repair_tolerance(vol: float) -> float:
    if not 0 <= vol < 1:
        raise BadValue(f'is {vol:g}; it is a vol from 0 to below 100%, so one point is 0.01 or "1%"')
    return vol


def _encoding(name: str) -> str:
    try:
        b"a".decode(name, "ignore")  # unlike codecs.lookup, this refuses codecs that are not for text
    except LookupError:
        raise BadValue(f"is {name!r}, which is no encoding; Windows-1250, say, is cp1250") from None
    return codecs.lookup(name).name


def _path_or_false(value: object) -> object:
    if value is not False and not (isinstance(value, str) and value):
        raise BadValue(f"is {brief(repr(value))}; it must be a cube's path, or false for none")
    return value


def _ladder(value: object) -> list[float]:
    """The moves in rising order. A move of 0 needs no pricing, and an empty list asks for no ladder."""
    return [] if value == [] else sorted(move for move in read_axis("spot", value) if move)


class Section(BaseModel):
    """A table of the job file. An unknown key, or a value of the wrong type, is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


class Grid(Section):
    """[grid]. Its scenarios are every combination of these shocks."""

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
    days: Annotated[int, Field(ge=0, le=size_limits.STRESS_DAYS)] | None = None
    vol_shift: VolShift | None = None


class Override(Moves):
    """[[stress.override]]. It gives other moves to the trades that it selects.

    Every key that is not a move is a column of the book, with the value or values that select a trade. Where the
    book has no such column, `dividend` and `skew` stand for their shocks. `rates_of` names currencies whose
    rates move, `spot_of` those that move against all others, and `currency` stands for either.
    """

    model_config = ConfigDict(extra="allow")


class Stress(Moves):
    """[[stress]]. A named scenario, whose moves apply to every trade that no override selects."""

    name: Annotated[str, Field(min_length=1)]
    dividend: Annotated[Move | None, _move("dividend")] = None
    skew: Annotated[Move | None, _move("skew")] = None
    override: list[Override] = []

    @model_validator(mode="after")
    def _one_spelling(self) -> "Stress":
        for name in SHORT_SPELLINGS:
            if getattr(self, name) is not None and getattr(self, f"{name}_shock") is not None:
                raise BadValue(f"has both {name} and {name}_shock, which mean the same")
        return self


class History(Section):
    """[history]. The files and the window of days from which historical VaR takes its scenarios."""

    file: FilePaths | None = None  # None if each run is given the history
    confidence: Annotated[list[Confidence], BeforeValidator(as_list), Field(min_length=1)] = [0.975, 0.99]
    window: Annotated[int, Field(ge=1)] | None = None
    start: Date | None = None
    end: Date | None = None


class SeriesNames(Section):
    """An entry of [series]. It says what the history and the fixings call an underlying's or a currency's quotes."""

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
    """[reverse]. It asks for the reverse stress test, which searches for the spot move that loses this much."""

    loss: Annotated[Number, Field(gt=0)] | None = None


class Buckets(Section):
    """[buckets]. The tenors at which vega and rho are reported."""

    tenors: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1, max_length=size_limits.TENORS)]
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
            raise BadValue(f'has {", ".join(stray)}, which only kind = "slurm" uses')
        if bool(self.tls_ca_file) != bool(self.tls_cert):
            raise BadValue("needs both tls_ca_file and tls_cert for TLS")
        return self


class FileFormat(Section):
    """How an input file is written. None leaves it to be worked out from the file."""

    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    percent: bool | None = None


class Files(FileFormat):
    """[files], which holds for every input file. A table inside it, such as [files.history], is for some alone."""

    by_scope: dict[str, FileFormat] = {}

    @model_validator(mode="before")
    @classmethod
    def _gather_scopes(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        scopes = {key: value for key, value in given.items() if isinstance(value, dict)}
        return {SCOPES: scopes} | {key: value for key, value in given.items() if key not in scopes}


def _column_or_scope(value: object) -> object:
    """A key of [columns] maps one header or, as [columns.history] does, holds a table for some files alone."""
    names = value.values() if isinstance(value, dict) else [value]
    if not all(isinstance(name, str) for name in names):
        raise BadValue(
            f"is {brief(repr(value))}; it must be a column's name, and a file's name needs quotes, as in "
            '[columns."book.csv"]'
        )
    return value


class Job(Section):
    """The whole file. docs/reference/job.md describes each key."""

    as_of: Date | None = None
    book: FilePath | None = None
    market: FilePath | None = None
    curves: FilePaths | None = None
    surfaces: FilePath | None = None
    holidays: FilePath | None = None
    dividends: FilePath | None = None
    fixings: FilePaths | None = None
    model: Literal["auto", "flat", "local_vol"] = "auto"
    smile: Literal["sticky_strike", "sticky_moneyness", "sticky_local_vol"] = "sticky_strike"
    repair_tolerance: Annotated[Number, AfterValidator(_repair_tolerance)] = DEFAULT_TOLERANCE
    out: FilePath = "cube.zarr"
    previous: Annotated[FilePath | Literal[False], BeforeValidator(_path_or_false)] | None = None
    currency: str | None = None
    measures: Annotated[list[Measure], Field(min_length=1)] = list(DEFAULT_MEASURES)
    precision: Literal["float64", "float32"] = "float64"
    grid: Grid = Grid()
    currency_ladder: Annotated[list[float], BeforeValidator(_ladder)] = _USUAL_LADDER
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
    accept: Annotated[list[Annotated[str, AfterValidator(_warning_name)]], BeforeValidator(as_list)] = []

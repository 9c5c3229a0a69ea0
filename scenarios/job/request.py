"""A job file with the choices of one run laid over it."""

import datetime
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pricing.engines.registry import REQUESTS
from pricing.engines.settings import DEVICES
from scenarios.errors import InputError
from scenarios.job.reader import read_job
from scenarios.job.settings import History, Job
from scenarios.tables.dates import parse_date
from scenarios.tables.sources import Source
from scenarios.text import suggestion

OneTable: TypeAlias = str | os.PathLike[str] | pd.DataFrame | pd.Series
TableArgument: TypeAlias = OneTable | Sequence[OneTable] | None
# The job's keys for tables.
_SERIES_KEYS = ("fixings", "history")
_LIST_KEYS = ("curves", *_SERIES_KEYS)
_TABLE_KEYS = ("book", "market", "surfaces", "holidays", "dividends", "stress_file", "limits", *_LIST_KEYS)
_AS_OF_FIELD = re.compile(r"\{as_of(?::(?P<format>[^{}]*))?\}")
UNDERLYING_FIELD = "{underlying}"  # in the path of history or fixings
_ANY_FIELD = re.compile(r"\{\w[^{}]*\}")


@dataclass(frozen=True)
class Request:
    """A job and one run's choices. `given_out` is None where the job's own is used."""

    path: Path
    job: Job
    as_of: datetime.date
    warnings: tuple[str, ...]
    given_out: str | None
    given_tables: Mapping[str, Sequence[str | pd.DataFrame]]  # by key of the job, in place of its files
    engine: str | None
    device: str
    stress_only: bool

    def on(self, day: datetime.date) -> "Request":
        """Return the same request for another day."""
        return replace(self, as_of=day)

    def dated(self, text: str) -> str:
        """Fill in {as_of}, or a form of it such as {as_of:%Y%m%d}."""
        filled = _AS_OF_FIELD.sub(lambda found: self.as_of.strftime(found["format"] or "%Y-%m-%d"), text)
        if unknown := _ANY_FIELD.search(filled):
            raise InputError(f"{text} has {unknown.group()}, but only {{as_of}} can be filled in")
        return filled

    def beside_job(self, text: str) -> Path:
        """Resolve a path from the job file: fill in its date, and take it from the job's folder."""
        if "://" in text:
            raise InputError(f"{self.path.name}: input files must be on a disk; only the cube may be a URL")
        return self.path.parent / Path(self.dated(text)).expanduser()

    def sources(self, key: str) -> list[Source]:
        """The tables for a key of the job: those given for this run, or else the job's files, if it names any."""
        entries = self.given_tables.get(key) or _files_named(self.job, key)
        return [self._path(key, entry) if isinstance(entry, str) else entry for entry in entries]

    def folder_of(self, key: str) -> Path:
        """Where the relative paths for a key start. Those given for this run start in the working directory."""
        return Path() if key in self.given_tables else self.path.parent

    def _path(self, key: str, text: str) -> Path:
        """Resolve a table's path. That of history or fixings keeps any {underlying}."""
        placeholder = "\0"  # no path has one
        if key in _SERIES_KEYS:
            text = text.replace(UNDERLYING_FIELD, placeholder)
        path = Path(self.dated(text)) if key in self.given_tables else self.beside_job(text)
        return Path(str(path).replace(placeholder, UNDERLYING_FIELD))

    @property
    def out(self) -> str:
        """The cube's path or URL."""
        if self.given_out:
            return self.dated(self.given_out)
        text = self.job.out
        if self.stress_only:  # never on top of the night's cube
            text = text.rstrip("/").removesuffix(".zarr") + "-stress.zarr"
        return self.dated(text) if "://" in text else str(self.beside_job(text))


def make_request(
    job: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    as_of: datetime.date | str | None = None,
    engine: str | None = None,
    device: str = "auto",
    stress_only: bool = False,
    **tables: TableArgument,
) -> Request:
    """Read a job file, and check this run's choices. No other file is read yet.

    `tables` stand in for the job's files, by its keys.
    """
    path = Path(job)
    warnings: list[str] = []
    settings = read_job(path, warnings.append)
    given_tables = {key: _entries(key, given) for key, given in tables.items() if given is not None}
    if "history" in given_tables:
        settings = settings.model_copy(update={"history": settings.history or History()})
    elif settings.history and not settings.history.file:
        raise InputError(f"{path.name}: history.file is missing")
    _check_choice("engine", engine or "auto", REQUESTS)
    _check_choice("device", device, DEVICES)
    try:
        day = parse_date(as_of) if as_of else settings.as_of
    except ValueError as error:
        raise InputError(f"as_of {error}") from None
    if day is None:
        raise InputError(f"{path.name}: as_of is missing; add as_of = 2026-12-18, say, or pass --as-of")
    return Request(
        path=path,
        job=settings,
        as_of=day,
        warnings=tuple(warnings),
        given_out=None if out is None else os.fspath(out),
        given_tables=given_tables,
        engine=engine,
        device=device,
        stress_only=stress_only,
    )


def one_table(key: str, given: OneTable) -> Source:
    """A table that stands for a key of a job, where there is no job file."""
    [entry] = _entries(key, given)
    return Path(entry) if isinstance(entry, str) else entry


def _files_named(job: Job, key: str) -> list[str]:
    named = job.history.file if key == "history" and job.history else getattr(job, key)
    return [named] if isinstance(named, str) else named or []


def _entries(key: str, given: object) -> list[str | pd.DataFrame]:
    """List the paths and DataFrames that were given for a key of the job."""
    _check_choice("a table's key", key, _TABLE_KEYS)
    takes_a_list = key in _LIST_KEYS
    entries: list[str | pd.DataFrame] = []
    for entry in given if takes_a_list and isinstance(given, list | tuple) else [given]:
        if isinstance(entry, str | os.PathLike):
            entries.append(os.fspath(entry))
        elif isinstance(entry, pd.DataFrame):
            entries.append(entry)
        elif isinstance(entry, pd.Series):
            entries.append(entry.to_frame())
        else:
            allowed = "a path, a DataFrame or a list of those" if takes_a_list else "a path or a DataFrame"
            raise InputError(f"{key} must be {allowed}, but it has the type {type(entry).__name__}")
    if not entries:
        raise InputError(f"{key} is an empty list; leave it out to use the job's own")
    return entries


def _check_choice(name: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise InputError(
            f"{name} is {value!r}, which is none of {', '.join(known)}{suggestion(str(value), known)}"
        )

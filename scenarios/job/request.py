"""A job file with the choices of one run laid over it."""

import datetime
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pricing.engines.registry import REQUESTS
from pricing.engines.settings import DEVICES
from scenarios.errors import InputError
from scenarios.job.reader import read_job
from scenarios.job.settings import Job
from scenarios.tables.dates import parse_date
from scenarios.text import suggestion

TableArgument: TypeAlias = str | os.PathLike[str] | pd.DataFrame | None
_AS_OF_FIELD = re.compile(r"\{as_of(?::(?P<format>[^{}]*))?\}")
UNDERLYING_FIELD = "{underlying}"  # in the path of history or fixings
_ANY_FIELD = re.compile(r"\{\w[^{}]*\}")


@dataclass(frozen=True)
class Request:
    """A job and one run's choices. `given_out`, `book` and `market` are None where the job's own are used."""

    path: Path
    job: Job
    as_of: datetime.date
    warnings: tuple[str, ...]
    given_out: str | None
    book: TableArgument
    market: TableArgument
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

    def pattern_beside_job(self, text: str) -> Path:
        """Resolve a path as `beside_job` does, but leave any {underlying} in it."""
        placeholder = "\0"  # no path of a job has one
        path = self.beside_job(text.replace(UNDERLYING_FIELD, placeholder))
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
    book: TableArgument = None,
    market: TableArgument = None,
    engine: str | None = None,
    device: str = "auto",
    stress_only: bool = False,
) -> Request:
    """Read a job file, and check this run's choices. No other file is read yet."""
    path = Path(job)
    warnings: list[str] = []
    settings = read_job(path, warnings.append)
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
        book=book,
        market=market,
        engine=engine,
        device=device,
        stress_only=stress_only,
    )


def _check_choice(name: str, value: str, known: Collection[str]) -> None:
    if value not in known:
        raise InputError(
            f"{name} is {value!r}, which is none of {', '.join(known)}{suggestion(str(value), known)}"
        )

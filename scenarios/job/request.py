"""A job file with the choices of one run laid over it."""

import datetime
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from pricing.engines.registry import REQUESTS
from pricing.engines.settings import DEVICES
from scenarios.errors import InputError
from scenarios.job.settings import Job, read_job
from scenarios.tables.dates import parse_date
from scenarios.text import suggestion

TableArgument: TypeAlias = str | os.PathLike[str] | pd.DataFrame | None


@dataclass(frozen=True)
class Request:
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

    def dated(self, text: str) -> str:
        """Fill in {as_of}, or a form of it such as {as_of:%Y%m%d}."""
        filled = re.sub(
            r"\{as_of(?::([^{}]*))?\}", lambda found: self.as_of.strftime(found[1] or "%Y-%m-%d"), text
        )
        if unknown := re.search(r"\{\w[^{}]*\}", filled):
            raise InputError(f"{text} has {unknown[0]}, but only {{as_of}} can be filled in")
        return filled

    def beside_job(self, text: str) -> Path:
        if "://" in text:
            raise InputError(f"{self.path.name}: input files must be on a disk; only the cube may be a URL")
        return self.path.parent / Path(self.dated(text)).expanduser()

    @property
    def out(self) -> str:
        text = self.given_out or self.job.out
        if self.stress_only and not self.given_out:  # never on top of the night's cube
            text = text.rstrip("/").removesuffix(".zarr") + "-stress.zarr"
        return self.dated(text) if self.given_out or "://" in text else str(self.beside_job(text))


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
    path, warnings = Path(job), list[str]()
    settings = read_job(path, warnings.append)
    for name, value, known in (("engine", engine or "auto", REQUESTS), ("device", device, DEVICES)):
        if value not in known:
            raise InputError(
                f"{name} is {value!r}, which is none of {', '.join(known)}{suggestion(str(value), known)}"
            )
    try:
        day = parse_date(as_of) if as_of else settings.as_of
    except ValueError as error:
        raise InputError(f"as_of {error}") from None
    if day is None:
        raise InputError(f"{path.name}: as_of is missing; add as_of = 2026-12-18, say, or pass --as-of")
    given_out = None if out is None else os.fspath(out)
    return Request(path, settings, day, tuple(warnings), given_out, book, market, engine, device, stress_only)

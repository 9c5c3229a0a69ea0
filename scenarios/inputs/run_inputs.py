"""Everything that one run reads, checked and put together."""

import datetime
import math
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa

from pricing.engines.context import Context
from pricing.measures import MEASURES
from scenarios import limits
from scenarios.errors import InputError
from scenarios.inputs import book as books
from scenarios.inputs import book_columns
from scenarios.inputs.fixings import read_fixings
from scenarios.inputs.market import Market, read_market
from scenarios.job.request import Request
from scenarios.job.settings import Job
from scenarios.shocks.grid import base_set, basel_set, grid_set
from scenarios.shocks.history import history_set
from scenarios.shocks.sets import ShockSet
from scenarios.shocks.stress import read_stresses, stress_set
from scenarios.status import OK
from scenarios.structures import COLUMNS
from scenarios.tables.table import Reading, Source, read_table
from scenarios.text import counted


@dataclass(frozen=True)
class Inputs:
    job: Job
    as_of: datetime.date
    book: books.Book
    market: Market
    sets: list[ShockSet]  # base first
    measures: tuple[str, ...]
    context: Context
    problems: pd.DataFrame
    warnings: list[str]


def read_inputs(request: Request) -> Inputs:
    job, warnings = request.job, list(request.warnings)
    reading = Reading(
        warnings.append,
        request.as_of,
        job.files.decimal,
        job.files.day_first,
        job.files.encoding,
        job.columns,
    )
    _check_scenario_count(
        0 if request.stress_only else len(job.grid.spot) * len(job.grid.vol) * len(job.grid.rate), 1
    )

    # Both are opened before either is refused, so that one attempt shows the trouble in each.
    refusals, others = [], {name: _source(request, name) for name in COLUMNS if getattr(job, name)}
    try:
        market = read_market(_source(request, "market"), others, job.currency, reading)
    except InputError as error:
        refusals.append(str(error))
    try:
        table = read_table(_source(request, "book"), book_columns.LAYOUT, reading)
    except InputError as error:
        refusals.append(str(error))
    if refusals:
        raise InputError("\n".join(refusals))
    fixings = read_fixings(_source(request, "fixings"), market.quotes.index, reading) if job.fixings else None
    book, problems = books.build_book(table, market, fixings, request.engine, job.model)
    del table
    pa.default_memory_pool().release_unused()
    used = book.trades["underlying"].unique()
    unused = [problem for problem in market.quotes["problem"].drop(used, errors="ignore") if problem]
    warnings += [f"{problem} (no trade is on it)" for problem in unused[:10]]

    if job.history and not (book.holdings["status"] == OK).any():
        causes = [f"\n  {row.place}: {row.column} {row.cause}" for row in problems.head(10).itertuples()]
        raise InputError("no trade can be priced, so there is no history to simulate" + "".join(causes))
    sets = _shock_sets(request, book, reading)
    _check_scenario_count(sum(shocks.size for shocks in sets), len(book))
    measures = tuple(name for name in MEASURES if name in job.measures or name == "price")
    return Inputs(
        job,
        request.as_of,
        book,
        market,
        sets,
        measures,
        market.structures.context(job.monte_carlo.settings(request.device)),
        problems,
        warnings,
    )


def _source(request: Request, name: str) -> Source:
    given = getattr(request, name, None)
    if given is not None:
        return given if isinstance(given, pd.DataFrame) else Path(request.dated(str(given)))
    if getattr(request.job, name) is None:
        raise InputError(
            f'{request.path.name} does not name the {name}; add {name} = "{name}.csv", or pass --{name}'
        )
    return request.beside_job(getattr(request.job, name))


def _shock_sets(request: Request, book: books.Book, reading: Reading) -> list[ShockSet]:
    job, sets = request.job, [base_set(len(book))]
    if not request.stress_only:
        sets.append(grid_set(job.grid, len(book)))
    stresses = job.stress + (
        read_stresses(request.beside_job(job.stress_file), reading) if job.stress_file else []
    )
    if stresses:
        sets.append(stress_set(stresses, book, reading.warn))
    if "basel" in job.presets:
        sets.append(basel_set(book))
    if job.history:
        sets.append(
            history_set(request.beside_job(job.history.file), job.history, book, request.as_of, reading)
        )
    if len(sets) == 1:
        raise InputError(
            f"{request.path.name} has no stresses to run; add a [[stress]], a stress_file, presets or [history]"
        )
    return sets


def _check_scenario_count(scenarios: int, trades: int) -> None:
    if scenarios > limits.SCENARIOS:
        raise InputError(f"the job has {scenarios:,} scenarios a trade; the limit is {limits.SCENARIOS:,}")
    if math.prod((scenarios, trades)) > limits.CELLS:
        raise InputError(
            f"{counted(trades, 'trade')} in {scenarios:,} scenarios is over the limit of {limits.CELLS:,} cells"
        )

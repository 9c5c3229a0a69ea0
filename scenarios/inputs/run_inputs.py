"""Everything that one run reads, checked and put together."""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import pandas as pd
import pyarrow as pa

from pricing.engines.buckets import Axes
from pricing.engines.settings import MonteCarlo
from pricing.measures import MEASURES
from pricing.words import normalise
from scenarios import size_limits
from scenarios.errors import InputError
from scenarios.input_warnings import Warnings
from scenarios.inputs.book.reader import build_book, open_book
from scenarios.inputs.book.selecting import check_overrides
from scenarios.inputs.checks import shock_sizes
from scenarios.inputs.checks.findings import report
from scenarios.inputs.checks.shocked_smiles import warn_of_shocked_arbitrage
from scenarios.inputs.fixings.reader import FixingsFile, read_fixings
from scenarios.inputs.history.reader import read_history
from scenarios.inputs.history.untraded import KeptHistory
from scenarios.inputs.market.buckets import read_buckets
from scenarios.inputs.market.reader import MarketFile, read_market
from scenarios.inputs.risk_limits import Offered, read_limits
from scenarios.inputs.series.paths import with_frames_named
from scenarios.inputs.series.source import SeriesSource
from scenarios.inputs.stresses import read_stresses
from scenarios.job.request import Request
from scenarios.job.settings import Job, Stress
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import Currencies
from scenarios.portfolio.market_data import FIXING_COLUMNS, FUTURE, JOB_TABLES, MarketData
from scenarios.portfolio.risk_limits import Limit
from scenarios.shocks.currency_ladder import ladder_sets
from scenarios.shocks.grid import base_set, basel_set, grid_set
from scenarios.shocks.history import history_set
from scenarios.shocks.names import GRID
from scenarios.shocks.sets import ShockSet
from scenarios.shocks.stress import stress_set
from scenarios.tables.frames import frame_name
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source, name_of
from scenarios.tables.table import Table
from scenarios.text import counted, some

_MOST_LISTED = 10


@dataclass(frozen=True)
class Inputs:
    """What a run prices, and all that was found wrong in reading it."""

    job: Job
    as_of: datetime.date
    book: Book
    market_data: MarketData
    unusable_underlyings: dict[str, str]  # by name: why a row of the market's file is not in market_data
    fixings: pd.DataFrame  # the recent ones
    older_fixings: pd.DataFrame  # only `what-if` reads these back, for a proposed trade that began long ago
    history: KeptHistory | None
    stresses: list[Stress]  # the job's own, and those of its file
    sets: list[ShockSet]  # base first
    measures: tuple[str, ...]
    buckets: Axes | None
    limits: list[Limit]
    monte_carlo: MonteCarlo
    problems: pd.DataFrame  # a row for each fault that rejects a trade
    warnings: list[str]
    accepted: list[str]  # the warnings that the job accepts
    labels: dict[str, list[str]]  # by file, with the book first: the headers that nothing is priced by

    @cached_property
    def currencies(self) -> Currencies:
        return currencies_of(self.market_data, self.book)

    @property
    def ladder_points(self) -> list[float]:
        """The moves of the currency ladder, even if the book needs no set for them. It goes with the grid."""
        return self.job.currency_ladder if any(shocks.name == GRID for shocks in self.sets) else []


def read_inputs(request: Request) -> Inputs:
    """Read and check every file of a job. A bad trade is rejected; what leaves nothing to run raises InputError."""
    job = request.job
    warnings = Warnings(job.accept)
    warnings.shown += request.warnings
    reading = reading_for(job, request.as_of, warnings)
    if not request.stress_only:  # before a grid that is too large is built
        _check_size(len(job.grid.spot) * len(job.grid.vol) * len(job.grid.rate), trades=1)

    market, table = _open_market_and_book(request, reading)
    fixings = None
    if request.sources("fixings"):
        fixings = read_fixings(_series_source(request, "fixings"), market, table, reading)
    book, problems = build_book(table, market, fixings, request.engine, job)
    book_labels = {table.name: list(table.labels)} if table.labels else {}
    del table  # the text of a large book's cells is not needed again
    pa.default_memory_pool().release_unused()
    _warn_of_bad_untraded_rows(market, book, reading)

    if job.history and not book.priceable.any():
        first_problems = problems.head(_MOST_LISTED).itertuples()
        causes = [f"\n  {row.place}: {row.column} {row.cause}" for row in first_problems]
        raise InputError("no trade can be priced, so there is no history to simulate" + "".join(causes))
    currencies = currencies_of(market.data, book)
    sets, stresses, history = _read_scenarios(request, book, market, currencies, reading)
    _check_size(sum(shocks.size for shocks in sets), len(book))
    warn_of_shocked_arbitrage(book, sets, reading.warn)
    buckets = None
    if job.buckets:
        buckets, book = read_buckets(job.buckets, book, market, request.path.name)
    risk_limits = []
    for source in request.sources("limits"):
        offered = Offered(job, book, [stress.name for stress in stresses], buckets, currencies)
        risk_limits += read_limits(source, offered, reading)
    _warn_of_unused_settings(request, market, reading)
    recent_fixings, older_fixings = fixings_by_age(fixings, market.data.day)
    return Inputs(
        job=job,
        as_of=request.as_of,
        book=book,
        market_data=replace(market.data, splits=fixings.splits_table()) if fixings else market.data,
        unusable_underlyings=market.problems[market.problems != ""].to_dict(),
        fixings=recent_fixings,
        older_fixings=older_fixings,
        history=history,
        stresses=stresses,
        sets=sets,
        measures=measures_of(job),
        buckets=buckets,
        limits=risk_limits,
        monte_carlo=job.monte_carlo.settings(request.device),
        problems=problems,
        warnings=warnings.shown,
        accepted=warnings.accepted,
        labels=book_labels | reading.passed_over,
    )


def currencies_of(market: MarketData, book: Book) -> Currencies:
    """The currencies of every underlying that a shock may move, even one that no trade can be priced on."""
    return Currencies.of(market.quotes, market.currency, book.fx_market.names)


def fixings_by_age(fixings: FixingsFile | None, today: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The recent fixings and the older ones, as a cube keeps them."""
    if fixings is None:
        return pd.DataFrame(columns=FIXING_COLUMNS), pd.DataFrame(columns=FIXING_COLUMNS)
    recent = fixings.recent(today)
    is_older = ~fixings.rows["day"].isin(recent["day"])
    return recent, fixings.rows.loc[is_older, FIXING_COLUMNS].reset_index(drop=True)


def measures_of(job: Job) -> tuple[str, ...]:
    """The measures that a job asks for, and the price, in the cube's order."""
    return tuple(name for name in MEASURES if name in job.measures or name == "price")


def reading_for(job: Job, as_of: datetime.date, warnings: Warnings) -> Reading:
    """How the job says that its files are to be read."""
    # Under [columns], a text maps one header for all files, and a table maps those of one scope.
    scoped = {scope: given.model_dump(exclude_none=True) for scope, given in job.files.by_scope.items()}
    for scope, headers in job.columns.items():
        if isinstance(headers, dict):
            scoped.setdefault(scope, {})["headers"] = headers
    return Reading(
        warn=warnings.warn,
        suspect=warnings.suspect,
        as_of=as_of,
        decimal=job.files.decimal,
        day_first=job.files.day_first,
        encoding=job.files.encoding,
        percent=job.files.percent,
        headers={header: column for header, column in job.columns.items() if isinstance(column, str)},
        scoped=scoped,
    )


def _open_market_and_book(request: Request, reading: Reading) -> tuple[MarketFile, Table]:
    """Open both before either is refused, so that one attempt shows what is wrong with each."""
    others = {kind: sources for kind in JOB_TABLES if (sources := request.sources(kind))}
    refusals = []
    try:
        market = read_market(_required(request, "market"), others, request.job.currency, reading)
    except InputError as error:
        refusals.append(str(error))
    try:
        table = open_book(_required(request, "book"), reading)
    except InputError as error:
        refusals.append(str(error))
    if refusals:
        raise InputError("\n".join(refusals))
    return market, table


def _required(request: Request, name: str) -> Source:
    """The book or the market, which every run needs."""
    sources = request.sources(name)
    if not sources:
        raise InputError(
            f'{request.path.name} does not name the {name}; add {name} = "{name}.csv", or pass --{name}'
        )
    return sources[0]


def _series_source(request: Request, key: str) -> SeriesSource:
    return SeriesSource(
        request.folder_of(key), with_frames_named(request.sources(key), key), request.job.series
    )


class _Scenarios(NamedTuple):
    sets: list[ShockSet]
    stresses: list[Stress]
    history: KeptHistory | None


def _read_scenarios(
    request: Request, book: Book, market: MarketFile, currencies: Currencies, reading: Reading
) -> _Scenarios:
    """The sets of scenarios that the job asks for, with the base first."""
    job = request.job
    sets = [base_set(len(book))]
    if not request.stress_only:
        sets.append(grid_set(job.grid, len(book)))
        sets += ladder_sets(job.currency_ladder, book, currencies)
        report(shock_sizes.of_ladder(job.currency_ladder, request.path.name), reading)
        report(shock_sizes.of_grid(job.grid, request.path.name), reading)
    stresses = list(job.stress)
    report(shock_sizes.of_stresses(stresses, request.path.name), reading)
    for source in request.sources("stress_file"):
        listed = read_stresses(source, book.labels, reading)
        report(shock_sizes.of_stresses(listed, name_of(source) or frame_name("stresses")), reading)
        stresses += listed
    if stresses:
        check_overrides(stresses, book)
        sets.append(stress_set(stresses, book, currencies, reading.warn))
    if "basel" in job.presets:
        sets.append(basel_set(book, market.data))
        _warn_of_unclassed_futures(market, book, reading)
    history = None
    if job.history:
        levels, history = read_history(_series_source(request, "history"), job.history, book, market, reading)
        sets.append(history_set(levels, book))
    if len(sets) == 1:
        raise InputError(
            f"{request.path.name} has no stresses to run; add a [[stress]], a stress_file, presets or [history]"
        )
    return _Scenarios(sets, stresses, history)


def _warn_of_unclassed_futures(market: MarketFile, book: Book, reading: Reading) -> None:
    data = market.data
    is_unclassed = (data.optional("underlying_type") == FUTURE) & (data.optional("asset_class") == "")
    if names := sorted(set(data.quotes.index[is_unclassed]).intersection(book.direct_underlyings())):
        reading.warn(
            f"{market.name} gives no asset_class for {some(names)}, so the Basel matrix moves it by ±8%; a "
            "commodity moves by ±15%"
        )


def _warn_of_bad_untraded_rows(market: MarketFile, book: Book, reading: Reading) -> None:
    """A bad row of the market that no trade is on rejects nothing, and would otherwise pass unseen."""
    untraded = market.problems.drop(book.columns["underlying"].unique(), errors="ignore")
    for problem in untraded[untraded != ""].head(_MOST_LISTED):
        reading.warn(f"{problem} (no trade is on it)")


def _warn_of_unused_settings(request: Request, market: MarketFile, reading: Reading) -> None:
    """A setting for a file or a series that is never read was probably misspelt."""
    job_name = request.path.name
    known_scopes = {*reading.scopes_used, *Job.model_fields}
    if unused := [scope for scope in reading.scoped if scope not in known_scopes]:
        reading.warn(
            f"{job_name}: [columns] or [files] has a table for {some(unused)}, but no such file is read"
        )
    if request.job.series:
        fx_market = market.fx_market
        known = set(map(normalise, [*fx_market.names, *fx_market.rate_currencies.to_numpy().flat]))
        if unknown := [name for name in request.job.series if normalise(name) not in known]:
            reading.warn(
                f"{job_name}: [series] names {some(unknown)}, which is no underlying or currency of the market"
            )


def _check_size(scenarios: int, trades: int) -> None:
    if scenarios > size_limits.SCENARIOS:
        raise InputError(
            f"the job has {scenarios:,} scenarios a trade; the limit is {size_limits.SCENARIOS:,}"
        )
    if scenarios * trades > size_limits.CELLS:
        raise InputError(
            f"{counted(trades, 'trade')} in {scenarios:,} scenarios is over the limit of {size_limits.CELLS:,} cells"
        )

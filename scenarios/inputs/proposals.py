"""Proposed trades, read against what a cube kept of its run: its market, its settings and its scenarios."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pricing.market.calendar import as_dates
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.input_warnings import Warnings
from scenarios.inputs.book.reader import build_book, open_book
from scenarios.inputs.checks.findings import report
from scenarios.inputs.fixings.reader import FixingsFile, read_fixings
from scenarios.inputs.history.untraded import KeptHistory
from scenarios.inputs.market.buckets import read_buckets
from scenarios.inputs.market.reader import MarketFile, read_market
from scenarios.inputs.run_inputs import Inputs, currencies_of, measures_of, reading_for
from scenarios.inputs.series.paths import NamedFrame
from scenarios.inputs.series.source import SeriesSource
from scenarios.job.settings import Job
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import FxMarket
from scenarios.portfolio.market_data import FIXING_COLUMNS, MarketData
from scenarios.portfolio.risk_limits import Limit
from scenarios.shocks.currency_ladder import ladder_sets
from scenarios.shocks.grid import base_set, grid_set
from scenarios.shocks.history import history_set
from scenarios.shocks.names import HISTORY
from scenarios.shocks.sets import ShockSet
from scenarios.shocks.stress import stress_set
from scenarios.tables.column import blank_column
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import Table
from scenarios.text import brief, some


class LastRun(NamedTuple):
    """What a cube says of the run that made it."""

    as_of: datetime.date
    job: Job  # with every stress in `stress`, and no files
    has_grid: bool
    market: MarketData
    legs: Mapping[str, Mapping[str, int]]  # by derived pair: the power of each pair that it is made of
    unusable: Mapping[str, str]  # by underlying of the market's file: why it is not in `market`
    fixings: pd.DataFrame  # with the FIXING_COLUMNS; empty if the job had none
    history: KeptHistory | None
    labels: list[str]  # their headers
    limits: list[Limit]


def read_proposals(source: Source, run: LastRun) -> Inputs:
    """Read proposed trades as a book. They get the run's history only if it covers all their underlyings."""
    if run.market.quotes.empty:
        raise InputError(
            "the cube's market has no usable underlying to price on; mend it, and run its job again"
        )
    job = run.job
    warnings = Warnings(job.accept)
    reading = reading_for(job, run.as_of, warnings)
    market = _market_file(run)
    table = open_book(source, reading)
    book, problems = build_book(table, market, _fixings_file(run, market, table), None, job)
    book = _with_the_cubes_labels(book, run, table)

    currencies = currencies_of(run.market, book)
    sets = [base_set(len(book))]
    if run.has_grid:
        sets.append(grid_set(job.grid, len(book)))
        sets += ladder_sets(job.currency_ladder, book, currencies)
    if job.stress:  # the run warned of its stresses; that some select none of these trades is no news
        sets.append(stress_set(job.stress, book, currencies, lambda _: None))
    sets += _history_sets(book, run.history, reading)
    buckets = None
    if job.buckets:
        buckets, book = read_buckets(job.buckets, book, market, "the cube")
    return Inputs(
        job=job if sets[-1].name == HISTORY else job.model_copy(update={"history": None}),
        as_of=run.as_of,
        book=book,
        market_data=run.market,
        unusable_underlyings=dict(run.unusable),
        fixings=pd.DataFrame(columns=FIXING_COLUMNS),
        older_fixings=pd.DataFrame(columns=FIXING_COLUMNS),
        history=None,
        stresses=job.stress,
        sets=sets,
        measures=measures_of(job),
        buckets=buckets,
        limits=[],
        monte_carlo=job.monte_carlo.settings("cpu"),
        problems=problems,
        warnings=warnings.shown,
        accepted=warnings.accepted,
        labels={},
    )


def _market_file(run: LastRun) -> MarketFile:
    """The cube's market, as if it had just been read from files.

    The checks of a book quote a market's own table, so one is made from the cube's quotes. Prices do not read
    that table, but the cube's curves and surfaces.
    """
    data = run.market
    quotes = data.quotes
    flat_quotes = _flat_quotes(data)
    reading = reading_for(Job(), run.as_of, Warnings())  # the run has given any warnings already
    flat_file = read_market(flat_quotes.reset_index(), {}, data.currency or None, reading)

    problems = pd.Series(dict.fromkeys(quotes.index, "") | dict(run.unusable), dtype="str")
    has_no_vol = flat_quotes["vol"].reindex(problems.index).isna()
    no_vol = pd.Series("the cube has no vol for it", problems.index).where(has_no_vol, "")
    fx_market = flat_file.fx_market
    fx_market = FxMarket(
        stated=fx_market.stated.reindex(problems.index, fill_value=""),
        priced_in=fx_market.priced_in.reindex(problems.index, fill_value=""),
        legs=run.legs,
    )
    return replace(
        flat_file,
        name="the cube's market",
        data=data,
        problems=problems,
        no_vol=no_vol,
        no_foreign_rate=dict.fromkeys(
            quotes.index[data.lacks_foreign_rate()],
            "the cube has no foreign rate for it; give its job one, and run that again",
        ),
        fx_market=fx_market.with_crosses(run.legs),
    )


def _fixings_file(run: LastRun, market: MarketFile, book: Table) -> FixingsFile | None:
    """The cube's fixings, read as a run reads a table of them."""
    if run.fixings.empty:
        return None
    rows = run.fixings.drop(columns="day").assign(date=as_dates(run.fixings["day"].to_numpy()).astype(str))
    source = SeriesSource(Path(), [NamedFrame("the cube's fixings", rows)], series={})
    # The job's [files] and [columns] describe its own files, and not this table.
    reading = reading_for(Job(), run.as_of, Warnings())
    return read_fixings(source, market, book, reading).with_splits(run.market.splits)


def _flat_quotes(data: MarketData) -> pd.DataFrame:
    """The market as its table would give it, by underlying, with a median in place of each curve and surface."""
    quotes = data.quotes
    surface_vols = data.surfaces.groupby("underlying")["vol"].median().astype(float)
    flat = quotes[["spot", "currency"]].assign(vol=quotes["vol"].fillna(surface_vols))
    for name in ("rate", "dividend"):
        curves = data.curves[data.curves["quote"] == name]
        medians = curves.groupby("underlying")["zero"].median().astype(float)
        flat[name] = medians.reindex(quotes.index).fillna(quotes[name])
    moving_fx = quotes["fx_underlying"].mask(quotes["fx_power"] < 0, "1/" + quotes["fx_underlying"])
    moving_fx = moving_fx.where(quotes["fx_underlying"].isin(quotes.index), "")
    fixed_fx = quotes["fx"].map(repr).where(quotes["fx"] != 1, "")
    flat["fx"] = moving_fx.where(quotes["fx_power"] != 0, fixed_fx)
    return flat.rename_axis("underlying")


def _with_the_cubes_labels(book: Book, run: LastRun, table: Table) -> Book:
    """Give the proposed trades the cube's labels, since its stresses and limits select by those and no others.

    Each is filled from the column with the same header, even one that is read as a term: a stored cube may have
    such a column among its labels.
    """
    by_header = {header: table.columns[name] for name, header in table.headers.items()} | table.labels
    given = {normalise(header): column for header, column in by_header.items()}
    blank = blank_column(len(table))
    texts = {header: given.get(normalise(header), blank).strings() for header in run.labels}

    absent = [header for header in run.labels if normalise(header) not in given]
    if "book" not in table:
        absent.append("book")
    selecting = set(map(normalise, _selecting_headers(run)))
    if lacking := [header for header in absent if normalise(header) in selecting]:
        table.reading.warn(
            f"{brief(table.name)} has no column {some(lacking)}, so the stresses and limits that select by it pass "
            "over its trades"
        )
    return replace(book, labels=pd.DataFrame(texts, book.labels.index))


def _selecting_headers(run: LastRun) -> Iterator[str]:
    """The headers by which the run's limits and overrides select trades."""
    for limit in run.limits:
        yield from limit.scope
    for stress in run.job.stress:
        for override in stress.override:
            yield from override.model_extra or ()


def _history_sets(book: Book, history: KeptHistory | None, reading: Reading) -> list[ShockSet]:
    """The set of historical scenarios, or no set if the cube lacks the history of any of these trades."""
    if history is None:
        return []
    levels, doubts = history
    if lacking := [name for name in book.direct_underlyings() if name not in levels.underlyings]:
        reading.warn(
            f"the cube has no sound history of {some(lacking)}, so VaR with these trades is not known"
        )
        return []
    report((doubt for name in book.moving_underlyings() for doubt in doubts.get(name, ())), reading)
    return [history_set(levels, book)]

"""The book: every row becomes a trade that can be priced, or a rejection that says why not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle, past
from pricing.contracts.columns import Columns
from pricing.contracts.contract import HEDGES
from pricing.contracts.terms import build_terms, is_unpaid, with_both_barriers
from pricing.engines import registry
from pricing.engines.trades import Trades
from pricing.faults import Fault, literal
from pricing.market.fixings import Fixings
from pricing.market.quotes import Quotes
from pricing.market.snapshot import Market
from pricing.models.registry import MODEL_NAMES, choose_models, names_of
from pricing.numerics.jit import Flags, Integers
from scenarios.errors import InputError
from scenarios.inputs.book import columns as book_columns
from scenarios.inputs.book.currencies import restate_in_market_terms
from scenarios.inputs.book.desk_products import check_sides, translate_products
from scenarios.inputs.book.premiums import read_premiums
from scenarios.inputs.book.seasoned_trades import season
from scenarios.inputs.checks.book import check_book
from scenarios.inputs.checks.findings import rough_quotes
from scenarios.inputs.checks.fixings import check_fixings
from scenarios.inputs.checks.surfaces import (
    check_surfaces,
    compare_foreign_rates,
    needs_foreign_rate,
    warn_of_both_directions,
)
from scenarios.inputs.draft_book import Positions
from scenarios.inputs.fixings.reader import FixingsFile
from scenarios.inputs.market.reader import MarketFile
from scenarios.job.settings import Job
from scenarios.portfolio.book import Book, Holdings
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.market_data import UNQUOTED
from scenarios.portfolio.spelling import spelled, spelled_choices, spelled_dates
from scenarios.status import MATURED, OK, REJECTED
from scenarios.tables.headers import squash
from scenarios.tables.table import RowFault, Table
from scenarios.text import brief, counted, some, suggestion

_NAMES_TO_SUGGEST_FROM = 5000
_UNUSABLE = "is {value}, whose market data is unusable: "
_CURE_FOR_UNSOUND = 'mend the quote, raise repair_tolerance in the job, or set model = "flat"'


def build_book(
    table: Table,
    market_file: MarketFile,
    fixings: FixingsFile | None,
    engine: str | None,
    job: Job,
) -> tuple[Book, pd.DataFrame]:
    """The book, and a table of every problem in it. `engine`, if given, is for all trades."""
    if not len(table):
        raise InputError(f"{table.name} has no trades")
    table.require("trade_id", "underlying")
    ids = table.text("trade_id")
    repeated = ids.duplicated(keep=False).to_numpy()
    table.note(Fault(repeated, "trade_id", "is {value}, a duplicate: each row with it is rejected"))
    market = _snapshot(market_file, fixings.by_underlying() if fixings else {})
    side_is_guessed = translate_products(table, market, market_file.data.quotes.index)
    contracts = book_columns.read_contracts(table)
    start = book_columns.read_starts(table, contracts)
    quantity = book_columns.read_quantities(table)
    market = replace(market, smile=job.smile, date_lists=contracts.date_lists)
    matured = (contracts["years"] < 0) & ~is_unpaid(contracts, market.day) & ~table.faulty("expiry")
    check_sides(table, contracts, side_is_guessed & ~matured)

    if market_file.no_vol_column and not contracts.is_one_of("product", *HEDGES).any():
        raise InputError(market_file.no_vol_column)
    underlyings, is_inverse = _find_underlyings(table, market_file, contracts, matured)
    in_market_terms = restate_in_market_terms(
        table, contracts, market_file.data, underlyings, is_inverse=is_inverse, matured=matured
    )
    underlyings = in_market_terms.underlyings
    quantity *= in_market_terms.units
    model_asked = book_columns.read_models(table, job.model)

    terms = build_terms(contracts, market, underlyings, usable=~table.faulty())
    running = ~table.faulty() & ~matured
    compare_foreign_rates(market_file, market, underlyings[running], terms["years"][running], table.reading)
    if fixings:
        watched_from = past.watched_from(contracts, start)
        check_fixings(table, fixings, market_file, terms, watched_from, market, underlyings, running)
    notes = season(table, contracts, terms, start, market, underlyings, has_fixings=fixings is not None)
    _refuse_without_foreign_rate(table, market_file, terms, underlyings, running)
    quotes = market_file.data.quotes
    rough = rough_quotes(market_file, quotes.index)
    check_book(
        Positions(table, contracts, ids, quantity, running & ~table.faulty(), underlyings, rough), market_file
    )

    models, engines = _models_and_engines(table, terms, market, underlyings, model_asked, engine, running)
    holdings = Holdings(Trades(terms, underlyings, models, engines), quantity, market)
    _refuse_unsound(table, market_file, holdings, running & ~table.faulty(), job.repair_tolerance)
    status = np.select([table.faulty(), matured], [REJECTED, MATURED], OK).astype(np.int8)
    problems = _problem_table(table, ids)

    columns = pd.DataFrame(
        {
            "trade_id": _unique_ids(ids, table.rows) if table.faulty("trade_id").any() else ids,
            "underlying": table.text("underlying").where(
                underlyings == UNQUOTED, _of_trades(quotes.index, underlyings)
            ),
            "book": table.text("book"),
            **spelled(contracts),
            "start": spelled_dates(start),
            **read_premiums(table, contracts, in_market_terms),
            "model": spelled_choices(names_of(models), MODEL_NAMES),
            "fx_underlying": _of_trades(quotes["fx_underlying"], underlyings),
            "message": _messages(problems, notes),
        },
        copy=False,
    )
    if (restated := is_inverse & (underlyings != UNQUOTED)).any():
        columns["booked_as"] = table.text("underlying").where(restated, "")
    book = Book(columns, _labels(table, market_file.name), holdings, status, market_file.fx_market)
    warn_of_both_directions(market_file, book, table.reading)
    _warn_of_unmarked_touches(book, table)
    return book, problems


def _snapshot(market_file: MarketFile, fixings: Mapping[str, Fixings]) -> Market:
    names = market_file.data.quotes.index
    by_number = {names.get_loc(name): series for name, series in fixings.items() if name in names}
    return replace(market_file.data.snapshot(), fixings=by_number)


def _of_trades(texts: pd.Series | pd.Index, underlyings: Integers) -> pd.api.extensions.ExtensionArray:
    """Spread text by underlying over the trades. It is empty where they are UNQUOTED."""
    return pd.array([*texts, ""], dtype="str").take(underlyings)


def _find_underlyings(
    table: Table, market_file: MarketFile, contracts: Columns, matured: Flags
) -> tuple[Integers, Flags]:
    """Each trade's number in the market's snapshot, or UNQUOTED, and whether it was booked on that pair's inverse.

    A matured trade needs no market.
    """
    problems = market_file.problems
    row, is_inverse = find_underlyings(problems.index, table.text("underlying"))
    cause = f"is {{value}}, which is not in {literal(market_file.name)}"
    table.note(
        Fault((row < 0) & ~matured, "underlying", cause),
        lambda name: suggestion(name, problems.index[:_NAMES_TO_SUGGEST_FROM]),
    )
    number = market_file.data.quotes.index.get_indexer(problems.index)
    underlyings = np.where(row < 0, UNQUOTED, number[row])
    has_no_vol = (market_file.no_vol != "").to_numpy()[row]
    underlyings[has_no_vol & ~contracts.is_one_of("product", *HEDGES)] = UNQUOTED
    causes = problems.where(problems != "", market_file.no_vol)
    table.note(
        Fault((row >= 0) & (underlyings == UNQUOTED) & ~matured, "underlying", _UNUSABLE),
        lambda name: causes.iloc[find_underlyings(causes.index, pd.Series([name])).place[0]],
        always_hint=True,
    )
    return underlyings, is_inverse & (underlyings != UNQUOTED)


def _refuse_without_foreign_rate(
    table: Table, market_file: MarketFile, terms: np.ndarray, underlyings: Integers, running: Flags
) -> None:
    if not market_file.no_foreign_rate:
        return
    in_need = running & needs_foreign_rate(terms)
    for number, name in enumerate(market_file.data.quotes.index):
        if cause := market_file.no_foreign_rate.get(name):
            table.note(Fault(in_need & (underlyings == number), "underlying", _UNUSABLE + literal(cause)))


def _refuse_unsound(
    table: Table, market_file: MarketFile, holdings: Holdings, running: Flags, tolerance: float
) -> None:
    if not holdings.market.surfaces:
        return
    rows = np.flatnonzero(running)
    refused = check_surfaces(
        market_file, holdings.market, holdings.trades.take(rows), tolerance, table.reading
    )
    for cause, places in refused.items():
        chosen = np.isin(np.arange(len(table)), rows[places])
        refusal = f"is {{value}}, and local_vol is refused, as {literal(cause)}; {_CURE_FOR_UNSOUND}"
        table.note(Fault(chosen, "underlying", refusal))


def _models_and_engines(
    table: Table,
    terms: np.ndarray,
    market: Market,
    underlyings: Integers,
    model_asked: Integers,
    engine_for_all: str | None,
    running: Flags,
) -> tuple[Integers, Integers]:
    engine_asked = registry.REQUESTS[engine_for_all] if engine_for_all else book_columns.read_engines(table)
    flat_engine = registry.needs_one_vol(engine_asked)
    models, unsupported = choose_models(model_asked, terms, market, underlyings, flat_engine)
    engines, faults = registry.choose(terms, models, engine_asked)
    for fault in (unsupported, *faults):
        table.note(fault._replace(rows=fault.rows & running))
    return models, engines


def _labels(table: Table, market_name: str) -> pd.DataFrame:
    texts = {header: column.strings() for header, column in table.labels.items()}
    if quotes := [header for header in texts if squash(header) in (*Quotes._fields, "volatility")]:
        table.reading.warn(
            f"{table.name}: {some(quotes)} is kept as a label only; trades are priced on {market_name}"
        )
    return pd.DataFrame(texts, index=pd.RangeIndex(len(table)))


def _unique_ids(ids: pd.Series, rows: Integers) -> pd.Series:
    """Rejected rows keep their place in the cube, so those with no id of their own get one."""
    while (clash := (ids.duplicated() | (ids == "")).to_numpy()).any():
        ids = ids.where(~clash, (ids + " (row " + rows.astype(str) + ")").str.strip())
    return ids


def _problem_table(table: Table, ids: pd.Series) -> pd.DataFrame:
    found = pd.DataFrame(sorted(table.problems), columns=list(RowFault._fields)).astype({"at": int})
    found = found.assign(file=table.name, row=table.rows[found["at"]], trade=ids.iloc[found["at"]].array)
    places = [
        f"{table.name} row {row}" + (f" (trade {brief(trade)})" if trade else "")
        for row, trade in zip(found["row"], found["trade"], strict=True)
    ]
    return found.assign(place=places)


def _messages(problems: pd.DataFrame, notes: np.ndarray) -> pd.Series:
    """By trade: all that is wrong with it, or else its note."""
    messages = notes.copy()
    messages[problems["at"]] = ""
    for problem in problems.itertuples():
        if messages[problem.at]:
            messages[problem.at] += f". Also, {problem.column} {problem.cause}"
        else:
            messages[problem.at] = f"{problem.place}: {problem.column} {problem.cause}"
    return pd.Series(messages, dtype="str")


def _warn_of_unmarked_touches(book: Book, table: Table) -> None:
    terms = with_both_barriers(book.trades.terms)
    state = lifecycle.today(terms, book.holdings.quoted("spot")).state
    touching = np.flatnonzero((state == lifecycle.TOUCHING) & book.priceable)
    if touching.size:
        note = "the spot is at or beyond the barrier, but knocked is not set: it touches now"
        book.columns.loc[touching, "message"] = note
        table.reading.warn(
            f"{counted(touching.size, 'trade')} at or beyond a barrier but not marked knocked, so touched now in every "
            f"scenario: {some(book.columns['trade_id'].iloc[touching])}"
        )

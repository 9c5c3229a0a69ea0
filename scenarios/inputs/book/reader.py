"""The book: every row becomes a trade that can be priced, or a rejection that says why not."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pricing.contracts import delivery, lifecycle, past, settlement
from pricing.contracts.columns import Columns
from pricing.contracts.contract import HEDGES
from pricing.contracts.terms import build_terms, with_both_barriers
from pricing.engines import registry
from pricing.engines.trades import Trades
from pricing.faults import BLANK, Fault, literal
from pricing.market.fixings import Fixings
from pricing.market.quotes import Quotes
from pricing.models.registry import MODEL_NAMES, choose_models, names_of
from pricing.numerics.jit import Flags, Integers
from pricing.words import normalise
from scenarios.errors import InputError
from scenarios.inputs.book import premiums, splits
from scenarios.inputs.book.balances import Balances, place_balances
from scenarios.inputs.book.columns import (
    LAYOUT,
    read_contracts,
    read_engines,
    read_models,
    read_quantities,
    read_starts,
)
from scenarios.inputs.book.currencies import BookedOn, Restated, restate_in_market_terms
from scenarios.inputs.book.desk_products import (
    check_guessed_directions,
    is_non_deliverable,
    translate_products,
)
from scenarios.inputs.book.doubts import add_note
from scenarios.inputs.book.exercises import exercise_options
from scenarios.inputs.book.seasoned_trades import bring_up_to_date
from scenarios.inputs.checks.adjusted_prices import check_adjusted_prices
from scenarios.inputs.checks.book import check_book
from scenarios.inputs.checks.findings import rough_quotes
from scenarios.inputs.checks.fixings import check_fixings
from scenarios.inputs.checks.foreign_rates import compare_foreign_rates, reject_without_foreign_rate
from scenarios.inputs.checks.fx import warn_of_both_directions
from scenarios.inputs.checks.surfaces import check_surfaces
from scenarios.inputs.draft_book import UNUSABLE_MARKET, DraftBook
from scenarios.inputs.fixings.reader import FixingsFile
from scenarios.inputs.market.reader import MarketFile
from scenarios.job.settings import Job
from scenarios.portfolio.book import Book, Holdings
from scenarios.portfolio.fx_market import find_underlyings
from scenarios.portfolio.leaving import WAYS, ways_of_leaving
from scenarios.portfolio.market_data import UNQUOTED
from scenarios.portfolio.spelling import spelled, spelled_choices, spelled_dates
from scenarios.status import MATURED, OK, REJECTED
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import RowFault, Table, read_table
from scenarios.text import brief, counted, some, suggestion

_NAMES_TO_SUGGEST_FROM = 5000


def open_book(source: Source, reading: Reading) -> Table:
    """Read the book's file and match its headers, which needs no market."""
    return read_table(source, LAYOUT, reading)


def build_book(
    table: Table, market_file: MarketFile, fixings: FixingsFile | None, engine: str | None, job: Job
) -> tuple[Book, pd.DataFrame]:
    """The book, and a table of every problem in it. `engine`, if given, is for all trades.

    Each step notes in `table` the rows that it rejects, and the later steps pass over those.
    """
    ids = _read_ids(table)

    # Read each row's terms. A close from before a split cannot say on which side of it a barrier lay.
    comparable = fixings.by_underlying(since_last_split=True) if fixings else {}
    market = replace(market_file.data.snapshot(), fixings=_by_number(comparable, market_file))
    is_ndf = is_non_deliverable(table)
    direction_is_guessed = translate_products(table, market, market_file.data.quotes.index)
    contracts = read_contracts(table, is_ndf)
    start = read_starts(table, contracts)
    quantity = read_quantities(table, contracts)
    market = replace(market, smile=job.smile, date_lists=contracts.date_lists)
    if market.spot_lags:
        numbers = find_underlyings(market_file.data.quotes.index, table.text("underlying")).place
        delivery.fill_payments(contracts, market, numbers)
    matured = settlement.has_matured(contracts, market.day) & ~table.faulty("expiry")

    # Put it on an underlying of the market.
    balances = place_balances(table, contracts, market_file)
    booked_on = _find_underlyings(table, market_file, contracts, matured, balances)
    restated = restate_in_market_terms(table, contracts, market_file.data, booked_on, matured)
    quotes = rough_quotes(market_file, market_file.data.quotes.index)
    split_notes: dict[int, str] = {}
    if fixings:
        restated, split_notes = splits.restate_for_splits(
            table,
            contracts,
            restated,
            fixings,
            quotes,
            start=start,
            direction_is_guessed=direction_is_guessed,
        )
        if fixings.splits:
            market = replace(market, fixings=_by_number(fixings.by_underlying(), market_file))
    check_guessed_directions(table, contracts, direction_is_guessed & ~matured)
    model_asked = read_models(table, job.model)
    draft = DraftBook(
        table=table,
        ids=ids,
        contracts=contracts,
        terms=build_terms(contracts, market, restated.underlyings, usable=~table.faulty()),
        units=quantity * restated.units * balances.units,
        watched_from=past.watched_from(contracts, start),
        running=~table.faulty() & ~matured,
        underlyings=restated.underlyings,
        market=market,
        quotes=quotes,
    )

    # Bring it up to today, and check it against the market.
    compare_foreign_rates(draft, market_file)
    if fixings:
        check_fixings(draft, fixings, market_file)
        check_adjusted_prices(draft, start, fixings)
    notes = bring_up_to_date(draft, has_fixings=fixings is not None)
    for row, note in split_notes.items():
        add_note(notes, row, note)
    matured |= exercise_options(draft, start, notes)
    draft = replace(draft, running=draft.running & ~matured)
    reject_without_foreign_rate(draft, market_file)
    check_book(draft.without_rejected(), market_file)

    # Choose how to price it.
    trades = _with_models_and_engines(draft, model_asked, engine)
    check_surfaces(draft.without_rejected(), trades, market_file, job.repair_tolerance)

    problems = _problem_table(table, ids)
    book = Book(
        columns=_standard_columns(draft, start, restated, trades, market_file).assign(
            message=_messages(problems, notes)
        ),
        labels=_labels(table, market_file.name),
        holdings=Holdings(trades, draft.units, market),
        status=np.select([table.faulty(), matured], [REJECTED, MATURED], OK).astype(np.int8),
        fx_market=market_file.fx_market,
    )
    if (has_moved := restated.is_inverted | balances.is_balance).any():
        book.columns["booked_as"] = table.text("underlying").where(has_moved, "")
    if ((leaving := ways_of_leaving(contracts, market, book.priceable)) != BLANK).any():
        book.columns["leaving"] = spelled_choices(leaving, WAYS)
    warn_of_both_directions(market_file, book, table.reading)
    _warn_of_unmarked_touches(book, table)
    return book, problems


def _read_ids(table: Table) -> pd.Series:
    if not len(table):
        raise InputError(f"{table.name} has no trades")
    table.require("trade_id", "underlying")
    ids = table.text("trade_id")
    repeated = ids.duplicated(keep=False).to_numpy()
    table.note(Fault(repeated, "trade_id", "is {value}, a duplicate: each row with it is rejected"))
    return ids


def _by_number(fixings: Mapping[str, Fixings], market_file: MarketFile) -> dict[int, Fixings]:
    """The fixings of the market's usable underlyings, as its snapshot holds them."""
    names = market_file.data.quotes.index
    return {names.get_loc(name): series for name, series in fixings.items() if name in names}


def _text_by_trade(texts: pd.Series | pd.Index, underlyings: Integers) -> pd.api.extensions.ExtensionArray:
    """Give each trade the text of its underlying, or empty text if that is UNQUOTED."""
    return pd.array([*texts, ""], dtype="str").take(underlyings)


def _find_underlyings(
    table: Table, market_file: MarketFile, contracts: Columns, matured: Flags, balances: Balances
) -> BookedOn:
    """Find each trade's underlying, and reject the trade if the market lacks it or cannot use it.

    A matured trade needs no market, a hedge needs no vol, and a balance has been placed already.
    """
    is_hedge = contracts.is_one_of("product", *HEDGES)
    if market_file.no_vol_column and not is_hedge.any():
        raise InputError(market_file.no_vol_column)

    names = market_file.problems.index  # all those of the market's file, usable or not
    row, is_inverse = find_underlyings(names, table.text("underlying"))
    needs_row = ~matured & ~balances.is_balance
    cause = f"is {{value}}, which is not in {literal(market_file.name)}"
    table.note(
        Fault((row < 0) & needs_row, "underlying", cause),
        hint=lambda name: suggestion(name, names[:_NAMES_TO_SUGGEST_FROM]),
    )

    number_of_row = market_file.data.quotes.index.get_indexer(names)
    underlyings = np.where(row < 0, UNQUOTED, number_of_row[row])
    has_no_vol = (market_file.no_vol != "").to_numpy()[row]
    underlyings[has_no_vol & ~is_hedge] = UNQUOTED
    causes = market_file.problems.where(market_file.problems != "", market_file.no_vol)

    def why_unusable(name: str) -> str:
        [own_row] = find_underlyings(names, pd.Series([name])).place
        return causes.iloc[own_row]

    is_unusable = (row >= 0) & (underlyings == UNQUOTED) & needs_row
    table.note(Fault(is_unusable, "underlying", UNUSABLE_MARKET), hint=why_unusable, always_hint=True)
    is_inverse = is_inverse & (underlyings != UNQUOTED) & ~balances.is_balance
    return BookedOn(np.where(balances.is_balance, balances.underlyings, underlyings), is_inverse)


def _with_models_and_engines(draft: DraftBook, model_asked: Integers, engine_for_all: str | None) -> Trades:
    """Give each trade a model and an engine, and reject it if there is none that can price it."""
    table, terms = draft.table, draft.terms
    engine_asked = registry.REQUESTS[engine_for_all] if engine_for_all else read_engines(table)
    needs_flat_vol = registry.needs_one_vol(engine_asked)
    models, unsupported = choose_models(model_asked, terms, draft.market, draft.underlyings, needs_flat_vol)
    engines, faults = registry.choose(terms, models, engine_asked)
    for fault in (unsupported, *faults):
        table.note(fault._replace(rows=fault.rows & draft.running))
    return Trades(terms, draft.underlyings, models, engines)


def _standard_columns(
    draft: DraftBook, start: Integers, restated: Restated, trades: Trades, market_file: MarketFile
) -> pd.DataFrame:
    """The trades as a clean file would spell them, which is how the cube stores them."""
    table, underlyings = draft.table, draft.underlyings
    quotes = market_file.data.quotes
    market_names = _text_by_trade(quotes.index, underlyings)
    columns = {
        "trade_id": _unique_ids(draft.ids, table.rows) if table.faulty("trade_id").any() else draft.ids,
        "underlying": table.text("underlying").where(underlyings == UNQUOTED, market_names),
        "book": table.text("book"),
        **spelled(draft.contracts),
        "start": spelled_dates(start),
        **premiums.read_premiums(draft, restated),
        "model": spelled_choices(names_of(trades.model), MODEL_NAMES),
        "fx_underlying": _text_by_trade(quotes["fx_underlying"], underlyings),
    }
    return pd.DataFrame(columns, copy=False)


def _labels(table: Table, market_name: str) -> pd.DataFrame:
    """The columns that are no terms. One that looks like a quote is warned of, since no price reads it."""
    texts = {header: column.strings() for header, column in table.labels.items()}
    if quotes := [header for header in texts if normalise(header) in (*Quotes._fields, "volatility")]:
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
    """A row for each problem, with the file, row and trade that it is in."""
    found = pd.DataFrame(sorted(table.problems), columns=list(RowFault._fields)).astype({"at": int})
    found = found.assign(file=table.name, row=table.rows[found["at"]], trade=ids.iloc[found["at"]].array)
    places = [
        f"{table.name} row {row}" + (f" (trade {brief(trade)})" if trade else "")
        for row, trade in zip(found["row"], found["trade"], strict=True)
    ]
    return found.assign(place=places)


def _messages(problems: pd.DataFrame, notes: np.ndarray) -> pd.Series:
    """Each trade's message: all that is wrong with it or, if nothing is, its note."""
    messages = notes.copy()
    messages[problems["at"]] = ""
    for problem in problems.itertuples():
        if messages[problem.at]:
            messages[problem.at] += f". Also, {problem.column} {problem.cause}"
        else:
            messages[problem.at] = f"{problem.place}: {problem.column} {problem.cause}"
    return pd.Series(messages, dtype="str")


def _warn_of_unmarked_touches(book: Book, table: Table) -> None:
    """Warn of the trades whose spot is at or beyond a barrier, though nothing says that they have knocked."""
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

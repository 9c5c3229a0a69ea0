"""The job's [buckets]: its tenors, and how each FX smile of the book answers to its own quotes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pricing.engines.buckets import Axes
from pricing.market.fx.delta_quotes import Label, QuoteError, QuoteKind, smile_pillars
from pricing.market.smile.quote_moves import QuoteMover, QuoteMoves
from pricing.market.snapshot import Market
from pricing.numerics.jit import Floats
from scenarios.errors import InputError
from scenarios.inputs.market.reader import MarketFile
from scenarios.inputs.market.surfaces.pillars import QuotedExpiry
from scenarios.job.settings import Buckets
from scenarios.portfolio.book import Book
from scenarios.shocks.shapes import years_of_tenors
from scenarios.text import brief

_KINDS = (
    QuoteKind.ATM,
    QuoteKind.RISK_REVERSAL,
    QuoteKind.BUTTERFLY,
    QuoteKind.PUT,
    QuoteKind.CALL,
    QuoteKind.STRIKE,
)


def read_buckets(settings: Buckets, book: Book, market_file: MarketFile, job_name: str) -> tuple[Axes, Book]:
    """The axes, and the book on a market that knows how its smiles move."""
    market = book.holdings.market
    tenors = years_of_tenors(settings.tenors, market.day, f"{job_name}: buckets.tenors")
    names = market_file.data.quotes.index
    smiles = {name: own for name, own in market_file.by_delta.items() if settings.quotes and name in names}
    places = {
        _name(expiry, label): (expiry.market.years, _KINDS.index(label.kind), -label.level)
        for expiries in smiles.values()
        for expiry in expiries
        for label in expiry.vols
    }
    has_options = book.priceable & (book.trades.terms["hedge"] == 0)
    moves = {
        number: _quote_moves(market, number, smiles[names[number]], names[number])
        for number in np.unique(book.trades.underlying[has_options]).tolist()
        if names[number] in smiles
    }
    holdings = replace(book.holdings, market=replace(market, quote_moves=moves))
    return Axes(tenors, tuple(sorted(places, key=lambda name: (places[name], name)))), replace(
        book, holdings=holdings
    )


def _name(expiry: QuotedExpiry, label: Label) -> str:
    return f"{expiry.name} {label}"


def _quote_moves(
    market: Market, number: int, expiries: Sequence[QuotedExpiry], underlying: str
) -> QuoteMoves:
    fitted = market.surface(number)
    mover = QuoteMover(market.surfaces[number], fitted)
    changes = {
        _name(expiry, label): mover.change(
            expiry.market.years, partial(_moved_pillars, underlying, expiry, label)
        )
        for expiry in expiries
        for label in expiry.vols
    }
    return QuoteMoves(fitted, changes)


def _moved_pillars(underlying: str, expiry: QuotedExpiry, label: Label, move: float) -> tuple[Floats, Floats]:
    """An expiry's strikes and vols, with one of its quotes moved."""
    try:
        pillars = smile_pillars(
            expiry.vols | {label: expiry.vols[label] + move}, expiry.market, expiry.conventions
        )
    except QuoteError as error:
        raise InputError(
            f"the {brief(_name(expiry, label))} of {brief(underlying)} cannot be moved to find its "
            f"sensitivity, since then {error}; set quotes = false under [buckets]"
        ) from None
    return np.array([pillar.strike for pillar in pillars]), np.array([pillar.vol for pillar in pillars])

"""Rates of exchange, set against each other: each `fx` against the pairs, and a cross against its legs."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.faults import Fault, literal
from pricing.market.fx.currencies import major_code, standard_code, unit_size
from pricing.market.fx.pairs import Pair
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.inputs.checks.findings import Finding
from scenarios.inputs.draft_book import UNUSABLE_MARKET, DraftBook
from scenarios.inputs.market.reader import MarketFile
from scenarios.inputs.market.rough_fx import rough_rate
from scenarios.portfolio.book import Book
from scenarios.portfolio.fx_market import Route, formula
from scenarios.tables.reading import Reading
from scenarios.text import brief

# All are of the logarithm of a ratio.
_NEAR = 0.01  # two snaps of one day
_STALE = 0.03  # a month-end's rate is seldom further off
_ABSURD = math.log(1.5)
_FAR_FROM_PARITY = 0.05  # so that a rate and its inverse can be told apart
_FAR_FROM_ROUGH = math.log(5)


class Conversion(NamedTuple):
    """One row's fx, between major currencies."""

    underlying: str
    pair: Pair  # from its currency to that of the totals
    fx: float
    is_given: bool
    route: Route | None  # by which the market's pairs give it
    implied: float  # by that route, or NaN

    @property
    def gap(self) -> float:
        return abs(math.log(self.fx / self.implied))

    def is_inverse_of(self, rate: float, within: float) -> bool:
        return abs(math.log(self.fx * rate)) < within and abs(math.log(rate)) > _FAR_FROM_PARITY

    @property
    def is_wrong(self) -> bool:
        return self.is_given and (self.gap > _ABSURD or self.is_inverse_of(self.implied, 2 * _NEAR))


def _conversions(file: MarketFile, names: pd.Index) -> Iterator[Conversion]:
    totals = standard_code(file.data.currency)
    own = file.fx_market.rate_currencies["rate"][names]
    quotes = file.data.quotes.loc[own.index[(own != "") & (own != major_code(totals))]]
    is_given = ~file.table.blank("fx")
    for name, fx, stated in (
        zip(quotes.index, quotes["fx"], quotes["currency"], strict=True) if totals else ()
    ):
        pair = Pair(own[name], major_code(totals))
        route = file.fx_market.route(pair)
        major_fx = fx * unit_size(totals) / unit_size(stated)
        yield Conversion(name, pair, major_fx, is_given[file.positions[name]], route, _along(route, file))


def _along(route: Route | None, file: MarketFile) -> float:
    """The rate that a route gives, or NaN if there is none or a row on it is unusable."""
    spots = file.data.quotes["spot"]
    return math.prod(spots.get(leg, math.nan) ** power for leg, power in route.items()) if route else math.nan


def _cell(file: MarketFile, name: str, column: str = "fx") -> str:
    at = file.positions[name]
    return f"{file.table.place(at)} ({brief(name)}): {column} is {file.table.cell(at, column)}"


def _rough_worth(pair: Pair) -> str:
    return f"one {pair.foreign} is worth roughly {rough_rate(pair):.3g} {pair.domestic}"


def _contradiction(file: MarketFile, found: Conversion) -> str:
    assert found.route is not None
    if not found.is_given:
        cause = "give the row its currency and an fx"
    elif found.is_inverse_of(found.implied, _STALE):
        cause = "it is upside down"
    else:
        cause = "is it stale, or another currency's?"
    route = formula(found.route)
    return (
        f"{_cell(file, found.underlying)}, but {route} gives {found.implied:.6g} {found.pair.domestic} for one "
        f"{found.pair.foreign}; {cause}"
    )


def reject_contradicted(book: DraftBook, file: MarketFile) -> None:
    """Reject the trades whose fx is upside down, or is nowhere near what the market's own pairs give."""
    names = file.data.quotes.index
    for found in _conversions(file, names[np.unique(book.underlyings[book.running])]):
        if found.is_wrong:
            rows = book.running & (book.underlyings == names.get_loc(found.underlying))
            book.table.note(Fault(rows, "underlying", UNUSABLE_MARKET + literal(_contradiction(file, found))))


def findings(file: MarketFile, traded: pd.Index) -> Iterator[Finding]:
    fixed: dict[str, Conversion] = {}  # by currency: its first fx that raises no doubt by itself
    for found in _conversions(file, traded):
        rough = rough_rate(found.pair)
        name = found.underlying
        if found.is_wrong:  # its trades are rejected
            continue
        if found.gap > _STALE:
            yield Finding(WarningKind.FX, name, _contradiction(file, found))
        elif found.route is None and abs(math.log(found.fx / rough)) > _FAR_FROM_ROUGH:
            cause = "upside down" if found.is_inverse_of(rough, _FAR_FROM_ROUGH) else "another currency's"
            text = f", but {_rough_worth(found.pair)}; is it {cause}?"
            yield Finding(WarningKind.FX, name, _cell(file, name) + text)
        elif abs(math.log(found.fx / (first := fixed.setdefault(found.pair.foreign, found)).fx)) > _NEAR:
            text = (
                f", but {_cell(file, first.underlying)} for the same currency; is one stale, or upside down?"
            )
            yield Finding(
                WarningKind.TWO_RATES, f"{found.pair.foreign}{SEPARATOR}fx", _cell(file, name) + text
            )
    yield from _upside_down(file, traded)
    yield from _unconverted(file, traded)
    yield from _broken_triangles(file, traded)


def _upside_down(file: MarketFile, traded: pd.Index) -> Iterator[Finding]:
    for name, pair in file.fx_market.pairs.items():
        if name not in traded:
            continue
        spot, rough = file.data.quotes.at[name, "spot"], rough_rate(pair)
        if abs(math.log(spot / rough)) > _FAR_FROM_ROUGH and abs(math.log(spot * rough)) < _ABSURD:
            text = f", but {_rough_worth(pair)}; is it upside down?"
            yield Finding(WarningKind.FX, name, _cell(file, name, "spot") + text)


def _unconverted(file: MarketFile, traded: pd.Index) -> Iterator[Finding]:
    """With no currency anywhere, only the pairs' names show that the totals add yen to dollars."""
    pairs = {name: pair for name, pair in file.fx_market.pairs.items() if name in traded}
    if file.data.currency or "fx" in file.table or not pairs:
        return
    first, *others = pairs
    if other := next((name for name in others if pairs[name].domestic != pairs[first].domestic), None):
        text = (
            f"{file.table.place(file.positions[other])} ({brief(other)}): it is priced in {pairs[other].domestic} and "
            f"{brief(first)} in {pairs[first].domestic}, but with no fx the totals add the two as they are; set "
            "currency in the job, and give each row its currency and fx"
        )
        yield Finding(WarningKind.FX, other, text)


def _broken_triangles(file: MarketFile, traded: pd.Index) -> Iterator[Finding]:
    spots = file.data.quotes["spot"]
    for name, route in file.fx_market.ties():
        implied = _along(route, file)
        is_read = name in traded or traded.isin(list(route)).any()
        if is_read and name in spots and abs(math.log(spots[name] / implied)) > _NEAR:
            text = f", but {formula(route)} is {implied:.6g}; is one of them stale, or upside down?"
            yield Finding(WarningKind.FX, name, _cell(file, name, "spot") + text)


def warn_of_both_directions(file: MarketFile, book: Book, reading: Reading) -> None:
    """A pair and its inverse, each with a spot of its own, are two risks that never net."""
    fx_market = file.fx_market
    quoted = {pair: name for name, pair in fx_market.pairs.items() if name not in fx_market.legs}
    both = [(quoted[pair], quoted[pair.inverse]) for pair in quoted if pair.inverse in quoted]
    moving = set(book.moving_underlyings()) if both else set()
    for name, inverse in both:
        if name < inverse and moving & {name, inverse}:
            reading.warn(
                f"{file.name} quotes both {name} and {inverse}, so they stay apart: their trades do not net, and a "
                f"shock to one leaves the other. Remove one row, or write its spot as 1/{name} or 1/{inverse}"
            )

"""Trouble in the part of the market that a book uses."""

import datetime

import numpy as np

from pricing.contracts.terms import SPOT, knocks_in_an_option
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.smile.repair import Repair
from pricing.market.snapshot import Market
from pricing.models.registry import is_calibrated
from pricing.models.soundness import describe, refusals
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.inputs.checks.findings import Finding, report
from scenarios.inputs.checks.rates import FAR_APART
from scenarios.inputs.market.reader import MarketFile
from scenarios.portfolio.book import Book
from scenarios.tables.reading import Reading
from scenarios.text import brief, counted, some

_REPAIRS_LISTED = 6  # the largest; the cube has every fitted vol


def check_surfaces(
    file: MarketFile, market: Market, trades: Trades, tolerance: float, reading: Reading
) -> dict[str, Integers]:
    """Warn of the repairs to these trades' surfaces. Gives the trades that local vol is refused for, by cause."""

    def in_words(repair: Repair) -> str:
        return describe(repair, lambda years: f"expiry {_date(reading.as_of, years)}")

    refused = {}
    on_a_surface = np.flatnonzero(np.isin(trades.underlying, list(market.surfaces)))
    for places in groups(trades.underlying[on_a_surface]):
        rows = on_a_surface[places]
        number = int(trades.underlying[rows[0]])
        surface = market.surface(number)
        if not surface.repairs:
            continue
        whose = f"the surface of {brief(file.data.quotes.index[number])}"
        repairs = sorted(surface.repairs, key=lambda repair: -abs(repair.move))
        past = (
            f", past the repair_tolerance of {100 * tolerance:g}" if abs(repairs[0].move) > tolerance else ""
        )
        largest = some(map(in_words, repairs), _REPAIRS_LISTED, limit=200)
        reading.warn(
            f"{whose} has arbitrage, so {counted(len(repairs), 'quote')} moved, by up to "
            f"{100 * abs(repairs[0].move):.2f} vol points{past}: {largest}"
        )
        local = rows[is_calibrated(trades.model[rows])]
        found = refusals(trades.terms[local], surface, tolerance)
        for repair in dict.fromkeys(filter(None, found)):
            cause = f"{whose} is unsound: {in_words(repair)}, and repair_tolerance allows {100 * tolerance:g}"
            refused[cause] = local[[other is repair for other in found]]
    return refused


def needs_foreign_rate(terms: np.ndarray) -> Flags:
    """By trade on a pair: whether its value depends on the forward, or on discounting the first currency."""
    is_open = (terms["hedge"] != SPOT) & (~terms["knocked"] | knocks_in_an_option(terms))
    owes_cash = is_open | (terms["touched_cash"] != 0)
    until_expiry = (is_open | (owes_cash & terms["cash_in_asset"])) & (terms["years"] > 0)
    return until_expiry | (owes_cash & terms["owed_in_asset"] & (terms["payment_lag"] > 0))


def compare_foreign_rates(
    file: MarketFile, market: Market, underlyings: Integers, years: Floats, reading: Reading
) -> None:
    """Warn of traded pairs whose foreign rate is far from their first currency's curve at an expiry."""
    names = file.data.quotes.index
    for name, curve in file.curves.overruled.items():
        if name not in names:
            continue
        number = names.get_loc(name)
        expiries = np.unique(years[underlyings == number])
        given = market.underlying(number).dividends.zero(expiries)
        by_curve = curve.zero(expiries)
        gaps = abs(given - by_curve)
        if (gaps > FAR_APART).any():
            worst = gaps.argmax()
            text = (
                f"{file.table.place(file.positions[name])}: the dividend of {brief(name)}, which is "
                f"its foreign rate, is {given[worst]:.2%} to "
                f"{_date(reading.as_of, expiries[worst])}, but the {name[:3].upper()} curve gives "
                f"{by_curve[worst]:.2%}. The dividend is used; leave it out to use the curve"
            )
            report([Finding(WarningKind.TWO_RATES, f"{name[:3].upper()}{SEPARATOR}{name}", text)], reading)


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


def _date(as_of: datetime.date, years: float) -> datetime.date:
    return as_of + datetime.timedelta(round(years * DAYS_A_YEAR))

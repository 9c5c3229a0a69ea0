"""A currency pair's foreign rate: the trades that lack one, and one that its currency's curve contradicts."""

import numpy as np

from pricing.contracts.terms import SPOT, knocks_in_an_option
from pricing.faults import Fault, literal
from pricing.numerics.jit import Flags
from scenarios.input_warnings import SEPARATOR, WarningKind
from scenarios.inputs.checks.findings import Finding, date_after, report
from scenarios.inputs.checks.rates import RATES_FAR_APART
from scenarios.inputs.draft_book import UNUSABLE_MARKET, DraftBook
from scenarios.inputs.market.reader import MarketFile
from scenarios.text import brief


def reject_without_foreign_rate(book: DraftBook, market_file: MarketFile) -> None:
    """Reject the trades that need a foreign rate, on the pairs that have none."""
    if not market_file.no_foreign_rate:
        return
    in_need = book.running & _needs_foreign_rate(book.terms)
    for number, name in enumerate(market_file.data.quotes.index):
        if cause := market_file.no_foreign_rate.get(name):
            rows = in_need & (book.underlyings == number)
            book.table.note(Fault(rows, "underlying", UNUSABLE_MARKET + literal(cause)))


def _needs_foreign_rate(terms: np.ndarray) -> Flags:
    """Whether the value of a trade on a pair depends on the forward, or on discounting the first currency."""
    has_payoff = (terms["hedge"] != SPOT) & (~terms["knocked"] | knocks_in_an_option(terms))
    pays_anything = has_payoff | (terms["touched_cash"] != 0)
    needs_it_until_expiry = (has_payoff | (pays_anything & terms["cash_in_asset"])) & (terms["years"] > 0)
    needs_it_until_paid = pays_anything & terms["owed_in_asset"] & (terms["payment_lag"] > 0)
    return needs_it_until_expiry | needs_it_until_paid


def compare_foreign_rates(book: DraftBook, market_file: MarketFile) -> None:
    """Warn of each pair whose own foreign rate is far from its first currency's curve, at a trade's expiry."""
    reading = book.table.reading
    names = market_file.data.quotes.index
    for name, curve in market_file.curves.overruled.items():
        if name not in names:
            continue
        number = names.get_loc(name)
        expiries = np.unique(book.terms["years"][book.running & (book.underlyings == number)])
        given = book.market.underlying(number).dividends.zero(expiries)
        by_curve = curve.zero(expiries)
        gaps = abs(given - by_curve)
        if (gaps > RATES_FAR_APART).any():
            worst = gaps.argmax()
            currency = name[:3].upper()
            text = (
                f"{market_file.place_of(name)}: the dividend of {brief(name)}, which is its foreign rate, is "
                f"{given[worst]:.2%} to {date_after(reading.as_of, expiries[worst])}, but the {currency} curve gives "
                f"{by_curve[worst]:.2%}. The dividend is used; leave it out to use the curve"
            )
            report([Finding(WarningKind.TWO_RATES, f"{currency}{SEPARATOR}{name}", text)], reading)

"""The spot trades that would leave a book with no exposure to any currency but that of its totals."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from pricing.market.fx.currencies import standard_code, unit_size
from pricing.market.fx.pairs import METALS, Pair
from scenarios.cube.reader import Cube
from scenarios.portfolio.currencies import Currencies
from scenarios.portfolio.fx_market import FxMarket, Route
from scenarios.risk.currency_exposure import read_quotes

_NOTHING_TO_HEDGE = 0.5  # in the totals' currency
# Of two currencies, the market names first the one that comes earlier here. All others follow, and the yen is last.
_QUOTED_FIRST = (*sorted(METALS), "EUR", "GBP", "AUD", "NZD", "USD", "CAD", "CHF")


class Hedge(NamedTuple):
    """A trade at today's spot. It buys or sells the pair's first currency."""

    pair: str  # as the market spells it
    side: str  # buy or sell
    amount: float  # above 0
    unit: str  # the currency of the amount
    worth: float  # the amount in the totals' currency
    in_market: bool  # false if no pair of the cube's market leads to the currency, so that its fx is a number


def flattening_trades(cube: Cube, exposures: Mapping[str, float | None]) -> list[Hedge]:
    """The trades that cancel these exposures, netted by pair and with the largest first.

    A currency is traded against that of the totals or, if the market has no such pair, through the pairs that it
    has. An exposure that is not known gets no trade.
    """
    quotes = read_quotes(cube)
    currencies = Currencies.of(quotes, cube.attrs["currency"])
    totals_unit = unit_size(standard_code(cube.attrs["currency"]))
    first_worth = (
        quotes["spot"] * quotes["fx"]
    )  # by pair: a unit of its first currency, in that of the totals
    bought: dict[str, float] = defaultdict(float)  # by pair: the worth of its first currency that is bought
    hedges = []
    for currency, exposure in exposures.items():
        if not exposure:
            continue
        if route := _route_to_totals(currency, currencies, quotes):
            for name, power in route.items():
                bought[name] -= power * exposure
            continue
        pair = _as_quoted(currency, currencies.totals)
        if pair.foreign == currency:
            worth, unit_worth = -exposure, _worth_of_one(currency, currencies, quotes)
        else:
            worth, unit_worth = exposure, 1 / totals_unit
        hedges.append(_hedge("".join(pair), pair.foreign, worth, unit_worth, in_market=False))
    for name, worth in bought.items():
        hedges.append(_hedge(name, currencies.first[name], worth, first_worth[name], in_market=True))
    large_enough = [hedge for hedge in hedges if hedge.worth >= _NOTHING_TO_HEDGE]
    return sorted(large_enough, key=lambda hedge: (-hedge.worth, hedge.pair))


def _hedge(pair: str, unit: str, worth_bought: float, unit_worth: float, *, in_market: bool) -> Hedge:
    side, worth = "buy" if worth_bought > 0 else "sell", float(abs(worth_bought))
    return Hedge(pair, side, worth / float(unit_worth), unit, worth, in_market)


def _route_to_totals(currency: str, currencies: Currencies, quotes: pd.DataFrame) -> Route | None:
    """One pair of the market if any joins the two, and otherwise several."""
    joins_both = currencies.is_pair & currencies.carries(currency) & currencies.carries(currencies.totals)
    if direct := [name for name in quotes.index if joins_both[name]]:
        return {direct[0]: 1 if currencies.first[direct[0]] == currency else -1}
    stated = quotes["currency"][currencies.is_pair[quotes.index]]
    return FxMarket(stated, stated, legs={}).route(Pair(currency, currencies.totals))


def _as_quoted(one: str, other: str) -> Pair:
    def rank(code: str) -> tuple[int, bool]:
        return _QUOTED_FIRST.index(code) if code in _QUOTED_FIRST else len(_QUOTED_FIRST), code in ("JPY", "")

    return Pair(*sorted((one, other), key=rank))


def _worth_of_one(currency: str, currencies: Currencies, quotes: pd.DataFrame) -> float:
    """A unit of a currency in that of the totals, by the first row that is priced in it or is a unit of it."""
    name = next(
        name for name in quotes.index if currency in (currencies.priced_in[name], currencies.first[name])
    )
    row = quotes.loc[name]
    if currencies.first[name] == currency:
        return row["spot"] * row["fx"]
    return row["fx"] / unit_size(row["currency"])

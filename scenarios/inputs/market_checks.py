"""Trouble in the part of the market that a book uses."""

import datetime
from collections.abc import Iterable

import numpy as np

from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.snapshot import Market
from pricing.numerics.jit import Floats, Integers
from scenarios.inputs.market import MarketFile
from scenarios.tables.table import Reading
from scenarios.text import brief, some

_FAR_APART = 0.005  # a cross-currency basis seldom explains more


def check_surfaces(file: MarketFile, market: Market, used: Iterable[int], reading: Reading) -> dict[int, str]:
    """Warn of each unsound surface. Gives its first fault, by the number of its underlying."""
    names = file.data.quotes.index
    found = {}
    for number in sorted(market.surfaces.keys() & used, key=names.__getitem__):
        from pricing.market.arbitrage import arbitrages, far_from_spot  # loads SciPy

        surface = market.surfaces[number]
        spot = market.flat["spot"][number]
        if misplaced := far_from_spot(surface, spot):
            places = [misplaced]
        else:
            places = [
                f"at expiry {_date(reading.as_of, years)}, strike {strike:g}, {what}"
                for years, strike, what in arbitrages(surface, market.underlying(number), spot)
            ]
        if places:
            unsound = f"the surface of {brief(names[number])} is unsound"
            found[number] = f"{unsound}: {places[0]}"
            reading.warn(f"{unsound}: {some(places, 10, limit=200)}")
    return found


def check_foreign_rates(
    file: MarketFile, market: Market, underlyings: Integers, years: Floats, reading: Reading
) -> None:
    """Warn of traded pairs with no foreign rate, or with one far from their first currency's curve at an expiry."""
    names = file.data.quotes.index
    traded = set(names[np.unique(underlyings)]) if file.no_foreign_rate else set()
    for reason in sorted(set(file.no_foreign_rate.values())):
        if pairs := [name for name, why in file.no_foreign_rate.items() if why == reason and name in traded]:
            reading.warn(
                f"{file.name}: the foreign rate of {some(pairs)} is taken as 0, since there is no dividend column "
                f"and {reason}"
            )
    for name, curve in file.overruled_curves.items():
        if name not in names:
            continue
        number = names.get_loc(name)
        expiries = np.unique(years[underlyings == number])
        given = market.underlying(number).dividends.zero(expiries)
        by_curve = curve.zero(expiries)
        gaps = abs(given - by_curve)
        if (gaps > _FAR_APART).any():
            worst = gaps.argmax()
            reading.warn(
                f"{file.name}: the dividend of {brief(name)}, which is its foreign rate, is {given[worst]:.2%} to "
                f"{_date(reading.as_of, expiries[worst])}, but the {name[:3].upper()} curve gives "
                f"{by_curve[worst]:.2%}. The dividend is used; leave it out to use the curve"
            )


def _date(as_of: datetime.date, years: float) -> datetime.date:
    return as_of + datetime.timedelta(round(years * DAYS_A_YEAR))

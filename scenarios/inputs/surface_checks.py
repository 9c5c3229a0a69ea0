"""Trouble in the vol surfaces that a book uses."""

import datetime
from collections.abc import Iterable

import numpy as np

from pricing.contracts.schedule import DAYS_A_YEAR
from scenarios.inputs.market import Market
from scenarios.tables.table import Reading
from scenarios.text import brief, some


def check_surfaces(market: Market, used: Iterable[str], reading: Reading) -> dict[str, str]:
    """Warns of each, and gives the first by underlying."""
    found = {}
    for name in sorted(market.structures.surface_of.keys() & used):
        from pricing.market.arbitrage import arbitrage  # loads SciPy

        spot, rate, dividend = market.quotes.loc[name, ["spot", "rate", "dividend"]]
        model = market.structures.local_vol(name, rate, dividend)
        places = [
            f"at expiry {reading.as_of + datetime.timedelta(round(years * DAYS_A_YEAR))}, strike {strike:g}, {what}"
            for years, strike, what in arbitrage(model, spot)
        ]
        strikes = np.concatenate([smile.strikes for smile in model.surface.smiles])
        if not strikes.min() / 1.5 < spot < strikes.max() * 1.5:
            places = [
                f"its strikes run from {strikes.min():g} to {strikes.max():g}, far from the spot of {spot:g}"
            ]
            places[0] += " (they must be prices, not moneyness or delta)"
        if places:
            found[name] = f"the surface of {brief(name)} is unsound: {places[0]}"
            reading.warn(f"the surface of {brief(name)} is unsound: {some(places, 10, limit=200)}")
    return found

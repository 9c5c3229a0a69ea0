"""The measures that every engine returns, in the order that it returns them."""

from typing import Any, NamedTuple

import numpy as np

from pricing.numerics.jit import Floats


class ByMeasure(NamedTuple):
    price: Any
    delta: Any
    gamma: Any
    vega: Any
    theta: Any
    rho: Any
    vanna: Any
    volga: Any
    dividend_rho: Any


MEASURES: tuple[str, ...] = ByMeasure._fields
PRICE, DELTA, GAMMA, VEGA, THETA, RHO, VANNA, VOLGA, DIVIDEND_RHO = range(len(MEASURES))
DEFAULT_MEASURES = MEASURES[:DIVIDEND_RHO]
# The order of each derivative. Theta counts as second, since the pricing equation ties it to gamma.
_SECOND_ORDER = ("gamma", "theta", "vanna", "volga")
ORDERS = tuple(0 if name == "price" else 2 if name in _SECOND_ORDER else 1 for name in MEASURES)
ORDERS_IN_SPOT = tuple({"delta": 1, "vanna": 1, "gamma": 2}.get(name, 0) for name in MEASURES)

UNITS = {
    "price": "the underlying's currency, per unit",
    "delta": "price per 1.00 of spot",
    "gamma": "delta per 1.00 of spot",
    "vega": "price per 1.00 of vol",
    "theta": "price per year of passing time",
    "rho": "price per 1.00 of rate",
    "vanna": "delta per 1.00 of vol",
    "volga": "vega per 1.00 of vol",
    "dividend_rho": "price per 1.00 of dividend yield",
}


def scales(spot: Any, vol: Any, years: Any) -> ByMeasure:
    """How large each measure tends to be, for a price of 1."""
    per_move = 1 / (spot * vol * np.sqrt(years))
    per_vol = 1 / vol
    per_rate = np.sqrt(years) * per_vol + years
    return ByMeasure(
        price=1.0,
        delta=per_move,
        gamma=per_move**2,
        vega=per_vol,
        theta=1 / years,
        rho=per_rate,
        vanna=per_move * per_vol,
        volga=per_vol**2,
        dividend_rho=per_rate,
    )


def natural_scales(spot: Floats, vol: Floats, years: Floats) -> Floats:
    """The same scales as one array, over (measure, …)."""
    by_measure = scales(spot, vol, years)
    found = np.empty((len(MEASURES), *np.shape(by_measure.delta)))
    for measure, scale in enumerate(by_measure):
        found[measure] = scale
    return found

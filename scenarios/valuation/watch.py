"""For each live barrier: how near it is, how likely a touch is, and what a touch does to delta."""

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.terms import has_barrier
from pricing.engines import registry as engines
from pricing.engines.context import Context
from pricing.market.quotes import Markets
from pricing.measures import DELTA, PRICE
from pricing.numerics.jit import Floats
from scenarios.inputs.book import unshocked

SIDES = ("lower", "upper")
HORIZONS = {
    "chance_1d": 1 / schedule.DAYS_A_YEAR,
    "chance_10d": 10 / schedule.DAYS_A_YEAR,
    "chance_expiry": np.inf,
}
FIGURES = {
    "level": "the barrier",
    "distance": "from spot to barrier, in standard deviations of one calendar day; negative if past it, unobserved",
    "chance_1d": "the model's chance of a touch within one calendar day",
    "chance_10d": "the model's chance of a touch within ten calendar days",
    "chance_expiry": "the model's chance of a touch by expiry",
    "delta_jump": "with the spot at the barrier: the position's delta once touched less its delta before, in units",
}
_JUST_INSIDE = 1e-9


def figures(terms: np.ndarray, holdings: np.ndarray, context: Context) -> dict[str, Floats]:
    """Over (trade, side); NaN where there is no live barrier. Each of a double's barriers is taken by itself."""
    found = {name: np.full((len(terms), 2), np.nan) for name in FIGURES}
    live = has_barrier(terms) & (terms["years"] > 0)
    live &= lifecycle.advance(terms, unshocked(holdings)).state[:, 0] == lifecycle.LIVE
    for column, (name, side) in enumerate(zip(SIDES, (-1, 1), strict=True)):
        at = np.flatnonzero(live & (terms[name] > 0) & (terms[name] < np.inf))
        if not at.size:
            continue
        trades, held, level = terms[at], holdings[at], terms[name][at]
        found["level"][at, column] = level
        found["distance"][at, column] = (
            side * np.log(level / held["spot"]) / held["vol"] * schedule.DAYS_A_YEAR**0.5
        )
        prices_only = unshocked(held)._replace(with_greeks=np.zeros((len(at), 1), bool))
        for figure, years in HORIZONS.items():
            touch = schedule.cut_short(_one_touch(trades, name), years, context.holidays)
            discounted = _value(touch, prices_only, None, context)[PRICE]
            found[figure][at, column] = np.clip(discounted * np.exp(held["rate"] * touch["years"]), 0.0, 1.0)
        at_barrier = unshocked(held)._replace(spot=level[:, None] * (1 - side * _JUST_INSIDE))
        knocked = trades.copy()
        knocked["knocked"] = True
        before, after = (
            _value(state, at_barrier, held["engine"], context)[DELTA] for state in (trades, knocked)
        )
        found["delta_jump"][at, column] = held["quantity"] * (after - before)
    return found


def _one_touch(terms: np.ndarray, side: str) -> np.ndarray:
    touch = terms.copy()
    for field in (
        "direction",
        "strike",
        "asset",
        "cash",
        "untouched_cash",
        "hit_cash",
        "lower",
        "american",
        "vol_after_hit",
    ):
        touch[field] = 0.0
    touch["touched_cash"], touch["upper"] = 1.0, np.inf
    touch[side] = terms[side]
    return touch


def _value(terms: np.ndarray, markets: Markets, engine: np.ndarray | None, context: Context) -> Floats:
    chosen = engines.choose(terms, np.full(len(terms), engines.AUTO))[0] if engine is None else engine
    return engines.value_mixed(terms, markets, chosen, context)[..., 0]

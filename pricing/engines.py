"""Which engine can price which contract, and the one call that runs them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing import closed_form, lifecycle, schedule
from pricing.contracts import Fault, is_double
from pricing.errors import PricingError
from pricing.market import LOWEST_RATE_TIMES_YEARS, Markets
from pricing.monte_carlo.settings import MonteCarlo
from pricing.numerics.jit import Flags, Floats, Integers

ENGINES = ("closed_form", "monte_carlo")  # `auto` takes the first that can price a trade
CLOSED_FORM, MONTE_CARLO = range(len(ENGINES))
AUTO = -1


class Limit(NamedTuple):
    engine: int
    what: str
    applies: Callable[[np.ndarray], Flags]


def _discrete(terms: np.ndarray) -> Flags:
    return (terms["monitoring"] != schedule.CONTINUOUS) & (terms["monitoring"] != 1)


_LIMITS = (
    Limit(CLOSED_FORM, "discrete monitoring", _discrete),
    Limit(MONTE_CARLO, "a continuous double barrier", lambda t: is_double(t) & (t["monitoring"] == 0)),
)


def choose(terms: np.ndarray, asked: Integers) -> tuple[Integers, list[Fault]]:
    """Each trade's engine, and the trades that the engine asked for cannot price."""
    beyond = [(limit, limit.applies(terms)) for limit in _LIMITS]
    able = np.ones((len(ENGINES), len(terms)), bool)
    for limit, rows in beyond:
        able[limit.engine] &= ~rows
    first_able = able.argmax(axis=0)
    faults = [
        Fault(
            rows & (asked == limit.engine) & (first_able == other),
            "engine",
            f"is {ENGINES[limit.engine]}, which cannot price {limit.what}; use {name} or auto",
        )
        for limit, rows in beyond
        for other, name in enumerate(ENGINES)
        if other != limit.engine
    ]
    return np.where(asked == AUTO, first_able, asked), faults


class Values(NamedTuple):
    """Measures over (measure, trade, scenario). A simulation also gives its errors, as Estimate has them."""

    value: Floats
    noise: Floats | None = None
    bias: Floats | None = None
    paths: Integers | None = None


def value(terms: np.ndarray, markets: Markets, engine: int, settings: MonteCarlo) -> Values:
    """Price trades that have not matured, all with one engine that can."""
    if (markets.rate.min(axis=1) * terms["years"]).min() < LOWEST_RATE_TIMES_YEARS:
        raise PricingError(
            f"rate × years to expiry is below {LOWEST_RATE_TIMES_YEARS:g}, where prices lose their digits"
        )
    cells = lifecycle.advance(terms, markets)
    if engine == CLOSED_FORM:
        return Values(closed_form.value(terms, cells))
    from pricing.monte_carlo.engine import simulate  # imports SciPy, which closed forms do without

    estimates, paths = zip(
        *(simulate(trade, cells.select(t), settings) for t, trade in enumerate(terms)), strict=True
    )
    found, noise, bias = (np.stack(parts, axis=1) for parts in zip(*estimates, strict=True))
    return Values(found, noise, bias, np.array(paths))

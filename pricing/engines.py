"""Which engine can price which contract, and the one call that runs them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing import closed_form, lifecycle, schedule
from pricing.contracts import Fault, is_double
from pricing.errors import PricingError
from pricing.market import LOWEST_RATE_TIMES_YEARS, Markets
from pricing.measures import MEASURES
from pricing.monte_carlo.settings import MonteCarlo
from pricing.numerics.jit import Flags, Floats, Integers

ENGINES = ("closed_form", "monte_carlo")  # `auto` takes the first that can price a trade
CLOSED_FORM, MONTE_CARLO = range(len(ENGINES))
AUTO = -1


_KERNELS = {
    CLOSED_FORM: ("pricing.closed_form:_value", "pricing.lifecycle:_advance"),
    MONTE_CARLO: ("pricing.monte_carlo.tally:tally", "pricing.monte_carlo.quadrature:_kernel"),
}


def kernels_of(used: set[int]) -> list[str]:
    """The main kernels behind these engines, as module:name, for compiling ahead. Every engine needs closed forms."""
    return [name for engine in sorted(used | {CLOSED_FORM}) for name in _KERNELS[engine]]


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


class Errors(NamedTuple):
    """As an Estimate has them, with an axis for the trade after the measure."""

    noise: Floats
    bias: Floats
    paths: Integers


class Values(NamedTuple):
    value: Floats  # over (measure, trade, scenario)
    errors: Errors | None = None  # if simulated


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
    return Values(found, Errors(noise, bias, np.array(paths)))


def value_mixed(terms: np.ndarray, markets: Markets, engines: np.ndarray, settings: MonteCarlo) -> Floats:
    """As `value`, with an engine for each trade and without error bars."""
    out = np.empty((len(MEASURES), *markets.spot.shape))
    for engine in np.unique(engines):
        at = engines == engine
        out[:, at] = value(terms[at], Markets(*(field[at] for field in markets)), engine, settings).value
    return out

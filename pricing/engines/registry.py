"""Which engine can price which contract, and the one call that runs them."""

import importlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier, is_double, is_lognormal
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.context import Context
from pricing.engines.problem import split
from pricing.errors import PricingError
from pricing.faults import Fault
from pricing.market.quotes import LOWEST_RATE_TIMES_YEARS, Markets
from pricing.measures import MEASURES, PRICE
from pricing.numerics.jit import Flags, Floats, Integers

ENGINES = ("closed_form", "monte_carlo", "pde", "first_passage")
CLOSED_FORM, MONTE_CARLO, PDE, FIRST_PASSAGE = range(len(ENGINES))
AUTO = -1
# `auto` takes the first that can price a trade. Where the vol varies, the PDE is by far the quickest.
_PREFERRED, _PREFERRED_IF_VOL_VARIES = (CLOSED_FORM, MONTE_CARLO, FIRST_PASSAGE, PDE), (PDE, MONTE_CARLO)


class Limit(NamedTuple):
    what: str
    engines: tuple[int, ...]  # that cannot price it
    applies: Callable[[np.ndarray], Flags]


def _discrete(terms: np.ndarray) -> Flags:
    return terms["monitoring"] != schedule.CONTINUOUS


def _changes_at_hit(terms: np.ndarray) -> Flags:
    return terms["american"] | (terms["vol_after_hit"] > 0)


def _lookback(terms: np.ndarray) -> Flags:
    return terms["extreme_side"] != 0


_ALL = tuple(range(len(ENGINES)))
_LIMITS = (
    Limit(
        "discrete monitoring with vol_after_hit or American exercise",
        _ALL,
        lambda t: _discrete(t) & _changes_at_hit(t),
    ),
    Limit("local vol with vol_after_hit", _ALL, lambda t: (t["surface"] != 0) & (t["vol_after_hit"] > 0)),
    Limit("discrete monitoring", (CLOSED_FORM,), lambda t: _discrete(t) & (t["monitoring"] != 1)),
    Limit("discrete monitoring", (FIRST_PASSAGE,), _discrete),
    Limit("a lookback", (FIRST_PASSAGE,), _lookback),
    Limit("a double barrier", (FIRST_PASSAGE,), is_double),
    Limit("an American vanilla", (FIRST_PASSAGE,), lambda t: t["american"] & ~has_barrier(t)),
    Limit("American exercise", (CLOSED_FORM, MONTE_CARLO), lambda t: t["american"]),
    Limit("a vol_after_hit", (CLOSED_FORM, MONTE_CARLO), lambda t: t["vol_after_hit"] > 0),
    Limit("a CEV underlying (cev_beta)", (CLOSED_FORM,), lambda t: t["cev_beta"] != 1),
    Limit("local vol", (CLOSED_FORM, FIRST_PASSAGE), lambda t: t["surface"] != 0),
    Limit("a lookback under CEV or local vol", (PDE,), lambda t: _lookback(t) & ~is_lognormal(t)),
)


def able(terms: np.ndarray) -> Flags:
    """Over (engine, trade)."""
    found = np.ones((len(ENGINES), len(terms)), bool)
    for limit in _LIMITS:
        found[list(limit.engines)] &= ~limit.applies(terms)
    return found


def choose(terms: np.ndarray, asked: Integers) -> tuple[Integers, list[Fault]]:
    """Each trade's engine, and the trades that the engine asked for cannot price."""
    can = able(terms)
    plain, varying = (
        np.array(order)[can[list(order)].argmax(axis=0)] for order in (_PREFERRED, _PREFERRED_IF_VOL_VARIES)
    )
    best = np.where(is_lognormal(terms), plain, varying)
    chosen = np.where(asked == AUTO, best, asked)
    refused, faults = ~can[chosen, np.arange(len(terms))], []
    for limit in _LIMITS if refused.any() else ():
        rows = refused & limit.applies(terms)
        if limit.engines == _ALL:
            faults.append(Fault(rows, "engine", f"cannot be found: none prices {limit.what}"))
            continue
        for engine, other in np.unique([chosen[rows], best[rows]], axis=1).T:
            cause = f"is {ENGINES[engine]}, which cannot price {limit.what}; use {ENGINES[other]} or auto"
            faults += [Fault(rows & (chosen == engine) & (best == other), "engine", cause)] * (
                engine in limit.engines
            )
    return chosen, faults


def kernels_of(terms: np.ndarray, engines: np.ndarray) -> list[str]:
    """The main kernels behind these trades, as module:name, for compiling ahead."""
    simulated, watched = engines == MONTE_CARLO, has_barrier(terms) | _lookback(terms)
    shared = simulated & is_lognormal(terms) & watched
    needed = {
        "closed_form.pricer:_value": True,
        "monte_carlo.steps:sum_payoffs": (simulated & ~is_lognormal(terms)).any(),
        "monte_carlo.tally:tally": shared.any(),
        "monte_carlo.quadrature:_kernel": shared.any(),
        "monte_carlo.corridor_tally:tally": (shared & is_double(terms)).any(),
        "pde.march:march": ((engines == PDE) | terms["american"]).any(),
    }
    return [f"pricing.engines.{name}" for name, used in needed.items() if used] + [
        "pricing.contracts.lifecycle:_advance"
    ]


class Errors(NamedTuple):
    """As an Estimate has them, with an axis for the trade after the measure."""

    noise: Floats
    bias: Floats
    paths: Integers


class Values(NamedTuple):
    value: Floats  # over (measure, trade, scenario)
    errors: Errors | None = None  # if simulated


def value(terms: np.ndarray, markets: Markets, engine: int, context: Context) -> Values:
    """Price trades that have not matured, all with one engine that can."""
    if (markets.rate.min(axis=1) * terms["years"]).min() < LOWEST_RATE_TIMES_YEARS:
        raise PricingError(
            f"rate × years to expiry is below {LOWEST_RATE_TIMES_YEARS:g}, where prices lose their digits"
        )
    return value_cells(terms, lifecycle.advance(terms, markets), engine, context)


def value_cells(terms: np.ndarray, cells: Cells, engine: int, context: Context) -> Values:
    """The other engines are imported when first used: they need SciPy, which is slow to load."""
    if engine == CLOSED_FORM:
        return Values(closed_form.value(terms, cells))
    if engine == MONTE_CARLO:
        from pricing.engines.monte_carlo.pricer import simulate

        estimates, paths = zip(
            *(simulate(trade, cells.select(t), context) for t, trade in enumerate(terms)), strict=True
        )
        found, noise, bias = (np.stack(parts, axis=1) for parts in zip(*estimates, strict=True))
        return Values(found, Errors(noise, bias, np.array(paths)))
    solver, out = (
        importlib.import_module(f"pricing.engines.{ENGINES[engine]}.pricer"),
        np.empty((len(MEASURES), *cells.spot.shape)),
    )
    for t, trade in enumerate(terms):
        out[:, t], problems = split(trade, cells.select(t), context)
        for at, problem in problems:
            out[:, t, at] = solver.measures(problem)
    np.maximum(out[PRICE], 0.0, out=out[PRICE])
    return Values(out)


def value_mixed(terms: np.ndarray, markets: Markets, engines: np.ndarray, context: Context) -> Floats:
    """As `value`, with an engine for each trade and without error bars."""
    out = np.empty((len(MEASURES), *markets.spot.shape))
    for engine in np.unique(engines):
        at = engines == engine
        out[:, at] = value(terms[at], Markets(*(field[at] for field in markets)), engine, context).value
    return out

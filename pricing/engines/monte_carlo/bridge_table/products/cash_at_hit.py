"""Cash at the hit, as touches by a few horizons.

With τ the time of the touch and P(t) the chance of a touch by t, integration by parts gives

    E[e^(−rτ); τ ≤ T] = e^(−rT) P(T) + premium
    premium = ∫ r e^(−rt) P(t) dt                  from 0 to T, under continuous monitoring
    premium = Σ (e^(−rt) − e^(−r next)) P(t)      over each observation t but the last

The first term is cash at expiry, which `barriers` prices. For the premium, P is found at a few horizons,
each a no-touch that expires then, and interpolated between them (`horizons`).
"""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.integrals.european import European
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import Premium, Weights
from pricing.engines.monte_carlo.bridge_table.products import horizons, survival
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.settings import LANES
from pricing.numerics.jit import Floats, Integers

# Each discrete horizon needs a table of its own. The premium is only about rT of the cash, so fewer paths do.
_FEWER_PATHS = 8


class _Terms(NamedTuple):
    """The terms of premium = Σ weight × P(years), by horizon."""

    years: list[float]
    observations: list[Observations]  # until then
    weights: Floats  # over (horizon, rate)
    weights_d_rate: Floats


class _DiscreteRule(NamedTuple):
    times: Floats  # of every observation
    years: list[float]  # of each horizon
    observations: list[Observations]
    shares: Floats  # over (horizon, observation), as `horizons.discrete_rule` gives them


def premium_over_expiry(work: Workspace, expiry: Horizon) -> Premium:
    """What the trade's cash is worth paid at the hit, over the same paid at expiry after a hit."""
    sampling, terms_for = expiry.sampling, _continuous_terms
    if not expiry.observations.continuous:
        sampling = sampling._replace(paths=max(LANES, sampling.paths // (_FEWER_PATHS * LANES) * LANES))
        terms_for = _discrete_terms
    less_untouched = European(flat=-1.0)  # its mean on the untouched paths is P − 1
    rates = np.unique(work.cells["rate"])
    rate_of_cell = work.processor.send(rates.searchsorted(work.cells["rate"]))
    premium = work.zero_premium(is_paid=True)
    refinements = _refinements(work, expiry.years)
    for refinement in np.flatnonzero(np.bincount(refinements)).tolist():
        wanted = refinements == refinement
        terms = terms_for(expiry, refinement, rates)
        cash = work.trade["hit_cash"]
        all_weights = map(Weights, cash * terms.weights, cash * terms.weights_d_rate)
        for years, observations, weights in zip(terms.years, terms.observations, all_weights, strict=True):
            if survival.find_means(work, Horizon(years, observations, sampling), less_untouched, wanted):
                work.add_horizon(years, rate_of_cell, weights, premium)
    return premium


def _refinements(work: Workspace, years: float) -> Integers:
    """How finely each cell's horizons must lie, given its drift towards a barrier."""
    vol = work.cells["vol"]
    upward = (work.cells["carry"] / vol - 0.5 * vol) * years**0.5
    return horizons.refinement_for(reduce(np.maximum, (side * upward for side in work.barriers)))


def _continuous_terms(expiry: Horizon, refinement: int, rates: Floats) -> _Terms:
    times, widths = horizons.continuous_rule(expiry.years, refinement)
    discounted_widths = widths[:, None] * np.exp(-times[:, None] * rates)
    return _Terms(
        years=times.tolist(),
        observations=[expiry.observations] * len(times),
        weights=rates * discounted_widths,
        weights_d_rate=(1 - rates * times[:, None]) * discounted_widths,
    )


def _discrete_terms(expiry: Horizon, refinement: int, rates: Floats) -> _Terms:
    rule = _discrete_rule(expiry.observations, expiry.years, refinement)
    discounts = np.exp(-rates[:, None] * rule.times)
    interest = -np.diff(discounts)  # over (rate, observation): e^(−rt) − e^(−r next)
    interest_d_rate = np.diff(rule.times * discounts)
    # Not a matrix product, whose rounding for one rate would depend on the others.
    weights = (rule.shares[:, None] * interest).sum(axis=2)
    weights_d_rate = (rule.shares[:, None] * interest_d_rate).sum(axis=2)
    return _Terms(rule.years, rule.observations, weights, weights_d_rate)


@lru_cache(maxsize=64)
def _discrete_rule(observations: Observations, years: float, refinement: int) -> _DiscreteRule:
    """It is the same for every trade on a schedule."""
    ticks = observations.ticks
    times = np.array(ticks) * (years / ticks[-1])
    shares = horizons.discrete_rule(times, refinement)
    return _DiscreteRule(
        times,
        years=[float(times[last]) for last in shares],
        observations=[Observations(ticks[: last + 1], continuous=False) for last in shares],
        shares=np.array(list(shares.values())),
    )

"""Cash at the hit, as touches by a few horizons.

With τ the time of the touch and P(t) the chance of a touch by t, integration by parts gives

    E[e^(−rτ); τ ≤ T] = e^(−rT) P(T) + premium
    premium = ∫ r e^(−rt) P(t) dt                  from 0 to T, under continuous monitoring
    premium = Σ (e^(−rt) − e^(−r next)) P(t)      over each observation t but the last

The first term is cash at expiry, which `barriers` prices. For the premium, P is found at a few horizons,
each a no-touch that expires then, and interpolated between them (`horizons`).
"""

from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.bumps import fill_theta
from pricing.engines.monte_carlo.bridge_table import horizons, survival
from pricing.engines.monte_carlo.bridge_table.derivatives import D_X, D_XX, PARTIALS, VALUE, to_measures
from pricing.engines.monte_carlo.bridge_table.units import Observations
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.numerics.jit import Floats, Integers, Record

_INTERPOLATION_ERROR = 2e-3  # as a share of the sum of the sizes of the premium's terms
# Each discrete horizon needs a table of its own. The premium is only about rT of the cash, so fewer paths do.
_FEWER_PATHS = 8


class _Horizon(NamedTuple):
    """One term of premium = Σ weight × P(years)."""

    years: float
    observations: Observations  # until then
    weight: Floats  # for each rate
    weight_d_rate: Floats


def premium_over_expiry(
    trade: Record, cells: Cells, observations: Observations, sampling: Sampling
) -> tuple[Floats, Floats]:
    """What 1 paid at the hit is worth over 1 paid at expiry after a hit, and a bound on the interpolation error.

    The premium is over (measure, cell, replicate), with theta left at 0. The bound is over (measure, cell).
    """
    if not observations.continuous:
        sampling = sampling._replace(paths=max(LANES, sampling.paths // (_FEWER_PATHS * LANES) * LANES))
    years = float(cells.years[0])
    premium = np.zeros((PARTIALS, len(cells.spot), REPLICATES))
    discounting_rho = np.zeros((len(cells.spot), REPLICATES))
    sizes = np.zeros((PARTIALS, len(cells.spot), 1))  # of the terms; one replicate is enough for a bound
    refinements = _refinements(trade, cells, years)
    for refinement in np.unique(refinements):
        chosen = np.flatnonzero(refinements == refinement)
        rates, rate_of = np.unique(cells.rate[chosen], return_inverse=True)
        for horizon in _horizons(observations, years, int(refinement), rates):
            sooner = cells.select(chosen)._replace(years=np.full(len(chosen), horizon.years))
            near = survival.within_reach(trade, sooner)
            if not near.any():
                continue
            at = chosen[near]
            chance = _chance_of_touch(trade, sooner.select(near), horizon.observations, sampling)
            term = chance * horizon.weight[rate_of[near], None]
            premium[:, at] += term
            sizes[:, at] += abs(term[..., :1])
            discounting_rho[at] += horizon.weight_d_rate[rate_of[near], None] * chance[VALUE]
    error = _interpolation_error(sizes, abs(discounting_rho[:, :1]), cells)
    return to_measures(premium, discounting_rho, cells), error


def _refinements(trade: Record, cells: Cells, years: float) -> Integers:
    """How finely each cell's horizons must lie, given its drift towards a barrier."""
    upward = ((cells.rate - cells.dividend) / cells.vol - 0.5 * cells.vol) * years**0.5
    towards = [boundary.side * upward for boundary in survival.boundaries(trade)]
    return horizons.refinement_for(np.max(towards, axis=0))


def _chance_of_touch(trade: Record, cells: Cells, observations: Observations, sampling: Sampling) -> Floats:
    """The partials of P: 1, less the chance of no touch."""
    chance = survival.mean_if_untouched(trade, cells, observations, sampling, flat=-1.0, options=0.0)
    chance[VALUE] += 1.0
    return chance


def _horizons(observations: Observations, years: float, refinement: int, rates: Floats) -> list[_Horizon]:
    if observations.continuous:
        return _continuous_horizons(observations, years, refinement, rates)
    return _discrete_horizons(observations, years, refinement, rates)


def _continuous_horizons(
    observations: Observations, years: float, refinement: int, rates: Floats
) -> list[_Horizon]:
    times, widths = horizons.continuous_rule(years, refinement)
    discounted_widths = widths[:, None] * np.exp(-times[:, None] * rates)
    return [
        _Horizon(time, observations, weight=rates * width, weight_d_rate=(1 - rates * time) * width)
        for time, width in zip(times, discounted_widths, strict=True)
    ]


def _discrete_horizons(
    observations: Observations, years: float, refinement: int, rates: Floats
) -> list[_Horizon]:
    ticks = observations.ticks
    times = np.array(ticks) * (years / ticks[-1])
    discounts = np.exp(-rates[:, None] * times)
    interest = -np.diff(discounts)  # over (rate, observation): e^(−rt) − e^(−r next)
    interest_d_rate = np.diff(times * discounts)
    return [
        _Horizon(
            years=times[last],
            observations=Observations(ticks[: last + 1], continuous=False),
            weight=(interest * shares).sum(axis=1),
            weight_d_rate=(interest_d_rate * shares).sum(axis=1),
        )
        for last, shares in horizons.discrete_rule(times, refinement).items()
    ]


def _interpolation_error(sizes: Floats, discounting_size: Floats, cells: Cells) -> Floats:
    """Over (measure, cell): a bound on the error, from the summed sizes of the terms' partials."""
    sizes = sizes.copy()
    sizes[D_XX] += 2 * sizes[D_X]  # gamma subtracts D_X, but their errors may add
    error = _INTERPOLATION_ERROR * abs(to_measures(sizes, discounting_size, cells))
    fill_theta(error, cells, bound=True)
    return error[..., 0]

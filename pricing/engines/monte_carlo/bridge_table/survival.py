"""U of `shared`: the undiscounted mean of a payoff on the paths that touch no barrier.

One barrier goes to `quadrature`. Two go to `corridor`, unless they are so far apart that no path touches
both. Then each removes its own paths, and U = U(upper alone) + U(lower alone) − the mean with no barrier.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import is_double
from pricing.engines.monte_carlo.bridge_table import corridor, quadrature
from pricing.engines.monte_carlo.bridge_table.derivatives import (
    BumpedCells,
    InDistance,
    InLogSpot,
    differentiate,
)
from pricing.engines.monte_carlo.bridge_table.units import REACH, Observations, SurvivalPayoff
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.numerics.jit import Flags, Floats, Record

UNCROSSED_WIDTH = 6.0  # in standard deviations, on top of the drift: no path goes from side to side of this


class Boundary(NamedTuple):
    side: float  # 1 above the spot, −1 below
    level: float


def boundaries(trade: Record) -> list[Boundary]:
    """The trade's one or two barriers, the upper first."""
    both = Boundary(1.0, trade["upper"]), Boundary(-1.0, trade["lower"])
    return [boundary for boundary in both if 0 < boundary.level < np.inf]


def within_reach(trade: Record, cells: Cells) -> Flags:
    """The cells from which a path can touch a barrier."""
    return np.logical_or.reduce([_reaches(cells, boundary) for boundary in boundaries(trade)])


def _reaches(cells: Cells, boundary: Boundary) -> Flags:
    deviation = cells.vol * np.sqrt(cells.years)
    drift = np.maximum(boundary.side * (cells.rate - cells.dividend) * cells.years, 0.0)
    return boundary.side * np.log(boundary.level / cells.spot) < drift + deviation * (REACH + deviation)


def width_and_drift(trade: Record, cells: Cells, share: float) -> tuple[Floats, Floats]:
    """A corridor's width and a bound on the drift, in standard deviations over a share of the time to expiry."""
    deviation = cells.vol * np.sqrt(share * cells.years)
    width = np.log(trade["upper"] / trade["lower"]) / deviation
    drift = abs(cells.rate - cells.dividend) * share * cells.years / deviation + deviation / 2
    return width, drift


def mean_if_untouched(
    trade: Record,
    cells: Cells,
    observations: Observations,
    sampling: Sampling,
    *,
    flat: float,
    options: float,
) -> Floats:
    """The partials of U, for a payoff of `flat` in cash and `options` (1, −1 or 0) of the trade's option."""

    def one_barrier(boundary: Boundary, some: Cells) -> Floats:
        payoff = _payoff(trade, boundary.level, flat, options)
        return differentiate(partial(_mean_with_barrier, boundary, payoff, observations, sampling), some)

    if not is_double(trade):
        return one_barrier(boundaries(trade)[0], cells)

    no_barrier = differentiate(partial(_mean_with_no_barrier, trade, flat, options), cells)
    partials = no_barrier.copy()
    narrow = _can_touch_both(trade, cells, observations)
    for boundary in boundaries(trade):
        near = ~narrow & _reaches(cells, boundary)
        if near.any():
            partials[:, near] += one_barrier(boundary, cells.select(near)) - no_barrier[:, near]
    if narrow.any():
        payoff = _payoff(trade, trade["upper"], flat, options)
        in_corridor = partial(_mean_in_corridor, trade, payoff, observations, sampling)
        partials[:, narrow] = differentiate(in_corridor, cells.select(narrow))
    return partials


def _can_touch_both(trade: Record, cells: Cells, observations: Observations) -> Flags:
    """The cells where a path can cross the corridor in the time that it is watched."""
    ticks = observations.ticks
    if len(ticks) == 1:
        return np.zeros(len(cells.spot), bool)
    watched = 1.0 if observations.continuous else 1 - ticks[0] / ticks[-1]
    width, drift = width_and_drift(trade, cells, share=watched)
    return width < UNCROSSED_WIDTH + drift


def _payoff(trade: Record, barrier: float, flat: float, options: float) -> SurvivalPayoff:
    """g, with distances measured from this barrier."""
    return SurvivalPayoff(
        flat=flat,
        asset=options * trade["asset"] * barrier,
        cash=options * trade["cash"],
        direction=trade["direction"] if options else 0.0,
        log_ratio=np.log(barrier / trade["strike"]) if trade["strike"] else 0.0,
    )


def _mean_with_barrier(
    boundary: Boundary,
    payoff: SurvivalPayoff,
    observations: Observations,
    sampling: Sampling,
    cells: BumpedCells,
) -> InLogSpot:
    if len(observations.ticks) == 1:  # only cash at the hit asks for this, so the payoff is flat
        return _cash_if_inside_at_expiry(boundary, payoff.flat, cells)
    mu, s = observations.drift_and_scale(boundary.side, cells.years, cells.vol, cells.carry)
    b = np.log(boundary.level / cells.spot) / s
    return quadrature.survival(observations, sampling, b, mu, s, payoff).in_log_spot(s)


def _mean_in_corridor(
    trade: Record, payoff: SurvivalPayoff, observations: Observations, sampling: Sampling, cells: BumpedCells
) -> InLogSpot:
    if observations.continuous:
        observations = corridor.CONTINUOUS
    mu, s = observations.drift_and_scale(1.0, cells.years, cells.vol, cells.carry)
    b = np.log(trade["upper"] / cells.spot) / s
    w = np.log(trade["upper"] / trade["lower"]) / s
    return corridor.survival(observations, sampling, b, w, mu, s, payoff).in_log_spot(s)


def _cash_if_inside_at_expiry(boundary: Boundary, cash: float, cells: BumpedCells) -> InLogSpot:
    """With one observation there is nothing to simulate: the payoff is a digital."""
    s = boundary.side * cells.vol * np.sqrt(cells.years)
    drift = (cells.carry - 0.5 * cells.vol * cells.vol) * cells.years
    z = ((np.log(boundary.level / cells.spot) - drift) / s)[:, None]
    density = _gaussian(z)
    return InDistance(value=cash * ndtr(z), d_b=cash * density, d_bb=cash * (-z * density)).in_log_spot(s)


def _mean_with_no_barrier(trade: Record, flat: float, options: float, cells: BumpedCells) -> InLogSpot:
    """Black's formula: flat + options × (asset × forward × N(d₁) + cash × N(d₂)), d₁ and d₂ negated for a put."""
    if not (options and trade["direction"]):
        zeros = np.zeros((len(cells.spot), 1))
        return InLogSpot(value=zeros + flat, d_x=zeros, d_xx=zeros)
    forward = (cells.spot * np.exp(cells.carry * cells.years))[:, None]
    deviation = (trade["direction"] * cells.vol * np.sqrt(cells.years))[:, None]
    d1 = np.log(forward / trade["strike"]) / deviation + deviation / 2
    n1 = _cdf_in_log_spot(d1, deviation)
    n2 = _cdf_in_log_spot(d1 - deviation, deviation)
    asset_leg = InLogSpot(  # the product rule: the forward is its own derivative in x
        value=forward * n1.value,
        d_x=forward * (n1.value + n1.d_x),
        d_xx=forward * (n1.value + 2 * n1.d_x + n1.d_xx),
    )
    return InLogSpot(
        value=options * (trade["asset"] * asset_leg.value + trade["cash"] * n2.value) + flat,
        d_x=options * (trade["asset"] * asset_leg.d_x + trade["cash"] * n2.d_x),
        d_xx=options * (trade["asset"] * asset_leg.d_xx + trade["cash"] * n2.d_xx),
    )


def _cdf_in_log_spot(d: Floats, deviation: Floats) -> InLogSpot:
    """N(d), where d grows as x / deviation."""
    density = _gaussian(d)
    return InLogSpot(value=ndtr(d), d_x=density / deviation, d_xx=-d * density / deviation**2)


def _gaussian(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)

"""Lookbacks, as an integral of touch chances over levels. The letters are those of `shared`.

With L the level to beat and M the extreme still to come, a lookback pays

    side × (L − strike) + max(side × (M − L), 0),

where a floating one's strike is the spot at expiry. The mean of the second term, the gain, is the integral
over all levels beyond L of the chance of reaching them. The level at distance l is S e^(s l), so with P(l)
the chance of a touch there, and b the distance of L:

    gain = S |s| ∫ e^(s l) P(l) dl,  from b up
    d gain / dx = gain + side × L P(b)
    d² gain / dx² = d gain / dx − (L / |s|) dP/db
"""

from functools import partial

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.engines.bumps import fill_theta
from pricing.engines.monte_carlo.bridge_table import quadrature
from pricing.engines.monte_carlo.bridge_table.derivatives import (
    BumpedCells,
    InLogSpot,
    differentiate,
    paid_at_expiry,
)
from pricing.engines.monte_carlo.bridge_table.units import REACH, Observations
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.numerics.jit import Floats, Record


def estimate(trade: Record, cells: Cells, observations: Observations, sampling: Sampling) -> Estimate:
    """Every measure of a fixed or floating lookback."""
    partials = differentiate(partial(_mean_payoff, trade, observations, sampling), cells)
    samples = paid_at_expiry(partials, cells)
    fill_theta(samples, cells)
    return Estimate.from_replicates(samples, bias=np.zeros(samples.shape[:2]))


def _mean_payoff(
    trade: Record, observations: Observations, sampling: Sampling, cells: BumpedCells
) -> InLogSpot:
    side = trade["extreme_side"]
    mu, s = observations.drift_and_scale(side, cells.years, cells.vol, cells.carry)
    level = level_to_beat(trade, cells.extreme)
    # Levels that the drift is sure to pass count as passed, which bounds the nodes at low vol.
    sure = _surely_passed(mu, s, observations.first_deviation)
    b = np.maximum(np.log(level / cells.spot) / s, sure)
    level = np.where(b > sure, level, cells.spot * np.exp(s * b))[:, None]

    beyond = quadrature.excursion(observations, sampling, b, mu, s)
    gain = cells.spot[:, None] * beyond.integral
    value = gain + side * (level - trade["strike"])
    d_x = gain + side * level * beyond.chance
    if trade["floating"]:  # its `strike` is 0; the forward stands in, and is its own derivative in x
        forward = (cells.spot * np.exp(cells.carry * cells.years))[:, None]
        value -= side * forward
        d_x -= side * forward
    d_xx = d_x - level * beyond.chance_d_b / abs(s)[:, None]
    return InLogSpot(value, d_x, d_xx)


def _surely_passed(mu: Floats, s: Floats, h: float) -> Floats:
    """The distance that every path has passed, either at expiry or at the first observation."""
    variance = 1 + h**2  # from now to expiry
    at_expiry = mu * variance - REACH * np.hypot(1, h)
    at_first = mu * h**2 - REACH * h
    return np.maximum(at_expiry, at_first) - abs(s) * variance  # the weight e^(s l) shifts the mean this far

"""A simulated result: one value from each replicate, and a bound on the error that they share."""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.lifecycle import Cells
from pricing.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats


class Estimate(NamedTuple):
    """`value` and `bias` over (measure, cell); `noise`, each replicate less the mean, has one more axis.

    Replicate k of every trade uses the same random numbers. So adding noise across trades, before
    taking its spread, gives a total's error with the correlations allowed for.
    """

    value: Floats
    noise: Floats
    bias: Floats

    @classmethod
    def from_replicates(cls, samples: Floats, bias: Floats) -> "Estimate":
        mean = samples.mean(axis=-1)
        return cls(mean, samples - mean[..., None], bias)

    @property
    def stderr(self) -> Floats:
        return standard_error(self.noise, self.bias)


def standard_error(noise: Floats, bias: Floats) -> Floats:
    return np.sqrt(np.square(noise).sum(axis=-1) / (REPLICATES * (REPLICATES - 1)) + np.square(bias))


def fill_theta(values: Floats, cells: Cells, *, bound: bool = False) -> None:
    """Set theta, over (measure, cell, replicate), from the Black–Scholes equation.

    It holds between observations too, with their dates fixed. With `bound`, the values are error bounds.
    """
    factors = {
        measures.PRICE: cells.rate,
        measures.DELTA: (cells.dividend - cells.rate) * cells.spot,
        measures.GAMMA: -0.5 * (cells.vol * cells.spot) ** 2,
    }
    values[measures.THETA] = sum((abs(k) if bound else k)[:, None] * values[m] for m, k in factors.items())


def resolution(size: Floats, cells: Cells, paths: int) -> Floats:
    """What a run cannot see, over (measure, cell): quadrature error, and events rarer than its paths."""
    floor = size * (2e-7 + 0.1 / paths)
    per_move, per_vol = 1 / (cells.spot * cells.vol * np.sqrt(cells.years)), 1 / cells.vol
    per_rate = np.sqrt(cells.years) * per_vol + cells.years
    scales = {"price": np.ones_like(floor), "delta": per_move, "gamma": per_move**2, "theta": 1 / cells.years}
    scales |= {"vega": per_vol, "vanna": per_move * per_vol, "volga": per_vol**2}
    scales |= {"rho": per_rate, "dividend_rho": per_rate}
    return np.array([floor * scales[name] for name in measures.MEASURES])

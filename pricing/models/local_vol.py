"""Dupire's local vol (1994), from total implied variance w(t, x) at the log-strike x.

    σ² = (w_t + (r − q) w_x) / g,    g = (1 − y w_x / 2w)² − (1/w + 1/4) w_x² / 4 + w_xx / 2

Here y is x less the log of the forward. A negative numerator is a calendar arbitrage, and a negative g
a butterfly. The surface stays fixed by strike, so each market has a local vol of its own.
"""

from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import LONGEST_YEARS, LOWEST_VOL
from pricing.market.curve import Curve
from pricing.market.quotes import shock_vol
from pricing.market.surface import Surface
from pricing.numerics.jit import Floats, inline, kernel, reads, writes

# A shock, or the wings, can put arbitrage into a surface that had none. These keep the vol sound there.
_LEAST_DENSITY, _LEAST_SHARE_OF_VARIANCE = 0.02, 0.005


class LocalVol(NamedTuple):
    surface: Surface
    rates: Curve
    dividends: Curve

    @property
    def knots(self) -> Floats:
        return np.concatenate([[0.0], self.surface.years, [self.surface.years[-1] + LONGEST_YEARS]])

    def total_variances(self, log_strikes: Floats, scale: float, shift: float, added: Floats) -> Floats:
        """Over (added vol, knot, derivative in x, strike), on the shocked surface."""
        smiles = [smile.smooth(log_strikes) for smile in self.surface.smiles]
        quoted, slope, bend = np.array([smiles[0], *smiles, smiles[-1]]).transpose(1, 0, 2)
        shocked = shock_vol(quoted, np.array(scale), np.array(shift))
        factor = (1 + scale) * (shocked == quoted * (1 + scale) + shift)  # a floored vol is level
        vol, slope, bend = (
            np.maximum(shocked + added[:, None, None], LOWEST_VOL),
            slope * factor,
            bend * factor,
        )
        return (
            np.stack([vol**2, 2 * vol * slope, 2 * (vol * bend + slope**2)], axis=2)
            * self.knots[:, None, None]
        )


@inline
def _between(rows: Floats, knot: int, share: float, derivative: int, node: int) -> float:
    return rows[knot, derivative, node] + share * (
        rows[knot + 1, derivative, node] - rows[knot, derivative, node]
    )


@inline
def _place(knots: Floats, time: float) -> tuple[int, float]:
    knot = 0
    while knot < len(knots) - 2 and knots[knot + 1] < time:
        knot += 1
    return knot, (time - knots[knot]) / (knots[knot + 1] - knots[knot])


@kernel(reads(float), reads(float, 3), *[reads(float)] * 3, writes(float, 2))
def step_variances(
    knots: Floats, totals: Floats, x: Floats, times: Floats, log_forwards: Floats, out: Floats
) -> None:
    """out[step, node] is the local variance summed over the step."""
    for step in range(len(out)):
        start, end = times[step], times[step + 1]
        early, early_share = _place(knots, start)
        middle, share = _place(knots, 0.5 * (start + end))
        late, late_share = _place(knots, end)
        carry, log_forward = log_forwards[step + 1] - log_forwards[step], log_forwards[step]
        least = _LEAST_SHARE_OF_VARIANCE * (end - start) / (0.5 * (start + end))
        for i in range(len(x)):
            w, slope = _between(totals, middle, share, 0, i), _between(totals, middle, share, 1, i)
            gain = _between(totals, late, late_share, 0, i) - _between(totals, early, early_share, 0, i)
            lean = 1.0 - 0.5 * (x[i] - log_forward - 0.5 * carry) * slope / w
            density = lean * lean - 0.25 * (1.0 / w + 0.25) * slope * slope
            density += 0.5 * _between(totals, middle, share, 2, i)
            out[step, i] = max(gain + carry * slope, least * w) / max(density, _LEAST_DENSITY)

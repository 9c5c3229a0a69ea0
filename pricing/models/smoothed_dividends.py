"""Cash dividends under local vol: the spot drops by each, and yet vanillas keep their quoted vols.

A surface is smooth in time, and so cannot be that of a spot which drops. Take instead a stock Ŝ that pays the
same cash evenly between some of the quoted expiries, the anchors. Then

    Ŝ = S + gap,    gap = the cash that S has paid − the cash that Ŝ has

and at each anchor the gap is 0, so a vanilla on S is one on Ŝ. The surface is read as that of Ŝ, for which
dupire.py has the formula. A trade's own expiry is always an anchor.
"""

import numpy as np

from pricing.errors import PricingError
from pricing.market.calendar import SAME_INSTANT
from pricing.market.curves.cash_dividends import CashDividends
from pricing.market.curves.forward import LEAST_LEFT, Forward
from pricing.market.smile.fitted import FittedSurface
from pricing.market.snapshot import Underlying
from pricing.models.coefficients import Axes, unit_growth, zero_rates
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats

# As the stock falls by a share of itself, its own vol must rise by that share. Twice it then comes out of the
# total variance. An anchor is kept if that leaves at least half of what the variance gains after it.
_MARGIN = 4.0
_LARGEST_SHARE = 0.4  # of the forward, paid up to the first anchor; at a half no variance is left


def add_dividends(
    underlying: Underlying, surface: FittedSurface, axes: Axes, blends: np.ndarray, spans: np.ndarray
) -> None:
    """Fill in the spans, and give the blends the forward of Ŝ. Both are over (shape, time)."""
    curves = Forward(surface.forward.spot, underlying.rates, underlying.dividends)
    for rows in groups(axes.elapsed):  # these shapes have the same times
        elapsed, edges = axes.elapsed[rows[0]], axes.edges[rows[0]]
        dividends = underlying.cash_dividends.within(elapsed, edges[-1])
        if not dividends.years.size:
            continue
        anchors = _anchors(surface, dividends, elapsed, edges[-1])
        paid = dividends.paid_by(edges)
        smoothed = np.interp(edges, anchors, dividends.paid_by(anchors))
        gap = paid[:-1] - (smoothed[:-1] + smoothed[1:]) / 2
        # Dupire's formula adds the carry on the gap, but from that the unit's growth has been taken.
        cash = np.diff(smoothed) + gap * unit_growth(spans[rows[0]])
        spans["gap"][rows] = gap / np.exp(axes.log_unit)
        spans["cash_a_year"][rows] = cash / (np.exp(axes.log_unit) * np.diff(edges))
        level = np.exp(blends["log_forward"][rows])
        blends["log_forward"][rows] = np.log(np.maximum(level + paid - smoothed, LEAST_LEFT * level))

        rates, yields = zero_rates(curves, axes.shapes, np.tile(elapsed + dividends.years, (len(spans), 1)))
        discounted = dividends.amounts * np.exp((yields - rates)[rows] * dividends.years)
        has_dropped = dividends.years[:, None] <= edges[:-1] + SAME_INSTANT
        total, first_moment, second_moment = (
            (discounted * dividends.years**power) @ has_dropped for power in range(3)
        )
        per_total = 1 / np.where(total > 0, total, 1.0)
        spans["paid"][rows] = total
        spans["mean_time"][rows] = first_moment * per_total
        spans["time_variance"][rows] = second_moment * per_total - (first_moment * per_total) ** 2


def _anchors(surface: FittedSurface, dividends: CashDividends, elapsed: float, years: float) -> Floats:
    """From 0 to `years`. Quoted expiries are left out where the surface gains too little for the cash after them."""

    def variance(time: float) -> float:
        return surface.at_the_money(elapsed + time) ** 2 * (elapsed + time)

    def share_paid(start: float, end: float) -> float:
        return float(
            (dividends.paid_by(end) - dividends.paid_by(start)) / np.exp(surface.forward.log(elapsed + end))
        )

    anchors = [years]
    quoted = surface.years - elapsed
    for time in quoted[(quoted > 0) & (quoted < years)][::-1].tolist():
        later = anchors[-1]
        if variance(later) - variance(time) >= _MARGIN * variance(later) * share_paid(time, later):
            anchors.append(time)
    if share_paid(0.0, anchors[-1]) > _LARGEST_SHARE:
        raise PricingError(
            f"the cash dividends of the first {anchors[-1]:.3g} years are so large that no local vol gives the "
            "surface's vols; give the later ones as a yield"
        )
    return np.array([0.0, *anchors[::-1]])

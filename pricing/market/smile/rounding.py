"""Quotes that were rounded. Where they lie close together, a smile through them has a density of noise."""

from dataclasses import replace

import numpy as np

from pricing.market.smile.spline import QuotedSmile, Smile, density_ratio
from pricing.numerics.jit import Floats

_STEPS = (1e-3, 5e-4, 2.5e-4, 1e-4, 1e-5)  # of vol. Anything coarser is taken as meant
_FEWEST_TO_SMOOTH = 7  # quotes
# In steps. The true smile is within half a step of each quote, and the fit has an error of its own.
_LARGEST_MISS = 0.6
_TYPICAL_MISS = 12**-0.5
_HARMLESS_NOISE = 0.1  # in the density ratio
_LOG_SMOOTHINGS = (-13.0, -3.0)  # the range that is searched, in powers of ten
_BISECTIONS = 6


def without_rounding(quotes: QuotedSmile) -> QuotedSmile:
    """Move quotes within their rounding onto a smooth smile, if that rounding would show in the density."""
    step = _rounding_step(quotes.vols)
    if len(quotes.vols) < _FEWEST_TO_SMOOTH or not step:
        return quotes
    exact = quotes.spline()
    smooth = _smoothest_within(quotes, step) or exact
    densities = [density_ratio(quotes.y, smile.total_variance(quotes.y)) for smile in (exact, smooth)]
    if abs(densities[0] - densities[1]).max() < _HARMLESS_NOISE:
        return quotes
    return replace(quotes, vols=quotes.fitted_vols(smooth), rounding=step)


def _rounding_step(vols: Floats) -> float:
    """The largest usual step that every vol is a multiple of, or 0."""
    return next((step for step in _STEPS if abs(vols / step - np.round(vols / step)).max() < 1e-6), 0.0)


def _smoothest_within(quotes: QuotedSmile, step: float) -> Smile | None:
    found = None
    low, high = _LOG_SMOOTHINGS
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        smile = quotes.spline(smoothing=10**middle)
        misses = (quotes.fitted_vols(smile) - quotes.vols) / step
        if abs(misses).max() <= _LARGEST_MISS and np.mean(misses**2) <= _TYPICAL_MISS**2:
            found, low = smile, middle
        else:
            high = middle
    return found

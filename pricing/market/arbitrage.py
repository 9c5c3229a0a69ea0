"""Where a vol surface allows a profit with no risk, or is plainly not in prices."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.market.snapshot import Underlying
from pricing.market.surface import Smile, Surface
from pricing.numerics.jit import Floats

_ROUNDING = 1e-4  # of a quoted vol: nothing that this much could explain is reported
_SLOPE_NOISE = 1e-9  # of a call spread's price, per unit of its width
_CHECKS_A_QUOTE = 16  # points at which the smooth fit's density is looked at
_FAR_TAIL = 4.0  # standard deviations; a negative density beyond this moves no price
_FAR_FROM_SPOT = 1.5  # a factor, from the outermost strike


class Arbitrage(NamedTuple):
    years: float
    strike: float
    what: str


def far_from_spot(surface: Surface, spot: float) -> str | None:
    """Say so if no strike is anywhere near the spot, as when they are really moneyness."""
    strikes = np.concatenate([smile.strikes for smile in surface.smiles])
    if strikes.min() / _FAR_FROM_SPOT < spot < strikes.max() * _FAR_FROM_SPOT:
        return None
    return (
        f"its strikes run from {strikes.min():g} to {strikes.max():g}, far from the spot of {spot:g} "
        "(they must be prices, not moneyness or delta)"
    )


def arbitrages(surface: Surface, underlying: Underlying, spot: float) -> Iterator[Arbitrage]:
    """Look within each smile, and then between neighbouring expiries."""
    carry = underlying.rates.zero(surface.years) - underlying.dividends.zero(surface.years)
    forwards = spot * np.exp(carry * surface.years)
    for smile, forward in zip(surface.smiles, forwards, strict=True):
        yield from list(_in_quotes(smile, forward)) or _in_fit(smile, forward)
    for (early, early_forward), (late, late_forward) in pairwise(zip(surface.smiles, forwards, strict=True)):
        matching = late.strikes * early_forward / late_forward  # as far from its forward as each late strike
        yield from _between_expiries(early, late, matching)


def _calls(smile: Smile, forward: float, added_vol: float) -> Floats:
    """Black's undiscounted call prices at the quoted strikes."""
    deviation = np.maximum(smile.vols + added_vol, 1e-9) * smile.years**0.5
    d1 = np.log(forward / smile.strikes) / deviation + deviation / 2
    return forward * ndtr(d1) - smile.strikes * ndtr(d1 - deviation)


def _in_quotes(smile: Smile, forward: float) -> Iterator[Arbitrage]:
    """A call's price must fall with its strike, by no more than the strike rises, and ever more slowly."""
    cheapest = _calls(smile, forward, -_ROUNDING)
    dearest = _calls(smile, forward, _ROUNDING)
    least_slope = (cheapest[1:] - dearest[:-1]) / np.diff(smile.strikes)
    most_slope = (dearest[1:] - cheapest[:-1]) / np.diff(smile.strikes)
    for strike in smile.strikes[1:][(least_slope > _SLOPE_NOISE) | (most_slope < -1 - _SLOPE_NOISE)]:
        yield Arbitrage(smile.years, strike, "a spread against the strike below has a negative price")
    for strike in smile.strikes[1:-1][most_slope[1:] < least_slope[:-1] - _SLOPE_NOISE]:
        yield Arbitrage(smile.years, strike, "butterfly arbitrage: the vol is too high beside its neighbours")


def _in_fit(smile: Smile, forward: float) -> Iterator[Arbitrage]:
    """The density that the smooth fit implies must not be negative between the quotes."""
    lowest, highest = np.log(smile.strikes[[0, -1]])
    x = np.linspace(lowest, highest, _CHECKS_A_QUOTE * len(smile.strikes))
    deviation, skew, curvature = (values * smile.years**0.5 for values in smile.smooth(x))
    d1 = (np.log(forward) - x) / deviation + deviation / 2
    d2 = d1 - deviation
    density = (1 + d1 * skew) * (1 + d2 * skew) + deviation * curvature  # as a share of the lognormal's
    negative = (density < 0) & (abs(d1) < _FAR_TAIL)
    if negative.any():
        strike = np.exp(x[np.where(negative, density, 0).argmin()])
        yield Arbitrage(
            smile.years, strike, "butterfly arbitrage in the smooth fit between the quoted strikes"
        )


def _between_expiries(early: Smile, late: Smile, matching: Floats) -> Iterator[Arbitrage]:
    """Total variance must grow with time. `matching` has an early strike for each late one."""
    quoted = (matching >= early.strikes[0]) & (matching <= early.strikes[-1]) | (len(early.strikes) == 1)
    # The fit may itself be two roundings from its quotes.
    least_early = (early.smooth(np.log(matching)).vol - 3 * _ROUNDING) ** 2 * early.years
    most_late = (late.vols + _ROUNDING) ** 2 * late.years
    for strike in late.strikes[quoted & (most_late < least_early)]:
        yield Arbitrage(
            late.years, strike, "calendar arbitrage: total variance is below the previous expiry's"
        )

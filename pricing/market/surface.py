"""Implied vols by expiry and strike: as a trade reads them, and as a smooth fit for local vol."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.errors import PricingError
from pricing.faults import broadcast_numbers, raise_first
from pricing.market.limits import pillar_fault, quote_faults
from pricing.numerics.jit import Floats

_FIT_TOLERANCE = 2e-4  # the smooth fit stays this close to every quoted vol
_FEWEST_TO_SMOOTH = 5  # quotes; SciPy's smoothing spline takes no fewer
_STIFFNESSES = 0.1 ** np.arange(2, 10)  # tried in turn, for log-strikes that span 1
_WING_DEVIATIONS = 2.0  # past the last quote, the smile levels off over this distance


class SmoothVol(NamedTuple):
    """An implied vol, with its first two derivatives in the log of the strike."""

    vol: Floats
    skew: Floats
    curvature: Floats


@dataclass(frozen=True)
class Smile:
    """The quotes of one expiry."""

    years: float
    strikes: Floats  # ascending
    vols: Floats

    @cached_property
    def _fit(self) -> Any:
        """ln(vol) against ln(strike): the smoothest natural spline within the tolerance."""
        from scipy.interpolate import CubicSpline, make_smoothing_spline

        x = np.log(self.strikes)
        log_vols = np.log(self.vols)
        if len(x) >= _FEWEST_TO_SMOOTH:
            for stiffness in (x[-1] - x[0]) ** 3 * _STIFFNESSES:
                smoothed = make_smoothing_spline(x, log_vols, lam=stiffness)(x)
                if abs(np.exp(smoothed) - self.vols).max() <= _FIT_TOLERANCE:
                    return CubicSpline(x, smoothed, bc_type="natural")
        return CubicSpline(x, log_vols, bc_type="natural")

    def smooth(self, log_strikes: Floats) -> SmoothVol:
        """Read the fit. Past the quotes it levels off, with no kink."""
        if len(self.strikes) == 1:
            level = np.zeros_like(log_strikes)
            return SmoothVol(level + self.vols[0], skew=level, curvature=level)
        quoted = np.clip(log_strikes, *np.log(self.strikes[[0, -1]]))
        log_vol, log_skew, log_curvature = (self._fit(quoted, order) for order in range(3))

        # A wing follows a tanh. However steep it starts, it moves the vol by less than a factor of √e.
        deviation = np.exp(log_vol) * self.years**0.5
        wing_width = 1 / np.hypot(1 / (_WING_DEVIATIONS * deviation), 2 * log_skew)
        levelled = np.tanh((log_strikes - quoted) / wing_width)
        vol = np.exp(log_vol + log_skew * wing_width * levelled)
        log_skew = log_skew * (1 - levelled**2)
        log_curvature = log_curvature - 2 * log_skew * levelled / wing_width
        return SmoothVol(vol, skew=vol * log_skew, curvature=vol * (log_curvature + log_skew**2))


class Surface:
    """Implied vols, each quoted at a time in years and a strike.

    The three arguments broadcast together. So they may be three columns of quotes, or a column of times,
    a row of strikes and a matrix of vols.
    """

    def __init__(self, years: ArrayLike, strikes: ArrayLike, vols: ArrayLike) -> None:
        given = broadcast_numbers(years=years, strike=strikes, vol=vols)
        faults = quote_faults({"strike": given["strike"], "vol": given["vol"]})
        raise_first([pillar_fault(given["years"]), *faults], given)
        order = np.lexsort((given["strike"].ravel(), given["years"].ravel()))
        times, levels, quotes = (given[name].ravel()[order] for name in ("years", "strike", "vol"))
        repeated = (np.diff(times) == 0) & (np.diff(levels) == 0)
        if not len(quotes) or repeated.any():
            raise PricingError("a surface needs one vol or more, each at a time and strike of its own")
        self.years: Floats = np.unique(times)
        self.smiles = tuple(Smile(at, levels[times == at], quotes[times == at]) for at in self.years)

    def __repr__(self) -> str:
        return f"<Surface of {sum(len(smile.vols) for smile in self.smiles)} vols at {self.years.tolist()} years>"

    def vol(self, years: ArrayLike, strikes: ArrayLike) -> Floats:
        """Interpolate linearly in total variance along both axes. Outside the quotes the vol stays level."""
        quoted_years = np.clip(np.asarray(years, float), self.years[0], self.years[-1])
        total_variance = np.zeros(np.broadcast_shapes(np.shape(years), np.shape(strikes)))
        for is_this_smile, smile in zip(np.eye(len(self.years)), self.smiles, strict=True):
            weight = np.interp(quoted_years, self.years, is_this_smile)
            at_expiry = np.interp(np.asarray(strikes, float), smile.strikes, smile.vols**2) * smile.years
            total_variance += weight * at_expiry
        return np.sqrt(total_variance / quoted_years)

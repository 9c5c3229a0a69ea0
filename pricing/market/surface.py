"""Implied vols by expiry and strike: as a trade reads them, and as a smooth fit for local vol."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pricing.numerics.jit import Floats

_FIT_TOLERANCE = 2e-4  # the smooth fit stays this close to every quoted vol
_WING_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Smile:
    years: float
    strikes: Floats  # ascending
    vols: Floats

    @cached_property
    def _fit(self) -> Any:
        """ln(vol) against ln(strike): the smoothest natural spline within the tolerance."""
        from scipy.interpolate import CubicSpline, make_smoothing_spline

        x, y = np.log(self.strikes), np.log(self.vols)
        for stiffness in (x[-1] - x[0]) ** 3 * 0.1 ** np.arange(2, 10) if len(x) >= 5 else ():
            smoothed = make_smoothing_spline(x, y, lam=stiffness)(x)
            if abs(np.exp(smoothed) - self.vols).max() <= _FIT_TOLERANCE:
                return CubicSpline(x, smoothed, bc_type="natural")
        return CubicSpline(x, y, bc_type="natural")

    def smooth(self, log_strikes: Floats) -> Floats:
        """The vol and its first two derivatives. Past the quotes it levels off, with no kink."""
        if len(self.strikes) == 1:
            return np.outer([self.vols[0], 0.0, 0.0], np.ones_like(log_strikes))
        inside = np.clip(log_strikes, *np.log(self.strikes[[0, -1]]))
        level, slope, bend = (self._fit(inside, order) for order in range(3))
        # However steep the wing, it moves the vol by less than a factor of √e.
        reach = 1 / np.hypot(1 / (_WING_DEVIATIONS * np.exp(level) * self.years**0.5), 2 * slope)
        turn = np.tanh((log_strikes - inside) / reach)
        vol, slope = np.exp(level + slope * reach * turn), slope * (1 - turn**2)
        return vol * np.array([np.ones_like(slope), slope, bend - 2 * slope * turn / reach + slope**2])


@dataclass(frozen=True)
class Surface:
    smiles: tuple[Smile, ...]  # by expiry

    @property
    def years(self) -> Floats:
        return np.array([smile.years for smile in self.smiles])

    def read(self, years: Floats, strikes: Floats) -> Floats:
        """Linear in total variance along both axes. Outside the quotes the vol stays level."""
        times, variance = self.years, np.zeros(len(years))
        years = np.clip(years, times[0], times[-1])
        for weights, smile in zip(np.eye(len(times)), self.smiles, strict=True):
            at_expiry = np.interp(strikes, smile.strikes, smile.vols**2) * smile.years
            variance += np.interp(years, times, weights) * at_expiry
        return np.sqrt(variance / years)

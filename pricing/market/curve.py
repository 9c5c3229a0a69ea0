"""A zero curve, linear in the log of the discount factor."""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats


class Curve(NamedTuple):
    """Continuously compounded zero rates, at ascending times. The last forward rate goes on for ever."""

    years: Floats
    rates: Floats

    @classmethod
    def flat(cls, rate: float) -> "Curve":
        return cls(np.ones(1), np.array([rate]))

    def integral(self, years: Floats) -> Floats:
        """Minus the log of the discount factor."""
        times, areas = np.append(0.0, self.years), np.append(0.0, self.years * self.rates)
        last_forward = (areas[-1] - areas[-2]) / (times[-1] - times[-2])
        return np.interp(years, times, areas) + last_forward * np.maximum(years - times[-1], 0.0)

    def zero(self, years: Floats) -> Floats:
        later = np.maximum(years, self.years[0])
        return np.where(years > self.years[0], self.integral(later) / later, self.rates[0])

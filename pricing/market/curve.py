"""A zero curve, linear in the log of the discount factor."""

import numpy as np
from numpy.typing import ArrayLike

from pricing.errors import PricingError
from pricing.faults import broadcast_numbers, raise_first
from pricing.market.limits import pillar_fault, quote_faults
from pricing.numerics.jit import Floats


class Curve:
    """Continuously compounded zero rates or dividend yields, each to a time in years.

    The first rate holds up to its time, and the last forward rate goes on for ever.
    """

    def __init__(self, years: ArrayLike, rates: ArrayLike) -> None:
        given = broadcast_numbers(years=years, rate=rates)
        raise_first([pillar_fault(given["years"]), *quote_faults({"rate": given["rate"]})], given)
        self.years, first_given = np.unique(given["years"], return_index=True)
        if not 0 < len(self.years) == given["years"].size:
            raise PricingError("a curve needs one rate or more, each at a time of its own")
        self.rates: Floats = given["rate"].ravel()[first_given]

    def __repr__(self) -> str:
        return f"Curve(years={self.years.tolist()}, rates={self.rates.tolist()})"

    def zero(self, years: ArrayLike) -> Floats:
        """The zero rate to each time."""
        later = np.maximum(years, self.years[0])
        return np.where(later > self.years[0], self._minus_log_discount(later) / later, self.rates[0])

    def _minus_log_discount(self, years: Floats) -> Floats:
        times = np.append(0.0, self.years)
        areas = np.append(0.0, self.years * self.rates)
        last_forward = (areas[-1] - areas[-2]) / (times[-1] - times[-2])
        return np.interp(years, times, areas) + last_forward * np.maximum(years - times[-1], 0.0)


def flat_curve(rate: float) -> Curve:
    return Curve(1.0, rate)

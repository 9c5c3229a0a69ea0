"""Quadrature over the time of the first hit.

The density rises sharply just after now, for a spot beside the barrier, and the reward turns sharply just
before expiry. So each half of the life has panels that shrink towards its end, in the root of the time.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.errors import PricingError
from pricing.numerics.jit import Floats
from pricing.numerics.panels import gauss

_POINTS = 12  # in each panel
_HALVINGS_TO_EXPIRY = 12
_HALVINGS_PAST_NEAREST = 6  # the density is nothing once the barrier is 2⁶ deviations away
_MOST_PANELS = 2000


class Times(NamedTuple):
    passed: Floats
    left: Floats
    weights: Floats
    drift: float  # in standard deviations to expiry

    def scaled(self, factor: float) -> "Times":
        return Times(factor * self.passed, factor * self.left, factor * self.weights, self.drift)


def root_edges(drift: float, halvings: int = _HALVINGS_TO_EXPIRY) -> Floats:
    """On [0, 1]. A strong drift makes the density a narrow peak, so even panels are added."""
    return np.union1d(0.5 ** np.arange(halvings), np.linspace(0, 1, math.ceil(drift) + 2))


def hitting_times(years: float, nearest: float, drift: float) -> Times:
    """`nearest` is the least distance to the barrier, in standard deviations to expiry as `drift` is."""
    if drift > _MOST_PANELS:
        raise PricingError("the vol is too low beside the carry for first_passage; use another engine")
    halvings = max(math.ceil(-math.log2(nearest)) + _HALVINGS_PAST_NEAREST, 1)
    early, early_weights = gauss(root_edges(drift, halvings), _POINTS)
    late, late_weights = gauss(root_edges(drift), _POINTS)
    passed = years / 2 * early**2
    left = years / 2 * late**2
    weights = years * np.append(early * early_weights, late * late_weights)
    return Times(np.append(passed, years - left), np.append(years - passed, left), weights, drift)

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
    """Quadrature nodes for the time of the hit, as the years passed and the years left, with their weights."""

    passed: Floats
    left: Floats
    weights: Floats
    drift: float  # in standard deviations to expiry

    def scaled(self, factor: float) -> "Times":
        return Times(factor * self.passed, factor * self.left, factor * self.weights, self.drift)


def root_edges(drift: float, halvings: int = _HALVINGS_TO_EXPIRY) -> Floats:
    """Panel edges on [0, 1] that halve towards 0. Even ones are added for the narrow peak of a strong drift."""
    return np.union1d(0.5 ** np.arange(halvings), np.linspace(0, 1, math.ceil(drift) + 2))


def hitting_times(years: float, nearest: float, drift: float) -> Times:
    """Choose the nodes. `nearest`, the least distance to the barrier, and `drift` are in deviations to expiry."""
    if drift > _MOST_PANELS:
        raise PricingError("the vol is too low beside the carry for first_passage; use another engine")
    halvings = max(math.ceil(-math.log2(nearest)) + _HALVINGS_PAST_NEAREST, 1)
    early, early_weights = gauss(root_edges(drift, halvings), _POINTS)
    late, late_weights = gauss(root_edges(drift), _POINTS)
    passed = years / 2 * early**2
    left = years / 2 * late**2
    weights = years * np.append(early * early_weights, late * late_weights)
    return Times(np.append(passed, years - left), np.append(years - passed, left), weights, drift)

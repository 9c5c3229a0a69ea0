"""What is paid at expiry, and its mean under a lognormal law."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from pricing.errors import PricingError
from pricing.numerics.jit import Floats
from pricing.numerics.panels import Fit, chebyshev_nodes, gauss, interpolation, panel_nodes

REACH = 8.5  # standard deviations
_NODES, _CHECKS = 10, 128  # in a panel: where the function is fitted, and where the fit is checked
_FIRST_PANELS, _MOST_PANELS = 64, 4000
_TOLERANCE = 1e-10  # of the payoff's size
_NARROWEST = 1e-11  # in ln(spot): a jump is pinned down to this


class Option(NamedTuple):
    """asset × S + cash, where direction × (S − strike) > 0."""

    direction: float
    strike: float
    asset: float
    cash: float

    def mean(self, forward: Floats, deviation: Floats) -> Floats:
        d1 = np.log(forward / self.strike) / deviation + deviation / 2
        d2 = d1 - deviation
        return self.asset * forward * ndtr(self.direction * d1) + self.cash * ndtr(self.direction * d2)


class AnyPayoff:
    """A function of the spot, fitted in its log on panels that halve until they isolate each kink and jump."""

    def __init__(self, function: Callable[[Any], Any], low: float, high: float) -> None:
        self._function = function
        edges = self._panel_edges(low, high)
        self._fit = Fit(edges, self._paid(panel_nodes(edges, _NODES)))
        # Between neighbours that are both narrow lies nothing that a quadrature must respect.
        widths = np.diff(edges)
        narrow = widths < 1e-4 * (high - low) / _FIRST_PANELS
        finest = np.minimum(widths[:-1], widths[1:]) <= _NARROWEST
        self._breaks = edges[1:-1][~(narrow[:-1] & narrow[1:]) | finest]

    def _panel_edges(self, low: float, high: float) -> Floats:
        """Halve each panel whose fit misses the function, until none does."""
        edges = np.linspace(low, high, _FIRST_PANELS + 1)
        starts, widths = edges[:-1], np.diff(edges)
        checks = np.linspace(0, 1, _CHECKS)
        usual_size = None
        while len(starts):
            at_nodes = self._paid(starts[:, None] + widths[:, None] * chebyshev_nodes(_NODES))
            at_checks = self._paid(starts[:, None] + widths[:, None] * checks)
            sizes = abs(at_checks).max(axis=1)
            if usual_size is None:
                usual_size = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
            missed_by = abs(at_nodes @ interpolation(checks, _NODES).T - at_checks).max(axis=1)
            halved = (missed_by > _TOLERANCE * np.maximum(sizes, usual_size)) & (widths > _NARROWEST)
            middles = starts[halved] + widths[halved] / 2
            edges = np.union1d(edges, middles)
            starts = np.append(starts[halved], middles)
            widths = np.tile(widths[halved] / 2, 2)
            if len(edges) > _MOST_PANELS:
                raise PricingError(
                    "the payoff has too many kinks or jumps, or is too noisy, to be integrated"
                )
        return edges

    def _paid(self, log_spots: Floats) -> Floats:
        spots = np.exp(log_spots).ravel()
        try:
            paid = np.asarray(self._function(spots), float)
        except (TypeError, ValueError):
            paid = np.empty(0)
        if paid.shape != spots.shape:  # it takes one number at a time
            paid = np.array([self._function(spot) for spot in spots.tolist()], float)
        if paid.shape != spots.shape or not np.isfinite(paid).all():
            where = spots[np.isfinite(paid).reshape(len(spots), -1).all(axis=1).argmin()]
            raise PricingError(f"the payoff at a spot of {where:g} is not one finite number")
        return paid.reshape(log_spots.shape)

    def mean(self, forward: Floats, deviation: Floats) -> Floats:
        forward, deviation = np.broadcast_arrays(forward, deviation)
        means = np.empty(forward.shape)
        for at in np.ndindex(means.shape):
            s = deviation[at]
            centre = np.log(forward[at]) - s**2 / 2
            even = np.linspace(-REACH, REACH + 2 * s, 13)  # further up, for a payoff that grows as spot²
            breaks = (self._breaks - centre) / s
            z, weights = gauss(np.union1d(even, breaks[(breaks > even[0]) & (breaks < even[-1])]), _NODES)
            means[at] = (weights * np.exp(-z * z / 2)) @ self._fit(centre + s * z) / np.sqrt(2 * np.pi)
        return means

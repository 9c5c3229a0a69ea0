"""Gauss rules and Chebyshev fits over a row of panels."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pricing.numerics.jit import Floats

_legendre = cache(legendre.leggauss)


def gauss(edges: Floats, points: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes and weights for the panels between edges, along their last axis."""
    nodes, weights = _legendre(points)
    half_widths = np.diff(edges)[..., None] / 2
    placed = edges[..., :-1, None] + half_widths * (1 + nodes)
    panels_joined = (*edges.shape[:-1], -1)
    return placed.reshape(panels_joined), (half_widths * weights).reshape(panels_joined)


def chebyshev_nodes(count: int) -> Floats:
    """Chebyshev nodes of the first kind on (0, 1), ascending."""
    return (1 + chebyshev.chebpts1(count)) / 2


@cache
def _to_coefficients(count: int) -> Floats:
    """The matrix that takes values at the Chebyshev nodes to Chebyshev coefficients."""
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)).astype(float)


def interpolation(x: Floats, count: int) -> Floats:
    """Over (…, node): the weights that take values at the Chebyshev nodes to points of [0, 1]."""
    angles = np.arccos(np.clip(2 * x - 1, -1, 1))[..., None]
    return np.cos(angles * np.arange(count)) @ _to_coefficients(count)


def panel_nodes(edges: Floats, count: int) -> Floats:
    """The Chebyshev nodes of each panel, over (panel, node)."""
    return edges[:-1, None] + np.diff(edges)[:, None] * chebyshev_nodes(count)


class Fit(NamedTuple):
    """A function interpolated by one polynomial a panel. Beyond the edges it keeps its value at them."""

    edges: Floats
    values: Floats  # at panel_nodes

    def __call__(self, x: Floats) -> Floats:
        panel = (np.searchsorted(self.edges, x) - 1).clip(0, len(self.values) - 1)
        local = np.clip(2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1, -1, 1)
        coefficients = _to_coefficients(self.values.shape[1]) @ self.values.T
        return chebyshev.chebval(local, coefficients[:, panel], tensor=False)

"""Gauss rules and Chebyshev fits over a row of panels."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from pricing.numerics.jit import Floats

_legendre = cache(legendre.leggauss)


def gauss(edges: Floats, points: int) -> tuple[Floats, Floats]:
    """Nodes and weights, along the last axis of the edges."""
    nodes, weights = _legendre(points)
    half, shape = np.diff(edges)[..., None] / 2, (*edges.shape[:-1], -1)
    return (edges[..., :-1, None] + half * (1 + nodes)).reshape(shape), (half * weights).reshape(shape)


def chebyshev_nodes(count: int) -> Floats:
    """On (0, 1), ascending."""
    return (1 + chebyshev.chebpts1(count)) / 2


@cache
def _to_coefficients(count: int) -> Floats:
    return np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)).astype(float)


def interpolation(x: Floats, count: int) -> Floats:
    """Over (…, node): the weights that take values at the Chebyshev nodes to points of [0, 1]."""
    angles = np.arccos(np.clip(2 * x - 1, -1, 1))[..., None]
    return np.cos(angles * np.arange(count)) @ _to_coefficients(count)


def panel_nodes(edges: Floats, count: int) -> Floats:
    return edges[:-1, None] + np.diff(edges)[:, None] * chebyshev_nodes(count)


class Fit(NamedTuple):
    edges: Floats
    values: Floats  # at panel_nodes

    def __call__(self, x: Floats) -> Floats:
        panel = (np.searchsorted(self.edges, x) - 1).clip(0, len(self.values) - 1)
        local = np.clip(2 * (x - self.edges[panel]) / np.diff(self.edges)[panel] - 1, -1, 1)
        coefficients = _to_coefficients(self.values.shape[1]) @ self.values.T
        return chebyshev.chebval(local, coefficients[:, panel], tensor=False)

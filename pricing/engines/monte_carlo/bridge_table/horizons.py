"""Cash at the hit, as touches by a few horizons.

With P(t) the chance of a touch by t, E[e^(−rτ); τ ≤ T] = e^(−rT) P(T) + ∫ r e^(−rt) P(t) dt. P is
interpolated in √t on panels that shrink towards now, where it rises for a spot beside the barrier.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pricing.numerics.jit import Floats, Integers

# Gauss–Lobatto on [0, 1]: neighbouring panels share their ends.
_NODES = 0.5 + 0.5 * np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_HALVINGS = 44  # down to the scale of a spot at the touch tolerance


def refinement(drift: Floats) -> Integers:
    """A strong drift (in standard deviations to expiry) makes P steep: how often to halve the widest panel."""
    return np.ceil(np.log2(np.where(drift > 2.0, drift, 1.0))).astype(np.int64).clip(max=9)


def _panels(lowest: float, level: int) -> Iterator[tuple[float, float]]:
    """In √(t/T)."""
    edges = np.union1d(0.5 ** np.arange(_HALVINGS), np.arange(1, 2**level) / 2**level)
    return pairwise([lowest, *edges[edges > lowest]])


def continuous_rule(years: float, level: int) -> tuple[Floats, Floats]:
    """Times and weights for an integral over (0, years)."""
    panels = np.array(list(_panels(0.5**_HALVINGS, level)))
    low, width = panels[:, :1], np.diff(panels)
    roots = np.where(_NODES < 1, low + width * _NODES, panels[:, 1:])
    unique, at = np.unique(roots, return_inverse=True)
    weights = np.bincount(at.ravel(), (2 * years * roots * width * _WEIGHTS).ravel())
    return years * unique**2, weights.astype(float)


def discrete_rule(times: Floats, level: int) -> tuple[Integers, Floats]:
    """Which observations to simulate to, and over (those, every observation but the last) the interpolation."""
    roots = np.sqrt(times[:-1] / times[-2])
    basis: dict[int, Floats] = {0: np.eye(1, len(roots))[0]}
    for low, high in _panels(roots[0], level):
        inside = np.flatnonzero((roots > low) & (roots <= high))
        if not inside.size:
            continue
        chosen = np.arange(inside[0] - 1, inside[-1] + 1)
        if len(chosen) > len(_NODES):
            targets = roots[chosen[0]] + (roots[chosen[-1]] - roots[chosen[0]]) * _NODES
            chosen = np.unique(chosen[abs(roots[chosen, None] - targets).argmin(axis=0)])
        for k in chosen:
            others = roots[chosen[chosen != k]]
            row = basis.setdefault(int(k), np.zeros(len(roots)))
            row[inside] = np.prod((roots[inside, None] - others) / (roots[k] - others), axis=1)
    return np.array(list(basis)), np.array(list(basis.values()))

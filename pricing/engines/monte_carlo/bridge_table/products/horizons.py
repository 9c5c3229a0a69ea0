"""The horizons at which `cash_at_hit` finds P(t), the chance of a touch by t.

P is interpolated in √t, on panels that halve towards now, where it rises for a spot beside the barrier.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pricing.numerics.jit import Floats, Integers

# Gauss–Lobatto on [0, 1]: neighbouring panels share their ends.
_NODES = 0.5 + 0.5 * np.array([-1, -((3 / 7) ** 0.5), 0, (3 / 7) ** 0.5, 1])
_WEIGHTS = np.array([9, 49, 64, 49, 9]) / 180
_HALVINGS = 44  # down to the scale of a spot at the touch tolerance
_GENTLE_DRIFT = 2.0  # the halving panels alone resolve this, as the widest is half the range
_MOST_REFINEMENT = 9  # bounds the work at very low vol


def refinement_for(drift: Floats) -> Integers:
    """The k for which no panel may be wider than 2^−k.

    A drift towards the barrier, in standard deviations to expiry, makes P rise within 1 / drift of the range.
    """
    panels = np.where(drift > _GENTLE_DRIFT, drift, 1.0)
    return np.ceil(np.log2(panels)).astype(np.int64).clip(max=_MOST_REFINEMENT)


def _panels(lowest: float, refinement: int) -> Iterator[tuple[float, float]]:
    """The ends of each panel in √(t/T), from `lowest` to 1."""
    halving = 0.5 ** np.arange(_HALVINGS)
    even = np.arange(1, 2**refinement) / 2**refinement
    edges = np.union1d(halving, even)
    return pairwise([lowest, *edges[edges > lowest]])


def continuous_rule(years: float, refinement: int) -> tuple[Floats, Floats]:
    """Times and weights for an integral over (0, years)."""
    low, high = np.array(list(_panels(0.5**_HALVINGS, refinement))).T[..., None]
    width = high - low
    roots = np.where(_NODES < 1, low + width * _NODES, high)  # shared ends must be equal to the bit
    weights = 2 * years * roots * width * _WEIGHTS  # t = years × root², so dt = 2 × years × root × d root
    distinct, place = np.unique(roots, return_inverse=True)
    return years * distinct**2, np.bincount(place.ravel(), weights.ravel()).astype(float)


def discrete_rule(times: Floats, refinement: int) -> dict[int, Floats]:
    """For each observation chosen as a horizon, the share of its P in the P of every observation but the last."""
    roots = np.sqrt(times[:-1] / times[-2])
    shares = {0: np.zeros(len(roots))}
    shares[0][0] = 1.0
    for low, high in _panels(roots[0], refinement):
        inside = np.flatnonzero((roots > low) & (roots <= high))
        if not inside.size:
            continue
        chosen = _nearest_to_nodes(roots, np.arange(inside[0] - 1, inside[-1] + 1))
        for k in chosen:
            others = roots[chosen[chosen != k]]
            lagrange = np.prod((roots[inside, None] - others) / (roots[k] - others), axis=1)
            shares.setdefault(int(k), np.zeros(len(roots)))[inside] = lagrange
    return shares


def _nearest_to_nodes(roots: Floats, candidates: Integers) -> Integers:
    """The observations nearest to a panel's Lobatto nodes, or all of them where there are few."""
    if len(candidates) <= len(_NODES):
        return candidates
    low, high = roots[candidates[0]], roots[candidates[-1]]
    targets = low + (high - low) * _NODES
    return np.unique(candidates[abs(roots[candidates, None] - targets).argmin(axis=0)])

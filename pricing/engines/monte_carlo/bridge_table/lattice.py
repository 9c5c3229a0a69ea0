"""Quadrature nodes for a distance from the barrier: geometric beside it, evenly spaced further out.

Node k lies where a (y + ln y) = k, with y = distance / (a × spacing). The trapezoid rule in k is then
accurate both for a Gaussian as wide as the spacing and for a boundary layer of any width.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import wrightomega

from pricing.numerics.jit import Floats, Integers, inline
from pricing.numerics.special import log

DENSITY = 3.0  # a: nodes for each factor of e, beside the barrier
OFFSET = 30  # node 0 lies at k = −30, at 1.4e-4 spacings
END_SPACING = 0.25  # for the distance at expiry, in standard deviations


def nodes(index: Integers, spacing: float) -> tuple[Floats, Floats]:
    """Distances and quadrature weights."""
    y = wrightomega((index - OFFSET) / DENSITY)
    weight = spacing * y / (1 + y)
    return DENSITY * spacing * y, np.where(index == 0, weight / -math.expm1(-1 / DENSITY), weight)


def positions(distance: Floats, spacing: float) -> Floats:
    """The fractional node number at each distance, and at least 0."""
    y = np.maximum(distance / (DENSITY * spacing), 1e-9)
    return np.maximum(DENSITY * (y + np.log(y)) + OFFSET, 0.0)


@inline
def end_position(distance: float) -> float:
    y = max(distance / (DENSITY * END_SPACING), 1e-9)
    return DENSITY * (y + log(y)) + OFFSET


def _running_integrals() -> Floats:
    """For six nodes around a cut: the integral up to it of each one's interpolating function."""
    around = range(-2, 4)
    bases = [Polynomial.fromroots([j for j in around if j != k]) for k in around]
    pieces = [(basis / basis(k)).integ() for basis, k in zip(bases, around, strict=True)]
    return np.array([(piece + sum(p(1) for p in pieces[k + 1 :])).coef for k, piece in enumerate(pieces)])


_RUNNING_INTEGRALS = _running_integrals()


@inline
def share_below(cut: float, node: int) -> float:
    """How much of a node's weight lies below a fractional position. It keeps the rule's order at a strike."""
    whole = math.floor(cut)
    k = node - whole + 2
    if k < 0 or k > 5:
        return 1.0 if k < 0 else 0.0
    share = 0.0
    for power in range(6, -1, -1):
        share = share * (cut - whole) + _RUNNING_INTEGRALS[k, power]
    return share

"""Quadrature nodes for a distance from the barrier: geometric beside it, evenly spaced further out.

With y = distance / (DENSITY × spacing), node k lies where DENSITY × (y + ln y) + OFFSET = k. The trapezoid
rule in k is then accurate both for a Gaussian as wide as the spacing and for a boundary layer of any width.
A position is a fractional node number.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import wrightomega

from pricing.numerics.jit import Floats, Integers, inline
from pricing.numerics.special import log

DENSITY = 3.0  # nodes for each factor of e, beside the barrier
OFFSET = 30  # puts node 0 at 1.4e-4 spacings from the barrier
END_SPACING = 0.25  # of the nodes in v, in standard deviations
SMALLEST_Y = 1e-9  # well before node 0, and keeps the logarithm finite at or beyond the barrier

# Around a cut, the integrand is interpolated through six nodes: from two before its interval to three after.
_STENCIL_BEFORE = 2
_STENCIL = 6


class Nodes(NamedTuple):
    distances: Floats
    weights: Floats


def nodes(numbers: Integers, spacing: float) -> Nodes:
    """The nodes with these numbers."""
    y = wrightomega((numbers - OFFSET) / DENSITY)  # solves y + ln y = its argument
    weights = spacing * y / (1 + y)
    # Node 0 also stands for all before it, whose weights are a geometric series.
    weights = np.where(numbers == 0, weights / -math.expm1(-1 / DENSITY), weights)
    return Nodes(DENSITY * spacing * y, weights)


def positions(distance: Floats, spacing: float) -> Floats:
    """The position of each distance, and at least 0."""
    y = np.maximum(distance / (DENSITY * spacing), SMALLEST_Y)
    return np.maximum(DENSITY * (y + np.log(y)) + OFFSET, 0.0)


@inline
def position(distance: float, spacing: float) -> float:
    """The position of one distance. It is negative before node 0."""
    y = max(distance / (DENSITY * spacing), SMALLEST_Y)
    return DENSITY * (y + log(y)) + OFFSET


@inline
def end_position(distance: float) -> float:
    return position(distance, END_SPACING)


def _share_polynomials() -> Floats:
    """Over (stencil node, power): the node's weight below a cut, as a polynomial in the cut's fractional part.

    That is the integral of its Lagrange polynomial up to the cut, plus what it gets from the whole intervals
    further down, in whose stencils it takes each of the later places in turn.
    """
    stencil = range(-_STENCIL_BEFORE, _STENCIL - _STENCIL_BEFORE)
    integrals = []
    for node in stencil:
        lagrange = Polynomial.fromroots([other for other in stencil if other != node])
        integrals.append((lagrange / lagrange(node)).integ())
    return np.array(
        [(own + sum(later(1) for later in integrals[k + 1 :])).coef for k, own in enumerate(integrals)]
    )


_SHARE_POLYNOMIALS = _share_polynomials()


@inline
def share_below(cut: float, node: int) -> float:
    """How much of a node's weight lies below the position `cut`. It keeps the rule's order at a strike."""
    whole = int(math.floor(cut))  # noqa: RUF046 (on a GPU, floor gives a float)
    place = node - whole + _STENCIL_BEFORE
    if place < 0:
        return 1.0
    if place >= _STENCIL:
        return 0.0
    share = 0.0
    for power in range(_STENCIL, -1, -1):
        share = share * (cut - whole) + _SHARE_POLYNOMIALS[place, power]
    return share

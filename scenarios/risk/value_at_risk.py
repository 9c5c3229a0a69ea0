"""Value at risk and expected shortfall from historical P&L."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Integers


class TailRisk(NamedTuple):
    """Value at risk and expected shortfall. A loss is positive."""

    var: float
    es: float


def tail(pnl: Floats, confidence: float) -> Integers:
    """The places of the k worst of n days on the last axis, worst first, where k = ceil(n × (1 − confidence))."""
    # In floating point, 500 × (1 − 0.99) is a little over 5, which would round up to 6.
    count = math.ceil(pnl.shape[-1] * (1 - Fraction(repr(float(confidence)))))
    return np.argsort(pnl, axis=-1, kind="stable")[..., :count]


def var_and_es(pnl: Floats, confidence: float) -> TailRisk:
    """VaR is the smallest loss in the `tail`, and expected shortfall is the tail's mean loss."""
    losses = 0.0 - pnl[tail(pnl, confidence)]
    return TailRisk(var=float(losses[-1]), es=float(losses.mean()))

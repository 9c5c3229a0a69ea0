"""Value at risk and expected shortfall from historical P&L."""

import math
from fractions import Fraction

import numpy as np

from pricing.numerics.jit import Floats, Integers


def tail(pnl: Floats, confidence: float) -> Integers:
    """The k worst scenarios on the last axis, worst first: k = ceil(n × (1 − confidence)), taken exactly."""
    count = math.ceil(pnl.shape[-1] * (1 - Fraction(repr(float(confidence)))))
    return np.argsort(pnl, axis=-1, kind="stable")[..., :count]


def var_and_es(pnl: Floats, confidence: float) -> tuple[float, float]:
    """As positive losses."""
    losses = 0.0 - pnl[tail(pnl, confidence)]
    return float(losses[-1]), float(losses.mean())

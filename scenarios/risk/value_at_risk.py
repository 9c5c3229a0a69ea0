"""Value at risk and expected shortfall from historical P&L."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Integers


class TailRisk(NamedTuple):
    """As positive losses."""

    var: float
    es: float


def tail(pnl: Floats, confidence: float) -> Integers:
    """The k worst scenarios on the last axis, worst first: k = ceil(n × (1 − confidence)), taken exactly."""
    count = math.ceil(pnl.shape[-1] * (1 - Fraction(repr(float(confidence)))))
    return np.argsort(pnl, axis=-1, kind="stable")[..., :count]


def var_and_es(pnl: Floats, confidence: float) -> TailRisk:
    losses = 0.0 - pnl[tail(pnl, confidence)]
    return TailRisk(var=float(losses[-1]), es=float(losses.mean()))

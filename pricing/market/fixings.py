"""One underlying's past prices."""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats, Integers


class Fixings(NamedTuple):
    """By ascending day. An unknown high or low is the close."""

    days: Integers
    close: Floats
    high: Floats
    low: Floats


NO_FIXINGS = Fixings(np.zeros(0, np.int64), close=np.zeros(0), high=np.zeros(0), low=np.zeros(0))

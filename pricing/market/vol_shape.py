"""A vol with its skew and curvature, which smiles give and shocks move."""

from typing import NamedTuple

from pricing.numerics.jit import Floats


class Shape(NamedTuple):
    """A function of y or of the log of the strike, with its first two derivatives."""

    level: Floats
    skew: Floats
    curvature: Floats

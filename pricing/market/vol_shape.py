"""A vol with its skew and curvature, which smiles give and shocks move."""

from typing import NamedTuple

from pricing.numerics.jit import Floats


class Shape(NamedTuple):
    """A vol or a variance, with its first two derivatives in the log of the strike."""

    level: Floats
    skew: Floats
    curvature: Floats

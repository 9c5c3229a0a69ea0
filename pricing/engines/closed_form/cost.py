"""What the closed forms cost, in seconds. `make bench ONLY=costs` compares these with measured times."""

import numpy as np

from pricing.contracts.terms import is_double
from pricing.engines.engine import Workload
from pricing.numerics.jit import Floats

_A_TRADE = 1.5e-6
_A_CELL_WITH_GREEKS = 75e-9
_A_PRICE = 50e-9
_DOUBLE_BARRIER = 4.0  # times as much: it sums a series of images


def seconds(work: Workload) -> Floats:
    cells = _A_CELL_WITH_GREEKS * work.with_greeks.cells + _A_PRICE * work.price_only.cells
    return (_A_TRADE + cells) * np.where(is_double(work.terms), _DOUBLE_BARRIER, 1.0)

"""What the first-passage engine costs, in seconds. `make bench ONLY=costs` compares these with measured times."""

from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import has_barrier
from pricing.engines.engine import Workload
from pricing.engines.pde.cost import AN_AMERICAN_SOLVE
from pricing.numerics.jit import Floats


class _Rates(NamedTuple):
    """Seconds for each market and for each cell. A price alone costs as much as one with Greeks."""

    a_market: float
    a_cell: float

    def of(self, work: Workload) -> Floats | float:
        return self.a_market * work.markets + self.a_cell * work.cells


_A_TRADE = 1e-3
_LOGNORMAL_BARRIER = _Rates(a_market=2e-3, a_cell=40e-6)
_LOGNORMAL_VANILLA = _Rates(a_market=0.7e-3, a_cell=1e-6)
# CEV's densities are Bessel functions, and each market with a barrier solves an integral equation.
_CEV_BARRIER = _Rates(a_market=25e-3, a_cell=0.75e-3)
_CEV_VANILLA = _Rates(a_market=3.5e-3, a_cell=90e-6)


def seconds(work: Workload) -> Floats:
    barrier = _LOGNORMAL_BARRIER if work.model.lognormal else _CEV_BARRIER
    vanilla = _LOGNORMAL_VANILLA if work.model.lognormal else _CEV_VANILLA
    integrals = np.where(has_barrier(work.terms), barrier.of(work), vanilla.of(work))
    solves = np.where(work.terms["american"], AN_AMERICAN_SOLVE * work.markets, 0.0)
    return _A_TRADE + integrals + solves

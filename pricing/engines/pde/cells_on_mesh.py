"""Cells that share a mesh, and their prices in any moved markets."""

from dataclasses import replace

import numpy as np

from pricing.contracts.terms import is_lookback, payoff_size
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde import bump_sizes
from pricing.engines.pde.accuracy import refinement
from pricing.engines.pde.lookback.integral import Lookback
from pricing.engines.pde.lookback.one_touches import touch_mesh
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import ReferenceMarket
from pricing.engines.pde.solver.solver import Solver
from pricing.measures import natural_scales
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import UNMOVED, Moves

_PROBED_MULTIPLE = 2  # of the mesh, on which a market is searched for arbitrage


def markets_of(problem: Problem) -> np.ndarray:
    """A MARKET record for each cell."""
    markets = problem.model.markets(problem.cells)
    markets["added_after_hit"] = problem.vol_after_hit - problem.cells.vol
    return markets


def _typical_sizes(problem: Problem, reference: ReferenceMarket, vol: float) -> Floats:
    """Over (measure, cell): the size of each measure for such a contract at the money."""
    spot = float(reference.cell.unshocked_spot[0])
    scales = natural_scales(np.minimum(problem.cells.spot, spot), np.array(vol), np.array(problem.years))
    options = 2 if is_lookback(problem.trade) else 1  # an extreme goes twice as far as the spot itself
    return options * payoff_size(problem.trade, spot * min(vol * problem.years**0.5, 1.0)) * scales


class CellsOnMesh:
    """The cells of one problem that share a mesh.

    `moves` are all the bumps that will be priced, if they are not those of the Greeks. Time steps end at their tenors.
    `last_try` is for cells that did not converge: it takes finer meshes and wide bumps, and no short cut.
    """

    def __init__(
        self,
        problem: Problem,
        reference: ReferenceMarket,
        moves: Moves | None = None,
        *,
        last_try: bool = False,
    ) -> None:
        self.problem, self.last_try = problem, last_try
        tenors = () if moves is None else moves.tenors
        has_levels = is_lookback(problem.trade)
        self.mesh = (
            touch_mesh(problem, reference, tenors) if has_levels else Mesh(problem, reference, tenors=tenors)
        )
        self.is_hopeless = refinement.is_hopeless(self.mesh)
        if moves is None:
            moves = bump_sizes.small(problem, self.mesh).moves if problem.cells.with_greeks.any() else UNMOVED
        self._solver = Solver(self.mesh, moves)
        self._lookback = Lookback(problem, self._solver, moves, last_try=last_try) if has_levels else None
        self.markets = markets_of(replace(problem, cells=self._lookback.cells) if self._lookback else problem)

        self.typical_sizes = _typical_sizes(problem, reference, reference.vol)
        # Beside the unshocked value, a price at a far lower vol matters little.
        if reference.vol < reference.unshocked_vol:
            self.typical_sizes = np.maximum(
                self.typical_sizes, _typical_sizes(problem, reference, reference.unshocked_vol)
            )

    def prices(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """The prices in some markets, which are over (move, cell)."""
        if self._lookback:
            return self._lookback.prices(markets, cells, multiple)
        return self._solver.prices(markets, multiple)

    def arbitrage(self, cells: Integers) -> Floats:
        """By cell: the share of its spot's distribution that lies where the surface has arbitrage."""
        markets = self.markets.take(cells)
        if self._lookback:
            return self._lookback.arbitrage(markets, cells, _PROBED_MULTIPLE)
        return self._solver.arbitrage(markets, _PROBED_MULTIPLE)

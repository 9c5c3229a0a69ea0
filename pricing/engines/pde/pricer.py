"""A problem's prices and their sensitivities, each within its tolerance or else missing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.numerical.problem import Problem
from pricing.engines.numerical.sensitivities import Buckets
from pricing.engines.pde.accuracy import convergence, refinement, tolerances
from pricing.engines.pde.accuracy.convergence import FOR_GREEKS, Estimates, Tolerance
from pricing.engines.pde.accuracy.tolerances import AMERICAN_FACTOR, LEAST_SIZE
from pricing.engines.pde.cells_on_mesh import CellsOnMesh, markets_of
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import reference_markets, separate_reference_markets
from pricing.engines.pde.price_and_greeks import PriceAndGreeks, Solved
from pricing.engines.pde.solver.solver import Solver
from pricing.measures import MEASURES, RHO, VEGA
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import Kind, RiskFactor

_BUCKET_BUMP = 1e-7
_FOR_AN_OPTION = (16, 32)  # multiples of the mesh, where another engine wants an American option's values


def measures(problem: Problem, vanilla: Floats | None = None) -> Solved:
    """The price and the Greeks of each cell. Those that do not converge on a shared mesh are tried on their own.

    A knock-in is its `vanilla`, over (measure, cell), less these values. If that is given, the knock-in is refined too.
    """
    count = len(problem.cells.spot)
    vanilla = np.full((len(MEASURES), count), np.nan) if vanilla is None else vanilla
    found = Solved(np.empty((len(MEASURES), count)), np.empty(count, bool))
    for places, shared_reference in reference_markets(problem):
        some = problem if len(places) == count else problem.select(places)
        own = PriceAndGreeks(CellsOnMesh(some, shared_reference), vanilla[:, places]).solve()
        found.values[:, places], found.has_arbitrage[places] = own
        unconverged = places[np.isnan(own.values).any(axis=0)]
        if not unconverged.size:
            continue
        for among, reference in separate_reference_markets(problem.select(unconverged), shared_reference):
            cells = unconverged[among]
            on_mesh = CellsOnMesh(problem.select(cells), reference, last_try=True)
            again = PriceAndGreeks(on_mesh, vanilla[:, cells]).solve()
            so_far = found.values[:, cells]
            found.values[:, cells] = np.where(np.isnan(so_far), again.values, so_far)
            found.has_arbitrage[cells] |= again.has_arbitrage
    return found


def derivatives(problem: Problem, factors: Sequence[RiskFactor]) -> Floats:
    """One unshocked price's derivative by each risk factor. Each is judged beside the others of its kind."""
    [(_, reference)] = reference_markets(problem)
    buckets = Buckets(tuple(factors), _BUCKET_BUMP, central=False)
    on_mesh = CellsOnMesh(problem, reference, buckets.moves)
    if on_mesh.is_hopeless:
        return np.full(len(factors), np.nan)
    markets = problem.model.moved(on_mesh.markets, buckets.moves)

    def solve(cells: Integers, multiple: int) -> Floats:
        return buckets.derivatives(on_mesh.prices(markets, cells, multiple))

    only_cell = np.zeros(1, np.int64)
    estimates = Estimates(solve, refinement.for_buckets(on_mesh.mesh), FOR_GREEKS, (len(factors), 1))
    kinds = np.array([factor.kind for factor in factors])
    sizes = (kinds[:, None] == kinds) @ abs(estimates.coarse(only_cell))
    typical = on_mesh.typical_sizes[np.where(np.isin(kinds, [Kind.VOL, Kind.QUOTE]), VEGA, RHO)]
    aim = np.full(sizes.shape, tolerances.OF_BUCKETS * (AMERICAN_FACTOR if problem.trade["american"] else 1))
    tolerance = Tolerance(
        share=tolerances.WORST_BUCKET_FACTOR * aim,
        aim=aim,
        least_size=np.maximum(sizes, LEAST_SIZE * typical),
        least_size_kept=np.maximum(sizes, typical),
        vanilla=np.nan * sizes,
    )
    return convergence.converge(estimates, [], only_cell, tolerance)[:, 0]


def option_at_barriers(problem: Problem, markets: Cells) -> tuple[Floats, Floats]:
    """For markets near that of the problem's first cell: the option that a touch knocks in, at each barrier.

    Its values are over (market, time, barrier). The times come with them.
    """
    first = problem.select(slice(1))
    [(_, reference)] = reference_markets(first)
    solver = Solver(Mesh(first, reference._replace(mesh_moves=False)))
    records = markets_of(replace(first, cells=markets))
    (coarse, times), (fine, _) = (solver.option_at_barriers(records, own) for own in _FOR_AN_OPTION)
    return coarse + convergence.correction(coarse, fine[:, ::2], *_FOR_AN_OPTION), times

"""A problem's prices and their sensitivities, each within its tolerance or else missing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.numerical.problem import Problem
from pricing.engines.numerical.sensitivities import Buckets
from pricing.engines.pde.accuracy import convergence as accuracy
from pricing.engines.pde.accuracy import refinement, tolerances
from pricing.engines.pde.accuracy.convergence import FOR_GREEKS, Estimates, Tolerance
from pricing.engines.pde.accuracy.tolerances import AMERICAN_FACTOR, LEAST_SIZE
from pricing.engines.pde.cells_on_mesh import OnOneMesh, markets_of
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import outlines, own_outlines
from pricing.engines.pde.price_and_greeks import Measuring, Solved
from pricing.engines.pde.solver.solver import Solver
from pricing.measures import MEASURES, RHO, VEGA
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import Kind, RiskFactor

_BUCKET_BUMP = 1e-7
_FOR_AN_OPTION = (16, 32)  # multiples of the mesh, where another engine wants an American option's values


def measures(problem: Problem, whole: Floats | None = None) -> Solved:
    """`whole`, over (measure, cell), is a value from which this one may be taken. The difference is then right too."""
    count = len(problem.cells.spot)
    whole = np.full((len(MEASURES), count), np.nan) if whole is None else whole
    found = Solved(np.empty((len(MEASURES), count)), np.empty(count, bool))
    for places, shared in outlines(problem):
        some = problem if len(places) == count else problem.select(places)
        own = Measuring(OnOneMesh(some, shared), whole[:, places]).solve()
        found.values[:, places], found.has_arbitrage[places] = own
        if not (unsettled := places[np.isnan(own.values).any(axis=0)]).size:
            continue
        for among, outline in own_outlines(problem.select(unsettled), shared):
            cells = unsettled[among]
            on = OnOneMesh(problem.select(cells), outline, last_try=True)
            again = Measuring(on, whole[:, cells]).solve()
            so_far = found.values[:, cells]
            found.values[:, cells] = np.where(np.isnan(so_far), again.values, so_far)
            found.has_arbitrage[cells] |= again.has_arbitrage
    return found


def derivatives(problem: Problem, factors: Sequence[RiskFactor]) -> Floats:
    """For a problem of one unshocked cell: by each of these risk factors, judged by the sizes of its kind."""
    [(_, outline)] = outlines(problem)
    buckets = Buckets(tuple(factors), _BUCKET_BUMP, central=False)
    on = OnOneMesh(problem, outline, buckets.moves)
    if on.is_hopeless:
        return np.full(len(factors), np.nan)
    markets = problem.model.moved(on.markets, buckets.moves)

    def solve(cells: Integers, multiple: int) -> Floats:
        return buckets.derivatives(on.prices(markets, cells, multiple))

    only_cell = np.zeros(1, np.int64)
    estimates = Estimates(solve, refinement.for_buckets(on.mesh), FOR_GREEKS, (len(factors), 1))
    kinds = np.array([factor.kind for factor in factors])
    sizes = (kinds[:, None] == kinds) @ abs(estimates.coarse(only_cell))
    usual = on.usual[np.where(np.isin(kinds, [Kind.VOL, Kind.QUOTE]), VEGA, RHO)]
    aim = np.full(sizes.shape, tolerances.OF_BUCKETS * (AMERICAN_FACTOR if problem.trade["american"] else 1))
    tolerance = Tolerance(
        share=tolerances.WORST_BUCKET_FACTOR * aim,
        aim=aim,
        least_size=np.maximum(sizes, LEAST_SIZE * usual),
        least_size_kept=np.maximum(sizes, usual),
        whole=np.nan * sizes,
    )
    return accuracy.settle(estimates, [], only_cell, tolerance)[:, 0]


def option_at_barriers(problem: Problem, markets: Cells) -> tuple[Floats, Floats]:
    """For markets near that of the problem's first cell: the option that a touch knocks in, at each barrier.

    Its values are over (market, time, barrier). The times come with them.
    """
    first = problem.select(slice(1))
    [(_, outline)] = outlines(first)
    solver = Solver(Mesh(first, outline._replace(moves=False)))
    records = markets_of(replace(first, cells=markets))
    (coarse, times), (fine, _) = (solver.option_at_barriers(records, own) for own in _FOR_AN_OPTION)
    return coarse + accuracy.correction(coarse, fine[:, ::2], *_FOR_AN_OPTION), times

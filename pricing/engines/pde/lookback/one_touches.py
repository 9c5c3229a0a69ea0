"""One-touches at any level, for a lookback.

A one-touch at H is the one at any other level, with the spot, the surface and any cash dividends scaled to match.
So the barrier stays where the mesh has it, and the market slides. A short smile is narrow, and a mesh must crowd
where it has slid to. Levels that put it in about the same place share a mesh.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pricing.contracts.terms import one_touch
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.mesh.forward_path import peaks
from pricing.engines.pde.mesh.mesh import Mesh, Touch
from pricing.engines.pde.mesh.reference_market import ReferenceMarket
from pricing.engines.pde.mesh.spacing import ConcentrationPoint
from pricing.engines.pde.solver.solver import Solver
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import Moves

# Beside the barrier, one mesh serves a band of so many widths of the shortest smile. Further off the bands widen.
_SMILES_A_BAND = 1.5
_NARROWEST_BAND = 0.03  # in standard deviations to expiry
_BAND_WEIGHT = 1.5


def touch_mesh(
    problem: Problem,
    reference: ReferenceMarket,
    tenors: Sequence[float],
    smile: ConcentrationPoint | None = None,
) -> Mesh:
    """The mesh of the one-touch at the reference market's spot, on the side of this lookback's extreme."""
    side = problem.trade["extreme_side"]
    name = "upper" if side > 0 else "lower"
    terms = np.array([problem.trade])
    terms[name] = reference.cell.spot
    peak = side * float(peaks(problem, reference.cell)[0]) if reference.mesh_moves else 0.0
    return Mesh(problem.of(one_touch(terms, name)[0]), reference, tenors=tenors, touch=Touch(peak, smile))


class Touches:
    """Prices one-touches on the `touch_mesh` that `solver` has.

    Markets are over (move, level). The first move leaves the market as it is.
    """

    def __init__(self, problem: Problem, solver: Solver, moves: Moves) -> None:
        self._problem, self._solver, self._moves = problem, solver, moves
        self._log_barrier = math.log(solver.mesh.reference.cell.spot[0])
        self._by_band: dict[float, Solver] = {}

    def prices(self, markets: np.ndarray, log_levels: Floats, multiple: int) -> Floats:
        seen = self._seen_from(markets, log_levels)
        found = np.empty(seen.shape)
        for places, solver in self._solvers(seen[0]):
            found[:, places] = solver.prices(seen.take(places, axis=1), multiple)
        return found

    def prices_as_from(
        self, markets: np.ndarray, log_levels: Floats, viewpoints: Floats, multiple: int
    ) -> Floats:
        """Over (viewpoint, move, level), for a mesh that moves.

        Each spot is as far from the barrier as from its level, but the rest of its market is seen from another.
        """
        seen = self._seen_from(np.repeat(markets[None], len(viewpoints), axis=0), viewpoints[:, None])
        for name in ("spot", "unbumped_spot"):
            seen[name] *= np.exp(viewpoints - log_levels)[:, None]
        return self._solver.prices(seen, multiple)

    def arbitrage(self, markets: np.ndarray, log_levels: Floats, multiple: int) -> Floats:
        """For markets by level."""
        seen = self._seen_from(markets, log_levels)
        found = np.empty(len(seen))
        for places, solver in self._solvers(seen):
            found[places] = solver.arbitrage(seen.take(places), multiple)
        return found

    def _seen_from(self, markets: np.ndarray, log_levels: Floats) -> np.ndarray:
        """Each market rescaled, so that its level is at the barrier."""
        seen = markets.copy()
        has_dividends = bool(self._problem.timeline.drops.any())
        self._problem.model.rescale(seen, self._log_barrier - log_levels, has_dividends=has_dividends)
        return seen

    def _solvers(self, seen: np.ndarray) -> Iterator[tuple[Integers, Solver]]:
        """Each set of these rescaled markets that share a mesh."""
        mesh = self._solver.mesh
        if not mesh.has_bands_of_levels:
            yield np.arange(len(seen)), self._solver
            return
        reference, deviation = mesh.reference, mesh.deviation
        width = max(_SMILES_A_BAND * mesh.smile_width / deviation, _NARROWEST_BAND)
        from_barrier = math.log(reference.cell.unshocked_spot[0]) + seen["slide"] - self._log_barrier
        bands = width * np.round(np.arcsinh(from_barrier / deviation) / width)
        for places in groups(bands):
            if (band := bands[places[0]]) not in self._by_band:
                centre = self._log_barrier + deviation * math.sinh(band)
                smile = ConcentrationPoint(centre, deviation * math.cosh(band) * width / 2, _BAND_WEIGHT)
                own = touch_mesh(self._problem, reference, self._moves.tenors, smile)
                self._by_band[band] = Solver(own, self._moves)
            yield places, self._by_band[band]

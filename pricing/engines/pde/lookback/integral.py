"""A lookback, as an integral of one-touches over their level. In any model, the final maximum M has

    E[max(M, L)] = L + ∫ P(M ≥ H) dH,    from L up

where L is the level to beat, and the minimum likewise. one_touches.py prices them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pricing.contracts import parts
from pricing.contracts.payoffs import level_to_beat
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.lookback.one_touches import Touches
from pricing.engines.pde.mesh.forward_path import peaks
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import ReferenceMarket
from pricing.engines.pde.mesh.regime import levels_share_a_solve
from pricing.engines.pde.solver.solver import Solver
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import Moves

# Gauss nodes. They grow with the mesh, so that the check on the mesh is one on the integral too.
_NODES, _NODES_A_DOUBLING = 15, 2
_NODES_IN_ONE_SOLVE = 40  # where they cost only a reading each
# A level that moved to another band's mesh would spoil the extrapolation. So these do not grow.
_FAR_NODES_IN_BANDS, _NEAR_NODES_IN_BANDS = 18, 12
_FAR_NODES_IF_SHARP = 26
_SHARP = 1 / 16  # standard deviations: the widest short smile that counts as sharp
_WIDTH = 0.6  # standard deviations from the turn, within which they crowd
# Levels that are solved to interpolate the rest, beyond one for each multiple of the mesh.
_SPARE_VIEWPOINTS = 2
_VIEWPOINTS_A_SHARE = 20  # more, for dividends as large as the spot
_NEXT_TO_NOTHING = 1e-4  # of the dividends
_NARROW = 0.2  # of the unshocked vol, which sets the smile's width
_PROBED_LEVEL = 3.0  # standard deviations beyond the forward's peak, so that few paths end at it


def _stock_mesh(problem: Problem, reference: ReferenceMarket, tenors: Sequence[float]) -> Mesh:
    """A mesh for the stock itself at expiry, written as a call that is struck at next to nothing."""
    stock = parts.option_alone(problem.trade)
    stock["extreme_side"], stock["floating"] = 0.0, False
    stock["direction"], stock["asset"], stock["cash"] = 1.0, 1.0, 0.0
    stock["strike"] = _NEXT_TO_NOTHING * problem.timeline.drops.sum()
    return Mesh(replace(problem, trade=stock, schedule=None), reference, tenors=tenors)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def _levels(start: Floats, length: Floats, width: Floats, count: int) -> tuple[Floats, Floats]:
    """Log-levels and their weights over (node, cell), for so long a range from each start.

    They crowd within a `width` of it, whose sign says which way they go.
    """
    nodes, weights = _gauss(count)
    end = np.arcsinh(length / abs(width))
    stretched = nodes[:, None] * end
    log_levels = start + width * np.sinh(stretched)
    return log_levels, weights[:, None] * end * abs(width) * np.cosh(stretched) * np.exp(log_levels)


class Lookback:
    """Prices a lookback on the `touch_mesh` that `solver` has.

    It may rescale the problem's cells so that more of them share a solve, so make markets from its own `cells`.
    """

    def __init__(self, problem: Problem, solver: Solver, moves: Moves, *, last_try: bool) -> None:
        self._problem, self._solver = problem, solver
        self._touches = Touches(problem, solver, moves)
        self._side = side = int(problem.trade["extreme_side"])
        mesh, reference = solver.mesh, solver.mesh.reference
        self._dividend_share = float(problem.timeline.drops.sum() / reference.cell.spot[0])
        self._shares_solves = levels_share_a_solve(problem)
        # At a low vol the levels are so close together that the market looks nearly the same from each.
        smile_is_wide = not problem.model.has_smile or (
            reference.vol < _NARROW * reference.unshocked_vol and not last_try
        )
        self._interpolates = reference.mesh_moves and smile_is_wide and not self._shares_solves

        # A ruined stock pays less than its dividends, so it is worth more at expiry than its forward says.
        needs_stock = reference.near_ruin and problem.trade["floating"]
        self._stock = Solver(_stock_mesh(problem, reference, moves.tenors), moves) if needs_stock else None
        self._reach = mesh.lookback_reach

        cells = problem.cells
        self._to_beat = level_to_beat(problem.trade, cells.extreme)
        self._scales = np.ones(len(cells.spot))
        if problem.model.slides and not self._dividend_share:
            # The whole market scales with the spot. Scaled back, cells at their extreme share their solves.
            self._scales = cells.spot / cells.unshocked_spot
            self._to_beat = cells.unshocked_spot * (self._to_beat / cells.spot)
            cells = cells._replace(spot=cells.unshocked_spot)
        self.cells = cells

        # The chance turns at the spot, which between observations may be beyond the level to beat; or where the
        # forward goes. On a fixed mesh that is counted in whole deviations, so that cells go on sharing their levels.
        self._peaks = travel = peaks(problem, cells)
        if not reference.mesh_moves:
            travel = mesh.deviation * np.trunc(travel / mesh.deviation)
        self._to_turn = side * np.log(cells.spot / self._to_beat) + travel

        # Against a strong drift, a new extreme is unlikely beyond vol² / carry from the spot.
        carry = float(reference.cell.rate[0] - reference.cell.dividend[0])
        layer = reference.vol**2 / max(-side * carry, 1e-12)
        is_at_spot = travel < mesh.deviation / 2
        self._widths = np.minimum(_WIDTH * mesh.deviation, np.where(is_at_spot, layer, np.inf))

    def prices(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """The prices in markets over (move, cell), which belong to the cells at these places."""
        side, solver, trade = self._side, self._solver, self._problem.trade
        to_beat, to_turn = self._to_beat[cells], np.maximum(self._to_turn[cells], 0.0)
        turn = np.log(to_beat) + side * to_turn
        span = self._reach + solver.mesh.deviation
        further = np.where(self._to_turn[cells] > -span, span, 0.0)
        nearer = np.minimum(to_turn, self._reach)
        widths = self._widths[cells]
        far_count, near_count = self._node_counts(multiple)
        far_levels, far_weights = _levels(turn, further, side * widths, far_count)
        near_levels, near_weights = _levels(turn, nearer, -side * widths, near_count)
        # Below the last level the chance is still that of ruin.
        if side < 0 and solver.mesh.reference.near_ruin:
            far_weights[-1] += np.exp(turn - further) * (further > 0)
        log_levels, weights = np.vstack([far_levels, near_levels]), np.vstack([far_weights, near_weights])
        gain = self._integral(markets, log_levels, weights, multiple)
        surely_passed = to_beat * np.exp(side * (to_turn - nearer))

        discount = solver.discount(markets, "rate")
        struck_at = trade["strike"] / self._scales[cells] * discount
        if self._stock:
            struck_at = self._stock.prices(markets, multiple)
        elif trade["floating"]:
            left = markets["spot"] - solver.dividends_worth(markets)
            struck_at = left * solver.discount(markets, "dividend")
        return self._scales[cells] * (gain + side * (surely_passed * discount - struck_at))

    def arbitrage(self, markets: np.ndarray, cells: Integers, multiple: int) -> Floats:
        """By cell: the arbitrage that a far one-touch meets in its market."""
        distances = np.maximum(self._peaks[cells], 0.0) + _PROBED_LEVEL * self._solver.mesh.deviation
        return self._touches.arbitrage(markets, np.log(markets["spot"]) + self._side * distances, multiple)

    def _node_counts(self, multiple: int) -> tuple[int, int]:
        """The numbers of Gauss nodes beyond the level at which the chance of a touch turns, and short of it."""
        mesh = self._solver.mesh
        if mesh.has_bands_of_levels:
            is_sharp = mesh.smile_width < _SHARP * mesh.deviation
            return _FAR_NODES_IF_SHARP if is_sharp else _FAR_NODES_IN_BANDS, _NEAR_NODES_IN_BANDS
        count = _NODES_IN_ONE_SOLVE if self._shares_solves else _NODES
        count += round(_NODES_A_DOUBLING * math.log2(multiple))
        return count, count

    def _integral(self, markets: np.ndarray, log_levels: Floats, weights: Floats, multiple: int) -> Floats:
        """The weighted sum of one-touches at each cell's levels, over (move, cell)."""
        node, cell = np.nonzero(weights)
        terms = np.zeros((len(markets), *weights.shape))
        if not node.size:
            return terms.sum(axis=1)
        own_levels = log_levels[node, cell]
        markets = markets.take(cell, axis=1)
        count = multiple + _SPARE_VIEWPOINTS + round(_VIEWPOINTS_A_SHARE * self._dividend_share)
        if self._interpolates and count < _NODES:
            viewpoints, shares = _viewpoints(log_levels, count, node, cell)
            from_each = self._touches.prices_as_from(markets, own_levels, viewpoints, multiple)
            prices = (shares[:, None] * from_each).sum(axis=0)
        else:
            prices = self._touches.prices(markets, own_levels, multiple)
        terms[:, node, cell] = weights[node, cell] * prices
        return terms.sum(axis=1)


def _viewpoints(log_levels: Floats, count: int, node: Integers, cell: Integers) -> tuple[Floats, Floats]:
    """Chebyshev's points among each cell's levels, and the weights that interpolate from them to each level.

    Both are over (point, level).
    """
    lowest, highest = log_levels.min(axis=0)[cell], log_levels.max(axis=0)[cell]
    middle, half_range = (lowest + highest) / 2, (highest - lowest) / 2
    points = chebyshev.chebpts1(count)
    at_levels = chebyshev.chebvander((log_levels[node, cell] - middle) / half_range, count - 1)
    shares = np.linalg.solve(chebyshev.chebvander(points, count - 1).T, at_levels.T)
    return middle + half_range * points[:, None], np.asarray(shares, float)

"""A lookback, as an integral of one-touches over their level. In any model, the final maximum M has

    E[max(M, L)] = L + ∫ P(M ≥ H) dH,    from L up

where L is the level to beat, and the minimum likewise. A one-touch at H is the one at any other level, with the
spot, the surface and any cash dividends scaled to match. So one mesh serves every level.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pricing.contracts import parts
from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.terms import one_touch
from pricing.engines.pde.forward_path import watched_paths
from pricing.engines.pde.mesh import Mesh
from pricing.engines.pde.outline import Outline, forward_spots
from pricing.engines.pde.regime import levels_share_a_solve
from pricing.engines.pde.solver import Solver
from pricing.engines.problem import Problem
from pricing.numerics.jit import Floats, Integers
from pricing.risk_factors import Moves

# Gauss nodes. They grow with the mesh, so that the check on the mesh is one on the integral too.
_NODES, _NODES_A_DOUBLING = 15, 2
_NODES_IN_ONE_SOLVE = 40  # where they cost only a reading each
_WIDTH = 0.6  # standard deviations from the turn, within which they crowd
_SPARE_ANCHORS = 2  # levels that are solved to interpolate the rest, beyond one for each multiple of the mesh
_ANCHORS_A_SHARE = 20  # more, for dividends as large as the spot
_NEXT_TO_NOTHING = 1e-4  # of the dividends
_NARROW = 0.2  # of the unshocked vol, which sets the smile's width


def touch_mesh(problem: Problem, outline: Outline, tenors: Sequence[float]) -> Mesh:
    """For the one-touch at the outline's spot, on the side of this lookback's extreme."""
    side = problem.trade["extreme_side"]
    name = "upper" if side > 0 else "lower"
    terms = np.array([problem.trade])
    terms[name] = outline.cell.spot
    peak = side * float(_peaks(problem, outline.cell)[0]) if outline.moves else 0.0
    return Mesh(problem.of(one_touch(terms, name)[0]), outline, tenors=tenors, peak=peak)


def _stock_mesh(problem: Problem, outline: Outline, tenors: Sequence[float]) -> Mesh:
    """For the stock itself at expiry, as a call that pays it above next to nothing."""
    stock = parts.option_alone(problem.trade)
    stock["extreme_side"], stock["floating"] = 0.0, False
    stock["direction"], stock["asset"], stock["cash"] = 1.0, 1.0, 0.0
    stock["strike"] = _NEXT_TO_NOTHING * problem.timeline.drops.sum()
    return Mesh(replace(problem, trade=stock, schedule=None), outline, tenors=tenors)


def _peaks(problem: Problem, cells: Cells) -> Floats:
    """By cell: how far the log of its forward goes towards a new extreme, at the times when that is observed."""
    paths = watched_paths(problem, problem.model.added_carry(cells))
    assert paths is not None  # expiry is always observed
    return paths.furthest(forward_spots(problem, cells), problem.trade["extreme_side"])


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Lookback:
    def __init__(self, problem: Problem, touch: Solver, moves: Moves, *, last_try: bool) -> None:
        self._problem = problem
        self._touch = touch
        self._side = side = int(problem.trade["extreme_side"])
        mesh, outline = touch.mesh, touch.mesh.outline
        self._log_touch_level = math.log(outline.cell.spot[0])
        self._dividend_share = float(problem.timeline.drops.sum() / outline.cell.spot[0])
        self._shares_solves = levels_share_a_solve(problem)
        # At a low vol the levels are so close together that the market looks nearly the same from each.
        smile_is_wide = not problem.model.has_smile or (
            outline.vol < _NARROW * outline.unshocked_vol and not last_try
        )
        self._interpolates = outline.moves and smile_is_wide and not self._shares_solves

        # A ruined stock pays less than its dividends, so it is worth more at expiry than its forward says.
        needs_stock = outline.near_ruin and problem.trade["floating"]
        self._stock = Solver(_stock_mesh(problem, outline, moves.tenors), moves) if needs_stock else None
        self._reach = mesh.lookback_reach(side)

        # The chance turns at the spot, which between observations may be beyond the level to beat; or where the
        # forward goes. On a fixed mesh that is counted in whole deviations, so that cells go on sharing their levels.
        cells = problem.cells
        self._to_beat = level_to_beat(problem.trade, cells.extreme)
        travel = _peaks(problem, cells)
        if not outline.moves:
            travel = mesh.deviation * np.trunc(travel / mesh.deviation)
        self._to_turn = side * np.log(cells.spot / self._to_beat) + travel

        # Against a strong drift, a new extreme is unlikely beyond vol² / carry from the spot.
        carry = float(outline.cell.rate[0] - outline.cell.dividend[0])
        layer = outline.vol**2 / max(-side * carry, 1e-12)
        is_at_spot = travel < mesh.deviation / 2
        self._widths = np.minimum(_WIDTH * mesh.deviation, np.where(is_at_spot, layer, np.inf))

    def prices(self, markets: np.ndarray, cells: np.ndarray, multiple: int) -> Floats:
        """For the markets of the cells at these places, over (move, cell)."""
        side, touch, trade = self._side, self._touch, self._problem.trade
        to_beat, to_turn = self._to_beat[cells], np.maximum(self._to_turn[cells], 0.0)
        turn = np.log(to_beat) + side * to_turn
        span = self._reach + touch.mesh.deviation
        further = np.where(self._to_turn[cells] > -span, span, 0.0)
        nearer = np.minimum(to_turn, self._reach)
        widths = self._widths[cells]
        either_side = [
            self._levels(turn, length, outward * widths, multiple)
            for length, outward in ((further, side), (nearer, -side))
        ]
        log_levels, weights = np.concatenate(either_side, axis=1)
        # Below the lowest level the chance is still that of ruin.
        if side < 0 and touch.mesh.outline.near_ruin:
            weights[len(weights) // 2 - 1] += np.exp(turn - further) * (further > 0)
        gain = self._integral(markets, log_levels, weights, multiple)
        surely_passed = to_beat * np.exp(side * (to_turn - nearer))

        discount = touch.discount(markets, "rate")
        struck_at = trade["strike"] * discount
        if self._stock:
            struck_at = self._stock.prices(markets, multiple)
        elif trade["floating"]:
            struck_at = (markets["spot"] - touch.dividends_worth(markets)) * touch.discount(
                markets, "dividend"
            )
        return gain + side * (surely_passed * discount - struck_at)

    def arbitrage(self, markets: np.ndarray, multiple: int) -> Floats:
        """That of the one-touch which lies a standard deviation from each market's spot."""
        log_levels = np.log(markets["spot"]) + self._side * self._touch.mesh.deviation
        return self._touch.arbitrage(self._seen_from(markets.copy(), log_levels), multiple)

    def _levels(self, start: Floats, length: Floats, width: Floats, multiple: int) -> tuple[Floats, Floats]:
        """Log-levels and their weights over (node, cell), for so long a range from each start.

        They crowd within a `width` of it, whose sign says which way they go.
        """
        count = _NODES_IN_ONE_SOLVE if self._shares_solves else _NODES
        nodes, weights = _gauss(count + round(_NODES_A_DOUBLING * math.log2(multiple)))
        end = np.arcsinh(length / abs(width))
        stretched = nodes[:, None] * end
        log_levels = start + width * np.sinh(stretched)
        return log_levels, weights[:, None] * end * abs(width) * np.cosh(stretched) * np.exp(log_levels)

    def _integral(self, markets: np.ndarray, log_levels: Floats, weights: Floats, multiple: int) -> Floats:
        """The weighted sum of one-touches at each cell's levels, over (move, cell)."""
        node, cell = np.nonzero(weights)
        terms = np.zeros((len(markets), *weights.shape))
        if not node.size:
            return terms.sum(axis=1)
        own_levels = log_levels[node, cell]
        touches = markets.take(cell, axis=1)
        anchor_count = multiple + _SPARE_ANCHORS + round(_ANCHORS_A_SHARE * self._dividend_share)
        if self._interpolates and anchor_count < _NODES:
            anchors, shares = _anchors(log_levels, anchor_count, node, cell)
            touches = self._seen_from(np.repeat(touches[None], len(anchors), axis=0), anchors[:, None])
            for name in ("spot", "unbumped_spot"):  # the distance from the barrier is still the level's own
                touches[name] *= np.exp(anchors - own_levels)[:, None]
            prices = (shares[:, None] * self._touch.prices(touches, multiple)).sum(axis=0)
        else:
            prices = self._touch.prices(self._seen_from(touches, own_levels), multiple)
        terms[:, node, cell] = weights[node, cell] * prices
        return terms.sum(axis=1)

    def _seen_from(self, markets: np.ndarray, log_levels: Floats) -> np.ndarray:
        """Rescale each market, so that its level is at the one-touch's barrier."""
        moves = self._log_touch_level - log_levels
        self._problem.model.rescale(markets, moves, has_dividends=bool(self._dividend_share))
        return markets


def _anchors(log_levels: Floats, count: int, node: Integers, cell: Integers) -> tuple[Floats, Floats]:
    """Chebyshev's points among each cell's levels, and their shares of some levels. Both are over (anchor, level)."""
    lowest, highest = log_levels.min(axis=0)[cell], log_levels.max(axis=0)[cell]
    middle, half_range = (lowest + highest) / 2, (highest - lowest) / 2
    points = chebyshev.chebpts1(count)
    at_levels = chebyshev.chebvander((log_levels[node, cell] - middle) / half_range, count - 1)
    shares = np.linalg.solve(chebyshev.chebvander(points, count - 1).T, at_levels.T)
    return middle + half_range * points[:, None], np.asarray(shares, float)

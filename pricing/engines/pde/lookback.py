"""A lookback, as an integral of one-touches over their level. In any model, the final maximum M has

    E[max(M, L)] = L + ∫ P(M ≥ H) dH,    from L up

where L is the level to beat, and the minimum likewise. A one-touch at H is the one at any other level, with the
spot, the surface and any cash dividends scaled to match. So one mesh serves every level.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.terms import one_touch
from pricing.engines.pde.mesh import FRAME_REACH, Mesh
from pricing.engines.pde.outline import Outline, log_growth
from pricing.engines.pde.solver import Solver
from pricing.engines.problem import Problem
from pricing.numerics.jit import Floats

# Gauss nodes. They grow with the mesh, so that the check on the mesh is one on the integral too.
_NODES, _NODES_A_DOUBLING = 15, 2
_NODES_IN_ONE_SOLVE = 40  # where they cost only a reading each
_DIVIDEND_REACH = 5.0  # times their share of today's spot, as they count for more at a lower one
_WIDTH = 0.6  # standard deviations from the turn, within which they crowd


def touch_mesh(problem: Problem, outline: Outline, tenors: Sequence[float]) -> Mesh:
    """For the one-touch at the outline's spot, on the side of this lookback's extreme."""
    side = problem.trade["extreme_side"]
    name = "upper" if side > 0 else "lower"
    terms = np.array([problem.trade])
    terms[name] = outline.cell.spot
    peak = side * float(_peaks(problem, outline.cell)[0]) if outline.moves else 0.0
    return Mesh(problem.of(one_touch(terms, name)[0]), outline, tenors=tenors, peak=peak)


def _peaks(problem: Problem, cells: Cells) -> Floats:
    """By cell: how far the log of its forward goes towards a new extreme, at the times when that is observed."""
    times = problem.knots if problem.schedule is None else problem.period_ends[problem.timeline.observed]
    paths = log_growth(problem, times) + problem.model.added_carry(cells)[:, None] * times
    return (problem.trade["extreme_side"] * paths).max(axis=1)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Lookback:
    def __init__(self, problem: Problem, touch: Solver) -> None:
        self._problem = problem
        self._touch = touch
        self._side = side = int(problem.trade["extreme_side"])
        mesh = touch.mesh
        self._log_touch_level = math.log(mesh.outline.cell.spot[0])
        self._dividends = float(problem.timeline.drops.sum())
        self._shares_solves = not (problem.model.has_smile or problem.model.beta != 1 or self._dividends)

        self._reach = mesh.reach(self._log_touch_level, [side], FRAME_REACH if mesh.outline.moves else None)
        if side < 0:  # dividends take the minimum further down
            self._reach += _DIVIDEND_REACH * self._dividends / mesh.outline.cell.spot[0]
        # Against a strong drift, a new extreme is unlikely beyond vol² / carry from the spot.
        carry = float(mesh.outline.cell.rate[0] - mesh.outline.cell.dividend[0])
        self._width = min(_WIDTH * mesh.deviation, mesh.outline.vol**2 / max(-side * carry, 1e-12))

        # The chance turns at the spot, which between observations may be beyond the level to beat; or where a
        # strong drift takes it. That is counted in whole deviations, so that cells go on sharing their levels.
        cells = problem.cells
        self._to_beat = level_to_beat(problem.trade, cells.extreme)
        travel = mesh.deviation * np.trunc(_peaks(problem, cells) / mesh.deviation)
        self._to_turn = np.maximum(side * np.log(cells.spot / self._to_beat) + travel, 0.0)

    def prices(self, markets: np.ndarray, cells: np.ndarray, multiple: int) -> Floats:
        """For the markets of the cells at these places, over (move, cell)."""
        side, touch, trade = self._side, self._touch, self._problem.trade
        to_beat, to_turn = self._to_beat[cells], self._to_turn[cells]
        turn = np.log(to_beat) + side * to_turn
        further = np.full(len(turn), self._reach + touch.mesh.deviation)
        gain = self._integral(markets, turn, further, side, multiple)
        nearer = np.minimum(to_turn, self._reach + self._dividends / to_beat)
        if (some := nearer > 0).any():
            gain[:, some] += self._integral(markets[:, some], turn[some], nearer[some], -side, multiple)
        surely_passed = to_beat * np.exp(side * (to_turn - nearer))

        discount = touch.discount(markets, "rate")
        struck_at = trade["strike"] * discount
        if trade["floating"]:
            stock = np.maximum(markets["spot"] - touch.dividends_worth(markets), 0.0)
            struck_at = stock * touch.discount(markets, "dividend")
        return gain + side * (surely_passed * discount - struck_at)

    def arbitrage(self, markets: np.ndarray, multiple: int) -> Floats:
        """That of the one-touch which lies a standard deviation from each market's spot."""
        touches = markets.copy()
        moves = self._log_touch_level - np.log(markets["spot"]) - self._side * self._touch.mesh.deviation
        self._problem.model.rescale(touches, moves, has_dividends=bool(self._dividends))
        return self._touch.arbitrage(touches, multiple)

    def _integral(
        self, markets: np.ndarray, start: Floats, length: Floats, outward: int, multiple: int
    ) -> Floats:
        """Of the one-touch's price, over so long a range of log-levels from each cell's start. Nodes crowd there."""
        count = _NODES_IN_ONE_SOLVE if self._shares_solves else _NODES
        nodes, weights = _gauss(count + round(_NODES_A_DOUBLING * math.log2(multiple)))
        end = np.arcsinh(length / self._width)
        stretched = nodes[:, None] * end
        log_levels = start + outward * self._width * np.sinh(stretched)
        per_node = weights[:, None] * end * self._width * np.cosh(stretched) * np.exp(log_levels)

        touches = np.repeat(markets[None], len(nodes), axis=0)
        moves = (self._log_touch_level - log_levels)[:, None]
        self._problem.model.rescale(touches, moves, has_dividends=bool(self._dividends))
        return (per_node[:, None] * self._touch.prices(touches, multiple)).sum(axis=0)

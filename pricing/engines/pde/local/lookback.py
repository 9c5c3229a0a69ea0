"""A lookback, as an integral of one-touches over their level. In any model, the final maximum M has

    E[max(M, L)] = L + ∫ P(M ≥ H) dH,    from L up

where L is the level to beat, and the minimum likewise. A one-touch at H is the one at any other level, with the
spot, the surface and any cash dividends scaled to match. So one mesh serves every level.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.terms import one_touch
from pricing.engines.pde.local.mesh import LocalMesh, VolBand
from pricing.engines.pde.local.solver import Solver
from pricing.engines.problem import Problem
from pricing.market.forward import Forward
from pricing.numerics.jit import Floats

# Gauss nodes. They grow with the mesh, so that the check on the mesh is one on the integral too.
_NODES, _NODES_A_DOUBLING = 15, 2
_DIVIDEND_REACH = 5.0  # times their share of today's spot, as they count for more at a lower one
_WIDTH = 0.6  # standard deviations from the start, within which they crowd


def touch_mesh(problem: Problem, band: VolBand, level: float) -> LocalMesh:
    """For the one-touch at `level`, on the side of this lookback's extreme."""
    side = "upper" if problem.trade["extreme_side"] > 0 else "lower"
    terms = np.array([problem.trade])
    terms[side] = level
    return LocalMesh(replace(problem, trade=one_touch(terms, side)[0]), band, slides=True)


@cache
def _gauss(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class Lookback:
    def __init__(self, problem: Problem, touch: Solver) -> None:
        self.trade = problem.trade
        self.side = int(problem.trade["extreme_side"])
        self.touch = touch
        self.log_touch_level = np.log(touch.trade["upper" if self.side > 0 else "lower"])
        self._scaled = [] if touch.model.is_level else ["slide", "log_fit_spot"]
        if problem.timeline.drops.any():
            self._scaled.append("log_scale")
        self.reach = touch.mesh.reach(self.log_touch_level, [self.side]) + touch.mesh.deviation
        if self.side < 0:  # dividends take the minimum further down
            self.reach += _DIVIDEND_REACH * problem.timeline.drops.sum() / touch.trade["lower"]

    def prices(self, markets: np.ndarray, cells: Cells, multiple: int) -> Floats:
        """For these cells' markets, over (bump, cell)."""
        # The chance turns at the spot, which between observations may be beyond the level to beat; or where a
        # strong drift takes it. That is counted in whole deviations, so that cells go on sharing their levels.
        mesh = self.touch.mesh
        to_beat = level_to_beat(self.trade, cells.extreme)
        drift = (cells.rate - cells.dividend) * mesh.problem.years
        travel = mesh.deviation * np.floor(np.maximum(self.side * drift, 0.0) / mesh.deviation)
        start = np.log(to_beat)
        gap = np.maximum(self.side * (np.log(cells.spot) - start) + travel, 0.0)
        turn = start + self.side * gap
        gain = self._integral(markets, turn, np.full(len(turn), self.reach), self.side, multiple)
        if (beyond := gap > 0).any():
            gain[:, beyond] += self._integral(
                markets[:, beyond], turn[beyond], gap[beyond], -self.side, multiple
            )

        discount = self.touch.discount(markets, "rate")
        if self.trade["floating"]:
            struck_at = self._ex_dividend(markets) * self.touch.discount(markets, "dividend")
        else:
            struck_at = self.trade["strike"] * discount
        return gain + self.side * (to_beat * discount - struck_at)

    def _ex_dividend(self, markets: np.ndarray) -> Floats:
        """The spot, less what its cash dividends are worth."""
        mesh = self.touch.mesh
        underlying = mesh.model.underlying
        dividends = underlying.cash_dividends.within(mesh.elapsed, mesh.problem.years)
        forward = Forward(mesh.band.outline.spot, underlying.rates, underlying.dividends)
        carries = forward.carry(mesh.elapsed + dividends.years)
        left = markets["spot"]
        for time, amount, carry in zip(dividends.years, dividends.amounts, carries, strict=True):
            wait = time - self.touch.lag * markets["clock"]
            left = left - amount * np.exp(-(carry + self.touch.added_carry(markets, time)) * wait)
        return np.maximum(left, 0.0)

    def _integral(
        self, markets: np.ndarray, start: Floats, length: Floats, outward: int, multiple: int
    ) -> Floats:
        """Of the one-touch's price, over so long a range of log-levels from each cell's start. Nodes crowd there."""
        nodes, weights = _gauss(_NODES + round(_NODES_A_DOUBLING * math.log2(multiple)))
        width = _WIDTH * self.touch.mesh.deviation
        end = np.arcsinh(length / width)
        stretched = nodes[:, None] * end
        log_levels = start + outward * width * np.sinh(stretched)
        per_node = weights[:, None] * end * width * np.cosh(stretched) * np.exp(log_levels)

        moves = (self.log_touch_level - log_levels)[:, None]
        touches = np.repeat(markets[None], len(nodes), axis=0)
        for name in self._scaled:
            touches[name] += moves
        for name in ("spot", "unbumped_spot"):
            touches[name] *= np.exp(moves)
        return (per_node[:, None] * self.touch.prices(touches, multiple)).sum(axis=0)

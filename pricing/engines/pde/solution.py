"""A contract's values on one mesh, today, for several markets at once, under a vol that time leaves alone."""

import math
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.pde.legs import Leg, legs
from pricing.engines.pde.march import ASSET, CASH, SCRATCH_ROWS, WIDTH, march, stencils
from pricing.engines.pde.mesh import Mesh
from pricing.engines.pde.spacing import MeshNodes
from pricing.engines.problem import Problem, vol_after_hit
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats, Integers, aligned
from pricing.numerics.lanes import as_lanes

_POINTS = 6  # that a value between nodes is read from
_STAGES = _ENDS = 2  # of a time step; of the mesh
_ON_THE_MESH = 1e-12  # relative; a barrier's own node may round to either side of it


class Solution(NamedTuple):
    """A lookback's is of the discounted final extreme, per unit of the extreme so far."""

    spots: Floats
    values: Floats  # over (node, market)
    far: Floats  # over (end, asset or cash, market): the line that the value follows beyond the mesh
    knocked_in: Floats  # over (step, stage, end, market): a knock-in's option, at its barriers

    def at(self, spots: Floats, market_of_bump: Integers) -> Floats:
        """Read values for spots over (bump, cell). A cell's bumps share its nodes, so Greeks see no seams."""
        unbumped = spots[0]
        markets = market_of_bump[:, None]
        first = (np.searchsorted(self.spots, unbumped) - _POINTS // 2).clip(0, len(self.spots) - _POINTS)
        nodes = (first + np.arange(_POINTS)[:, None])[:, None]  # over (point, 1, cell)
        finite = np.clip(spots, 0.5 * self.spots[0], 2 * self.spots[-1])
        between_nodes = _interpolate(self.spots[nodes], self.values[nodes, markets], finite)

        below = unbumped < self.spots[0] * (1 - _ON_THE_MESH)
        above = unbumped > self.spots[-1] * (1 + _ON_THE_MESH)
        asset, cash = np.moveaxis(self.far[above.astype(int), :, markets], -1, 0)
        return np.where(below | above, asset * spots + cash, between_nodes)

    def knocked_in_at(self, end: int) -> Floats:
        """Over (step, market): the option at the lower (0) or the upper (1) barrier, as each step starts."""
        return self.knocked_in[:, _STAGES - 1, end]


def _interpolate(x: Floats, values: Floats, at: Floats) -> Floats:
    """The polynomial through points that lie along the first axis, by Neville's rule."""
    for k in range(1, len(x)):
        values = values[:-1] + (values[1:] - values[:-1]) * (at - x[:-k]) / (x[k:] - x[:-k])
    return values[0]


def solve(mesh: Mesh, markets: Cells, refinement: int) -> Solution:
    """Solve WIDTH markets at a time, on the mesh halved so many times. The last market fills any spare lanes."""
    nodes = mesh.nodes(2**refinement)
    steps = mesh.steps(2**refinement)
    count = len(markets.spot)
    lanes = np.minimum(np.arange(math.ceil(count / WIDTH) * WIDTH), count - 1)
    parts = [_contract(mesh.problem, nodes, steps, markets.select(some)) for some in lanes.reshape(-1, WIDTH)]
    return Solution(
        spots=parts[0].spots,
        values=np.concatenate([part.values for part in parts], axis=-1),
        far=np.concatenate([part.far for part in parts], axis=-1),
        knocked_in=np.concatenate([part.knocked_in for part in parts], axis=-1),
    )


def _contract(problem: Problem, nodes: MeshNodes, steps: TimeSteps, markets: Cells) -> Solution:
    # Written while a knocked-in option is solved, and then read at the barriers.
    knocked_in = np.zeros((len(steps.lengths), _STAGES, _ENDS, WIDTH))
    solved = [(leg, _leg(problem, leg, nodes, steps, markets, knocked_in)) for leg in legs(problem, nodes)]
    counted = [solution for leg, solution in solved if leg.counts]
    in_asset = problem.trade["cash_in_asset"]
    once_touched = np.zeros((2, WIDTH))  # its asset and its cash
    decay = markets.dividend if in_asset else markets.rate
    once_touched[ASSET if in_asset else CASH] = problem.trade["touched_cash"] * np.exp(-decay * markets.years)
    on_nodes = np.outer(counted[-1].spots, once_touched[ASSET]) + once_touched[CASH]
    return counted[-1]._replace(
        values=sum(solution.values for solution in counted) + on_nodes,
        far=sum(solution.far for solution in counted) + once_touched,
    )


def _leg(
    problem: Problem, leg: Leg, nodes: MeshNodes, steps: TimeSteps, markets: Cells, knocked_in: Floats
) -> Solution:
    if leg.after_hit:
        markets = markets._replace(vol=vol_after_hit(problem.trade, markets))
    x = nodes.x[leg.nodes]
    spots = np.exp(x)
    payoff = leg.payoff
    variances = np.concatenate(list(problem.model.step_variances(markets, steps, x)))
    coefficients = (markets.rate[None], markets.dividend[None], variances.T)

    values = aligned((len(x), WIDTH), float)
    values[:] = payoff.smoothed[:, None]
    far = payoff.far[..., None].repeat(WIDTH, axis=-1)
    scratch = aligned((SCRATCH_ROWS, len(x), WIDTH), float)
    march(
        leg.rule,
        spots,
        stencils(spots),
        payoff.at_nodes,
        steps.lengths,
        steps.ends_period,
        *(as_lanes(np.ascontiguousarray(array)) for array in coefficients),
        *map(as_lanes, (knocked_in, far, values, scratch)),
    )

    if leg.rule["american"][0]:  # beyond an end at which it is exercised, it is worth its payoff
        exercised = payoff.at_nodes[[0, -1], None] >= values[[0, -1]]
        far = np.where(exercised[:, None], payoff.far[..., None], far)
    return Solution(spots, values, far, knocked_in)

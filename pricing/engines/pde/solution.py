"""A contract's values on one mesh, today, for several markets at once.

Cash that is paid at expiry once touched is taken out first and added back at the end, so a touch leaves
only the cash at the hit, and any option that it knocks in. That option is solved first, with no barrier.
A continuous barrier then takes its values as a boundary condition. Between discrete observations there is
no boundary to carry them, so there a knock-in is the option less the knock-out.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import is_lookback, knocks_in_an_option
from pricing.engines.pde.march import BARRIER, EXTREME, LINEAR, RULE, SCRATCH_ROWS, march, stencils
from pricing.engines.pde.mesh import Mesh, MeshNodes
from pricing.engines.pde.payoff import Payoff, payoff_on
from pricing.engines.problem import Problem, vol_after_hit
from pricing.models.steps import TimeSteps
from pricing.numerics.jit import Floats, Integers, aligned
from pricing.numerics.lanes import WIDTH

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
    """Solve WIDTH markets at a time. The last market fills any spare lanes."""
    nodes = mesh.nodes(refinement)
    steps = mesh.steps(refinement)
    count = len(markets.spot)
    lanes = np.minimum(np.arange(math.ceil(count / WIDTH) * WIDTH), count - 1)
    parts = [
        _Solver(mesh.problem, nodes, steps).contract(markets.select(some))
        for some in lanes.reshape(-1, WIDTH)
    ]
    return Solution(
        spots=parts[0].spots,
        values=np.concatenate([part.values for part in parts], axis=-1),
        far=np.concatenate([part.far for part in parts], axis=-1),
        knocked_in=np.concatenate([part.knocked_in for part in parts], axis=-1),
    )


@dataclass
class _Solver:
    """Turns a contract into the rules and payoffs that `march` takes."""

    problem: Problem
    nodes: MeshNodes
    steps: TimeSteps

    def __post_init__(self) -> None:
        self.trade = self.problem.trade
        self.discrete = self.problem.schedule is not None
        # Written while the knocked-in option is solved, and then read at the barriers.
        self.knocked_in = np.zeros((len(self.steps.lengths), _STAGES, _ENDS, WIDTH))

    def contract(self, markets: Cells) -> Solution:
        if is_lookback(self.trade):
            return self._until_touched(markets, options=0.0, cash=1.0)

        cash = self.trade["untouched_cash"] - self.trade["touched_cash"]
        if not knocks_in_an_option(self.trade):
            found = self._until_touched(markets, options=1.0, cash=cash)
        elif self.discrete:
            option = self._knocked_in_option(markets)
            found = self._until_touched(markets, options=-1.0, cash=cash)
            found = found._replace(values=found.values + option.values, far=found.far + option.far)
        else:
            self._knocked_in_option(markets)
            found = self._until_touched(markets, options=0.0, cash=cash)

        taken_out = self.trade["touched_cash"] * np.exp(-markets.rate * markets.years)
        as_line = np.array([np.zeros(WIDTH), taken_out])
        return found._replace(values=found.values + taken_out, far=found.far + as_line)

    def _knocked_in_option(self, markets: Cells) -> Solution:
        rule = np.zeros(1, RULE)
        rule["ends"] = LINEAR
        rule["levels"] = self.nodes.barriers
        rule["records"] = True
        rule["american"] = self.trade["american"]
        payoff = payoff_on(self.nodes.x, self.trade, options=1.0, cash=0.0)
        after_hit = markets._replace(vol=vol_after_hit(self.trade, markets))
        return self._march(rule, self.nodes.x, payoff, after_hit, observes=False)

    def _until_touched(self, markets: Cells, *, options: float, cash: float) -> Solution:
        """So many options and this cash at expiry, unless a touch ends it first."""
        rule = np.zeros(1, RULE)
        rule["cash"] = self.trade["hit_cash"]
        rule["resets"] = is_lookback(self.trade)
        rule["american"] = self.trade["american"] and not knocks_in_an_option(self.trade)
        x = self.nodes.x
        if self.discrete:
            rule["ends"] = LINEAR
            rule["levels"] = self.nodes.barriers
        else:  # the barriers are the ends of the mesh
            lower, upper = self.nodes.barriers
            x = x[max(lower, 0) : upper + 1 if upper >= 0 else None]
            boundary = EXTREME if is_lookback(self.trade) else BARRIER
            rule["ends"] = [LINEAR if node < 0 else boundary for node in self.nodes.barriers]
            rule["levels"] = -1
        payoff = payoff_on(x, self.trade, options=options, cash=cash)
        return self._march(rule, x, payoff, markets, observes=self.discrete)

    def _march(
        self, rule: np.ndarray, x: Floats, payoff: Payoff, markets: Cells, *, observes: bool
    ) -> Solution:
        spots = np.exp(x)
        weights = stencils(spots)
        lengths = self.steps.lengths
        observed = self.steps.ends_period if observes else np.zeros_like(self.steps.ends_period)
        rates = self.problem.model.step_rates(markets, self.steps)

        values = aligned((len(x), WIDTH), float)
        values[:] = payoff.smoothed[:, None]
        far = payoff.far[..., None].repeat(WIDTH, axis=-1)
        scratch = aligned((SCRATCH_ROWS, len(x), WIDTH), float)
        for run, variances in self.problem.model.step_variances(markets, self.steps, x):
            by_step = (lengths[run], observed[run], rates.rate[run], rates.dividend[run])
            by_lane = np.ascontiguousarray(np.moveaxis(variances, 0, -1))
            march(
                rule,
                spots,
                weights,
                payoff.at_nodes,
                *by_step,
                by_lane,
                self.knocked_in[run],
                far,
                values,
                scratch,
            )

        if rule["american"][0]:  # beyond an end at which it is exercised, it is worth its payoff
            exercised = payoff.at_nodes[[0, -1], None] >= values[[0, -1]]
            far = np.where(exercised[:, None], payoff.far[..., None], far)
        return Solution(spots, values, far, self.knocked_in)

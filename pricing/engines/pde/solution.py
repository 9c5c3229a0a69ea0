"""A contract's values on one mesh, today, for several markets at once."""

from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.pde.march import BARRIER, EXTREME, LINEAR, RULE, SCRATCH_ROWS, march, stencils
from pricing.engines.pde.mesh import Mesh
from pricing.models.diffusion import Diffusion
from pricing.numerics.jit import Floats, Integers, Record, aligned
from pricing.numerics.lanes import WIDTH

_POINTS = 6  # that a value between nodes is read from


class Markets(NamedTuple):
    """Bumped copies of one market."""

    cells: Cells
    vol_added: Floats


class Solution(NamedTuple):
    """A lookback's is of the discounted final extreme, per unit of the extreme so far."""

    spots: Floats
    values: Floats  # over (node, market)
    far: Floats  # over (end, asset or cash, market): the line that the value follows beyond the mesh
    trace: Floats  # over (step, stage, end, market): a knock-in's option at its barriers, as each step starts

    def at(self, spots: Floats, markets: Integers) -> Floats:
        """For spots over (row, cell) and a market for each row. A cell's rows all use the first row's nodes."""
        first = (np.searchsorted(self.spots, spots[0]) - _POINTS // 2).clip(0, len(self.spots) - _POINTS)
        nodes = first + np.arange(_POINTS)[:, None]
        x, table = self.spots[nodes][:, None], self.values[nodes[:, None], markets[:, None]]
        held = np.clip(spots, 0.5 * self.spots[0], 2 * self.spots[-1])
        for k in range(1, _POINTS):  # Neville's rule
            table = table[:-1] + (table[1:] - table[:-1]) * (held - x[:-k]) / (x[k:] - x[:-k])
        asset, cash = self.far[(spots[0] > self.spots[-1]).astype(int), :, markets[:, None]].transpose(
            2, 0, 1
        )
        outside = (spots[0] < self.spots[0] * (1 - 1e-12)) | (spots[0] > self.spots[-1] * (1 + 1e-12))
        return np.where(outside, asset * spots + cash, table[0])


def solve(mesh: Mesh, markets: Markets, level: int) -> Solution:
    count = len(markets.vol_added)
    batches = np.minimum(np.arange(-(-count // WIDTH) * WIDTH), count - 1).reshape(-1, WIDTH)
    nodes, steps = mesh.nodes(level), mesh.steps(level)
    parts = [
        _solve(mesh, Markets(markets.cells.select(at), markets.vol_added[at]), nodes, steps) for at in batches
    ]
    return Solution(
        parts[0].spots, *(np.concatenate(field, axis=-1) for field in [*zip(*parts, strict=True)][1:])
    )


def _solve(
    mesh: Mesh, markets: Markets, nodes: tuple[Floats, list[int]], steps: tuple[Floats, np.ndarray]
) -> Solution:
    problem, trade, (x, levels), (edges, observed) = mesh.problem, mesh.problem.trade, nodes, steps
    diffusion = Diffusion(problem, *markets, edges)
    trace, rule = np.zeros((len(observed), 2, 2, WIDTH)), np.zeros(1, RULE)
    rule["levels"], inside = levels, slice(None)
    has_option = bool(trade["knock_in"] and trade["direction"])
    if has_option:  # what a touch leaves, on the whole mesh
        after_hit = markets.cells._replace(vol=problem.vol_after_hit[0] + markets.vol_added)
        rule["records"], rule["american"] = True, trade["american"]
        after = Diffusion(problem, after_hit, markets.vol_added, edges)
        touched = _march(rule, x, _payoff(trade, x, 1.0, 0.0), after, observed & False, trace)

    rule["records"], rule["american"] = False, trade["american"] and not has_option
    rule["cash"], rule["resets"] = trade["hit_cash"], bool(trade["extreme_side"])
    if problem.schedule is None:
        inside = slice(max(levels[0], 0), levels[1] + 1 or None)
        boundary = EXTREME if trade["extreme_side"] else BARRIER
        rule["ends"], rule["levels"] = [LINEAR if level < 0 else boundary for level in levels], -1
    # Between observations no barrier is there to carry the option's value, so it comes by parity.
    by_parity = has_option and problem.schedule is not None
    if trade["extreme_side"]:
        payoff = _payoff(trade, x[inside], 0.0, 1.0)
    else:
        options = -1.0 if by_parity else 0.0 if has_option else 1.0
        payoff = _payoff(trade, x[inside], options, trade["untouched_cash"] - trade["touched_cash"])
    found = _march(rule, x[inside], payoff, diffusion, observed, trace)
    if by_parity:
        found = found._replace(values=found.values + touched.values, far=found.far + touched.far)
    cash = trade["touched_cash"] * np.exp(-markets.cells.rate * markets.cells.years)
    return found._replace(values=found.values + cash, far=found.far + np.outer([0, 1], cash))


class _Payoff(NamedTuple):
    at_nodes: Floats
    smoothed: Floats
    far: Floats


def _payoff(trade: Record, x: Floats, options: float, cash: float) -> _Payoff:
    """So many options, plus cash. Nodes beside the strike take a share of the kink or jump, by its distance."""
    spots, strike = np.exp(x), trade["strike"]
    paid = options * (trade["direction"] * (spots - strike) > 0)
    at_nodes = paid * (trade["asset"] * spots + trade["cash"]) + cash
    smoothed, above = at_nodes.copy(), int(np.searchsorted(spots, strike))
    if 0 < above < len(spots):
        cell, at_strike = spots[above] - spots[above - 1], trade["asset"] * strike + trade["cash"]
        for node, other in ((above - 1, above), (above, above - 1)):
            gap = spots[other] - strike  # the part of the cell that lies on the other side of the strike
            area = gap**2 / cell * (at_strike / 2 + trade["asset"] * gap / 6)
            width = (spots[min(node + 1, len(spots) - 1)] - spots[max(node - 1, 0)]) / 2
            smoothed[node] += (paid[other] - paid[node]) * area / width
    far = np.outer(paid[[0, -1]], [trade["asset"], trade["cash"]]) + np.array([0.0, cash])
    return _Payoff(at_nodes, smoothed, far)


def _march(
    rule: np.ndarray, x: Floats, payoff: _Payoff, diffusion: Diffusion, observed: np.ndarray, trace: Floats
) -> Solution:
    spots, values, scratch = (
        np.exp(x),
        aligned((len(x), WIDTH), float),
        aligned((SCRATCH_ROWS, len(x), WIDTH), float),
    )
    values[:], far, weights = (
        payoff.smoothed[:, None],
        payoff.far[..., None].repeat(WIDTH, 2),
        stencils(spots),
    )
    for run, variances in diffusion.variances(x):
        steps = (diffusion.lengths[run], observed[run], diffusion.rate[run], diffusion.dividend[run])
        by_lane = np.ascontiguousarray(variances.transpose(1, 2, 0))
        march(rule, spots, weights, payoff.at_nodes, *steps, by_lane, trace[run], far, values, scratch)
    if rule["american"][0]:
        exercised = payoff.at_nodes[[0, -1], None] >= values[[0, -1]]
        far = np.where(exercised[:, None], payoff.far[..., None], far)
    return Solution(spots, values, far, trace)

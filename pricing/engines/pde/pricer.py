"""Finite differences. Meshes are halved until two Richardson extrapolations agree."""

import numpy as np

from pricing.engines.bumps import MARKET_OF_ROW, MARKET_ROWS, Bumps
from pricing.engines.pde.mesh import Mesh
from pricing.engines.pde.solution import Markets, Solution, solve
from pricing.engines.problem import Problem
from pricing.errors import PricingError
from pricing.measures import MEASURES
from pricing.numerics.jit import Floats

# The change between two extrapolations, as a share of the payoff's size. The later one is some ten times
# nearer than that. A local vol is less smooth, settles more slowly, and needs a solve for each spot.
_TOLERANCE, _LOCAL_VOL_TOLERANCE, _WORST_ACCEPTED = 1e-5, 5e-5, 5e-4
_MOST_WORK, _MOST_LEVELS = 5e8, 7  # nodes × steps: a few seconds


def bump_size(problem: Problem) -> float:
    return 0.25 if problem.trade["american"] or problem.trade["surface"] else 0.01


def bumps_for(problem: Problem) -> Bumps:
    return Bumps(problem, bump_size(problem), may_cross=True)


def measures(problem: Problem) -> Floats:
    out = np.empty((len(MEASURES), len(problem.cells.spot)))
    for at in problem.alike():
        bumps = bumps_for(problem.select(at))
        out[:, at] = bumps.measures(_prices(bumps)[..., None])[..., 0]
    return out


def _prices(bumps: Bumps) -> Floats:
    trade, cells, (_, coarse, fine) = bumps.problem.trade, bumps.cells, converged(bumps)
    markets = np.arange(len(cells.spot)) if trade["surface"] else MARKET_OF_ROW
    side, level = trade["extreme_side"], np.ones_like(cells.spot)
    if side:
        level = (
            cells.extreme
            if trade["floating"]
            else side * np.maximum(side * cells.extreme, side * trade["strike"])
        )
    values = extrapolated(*(solution.at(cells.spot / level, markets) for solution in (coarse, fine)))
    if not side:
        return values
    given_up = trade["floating"] * cells.spot * np.exp(-cells.dividend * cells.years)
    return side * (level * values - given_up - trade["strike"] * np.exp(-cells.rate * cells.years))


def extrapolated(coarse: Floats, fine: Floats) -> Floats:
    return fine + (fine - coarse) / 3


def markets_of(bumps: Bumps) -> Markets:
    """Under local vol a bump of the spot is a new market too."""
    rows = slice(None) if bumps.problem.trade["surface"] else MARKET_ROWS
    return Markets(bumps.cells.select((rows, 0)), bumps.vol_added[rows, 0])


def converged(bumps: Bumps) -> tuple[Floats, Solution, Solution]:
    """The coarser mesh's times, and the solutions on the last two meshes."""
    problem, mesh, markets = bumps.problem, Mesh(bumps.problem), markets_of(bumps)
    solutions, error = list[Solution](), np.inf
    while error > (_LOCAL_VOL_TOLERANCE if problem.trade["surface"] else _TOLERANCE):
        level = len(solutions)
        if level == _MOST_LEVELS or mesh.work(max(level, 2)) > _MOST_WORK:
            if error <= _WORST_ACCEPTED:
                break
            raise PricingError(
                f"the PDE does not settle at a vol of {problem.cells.vol[0]:.3g} and a carry of "
                f"{problem.cells.rate[0] - problem.cells.dividend[0]:.3g}; use another engine"
            )
        solutions.append(solve(mesh, markets, level))
        if level >= 2:
            error = _unsettled(problem, *solutions[-3:])
    return mesh.steps(len(solutions) - 2)[0], solutions[-2], solutions[-1]


def _unsettled(problem: Problem, coarse: Solution, middle: Solution, fine: Solution) -> float:
    trade, spots, deviation = problem.trade, coarse.spots, problem.cells.vol[0] * problem.years**0.5
    first, second, third = coarse.values[:, 0], middle.values[::2, 0], fine.values[::4, 0]
    change = abs(extrapolated(second, third) - extrapolated(first, second))
    size = sum(trade[name] for name in ("untouched_cash", "touched_cash", "hit_cash"))
    if trade["asset"]:
        size += min(deviation, 1.0) * np.maximum(spots, 1.0 if trade["extreme_side"] else trade["strike"])
    else:
        size += trade["cash"]
    if trade["surface"]:  # this solution is for one spot alone
        distance = abs(np.log(spots / problem.cells.spot[0]))
        change = change * (distance <= distance.min() + 0.5 * deviation)
    return float(np.nan_to_num((change / np.maximum(size, abs(third) + 1e-300)).max(), nan=np.inf))

"""Prices and Greeks by finite differences. Meshes are refined until two Richardson extrapolations agree."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.contracts.features import has_own_dates
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.terms import is_lookback, payoff_size
from pricing.engines.bumps import Bumps
from pricing.engines.pde.local import pricer as local
from pricing.engines.pde.mesh import Mesh
from pricing.engines.pde.solution import Solution, solve
from pricing.engines.problem import Problem
from pricing.errors import PricingError
from pricing.measures import MEASURES
from pricing.models.level_vol import as_level_vols
from pricing.numerics.jit import Floats, Integers

# The change between two extrapolations, as a share of the payoff's size. The later one is some ten times
# nearer than that.
_TOLERANCE = 1e-5
_WORST_ACCEPTED = 5e-4  # at the limits below
_MOST_WORK = 5e8  # nodes × steps: a few seconds
_MOST_MESHES = 7
_FEWEST_MESHES = 3  # which give two extrapolations

# Sizes for Bumps. Early exercise leaves a roughness that small bumps would magnify.
_FINE_BUMP, _COARSE_BUMP = 0.01, 0.25


class Converged(NamedTuple):
    """The solutions on the last two meshes."""

    coarse: Solution
    fine: Solution
    coarse_times: Floats  # the edges of the coarse one's steps
    market_of_bump: Integers


def measures(problem: Problem) -> Floats:
    """Over (measure, cell)."""
    if problem.model.calibrated:
        return local.measures(problem)
    if problem.model.lognormal and _suits_lanes(problem):
        return _at_level_vols(problem)
    found = np.empty((len(MEASURES), len(problem.cells.spot)))
    for cells in problem.with_same_dynamics():
        bumps = bumps_for(problem.select(cells))
        found[:, cells] = bumps.measures(_prices(bumps)[..., None])[..., 0]
    return found


def _suits_lanes(problem: Problem) -> bool:
    """The solver for local vol is the only one that knows windows and dividends, and is the quicker on a grid."""
    trade = problem.trade
    return bool((has_own_dates(trade) or trade["cash_in_asset"]) and not trade["vol_after_hit"])


def _at_level_vols(problem: Problem) -> Floats:
    found = np.empty((len(MEASURES), len(problem.cells.spot)))
    for places, model, cells in as_level_vols(problem.model.underlying, problem.cells):
        found[:, places] = local.measures(replace(problem, model=model, cells=cells))
    return found


def bump_size(problem: Problem) -> float:
    return _COARSE_BUMP if problem.trade["american"] else _FINE_BUMP


def bumps_for(problem: Problem) -> Bumps:
    return Bumps(problem, bump_size(problem), may_cross=True)


def extrapolated(coarse: Floats, fine: Floats) -> Floats:
    """Richardson's rule, for an error of second order."""
    return fine + (fine - coarse) / 3


def _prices(bumps: Bumps) -> Floats:
    """Over (bump, cell)."""
    trade, cells = bumps.problem.trade, bumps.cells
    solved = converged(bumps)

    def read(spots: Floats) -> Floats:
        coarse = solved.coarse.at(spots, solved.market_of_bump)
        fine = solved.fine.at(spots, solved.market_of_bump)
        return extrapolated(coarse, fine)

    if not is_lookback(trade):
        return read(cells.spot)
    level = level_to_beat(trade, cells.extreme)
    final_extreme = level * read(cells.spot / level)
    if trade["floating"]:
        struck_at = cells.spot * np.exp(-cells.dividend * cells.years)
    else:
        struck_at = trade["strike"] * np.exp(-cells.rate * cells.years)
    return trade["extreme_side"] * (final_extreme - struck_at)


def converged(bumps: Bumps) -> Converged:
    """Solve on ever finer meshes, or raise PricingError if the work runs out first."""
    problem = bumps.problem
    mesh = Mesh(problem)
    markets, market_of_bump = bumps.markets()
    solutions: list[Solution] = []
    change = np.inf
    while change > _TOLERANCE:
        refinement = len(solutions)
        if refinement == _MOST_MESHES or mesh.work(2 ** max(refinement, _FEWEST_MESHES - 1)) > _MOST_WORK:
            if change <= _WORST_ACCEPTED:
                break
            raise PricingError(
                f"the PDE does not settle at a vol of {problem.cells.vol[0]:.3g} and a carry of "
                f"{problem.cells.rate[0] - problem.cells.dividend[0]:.3g}; use another engine"
            )
        solutions.append(solve(mesh, markets, refinement))
        if len(solutions) >= _FEWEST_MESHES:
            change = _change(problem, *solutions[-_FEWEST_MESHES:])
    *_, coarse, fine = solutions
    return Converged(coarse, fine, mesh.steps(2 ** (len(solutions) - 2)).edges, market_of_bump)


def _change(problem: Problem, coarse: Solution, middle: Solution, fine: Solution) -> float:
    """How far two extrapolations are apart in the unbumped market, as a share of the payoff's size."""
    trade = problem.trade
    spots = coarse.spots
    first, second, third = coarse.values[:, 0], middle.values[::2, 0], fine.values[::4, 0]
    change = abs(extrapolated(second, third) - extrapolated(first, second))

    deviation = problem.cells.vol[0] * problem.years**0.5
    strike = 1.0 if is_lookback(trade) else trade["strike"]
    size = payoff_size(trade, min(deviation, 1.0) * np.maximum(spots, strike))
    return float(np.nan_to_num((change / np.maximum(size, abs(third) + 1e-300)).max(), nan=np.inf))

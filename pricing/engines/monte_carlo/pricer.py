"""Monte Carlo: one trade in all its scenarios, with an error bar on every measure."""

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier, is_lognormal
from pricing.engines.bumps import weight_of_one_path
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.context import Context
from pricing.engines.monte_carlo import shared, stepping
from pricing.engines.monte_carlo.device import uses_gpu
from pricing.engines.monte_carlo.estimate import Estimate, resolution
from pricing.engines.monte_carlo.paths import Run
from pricing.engines.monte_carlo.settings import REPLICATES, paths_per_replicate
from pricing.engines.problem import Problem, split
from pricing.numerics.jit import Floats, Record


def simulate(trade: Record, cells: Cells, context: Context) -> tuple[Estimate, int]:
    """The estimate over one row of cells, and the number of paths behind it."""
    settings, (settled, problems) = context.monte_carlo, split(trade, cells, context)

    def estimate(paths: int) -> Estimate:
        found, run = Estimate.exact(settled), Run(settings.seed, paths, uses_gpu(settings.device))
        for at, problem in problems:
            found.put(at, _estimate(problem, run))
        return found

    paths = paths_per_replicate(settings.paths)
    if settings.tolerance is None:
        return estimate(paths), paths * REPLICATES
    most = max(paths_per_replicate(settings.max_paths + 1) - paths_per_replicate(1), paths_per_replicate(1))
    paths = min(paths, most)
    while True:
        found = estimate(paths)
        excess = found.stderr[measures.PRICE].max() / settings.tolerance
        if not excess > 1 or paths == most:
            return found, paths * REPLICATES
        # At best the error falls in step with the paths, so no fewer than this can do.
        paths = min(most, paths * 2 ** int(min(np.ceil(np.log2(excess)), 32)))


def _estimate(problem: Problem, run: Run) -> Estimate:
    trade, cells = problem.trade, problem.cells
    shares = is_lognormal(trade) and (has_barrier(trade) or trade["extreme_side"])
    if not shares or problem.context.monte_carlo.method == "stepping":
        found = _stepped(problem, run)
    elif problem.schedule is not None and len(problem.schedule.ticks) == 1:
        terms = np.array([trade])
        terms["monitoring"] = 1  # integrating the end point leaves nothing to simulate
        return Estimate.exact(closed_form.value(terms, cells.select(np.newaxis))[:, 0])
    else:
        found, suits = (
            Estimate.exact(np.zeros((len(measures.MEASURES), len(cells.spot)))),
            shared.suits(problem),
        )
        for method, at in ((shared.estimate, suits), (_stepped, ~suits)):
            if at.any():
                found.put(at, method(problem.select(at), run))
    return found._replace(bias=found.bias + resolution(_size(trade, cells), cells, run.paths * REPLICATES))


def _stepped(problem: Problem, run: Run) -> Estimate:
    """Far in a tail no path may fall between the bumps, and then the replicates agree on 0."""
    trade, cells, found = problem.trade, problem.cells, stepping.estimate(problem, run)
    jumps = has_barrier(trade) and (
        problem.schedule is not None or bool(trade["direction"] and not trade["asset"])
    )
    unseen = _size(trade, cells) * weight_of_one_path(cells, jumps=bool(jumps)) / (run.paths * REPLICATES)
    return found._replace(bias=np.hypot(found.bias, unseen))


def _size(trade: Record, cells: Cells) -> Floats:
    """How much the payoff differs between paths."""
    cash = trade["untouched_cash"] + trade["touched_cash"] + trade["hit_cash"]
    if trade["asset"] == 0:
        return np.full_like(cells.spot, cash + trade["cash"]) * np.exp(-cells.rate * cells.years)
    move = np.minimum(cells.vol * np.sqrt(cells.years), 1.0) * np.maximum(cells.spot, trade["strike"])
    return (cash + move) * np.exp(-cells.rate * cells.years)

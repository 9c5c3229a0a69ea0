"""Monte Carlo: one trade in all its scenarios, with an error bar on every measure."""

import numpy as np

from pricing import closed_form, measures, schedule
from pricing.contracts import has_barrier, is_double
from pricing.lifecycle import LIVE, Cells
from pricing.monte_carlo import shared, stepping
from pricing.monte_carlo.device import uses_gpu
from pricing.monte_carlo.estimate import Estimate, resolution
from pricing.monte_carlo.paths import Run
from pricing.monte_carlo.settings import REPLICATES, MonteCarlo, paths_per_replicate
from pricing.numerics.jit import Floats, Record

_CELLS_AT_ONCE = 4096


def simulate(trade: Record, cells: Cells, settings: MonteCarlo) -> tuple[Estimate, int]:
    """The estimate over one row of cells, and the number of paths behind it."""
    paths = paths_per_replicate(settings.paths)
    if settings.tolerance is None:
        return _estimate(trade, cells, settings, paths), paths * REPLICATES
    most = max(paths_per_replicate(settings.max_paths + 1) - paths_per_replicate(1), paths_per_replicate(1))
    paths = min(paths, most)
    while True:
        found = _estimate(trade, cells, settings, paths)
        excess = found.stderr[measures.PRICE].max() / settings.tolerance
        if not excess > 1 or paths == most:
            return found, paths * REPLICATES
        # At best the error falls in step with the paths, so no fewer than this can do.
        paths = min(most, paths * 2 ** int(min(np.ceil(np.log2(excess)), 32)))


def _estimate(trade: Record, cells: Cells, settings: MonteCarlo, paths: int) -> Estimate:
    # Expired and touched cells have no path left to follow; the closed form leaves the others to us.
    value = closed_form.value(np.array([trade]), cells.select(np.newaxis))[:, 0]
    found = Estimate(value, np.zeros((*value.shape, REPLICATES)), np.zeros_like(value))
    live = (cells.state == LIVE) & (cells.years > 0)
    value[:, live] = np.nan
    run = Run(settings.seed, paths, uses_gpu(settings.device))
    for years in np.unique(cells.years[live]):
        same_schedule = np.flatnonzero(live & (cells.years == years))
        for at in np.array_split(same_schedule, -(-len(same_schedule) // _CELLS_AT_ONCE)):
            for whole, part in zip(found, _live(trade, cells.select(at), settings.method, run), strict=True):
                whole[:, at] = part
    return found


def _live(trade: Record, cells: Cells, method: str, run: Run) -> Estimate:
    path_dependent = has_barrier(trade) or trade["extreme_side"]
    if method == "stepping" or is_double(trade) or not path_dependent:
        found = stepping.estimate(trade, cells, run)
    elif (
        trade["monitoring"] != schedule.CONTINUOUS
        and len(schedule.remaining(trade, cells.years[0]).ticks) == 1
    ):
        terms = np.array([trade])
        terms["monitoring"] = 1  # integrating the end point leaves nothing to simulate
        value = closed_form.value(terms, cells.select(np.newaxis))[:, 0]
        return Estimate(value, np.zeros((*value.shape, REPLICATES)), np.zeros_like(value))
    else:
        found = shared.estimate(trade, cells, run)
    return found._replace(bias=found.bias + resolution(_size(trade, cells), cells, run.paths * REPLICATES))


def _size(trade: Record, cells: Cells) -> Floats:
    """How much the payoff differs between paths."""
    cash = trade["untouched_cash"] + trade["touched_cash"] + trade["hit_cash"]
    if trade["asset"] == 0:
        return np.full_like(cells.spot, cash + trade["cash"]) * np.exp(-cells.rate * cells.years)
    move = np.minimum(cells.vol * np.sqrt(cells.years), 1.0) * np.maximum(cells.spot, trade["strike"])
    return (cash + move) * np.exp(-cells.rate * cells.years)

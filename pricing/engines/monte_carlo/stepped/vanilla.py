"""A vanilla from sampled end points. Once they are sorted, one running sum for each vol prices every spot and rate.

One number a path is too little work to send to a GPU, so this always runs on the CPU.
"""

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.monte_carlo.random.generator import SOBOL_POINTS
from pricing.engines.monte_carlo.random.paths import (
    PATH_SOURCE,
    PathSource,
    Sampling,
    fill_paths,
    path_source,
    plan_paths,
)
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.grouping import groups
from pricing.numerics.jit import INTEGER, Floats, Record, kernel, writes


def prices(trade: Record, cells: Cells, sampling: Sampling) -> Floats:
    """Prices over (cell, replicate).

    What is paid below the strike is simulated, as it is bounded. Parity gives what is paid above.
    """
    strike, asset, cash = trade["strike"], trade["asset"], trade["cash"]
    deviation = cells.vol * np.sqrt(cells.years)
    forward = cells.spot * np.exp((cells.rate - cells.dividend) * cells.years)
    strike_as_normal = np.log(strike / forward) / deviation + 0.5 * deviation
    same_deviation = list(groups(deviation))
    paid_below = np.zeros((REPLICATES, len(forward)))
    for first_path in range(0, sampling.paths, SOBOL_POINTS):
        ends = _sorted_normals(sampling, first_path)
        ends_below = np.array([np.searchsorted(replicate, strike_as_normal) for replicate in ends])
        # The final spot over the forward, summed over the lowest ends.
        growth = np.zeros((REPLICATES, ends.shape[1] + 1))
        for at in same_deviation:
            sigma = deviation[at[0]]
            np.cumsum(np.exp(sigma * (ends - 0.5 * sigma)), axis=1, out=growth[:, 1:])
            delivered = forward[at] * np.take_along_axis(growth, ends_below[:, at], axis=1)
            paid_below[:, at] += asset * delivered + cash * ends_below[:, at]
    undiscounted = paid_below / sampling.paths
    if trade["direction"] > 0:
        undiscounted = asset * forward + cash - undiscounted
    undiscounted += trade["untouched_cash"]
    return np.ascontiguousarray((undiscounted * np.exp(-cells.rate * cells.years)).T)


def _sorted_normals(sampling: Sampling, first_path: int) -> Floats:
    """Over (replicate, path): one batch of end points, ascending."""
    plan = plan_paths(np.ones(1), pinned=False)
    paths = np.zeros((REPLICATES, plan.rows, min(SOBOL_POINTS, sampling.paths - first_path)), np.float32)
    draw(path_source(plan, sampling.seed), first_path, paths)
    return np.sort(paths[:, -1]).astype(float)


@kernel(PATH_SOURCE, INTEGER, writes(np.float32, 3))
def draw(source: PathSource, first_path: int, paths: np.ndarray) -> None:
    """Fill paths[replicate, row, lane], for at most one batch of Sobol points."""
    for replicate in range(len(paths)):
        fill_paths(paths[replicate], 0, paths.shape[2], source, replicate, first_path)

"""A vanilla from sampled end points. Sorted, they price every spot and rate from one running sum a vol.

One number a path is too little work to send to a GPU, so this always runs on the CPU.
"""

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.monte_carlo.random.generator import SOBOL_POINTS, sobol_points
from pricing.engines.monte_carlo.random.paths import DRAW, Sampling, fill_paths, plan_paths
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import INTEGER, Floats, Record, kernel, reads, writes


@kernel(reads(DRAW), reads(np.uint32, 2), INTEGER, INTEGER, writes(np.float32, 3))
def draw(draws: np.ndarray, sobol: np.ndarray, seed: int, first: int, paths: np.ndarray) -> None:
    """paths[replicate, row, lane], for at most one batch of Sobol points."""
    for replicate in range(len(paths)):
        fill_paths(paths[replicate], 0, paths.shape[2], draws, sobol, seed, replicate, first)


def prices(trade: Record, cells: Cells, run: Sampling) -> Floats:
    """Over (cell, replicate). The bounded put is simulated; the forward, a control variate, gives the call."""
    strike, plan = trade["strike"], plan_paths(np.ones(1), pinned=False)
    deviation, forward = (
        cells.vol * np.sqrt(cells.years),
        cells.spot * np.exp((cells.rate - cells.dividend) * cells.years),
    )
    exercised_below = np.log(strike / forward) / deviation + 0.5 * deviation
    order = np.argsort(deviation, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(deviation[order])) + 1)
    puts = np.zeros((REPLICATES, len(forward)))
    for first in range(0, run.paths, SOBOL_POINTS):
        paths = np.zeros((REPLICATES, plan.rows, min(SOBOL_POINTS, run.paths - first)), np.float32)
        draw(plan.draws, sobol_points(), run.seed, first, paths)
        ends = np.sort(paths[:, 1]).astype(float)
        exercised = np.array([np.searchsorted(replicate, exercised_below) for replicate in ends])
        growth = np.zeros((REPLICATES, ends.shape[1] + 1))
        for at in groups:
            s = deviation[at[0]]
            np.cumsum(np.exp(s * (ends - 0.5 * s)), axis=1, out=growth[:, 1:])
            puts[:, at] += strike * exercised[:, at] - forward[at] * np.take_along_axis(
                growth, exercised[:, at], axis=1
            )
    undiscounted = puts / run.paths + (forward - strike) * (trade["direction"] > 0)
    return np.ascontiguousarray((undiscounted * np.exp(-cells.rate * cells.years)).T)

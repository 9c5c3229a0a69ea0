"""The cells in which a barrier's fate is as good as certain. They need no mesh."""

from typing import NamedTuple

import numpy as np

from pricing.engines.pde.outline import log_growth
from pricing.engines.problem import Problem
from pricing.numerics.jit import Flags

_CERTAIN = 6.0  # standard deviations; the other outcome then has a chance of about 1e-9


class Fate(NamedTuple):
    """By cell."""

    never_touched: Flags
    surely_touched: Flags


def fate(problem: Problem) -> Fate:
    """From how near each cell's forward comes to a barrier while that is watched."""
    cells, model, timeline = problem.cells, problem.model, problem.timeline
    watched_knots = problem.knots[timeline.watched[np.searchsorted(timeline.ends, problem.knots).clip(max=len(timeline.ends) - 1)]]
    times = np.append(watched_knots, timeline.ends[timeline.observed])
    never, surely = np.ones(len(cells.spot), bool), np.zeros(len(cells.spot), bool)
    if not times.size:
        return Fate(never, surely)
    carries, of_cell = np.unique(model.added_carry(cells), return_inverse=True)
    paths = log_growth(problem, times) + carries[:, None] * times
    # Cash dividends take the forward down by no more than this.
    growth = np.exp(-np.minimum(paths.min(axis=1), 0.0))[of_cell]
    after_dividends = np.maximum(cells.spot - timeline.drops.sum() * growth, 1e-9 * cells.spot)

    last = float(times.max())
    vol_at_the_money = model.vol_at_the_money(cells, problem.elapsed + last)
    for outward, level in ((-1, problem.trade["lower"]), (1, problem.trade["upper"])):
        if not 0 < level < np.inf:
            continue
        at_level = model.rough_vol(cells, problem.elapsed + last, np.array([level]))
        at_spot = model.rough_vol(cells, problem.elapsed + last, cells.spot)
        deviation = np.maximum(np.maximum(at_level, at_spot), vol_at_the_money) * last**0.5
        margin = deviation * (_CERTAIN + deviation / 2)
        furthest = (outward * paths).max(axis=1)[of_cell]
        past = [outward * np.log(spot / level) + furthest for spot in (cells.spot, after_dividends)]
        never &= np.maximum(*past) < -margin
        surely |= np.minimum(*past) > margin
    return Fate(never, surely)

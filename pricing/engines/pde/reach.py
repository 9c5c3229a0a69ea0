"""The cells in which a barrier's fate is as good as certain. They need no mesh."""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.pde.outline import log_growth
from pricing.engines.problem import Problem
from pricing.market.forward import LEAST_LEFT
from pricing.numerics.jit import Flags, Floats

_CERTAIN = 6.0  # standard deviations; the other outcome then has a chance of about 1e-9


class Fate(NamedTuple):
    """By cell."""

    never_touched: Flags
    surely_touched: Flags


def fate(problem: Problem) -> Fate:
    """From how near each cell's forward comes to a barrier while that is watched."""
    cells, model, timeline = problem.cells, problem.model, problem.timeline
    never, surely = np.ones(len(cells.spot), bool), np.zeros(len(cells.spot), bool)
    times = _times_watched(problem)
    if not times.size:
        return Fate(never, surely)
    barriers = [
        (outward, level)
        for outward, level in ((-1, problem.trade["lower"]), (1, problem.trade["upper"]))
        if 0 < level < np.inf
    ]
    last = float(times.max())
    paths = log_growth(problem, times) + model.added_carry(cells)[:, None] * times
    highest, lowest = paths.max(axis=1), paths.min(axis=1)
    # Cash dividends take the forward down by no more than this.
    after_dividends = np.maximum(
        cells.spot - timeline.drops.sum() * np.exp(-np.minimum(lowest, 0.0)), LEAST_LEFT * cells.spot
    )
    log_spot, log_spot_after = np.log(cells.spot), np.log(after_dividends)

    # How far past each barrier the forward goes: at most, and at least.
    past = []
    for outward, level in barriers:
        if outward > 0:
            past.append((log_spot + highest - math.log(level), log_spot_after + highest - math.log(level)))
        else:
            past.append((math.log(level) - log_spot_after - lowest, math.log(level) - log_spot - lowest))
    years = problem.elapsed + last
    vols = model.vol_at_the_money(cells, years)
    near = _CERTAIN * vols * last**0.5
    if (np.max([most for most, _ in past], axis=0) > -near).all() and all(
        (least < near).all() for _, least in past
    ):
        return Fate(surely, surely)

    levels = np.array([cells.spot, *(np.full(len(vols), level) for _, level in barriers)])
    at_spot, *at_barriers = model.rough_vol(cells, years, levels)
    for (most, least), at_barrier in zip(past, at_barriers, strict=True):
        deviation = np.maximum(np.maximum(at_barrier, at_spot), vols) * last**0.5
        margin = deviation * (_CERTAIN + deviation / 2)
        never &= most < -margin
        surely |= least > margin
    return Fate(never, surely)


def _times_watched(problem: Problem) -> Floats:
    """Those at which the forward may be at its furthest."""
    timeline, knots = problem.timeline, problem.knots
    if timeline.watched.all():
        return knots
    period = np.minimum(np.searchsorted(timeline.ends, knots), len(timeline.ends) - 1)
    return np.concatenate([knots[timeline.watched[period]], timeline.ends[timeline.observed]])

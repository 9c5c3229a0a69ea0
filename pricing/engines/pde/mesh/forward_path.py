"""The forward through a trade's life: it grows with the carry, and drops by each cash dividend."""

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.numerical.problem import Problem
from pricing.market.calendar import SAME_INSTANT
from pricing.market.curves.forward import LEAST_LEFT
from pricing.numerics.jit import Flags, Floats

_RUIN = 3.5  # a spot may fall by so many standard deviations to expiry


def log_growth(problem: Problem, times: Floats) -> Floats:
    """The log of the forward over the spot, on the model's own curves and with no cash dividends."""
    return problem.model.curves.carry(problem.elapsed + times) * times


class ForwardPaths:
    """The forward's path for each of some carries, which are added to that of the curves.

    `after_drop` says of each time whether a dividend of that very time has been paid.
    """

    def __init__(self, problem: Problem, carries: Floats, times: Floats, after_drop: Flags) -> None:
        self._log_growth = log_growth(problem, times) + carries[:, None] * times
        timeline = problem.timeline
        dates, drops = timeline.ends[timeline.drops > 0], timeline.drops[timeline.drops > 0]
        self._paid = None  # over (carry, time), as so much of today's spot
        if dates.size:
            is_paid = dates[:, None] < times + np.where(after_drop, SAME_INSTANT, -SAME_INSTANT)
            self._paid = (drops * np.exp(-log_growth(problem, dates) - carries[:, None] * dates)) @ is_paid

    def log_moves(self, spots: Floats) -> Floats:
        """Over (carry, time): the log of the forward over the spot, which is by carry."""
        if self._paid is None:
            return self._log_growth
        return self._log_growth + np.log(np.maximum(1 - self._paid / spots[:, None], LEAST_LEFT))

    def furthest(self, spots: Floats, outward: int) -> Floats:
        """By carry: how far the log of the forward goes down (−1) or up (1)."""
        moves = self.log_moves(spots)
        return moves.max(axis=1) if outward > 0 else -moves.min(axis=1)


def watched_paths(problem: Problem, carries: Floats) -> ForwardPaths | None:
    """The paths at the times when the forward may be furthest out while a barrier is watched. None if it never is."""
    timeline, knots = problem.timeline, problem.knots
    is_watched = timeline.watched[timeline.period_of(knots)]
    after_drops = np.concatenate([knots[is_watched], timeline.ends[timeline.observed]])
    before_drops = timeline.ends[timeline.watched & (timeline.drops > 0)]
    times = np.concatenate([after_drops, before_drops])
    if not times.size:
        return None
    return ForwardPaths(problem, carries, times, np.arange(len(times)) < len(after_drops))


def near_ruin(problem: Problem, cells: Cells) -> Flags:
    """By cell: whether the spot may fall as low as its cash dividends."""
    if not problem.trade["cash_dividends"]:
        return np.zeros(len(cells.spot), bool)
    lowest = cells.spot * np.exp(-_RUIN * cells.vol * problem.years**0.5)
    return lowest < problem.timeline.drops.sum()


def forward_spots(problem: Problem, cells: Cells) -> Floats:
    """By cell: the spot whose forward its paths follow.

    Near ruin the drops are no guide to that. An infinite spot leaves them out.
    """
    return np.where(near_ruin(problem, cells), np.inf, cells.spot)


def peaks(problem: Problem, cells: Cells) -> Floats:
    """By cell: how far the log of its forward goes towards a lookback's new extreme, while that is observed."""
    paths = watched_paths(problem, problem.model.added_carry(cells))
    assert paths is not None  # expiry is always observed
    return paths.furthest(forward_spots(problem, cells), problem.trade["extreme_side"])

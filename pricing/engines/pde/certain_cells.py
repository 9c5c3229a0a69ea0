"""The cells in which a barrier's fate is as good as certain. They need no mesh."""

from typing import NamedTuple

import numpy as np

from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.mesh.forward_path import watched_paths
from pricing.numerics.jit import Flags, Floats

_CERTAIN = 6.0  # standard deviations; the other outcome then has a chance of about 1e-9
_WIDEST_MARGIN = 300.0  # in the log; spots must stay finite


class Fate(NamedTuple):
    """By cell. A cell that is neither needs the PDE."""

    never_touched: Flags
    surely_touched: Flags


def fate(problem: Problem) -> Fate:
    """See if each cell's forward passes a barrier from a spot far nearer to that, and from one far further off."""
    cells, model, timeline = problem.cells, problem.model, problem.timeline
    paths = watched_paths(problem, model.added_carry(cells))
    if paths is None:
        return Fate(np.ones(len(cells.spot), bool), np.zeros(len(cells.spot), bool))
    outwards, levels = np.array([-1, 1]), np.array([problem.trade["lower"], problem.trade["upper"]])
    is_barrier = (levels > 0) & (levels < np.inf)
    outwards, levels = outwards[is_barrier], levels[is_barrier]

    def passes(outward: int, level: float, head_start: Floats) -> Flags:
        spots = cells.spot * np.exp(outward * head_start)
        return paths.furthest(spots, outward) >= outward * np.log(level / spots)

    def with_margins(margins: Floats) -> Fate:
        """They are over (barrier, cell)."""
        barriers = list(zip(outwards, levels, np.minimum(margins, _WIDEST_MARGIN), strict=True))
        may_touch = [passes(outward, level, margin) for outward, level, margin in barriers]
        must_touch = [passes(outward, level, -margin) for outward, level, margin in barriers]
        return Fate(~np.any(may_touch, axis=0), np.any(must_touch, axis=0))

    last = float(timeline.ends[timeline.watched | timeline.observed].max())
    years = problem.elapsed + last
    vols = np.tile(model.vol_at_the_money(cells, years), (len(levels), 1))
    # The wings' vols are slow to read, and can only make a fate less certain.
    if not np.any(at_the_money := with_margins(_CERTAIN * vols * last**0.5)):
        return at_the_money
    at_spot, *at_barriers = model.rough_vol(cells, years, np.vstack([cells.spot, levels[:, None] + 0 * vols]))
    deviations = np.maximum(np.maximum(at_barriers, at_spot), vols) * last**0.5
    return with_margins(deviations * (_CERTAIN + deviations / 2))

"""U of `shared`: the undiscounted mean of a payoff on the paths that touch no barrier.

One barrier goes to `quadrature`. Two go to `corridor`, unless they are so far apart that no path touches
both. Then each goes to `quadrature` by itself, and `exact` takes away what that counts twice.
"""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table import corridor, quadrature
from pricing.engines.monte_carlo.bridge_table.cells import CORRIDOR
from pricing.engines.monte_carlo.bridge_table.groups import choose_integrals
from pricing.engines.monte_carlo.bridge_table.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.workspace import Horizon, Workspace
from pricing.numerics.jit import Flags, Record


class Boundary(NamedTuple):
    side: float  # 1 above the spot, −1 below
    level: float


Payoffs = dict[float, SurvivalPayoff]  # by the side of each barrier, the upper first


def boundaries(trade: Record) -> list[Boundary]:
    """The trade's one or two barriers, the upper first."""
    both = Boundary(1.0, float(trade["upper"])), Boundary(-1.0, float(trade["lower"]))
    return [boundary for boundary in both if 0 < boundary.level < np.inf]


def payoffs(trade: Record, *, flat: float, options: float) -> Payoffs:
    """g, for `flat` in cash and `options` (1, −1 or 0) of the trade's option, with distances from each barrier."""
    return {
        side: SurvivalPayoff(
            flat=float(flat),
            asset=float(options * trade["asset"] * barrier),
            cash=float(options * trade["cash"]),
            direction=float(trade["direction"]) if options else 0.0,
            log_ratio=math.log(barrier / trade["strike"]) if trade["strike"] else 0.0,
        )
        for side, barrier in boundaries(trade)
    }


def find_means(work: Workspace, horizon: Horizon, by_side: Payoffs, wanted: Flags) -> bool:
    """Leave U in the means of those wanted cells that can reach a barrier. Return whether there are any."""
    observations = horizon.observations
    watched = 1.0 if observations.continuous else 1 - observations.ticks[0] / observations.ticks[-1]
    needed = choose_integrals(
        work.cells, wanted, horizon.years, watched * horizon.years, work.log_width, work.needs
    )
    if not needed:
        return False
    first_payoff = next(iter(by_side.values()))
    work.start_means(horizon, first_payoff)
    if len(observations.ticks) == 1:
        return True
    for side, payoff in by_side.items():
        if needed & quadrature.need_of(side):
            quadrature.add_integral(work, horizon, Integral.over(observations, horizon.years, side), payoff)
    if needed & CORRIDOR:
        corridor.add_integral(work, horizon, first_payoff)
    return True

"""U of `shared`: the undiscounted mean of a payoff on the paths that touch no barrier.

One barrier goes to `one_barrier`. Two go to `corridor`, unless they are so far apart that no path touches
both. Then each goes to `one_barrier` by itself, and `exact` takes away what that counts twice.
"""

import math

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import CORRIDOR
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import choose_integrals
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.integrals.european import European
from pricing.engines.monte_carlo.bridge_table.setup import corridor, one_barrier
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.numerics.jit import Flags, Record


def payoff_of(trade: Record, *, flat: float, options: float) -> European:
    """`flat` in cash, and `options` (1, −1 or 0) of the trade's option."""
    if not options:
        return European(float(flat))
    asset, cash = float(options * trade["asset"]), float(options * trade["cash"])
    return European(float(flat), asset, cash, float(trade["direction"]), float(trade["strike"]))


def find_means(work: Workspace, horizon: Horizon, payoff: European, wanted: Flags) -> bool:
    """Leave U in the means of those wanted cells that can reach a barrier. Return whether there are any."""
    observations = horizon.observations
    watched = 1.0 if observations.continuous else 1 - observations.ticks[0] / observations.ticks[-1]
    needed = choose_integrals(
        work.cells, wanted, horizon.years, watched * horizon.years, work.log_width, work.needs
    )
    if not needed:
        return False
    work.start_means(horizon, payoff)
    if len(observations.ticks) > 1:
        for side, barrier in work.barriers.items():
            if needed & one_barrier.need_of(side):
                integral = Integral.over(observations, horizon.years, side)
                one_barrier.add_integral(work, horizon, integral, _seen_from(barrier, payoff))
        if needed & CORRIDOR:
            corridor.add_integral(work, horizon, _seen_from(work.barriers[1.0], payoff))
    return True


def _seen_from(barrier: float, payoff: European) -> SurvivalPayoff:
    """g, with distances measured from this barrier."""
    log_ratio = math.log(barrier / payoff.strike) if payoff.strike else 0.0
    return SurvivalPayoff(payoff.flat, payoff.asset * barrier, payoff.cash, payoff.direction, log_ratio)

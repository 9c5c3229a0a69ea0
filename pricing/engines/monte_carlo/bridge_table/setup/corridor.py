"""Sets up the integral between two barriers: its widths, and their table. The sums are in `corridor_kernel`."""

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import CORRIDOR
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import groups_of
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, Observations, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.integrals.corridor_kernel import (
    PANEL_WIDTH,
    WIDTH,
    place_groups,
)
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.bridge_table.tables.corridor_table import survivors_around

# Each side is crossed by a bridge of its own, so steps must be short beside the corridor.
_CONTINUOUS = Observations.continuous_in(steps=16)
_CONTINUOUS_PATHS_FACTOR = 4  # every continuous trade shares these tables, so more paths cost little
_CERTAIN_EXIT = 0.3  # watched continuously, a corridor this narrow is left but for a chance of e^−55


def add_integral(work: Workspace, horizon: Horizon, payoff: SurvivalPayoff) -> None:
    """Add U to the means of the cells in which a path can touch both barriers."""
    observations, sampling, narrowest = horizon.observations, horizon.sampling, 0.0
    if observations.continuous:
        observations, narrowest = _CONTINUOUS, _CERTAIN_EXIT
        sampling = sampling._replace(paths=sampling.paths * _CONTINUOUS_PATHS_FACTOR)
    integral = Integral.over(observations, horizon.years, side=1.0)
    groups = groups_of(work.cells, work.needs, CORRIDOR, integral)
    survivable = np.flatnonzero(work.log_width / groups["s"] > narrowest)
    if not survivable.size:
        return
    groups = groups.take(survivable[np.argsort(groups["s"][survivable], kind="stable")])

    is_new_width = np.append(True, groups["s"][1:] != groups["s"][:-1])
    groups["row"] = np.cumsum(is_new_width) - 1
    widths = np.empty(groups["row"][-1] + 1, WIDTH)
    widths["s"] = groups["s"][is_new_width]
    widths["w"] = work.log_width / widths["s"]
    widths["panels"] = np.ceil(widths["w"] / (PANEL_WIDTH * integral.h))
    place_groups(groups, widths)
    survivors = survivors_around(observations, sampling, widths, work.processor)
    work.enqueue(
        work.processor.integrate_corridor,
        work.sent_cells,
        groups,
        widths,
        integral,
        payoff,
        survivors,
        work.means,
    )

"""Finds the groups and the table for one barrier or a lookback. The sums are in `one_barrier_kernel`."""

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import LOWER_ALONE, UPPER_ALONE
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import groups_of
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.bridge_table.tables.touch_table import touch_table


def need_of(side: float) -> int:
    """The bit in a cell's `needs` for the barrier on this side."""
    return UPPER_ALONE if side > 0 else LOWER_ALONE


def add_integral(work: Workspace, horizon: Horizon, integral: Integral, payoff: SurvivalPayoff) -> None:
    """Add the integral to the means of the cells that need the barrier on its side by itself."""
    groups = groups_of(work.cells, work.needs, need_of(integral.side), integral)
    table = touch_table(horizon.observations, horizon.sampling, groups, work.processor)
    work.enqueue(work.processor.integrate, work.sent_cells, groups, integral, payoff, table, work.means)

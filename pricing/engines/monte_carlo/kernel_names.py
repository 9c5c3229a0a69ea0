"""The main kernels of each method, as module:name.

A run compiles those of its job ahead, and checks a GPU's versions of them against the CPU's.
"""

_SHARED = "pricing.engines.monte_carlo.bridge_table"

SUM_PAYOFFS = "pricing.engines.monte_carlo.stepped.steps:sum_payoffs"
COUNT_TOUCHES = f"{_SHARED}.simulation.touch_counts:count_touches"
COUNT_SURVIVORS = f"{_SHARED}.simulation.survivor_counts:count_survivors"
INTEGRATE = f"{_SHARED}.integrals.one_barrier_kernel:integrate"
INTEGRATE_CORRIDOR = f"{_SHARED}.integrals.corridor_kernel:integrate_corridor"

STEPPING = (SUM_PAYOFFS,)
ONE_BARRIER_OR_LOOKBACK = (
    COUNT_TOUCHES,
    f"{_SHARED}.integrals.exact:start_means",
    f"{_SHARED}.coordinates.groups:find_groups",
    INTEGRATE,
    f"{_SHARED}.integrals.greeks:add_horizon",
    f"{_SHARED}.integrals.greeks:summarise",
)
# Two barriers that lie far apart are each integrated alone.
TWO_BARRIERS = (*ONE_BARRIER_OR_LOOKBACK, COUNT_SURVIVORS, INTEGRATE_CORRIDOR)

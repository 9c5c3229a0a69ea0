"""The integrating kernels for a GPU. Each thread calls the CPU's own function, for one cell, node or point.

A thread takes its sums alone and in the CPU's order, and no two write to the same place. So results repeat to
the bit. The grid's first axis is the group or the width; its second, with the thread, is the node or point.
"""

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.integrals import corridor_kernel as corridor
from pricing.engines.monte_carlo.bridge_table.integrals import one_barrier_kernel as one_barrier
from pricing.engines.monte_carlo.bridge_table.integrals.corridor_kernel import END_POINTS, Stages
from pricing.engines.monte_carlo.bridge_table.integrals.european import European
from pricing.engines.monte_carlo.bridge_table.integrals.exact import start_cell
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import (
    ORDERS,
    AtExpiry,
    Premium,
    Weights,
    add_horizon_to_cell,
    summarise_cell,
)
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import TouchTable
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import NODES
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.launch import DeviceArray, plain

WARP = 32  # threads to a block: a group has few points, and more would stand idle
_TERMS_AT_ONCE = 32  # of a sum, in a thread's local memory


# A thread for each cell.


@cuda.jit
def start_means(
    cells: DeviceArray,
    needs: DeviceArray,
    years: float,
    observed_once: bool,
    payoff: European,
    means: DeviceArray,
) -> None:
    i = cuda.grid(1)
    if i < len(cells):
        start_cell(i, plain(cells), plain(needs), years, observed_once, payoff, plain(means))


@cuda.jit
def add_horizon(
    cells: DeviceArray,
    needs: DeviceArray,
    years: float,
    means: DeviceArray,
    rate_of_cell: DeviceArray,
    weights: Weights,
    premium: Premium,
) -> None:
    i = cuda.grid(1)
    if i < len(cells):
        add_horizon_to_cell(
            i,
            plain(cells),
            plain(needs),
            years,
            plain(means),
            plain(rate_of_cell),
            plain(weights),
            plain(premium),
        )


@cuda.jit
def summarise(
    cells: DeviceArray,
    needs: DeviceArray,
    at_expiry: AtExpiry,
    means: DeviceArray,
    premium: Premium,
    out: Estimate,
) -> None:
    i = cuda.grid(1)
    if i < len(cells):
        summarise_cell(i, plain(cells), plain(needs), at_expiry, plain(means), plain(premium), plain(out))


# One barrier, or a lookback: the stages of `one_barrier_kernel.integrate`.


@cuda.jit
def pay_at_ends(
    groups: DeviceArray, integral: Integral, payoff: SurvivalPayoff, table: TouchTable, paid: DeviceArray
) -> None:
    number, k = cuda.blockIdx.x, cuda.blockIdx.y * WARP + cuda.threadIdx.x
    group = plain(groups)[number]
    if k < group["columns"]:
        paid[number, k] = one_barrier.paid_at_end(k, group, integral, payoff, plain(table).ends)


@cuda.jit
def sum_over_ends(
    groups: DeviceArray,
    integral: Integral,
    payoff: SurvivalPayoff,
    table: TouchTable,
    paid: DeviceArray,
    inner: DeviceArray,
) -> None:
    terms = cuda.local.array(_TERMS_AT_ONCE, np.float64)
    number, j = cuda.blockIdx.x, cuda.blockIdx.y * WARP + cuda.threadIdx.x
    group = plain(groups)[number]
    if j < group["stop"] - group["first"]:
        own_inner = plain(inner)[number, j]
        one_barrier.sum_over_ends(
            j, group, integral, payoff, plain(table), plain(paid)[number], terms, own_inner
        )


@cuda.jit
def sum_over_starts(
    cells: DeviceArray,
    groups: DeviceArray,
    integral: Integral,
    table: TouchTable,
    inner: DeviceArray,
    means: DeviceArray,
) -> None:
    terms = cuda.local.array((ORDERS, _TERMS_AT_ONCE), np.float64)
    number = cuda.blockIdx.x
    group = plain(groups)[number]
    i = group["first_cell"] + cuda.blockIdx.y * WARP + cuda.threadIdx.x
    if i < group["stop_cell"]:
        own_means = plain(means)[i, group["bump"]]
        one_barrier.sum_over_starts(
            plain(cells)[i], group, integral, plain(table).starts, plain(inner)[number], terms, own_means
        )


# Two barriers: the stages of `corridor_kernel.integrate_corridor`.


@cuda.jit
def corridor_blend_rungs(widths: DeviceArray, survivors: DeviceArray, stages: Stages) -> None:
    """A block is one start node, and its threads are the end nodes."""
    terms = cuda.local.array(_TERMS_AT_ONCE, np.float64)
    row, start, end = cuda.blockIdx.x, cuda.blockIdx.y, cuda.threadIdx.x
    chance = plain(stages).chances[row, start, end]
    corridor.blend_rungs(plain(widths)[row], plain(survivors)[start, end], terms, chance)


@cuda.jit
def corridor_project_payoff(widths: DeviceArray, payoff: SurvivalPayoff, stages: Stages) -> None:
    row, k = cuda.blockIdx.x, cuda.blockIdx.y * WARP + cuda.threadIdx.x
    stages = plain(stages)
    if k < END_POINTS:
        stages.v[row, k] = corridor.project_payoff(k, plain(widths)[row], payoff, stages.paid[row, k])


@cuda.jit
def corridor_sum_over_ends(groups: DeviceArray, widths: DeviceArray, stages: Stages) -> None:
    terms = cuda.local.array(END_POINTS, np.float64)
    end_weights = cuda.local.array(NODES, np.float64)
    number, start = cuda.blockIdx.x, cuda.threadIdx.x
    group, stages = plain(groups)[number], plain(stages)
    row = group["row"]
    corridor.sum_over_ends(
        start,
        group,
        plain(widths)[row],
        stages.v[row],
        stages.paid[row],
        stages.chances[row, start],
        terms,
        end_weights,
        stages.at_nodes[number, start],
    )


@cuda.jit
def corridor_interpolate(groups: DeviceArray, widths: DeviceArray, stages: Stages) -> None:
    terms = cuda.local.array(NODES, np.float64)
    number, j = cuda.blockIdx.x, cuda.blockIdx.y * WARP + cuda.threadIdx.x
    group, stages = plain(groups)[number], plain(stages)
    if j < group["stop"] - group["first"]:
        stages.u[number, j] = corridor.interpolate_inner(
            j, group, plain(widths)[group["row"]], stages.at_nodes[number], terms, stages.inner[number, j]
        )


@cuda.jit
def corridor_sum_over_starts(
    cells: DeviceArray,
    groups: DeviceArray,
    widths: DeviceArray,
    integral: Integral,
    stages: Stages,
    means: DeviceArray,
) -> None:
    terms = cuda.local.array((ORDERS, _TERMS_AT_ONCE), np.float64)
    number = cuda.blockIdx.x
    group, stages = plain(groups)[number], plain(stages)
    i = group["first_cell"] + cuda.blockIdx.y * WARP + cuda.threadIdx.x
    if i < group["stop_cell"]:
        corridor.sum_over_starts(
            plain(cells)[i],
            group,
            plain(widths)[group["row"]],
            integral,
            stages.u[number],
            stages.inner[number],
            terms,
            plain(means)[i, group["bump"]],
        )

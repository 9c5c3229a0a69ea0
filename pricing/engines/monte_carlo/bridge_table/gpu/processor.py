"""Takes the integrals on a GPU, in batches of groups whose scratch fits in bounded memory."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.gpu import integral_kernels as kernels
from pricing.engines.monte_carlo.bridge_table.gpu.integral_kernels import WARP
from pricing.engines.monte_carlo.bridge_table.integrals.corridor_kernel import (
    END_POINTS,
    Stages,
    stage_shapes,
)
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import TouchTable
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import NODES
from pricing.engines.monte_carlo.launch import DeviceArray
from pricing.engines.monte_carlo.settings import REPLICATES


class CudaProcessor(Processor):
    """Its tables stay in the device's memory between trades."""

    @launch.on_device()
    def send(self, arrays: Any) -> Any:
        return launch.to_device(arrays)

    @launch.on_device()
    def fetch(self, arrays: Any) -> Any:
        if isinstance(arrays, tuple):
            return type(arrays)(*map(self.fetch, arrays))
        return arrays.copy_to_host()

    @launch.on_device()
    def empty(self, *shape: int) -> DeviceArray:
        return cuda.device_array(shape, np.float64)

    @launch.on_device()
    def start_means(self, cells: DeviceArray, *others: Any) -> None:
        kernels.start_means[_warps(len(cells)), WARP](cells, *others)

    @launch.on_device()
    def add_horizon(self, cells: DeviceArray, *others: Any) -> None:
        kernels.add_horizon[_warps(len(cells)), WARP](cells, *others)

    @launch.on_device()
    def summarise(self, cells: DeviceArray, *others: Any) -> None:
        kernels.summarise[_warps(len(cells)), WARP](cells, *others)

    @launch.on_device()
    def integrate(
        self,
        cells: DeviceArray,
        groups: np.ndarray,
        integral: Integral,
        payoff: SurvivalPayoff,
        table: TouchTable,
        means: DeviceArray,
    ) -> None:
        ends, starts, points = int(groups["columns"].max()), _most_nodes(groups), _most_points(groups)
        at_once = _groups_at_once(groups, doubles_each=ends + starts * REPLICATES)
        paid, inner = self.empty(at_once, ends), self.empty(at_once, starts, REPLICATES)
        for some in _batches(groups, at_once):
            sent = self.send(some)
            kernels.pay_at_ends[_grid(some, ends), WARP](sent, integral, payoff, table, paid)
            kernels.sum_over_ends[_grid(some, starts), WARP](sent, integral, payoff, table, paid, inner)
            kernels.sum_over_starts[_grid(some, points), WARP](cells, sent, integral, table, inner, means)

    @launch.on_device()
    def integrate_corridor(
        self,
        cells: DeviceArray,
        groups: np.ndarray,
        widths: np.ndarray,
        integral: Integral,
        payoff: SurvivalPayoff,
        survivors: DeviceArray,
        means: DeviceArray,
    ) -> None:
        shapes, starts, points = stage_shapes(groups), _most_nodes(groups), _most_points(groups)
        # At worst, each group has a width of its own.
        at_once = _groups_at_once(groups, doubles_each=sum(map(math.prod, shapes)))
        stages = Stages._make(self.empty(at_once, *shape) for shape in shapes)
        for some in _batches(groups, at_once):
            own_widths = widths[some["row"][0] : some["row"][-1] + 1]
            some["row"] -= some["row"][0]
            sent, sent_widths = self.send(some), self.send(own_widths)
            kernels.corridor_blend_rungs[(len(own_widths), NODES), NODES](sent_widths, survivors, stages)
            kernels.corridor_project_payoff[_grid(own_widths, END_POINTS), WARP](sent_widths, payoff, stages)
            kernels.corridor_sum_over_ends[len(some), NODES](sent, sent_widths, stages)
            kernels.corridor_interpolate[_grid(some, starts), WARP](sent, sent_widths, stages)
            kernels.corridor_sum_over_starts[_grid(some, points), WARP](
                cells, sent, sent_widths, integral, stages, means
            )


def _warps(threads: int) -> int:
    return math.ceil(threads / WARP)


def _grid(records: np.ndarray, threads_each: int) -> tuple[int, int]:
    return len(records), _warps(threads_each)


def _most_nodes(groups: np.ndarray) -> int:
    return int((groups["stop"] - groups["first"]).max())


def _most_points(groups: np.ndarray) -> int:
    return int((groups["stop_cell"] - groups["first_cell"]).max())


def _groups_at_once(groups: np.ndarray, doubles_each: int) -> int:
    fitting = launch.SCRATCH_BYTES // (doubles_each * np.dtype(float).itemsize)
    return max(1, min(len(groups), fitting))


def _batches(groups: np.ndarray, at_once: int) -> Iterator[np.ndarray]:
    """Copies of the groups, so many at a time."""
    for first in range(0, len(groups), at_once):
        yield groups[first : first + at_once].copy()


GPU = CudaProcessor()

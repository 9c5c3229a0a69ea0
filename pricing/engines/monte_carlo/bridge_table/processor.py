"""Runs the integrals on the CPU, and caches the tables that they read. `gpu/processor.py` does the same on a GPU."""

import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from cachetools import LRUCache

from pricing.engines.monte_carlo.bridge_table.coordinates.units import Integral, SurvivalPayoff
from pricing.engines.monte_carlo.bridge_table.integrals import (
    corridor_kernel,
    exact,
    greeks,
    one_barrier_kernel,
)
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import TouchTable
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats

_TOUCH_TABLE_BYTES = 64 << 20
_CORRIDOR_TABLE_BYTES = 128 << 20
_TERMS_AT_ONCE = 248  # of a sum; not a power of two, whose rows would compete for the same cache lines


class TableCache:
    """The tables that were used last, up to a total of their `nbytes`. A worker's threads share it."""

    def __init__(self, most_bytes: int) -> None:
        self._tables: LRUCache[Hashable, Any] = LRUCache(most_bytes, getsizeof=attrgetter("nbytes"))
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._tables)

    def get(self, key: Hashable) -> Any:
        with self._lock:
            return self._tables.get(key)

    def keep(self, key: Hashable, table: Any) -> None:
        with self._lock, suppress(ValueError):  # a table larger than the whole cache is not kept
            self._tables[key] = table

    def clear(self) -> None:
        with self._lock:
            self._tables.clear()


class Processor:
    """The CPU. Groups and widths are given as they are; every other array must have been sent or made here."""

    start_means: Callable[..., None] = exact.start_means
    add_horizon: Callable[..., None] = greeks.add_horizon
    summarise: Callable[..., None] = greeks.summarise

    def __init__(self) -> None:
        self.touch_tables = TableCache(_TOUCH_TABLE_BYTES)
        self.corridor_tables = TableCache(_CORRIDOR_TABLE_BYTES)

    def forget_tables(self) -> None:
        self.touch_tables.clear()
        self.corridor_tables.clear()

    def send(self, arrays: Any) -> Any:
        """An array, or a named tuple of them, where the kernels can read it."""
        return arrays

    def fetch(self, arrays: Any) -> Any:
        """The reverse of `send`."""
        return arrays

    def empty(self, *shape: int) -> Floats:
        return np.empty(shape)

    def integrate(
        self,
        cells: np.ndarray,
        groups: np.ndarray,
        integral: Integral,
        payoff: SurvivalPayoff,
        table: TouchTable,
        means: Floats,
    ) -> None:
        stages = one_barrier_kernel.Stages(
            paid=np.empty(len(table.ends.distances)),
            inner=np.empty((len(table.columns), REPLICATES)),
            terms=_terms(),
        )
        one_barrier_kernel.integrate(cells, groups, integral, payoff, table, means, stages)

    def integrate_corridor(
        self,
        cells: np.ndarray,
        groups: np.ndarray,
        widths: np.ndarray,
        integral: Integral,
        payoff: SurvivalPayoff,
        survivors: np.ndarray,
        means: Floats,
    ) -> None:
        stages = corridor_kernel.Stages._make(map(np.empty, corridor_kernel.stage_shapes(groups)))
        corridor_kernel.integrate_corridor(
            cells, groups, widths, integral, payoff, survivors, means, stages, _terms()
        )


def _terms() -> Floats:
    return np.empty((greeks.ORDERS, _TERMS_AT_ONCE))


CPU = Processor()

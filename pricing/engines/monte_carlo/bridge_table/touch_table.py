"""The touch table: simulated once for a schedule, then read by every trade, spot, vol and rate."""

import math
import threading
from collections import OrderedDict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table import lattice
from pricing.engines.monte_carlo.bridge_table.touch_counts import WORD, count_touches
from pricing.engines.monte_carlo.random.generator import sobol_points
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.engines.monte_carlo.settings import LANES, REPLICATES
from pricing.numerics.jit import Floats, Integers, aligned

CONTINUOUS_STEPS = 8
_NEVER_TOUCHED = 12.0  # a bridge with u v above this touches less than once in e^24 paths
_ORDINARY_START, _ORDINARY_END = 10.0, 24.0  # a table of this reach serves all but very low vols
_CACHE_BYTES = 64 << 20


@dataclass(frozen=True)
class Observations:
    """A schedule of two or more times, up to scale. The time from the first to the last is the unit."""

    ticks: tuple[float, ...]
    continuous: bool

    @cached_property
    def first_step(self) -> float:
        """The standard deviation of the move to the first time."""
        return math.sqrt(self.ticks[0] / (self.ticks[-1] - self.ticks[0]))

    @cached_property
    def spacing(self) -> float:
        """Of the start nodes: it resolves the Gaussians on both sides of the first time."""
        return 0.8 * self.first_step / math.hypot(1.0, self.first_step)

    def times(self) -> Floats:
        ticks = np.array(self.ticks)
        return (ticks - ticks[0]) / (ticks[-1] - ticks[0])


CONTINUOUS_SHAPE = Observations(tuple(range(1, CONTINUOUS_STEPS + 1)), continuous=True)


class TouchTable(NamedTuple):
    """chances[offsets[j] + k, replicate] is the share of paths touched from start node j to end node k."""

    rows: Integers  # start node numbers, ascending
    columns: Integers  # for each, how many end nodes it holds
    offsets: Integers
    chances: np.ndarray


_tables: OrderedDict[tuple[Observations, Sampling], TouchTable] = OrderedDict()
_lock = threading.Lock()


def forget_tables() -> None:
    with _lock:
        _tables.clear()


def touch_table(shape: Observations, run: Sampling, rows: Integers, furthest_end: Floats) -> TouchTable:
    """A table of these rows that reaches these end distances.

    Entries are counts of the same paths whatever else is asked for, so the cache cannot change a result.
    """
    columns = _columns(shape, rows, furthest_end)
    with _lock:
        table = _tables.pop((shape, run), None)
    if table is None:
        table = _simulate(shape, run, rows, columns)
    elif not _covers(table, rows, columns):  # a schedule asked for twice will be asked for again
        usual = np.arange(int(lattice.positions(np.array(_ORDINARY_START), shape.spacing)))
        wider = np.union1d(usual, rows)
        reach = np.full(len(wider), _ORDINARY_END)
        reach[np.searchsorted(wider, rows)] = np.maximum(furthest_end, _ORDINARY_END)
        table = _simulate(shape, run, wider, _columns(shape, wider, reach))
    with _lock:
        _tables[shape, run] = table
        while sum(kept.chances.nbytes for kept in _tables.values()) > _CACHE_BYTES:
            _tables.popitem(last=False)
    at = np.searchsorted(table.rows, rows)
    return TouchTable(rows, columns, table.offsets[at], table.chances)


def _columns(shape: Observations, rows: Integers, furthest_end: Floats) -> Integers:
    furthest = np.minimum(furthest_end, _NEVER_TOUCHED / lattice.nodes(rows, shape.spacing)[0])
    return lattice.positions(furthest, lattice.END_SPACING).astype(np.int64) + 2


def _covers(table: TouchTable, rows: Integers, columns: Integers) -> bool:
    at = np.searchsorted(table.rows, rows).clip(max=len(table.rows) - 1)
    return bool(np.all((table.rows[at] == rows) & (table.columns[at] >= columns)))


def _simulate(shape: Observations, run: Sampling, rows: Integers, columns: Integers) -> TouchTable:
    spare = -len(rows) % 32  # whole vectors, so that every row goes through the same instructions
    starts = np.pad(lattice.nodes(rows, shape.spacing)[0], (0, spare), constant_values=1.0).astype(np.float32)
    widths = np.pad(columns, (0, spare)).astype(np.int32)
    offsets = np.concatenate([[0], np.cumsum(widths + 1)]).astype(np.int32)
    times = shape.times()
    plan = plan_paths(times[1:], pinned=True, extras=shape.continuous * (len(times) - 1))
    counts = np.zeros((REPLICATES, offsets[-1]), np.int32)
    problem = (times.astype(np.float32), shape.continuous, starts, widths, offsets, counts)
    if run.on_gpu:
        from pricing.engines.monte_carlo.bridge_table import cuda

        cuda.count_touches(plan, run, *problem)
    else:
        path, marks = (
            aligned((plan.rows, LANES), np.float32),
            aligned((len(times) // WORD + 1, LANES), np.uint32),
        )
        scratch = (
            aligned(LANES, np.float32),
            aligned(len(starts), np.float32),
            aligned(len(starts), np.int32),
        )
        count_touches(plan.draws, sobol_points(), run.seed, run.paths, *problem, path, marks, *scratch)

    # Every row counts every path once, so one running sum over all rows gives each row's own.
    touched = np.repeat(np.arange(1, len(widths) + 1) * run.paths, widths + 1) - np.cumsum(
        counts, axis=1, dtype=np.int64
    )
    chances = np.ascontiguousarray(touched.T / run.paths, np.float32)
    return TouchTable(rows, columns, offsets[: len(rows)].astype(np.int64), chances)

"""The table of p(u, v) in `shared`: simulated once for a schedule, then read by every trade, spot, vol and rate.

A row is a start node u and a column an end node v. Rows differ in length, as far from the barrier p is 0.
"""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table import lattice, touch_counts
from pricing.engines.monte_carlo.bridge_table.units import Observations
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.numerics.jit import Floats, Integers

_NEVER_TOUCHED = 12.0  # p ≤ e^(−2 u v), so with u v above this a bridge touches less than once in e^24 paths
_ORDINARY_START, _ORDINARY_END = 10.0, 24.0  # a table out to this u and v serves all but very low vols
_ROWS_A_VECTOR = 32  # rows are padded to whole vectors, so that every row goes through the same instructions
_CACHE_BYTES = 64 << 20


class TouchTable(NamedTuple):
    """chances[offsets[j] + k, replicate] is the share of paths touched from start node rows[j] to end node k."""

    rows: Integers  # start node numbers, ascending
    columns: Integers  # for each, how many end nodes it holds
    offsets: Integers
    chances: np.ndarray


_tables: OrderedDict[tuple[Observations, Sampling], TouchTable] = OrderedDict()  # the latest used comes last
_lock = threading.Lock()


def forget_tables() -> None:
    with _lock:
        _tables.clear()


def touch_table(
    observations: Observations, sampling: Sampling, rows: Integers, furthest_end: Floats
) -> TouchTable:
    """A table of these rows that reaches these end distances, from the cache if it can be.

    Entries are counts of the same paths whatever else is asked for, so the cache cannot change a result.
    """
    columns = _columns(observations, rows, furthest_end)
    with _lock:
        table = _tables.pop((observations, sampling), None)
    if table is None:
        table = _simulate(observations, sampling, rows, columns)
    elif not _covers(table, rows, columns):  # a schedule asked for twice will be asked for again
        table = _simulate(observations, sampling, *_with_ordinary_reach(observations, rows, furthest_end))
    with _lock:
        _tables[observations, sampling] = table
        while sum(kept.chances.nbytes for kept in _tables.values()) > _CACHE_BYTES:
            _tables.popitem(last=False)
    at = np.searchsorted(table.rows, rows)
    return TouchTable(rows, columns, table.offsets[at], table.chances)


def _columns(observations: Observations, rows: Integers, furthest_end: Floats) -> Integers:
    """How many end nodes each row needs: from node 0 to the first one past its furthest end."""
    u = lattice.nodes(rows, observations.start_spacing).distances
    furthest = np.minimum(furthest_end, _NEVER_TOUCHED / u)
    return lattice.positions(furthest, lattice.END_SPACING).astype(np.int64) + 2


def _covers(table: TouchTable, rows: Integers, columns: Integers) -> bool:
    at = np.searchsorted(table.rows, rows).clip(max=len(table.rows) - 1)
    return bool(np.all((table.rows[at] == rows) & (table.columns[at] >= columns)))


def _with_ordinary_reach(
    observations: Observations, rows: Integers, furthest_end: Floats
) -> tuple[Integers, Integers]:
    """The rows and columns of a table that serves both this request and any ordinary one."""
    ordinary_rows = np.arange(int(lattice.positions(np.array(_ORDINARY_START), observations.start_spacing)))
    all_rows = np.union1d(ordinary_rows, rows)
    reach = np.full(len(all_rows), _ORDINARY_END)
    reach[np.searchsorted(all_rows, rows)] = np.maximum(furthest_end, _ORDINARY_END)
    return all_rows, _columns(observations, all_rows, reach)


def _simulate(
    observations: Observations, sampling: Sampling, rows: Integers, columns: Integers
) -> TouchTable:
    padding = (0, -len(rows) % _ROWS_A_VECTOR)
    u = lattice.nodes(rows, observations.start_spacing).distances
    padded_columns = np.pad(columns, padding)
    bins = padded_columns + 1  # a path touches from none to all of a row's end nodes
    offsets = np.concatenate([[0], np.cumsum(bins)])
    times = observations.bridge_times()
    inputs = touch_counts.TouchInputs(
        times=times.astype(np.float32),
        continuous=observations.continuous,
        starts=np.pad(u, padding, constant_values=1.0).astype(np.float32),
        columns=padded_columns.astype(np.int32),
        offsets=offsets.astype(np.int32),
    )
    exponentials = len(times) - 1 if observations.continuous else 0  # one for each step
    plan = plan_paths(times[1:], pinned=True, extras=exponentials)
    if sampling.on_gpu:
        from pricing.engines.monte_carlo.bridge_table import cuda

        counts = cuda.count_touches(plan, sampling, inputs)
    else:
        counts = touch_counts.count_on_cpu(plan, sampling, inputs)

    # End node k is touched by all paths but those in bins 0 to k. Each row holds every path once, so a
    # running sum over all rows is that row's own, plus `paths` for each row before it.
    paths_so_far = np.repeat(np.arange(1, len(bins) + 1) * sampling.paths, bins)
    touched = paths_so_far - np.cumsum(counts, axis=1, dtype=np.int64)
    chances = np.ascontiguousarray(touched.T / sampling.paths, np.float32)
    return TouchTable(rows, columns, offsets[: len(rows)], chances)

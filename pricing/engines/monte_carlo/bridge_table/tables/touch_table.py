"""The table of p(u, v) in `shared`: simulated once for a schedule, then read by every trade, spot, vol and rate.

A row is a start node u and a column an end node v. Rows differ in length, as far from the barrier p is 0.
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates import lattice
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import GROUP
from pricing.engines.monte_carlo.bridge_table.coordinates.units import REACH, Observations
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import TouchTable, start_nodes
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.bridge_table.simulation import touch_counts
from pricing.engines.monte_carlo.random.paths import Sampling, plan_paths
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import INTEGER, REAL, Floats, Integers, Record, inline, kernel, reads, writes

_NEVER_TOUCHED = 12.0  # p ≤ e^(−2 u v), so with u v above this a bridge touches less than once in e^24 paths
_ORDINARY_START, _ORDINARY_END = 10.0, 24.0  # a table out to this u and v serves all but very low vols
_ROWS_A_VECTOR = 32  # rows are padded to whole vectors, so that every row goes through the same instructions


class _Index(NamedTuple):
    """What a table holds, by row. It stays on the CPU."""

    rows: Integers  # start node numbers, ascending
    columns: Integers
    furthest_move: Floats  # how far beyond u the mean of v may lie, for the row to be long enough


class _Cached(NamedTuple):
    contents: _Index
    table: TouchTable  # on the processor that reads it
    nbytes: int


_NO_ROWS = _Index(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


def touch_table(
    observations: Observations, sampling: Sampling, groups: np.ndarray, processor: Processor
) -> TouchTable:
    """A table that serves these groups, from the processor's cache if it can be. Their places in it are filled in.

    Entries are counts of the same paths whatever else is asked for, so the cache cannot change a result.
    """
    spacing = observations.start_spacing
    cached: _Cached | None = processor.touch_tables.get((observations, sampling))
    serves_all = place_groups(groups, spacing, *(cached.contents if cached else _NO_ROWS))
    if cached and serves_all:
        return cached.table

    if not np.isfinite(groups["lowest"] + groups["highest"]).all():  # no table can serve these
        raise ArithmeticError("the distance to the barrier is not a finite number")
    rows, furthest_end = _rows_needed(groups, spacing)
    if cached:  # a schedule asked for twice will be asked for again
        rows, furthest_end = _with_ordinary_reach(rows, furthest_end, spacing)
    u = lattice.nodes(rows, spacing).distances
    table = simulate(observations, sampling, rows, _columns(u, furthest_end))
    is_whole = table.columns == _columns(u, np.inf)
    furthest_move = np.where(is_whole, np.inf, table.ends.distances[table.columns - 1] - u - REACH)
    cached = _Cached(_Index(rows, table.columns, furthest_move), processor.send(table), table.chances.nbytes)
    processor.touch_tables.keep((observations, sampling), cached)
    place_groups(groups, spacing, *cached.contents)
    return cached.table


@kernel(writes(GROUP), REAL, reads(np.int64), reads(np.int64), reads(float))
def place_groups(
    groups: np.ndarray, spacing: float, rows: Integers, columns: Integers, furthest_move: Floats
) -> bool:
    """Fill in each group's start nodes and where a table holds them. Return whether it serves them all."""
    serves = True
    for group in groups:
        first, stop = start_nodes(group["lowest"], group["highest"], spacing)
        group["first"], group["stop"] = first, stop
        row = _rows_before(first, rows)
        stop_row = row + stop - first
        if stop_row > len(rows) or rows[stop_row - 1] != stop - 1:
            serves = False
            continue
        move = _move(group)
        most_columns = 0
        for j in range(np.uint64(row), np.uint64(stop_row)):
            most_columns = max(most_columns, columns[j])
            serves &= move <= furthest_move[j]
        group["row"], group["columns"] = row, most_columns
    return serves


@inline
def _rows_before(node: int, rows: Integers) -> int:
    """By bisection. Numba's own `searchsorted` is slow to compile."""
    low, high = 0, len(rows)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if rows[middle] < node else (low, middle)
    return low


def _rows_needed(groups: np.ndarray, spacing: float) -> tuple[Integers, Floats]:
    """The start nodes that any group reads, and for each the furthest end."""
    order = np.argsort(groups["first"])
    # Each group in turn adds the nodes that those before it have not reached. At low vol there are long gaps.
    stops = np.maximum.accumulate(groups["stop"][order])
    added = stops - np.maximum(groups["first"][order], np.append(0, stops[:-1]))
    rows = np.repeat(stops - np.cumsum(added), added) + np.arange(added.sum())
    furthest_move = np.full(len(rows), -np.inf)
    _raise_moves(groups, rows.searchsorted(groups["first"]), furthest_move)
    return rows, lattice.nodes(rows, spacing).distances + furthest_move + REACH


@kernel(reads(GROUP), reads(np.int64), writes(float))
def _raise_moves(groups: np.ndarray, first_rows: Integers, furthest_move: Floats) -> None:
    """Raise the move of each row to that of every group that reads it."""
    for number, group in enumerate(groups):
        own = furthest_move[first_rows[number] :]
        for j in range(group["stop"] - group["first"]):
            own[j] = max(own[j], _move(group))


@inline
def _move(group: Record) -> float:
    """How far beyond u the mean of v can lie: the drift, and the shift that e^(−s v) adds to it."""
    return abs(group["s"]) - group["mu"]


def _with_ordinary_reach(rows: Integers, furthest_end: Floats, spacing: float) -> tuple[Integers, Floats]:
    """The rows and furthest ends of a table that serves both this request and any ordinary one."""
    ordinary_rows = np.arange(int(lattice.positions(np.array(_ORDINARY_START), spacing)))
    all_rows = np.union1d(ordinary_rows, rows)
    reach = np.full(len(all_rows), _ORDINARY_END)
    reach[np.searchsorted(all_rows, rows)] = np.maximum(furthest_end, _ORDINARY_END)
    return all_rows, reach


def _columns(u: Floats, furthest_end: Floats | float) -> Integers:
    """How many end nodes each row needs: from node 0 to the first one past its furthest end."""
    furthest = np.minimum(furthest_end, _NEVER_TOUCHED / u)
    return lattice.positions(furthest, lattice.END_SPACING).astype(np.int64) + 2


def simulate(observations: Observations, sampling: Sampling, rows: Integers, columns: Integers) -> TouchTable:
    """A table of the start nodes with these numbers, each with so many end nodes. It is not cached."""
    padding = -len(rows) % _ROWS_A_VECTOR
    starts = lattice.nodes(rows, observations.start_spacing)
    padded_columns = np.concatenate([columns, np.zeros(padding, np.int64)])
    bins = padded_columns + 1  # a path touches from none to all of a row's end nodes
    offsets = np.concatenate([[0], np.cumsum(bins)])
    times = observations.bridge_times()
    inputs = touch_counts.TouchInputs(
        times=times.astype(np.float32),
        continuous=observations.continuous,
        starts=np.concatenate([starts.distances, np.ones(padding)]).astype(np.float32),
        columns=padded_columns.astype(np.int32),
        offsets=offsets.astype(np.int32),
    )
    exponentials = len(times) - 1 if observations.continuous else 0  # one for each step
    plan = plan_paths(times[1:], pinned=True, extras=exponentials)
    if sampling.on_gpu:
        from pricing.engines.monte_carlo.bridge_table.gpu import counts as gpu_counts

        counts = gpu_counts.count_touches(plan, sampling, inputs)
    else:
        counts = touch_counts.count_on_cpu(plan, sampling, inputs)

    chances = np.empty((offsets[len(rows)], REPLICATES), np.float32)
    _counts_to_chances(counts, offsets[: len(rows) + 1], sampling.paths, chances)
    ends = lattice.nodes(np.arange(columns.max()), lattice.END_SPACING)
    return TouchTable(starts, ends, columns, offsets[: len(rows)], chances)


@kernel(reads(np.int32, 2), reads(np.int64), INTEGER, writes(np.float32, 2))
def _counts_to_chances(counts: np.ndarray, offsets: Integers, paths: int, chances: np.ndarray) -> None:
    """End node k is touched by all paths but those in its row's bins 0 to k."""
    for row in range(len(offsets) - 1):
        for replicate in range(REPLICATES):
            touched = paths
            for place in range(offsets[row], offsets[row + 1]):
                touched -= counts[replicate, place]
                chances[place, replicate] = touched / paths

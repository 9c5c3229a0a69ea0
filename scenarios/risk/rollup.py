"""Summing a stored cube over groups of its positions or trades.

Every headline figure, limit and table of the report is summed here. The cube is read a piece at a time, and by
the workers if it has any. A missing figure is left out, and a sum of nothing is NaN.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import SMALL_CHUNKS_A_TASK, Cube
from scenarios.risk import amounts
from scenarios.risk.figure import Figure
from scenarios.valuation.grouped_sum import Groups

_VALUES_AT_ONCE = 2**21  # so many are worth a task


class Grouping(NamedTuple):
    """Groups of positions, with a name for each."""

    names: list[str]
    groups: Groups


def everything(cube: Cube) -> Grouping:
    """All of a cube's positions as one group."""
    positions = cube.array(layout.TRADE_COUNT).shape[0]
    return Grouping([""], Groups.from_codes(np.zeros(positions, np.int64), 1))


def by(cube: Cube, label: str) -> Grouping:
    """A cube's positions grouped by book or by underlying, in the order of the names."""
    codes, names = pd.factorize(cube.read(layout.position_label(label)), sort=True)
    return Grouping(list(names), Groups.from_codes(codes, len(names)))


def total(cube: Cube, path: str, grouping: Grouping) -> Floats:
    """As `stored`, for groups that have names."""
    return stored(cube, path, grouping.groups)


def stored(cube: Cube, path: str, groups: Groups) -> Floats:
    """Sum an array of the totals as it is stored, into (group, …)."""
    source = _Source(
        partial(_read_stored, path), cube.array(path).shape[1:], path, _chunks_at_once(cube, path)
    )
    return _sum(cube, source, groups, cube.stretches(path, source.chunks_a_read))


def money(
    cube: Cube, figure: Figure, groups: Groups, points: Sequence[Integers] = (), *, all_spots_move: bool
) -> Floats:
    """Sum a figure over groups of positions, into (group, …). `points` chooses some of each other axis.

    `all_spots_move` says what delta moves, as in `amounts.by_position`.
    """
    path = layout.total(*figure)
    shape = tuple(map(len, points)) or cube.array(path).shape[1:]
    read = partial(_read_positions, figure, points, all_spots_move)
    source = _Source(read, shape, path, _chunks_at_once(cube, path))
    return _sum(cube, source, groups, cube.stretches(path, source.chunks_a_read))


def money_of_trades(cube: Cube, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
    """Sum a figure over groups of trades, into (group, …). It reads far more than a sum of positions does."""
    shape = cube.array(layout.total(*figure)).shape[1:]
    source = _Source(partial(_read_trades, figure, fx_is_held), shape, layout.STATUS, chunks_a_read=1)
    return _sum(cube, source, groups, cube.stretches(layout.STATUS))


def money_stderr(cube: Cube, scenario_set: str, grouping: Grouping) -> Floats:
    """The standard error of each group's value or P&L, allowing for shared paths. It is 0 with no simulation."""
    noise = layout.total(scenario_set, error="noise")
    if noise not in cube:
        return np.zeros((len(grouping.names), *cube.array(layout.total(scenario_set)).shape[1:]))
    bias = layout.total(scenario_set, error="bias")
    return standard_error(total(cube, noise, grouping), total(cube, bias, grouping))


def stderr_in_own_cells(cube: Cube, scenario_set: str, cell_of_position: Integers) -> float:
    """The standard error of the sum of each position's P&L in one scenario, given by its place in the flattened set."""

    def summed(error: str, shape: tuple[int, ...]) -> Floats:
        path = layout.total(scenario_set, error=error)
        read = partial(_read_own_cells, path, cell_of_position, shape)
        source = _Source(read, shape, path, _chunks_at_once(cube, path))
        return _sum(cube, source, everything(cube).groups, cube.stretches(path, source.chunks_a_read))

    return float(standard_error(summed("noise", (REPLICATES,)), summed("bias", ()))[0])


def largest_sizes(cube: Cube, path: str) -> Floats:
    """The largest absolute value that each position has in an array of the totals, or 0 if it has none."""
    stretches = cube.stretches(path, _chunks_at_once(cube, path))
    return np.concatenate(cube.map(partial(_largest_sizes, path), stretches))


def _largest_sizes(path: str, cube: Cube, stretch: slice) -> Floats:
    largest = []
    for positions in cube.array(path).spans(stretch, _chunks_at_once(cube, path)):
        sizes = abs(cube.read(path, positions))
        largest.append(np.fmax.reduce(sizes.reshape(len(sizes), -1), axis=1))
    return np.nan_to_num(np.concatenate(largest))


def _chunks_at_once(cube: Cube, path: str) -> int:
    array = cube.array(path)
    values_a_chunk = array.chunk * math.prod(array.shape[1:])
    return min(max(_VALUES_AT_ONCE // values_a_chunk, 1), SMALL_CHUNKS_A_TASK)


def _read_stored(path: str, cube: Cube, positions: slice) -> Floats:
    return cube.read(path, positions)


def _read_own_cells(
    path: str, cell_of_position: Integers, shape: tuple[int, ...], cube: Cube, positions: slice
) -> Floats:
    cells = cell_of_position[positions]
    by_cell = cube.read(path, positions).reshape(len(cells), -1, *shape)
    return by_cell[np.arange(len(cells)), cells]


def _read_positions(
    figure: Figure, points: Sequence[Integers], all_spots_move: bool, cube: Cube, positions: slice
) -> Floats:
    values = amounts.by_position(cube, figure, positions, all_spots_move=all_spots_move)
    return values[np.ix_(np.arange(len(values)), *points)] if points else values


def _read_trades(figure: Figure, fx_is_held: bool, cube: Cube, trades: slice) -> Floats:
    return amounts.by_trade(cube, figure, trades, fx_is_held=fx_is_held)


class _Source(NamedTuple):
    """The rows to sum, and how a task reads them."""

    read: Callable[[Cube, slice], Floats]
    shape: tuple[int, ...]  # of one row
    chunked_like: str  # the path of an array that has the same chunks
    chunks_a_read: int


class _PartialSums(NamedTuple):
    """The sums of only those groups that a stretch has rows of, so that a task's result stays small."""

    groups: Integers
    values: Floats  # over (group, …)


def _sum(cube: Cube, source: _Source, groups: Groups, stretches: list[slice]) -> Floats:
    """Sum each stretch of rows as a task, and add up their results."""
    tasks = [(stretch, groups.within(stretch)) for stretch in stretches]
    sums = cube.reduce(partial(_sum_stretch, source), tasks, _add)
    values = np.full((groups.count, *source.shape), np.nan)
    values[sums.groups] = sums.values
    return values


def _sum_stretch(source: _Source, cube: Cube, task: tuple[slice, Groups]) -> _PartialSums:
    stretch, groups = task
    sums = _PartialSums(np.zeros(0, np.int64), np.zeros((0, *source.shape)))
    for rows in cube.array(source.chunked_like).spans(stretch, source.chunks_a_read):
        in_stretch = slice(rows.start - stretch.start, rows.stop - stretch.start)
        numbers, present = groups.within(in_stretch).without_empty()
        if present.count:
            more = _PartialSums(numbers, present.sum_known(source.read(cube, rows)))
            sums = _add(sums, more) if sums.groups.size else more
    return sums


def _add(*parts: _PartialSums) -> _PartialSums:
    numbers, codes = np.unique(np.concatenate([part.groups for part in parts]), return_inverse=True)
    values = np.concatenate([part.values for part in parts])
    return _PartialSums(numbers, Groups.from_codes(codes, len(numbers)).sum_known(values))

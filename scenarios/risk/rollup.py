"""Totals of any groups of positions. The workers share the reading, if there are many."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import SMALL_CHUNKS_A_TASK, Cube
from scenarios.risk import amounts
from scenarios.risk.limit_usage import Figure

_Reader = Callable[[Cube, slice], Floats]  # for a slice of positions
_VALUES_AT_ONCE = 2**21  # they are worth a task


class Grouping(NamedTuple):
    names: list[str]
    of_position: Integers  # −1 leaves a position out


class _Sums(NamedTuple):
    """Of some groups. A cell is NaN if none of the group's positions has a figure there."""

    groups: Integers
    values: Floats  # over (group, …)


def everything(cube: Cube) -> Grouping:
    return Grouping([""], np.zeros(cube.array(layout.TRADE_COUNT).shape[0], np.int64))


def by(cube: Cube, label: str) -> Grouping:
    """By book or by underlying."""
    codes, names = pd.factorize(cube.read(layout.position_label(label)), sort=True)
    return Grouping(list(names), codes)


def total(cube: Cube, path: str, groups: Grouping) -> Floats:
    """Sum an array of the totals, over (group, …). A NaN is left out, and a sum of nothing is NaN."""
    (found,) = _totals(cube, path, partial(_as_stored, path), [groups])
    return found


def money(
    cube: Cube, figure: Figure, groupings: Sequence[Grouping], points: Sequence[Integers] = ()
) -> list[Floats]:
    """A figure in money, for each grouping and over (group, …): at all the other axes' points, or at these.

    Delta includes the move in fx when all spots move together, as they do in the grid.
    """
    return _totals(cube, layout.total(*figure), partial(_as_money, figure, points), groupings)


def money_stderr(cube: Cube, scenario_set: str, groups: Grouping) -> Floats:
    """The standard error of a set's total value or P&L, allowing for shared paths; 0 if nothing was simulated."""
    noise = layout.total(scenario_set, error="noise")
    if noise not in cube:
        return np.zeros((len(groups.names), *cube.array(layout.total(scenario_set)).shape[1:]))
    bias = layout.total(scenario_set, error="bias")
    return standard_error(total(cube, noise, groups), total(cube, bias, groups))


def largest_sizes(cube: Cube, path: str) -> Floats:
    """By position: the largest absolute value that it has in an array of the totals, or 0 if it has none."""
    stretches = cube.stretches(path, _chunks_at_once(cube, path))
    return np.concatenate(cube.map(partial(_largest_sizes, path), stretches))


def _largest_sizes(path: str, cube: Cube, stretch: slice) -> Floats:
    pieces = (cube.read(path, positions) for positions in _pieces(cube, path, stretch))
    largest = [np.fmax.reduce(abs(values).reshape(len(values), -1), axis=1) for values in pieces]
    return np.nan_to_num(np.concatenate(largest))


def _as_stored(path: str, cube: Cube, positions: slice) -> Floats:
    return cube.read(path, positions)


def _as_money(figure: Figure, points: Sequence[Integers], cube: Cube, positions: slice) -> Floats:
    values = amounts.by_position(cube, figure, positions, all_spots_move=True)
    return values[np.ix_(np.arange(len(values)), *points)] if points else values


def _chunks_at_once(cube: Cube, path: str) -> int:
    array = cube.array(path)
    values_a_chunk = array.chunk * math.prod(array.shape[1:])
    return min(max(_VALUES_AT_ONCE // values_a_chunk, 1), SMALL_CHUNKS_A_TASK)


def _pieces(cube: Cube, path: str, stretch: slice) -> list[slice]:
    return list(cube.array(path).spans(stretch, _chunks_at_once(cube, path)))


def _totals(cube: Cube, path: str, read: _Reader, groupings: Sequence[Grouping]) -> list[Floats]:
    """By grouping, and over (group, …). `path` has the chunks that `read` reads."""
    stretches = [
        (span, [groups.of_position[span] for groups in groupings])
        for span in cube.stretches(path, _chunks_at_once(cube, path))
    ]
    by_grouping = cube.reduce(partial(_sums_in_stretch, path, read), stretches, _added)
    found = []
    for groups, sums in zip(groupings, by_grouping, strict=True):
        values = np.full((len(groups.names), *sums.values.shape[1:]), np.nan)
        values[sums.groups] = sums.values
        found.append(values)
    return found


def _sums_in_stretch(
    path: str, read: _Reader, cube: Cube, stretch: tuple[slice, list[Integers]]
) -> list[_Sums]:
    """By grouping. The stretch comes with its positions' groups in each."""
    span, groupings = stretch
    found: list[_Sums] = []
    for positions in _pieces(cube, path, span):
        values = read(cube, positions)
        in_span = slice(positions.start - span.start, positions.stop - span.start)
        more = [_summed(groups[in_span], values) for groups in groupings]
        found = _added(found, more) if found else more
    return found


def _added(*parts: list[_Sums]) -> list[_Sums]:
    """Add the sums of several spans of positions. Each part has one entry for each grouping."""
    return [
        _summed(np.concatenate([part.groups for part in own]), np.concatenate([part.values for part in own]))
        for own in zip(*parts, strict=True)
    ]


def _summed(group_of_row: Integers, values: Floats) -> _Sums:
    """Add up each group's rows, in order. In each cell, those that are NaN are left out."""
    rows = np.flatnonzero(group_of_row >= 0)
    groups, places = np.unique(group_of_row[rows], return_inverse=True)
    sums = _by_place(values, rows, places, len(groups))
    if np.isnan(sums).any():  # it is rare, so the values are not searched first
        is_known = ~np.isnan(values)
        sums = _by_place(np.where(is_known, values, 0.0), rows, places, len(groups))
        sums[_by_place(is_known, rows, places, len(groups)) == 0] = np.nan
    return _Sums(groups, sums)


def _by_place(values: np.ndarray, rows: Integers, places: Integers, count: int) -> Floats:
    """Add each of these rows to its place among so many sums."""
    sums = np.zeros((count, *values.shape[1:]))
    if values.ndim == 1:
        np.add.at(sums, places, values[rows])
    else:  # for which `add.at` is many times slower
        for place, row in zip(places.tolist(), rows.tolist(), strict=True):
            sums[place] += values[row]
    return sums

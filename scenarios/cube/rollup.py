"""Totals of any groups of positions, read a chunk at a time."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube

Reader = Callable[[slice], Floats]


class Grouping(NamedTuple):
    names: list[str]
    of_position: Integers  # −1 leaves a position out


def everything(cube: Cube) -> Grouping:
    return Grouping([""], np.zeros(cube.array(layout.TRADE_COUNT).shape[0], np.int64))


def by(cube: Cube, label: str) -> Grouping:
    """By book or by underlying."""
    codes, names = pd.factorize(cube.read(layout.position_label(label)), sort=True)
    return Grouping(list(names), codes)


def total(cube: Cube, path: str, groups: Grouping, read: Reader | None = None) -> Floats:
    """Sum an array of the totals, over (group, …). Positions with no value are left out; a group of none is NaN.

    `read` may give other values of its shape, for a slice of positions.
    """
    return totals(cube, path, [groups], read=read)[0]


def totals(
    cube: Cube,
    path: str,
    groupings: Sequence[Grouping],
    points: Sequence[Integers] = (),
    read: Reader | None = None,
) -> list[Floats]:
    """As `total`, for several groupings in one pass and, if given, only these points of the other axes."""
    shape = tuple(map(len, points)) or cube.array(path).shape[1:]
    sums = [np.full((len(groups.names), *shape), np.nan) for groups in groupings]
    for positions in cube.chunks(path):
        values = read(positions) if read else cube.read(path, positions)
        if points:
            values = values[np.ix_(np.arange(len(values)), *points)]
        valued = ~np.isnan(values.reshape(len(values), -1)[:, 0])
        for found, groups in zip(sums, groupings, strict=True):
            group = groups.of_position[positions]
            kept = valued & (group >= 0)
            present = np.unique(group[kept])
            found[present] = np.nan_to_num(found[present])
            np.add.at(found, group[kept], values[kept])
    return sums


def money_stderr(cube: Cube, scenario_set: str, groups: Grouping) -> Floats:
    """The standard error of a set's total value or P&L, allowing for shared paths; 0 if nothing was simulated."""
    noise = layout.total(scenario_set, error="noise")
    if noise not in cube:
        return np.zeros((len(groups.names), *cube.array(layout.total(scenario_set)).shape[1:]))
    bias = layout.total(scenario_set, error="bias")
    return standard_error(total(cube, noise, groups), total(cube, bias, groups))

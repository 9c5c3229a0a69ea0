"""Totals of any groups of positions, read a chunk at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines.monte_carlo.estimate import standard_error
from pricing.numerics.jit import Floats, Integers
from scenarios.cube.reader import Cube


class Grouping(NamedTuple):
    names: list[str]
    of_position: Integers  # −1 leaves a position out


def everything(cube: Cube) -> Grouping:
    return Grouping([""], np.zeros(cube.array("totals/value").shape[0], np.int64))


def by(cube: Cube, label: str) -> Grouping:
    codes, names = pd.factorize(cube.read(f"totals/{label}"), sort=True)
    return Grouping(list(names), codes)


def total(cube: Cube, field: str, groups: Grouping) -> Floats:
    """Over (group, …). Positions with no value are left out; a group with none at all is NaN."""
    return totals(cube, field, [groups])[0]


def totals(
    cube: Cube, field: str, groupings: Sequence[Grouping], points: Sequence[Integers] = ()
) -> list[Floats]:
    """As `total`, for several groupings in one pass and, if given, only these points of the other axes."""
    path = f"totals/{field}"
    shape = tuple(map(len, points)) or cube.array(path).shape[1:]
    sums = [np.full((len(groups.names), *shape), np.nan) for groups in groupings]
    for positions in cube.chunks(path):
        values = cube.read(path, positions)
        values = values[np.ix_(np.arange(len(values)), *points)] if points else values
        valued = ~np.isnan(values.reshape(len(values), -1)[:, 0])
        for found, groups in zip(sums, groupings, strict=True):
            group = groups.of_position[positions]
            kept = valued & (group >= 0)
            present = np.unique(group[kept])
            found[present] = np.nan_to_num(found[present])
            np.add.at(found, group[kept], values[kept])
    return sums


def error(cube: Cube, field: str, groups: Grouping) -> Floats:
    """The standard error of `total`, allowing for shared paths; 0 where nothing was simulated."""
    if f"totals/{field}_noise" not in cube:
        return np.zeros((len(groups.names), *cube.array(f"totals/{field}").shape[1:]))
    return standard_error(total(cube, f"{field}_noise", groups), total(cube, f"{field}_bias", groups))

"""Totals of any groups of positions, read a chunk at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.monte_carlo.estimate import standard_error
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
    path = f"totals/{field}"
    sums, valued = (
        np.zeros((len(groups.names), *cube.array(path).shape[1:])),
        np.zeros(len(groups.names), bool),
    )
    for positions in cube.chunks(path):
        group = groups.of_position[positions]
        if (group >= 0).any():
            values = cube.read(path, positions)
            kept = (group >= 0) & ~np.isnan(values.reshape(len(values), -1)[:, 0])
            np.add.at(sums, group[kept], values[kept])
            valued[group[kept]] = True
    sums[~valued] = np.nan
    return sums


def error(cube: Cube, field: str, groups: Grouping) -> Floats:
    """The standard error of `total`, allowing for shared paths; 0 where nothing was simulated."""
    if f"totals/{field}_noise" not in cube:
        return np.zeros((len(groups.names), *cube.array(f"totals/{field}").shape[1:]))
    return standard_error(total(cube, f"{field}_noise", groups), total(cube, f"{field}_bias", groups))

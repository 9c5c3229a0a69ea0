"""A part of a cube as long tables, a few trades at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.measures import MEASURES
from scenarios.cube.levels import netted
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.tables.numbers import read_number
from scenarios.text import brief, some, suggestion

_ROWS_AT_ONCE = 2**17
_AXES = {
    "grid": ("spot_shock", "vol_shock", "rate_shock"),
    "stress": ("scenario",),
    "history": ("date",),
    "basel": ("basel_spot", "basel_vol"),
    "watch": ("side",),
    "shortfall": ("confidence",),
}
_FOLDERS = {"grid": "", "shortfall": "history/"}
_FIRST = ("value", "pnl", *MEASURES)


class Selection(NamedTuple):
    rows: int  # at most
    tables: Iterator[pd.DataFrame]  # at least one


def select(
    cube: Cube, group: str, totals: bool, measures: Sequence[str], where: Mapping[str, list[str]]
) -> Selection:
    """`where` has the values to keep, by column."""
    if group in ("levels", "reverse"):
        if totals or measures:
            raise InputError(f"the group {group} is exported with all its columns, and has no totals")
        return _small(netted(cube) if group == "levels" else _reverse(cube), where)
    folder = "totals/" if totals else _FOLDERS.get(group, f"{group}/")
    axes = {name: cube.read(folder + name) for name in _AXES.get(group, ()) if folder + name in cube}
    paths = _variables(cube, folder, ("position" if totals else "trade", *_AXES.get(group, ())), group)
    if not paths:
        raise InputError(f"{cube.location} has no {group}{' totals' * totals}")
    for name in (name for name in measures if name not in paths):
        raise InputError(f"{group} has no measure {brief(name)}; it has {', '.join(paths)}")
    paths = {
        name: path for name, path in paths.items() if not measures or name.removesuffix("_stderr") in measures
    }
    if "date" in axes:
        axes["date"] = cube.dates(folder + "date")

    labels = cube.attrs["labels"]
    names = ["trade", "book", "underlying", "quantity", "status", "message"]
    keys = {name: name for name in names} | {
        header: name for header, name in labels.items() if header in where
    }
    if totals:
        keys = {name: f"totals/{name}" for name in ("book", "underlying", "trades", "missing")}
    leading = pd.DataFrame({name: cube.read(path) for name, path in keys.items()})
    _check_columns(where, [*leading, *axes, *([] if totals else labels)])
    kept = _matching(leading, where)
    points = {
        name: np.flatnonzero(_matching(pd.DataFrame({name: values}), where)) for name, values in axes.items()
    }
    cells = math.prod(map(len, points.values()))
    mesh = np.meshgrid(*(axes[name][at] for name, at in points.items()), indexing="ij")

    def tables() -> Iterator[pd.DataFrame]:
        for chunk in cube.chunks(next(iter(paths.values()))):
            rows = chunk.start + np.flatnonzero(kept[chunk])
            if not rows.size:
                continue
            values = {name: cube.read(path, (rows, *points.values())) for name, path in paths.items()}
            for first in range(0, len(rows), step := max(_ROWS_AT_ONCE // cells, 1)):
                part = slice(first, first + step)
                table = leading.iloc[rows[part].repeat(cells)].reset_index(drop=True)
                columns = {
                    name: np.tile(axis.ravel(), len(rows[part]))
                    for name, axis in zip(axes, mesh, strict=True)
                }
                table = table.assign(
                    **columns, **{name: found[part].ravel() for name, found in values.items()}
                )
                yield table.dropna(subset=list(values), how="all") if group == "watch" else table

    return Selection(int(kept.sum()) * cells, tables())


def _variables(cube: Cube, folder: str, dimensions: tuple[str, ...], group: str) -> dict[str, str]:
    """Paths by column name."""
    found = {
        name.removeprefix(f"{group}_"): folder + name
        for name, over in cube.dimensions(folder).items()
        if over == dimensions
        and name not in ("trade", "book", "underlying", "trades", "missing")
        and not name.endswith("_bias")
    }

    def place(name: str) -> tuple[int, str]:
        stem = name.removesuffix("_stderr")
        return _FIRST.index(stem) if stem in _FIRST else len(_FIRST), name

    return {name: found[name] for name in sorted(found, key=place)}


def _reverse(cube: Cube) -> pd.DataFrame:
    if "reverse" not in cube:
        raise InputError(f"{cube.location} has no reverse stress; add [reverse] to its job")
    names = {"underlying": "name"} | {name: name for name in ("worst_shock", "worst_pnl", "loss_shock")}
    return pd.DataFrame({column: cube.read(f"reverse/{name}") for column, name in names.items()})


def _small(table: pd.DataFrame, where: Mapping[str, list[str]]) -> Selection:
    _check_columns(where, list(table))
    table = table[_matching(table, where)]
    return Selection(len(table), iter([table]))


def _check_columns(where: Mapping[str, list[str]], known: list[str]) -> None:
    for name in (name for name in where if name not in known):
        raise InputError(f"cannot select by {brief(name)} here; there are {some(known, 20)}")


def _matching(table: pd.DataFrame, where: Mapping[str, list[str]]) -> np.ndarray:
    kept = np.ones(len(table), bool)
    for name in (name for name in where if name in table):
        numeric = table[name].dtype.kind in "fi"
        wanted = [read_number(text)[0] if numeric else text for text in where[name]]
        for text, value in zip(where[name], wanted, strict=True):
            if not (table[name] == value).any():
                known = table[name].unique()[:5000].tolist()
                hint = "" if numeric else suggestion(text, known)
                raise InputError(f"no {name} is {brief(text)}" + (hint or f"; there are {some(known, 25)}"))
        kept &= table[name].isin(wanted).to_numpy()
    if where and not kept.any():
        raise InputError("nothing meets all of the selection")
    return kept

"""A part of a cube as long tables, a few trades at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.measures import MEASURES
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk.amounts import grid_pnl
from scenarios.risk.barrier_levels import live_barriers, netted
from scenarios.shocks.names import AXES, BUCKETS, GRID, HISTORY
from scenarios.tables.numbers import read_number
from scenarios.text import brief, some, suggestion

_ROWS_AT_ONCE = 2**16
_TERMS_DO_NOT_SELECT = ". To select by a term, copy its column in the book under another header"
_FIRST_COLUMNS = ("value", "pnl", *MEASURES)
# The columns that say whose row it is.
_TRADE_KEYS = {
    name: name
    for name in (layout.TRADE, layout.BOOK, layout.UNDERLYING, layout.QUANTITY, layout.STATUS, layout.MESSAGE)
}
_POSITION_KEYS = {
    "book": layout.position_label(layout.BOOK),
    "underlying": layout.position_label(layout.UNDERLYING),
    "trades": layout.TRADE_COUNT,
    "missing": layout.MISSING_COUNT,
    "incomplete": layout.INCOMPLETE_COUNT,
}


class _Origin(NamedTuple):
    """Where a group that users can export lies in the cube."""

    group: str
    axes: tuple[str, ...]


_SOURCES = {name: _Origin(layout.group_of(name), axes) for name, axes in AXES.items()} | {
    "buckets": _Origin(BUCKETS, (layout.TENOR,)),
    "quotes": _Origin(BUCKETS, (layout.QUOTE,)),
    "shortfall": _Origin(layout.group_of(HISTORY), (layout.CONFIDENCE,)),
    "watch": _Origin(layout.WATCH, (layout.SIDE,)),
    "terms": _Origin(layout.TERMS, ()),
}


class Crossed(NamedTuple):
    """A long table that is not spelled out: a row for each of `keys` at each of `points`."""

    keys: pd.DataFrame
    points: pd.DataFrame
    figures: dict[str, np.ndarray]  # by column, in the long table's order

    def places(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row of the long table: its row of the keys, and of the points."""
        keys, points = len(self.keys), len(self.points)
        return np.arange(keys).repeat(points), np.tile(np.arange(points), keys)

    def long(self) -> pd.DataFrame:
        of_keys, of_points = self.places()
        points = {name: column.to_numpy()[of_points] for name, column in self.points.items()}
        return self.keys.iloc[of_keys].reset_index(drop=True).assign(**points, **self.figures)


class Selection(NamedTuple):
    rows: int  # at most
    tables: Iterator[pd.DataFrame | Crossed]  # at least one


def select(
    cube: Cube, group: str, totals: bool, measures: Sequence[str], where: Mapping[str, list[str]]
) -> Selection:
    """A row for each trade, or each position, in each scenario. `where` has the values to keep, by column."""
    if group in ("levels", "reverse"):
        if totals or measures:
            raise InputError(f"the group {group} is exported with all its columns, and has no totals")
        return _small(netted(live_barriers(cube)) if group == "levels" else _reverse(cube), where)

    source = _SOURCES[group]._replace(group=layout.TOTALS) if totals else _SOURCES[group]
    paths = _figures(cube, group, source, measures)
    axes = {name: _axis(cube, source, name) for name in source.axes}
    labels = {} if totals else cube.attrs["labels"]
    key_paths = (
        _POSITION_KEYS if totals else _TRADE_KEYS | {name: labels[name] for name in labels if name in where}
    )
    keys = pd.DataFrame({name: cube.read(path) for name, path in key_paths.items() if path in cube})
    _check_columns(where, [*keys, *axes, *labels], "" if totals else _TERMS_DO_NOT_SELECT)

    kept = _matching(keys, where)
    points = {name: np.flatnonzero(_matching(pd.DataFrame({name: axes[name]}), where)) for name in axes}
    cells = math.prod(map(len, points.values()))
    mesh = np.meshgrid(*(axes[name][places] for name, places in points.items()), indexing="ij")
    scenarios = pd.DataFrame(
        {name: axis.ravel() for name, axis in zip(axes, mesh, strict=True)}, range(cells)
    )
    rows_at_once = max(_ROWS_AT_ONCE // cells, 1)

    def tables() -> Iterator[pd.DataFrame | Crossed]:
        for chunk in cube.chunks(
            layout.STATUS if group == GRID and not totals else next(iter(paths.values()))
        ):
            rows = chunk.start + np.flatnonzero(kept[chunk])
            if not rows.size:
                continue
            figures = {name: _read(cube, path, rows, tuple(points.values())) for name, path in paths.items()}
            for first in range(0, len(rows), rows_at_once):
                part = slice(first, first + rows_at_once)
                columns = {name: values[part].ravel() for name, values in figures.items()}
                table = Crossed(keys.iloc[rows[part]], scenarios, columns)
                if group == "watch":
                    yield table.long().dropna(subset=list(figures), how="all")
                else:
                    yield table if axes else table.long()

    return Selection(int(kept.sum()) * cells, tables())


def _read(cube: Cube, path: str, rows: np.ndarray, points: tuple[np.ndarray, ...]) -> np.ndarray:
    if path == layout.money(GRID):  # which is not stored
        return grid_pnl(cube, rows, points)
    return cube.read(path, (rows, *points))


def _axis(cube: Cube, source: _Origin, name: str) -> np.ndarray:
    path = layout.path(source.group, name)
    return cube.dates(path) if name in AXES[HISTORY] else cube.read(path)


def _figures(cube: Cube, group: str, source: _Origin, measures: Sequence[str]) -> dict[str, str]:
    """The paths of the columns to export, by name: those measures with their error bars, or else all."""
    totals = source.group == layout.TOTALS
    dimensions = (layout.POSITION if totals else layout.TRADE, *source.axes)
    prefix = BUCKETS if group == "quotes" else group
    paths = {
        name.removeprefix(f"{prefix}_"): layout.path(source.group, name)
        for name, over in cube.dimensions(source.group).items()
        if over == dimensions and name not in (layout.TRADE, *_POSITION_KEYS) and not name.endswith("_bias")
    }
    if not paths:
        raise InputError(f"{cube.location} has no {group}{' totals' if totals else ''}")

    def place(name: str) -> tuple[int, str]:
        stem = name.removesuffix("_stderr")
        return _FIRST_COLUMNS.index(stem) if stem in _FIRST_COLUMNS else len(_FIRST_COLUMNS), name

    names = sorted(paths, key=place)
    if group == GRID and not totals:
        names.append("pnl")
        paths["pnl"] = layout.money(GRID)
    for name in measures:
        if name not in paths:
            raise InputError(f"{group} has no measure {brief(name)}; it has {', '.join(names)}")
    return {name: paths[name] for name in names if not measures or name.removesuffix("_stderr") in measures}


def _reverse(cube: Cube) -> pd.DataFrame:
    if layout.REVERSE not in cube:
        raise InputError(f"{cube.location} has no reverse stress; add [reverse] to its job")
    from scenarios.reverse_stress.reverse import Finding  # which loads all that a run needs

    figures = {name: cube.read(path) for name in Finding._fields if (path := layout.reverse(name)) in cube}
    return pd.DataFrame({"underlying": cube.read(layout.reverse(layout.NAME))} | figures)


def _small(table: pd.DataFrame, where: Mapping[str, list[str]]) -> Selection:
    _check_columns(where, list(table))
    table = table[_matching(table, where)]
    return Selection(len(table), iter([table]))


def _check_columns(where: Mapping[str, list[str]], known: list[str], advice: str = "") -> None:
    for name in where:
        if name not in known:
            raise InputError(f"cannot select by {brief(name)} here; there are {some(known, 20)}{advice}")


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

"""Selecting a part of a cube for export, as long tables of a few trades at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.measures import MEASURES
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.reverse_stress.worst_move import Finding
from scenarios.risk.amounts import grid_pnl
from scenarios.risk.barrier_levels import live_barriers, netted
from scenarios.shocks.names import AXES, BUCKETS, GRID, HISTORY
from scenarios.tables.numbers import read_number
from scenarios.text import brief, some, suggestion

_ROWS_AT_ONCE = 2**16
_TERMS_DO_NOT_SELECT = ". To select by a term, copy its column in the book under another header"
_MOST_VALUES_SEARCHED = 5000  # for the one that a user may have meant
_FIRST_COLUMNS = ("value", "pnl", *MEASURES)
# The key columns, which say whose row it is, with their paths in the cube.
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


_ORIGINS = {name: _Origin(layout.group_of(name), axes) for name, axes in AXES.items()} | {
    "buckets": _Origin(BUCKETS, (layout.TENOR,)),
    "quotes": _Origin(BUCKETS, (layout.QUOTE,)),
    "shortfall": _Origin(layout.group_of(HISTORY), (layout.CONFIDENCE,)),
    "watch": _Origin(layout.WATCH, (layout.SIDE,)),
    "terms": _Origin(layout.TERMS, ()),
}


class Selection(NamedTuple):
    """The rows to export, in one table or more."""

    rows: int  # an upper bound
    tables: Iterator[pd.DataFrame]

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Selection":
        """All of one table."""
        return cls(len(table), iter([table]))


def select(
    cube: Cube, group: str, totals: bool, measures: Sequence[str], where: Mapping[str, list[str]]
) -> Selection:
    """Select a row for each trade in each scenario, or with `totals` for each position.

    `where` has the values to keep, by column. No `measures` means all of them.
    """
    if group in ("levels", "reverse"):
        if totals or measures:
            raise InputError(f"the group {group} is exported with all its columns, and has no totals")
        return _filtered(netted(live_barriers(cube)) if group == "levels" else _reverse(cube), where)

    if group in AXES and group not in layout.STORED_SETS and not totals:
        raise InputError(f"a cube keeps only the totals of the group {group}; pass --totals")
    origin = _ORIGINS[group]._replace(group=layout.TOTALS) if totals else _ORIGINS[group]
    paths = _figure_paths(cube, group, origin, measures)
    axes = {name: _axis(cube, origin, name) for name in origin.axes}
    labels = {} if totals else cube.attrs["labels"]
    key_paths = _POSITION_KEYS if totals else _TRADE_KEYS
    key_paths = key_paths | {name: path for name, path in labels.items() if name in where}
    keys = pd.DataFrame({name: cube.read(path) for name, path in key_paths.items() if path in cube})
    _check_columns(where, [*keys, *axes, *labels], "" if totals else _TERMS_DO_NOT_SELECT)

    is_kept = matching(keys, where)
    points, scenarios = chosen_scenarios(axes, where)
    rows_at_once = max(_ROWS_AT_ONCE // len(scenarios), 1)
    # The first figure of the grid may be its P&L, which is not stored and so has no chunks.
    chunked_like = layout.STATUS if group == GRID and not totals else next(iter(paths.values()))

    def tables() -> Iterator[pd.DataFrame]:
        for chunk in cube.chunks(chunked_like):
            rows = chunk.start + np.flatnonzero(is_kept[chunk])
            if not rows.size:
                continue
            figures = {name: _read(cube, path, rows, points) for name, path in paths.items()}
            for first in range(0, len(rows), rows_at_once):
                part = slice(first, first + rows_at_once)
                columns = {name: values[part].ravel() for name, values in figures.items()}
                table = in_each_scenario(keys.iloc[rows[part]], scenarios).assign(**columns)
                if group == "watch":  # a side with no live barrier gets no row
                    table = table.dropna(subset=list(figures), how="all")
                yield table

    return Selection(int(is_kept.sum()) * len(scenarios), tables())


def totals_of(
    cube: Cube, group: str, measures: Sequence[str]
) -> tuple[dict[str, str], dict[str, np.ndarray]]:
    """The paths of a group's totals by their columns' names, and the points of each of its axes."""
    if group not in _ORIGINS:
        raise InputError(f"the group {group} has no totals")
    origin = _ORIGINS[group]._replace(group=layout.TOTALS)
    paths = _figure_paths(cube, group, origin, measures)
    return paths, {name: _axis(cube, origin, name) for name in origin.axes}


def chosen_scenarios(
    axes: Mapping[str, np.ndarray], where: Mapping[str, list[str]]
) -> tuple[tuple[np.ndarray, ...], pd.DataFrame]:
    """The places that `where` keeps on each axis, and a table with a row for each combination of them."""
    points = tuple(np.flatnonzero(matching(pd.DataFrame({name: axes[name]}), where)) for name in axes)
    chosen = [axis[places] for axis, places in zip(axes.values(), points, strict=True)]
    mesh = np.meshgrid(*chosen, indexing="ij")
    columns = {name: values.ravel() for name, values in zip(axes, mesh, strict=True)}
    return points, pd.DataFrame(columns, index=range(math.prod(map(len, points))))


def _read(cube: Cube, path: str, rows: np.ndarray, points: tuple[np.ndarray, ...]) -> np.ndarray:
    if path == layout.money(GRID):  # it is not stored
        return grid_pnl(cube, rows, points)
    return cube.read(path, (rows, *points))


def _axis(cube: Cube, origin: _Origin, name: str) -> np.ndarray:
    path = layout.path(origin.group, name)
    return cube.dates(path) if name in AXES[HISTORY] else cube.read(path)


def _figure_paths(cube: Cube, group: str, origin: _Origin, measures: Sequence[str]) -> dict[str, str]:
    """The path of each column to export, by its name: these measures with their error bars, or else all."""
    totals = origin.group == layout.TOTALS
    dimensions = (layout.POSITION if totals else layout.TRADE, *origin.axes)
    prefix = BUCKETS if group == "quotes" else group
    paths = {
        name.removeprefix(f"{prefix}_"): layout.path(origin.group, name)
        for name, over in cube.dimensions(origin.group).items()
        if over == dimensions and name not in (layout.TRADE, *_POSITION_KEYS) and not name.endswith("_bias")
    }
    if not paths:
        raise InputError(f"{cube.location} has no {group}{' totals' if totals else ''}")

    names = sorted(paths, key=_column_order)
    if group == GRID and not totals:
        names.append("pnl")
        paths["pnl"] = layout.money(GRID)
    for name in measures:
        if name not in paths:
            raise InputError(f"{group} has no measure {brief(name)}; it has {', '.join(names)}")
    return {name: paths[name] for name in names if not measures or name.removesuffix("_stderr") in measures}


def _column_order(name: str) -> tuple[int, str]:
    """The _FIRST_COLUMNS come first, each followed by its error bar. The rest follow by name."""
    measure = name.removesuffix("_stderr")
    rank = _FIRST_COLUMNS.index(measure) if measure in _FIRST_COLUMNS else len(_FIRST_COLUMNS)
    return rank, name


def _reverse(cube: Cube) -> pd.DataFrame:
    if layout.REVERSE not in cube:
        raise InputError(f"{cube.location} has no reverse stress; add [reverse] to its job")
    figures = {name: cube.read(path) for name in Finding._fields if (path := layout.reverse(name)) in cube}
    return pd.DataFrame({"underlying": cube.read(layout.reverse(layout.NAME))} | figures)


def in_each_scenario(keys: pd.DataFrame, scenarios: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the keys in each scenario."""
    repeated = keys.iloc[np.arange(len(keys)).repeat(len(scenarios))].reset_index(drop=True)
    return repeated.assign(**{name: np.tile(axis.to_numpy(), len(keys)) for name, axis in scenarios.items()})


def _filtered(table: pd.DataFrame, where: Mapping[str, list[str]]) -> Selection:
    _check_columns(where, list(table))
    table = table[matching(table, where)]
    return Selection.of(table)


def _check_columns(where: Mapping[str, list[str]], known: list[str], advice: str = "") -> None:
    for name in where:
        if name not in known:
            raise InputError(f"cannot select by {brief(name)} here; there are {some(known, 20)}{advice}")


def matching(table: pd.DataFrame, where: Mapping[str, list[str]]) -> np.ndarray:
    """Whether each row meets the conditions on the table's own columns. A value that no row has is an error."""
    is_kept = np.ones(len(table), bool)
    for name, texts in where.items():
        if name in table:
            wanted = [_value_in(table[name], text) for text in texts]
            is_kept &= table[name].isin(wanted).to_numpy()
    if where and not is_kept.any():
        raise InputError("nothing meets all of the selection")
    return is_kept


def _value_in(column: pd.Series, text: str) -> float | str:
    """Read a user's text as a value that the column has."""
    is_numeric = column.dtype.kind in "fi"
    value = read_number(text)[0] if is_numeric else text
    if not (column == value).any():
        known = column.unique()[:_MOST_VALUES_SEARCHED].tolist()
        hint = "" if is_numeric else suggestion(text, known)
        raise InputError(f"no {column.name} is {brief(text)}" + (hint or f"; there are {some(known, 25)}"))
    return value

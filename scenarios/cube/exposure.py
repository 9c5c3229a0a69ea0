"""Totals over any scope of a cube's trades, and the limits that they use."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.cube import amounts, layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import Limit, Scope
from scenarios.risk import usage
from scenarios.risk.usage import Figure
from scenarios.risk.valued import NO_VALUE
from scenarios.shocks.names import BUCKETS, STRESS
from scenarios.text import fold

_OF_POSITIONS = {layout.BOOK, layout.UNDERLYING}


class _Rows:
    """A cube's positions, or its trades."""

    def __init__(self, cube: Cube, *, are_positions: bool) -> None:
        self.cube = cube
        self.are_positions = are_positions
        self._columns: dict[str, tuple[Integers, np.ndarray]] = {}

    @cached_property
    def counts(self) -> pd.DataFrame:
        """By row: its `trades`, and how many of them are `missing` a value."""
        if self.are_positions:
            paths = {"trades": layout.TRADE_COUNT, "missing": layout.MISSING_COUNT}
            return pd.DataFrame({name: self.cube.read(path) for name, path in paths.items()})
        return pd.DataFrame(
            {"trades": 1, "missing": np.isin(self.cube.read(layout.STATUS), NO_VALUE).astype(int)}
        )

    def _having(self, column: str, values: Sequence[str]) -> Flags:
        if column not in self._columns:
            codes, texts = pd.factorize(self._read(column))
            self._columns[column] = (codes, np.array([*map(fold, texts)], object))
        codes, folded = self._columns[column]
        return pd.Index(folded).isin([*map(fold, values)])[codes]

    def _read(self, column: str) -> np.ndarray:
        if self.are_positions:
            return self.cube.read(layout.position_label(column))
        paths = (
            [column]
            if column in _OF_POSITIONS
            else [layout.term(column), self.cube.attrs["labels"].get(column)]
        )
        for path in filter(None, paths):
            if path in self.cube and (cells := self.cube.read(path)).dtype == object:
                return cells
        return np.full(len(self.counts), "", object)

    def within(self, scope: Scope) -> Flags:
        rows = np.ones(len(self.counts), bool)
        for column, value in scope.items():
            rows &= self._having(column, [value])
        return rows

    @cached_property
    def _on_unknown_names(self) -> Flags:
        known = [
            *self.cube.read(layout.market(layout.NAME)),
            *self.cube.attrs.get("unusable_underlyings", ()),
        ]
        return ~self._having(layout.UNDERLYING, known)

    def missing(self, scope: Scope) -> int:
        """A rejected trade whose underlying the market has never heard of may be on any."""
        others = {column: value for column, value in scope.items() if column != layout.UNDERLYING}
        rows = self.within(scope) | (self.within(others) & self._on_unknown_names)
        return int(self.counts["missing"][rows].sum())

    def totals(self, figure: Figure, scopes: Sequence[Scope]) -> list[Floats]:
        """Those with no value are left out."""
        members = [np.flatnonzero(self.within(scope)) for scope in scopes]
        path = layout.total(*figure) if self.are_positions else layout.STATUS
        read = amounts.by_position if self.are_positions else amounts.by_trade
        sums = [np.zeros(self.cube.array(layout.total(*figure)).shape[1:]) for _ in scopes]
        for chunk in self.cube.chunks(path):
            inside = [rows[slice(*np.searchsorted(rows, [chunk.start, chunk.stop]))] for rows in members]
            if any(map(len, inside)):
                values = read(self.cube, figure, chunk)
                for total, rows in zip(sums, inside, strict=True):
                    total += np.nansum(values[rows - chunk.start], axis=0)
        return sums


class Exposure:
    """The trades of one cube, or of several on the same market and scenarios taken together."""

    def __init__(self, *cubes: Cube) -> None:
        self._cubes = cubes
        self._rows = {
            are_positions: [_Rows(cube, are_positions=are_positions) for cube in cubes]
            for are_positions in (True, False)
        }

    def has(self, figure: Figure) -> bool:
        return all(layout.total(*figure) in cube for cube in self._cubes)

    def points(self, figure: Figure) -> list[str]:
        """The names along a figure's axis, where it has any."""
        paths = {STRESS: layout.STRESS_NAMES, BUCKETS: layout.path(BUCKETS, layout.TENOR)}
        return list(self._cubes[0].read(paths[figure.scenario_set])) if figure.scenario_set in paths else []

    def total(self, figure: Figure) -> Floats:
        """Of all the trades that have a value."""
        return self._totals(figure, [{}], are_positions=True)[0]

    def _totals(self, figure: Figure, scopes: Sequence[Scope], *, are_positions: bool) -> Floats:
        return np.sum([rows.totals(figure, scopes) for rows in self._rows[are_positions]], axis=0)

    def usage(self, limits: Sequence[Limit]) -> list[dict[str, Any]]:
        """A row for each limit. Those on one figure share a pass over it."""
        alike = defaultdict(list)
        for number, limit in enumerate(limits):
            alike[usage.figure_of(limit), limit.scope.keys() <= _OF_POSITIONS].append(number)
        found = {}
        for (figure, are_positions), numbers in alike.items():
            levels: dict[int, float] = {}
            if self.has(figure):
                totals = self._totals(
                    figure, [limits[number].scope for number in numbers], are_positions=are_positions
                )
                points = self.points(figure)
                for number, total in zip(numbers, totals, strict=True):
                    levels[number] = usage.level_of(limits[number], total, points)
            for number in numbers:
                scope, every = limits[number].scope, self._rows[are_positions]
                valued = sum(
                    int((rows.counts["trades"] - rows.counts["missing"])[rows.within(scope)].sum())
                    for rows in every
                )
                missing = sum(rows.missing(scope) for rows in every)
                found[number] = usage.usage(
                    limits[number], levels.get(number), trades=valued + missing, missing=missing
                )
        return [found[number] for number in range(len(limits))]


def limits_of(cube: Cube) -> list[Limit]:
    return [Limit(**limit) for limit in cube.attrs.get("limits", ())]

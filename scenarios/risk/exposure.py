"""Totals over any scope of a cube's trades, and the limits that they use."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import EACH, Limit, Scope
from scenarios.risk import amounts
from scenarios.risk import limit_usage as usage
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.limit_usage import Figure
from scenarios.shocks.names import BUCKETS, STRESS
from scenarios.status import NO_VALUE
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
        own = column if column in _OF_POSITIONS else layout.term(column)
        paths = [own, self.cube.attrs["labels"].get(column)]
        for path in filter(None, paths):
            if path in self.cube and (cells := self.cube.read(path)).dtype == object:
                return cells
        return np.full(len(self.counts), "", object)

    def within(self, scope: Scope) -> Flags:
        rows = np.ones(len(self.counts), bool)
        for column, value in scope.items():
            rows &= self._having(column, [value])
        return rows

    def values(self, columns: list[str], scope: Scope) -> pd.DataFrame:
        """The distinct rows that these columns have within the scope."""
        return pd.DataFrame({column: self._read(column) for column in columns})[
            self.within(scope)
        ].drop_duplicates()

    @cached_property
    def _on_unknown_names(self) -> Flags:
        known = [
            *self.cube.read(layout.market(layout.NAME)),
            *self.cube.attrs.get("unusable_underlyings", ()),
        ]
        return ~self._having(layout.UNDERLYING, known)

    def valued(self, scope: Scope) -> int:
        return int((self.counts["trades"] - self.counts["missing"])[self.within(scope)].sum())

    def missing(self, scope: Scope) -> int:
        """The trades with no value that may be in the scope.

        Of a rejected row, only the book is trusted, and the underlying if the market has heard of it.
        """
        rows = self.within(_part(scope, layout.BOOK))
        rows &= self.within(_part(scope, layout.UNDERLYING)) | self._on_unknown_names
        return int(self.counts["missing"][rows].sum())

    def totals(self, figure: Figure, scopes: Sequence[Scope]) -> list[Floats]:
        """A missing figure is left out, and a sum of nothing is NaN."""
        members = [np.flatnonzero(self.within(scope)) for scope in scopes]
        path = layout.total(*figure) if self.are_positions else layout.STATUS
        stretches = [(rows, _among(members, rows)) for rows in self.cube.stretches(path)]
        read = amounts.by_position if self.are_positions else amounts.by_trade
        return list(self.cube.reduce(partial(_sums_in_stretch, figure, path, read), stretches, _added))


def _added(*sums: Floats) -> Floats:
    return _sum_of_known(np.array(sums))


def _sum_of_known(values: Floats) -> Floats:
    """Along the first axis. A NaN is left out, and a sum of nothing is NaN."""
    sums = values.sum(axis=0)
    if len(values) and not np.isnan(sums).any():
        return sums
    return np.where(np.isnan(values).all(axis=0), np.nan, np.nansum(values, axis=0))


def _among(members: list[Integers], rows: slice) -> list[Integers]:
    return [own[slice(*np.searchsorted(own, [rows.start, rows.stop]))] for own in members]


def _sums_in_stretch(
    figure: Figure, path: str, read: Callable[..., Floats], cube: Cube, stretch: tuple[slice, list[Integers]]
) -> Floats:
    """Over (scope, …). The stretch comes with each scope's rows in it, and `path` has its chunks."""
    span, members = stretch
    sums = np.full((len(members), *cube.array(layout.total(*figure)).shape[1:]), np.nan)
    for chunk in cube.chunks(path, span):
        inside = _among(members, chunk)
        if any(map(len, inside)):
            values = read(cube, figure, chunk)
            for scope, rows in enumerate(inside):
                if len(rows):
                    sums[scope] = _added(sums[scope], _sum_of_known(values[rows - chunk.start]))
    return sums


class Exposure:
    """The trades of one cube, or of several on the same market and scenarios taken together."""

    def __init__(self, *cubes: Cube, incomplete: Sequence[Incomplete] = ()) -> None:
        """`incomplete` is by cube. It is read from them unless it is given."""
        self._cubes = cubes
        self._incomplete = incomplete or [*map(Incomplete.of, cubes)]
        self._positions = [_Rows(cube, are_positions=True) for cube in cubes]
        self._trades = [_Rows(cube, are_positions=False) for cube in cubes]

    def incomplete(self, figure: Figure, point: str = "") -> int:
        """How many trades have a value but lack the figure: at this one of its `points`, or else anywhere."""
        return sum(map(len, self._lacking(figure, point)))

    def _lacking(self, figure: Figure, point: str) -> Iterator[Integers]:
        """By cube: the trades that `incomplete` counts."""
        for incomplete in self._incomplete:
            trades = incomplete.trades(figure)
            if trades.size and point in (points := self.points(figure)):
                trades = trades[incomplete.cells(figure)[:, points.index(point)]]
            yield trades

    def points(self, figure: Figure) -> list[str]:
        """The names along a figure's axis, where it has any."""
        paths = {STRESS: layout.STRESS_NAMES, BUCKETS: layout.path(BUCKETS, layout.TENOR)}
        return list(self._cubes[0].read(paths[figure.scenario_set])) if figure.scenario_set in paths else []

    def total(self, figure: Figure) -> Floats | None:
        """Of all the trades that have a value. None if none has, or if a cube lacks the figure.

        It is NaN in a cell where all of them lack it.
        """
        has_value = any(cube.attrs["summary"]["value"] is not None for cube in self._cubes)
        if not has_value or any(layout.total(*figure) not in cube for cube in self._cubes):
            return None
        return _totals(self._positions, figure, [{}])[0]

    def _rows_for(self, scope: Scope) -> list[_Rows]:
        return self._positions if scope.keys() <= _OF_POSITIONS else self._trades

    def spelled_out(self, limits: Sequence[Limit]) -> list[Limit]:
        """With a limit for every value that the trades have, in place of one on EACH."""
        return [limit._replace(scope=scope) for limit in limits for scope in self._scopes(limit.scope)]

    def _scopes(self, scope: Scope) -> list[Scope]:
        each = [column for column, value in scope.items() if value == EACH]
        if not each:
            return [scope]
        others = {column: value for column, value in scope.items() if value != EACH}
        values = pd.concat(rows.values(each, others) for rows in self._rows_for(scope))
        distinct = values[~values.map(fold).duplicated().to_numpy()].sort_values(each)
        return [{**scope, **own} for own in distinct.to_dict("records")] or [scope]

    def usage(self, limits: Sequence[Limit]) -> list[dict[str, Any]]:
        """A row for each limit, as `spelled_out`. Those on one figure share a pass over it."""
        alike = defaultdict(list)
        for number, limit in enumerate(limits):
            alike[usage.figure_of(limit), limit.scope.keys() <= _OF_POSITIONS].append(number)
        found: dict[int, dict[str, Any]] = {}
        for (figure, _), numbers in alike.items():
            found |= zip(numbers, self._usage_of(figure, [limits[number] for number in numbers]), strict=True)
        return [found[number] for number in range(len(limits))]

    def _usage_of(self, figure: Figure, limits: list[Limit]) -> Iterator[dict[str, Any]]:
        """If the first cube has the figure, the trades of another that lacks it count as missing."""
        every = self._rows_for(limits[0].scope)
        having = [rows for rows in every if layout.total(*figure) in rows.cube]
        totals: list[Floats | None] = [None] * len(limits)
        points, lacking = [], []
        if every[0] in having:
            totals = list(_totals(having, figure, [limit.scope for limit in limits]))
            points = self.points(figure)
            lacking = [rows for rows in every if rows not in having]
        incomplete_at = {point: list(self._lacking(figure, point)) for point in {own.of for own in limits}}
        for limit, total in zip(limits, totals, strict=True):
            valued = sum(rows.valued(limit.scope) for rows in every)
            no_value = sum(rows.missing(limit.scope) for rows in every)
            no_figure = sum(rows.valued(limit.scope) for rows in lacking)
            incomplete = sum(
                int(rows.within(limit.scope)[trades].sum())
                for rows, trades in zip(self._trades, incomplete_at[limit.of], strict=True)
                if trades.size
            )
            level = None
            if total is not None:  # a scope with no trades uses none of its limit
                level = usage.level_of(limit, total if valued else np.zeros_like(total), points)
            yield usage.usage(
                limit, level, trades=valued + no_value, missing=no_value + no_figure, incomplete=incomplete
            )


def _totals(every: Sequence[_Rows], figure: Figure, scopes: Sequence[Scope]) -> Floats:
    return _sum_of_known(np.array([rows.totals(figure, scopes) for rows in every]))


def _part(scope: Scope, column: str) -> Scope:
    return {column: scope[column]} if column in scope else {}


def limits_of(cube: Cube) -> list[Limit]:
    return [Limit(**limit) for limit in cube.attrs.get("limits", ())]

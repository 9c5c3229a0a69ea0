"""Which of a cube's positions or trades lie in the scope of a limit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import Scope
from scenarios.risk import rollup
from scenarios.risk.figure import Figure
from scenarios.status import NO_VALUE
from scenarios.text import fold
from scenarios.valuation.grouped_sum import Groups

_NO_ROWS = np.zeros(0, np.int64)
_POSITION_COLUMNS = {layout.BOOK, layout.UNDERLYING}


def is_of_positions(columns: Iterable[str]) -> bool:
    """Whether a scope, say, names only books and underlyings, so that the totals by position can answer it."""
    return _POSITION_COLUMNS.issuperset(columns)


class Rows(ABC):
    """A cube's positions or its trades, as rows that a scope chooses among. Names match whatever their case."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self._indexes: dict[str, dict[str, Integers]] = {}

    @abstractmethod
    def _read_counts(self) -> pd.DataFrame:
        """Each row's number of `trades`, and how many of them are `missing` a value."""

    @abstractmethod
    def column(self, column: str) -> np.ndarray:
        """Each row's text in a column."""

    @abstractmethod
    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        """A figure in money, summed over groups of these rows. `fx_is_held` is as in `amounts.by_trade`."""

    def within(self, scope: Scope) -> Integers:
        """The rows that are in the scope, in order."""
        if not scope:
            return np.arange(len(self.counts))
        by_column = [self._rows_by_text(column).get(fold(value), _NO_ROWS) for column, value in scope.items()]
        return reduce(_common_rows, sorted(by_column, key=len))

    def distinct(self, columns: list[str], scope: Scope) -> pd.DataFrame:
        """The combinations of values that these columns have within the scope."""
        table = pd.DataFrame({column: self.column(column) for column in columns})
        return table.iloc[self.within(scope)].drop_duplicates()

    def count_valued(self, scope: Scope) -> int:
        """How many trades in the scope have a value."""
        return int(self._valued[self.within(scope)].sum())

    def count_missing(self, scope: Scope) -> int:
        """How many trades with no value may be in the scope.

        Of a rejected row only the book is trusted, and the underlying if the market has heard of it.
        """
        rows = self._with_missing
        if rows.size and layout.BOOK in scope:
            rows = _common_rows(rows, self.within(_only(scope, layout.BOOK)))
        if rows.size and layout.UNDERLYING in scope:
            on_underlying = _common_rows(rows, self.within(_only(scope, layout.UNDERLYING)))
            rows = np.union1d(on_underlying, rows[self._has_unknown_underlying[rows]])
        return int(self.counts["missing"].to_numpy()[rows].sum())

    def grouped(self, scopes: Sequence[Scope]) -> "Grouped":
        """These rows, with a group for each scope."""
        return Grouped(self, Groups.from_members([self.within(scope) for scope in scopes]))

    def by_underlying(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> pd.DataFrame:
        """As `sum`, with a row for each `group` and `underlying` in it, and a column for each scenario."""
        codes, names = self._underlyings
        group, code, parts = groups.split(codes, len(names))
        sums = self.sum(figure, parts, fx_is_held=fx_is_held)
        index = pd.MultiIndex.from_arrays([group, names[code]], names=["group", "underlying"])
        return pd.DataFrame(sums.reshape(parts.count, math.prod(sums.shape[1:])), index, copy=False)

    def folded(self, column: str) -> np.ndarray:
        """Each row's text in a column, as it is matched."""
        codes, texts = pd.factorize(self.column(column))
        return np.array([fold(text) for text in texts], object)[codes]

    @cached_property
    def counts(self) -> pd.DataFrame:
        return self._read_counts()

    @cached_property
    def _valued(self) -> Integers:
        return (self.counts["trades"] - self.counts["missing"]).to_numpy()

    @cached_property
    def _with_missing(self) -> Integers:
        return np.flatnonzero(self.counts["missing"])

    @cached_property
    def _has_unknown_underlying(self) -> Flags:
        quoted = self.cube.read(layout.market(layout.NAME))
        unusable = self.cube.attrs.get("unusable_underlyings", ())
        return ~pd.Index(self.folded(layout.UNDERLYING)).isin([*map(fold, (*quoted, *unusable))])

    @cached_property
    def _underlyings(self) -> tuple[Integers, np.ndarray]:
        """Each row's place among the underlyings, and their names."""
        return pd.factorize(self.column(layout.UNDERLYING), sort=True)

    def _rows_by_text(self, column: str) -> dict[str, Integers]:
        """A label may have thousands of values, each with a limit, so the column is searched only once."""
        if column not in self._indexes:
            texts = pd.Series(self.folded(column))
            self._indexes[column] = texts.groupby(texts).indices
        return self._indexes[column]


class Grouped(NamedTuple):
    """One cube's positions or trades, in groups that are numbered as those of any other cube are."""

    rows: Rows
    groups: Groups


class Positions(Rows):
    def _read_counts(self) -> pd.DataFrame:
        paths = {"trades": layout.TRADE_COUNT, "missing": layout.MISSING_COUNT}
        return pd.DataFrame({name: self.cube.read(path) for name, path in paths.items()})

    def column(self, column: str) -> np.ndarray:
        return self.cube.read(layout.position_label(column))

    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        if fx_is_held:
            return rollup.stored(self.cube, layout.total(*figure), groups)
        return rollup.money(self.cube, figure, groups, all_spots_move=False)


class Trades(Rows):
    def _read_counts(self) -> pd.DataFrame:
        has_no_value = np.isin(self.cube.read(layout.STATUS), NO_VALUE)
        return pd.DataFrame({"trades": 1, "missing": has_no_value.astype(int)})

    def column(self, column: str) -> np.ndarray:
        """Look among the terms and then among the labels. A column that the cube lacks is blank."""
        as_term = column if column in _POSITION_COLUMNS else layout.term(column)
        as_label = self.cube.attrs["labels"].get(column)
        for path in (as_term, as_label):
            if path and path in self.cube:
                cells = self.cube.read(path)
                if cells.dtype == object:
                    return cells
        return np.full(len(self.counts), "", object)

    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        return rollup.money_of_trades(self.cube, figure, groups, fx_is_held=fx_is_held)


def _only(scope: Scope, column: str) -> Scope:
    return {column: scope[column]} if column in scope else {}


def _common_rows(few: Integers, many: Integers) -> Integers:
    """The rows that are in both. Each list is in order."""
    return few[many.searchsorted(few, side="right") > many.searchsorted(few, side="left")]

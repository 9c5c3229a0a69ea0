"""Which of a cube's positions or trades lie in the scope of a limit."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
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

_POSITION_COLUMNS = {layout.BOOK, layout.UNDERLYING}


def is_of_positions(scope: Scope) -> bool:
    """Whether a scope names only books and underlyings, so that the totals by position can answer it."""
    return scope.keys() <= _POSITION_COLUMNS


class Rows(ABC):
    """A cube's positions or its trades, as rows that a scope chooses among. Names match whatever their case."""

    def __init__(self, cube: Cube) -> None:
        self.cube = cube
        self._columns: dict[str, tuple[Integers, pd.Index]] = {}  # each row's code, and the folded texts

    @abstractmethod
    def _read_counts(self) -> pd.DataFrame:
        """Each row's number of `trades`, and how many of them are `missing` a value."""

    @abstractmethod
    def _read_column(self, column: str) -> np.ndarray:
        """Each row's text in a column."""

    @abstractmethod
    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        """A figure in money, summed over groups of these rows. `fx_is_held` is as in `amounts.by_trade`."""

    def within(self, scope: Scope) -> Flags:
        """Whether each row is in the scope."""
        rows = np.ones(len(self._counts), bool)
        for column, value in scope.items():
            rows &= self._is_any_of(column, [value])
        return rows

    def distinct(self, columns: list[str], scope: Scope) -> pd.DataFrame:
        """The combinations of values that these columns have within the scope."""
        table = pd.DataFrame({column: self._read_column(column) for column in columns})
        return table[self.within(scope)].drop_duplicates()

    def count_valued(self, scope: Scope) -> int:
        """How many trades in the scope have a value."""
        valued = self._counts["trades"] - self._counts["missing"]
        return int(valued[self.within(scope)].sum())

    def count_missing(self, scope: Scope) -> int:
        """How many trades with no value may be in the scope.

        Of a rejected row only the book is trusted, and the underlying if the market has heard of it.
        """
        in_book = self.within(_only(scope, layout.BOOK))
        may_be_on_underlying = self.within(_only(scope, layout.UNDERLYING)) | self._has_unknown_underlying
        return int(self._counts["missing"][in_book & may_be_on_underlying].sum())

    def grouped(self, scopes: Sequence[Scope]) -> "Grouped":
        """These rows, with a group for each scope."""
        return Grouped(self, Groups.from_members([np.flatnonzero(self.within(scope)) for scope in scopes]))

    def by_underlying(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> pd.DataFrame:
        """As `sum`, with a row for each `group` and `underlying` in it, and a column for each scenario."""
        codes, names = pd.factorize(self._read_column(layout.UNDERLYING), sort=True)
        group, code, parts = groups.split(codes, len(names))
        sums = self.sum(figure, parts, fx_is_held=fx_is_held)
        index = pd.MultiIndex.from_arrays([group, names[code]], names=["group", "underlying"])
        return pd.DataFrame(sums.reshape(parts.count, math.prod(sums.shape[1:])), index, copy=False)

    @cached_property
    def _counts(self) -> pd.DataFrame:
        return self._read_counts()

    @cached_property
    def _has_unknown_underlying(self) -> Flags:
        quoted = self.cube.read(layout.market(layout.NAME))
        unusable = self.cube.attrs.get("unusable_underlyings", ())
        return ~self._is_any_of(layout.UNDERLYING, [*quoted, *unusable])

    def _is_any_of(self, column: str, values: Sequence[str]) -> Flags:
        if column not in self._columns:
            codes, texts = pd.factorize(self._read_column(column))
            self._columns[column] = (codes, pd.Index([fold(text) for text in texts], object))
        codes, folded = self._columns[column]
        return folded.isin([fold(value) for value in values])[codes]


class Grouped(NamedTuple):
    """One cube's positions or trades, in groups that are numbered as those of any other cube are."""

    rows: Rows
    groups: Groups


class Positions(Rows):
    def _read_counts(self) -> pd.DataFrame:
        paths = {"trades": layout.TRADE_COUNT, "missing": layout.MISSING_COUNT}
        return pd.DataFrame({name: self.cube.read(path) for name, path in paths.items()})

    def _read_column(self, column: str) -> np.ndarray:
        return self.cube.read(layout.position_label(column))

    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        if fx_is_held:
            return rollup.stored(self.cube, layout.total(*figure), groups)
        return rollup.money(self.cube, figure, groups, all_spots_move=False)


class Trades(Rows):
    def _read_counts(self) -> pd.DataFrame:
        has_no_value = np.isin(self.cube.read(layout.STATUS), NO_VALUE)
        return pd.DataFrame({"trades": 1, "missing": has_no_value.astype(int)})

    def _read_column(self, column: str) -> np.ndarray:
        """Look among the terms and then among the labels. A column that the cube lacks is blank."""
        as_term = column if column in _POSITION_COLUMNS else layout.term(column)
        as_label = self.cube.attrs["labels"].get(column)
        for path in (as_term, as_label):
            if path and path in self.cube:
                cells = self.cube.read(path)
                if cells.dtype == object:
                    return cells
        return np.full(len(self._counts), "", object)

    def sum(self, figure: Figure, groups: Groups, *, fx_is_held: bool = False) -> Floats:
        return rollup.money_of_trades(self.cube, figure, groups, fx_is_held=fx_is_held)


def _only(scope: Scope, column: str) -> Scope:
    return {column: scope[column]} if column in scope else {}

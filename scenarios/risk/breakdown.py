"""A cube's trades in groups, by any of the book's labels or its other text columns."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags, Integers
from pricing.words import normalise
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk import currency_exposure
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.key_figures import KeyFigure, arranged, key_figures
from scenarios.risk.scopes import Grouped, Positions, Rows, Trades, is_of_positions
from scenarios.text import brief, some, suggestion
from scenarios.valuation.grouped_sum import Groups

_VALUES_AT_ONCE = 2**23  # 64 MB of totals
_ROWS_IN_A_LARGE_GROUP = 8


def find_column(cube: Cube, header: str) -> str:
    """The cube's spelling of a column that can group trades. Raises InputError if it has none."""
    labels = [layout.BOOK, layout.UNDERLYING, *cube.attrs["labels"]]
    terms = [name for name in cube.dimensions(layout.TERMS) if cube.array(layout.term(name)).is_text]
    known = [*labels, *terms]
    alike = [name for name in known if name == header] or [
        name for name in known if normalise(name) == normalise(header)
    ]
    if not alike:
        hint = suggestion(header, known) or f"; there are {some(labels, 20)}, and terms such as product"
        raise InputError(f"the cube has no label or text column {brief(header)}{hint}")
    return alike[0]


class Breakdown:
    """The groups of trades that agree in some columns, in the order of their names.

    Names match whatever their case, as in a limit. Trades with a blank are a group of their own.
    """

    def __init__(self, cube: Cube, headers: Sequence[str], among: Flags | None = None) -> None:
        """`among` keeps only some trades."""
        self.cube = cube
        columns = list(dict.fromkeys(find_column(cube, header) for header in headers))
        trades = Trades(cube)
        self._group_of_trade = _numbered(trades, columns, among)
        # The totals by position are far quicker to read than the trades are.
        by_position = among is None and is_of_positions(columns)
        self.rows: Rows = Positions(cube) if by_position else trades
        self._group_of_row = _numbered(self.rows, columns) if by_position else self._group_of_trade

        numbers, firsts = np.unique(self._group_of_trade, return_index=True)
        self.names = pd.DataFrame({name: trades.column(name)[firsts[numbers >= 0]] for name in columns})
        self.trades = self.count(np.arange(len(self._group_of_trade)))
        self.missing = self.count(np.flatnonzero(trades.counts["missing"]))

    def __len__(self) -> int:
        return len(self.names)

    def count(self, trades: Integers) -> Integers:
        """How many of these trades are in each group."""
        groups = self._group_of_trade[trades]
        return np.bincount(groups[groups >= 0], minlength=len(self))

    def batches(self, values_a_group: int) -> Iterator[tuple[slice, Grouped]]:
        """Some groups at a time, so that their totals fit in memory however many there are."""
        at_once = max(_VALUES_AT_ONCE // values_a_group, 1)
        for start in range(0, len(self), at_once):
            count = min(at_once, len(self) - start)
            codes = self._group_of_row - start
            groups = Groups.from_codes(np.where(codes < count, codes, -1), count)
            are_large = len(groups.rows) >= _ROWS_IN_A_LARGE_GROUP * count
            yield slice(start, start + count), Grouped(self.rows, replace(groups, are_large=are_large))


def _numbered(rows: Rows, columns: list[str], among: Flags | None = None) -> Integers:
    """The group of each row, or −1 for one that is not kept."""
    texts = pd.DataFrame({name: rows.folded(name) for name in columns})
    kept = texts if among is None else texts[among]
    return kept.groupby(columns).ngroup().reindex(texts.index, fill_value=-1).to_numpy()


def figures_by(cube: Cube, headers: Sequence[str], *, in_desk_units: bool) -> list[dict[str, Any]]:
    """The key figures of each group, as `show --by --json` prints them."""
    breakdown = Breakdown(cube, headers)
    [currencies] = currency_exposure.carried([Positions(cube).grouped([{}])])
    figures = key_figures(cube, currencies, in_desk_units=in_desk_units)
    incomplete = Incomplete.of(cube)
    lacking = np.transpose(
        [breakdown.count(figure.aggregate.incomplete_trades(incomplete, figure.name)) for figure in figures]
    )
    return [
        {
            "group": names,
            "trades": int(breakdown.trades[group]),
            "missing": int(breakdown.missing[group]),
            **arranged(figures, numbers),
            "incomplete": arranged(figures, lacking[group].tolist()),
        }
        for group, (names, numbers) in enumerate(
            zip(breakdown.names.to_dict("records"), _read(breakdown, figures), strict=True)
        )
    ]


def _read(breakdown: Breakdown, figures: list[KeyFigure]) -> Iterator[list[float | None]]:
    """Each group's figures. One in which no trade has a value has none."""
    cube = breakdown.cube
    aggregates = {figure.aggregate for figure in figures if figure.aggregate.is_in(cube)}
    has_value = breakdown.trades > breakdown.missing
    for span, grouped in breakdown.batches(_most_scenarios(cube)):
        totals = {aggregate: aggregate.totals([grouped]) for aggregate in aggregates}
        for place, is_valued in enumerate(has_value[span]):
            own = {aggregate: values[place] for aggregate, values in totals.items() if is_valued}
            yield [figure.read(own.get(figure.aggregate)) for figure in figures]


def _most_scenarios(cube: Cube) -> int:
    """The size of the cube's largest set of scenarios."""
    paths = [layout.total(name) for name in layout.STORED_SETS if layout.total(name) in cube]
    return max(math.prod(cube.array(path).shape[1:]) for path in paths)

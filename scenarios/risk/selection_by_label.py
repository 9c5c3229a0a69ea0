"""Selecting totals for export by any label, and the exposure by currency. Both are summed from the stored trades."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from pricing.numerics.jit import Flags
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk import amounts, currency_exposure
from scenarios.risk.breakdown import Breakdown, find_column
from scenarios.risk.figure import Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.scopes import Trades
from scenarios.risk.selection import Selection, chosen_scenarios, in_each_scenario, matching, totals_of
from scenarios.shocks.names import BASEL, BUCKETS
from scenarios.text import some

EXPOSURE = "exposure"
_BY_POSITION = (layout.BOOK, layout.UNDERLYING)
_ROWS_AT_ONCE = 2**16
Where = Mapping[str, list[str]]


def needs_trades(cube: Cube, group: str, totals: bool, where: Where) -> bool:
    """Whether a selection that names no column to total by is still more than the stored totals can give."""
    return group == EXPOSURE or (totals and not where.keys().isdisjoint(cube.attrs["labels"]))


def select_by_label(
    cube: Cube, group: str, by: Sequence[str], measures: Sequence[str], where: Where
) -> Selection:
    """Select a row for each group of trades in each scenario. With no `by`, the groups are the positions."""
    if group == EXPOSURE:
        if measures:
            raise InputError(f"the group {group} is exported with all its columns")
        return _exposures(Breakdown(cube, by or _BY_POSITION, _kept_trades(cube, where)))

    paths, axes = totals_of(cube, group, measures)
    on_trades = {name: values for name, values in where.items() if name not in axes}
    breakdown = Breakdown(cube, by or _BY_POSITION, _kept_trades(cube, on_trades))
    figures = _figures(breakdown, group, [name for name in paths if not name.endswith("_stderr")], measures)
    points, scenarios = chosen_scenarios(axes, where)
    lacking = breakdown.count(Incomplete.of(cube).trades(*figures.values()))
    keys = _keys(breakdown, lacking, taken=[*axes, *figures])
    groups_at_once = max(_ROWS_AT_ONCE // len(scenarios), 1)

    def tables() -> Iterator[pd.DataFrame]:
        for span, (rows, groups) in breakdown.batches(len(figures) * math.prod(map(len, axes.values()))):
            chosen = np.ix_(np.arange(groups.count), *points)
            totals = {
                name: rows.sum(figure, groups, fx_is_held=True)[chosen] for name, figure in figures.items()
            }
            for first in range(0, groups.count, groups_at_once):
                part = slice(first, first + groups_at_once)
                columns = {name: values[part].ravel() for name, values in totals.items()}
                yield in_each_scenario(keys[span][part], scenarios).assign(**columns)

    return Selection(len(breakdown) * len(scenarios), tables())


def _kept_trades(cube: Cube, where: Where) -> Flags | None:
    if not where:
        return None
    trades = Trades(cube)
    return matching(pd.DataFrame({name: trades.column(find_column(cube, name)) for name in where}), where)


def _figures(breakdown: Breakdown, group: str, names: list[str], asked: Sequence[str]) -> dict[str, Figure]:
    """The figure behind each column, where it can be summed. Those that were asked for by name must be."""
    scenario_set = BUCKETS if group == "quotes" else group
    figures = {name: Figure(scenario_set, "price" if name in ("value", "pnl") else name) for name in names}
    if not isinstance(breakdown.rows, Trades):
        return figures
    if group == BASEL:
        raise InputError("a cube keeps the Basel matrix only by book and underlying")
    kept = {name: figure for name, figure in figures.items() if amounts.has_by_trade(breakdown.cube, figure)}
    if lacking := [name for name in asked if name not in kept]:
        raise InputError(f"this cube has {some(lacking)} of the group {group} only by book and underlying")
    return kept


def _keys(breakdown: Breakdown, incomplete: np.ndarray, taken: Sequence[str]) -> pd.DataFrame:
    """The columns that say whose row it is. A label that has another column's name takes label_ before it."""
    counts = {"trades": breakdown.trades, "missing": breakdown.missing, "incomplete": incomplete}
    return breakdown.names.rename(columns={name: f"label_{name}" for name in (*counts, *taken)}).assign(
        **counts
    )


def _exposures(breakdown: Breakdown) -> Selection:
    """A row for each group and each currency that it carries."""
    cube = breakdown.cube
    if not currency_exposure.can_be_found(cube):
        raise InputError(f"{cube.location} has no delta, which exposure by currency needs; run its job again")
    lacking = breakdown.count(currency_exposure.incomplete_trades(Incomplete.of(cube)))
    keys = _keys(breakdown, lacking, taken=["currency", EXPOSURE])
    tables = []
    for span, grouped in breakdown.batches(values_a_group=1):
        found = currency_exposure.by_group_and_currency([grouped]).reset_index()
        own_keys = keys[span].iloc[found["group"]].reset_index(drop=True)
        tables.append(own_keys.join(found[["currency", EXPOSURE]]))
    return Selection.of(pd.concat(tables, ignore_index=True))

"""The totals of one cube or of several together, and how much of each limit they use."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import EACH, Limit, Scope
from scenarios.risk.figure import Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.limit_usage import TradeCounts, figure_of, level_of, usage_row
from scenarios.risk.scopes import Positions, Rows, Trades, is_of_positions
from scenarios.shocks.names import BUCKETS, STRESS
from scenarios.text import fold
from scenarios.valuation.grouped_sum import Groups

_POINT_NAMES = {STRESS: layout.STRESS_NAMES, BUCKETS: layout.path(BUCKETS, layout.TENOR)}


def limits_of(cube: Cube) -> list[Limit]:
    """The limits of the job that made a cube."""
    return [Limit(**limit) for limit in cube.attrs.get("limits", ())]


class Exposure:
    """The trades of one cube, or of several on the same market and scenarios taken together."""

    def __init__(self, *cubes: Cube, incomplete: Sequence[Incomplete] = ()) -> None:
        """`incomplete` has an entry for each cube. It is read from the cubes unless it is given."""
        self._cubes = cubes
        self._incomplete = incomplete or [Incomplete.of(cube) for cube in cubes]
        self._positions = [Positions(cube) for cube in cubes]
        self._trades = [Trades(cube) for cube in cubes]

    def total(self, figure: Figure) -> Floats | None:
        """Sum a figure over all the trades that have a value. It is NaN in a scenario where all of them lack it.

        Returns None if no trade has a value, or if one of the cubes does not hold the figure.
        """
        has_value = any(cube.attrs["summary"]["value"] is not None for cube in self._cubes)
        if not has_value or any(layout.total(*figure) not in cube for cube in self._cubes):
            return None
        return _totals(self._positions, figure, [{}])[0]

    def count_incomplete(self, figure: Figure, point: str = "") -> int:
        """How many trades have a value but lack the figure, in one stress or tenor or else in any."""
        return sum(len(trades) for trades in self._incomplete_trades(figure, point))

    def expand(self, limits: Sequence[Limit]) -> list[Limit]:
        """Replace a limit on EACH book, say, with one limit for every book that the trades have."""
        return [limit._replace(scope=scope) for limit in limits for scope in self._expand(limit.scope)]

    def usage(self, limits: Sequence[Limit]) -> list[dict[str, Any]]:
        """A row for each of these expanded limits. Limits on the same figure share one pass over it."""
        passes = defaultdict(list)
        for number, limit in enumerate(limits):
            passes[figure_of(limit), is_of_positions(limit.scope)].append(number)
        rows: dict[int, dict[str, Any]] = {}
        for (figure, _), numbers in passes.items():
            usage = self._usage_of(figure, [limits[number] for number in numbers])
            rows.update(zip(numbers, usage, strict=True))
        return [rows[number] for number in range(len(limits))]

    def _rows_for(self, scope: Scope) -> Sequence[Rows]:
        return self._positions if is_of_positions(scope) else self._trades

    def _point_names(self, figure: Figure) -> list[str]:
        """The names of a figure's stresses or tenors, if it lies over those."""
        path = _POINT_NAMES.get(figure.scenario_set)
        return list(self._cubes[0].read(path)) if path else []

    def _incomplete_trades(self, figure: Figure, point: str) -> Iterator[Integers]:
        """For each cube, the trades that `count_incomplete` counts."""
        for incomplete in self._incomplete:
            trades = incomplete.trades(figure)
            points = self._point_names(figure) if trades.size else []
            if point in points:
                trades = trades[incomplete.is_missing(figure)[:, points.index(point)]]
            yield trades

    def _expand(self, scope: Scope) -> list[Scope]:
        columns = [column for column, value in scope.items() if value == EACH]
        if not columns:
            return [scope]
        fixed = {column: value for column, value in scope.items() if value != EACH}
        values = pd.concat(rows.distinct(columns, fixed) for rows in self._rows_for(scope))
        is_repeat = values.map(fold).duplicated().to_numpy()
        distinct = values[~is_repeat].sort_values(columns).to_dict("records")
        return [{**scope, **choice} for choice in distinct] or [scope]

    def _usage_of(self, figure: Figure, limits: list[Limit]) -> Iterator[dict[str, Any]]:
        """If the first cube holds the figure, the trades of another that does not count as missing."""
        by_cube = self._rows_for(limits[0].scope)
        with_figure = [rows for rows in by_cube if layout.total(*figure) in rows.cube]
        was_run = by_cube[0] in with_figure
        without_figure = [rows for rows in by_cube if was_run and rows not in with_figure]
        totals = _totals(with_figure, figure, [limit.scope for limit in limits]) if was_run else None
        point_names = self._point_names(figure) if was_run else []
        points = {limit.of for limit in limits}
        incomplete_at = {point: list(self._incomplete_trades(figure, point)) for point in points}

        for number, limit in enumerate(limits):
            valued = sum(rows.count_valued(limit.scope) for rows in by_cube)
            no_value = sum(rows.count_missing(limit.scope) for rows in by_cube)
            no_figure = sum(rows.count_valued(limit.scope) for rows in without_figure)
            incomplete = self._count_within(limit.scope, incomplete_at[limit.of])
            level = None
            if totals is not None:
                # A scope with no trades uses none of its limit.
                total = totals[number] if valued else np.zeros_like(totals[number])
                level = level_of(limit, total, point_names)
            yield usage_row(limit, level, TradeCounts(valued + no_value, no_value + no_figure, incomplete))

    def _count_within(self, scope: Scope, trades_by_cube: list[Integers]) -> int:
        pairs = zip(self._trades, trades_by_cube, strict=True)
        return sum(int(rows.within(scope)[trades].sum()) for rows, trades in pairs if trades.size)


def _totals(by_cube: Sequence[Rows], figure: Figure, scopes: Sequence[Scope]) -> Floats:
    """A figure over (scope, …), with the cubes added together."""
    totals = np.array([rows.totals(figure, scopes) for rows in by_cube])
    all_cubes = Groups.from_members([np.arange(len(totals))])
    return all_cubes.sum_known(totals)[0]

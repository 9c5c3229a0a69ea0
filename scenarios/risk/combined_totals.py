"""The totals of one cube or of several together, and how much of each limit they use."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats, Integers
from scenarios.cube.reader import Cube
from scenarios.portfolio.risk_limits import EACH, EXPOSURE, Limit, Scope
from scenarios.risk import currency_exposure
from scenarios.risk.aggregates import Aggregate
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.limit_usage import TradeCounts, aggregate_of, level_of, usage_row
from scenarios.risk.scopes import Positions, Rows, Trades, is_of_positions
from scenarios.text import fold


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

    def total(self, aggregate: Aggregate) -> Floats | None:
        """A figure over all the trades that have a value. It is NaN in a scenario where all of them lack it.

        Returns None if no trade has a value, or if one of the cubes does not hold the figure.
        """
        has_value = any(rows.count_valued({}) for rows in self._positions)
        if not has_value or not all(map(aggregate.is_in, self._cubes)):
            return None
        return aggregate.totals([rows.grouped([{}]) for rows in self._positions])[0]

    def currencies(self, scopes: Sequence[Scope] = ({},)) -> list[list[str]]:
        """For each scope, the currencies that its trades carry, but for that of the totals."""
        by_cube = self._rows_for(scopes[0])
        return currency_exposure.carried([rows.grouped(scopes) for rows in by_cube])

    def count_incomplete(self, aggregate: Aggregate, point: str = "") -> int:
        """How many trades have a value but lack the figure, at one of its points or else at any."""
        return sum(len(trades) for trades in self._incomplete_trades(aggregate, point))

    def expand(self, limits: Sequence[Limit]) -> list[Limit]:
        """Replace a limit on EACH book, say, with one limit for every book that the trades have."""
        expanded = []
        for limit in limits:
            scopes = self._expand(limit.scope)
            points = [[limit.of]] * len(scopes)
            if (limit.measure, limit.of) == (EXPOSURE, EACH):
                points = [names or [EACH] for names in self.currencies(scopes)]
            for scope, own_points in zip(scopes, points, strict=True):
                expanded += [limit._replace(scope=scope, of=point) for point in own_points]
        return expanded

    def usage(self, limits: Sequence[Limit]) -> list[dict[str, Any]]:
        """A row for each of these expanded limits. Limits on the same figure share one pass over it."""
        passes = defaultdict(list)
        for number, limit in enumerate(limits):
            passes[aggregate_of(limit), is_of_positions(limit.scope)].append(number)
        rows: dict[int, dict[str, Any]] = {}
        for (aggregate, _), numbers in passes.items():
            usage = self._usage_of(aggregate, [limits[number] for number in numbers])
            rows.update(zip(numbers, usage, strict=True))
        return [rows[number] for number in range(len(limits))]

    def _rows_for(self, scope: Scope) -> Sequence[Rows]:
        return self._positions if is_of_positions(scope) else self._trades

    def _incomplete_trades(self, aggregate: Aggregate, point: str) -> list[Integers]:
        """For each cube, the trades that `count_incomplete` counts."""
        any_or_one = "" if point == EACH else point
        return [aggregate.incomplete_trades(incomplete, any_or_one) for incomplete in self._incomplete]

    def _expand(self, scope: Scope) -> list[Scope]:
        columns = [column for column, value in scope.items() if value == EACH]
        if not columns:
            return [scope]
        fixed = {column: value for column, value in scope.items() if value != EACH}
        values = pd.concat(rows.distinct(columns, fixed) for rows in self._rows_for(scope))
        is_repeat = values.map(fold).duplicated().to_numpy()
        distinct = values[~is_repeat].sort_values(columns).to_dict("records")
        return [{**scope, **choice} for choice in distinct] or [scope]

    def _usage_of(self, aggregate: Aggregate, limits: list[Limit]) -> Iterator[dict[str, Any]]:
        """If the first cube holds the figure, the trades of another that does not count as missing."""
        by_cube = self._rows_for(limits[0].scope)
        with_figure = [rows for rows in by_cube if aggregate.is_in(rows.cube)]
        was_run = by_cube[0] in with_figure
        without_figure = [rows for rows in by_cube if was_run and rows not in with_figure]
        scopes = [limit.scope for limit in limits]
        totals = aggregate.totals([rows.grouped(scopes) for rows in with_figure]) if was_run else None
        point_names = aggregate.point_names(self._cubes[0]) if was_run else []
        points = {limit.of for limit in limits}
        incomplete_at = {point: self._incomplete_trades(aggregate, point) for point in points}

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
        return sum(int(np.isin(trades, rows.within(scope)).sum()) for rows, trades in pairs if trades.size)

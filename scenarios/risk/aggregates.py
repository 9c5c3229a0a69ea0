"""The ways in which a figure is totalled over groups of trades, of one cube or of several on the same market.

Most figures are plain sums. The headline, the limits, `what-if` and the totals by label all come here.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import currency_exposure
from scenarios.risk.figure import Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.scopes import Grouped
from scenarios.shocks.names import BUCKETS, GRID, LADDER, STRESS
from scenarios.valuation.grouped_sum import Groups

_GRID_PNL, _LADDER_PNL = Figure(GRID), Figure(LADDER)
_POINT_NAMES = {STRESS: layout.STRESS_NAMES, BUCKETS: layout.path(BUCKETS, layout.TENOR)}


class Aggregate(ABC):
    """A figure for a group of trades. It may lie over named points, such as stresses or currencies."""

    @abstractmethod
    def is_in(self, cube: Cube) -> bool:
        """Whether a cube holds what it takes."""

    @abstractmethod
    def totals(self, parts: Sequence[Grouped]) -> Floats:
        """The figure over (group, …), for these cubes together."""

    @abstractmethod
    def incomplete_trades(self, incomplete: Incomplete, point: str = "") -> Integers:
        """The trades that have a value, but lack what it takes at one point, or else at any."""

    def point_names(self, cube: Cube) -> list[str]:
        return []


@dataclass(frozen=True)
class Sum(Aggregate):
    """A figure that adds up over trades."""

    figure: Figure
    fx_is_held: bool = False  # in delta, as the cube's totals have it

    def is_in(self, cube: Cube) -> bool:
        return layout.total(*self.figure) in cube

    def totals(self, parts: Sequence[Grouped]) -> Floats:
        by_cube = np.array([self._of_one_cube(part) for part in parts])
        return Groups.from_members([np.arange(len(parts))]).sum_known(by_cube)[0]

    def _of_one_cube(self, part: Grouped) -> Floats:
        return part.rows.sum(self.figure, part.groups, fx_is_held=self.fx_is_held)

    def incomplete_trades(self, incomplete: Incomplete, point: str = "") -> Integers:
        trades = incomplete.trades(self.figure)
        points = self.point_names(incomplete.cube) if trades.size else []
        if point in points:
            return trades[incomplete.is_missing(self.figure)[:, points.index(point)]]
        return trades

    def point_names(self, cube: Cube) -> list[str]:
        path = _POINT_NAMES.get(self.figure.scenario_set)
        return list(cube.read(path)) if path else []


@dataclass(frozen=True)
class Ladder(Sum):
    """The P&L in the currency ladder. A book with no currency risk is not priced in it, as it cannot move."""

    figure: Figure = _LADDER_PNL

    def is_in(self, cube: Cube) -> bool:
        return bool(ladder_points(cube))

    def _of_one_cube(self, part: Grouped) -> Floats:
        if layout.total(LADDER) in part.rows.cube:
            return super()._of_one_cube(part)
        return np.zeros((part.groups.count, len(ladder_points(part.rows.cube))))

    def point_names(self, cube: Cube) -> list[str]:
        return [*map(repr, ladder_points(cube))]


@dataclass(frozen=True)
class WorstByUnderlying(Sum):
    """The sum of each underlying's P&L in its own worst cell of the grid."""

    figure: Figure = _GRID_PNL

    def totals(self, parts: Sequence[Grouped]) -> Floats:
        pnl = pd.concat(part.rows.by_underlying(self.figure, part.groups) for part in parts)
        if len(parts) > 1:
            pnl = pnl.groupby(pnl.index.names).sum(min_count=1)
        worst = pd.Series(np.fmin.reduce(pnl.to_numpy(), axis=1), pnl.index)
        return worst.groupby("group").sum(min_count=1).reindex(range(parts[0].groups.count)).to_numpy()


@dataclass(frozen=True)
class CurrencyExposure(Aggregate):
    """The exposure to each currency of the market, but that of the totals."""

    def is_in(self, cube: Cube) -> bool:
        return currency_exposure.can_be_found(cube)

    def totals(self, parts: Sequence[Grouped]) -> Floats:
        names = self.point_names(parts[0].rows.cube)
        return currency_exposure.exposures(parts).reindex(columns=names, fill_value=0.0).to_numpy()

    def incomplete_trades(self, incomplete: Incomplete, point: str = "") -> Integers:
        return currency_exposure.incomplete_trades(incomplete, point)

    def point_names(self, cube: Cube) -> list[str]:
        currencies = currency_exposure.read_currencies(cube)
        return [name for name in currencies.names if name != currencies.totals]


def ladder_points(cube: Cube) -> list[float]:
    """The moves of the totals' currency that a cube's run asked for. An earlier release had none."""
    return cube.attrs.get("currency_ladder", [])

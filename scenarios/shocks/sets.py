"""A set of scenarios as arrays of shocks, which is what a grid, a list of stresses and a history all become."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricing.market.shocks.shaped import ShapedShock
from pricing.market.shocks.shock import Shock
from pricing.numerics.jit import Floats, Integers


@dataclass(frozen=True)
class ShockSet:
    """Scenarios for a book. Trades that are shocked alike share a row of the table."""

    name: str
    axes: dict[str, np.ndarray]  # the scenarios are every combination of these points
    table: Shock  # each move that is not left out is over (row, scenario)
    rows: Integers  # by trade
    fx_rows: Integers  # by trade: the row whose spot shock moves its fx
    with_greeks: bool = True
    # The moves that differ by tenor or by strike. They are applied before those of the table.
    shapes: tuple[ShapedShock, ...] = ()
    # Over (row, scenario): a place in `shapes`, or −1. None if there are none.
    shape_of: Integers | None = None
    # For a grid: the move along each axis. Its table can be megabytes, so a worker builds its own from these.
    mesh: tuple[str, ...] = ()
    # Over (row, scenario): the relative move of an fx that follows no underlying. Only a currency's move has one.
    fixed_fx: Floats | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"table": None} if self.mesh else vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, table=state["table"] or _mesh_table(state["mesh"], state["axes"]))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(points) for points in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_uniform(self) -> bool:
        """Whether every trade has the same shocks."""
        return all(len(move) == 1 for move in self.table if np.ndim(move))

    def take(self, trades: Any) -> "ShockSet":
        return replace(self, rows=self.rows[trades], fx_rows=self.fx_rows[trades])

    def for_worker(self, trades: Any) -> "ShockSet":
        """Take these trades, with only the rows of the table that they use."""
        if self.mesh:
            return self.take(trades)
        used, (rows, fx_rows) = np.unique([self.rows[trades], self.fx_rows[trades]], return_inverse=True)
        table = Shock._make(move[used] if np.ndim(move) else move for move in self.table)
        shape_of = None if self.shape_of is None else self.shape_of[used]
        fixed_fx = None if self.fixed_fx is None else self.fixed_fx[used]
        return replace(self, table=table, rows=rows, fx_rows=fx_rows, shape_of=shape_of, fixed_fx=fixed_fx)

    def in_scenarios(self, chosen: slice) -> "ShockSet":
        """Take some of the scenarios, or none, and lay them along one axis."""
        return replace(
            self,
            axes={"scenario": np.arange(self.size)[chosen]},
            table=Shock._make(move[:, chosen] if np.ndim(move) else move for move in self.table),
            shape_of=None if self.shape_of is None else self.shape_of[:, chosen],
            mesh=(),
            fixed_fx=None if self.fixed_fx is None else self.fixed_fx[:, chosen],
        )

    def shaped_cells(self) -> Iterator[tuple[ShapedShock, Integers, slice]]:
        """Yield each shaped shock of each scenario, with the trades that it is for and that scenario."""
        if self.shape_of is None:
            return
        for scenario, shape_of_trade in enumerate(self.shape_of[self.rows].T):
            for place in np.unique(shape_of_trade[shape_of_trade >= 0]):
                trades = np.flatnonzero(shape_of_trade == place)
                yield self.shapes[place], trades, slice(scenario, scenario + 1)

    def spot_factors(self) -> Floats:
        """Return what each trade's spot is multiplied by, over (trade or 1, scenario)."""
        return 1 + self._by_trade(self.table.spot, self.rows)

    def fx_factors(self, fx_power: np.ndarray) -> Floats:
        """Return what each trade's rate into the totals' currency is multiplied by, or one 1 if all are fixed."""
        factors = np.ones((1, 1))
        if fx_power.any():
            factors = fx_factors(1 + self._by_trade(self.table.spot, self.fx_rows), fx_power)
        if self.fixed_fx is None:
            return factors
        return np.where(fx_power[:, None] == 0, 1 + self.fixed_fx[self.rows], factors)

    def _by_trade(self, move: Any, rows: Integers) -> Floats:
        """Spread one move over (trade, scenario), or keep it in one row if all trades share it."""
        if not np.ndim(move) or not move.any():
            return np.zeros((1, self.size))
        return move if len(move) == 1 else move[rows]


def fx_factors(spot_factors: Floats, fx_power: np.ndarray) -> Floats:
    """Return what each fx is multiplied by, over (trade, scenario), given that of the spot that it follows."""
    power = fx_power[:, None]
    following_the_spot = np.where(power > 0, spot_factors, 1 / spot_factors)
    if abs(fx_power).max(initial=0) > 1:  # a power is slow, and seldom needed
        return following_the_spot ** abs(power)
    return np.where(power == 0, 1.0, following_the_spot)


def uniform(name: str, axes: dict[str, np.ndarray], shock: Shock, trades: int) -> ShockSet:
    """Give every trade the same shock, whose moves are over the scenarios."""
    rows = np.zeros(trades, np.int64)
    one_row = Shock._make(move[None] if np.ndim(move) else move for move in shock)
    return ShockSet(name, axes, one_row, rows=rows, fx_rows=rows)


def mesh(name: str, axes: dict[str, np.ndarray], moves: tuple[str, ...], trades: int) -> ShockSet:
    """Give every trade each combination of the axes' points. `moves` names each axis's field of a Shock."""
    rows = np.zeros(trades, np.int64)
    return ShockSet(name, axes, _mesh_table(moves, axes), rows, rows, mesh=moves)


def _mesh_table(moves: tuple[str, ...], axes: dict[str, np.ndarray]) -> Shock:
    points = np.meshgrid(*axes.values(), indexing="ij")
    return Shock(**{move: values.reshape(1, -1) for move, values in zip(moves, points, strict=True)})


def side_by_side(sets: Sequence[ShockSet]) -> Shock:
    """Join the scenarios of all these sets into one shock, over (trade or 1, scenario)."""
    joined = {}
    for name in Shock._fields:
        moves = [getattr(shocks.table, name) for shocks in sets]
        if name != "spot" and not any(map(np.ndim, moves)):  # the spot is kept, to give the shock its shape
            continue
        parts = [shocks._by_trade(move, shocks.rows) for shocks, move in zip(sets, moves, strict=True)]
        joined[name] = np.empty((max(map(len, parts)), sum(shocks.size for shocks in sets)))
        for columns, part in zip(spans(sets), parts, strict=True):
            joined[name][:, columns] = part
    return Shock(**joined)


def spans(sets: Sequence[ShockSet]) -> list[slice]:
    """Say where each set's scenarios lie when they are side by side."""
    found, start = [], 0
    for shocks in sets:
        found.append(slice(start, start + shocks.size))
        start += shocks.size
    return found

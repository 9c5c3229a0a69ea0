"""A cube's figures as money, by trade or by position.

Here delta includes the move in fx, as P&L does: the move that the trade's own spot makes, unless said otherwise.
"""

from typing import Any

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk.limit_usage import Figure
from scenarios.shocks.names import BASE, GRID
from scenarios.shocks.sets import fx_factors
from scenarios.valuation.totals import SPOT_POWER

VALUE = Figure(BASE)


def by_trade(cube: Cube, figure: Figure, trades: Any) -> Floats:
    """Over (trade, …), for a slice or an array of trades. It is NaN where a trade has no such figure."""
    scenario_set, measure = figure
    if scenario_set == GRID:
        return grid_pnl(cube, trades)
    if measure == "price":
        return cube.read(layout.money(scenario_set), trades)
    amounts = cube.read(layout.measure(scenario_set, measure), trades).T * _weights(cube, trades)
    if power := SPOT_POWER.get(measure):
        amounts = amounts * np.nan_to_num(cube.read(layout.term("spot"), trades)) ** power
    if measure == "delta":
        powers = own_fx_powers(cube).reindex(cube.read(layout.UNDERLYING, trades), fill_value=0)
        amounts += powers.to_numpy() * by_trade(cube, VALUE, trades)
    return amounts.T


def grid_pnl(cube: Cube, trades: Any, points: tuple[np.ndarray, ...] = ()) -> Floats:
    """Over (trade, spot, vol, rate), at all the grid's points or at these."""
    prices = cube.read(layout.measure(GRID, "price"), (trades, *points))
    spots = cube.read(layout.axis(GRID, "spot_shock"))
    if points:
        spots = spots[points[0]]
    weights = _weights(cube, trades)[:, None] * fx_factors(
        1 + spots[None], cube.read(layout.term("fx_power"), trades)
    )
    pnl = prices * weights[..., None, None]
    pnl -= by_trade(cube, VALUE, trades)[:, None, None, None]
    return pnl


def _weights(cube: Cube, trades: Any) -> Floats:
    """A matured trade may have no market, but it is worth 0 in any."""
    return np.nan_to_num(cube.read(layout.QUANTITY, trades) * cube.read(layout.term("fx"), trades))


def by_position(cube: Cube, figure: Figure, positions: slice, *, all_spots_move: bool = False) -> Floats:
    """Over (position, …). It is NaN where none of a position's trades has the figure.

    If `all_spots_move`, as in the grid, delta has the move in an fx that is another underlying's spot.
    """
    amounts = cube.read(layout.total(*figure), positions)
    if figure.measure != "delta":
        return amounts
    values = by_position(cube, VALUE, positions)
    if figure.scenario_set != BASE:
        values = (by_position(cube, Figure(figure.scenario_set), positions).T + values).T
    powers = _fx_powers(cube) if all_spots_move else own_fx_powers(cube)
    powers = powers.reindex(cube.read(layout.position_label(layout.UNDERLYING), positions), fill_value=0)
    by_fx = np.where(powers.to_numpy() == 0, 0.0, powers.to_numpy() * values.T)  # a fixed fx needs no price
    return amounts + by_fx.T


def _fx_powers(cube: Cube) -> pd.Series:
    """By underlying: its fx moves as the spot that it names to this power."""
    return pd.Series(cube.read(layout.market("fx_power")), cube.read(layout.market(layout.NAME)))


def own_fx_powers(cube: Cube) -> pd.Series:
    """By underlying: its fx moves as its own spot to this power, as that of USDJPY does for totals in dollars."""
    names, sources, powers = (
        cube.read(layout.market(name)) for name in (layout.NAME, "fx_underlying", "fx_power")
    )
    legs = cube.attrs.get("legs", {})

    def power_of(source: str, name: str) -> int:
        if source == name:
            return 1
        return sum(power * power_of(leg, name) for leg, power in legs.get(source, {}).items())

    return pd.Series(
        [power * power_of(source, name) for name, source, power in zip(names, sources, powers, strict=True)],
        names,
    )

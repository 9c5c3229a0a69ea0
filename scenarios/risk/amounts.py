"""A stored cube's figures in money, by trade or by position.

Delta here includes the change in the exchange rate that a move of the spot brings, as P&L does.
"""

from typing import Any

import numpy as np
import pandas as pd

from pricing.market.shocks.shock import Shock
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk.figure import DELTA, VALUE, Figure
from scenarios.shocks.names import BASE, GRID, STRESS
from scenarios.shocks.sets import ShockSet, fx_factors
from scenarios.valuation.money import SPOT_POWER, Conversion, fx_delta


def by_trade(cube: Cube, figure: Figure, trades: slice | Integers, *, fx_is_held: bool = False) -> Floats:
    """A figure over (trade, …), with NaN where a trade lacks it. In a scenario, the price gives the P&L.

    If `fx_is_held`, or in any scenario, delta leaves out the change in the exchange rate, as the cube's totals do.
    """
    scenario_set, measure = figure
    if figure == Figure(GRID):
        return grid_pnl(cube, trades)
    if measure == "price":
        return cube.read(layout.money(scenario_set), trades)
    conversion = Conversion(_weights(cube, trades))
    if measure in SPOT_POWER:
        conversion = conversion._replace(spot=np.nan_to_num(cube.read(layout.term("spot"), trades)))
    per_unit = cube.read(layout.measure(scenario_set, measure), trades)
    # The figures are transposed, so that trades line up with their weights.
    if scenario_set in (GRID, STRESS):
        spot_moves, fx_moves = (
            _grid_factors(cube, trades) if scenario_set == GRID else _stress_factors(cube, trades)
        )
        conversion = Conversion(conversion.weight * fx_moves.T, conversion.spot * spot_moves.T)
    amounts = conversion.in_money(measure, per_unit.T)
    if figure == DELTA and not fx_is_held:
        fx_power = _look_up(own_fx_powers(cube), cube.read(layout.UNDERLYING, trades))
        amounts += fx_delta(by_trade(cube, VALUE, trades), fx_power)
    return amounts.T


def grid_pnl(cube: Cube, trades: slice | Integers, points: tuple[Integers, ...] = ()) -> Floats:
    """The P&L over (trade, spot, vol, rate), which a cube does not store. `points` chooses some of each axis."""
    prices = cube.read(layout.measure(GRID, "price"), (trades, *points))
    _, fx_moves = _grid_factors(cube, trades)
    if points:
        fx_moves = fx_moves[:, points[0]]
    weights = _weights(cube, trades)[:, None] * fx_moves  # over (trade, spot)
    base_value = by_trade(cube, VALUE, trades)
    return Conversion(weights[..., None, None]).pnl(prices, base_value[:, None, None, None])


def has_by_trade(cube: Cube, figure: Figure) -> bool:
    """An earlier release did not keep how a stress moves each fx, which the cash Greeks in it need."""
    return figure.scenario_set != STRESS or figure == Figure(STRESS) or layout.STRESS_FX_SELECTION in cube


def _grid_factors(cube: Cube, trades: slice | Integers) -> tuple[Floats, Floats]:
    """What the spot and the fx are multiplied by, over (trade or 1, spot)."""
    spot_factors = 1 + cube.read(layout.axis(GRID, "spot_shock"))[None]
    return spot_factors, fx_factors(spot_factors, cube.read(layout.term(_grid_power(cube)), trades))


def _stress_factors(cube: Cube, trades: slice | Integers) -> tuple[Floats, Floats]:
    """What the spot and the fx are multiplied by, over (trade or 1, stress)."""
    fixed_fx = layout.stress_shock("fixed_fx")
    shocks = ShockSet(
        STRESS,
        axes={"scenario": cube.read(layout.STRESS_NAMES)},
        table=Shock(spot=cube.read(layout.stress_shock("spot"))),
        rows=cube.read(layout.STRESS_SELECTION, trades),
        fx_rows=cube.read(layout.STRESS_FX_SELECTION, trades),
        fixed_fx=cube.read(fixed_fx) if fixed_fx in cube else None,
    )
    return shocks.spot_factors(), shocks.fx_factors(cube.read(layout.term("fx_power"), trades))


def _weights(cube: Cube, trades: slice | Integers) -> Floats:
    """Each trade's quantity × fx. A matured trade may have no market, but it is worth 0 in any."""
    return np.nan_to_num(cube.read(layout.QUANTITY, trades) * cube.read(layout.term("fx"), trades))


def by_position(cube: Cube, figure: Figure, positions: slice, *, all_spots_move: bool = False) -> Floats:
    """A figure over (position, …), with NaN where none of a position's trades has it.

    Delta moves each position's own spot. If `all_spots_move`, as in the grid, it also moves an exchange rate that
    is the spot of another underlying.
    """
    amounts = cube.read(layout.total(*figure), positions)
    if figure.measure != "delta":
        return amounts
    values = by_position(cube, VALUE, positions)
    if figure.scenario_set != BASE:  # transposed, so that positions line up
        values = values + by_position(cube, Figure(figure.scenario_set), positions).T
    powers = _fx_powers(cube, _grid_power(cube)) if all_spots_move else own_fx_powers(cube)
    fx_power = _look_up(powers, cube.read(layout.position_label(layout.UNDERLYING), positions))
    return amounts + fx_delta(values, fx_power).T


def _look_up(powers: pd.Series, underlyings: Any) -> Integers:
    return powers.reindex(underlyings, fill_value=0).to_numpy()


def _grid_power(cube: Cube) -> str:
    """The array that has each exchange rate's power in the grid. It is one of its own if any rate takes two pairs."""
    return "grid_fx_power" if layout.market("grid_fx_power") in cube else "fx_power"


def _fx_powers(cube: Cube, name: str = "fx_power") -> pd.Series:
    """For each underlying, the power to which its exchange rate follows whichever spot it is tied to."""
    return pd.Series(cube.read(layout.market(name)), cube.read(layout.market(layout.NAME)))


def own_fx_powers(cube: Cube) -> pd.Series:
    """For each underlying, the power to which its exchange rate follows its own spot.

    With totals in dollars that is −1 for USDJPY, whose prices are in yen, and 0 for a share.
    """
    legs = cube.attrs.get("legs", {})

    def follows(pair: str, underlying: str) -> int:
        """The power to which a pair, or a cross made of others, follows an underlying."""
        if pair == underlying:
            return 1
        return sum(power * follows(leg, underlying) for leg, power in legs.get(pair, {}).items())

    powers = _fx_powers(cube)
    fx_underlyings = cube.read(layout.market("fx_underlying"))
    return powers * [follows(pair, name) for pair, name in zip(fx_underlyings, powers.index, strict=True)]

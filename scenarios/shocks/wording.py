"""Shocks and scenarios in words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from scenarios.shocks.names import BASE, BASEL, GRID, HISTORY, LADDER
from scenarios.text import brief

if TYPE_CHECKING:  # it loads the pricers, which `show` does without
    from scenarios.shocks.sets import ShockSet


def percent(share: float) -> str:
    """Format a shock with its sign: 0.05 is +5%."""
    if math.isnan(share):
        return "n/a"
    return f"{share * 100:+.4g}%" if share else "0%"


def cell_name(cell: dict[str, float], vol_shift: str) -> str:
    """Name a cell of the grid by its shocks: "spot -10%, vol +5 pts, rate +100bp"."""
    spot = percent(cell["spot_shock"])
    vol = percent(cell["vol_shock"])
    if vol_shift != "relative":
        vol = vol.replace("%", " pts")
    rate = percent(cell["rate_shock"] * 100).replace("%", "bp")
    return f"spot {spot}, vol {vol}, rate {rate}"


def in_scenario(shocks: "ShockSet", scenario: int) -> str:
    """Word the place of a figure, to follow a measure's name: "in the stress Crash"."""
    if shocks.name == BASE:
        return "with no shock"
    places = np.unravel_index(scenario, shocks.shape)
    point = {name: points[place] for (name, points), place in zip(shocks.axes.items(), places, strict=True)}
    if shocks.name == GRID:
        return f"at {cell_name(point, 'relative' if 'vol_scale' in shocks.mesh else 'absolute')}"
    if shocks.name == BASEL:
        return (
            f"in the Basel matrix at spot {percent(point['basel_spot'])}, vol {percent(point['basel_vol'])}"
        )
    if shocks.name == LADDER:
        return f"in the currency ladder at {percent(point['currency_shock'])}"
    if shocks.name == HISTORY:
        return f"under the moves of {point['date']}"
    return f"in the stress {brief(point['scenario'])}"

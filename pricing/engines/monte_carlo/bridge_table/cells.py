"""A trade's cells as the kernels read them, and the markets around each that give its Greeks.

Cells are sorted by vol, carry and spot. So those that share a market lie together, and can share its work.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.numerics.jit import Integers, Record, inline

CELL = np.dtype(
    [
        ("spot", "f8"),
        ("vol", "f8"),
        ("carry", "f8"),
        ("rate", "f8"),
        ("to_upper", "f8"),  # ln(upper barrier / spot); infinite if there is none
        ("to_lower", "f8"),
        ("level", "f8"),  # a lookback's level to beat, which stands in for the barrier on its side
        ("place", "i8"),  # among the cells as they were given
    ],
    align=True,
)

# Which integrals a cell needs, as bits. With none, no barrier is within its reach.
UPPER_ALONE, LOWER_ALONE, CORRIDOR = 1, 2, 4

# With the table fixed, a price is a smooth function of vol and carry, so tiny differences add no
# noise. Their bias is about 1e-6 of the Greek.
_VOL_STEP = 1e-3
_CARRY_STEP = 1e-6
BUMPS = 4
BASE, VOL_UP, VOL_DOWN, CARRY_UP = range(BUMPS)


class VolAndCarry(NamedTuple):
    """All of a market that an undiscounted mean depends on, but for the spot."""

    vol: float
    carry: float


def sorted_cells(trade: Record, cells: Cells) -> np.ndarray:
    """CELL records."""
    carry = cells.rate - cells.dividend
    order = _order(cells.vol.tobytes(), carry.tobytes(), cells.spot.tobytes())
    spot = cells.spot[order]
    found = np.zeros(len(order), CELL)
    found["spot"] = spot
    found["vol"] = cells.vol[order]
    found["carry"] = carry[order]
    found["rate"] = cells.rate[order]
    found["place"] = order
    if trade["extreme_side"]:
        found["level"] = level_to_beat(trade, cells.extreme[order])
        found["to_upper"] = found["to_lower"] = np.log(found["level"] / spot)
    else:
        found["to_upper"] = np.log(trade["upper"] / spot)
        found["to_lower"] = np.log(trade["lower"] / spot) if trade["lower"] else -np.inf
    return found


@lru_cache(maxsize=64)
def _order(*keys: bytes) -> Integers:
    """The cells' order by these arrays of doubles. The trades on an underlying mostly ask for the same one."""
    return np.lexsort([np.frombuffer(key) for key in reversed(keys)])


@inline
def log_distance(cell: Record, side: float) -> float:
    """ln(H / S), for the barrier on this side."""
    return cell["to_upper"] if side > 0.0 else cell["to_lower"]


@inline
def bump_sizes(cell: Record, years: float) -> VolAndCarry:
    root_years = math.sqrt(years)
    vol = _VOL_STEP * cell["vol"] / max(1.0, cell["vol"] * root_years)
    carry = _CARRY_STEP * min(cell["vol"] / root_years, 1.0 / years)
    return VolAndCarry(vol, carry)


@inline
def bumped(cell: Record, bump: int, years: float) -> VolAndCarry:
    size = bump_sizes(cell, years)
    vol, carry = cell["vol"], cell["carry"]
    if bump == VOL_UP:
        vol += size.vol
    elif bump == VOL_DOWN:
        vol -= size.vol
    elif bump == CARRY_UP:
        carry += size.carry
    return VolAndCarry(vol, carry)

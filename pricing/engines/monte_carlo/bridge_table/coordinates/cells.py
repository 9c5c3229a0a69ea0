"""A trade's cells as the kernels read them, and the markets around each that give its Greeks.

Cells are sorted by vol, carry and spot. So those that share a market lie together, and can share its work.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.payoffs import level_to_beat
from pricing.contracts.terms import TERMS
from pricing.numerics.jit import Floats, Integers, Record, inline, kernel, reads, reads_one, strided, writes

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
    """The cells as CELL records, in that order."""
    carry = cells.rate - cells.dividend
    order = _order(cells.vol.tobytes(), carry.tobytes(), cells.spot.tobytes())
    found = np.empty(len(order), CELL)
    _fill_cells(trade, order, cells.spot, cells.vol, carry, cells.rate, found)
    if trade["extreme_side"]:
        found["level"] = level_to_beat(trade, cells.extreme[order])
        found["to_upper"] = found["to_lower"] = np.log(found["level"] / found["spot"])
    return found


@kernel(reads_one(TERMS), reads(np.int64), *[strided(float)] * 4, writes(CELL))
def _fill_cells(
    trade: Record, order: Integers, spot: Floats, vol: Floats, carry: Floats, rate: Floats, found: np.ndarray
) -> None:
    for i, place in enumerate(order):
        cell = found[i]
        cell["spot"] = spot[place]
        cell["vol"] = vol[place]
        cell["carry"] = carry[place]
        cell["rate"] = rate[place]
        cell["to_upper"] = math.log(trade["upper"] / spot[place]) if trade["upper"] < math.inf else math.inf
        cell["to_lower"] = math.log(trade["lower"] / spot[place]) if trade["lower"] else -math.inf
        cell["level"] = 0.0
        cell["place"] = place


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

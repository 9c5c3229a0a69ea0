"""Vanillas and everything with a barrier: which images and which cash terms a contract needs."""

import math

import numpy as np

from pricing.engines.closed_form import tile as row
from pricing.engines.closed_form.hit import add_hit_cash
from pricing.engines.closed_form.images import add_image
from pricing.engines.closed_form.tile import LANES
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.special import log

# Once σ√T is this many corridor widths, the chance of staying inside is e^(−π² 3.2² / 2) = 1e-22.
_WIDTHS_TO_CERTAIN_EXIT = 3.2
# An image this many deviations further off than the first adds less than 1e-17.
_DEVIATIONS_TO_NOTHING = 9.0


@routine
def add_barrier(tile: Floats, trade: Record, reference: float, pieces: np.ndarray, count: int) -> None:
    """The reference barrier lies at x = 0; a second, upper one lies at x = width."""
    _take_logs(tile, reference)
    has_lower, has_upper = trade.lower > 0.0, trade.upper < np.inf
    watched = (has_lower or has_upper) and trade.monitoring != 1 and row.count(tile, row.ACTIVE) > 0
    double = watched and has_lower and has_upper
    width = log(trade.upper / reference) if double else 0.0
    if double:
        _drop_lanes_sure_to_exit(tile, width)

    # In turn: the spot, its mirror in each barrier, the spot moved down and up by two widths, and so on.
    k = 0
    while k < 1 + watched or (double and _keep_lanes_that_reach(tile, (k // 4 * 2 - 1) * width)):
        ring, mirrored, outward = (k + 1) // 4, k % 4 in (1, 2), k % 2 == 0
        shift = 2.0 * width * (ring + 1 if mirrored and outward else ring if outward else -ring)
        add_image(tile, pieces[min(k, 1)], count, -1.0 if mirrored else 1.0, shift)
        k += 1
    if not watched or trade.hit_cash == 0.0:
        return

    if double:
        _stop_the_clock_at_sure_exit(tile, width)
    k = 0
    while k < 1 or (double and _keep_lanes_that_reach(tile, (k // 4 * 2 - 1) * width)):
        upper, mirrored = has_upper and k % 2 == 0, k % 4 >= 2
        side, level = (1.0, width) if upper else (-1.0, 0.0)
        add_hit_cash(
            tile, trade.hit_cash, side, level, -1.0 if mirrored else 1.0, 2.0 * width * (k // 4 + mirrored)
        )
        k += 1


@inline
def _take_logs(tile: Floats, reference: float) -> None:
    per_reference = 1.0 / reference
    for i in range(LANES):
        tile[row.X + i] = log(tile[row.SPOT + i] * per_reference)
        tile[row.EXP_1 + i] = -tile[row.RATE + i] * tile[row.YEARS + i]
        tile[row.EXP_2 + i] = -tile[row.DIVIDEND + i] * tile[row.YEARS + i]
    row.evaluate(tile, 2, 0)
    for i in range(LANES):
        tile[row.DISCOUNT + i], tile[row.PREPAID + i] = (
            tile[row.EXP_1 + i],
            tile[row.SPOT + i] * tile[row.EXP_2 + i],
        )
        tile[row.WANTED + i] = tile[row.ACTIVE + i]


@inline
def _drop_lanes_sure_to_exit(tile: Floats, width: float) -> None:
    for i in range(LANES):
        may_stay = tile[row.PER_DEVIATION + i] * width * _WIDTHS_TO_CERTAIN_EXIT > 1.0
        tile[row.WANTED + i] = tile[row.ACTIVE + i] if may_stay else 0.0


@inline
def _stop_the_clock_at_sure_exit(tile: Floats, width: float) -> None:
    """Later time adds no value to cash at the hit, so cutting it off bounds the number of images."""
    for i in range(LANES):
        root_years = min(tile[row.ROOT_YEARS + i], _WIDTHS_TO_CERTAIN_EXIT * width / tile[row.VOL + i])
        tile[row.ROOT_YEARS + i], tile[row.YEARS + i] = root_years, root_years * root_years
        tile[row.PER_DEVIATION + i] = 1.0 / (tile[row.VOL + i] * root_years)
        tile[row.WANTED + i] = tile[row.ACTIVE + i]


@inline
def _keep_lanes_that_reach(tile: Floats, distance: float) -> bool:
    """Each lane drops out by its own vol, so that its bits do not depend on its neighbours."""
    for i in range(LANES):
        reaches = distance * tile[row.PER_DEVIATION + i] < _DEVIATIONS_TO_NOTHING
        tile[row.WANTED + i] = tile[row.WANTED + i] if reaches else 0.0
    return row.count(tile, row.WANTED) > 0


@inline
def reference_level(trade: Record) -> float:
    """Logs are taken against a barrier where there is one, which keeps the digits of a spot beside it."""
    if trade.lower > 0.0:
        return trade.lower
    return trade.upper if math.isfinite(trade.upper) else trade.strike

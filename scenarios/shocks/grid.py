"""The unshocked scenario, the job's grid, and the Basel scenario matrix."""

from dataclasses import replace

import numpy as np

from scenarios.inputs.book import Book
from scenarios.job.settings import Grid
from scenarios.shocks.sets import FIELDS, RATE, SPOT, VOL, VOL_SCALE, ShockSet, uniform

AXES = ("spot_shock", "vol_shock", "rate_shock")


def base_set(trades: int) -> ShockSet:
    return uniform("base", {}, np.zeros((FIELDS, 1)), trades)


def grid_set(grid: Grid, trades: int) -> ShockSet:
    axes = dict(zip(AXES, map(np.array, (grid.spot, grid.vol, grid.rate)), strict=True))
    spot, vol, rate = (points.ravel() for points in np.meshgrid(*axes.values(), indexing="ij"))
    shocks = np.zeros((FIELDS, len(spot)))
    shocks[SPOT], shocks[VOL_SCALE if grid.vol_shift == "relative" else VOL], shocks[RATE] = spot, vol, rate
    return uniform("grid", axes, shocks, trades)


def basel_set(book: Book) -> ShockSet:
    """Spot ±8% in 7 points by vol ±25% of its level in 3.

    Underlyings are judged one at a time, so a conversion rate moves only if it is the trade's own underlying.
    """
    axes = {
        "basel_spot": np.array([-8, -16 / 3, -8 / 3, 0, 8 / 3, 16 / 3, 8]) / 100,
        "basel_vol": np.array([-0.25, 0, 0.25]),
    }
    shocks = np.zeros((FIELDS, 2, 21))
    shocks[SPOT, 0], shocks[VOL_SCALE, 0] = (
        points.ravel() for points in np.meshgrid(*axes.values(), indexing="ij")
    )
    other = (book.trades["fx_underlying"] != book.trades["underlying"]).to_numpy(np.int32)
    return replace(
        uniform("basel", axes, shocks[:, 0], len(book)), shocks=shocks, fx_rows=other, with_greeks=False
    )

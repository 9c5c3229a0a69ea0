"""The watch list netted by underlying and level: what the desk must trade if the spot gets there."""

import numpy as np
import pandas as pd

from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk.amounts import own_fx_powers
from scenarios.valuation.barrier_watch import SIDES, WatchList
from scenarios.valuation.money import Conversion

_KEYS = ["underlying", "side", "level"]
_NETTING = {
    "trades": "sum",
    "trade": "first",
    "distance": "min",
    "chance_1d": "max",
    "chance_10d": "max",
    "chance_expiry": "max",
    "delta_jump": "sum",
    "cash_jump": "sum",
    "incomplete": "sum",
}
_JUMPS = ["delta_jump", "cash_jump"]


def netted(barriers: pd.DataFrame) -> pd.DataFrame:
    """Net `live_barriers` by level, with the nearest first.

    A level's chances are the highest of its trades', and `trade` is one of those trades. A missing figure is
    left out, and `incomplete` counts the trades that lack one.
    """
    by_level = barriers.groupby(_KEYS, as_index=False)
    levels = by_level.agg(_NETTING)
    if levels["incomplete"].any():
        levels[_JUMPS] = by_level[_JUMPS].sum(min_count=1)[_JUMPS]
    return levels.sort_values("distance", kind="stable", ignore_index=True)


def live_barriers(cube: Cube) -> pd.DataFrame:
    """A row for each live barrier, with its figures from the watch list and its trade's `book` and `spot`."""
    if layout.WATCH not in cube:
        return pd.DataFrame(columns=[*_KEYS, *_NETTING, "book", "spot"])
    row, side, barriers = _live_rows(cube)
    underlyings = pd.array(cube.read(layout.UNDERLYING)[row], "str")
    spots = cube.read(layout.term("spot"))[row]
    fx_power = own_fx_powers(cube).reindex(underlyings).to_numpy()
    fx_at_barrier = cube.read(layout.term("fx"))[row] * (barriers["level"] / spots) ** fx_power
    # The jump in delta is a number of units of the underlying. With the spot at the barrier, each costs the level.
    hedge_value = barriers["delta_jump"] * barriers["level"]
    return barriers.assign(
        book=cube.read(layout.BOOK)[row],
        underlying=underlyings,
        spot=spots,
        side=pd.array(SIDES, "str").take(side),
        trade=cube.read(layout.TRADE)[row],
        trades=1,
        incomplete=barriers.isna().any(axis=1).astype(int),
        cash_jump=Conversion(weight=fx_at_barrier).in_money("price", hedge_value),
    )


def _live_rows(cube: Cube) -> tuple[Integers, Integers, pd.DataFrame]:
    """Each live barrier's trade, its side, and its figures."""
    watch = WatchList._make(cube.read_all([layout.watch(name) for name in WatchList._fields]))
    row, side = np.nonzero(~np.isnan(watch.level))
    figures = {name: values[row, side] for name, values in watch._asdict().items()}
    return row, side, pd.DataFrame(figures, copy=False)

"""The watch list netted by underlying and level: what the desk must trade if the spot gets there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.cube import layout
from scenarios.cube.amounts import own_fx_powers
from scenarios.cube.reader import Cube
from scenarios.valuation.watch import SIDES, WatchList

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
}


def netted(barriers: pd.DataFrame) -> pd.DataFrame:
    """Nearest first. A level's chances are the highest of its trades', and `trade` is one of them."""
    levels = barriers.groupby(_KEYS, as_index=False).agg(_NETTING)
    return levels.sort_values("distance", kind="stable", ignore_index=True)


def live_barriers(cube: Cube) -> pd.DataFrame:
    """A row for each, with its trade's `book` and `spot` too."""
    if layout.WATCH not in cube:
        return pd.DataFrame(columns=[*_KEYS, *_NETTING, "book", "spot"])
    return pd.concat(_barriers(cube), ignore_index=True)


def _barriers(cube: Cube) -> Iterator[pd.DataFrame]:
    """A chunk of trades at a time."""
    ids, books, underlyings = (cube.read(path) for path in (layout.TRADE, layout.BOOK, layout.UNDERLYING))
    fx, spots = cube.read(layout.term("fx")), cube.read(layout.term("spot"))
    fx_power = own_fx_powers(cube).reindex(underlyings).to_numpy()
    for chunk in cube.chunks(layout.watch("level")):
        figures = {name: cube.read(layout.watch(name), chunk) for name in WatchList._fields}
        row, side = np.nonzero(~np.isnan(figures["level"]))
        trade = chunk.start + row
        barriers = pd.DataFrame({name: values[row, side] for name, values in figures.items()})
        fx_at_barrier = fx[trade] * (barriers["level"] / spots[trade]) ** fx_power[trade]
        yield barriers.assign(
            book=books[trade],
            underlying=underlyings[trade],
            spot=spots[trade],
            side=np.array(SIDES)[side],
            trade=ids[trade],
            trades=1,
            cash_jump=barriers["delta_jump"] * barriers["level"] * fx_at_barrier,
        )

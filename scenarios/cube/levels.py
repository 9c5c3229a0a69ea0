"""The watch list netted by underlying and level: what the desk must trade if the spot gets there."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from scenarios.cube import layout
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


def netted(cube: Cube) -> pd.DataFrame:
    """Nearest first. A level's chances are the highest of its trades', and `trade` is one of them."""
    barriers = (
        pd.concat(_barriers(cube)) if layout.WATCH in cube else pd.DataFrame(columns=[*_KEYS, *_NETTING])
    )
    levels = barriers.groupby(_KEYS, as_index=False).agg(_NETTING)
    return levels.sort_values("distance", kind="stable", ignore_index=True)


def _barriers(cube: Cube) -> Iterator[pd.DataFrame]:
    """A row for each live barrier, a chunk of trades at a time."""
    ids = cube.read(layout.TRADE)
    underlyings = cube.read(layout.UNDERLYING)
    fx = cube.read(layout.term("fx"))
    for chunk in cube.chunks(layout.watch("level")):
        figures = {name: cube.read(layout.watch(name), chunk) for name in WatchList._fields}
        row, side = np.nonzero(~np.isnan(figures["level"]))
        trade = chunk.start + row
        barriers = pd.DataFrame({name: values[row, side] for name, values in figures.items()})
        yield barriers.assign(
            underlying=underlyings[trade],
            side=np.array(SIDES)[side],
            trade=ids[trade],
            trades=1,
            cash_jump=barriers["delta_jump"] * barriers["level"] * fx[trade],
        )

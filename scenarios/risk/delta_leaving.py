"""How much delta is about to leave the book, as its trades expire or deliver."""

from typing import Any

import numpy as np
import pandas as pd

from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import amounts
from scenarios.risk.figure import DELTA

_LEAVING = layout.term("leaving")


def delta_leaving(cube: Cube) -> list[dict[str, Any]]:
    """The cash `delta` and the number of `trades` for each `underlying` and `way` of leaving, largest first.

    The delta is None if the run has none for one of the trades.
    """
    if _LEAVING not in cube:
        return []
    trades = pd.concat(cube.map(_leaving_among, cube.stretches(_LEAVING)))
    groups = trades[trades["delta"] != 0].groupby(["underlying", "way"])["delta"]
    found = pd.DataFrame(
        {"delta": groups.sum().where(groups.count() == groups.size()), "trades": groups.size()}
    )
    found = found.sort_values("delta", key=abs, ascending=False, na_position="first", kind="stable")
    return found.reset_index().astype(object).replace({np.nan: None}).to_dict("records")


def _leaving_among(cube: Cube, stretch: slice) -> pd.DataFrame:
    ways = cube.read(_LEAVING, stretch)
    places = np.flatnonzero(ways != "")
    rows = stretch.start + places
    has_delta = layout.measure(*DELTA) in cube
    return pd.DataFrame(
        {
            "underlying": cube.read(layout.UNDERLYING, rows),
            "way": ways[places],
            "delta": amounts.by_trade(cube, DELTA, rows, fx_is_held=True) if has_delta else np.nan,
        }
    )

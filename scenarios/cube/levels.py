"""The watch list netted by underlying and level: what the desk must trade if the spot gets there."""

import numpy as np
import pandas as pd

from scenarios.cube.reader import Cube
from scenarios.valuation.watch import FIGURES, HORIZONS, SIDES

_KEYS = ["underlying", "side", "level"]
_NETTING = {"trades": "sum", "trade": "first", "distance": "min"} | dict.fromkeys(HORIZONS, "max")
_NETTING |= {"delta_jump": "sum", "cash_jump": "sum"}


def netted(cube: Cube) -> pd.DataFrame:
    """Nearest first. A level's chances are the highest of its trades', and `trade` is one of them."""
    found = []
    if "watch" in cube:
        underlying, ids, fx = (cube.read(path) for path in ("underlying", "trade", "terms/fx"))
        for trades in cube.chunks("watch/level"):
            figures = {name: cube.read(f"watch/{name}", trades) for name in FIGURES}
            row, side = np.nonzero(~np.isnan(figures["level"]))
            barriers, at = (
                pd.DataFrame({k: values[row, side] for k, values in figures.items()}),
                trades.start + row,
            )
            barriers = barriers.assign(
                underlying=underlying[at], side=np.array(SIDES)[side], trade=ids[at], trades=1
            )
            found.append(barriers.assign(cash_jump=barriers["delta_jump"] * barriers["level"] * fx[at]))
    barriers = pd.concat(found) if found else pd.DataFrame(columns=[*_KEYS, *_NETTING])
    levels = barriers.groupby(_KEYS, as_index=False).agg(_NETTING)
    return levels.sort_values("distance", kind="stable", ignore_index=True)

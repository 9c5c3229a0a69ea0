"""Two cubes' trades, matched by id and cut into pieces. The cut depends on the cubes alone, never on the cluster."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines import registry
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl.from_cube import read_column

_QUICK_ENGINES = ["", *(engine.name for engine in registry.ENGINES if engine.vectorised)]
# This is large, since a piece decodes whole chunks of the terms however few rows it wants.
_QUICK_TRADES_A_PIECE = 2**14
_SLOW_TRADES_A_PIECE = 64
_MOST_PIECES = 1000  # of each kind: more would take longer to schedule and to merge than to do
ABSENT = -1  # the row of a trade in a cube that lacks it


class Matched(NamedTuple):
    """The trades of one piece, as rows of each cube. They are all slow, or all priced by a formula on both days."""

    old_rows: Integers
    new_rows: Integers
    slow_ids: list[str]  # empty unless they are slow


def read_labels(cube: Cube, rows: slice) -> pd.DataFrame:
    """Read the little that matching needs of some trades: `trade`, `underlying` and `is_slow`."""
    return pd.DataFrame(
        {
            "trade": read_column(cube, layout.TRADE, rows),
            "underlying": read_column(cube, layout.UNDERLYING, rows),
            "is_slow": ~read_column(cube, layout.ENGINE, rows).isin(_QUICK_ENGINES),
        }
    )


def pieces(old: Sequence[pd.DataFrame], new: Sequence[pd.DataFrame]) -> Iterator[Matched]:
    """Cut up the trades of either cube, given the labels of each of their chunks. The slow ones come first."""
    labels = pd.concat([*new, *old], ignore_index=True)
    new_count = sum(map(len, new))
    trade_of_row, ids = pd.factorize(labels["trade"])
    new_row = _row_of_each(trade_of_row[:new_count], len(ids))
    old_row = _row_of_each(trade_of_row[new_count:], len(ids))
    is_slow = np.zeros(len(ids), bool)
    is_slow[trade_of_row[labels["is_slow"].to_numpy()]] = True

    # A piece should span few chunks, which it decodes, and few underlyings, whose surfaces it fits.
    latest_row = np.where(new_row == ABSENT, new_count + old_row, new_row)
    chunk_of_row = np.repeat(np.arange(len(new) + len(old)), [*map(len, new), *map(len, old)])
    underlying_of_row, _ = pd.factorize(labels["underlying"])
    order = np.lexsort([underlying_of_row[latest_row], chunk_of_row[latest_row]])

    def matched(trades: Integers, slow_ids: list[str]) -> Matched:
        return Matched(_present(old_row[trades]), _present(new_row[trades]), slow_ids)

    for trades in _cut(order[is_slow[order]], _SLOW_TRADES_A_PIECE):
        yield matched(trades, ids[trades].tolist())
    for trades in _cut(order[~is_slow[order]], _QUICK_TRADES_A_PIECE):
        yield matched(trades, [])


def _row_of_each(trade_of_row: Integers, trades: int) -> Integers:
    """Invert `trade_of_row`. A trade that has no row gets ABSENT."""
    rows = np.full(trades, ABSENT)
    rows[trade_of_row] = np.arange(len(trade_of_row))
    return rows


def _present(rows: Integers) -> Integers:
    return np.sort(rows[rows != ABSENT])


def _cut(trades: Integers, usual_size: int) -> Iterator[Integers]:
    size = max(usual_size, math.ceil(len(trades) / _MOST_PIECES))
    return (trades[first : first + size] for first in range(0, len(trades), size))

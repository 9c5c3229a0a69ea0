"""Two cubes' trades, matched by id and cut into pieces. The cut depends on the cubes alone, never on the cluster."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.engines import registry
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Flags, Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl.deliveries import DEALS
from scenarios.pnl.from_cube import read_column

_QUICK_ENGINES = ["", *(engine.name for engine in registry.ENGINES if engine.vectorised)]
# This is large, since a piece decodes whole chunks of the terms however few rows it wants.
_QUICK_TRADES_A_PIECE = 2**14
_SLOW_TRADES_A_PIECE = 64
_MOST_PIECES = 1000  # of each kind: more would take longer to schedule and to merge than to do
ABSENT = -1  # the row of a trade in a cube that lacks it


class Matched(NamedTuple):
    """The trades of one piece, as rows of each cube. They are all slow, or all quick to explain."""

    old_rows: Integers
    new_rows: Integers
    slow_ids: list[str]  # empty unless they are slow


def read_labels(cube: Cube, rows: slice, new_date: str) -> pd.DataFrame:
    """Read the little that matching needs of some trades."""
    expiry = read_column(cube, layout.term("expiry"), rows)
    return pd.DataFrame(
        {
            "trade": read_column(cube, layout.TRADE, rows),
            "underlying": read_column(cube, layout.UNDERLYING, rows),
            "is_slow": ~read_column(cube, layout.ENGINE, rows).isin(_QUICK_ENGINES),
            "is_live": read_column(cube, layout.STATUS, rows) == "ok",
            "is_deal": read_column(cube, layout.term("product"), rows).isin(DEALS),
            "has_expired": (expiry != "") & (expiry <= new_date),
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

    # An exercise and the deal that it became must meet in one piece.
    underlying = underlying_of_row[latest_row]
    may_be_linked = _may_be_exercises(labels, old_row, new_row, new_count, underlying)
    linked, order = np.flatnonzero(may_be_linked), order[~may_be_linked[order]]

    for trades in _cut(order[is_slow[order]], _SLOW_TRADES_A_PIECE):
        yield matched(trades, ids[trades].tolist())
    for trades in _cut(order[~is_slow[order]], _QUICK_TRADES_A_PIECE):
        yield matched(trades, [])
    counts = np.bincount(underlying[linked])
    piece_of_underlying = (np.cumsum(counts) - counts) // _QUICK_TRADES_A_PIECE
    for places in groups(piece_of_underlying[underlying[linked]]):
        yield matched(linked[places], [])


def _may_be_exercises(
    labels: pd.DataFrame, old_row: Integers, new_row: Integers, new_count: int, underlying: Integers
) -> Flags:
    """By trade: the deals and expired options that have just come or gone, on the underlyings where both happened."""

    def on_day(name: str, rows: Integers, first: int) -> Flags:
        return (rows != ABSENT) & labels[name].to_numpy()[first + rows]

    def on_either_day(name: str) -> Flags:
        return on_day(name, old_row, new_count) | on_day(name, new_row, 0)

    may_deliver = on_either_day("is_deal") | on_either_day("has_expired")
    was_live, is_live = on_day("is_live", old_row, new_count), on_day("is_live", new_row, 0)
    is_new = old_row == ABSENT
    has_come = may_deliver & ~was_live & (is_live | is_new)
    has_ended = may_deliver & ~is_live & (was_live | is_new)
    with_both = np.intersect1d(underlying[has_come], underlying[has_ended])
    return (has_come | has_ended) & np.isin(underlying, with_both)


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

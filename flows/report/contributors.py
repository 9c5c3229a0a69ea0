"""The trades behind each cell, stress and bad day: the largest few, for the whole book and for its parts.

A list holds the largest P&Ls of its group whatever their sign, so the page knows how large any other can be.
"""

import json
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.packing import packed
from flows.report.terms import in_words
from flows.report.views import LABELS, GridPoints, Views
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import amounts
from scenarios.shocks.names import HISTORY, STRESS
from scenarios.text import brief

_MOST_ENTRIES = 440_000  # of 8 bytes each, once in base64
_LONGEST_LIST, _SHORTEST_LIST = 15, 4
_MOST_TRADES = 5000  # whose terms the page holds
_TERMS_BYTES = 1_200_000
NOT_HELD = 2**16 - 1  # in place of a trade's number


class Scenarios(NamedTuple):
    """Those that can be clicked, side by side in this order."""

    grid: GridPoints | None
    stresses: Integers
    days: Integers

    @property
    def grid_cells(self) -> int:
        return int(np.prod([*map(len, self.grid)])) if self.grid else 0

    @property
    def size(self) -> int:
        return self.grid_cells + len(self.stresses) + len(self.days)

    def pnl(self, cube: Cube, trades: slice) -> np.ndarray:
        """Over (trade, scenario); 0 where a trade has no price, so that it is not listed there."""
        parts = [amounts.grid_pnl(cube, trades, tuple(self.grid))] if self.grid else []
        for name, chosen in ((STRESS, self.stresses), (HISTORY, self.days)):
            if len(chosen):
                parts.append(cube.read(layout.money(name), trades)[:, chosen])
        pnl = np.hstack([part.reshape(len(part), -1) for part in parts], dtype=np.float32)
        if cube.attrs["summary"].get("incomplete_count"):
            pnl[np.isnan(pnl)] = 0.0
        else:  # a trade then has a price in every scenario or in none
            pnl[np.isnan(pnl[:, 0])] = 0.0
        return pnl


class _Largest(NamedTuple):
    """Over (place in the list, scenario), in no order."""

    trades: Integers
    pnl: np.ndarray

    def joined(self, other: "_Largest", most: int) -> "_Largest":
        if len(self.pnl) == most:  # most of the others are then too small to matter anywhere
            matters = (abs(other.pnl) > abs(self.pnl).min(axis=0)).any(axis=1)
            other = _Largest(other.trades[matters], other.pnl[matters])
        trades, pnl = np.vstack([self.trades, other.trades]), np.vstack([self.pnl, other.pnl])
        if len(pnl) <= most:
            return _Largest(trades, pnl)
        kept = np.argpartition(-abs(pnl.T), most - 1, axis=1)[:, :most].T
        return _Largest(np.take_along_axis(trades, kept, 0), np.take_along_axis(pnl, kept, 0))


Lists = dict[int, _Largest]  # by group; the whole book is the group −1
_WHOLE = -1


def _add(lists: Lists, group: int, more: _Largest, lengths: tuple[int, int]) -> None:
    of_whole, of_a_part = lengths
    none = _Largest(more.trades[:0], more.pnl[:0])
    lists[group] = lists.get(group, none).joined(more, of_whole if group == _WHOLE else of_a_part)


def _scan(
    scenarios: Scenarios, lengths: tuple[int, int], cube: Cube, stretch: tuple[slice, Integers]
) -> Lists:
    """The stretch comes with its trades' groups."""
    span, groups_in_span = stretch
    lists: Lists = {}
    for trades in cube.chunks(layout.STATUS, span):
        group_of_trade = groups_in_span[trades.start - span.start : trades.stop - span.start]
        pnl = scenarios.pnl(cube, trades)
        numbers = np.broadcast_to(np.arange(trades.start, trades.stop, dtype=np.int32)[:, None], pnl.shape)
        _add(lists, _WHOLE, _Largest(numbers, pnl), lengths)
        for rows in groups(group_of_trade):
            if (group := int(group_of_trade[rows[0]])) != _WHOLE:
                _add(lists, group, _Largest(numbers[rows], pnl[rows]), lengths)
    return lists


def _merged(lengths: tuple[int, int], *parts: Lists) -> Lists:
    lists: Lists = {}
    for part in parts:
        for group, largest in part.items():
            _add(lists, group, largest, lengths)
    return lists


def _finest_groups(owners: pd.DataFrame, room: int) -> tuple[Integers, pd.DataFrame, int]:
    """The finest parts that so many entries a scenario allow: each trade's, their labels, and a list's length."""
    for labels in (
        list(LABELS),
        *([label] for label in sorted(LABELS, key=lambda label: -owners[label].nunique())),
    ):
        grouped = owners.groupby(labels)
        sizes = grouped.size()
        for length in range(_LONGEST_LIST, _SHORTEST_LIST - 1, -1):
            if np.minimum(sizes, length).sum() <= room:
                return grouped.ngroup().to_numpy(), sizes.reset_index()[labels], length
    return np.full(len(owners), _WHOLE), pd.DataFrame(), 0


def contributors(cube: Cube, scenarios: Scenarios, views: Views) -> dict[str, Any] | None:
    """What drill.js reads."""
    if not scenarios.size:
        return None
    owners = pd.DataFrame({label: cube.read(label) for label in LABELS})
    room = _MOST_ENTRIES // scenarios.size
    group_of_trade, group_labels, length = _finest_groups(owners, room - _LONGEST_LIST)
    lengths = (_LONGEST_LIST, length)
    stretches = [(trades, group_of_trade[trades]) for trades in cube.stretches(layout.STATUS)]
    lists = cube.reduce(partial(_scan, scenarios, lengths), stretches, partial(_merged, lengths))

    held = _largest_trades(lists)
    trades = _described(cube, held, owners, views)
    numbers = np.full(len(owners), NOT_HELD)
    numbers[held[: len(trades)]] = np.arange(len(trades))
    sizes = np.bincount(group_of_trade + 1, minlength=1)[1:]
    return {
        "trades": trades,
        "gridCells": scenarios.grid_cells,
        "days": scenarios.days.tolist(),
        "lists": [
            {
                label: views.place(label, name)
                for label, name in ({} if group == _WHOLE else group_labels.iloc[group]).items()
            }
            | {
                "length": len(largest.pnl),
                "isWhole": len(largest.pnl) == (len(owners) if group == _WHOLE else int(sizes[group])),
                "trades": packed(numbers[largest.trades.T], "<u2"),
                "pnl": packed(largest.pnl.T, "<f4"),
            }
            for group, largest in sorted(lists.items())
        ],
    }


def _largest_trades(lists: Lists) -> Integers:
    """Those that are in any list, the largest first. The whole book's come before the others."""
    trades = np.concatenate([largest.trades.ravel() for largest in lists.values()])
    sizes = np.concatenate([abs(largest.pnl).ravel() for largest in lists.values()])
    in_order = pd.Series(sizes).groupby(trades).max().sort_values(ascending=False, kind="stable").index
    is_of_whole = in_order.isin(lists[_WHOLE].trades.ravel())
    return np.concatenate([in_order[is_of_whole], in_order[~is_of_whole]])[:_MOST_TRADES]


def _described(cube: Cube, rows: Integers, owners: pd.DataFrame, views: Views) -> list[list[Any]]:
    """As many as fit: each one's id, its places among the filters' choices, and its terms."""
    described: list[list[Any]] = []
    spent = 0
    ids, terms = cube.read(layout.TRADE)[rows], in_words(cube, rows)
    for trade, words, own in zip(ids, terms, owners.iloc[rows].to_dict("records"), strict=True):
        row = [brief(trade), *(views.place(label, own[label]) for label in LABELS), words]
        spent += len(json.dumps(row))
        if spent > _TERMS_BYTES:
            break
        described.append(row)
    return described

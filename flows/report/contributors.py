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
_NOT_ON_PAGE = 2**16 - 1  # in place of the number of a trade whose terms did not fit; drill.js has it too
_WHOLE = -1  # the group of the whole book


class Scenarios(NamedTuple):
    """The scenarios that can be clicked, side by side in this order."""

    grid: GridPoints | None
    stresses: Integers
    days: Integers

    @property
    def grid_cells(self) -> int:
        return int(np.prod([len(axis) for axis in self.grid])) if self.grid else 0

    @property
    def size(self) -> int:
        return self.grid_cells + len(self.stresses) + len(self.days)

    def pnl(self, cube: Cube, trades: slice) -> np.ndarray:
        """The P&L over (trade, scenario). It is 0 where a trade has no price, so that it is not listed there."""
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
    """The largest P&Ls of each scenario and whose they are, over (place in the list, scenario) and in no order."""

    trades: Integers
    pnl: np.ndarray

    def joined(self, other: "_Largest", most: int) -> "_Largest":
        """Keep the `most` largest of both."""
        if len(self.pnl) == most:  # most of the others are then too small to matter anywhere
            matters = (abs(other.pnl) > abs(self.pnl).min(axis=0)).any(axis=1)
            other = _Largest(other.trades[matters], other.pnl[matters])
        trades, pnl = np.vstack([self.trades, other.trades]), np.vstack([self.pnl, other.pnl])
        if len(pnl) <= most:
            return _Largest(trades, pnl)
        kept = np.argpartition(-abs(pnl.T), most - 1, axis=1)[:, :most].T
        return _Largest(np.take_along_axis(trades, kept, 0), np.take_along_axis(pnl, kept, 0))


Lists = dict[int, _Largest]  # by group


def _add(lists: Lists, group: int, more: _Largest, length: int) -> None:
    """Add candidates to a group's list. `length` is that of a part's list; the whole book's is always the longest."""
    empty = _Largest(more.trades[:0], more.pnl[:0])
    lists[group] = lists.get(group, empty).joined(more, _LONGEST_LIST if group == _WHOLE else length)


def _scan(scenarios: Scenarios, length: int, cube: Cube, task: tuple[slice, Integers]) -> Lists:
    """Make the lists of one stretch of trades, which comes with those trades' groups."""
    stretch, groups_in_stretch = task
    lists: Lists = {}
    for trades in cube.chunks(layout.STATUS, stretch):
        group_of_trade = groups_in_stretch[trades.start - stretch.start : trades.stop - stretch.start]
        pnl = scenarios.pnl(cube, trades)
        numbers = np.broadcast_to(np.arange(trades.start, trades.stop, dtype=np.int32)[:, None], pnl.shape)
        _add(lists, _WHOLE, _Largest(numbers, pnl), length)
        for rows in groups(group_of_trade):
            group = int(group_of_trade[rows[0]])
            if group != _WHOLE:
                _add(lists, group, _Largest(numbers[rows], pnl[rows]), length)
    return lists


def _merged(length: int, *parts: Lists) -> Lists:
    lists: Lists = {}
    for part in parts:
        for group, largest in part.items():
            _add(lists, group, largest, length)
    return lists


class _Parts(NamedTuple):
    """The parts of the book that get lists of their own."""

    of_trade: Integers  # each trade's group
    labels: pd.DataFrame  # each group's book, underlying or both
    length: int  # of each list


def _finest_parts(positions: pd.DataFrame, room: int) -> _Parts:
    """Cut the book as finely as `room` entries a scenario allow: by position, or else by one label, or not at all."""
    finest_first = sorted(LABELS, key=lambda label: -positions[label].nunique())
    for labels in (list(LABELS), *([label] for label in finest_first)):
        grouped = positions.groupby(labels)
        sizes = grouped.size()
        for length in range(_LONGEST_LIST, _SHORTEST_LIST - 1, -1):
            if np.minimum(sizes, length).sum() <= room:
                return _Parts(grouped.ngroup().to_numpy(), sizes.reset_index()[labels], length)
    return _Parts(np.full(len(positions), _WHOLE), pd.DataFrame(), 0)


def contributors(cube: Cube, scenarios: Scenarios, views: Views) -> dict[str, Any] | None:
    """The lists and the trades in them, as drill.js reads them."""
    if not scenarios.size:
        return None
    positions = pd.DataFrame({label: cube.read(label) for label in LABELS})
    parts = _finest_parts(positions, room=_MOST_ENTRIES // scenarios.size - _LONGEST_LIST)
    tasks = [(trades, parts.of_trade[trades]) for trades in cube.stretches(layout.STATUS)]
    lists = cube.reduce(partial(_scan, scenarios, parts.length), tasks, partial(_merged, parts.length))

    listed = _largest_trades(lists)
    trades = _described(cube, listed, positions, views)
    number_on_page = np.full(len(positions), _NOT_ON_PAGE)
    number_on_page[listed[: len(trades)]] = np.arange(len(trades))
    trades_in_part = np.bincount(parts.of_trade[parts.of_trade != _WHOLE])

    def for_the_script(group: int, largest: _Largest) -> dict[str, Any]:
        labels = {} if group == _WHOLE else parts.labels.iloc[group].to_dict()
        size = len(positions) if group == _WHOLE else int(trades_in_part[group])
        return {label: views.place(label, name) for label, name in labels.items()} | {
            "length": len(largest.pnl),
            "isWhole": len(largest.pnl) == size,
            "trades": packed(number_on_page[largest.trades.T], "<u2"),
            "pnl": packed(largest.pnl.T, "<f4"),
        }

    return {
        "trades": trades,
        "gridCells": scenarios.grid_cells,
        "days": scenarios.days.tolist(),
        "lists": [for_the_script(group, lists[group]) for group in sorted(lists)],
    }


def _largest_trades(lists: Lists) -> Integers:
    """The trades that are in any list, the largest first. Those in the whole book's come before the others."""
    trades = np.concatenate([largest.trades.ravel() for largest in lists.values()])
    sizes = np.concatenate([abs(largest.pnl).ravel() for largest in lists.values()])
    in_order = pd.Series(sizes).groupby(trades).max().sort_values(ascending=False, kind="stable").index
    is_of_whole = in_order.isin(lists[_WHOLE].trades.ravel())
    return np.concatenate([in_order[is_of_whole], in_order[~is_of_whole]])[:_MOST_TRADES]


def _described(cube: Cube, rows: Integers, positions: pd.DataFrame, views: Views) -> list[list[Any]]:
    """Describe as many of these trades as fit: each one's id, its places among the filters' choices, and its terms."""
    described: list[list[Any]] = []
    bytes_used = 0
    ids, terms = cube.read(layout.TRADE)[rows], in_words(cube, rows)
    for trade, words, position in zip(ids, terms, positions.iloc[rows].to_dict("records"), strict=True):
        row = [brief(trade), *(views.place(label, position[label]) for label in LABELS), words]
        bytes_used += len(json.dumps(row))
        if bytes_used > _TERMS_BYTES:
            break
        described.append(row)
    return described

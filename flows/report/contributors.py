"""The trades behind each scenario that can be clicked: the largest few, for the whole book and for its parts.

A list holds the lowest and the highest P&Ls of its group, as many of each, so the page knows what any other can be.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.packing import packed
from flows.report.trades import RANK_OF_A_PART, Trades, ranked
from flows.report.views import LABELS, GridPoints, Views
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import amounts
from scenarios.shocks.names import HISTORY, LADDER, STRESS

_MOST_ENTRIES = 400_000  # of 8 bytes each, once in base64
_LONGEST_LIST, _SHORTEST_LIST = 30, 4  # half are losses
_WHOLE = -1  # the group of the whole book


class Scenarios(NamedTuple):
    """The scenarios that can be clicked, side by side in this order."""

    grid: GridPoints | None
    stresses: Integers
    days: Integers
    rungs: Integers  # of the currency ladder

    @property
    def grid_cells(self) -> int:
        return int(np.prod([len(axis) for axis in self.grid])) if self.grid else 0

    @property
    def size(self) -> int:
        return self.grid_cells + len(self.stresses) + len(self.days) + len(self.rungs)

    def pnl(self, cube: Cube, trades: slice) -> np.ndarray:
        """The P&L over (trade, scenario). It is 0 where a trade has no price, so that it is not listed there."""
        parts = [amounts.grid_pnl(cube, trades, tuple(self.grid))] if self.grid else []
        for name, chosen in ((STRESS, self.stresses), (HISTORY, self.days), (LADDER, self.rungs)):
            if len(chosen):
                parts.append(cube.read(layout.money(name), trades)[:, chosen])
        pnl = np.hstack([part.reshape(len(part), -1) for part in parts], dtype=np.float32)
        if cube.attrs["summary"].get("incomplete_count"):
            pnl[np.isnan(pnl)] = 0.0
        else:  # a trade then has a price in every scenario or in none
            pnl[np.isnan(pnl[:, 0])] = 0.0
        return pnl


class _Largest(NamedTuple):
    """The largest losses and gains of each scenario and whose they are, over (place in the list, scenario)."""

    trades: Integers
    pnl: np.ndarray

    def joined(self, other: "_Largest", most: int) -> "_Largest":
        """Keep the `most` extreme of both. A list that is full has its P&Ls in ascending order."""
        half = most // 2
        if len(self.pnl) == most:  # most of the others are then too small to matter anywhere
            matters = (other.pnl < self.pnl[half - 1]) | (other.pnl > self.pnl[half])
            other = _Largest(*(values[matters.any(axis=1)] for values in other))
        trades, pnl = np.vstack([self.trades, other.trades]), np.vstack([self.pnl, other.pnl])
        if len(pnl) < most:
            return _Largest(trades, pnl)
        in_order = np.argsort(np.ascontiguousarray(pnl.T), axis=1).T
        kept = np.vstack([in_order[:half], in_order[-half:]])
        return _Largest(np.take_along_axis(trades, kept, 0), np.take_along_axis(pnl, kept, 0))

    def ranks(self) -> pd.Series:
        """Each trade's best place among the losses or among the gains of any scenario, by its row."""
        places = self.pnl.argsort(axis=0).argsort(axis=0)
        from_its_end = np.where(self.pnl < 0, places, len(self.pnl) - 1 - places)
        is_listed = self.pnl != 0
        return ranked(self.trades[is_listed], from_its_end[is_listed]).groupby(level=0).min()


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
        for length in range(_LONGEST_LIST, _SHORTEST_LIST - 1, -2):
            if np.minimum(sizes, length).sum() <= room:
                return _Parts(grouped.ngroup().to_numpy(), sizes.reset_index()[labels], length)
    return _Parts(np.full(len(positions), _WHOLE), pd.DataFrame(), 0)


class Contributors(NamedTuple):
    """The lists of the whole book and of its parts."""

    scenarios: Scenarios
    parts: _Parts
    lists: Lists

    @classmethod
    def of(cls, cube: Cube, scenarios: Scenarios) -> "Contributors | None":
        if not scenarios.size:
            return None
        positions = pd.DataFrame({label: cube.read(label) for label in LABELS})
        parts = _finest_parts(positions, room=_MOST_ENTRIES // scenarios.size - _LONGEST_LIST)
        tasks = [(trades, parts.of_trade[trades]) for trades in cube.stretches(layout.STATUS)]
        lists = cube.reduce(partial(_scan, scenarios, parts.length), tasks, partial(_merged, parts.length))
        return cls(scenarios, parts, lists)

    def ranks(self) -> pd.Series:
        """The ranks of the listed trades, as `Trades` takes them."""
        return pd.concat(
            largest.ranks() + (0 if group == _WHOLE else RANK_OF_A_PART)
            for group, largest in self.lists.items()
        )

    def for_the_script(self, views: Views, trades: Trades) -> dict[str, Any]:
        """What drill.js reads."""
        of_trade = self.parts.of_trade
        trades_in_part = np.bincount(of_trade[of_trade != _WHOLE])

        def one_list(group: int, largest: _Largest) -> dict[str, Any]:
            labels = {} if group == _WHOLE else self.parts.labels.iloc[group].to_dict()
            size = len(of_trade) if group == _WHOLE else int(trades_in_part[group])
            return {label: views.place(label, name) for label, name in labels.items()} | {
                "length": len(largest.pnl),
                "isWhole": len(largest.pnl) == size,
                "trades": trades.numbers(largest.trades.T),
                "pnl": packed(largest.pnl.T, "<f4"),
            }

        return {
            "gridCells": self.scenarios.grid_cells,
            "days": self.scenarios.days.tolist(),
            "lists": [one_list(group, self.lists[group]) for group in sorted(self.lists)],
        }

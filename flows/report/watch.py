"""The barrier watch list. Each view has its own, netted over that view's trades alone."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.packing import LONGEST_NAME, packed
from flows.report.trades import RANK_OF_A_PART, Trades, ranked, rows_of
from flows.report.views import LABELS, View, Views
from pricing.market.fx.pairs import own_currencies
from pricing.numerics.jit import Integers
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk.barrier_levels import netted
from scenarios.text import brief

_LONGEST_LIST, _SHORTEST_LIST = 40, 3
_NEAREST = 10  # of a list's levels, which are shown whatever their size
_MOST_UNDERLYINGS = 20  # whose nearest level a list then shows
_MOST_LEVELS = 4000  # in all the lists
_MOST_TRADES, _MOST_TRADES_A_LEVEL = 16_000, 100
_FIGURES = ["level", "distance", "chance_1d", "chance_10d", "chance_expiry", "delta_jump", "cash_jump"]
_COUNTS = ["trades", "incomplete"]
_LEVEL = ["scope", "side", "level"]  # a scope is an underlying, in one book or in all


class Watch(NamedTuple):
    """The levels that the page lists, and the trades at each."""

    levels: pd.DataFrame
    trades: pd.DataFrame  # in the order of the levels, and at each with the largest hedge first
    lists: dict[View, tuple[list[int], int]]  # places among the levels, nearest first, and how many there are

    @classmethod
    def of(cls, cube: Cube, barriers: pd.DataFrame, views: Views) -> "Watch | None":
        """`barriers` is a table of `live_barriers`."""
        if barriers.empty:
            return None
        scoped = _in_both_scopes(barriers)
        levels = netted(scoped.rename(columns={"scope": "underlying"})).rename(
            columns={"underlying": "scope"}
        )
        for name in (*LABELS, "spot"):
            levels[name] = barriers[name].array.take(levels["trade"].to_numpy())

        chosen = _choose(levels, views)
        kept = np.unique(np.concatenate([rows for rows, _ in chosen.values()]))
        lists = {
            view: (np.searchsorted(kept, rows).tolist(), count) for view, (rows, count) in chosen.items()
        }
        levels = levels.take(kept).reset_index(drop=True)
        levels["is_of_whole"] = levels.index.isin(lists[View(None, None)][0])
        trades = _trades_at(levels, scoped)
        trades["row"] = rows_of(cube, barriers["trade"].take(trades["trade"]))
        return cls(levels, trades, lists)

    def ranks(self) -> pd.Series:
        """The ranks of the trades, as `Trades` takes them."""
        ranks = self.trades["rank"] + RANK_OF_A_PART * ~self.trades["is_of_whole"]
        return ranked(self.trades["row"], ranks.to_numpy())

    def for_the_script(self, cube: Cube, views: Views, trades: Trades) -> dict[str, Any]:
        """What watch.js reads."""
        codes, names = pd.factorize(self.levels["underlying"])
        spots = self.levels.groupby(codes)["spot"].first()
        table = self.levels[[*_FIGURES, *_COUNTS]].assign(
            is_upper=self.levels["side"], underlying=codes, listed=self.trades.groupby("number").size()
        )
        return {
            "columns": list(table),
            "levels": packed(table.to_numpy(float)),
            "underlyings": [
                {"name": name[:LONGEST_NAME], "spot": spot, "unit": unit}
                for name, spot, unit in zip(names, spots, _units(cube, names), strict=True)
            ],
            "trades": trades.numbers(self.trades["row"].to_numpy()),
            "jumps": packed(self.trades["delta_jump"]),
            "views": {views.key(view): listed for view, listed in self.lists.items()},
        }


def _in_both_scopes(barriers: pd.DataFrame) -> pd.DataFrame:
    """Each barrier twice: in its underlying over all books, whose `scope` is below 0, and in its own position.

    It has no text, which is slow to group by: `trade` is the barrier's row, and `side` is whether it is upper.
    """
    of_all_books = -1 - pd.factorize(barriers["underlying"])[0]
    of_own_book = barriers.groupby(list(LABELS), sort=False).ngroup().to_numpy()
    once = barriers[[*_FIGURES, *_COUNTS]].assign(
        side=barriers["side"] == "upper", trade=np.arange(len(barriers))
    )
    return pd.concat([once.assign(scope=of_all_books), once.assign(scope=of_own_book)], ignore_index=True)


def _choose(levels: pd.DataFrame, views: Views) -> dict[View, tuple[Integers, int]]:
    """Each view's rows of the levels, which have the nearest first, and how many levels it has in all."""
    membership = views.groups_of(levels)
    is_of_all_books = np.array([view.book is None for view in views.shown])
    is_own = is_of_all_books[membership.group] == (levels["scope"] < 0).to_numpy()[membership.rows]
    rows_by_view = pd.Series(membership.rows[is_own]).groupby(membership.group[is_own])
    length = int(np.clip(_MOST_LEVELS // rows_by_view.ngroups, _SHORTEST_LIST, _LONGEST_LIST))
    expected_trading = (levels["cash_jump"].abs() * levels["chance_10d"]).to_numpy()
    scopes = levels["scope"].to_numpy()

    def most_important(rows: Integers, most: int) -> Integers:
        """The nearest levels, then each underlying's nearest, then those where the most trading is expected."""
        nearest = rows[: min(_NEAREST, most - most // 2)]
        of_underlyings = rows[~pd.Index(scopes[rows]).duplicated()][:_MOST_UNDERLYINGS]
        busiest = rows[np.argsort(-expected_trading[rows], kind="stable")[:most]]
        return np.sort(pd.unique(np.concatenate([nearest, of_underlyings, busiest]))[:most])

    chosen = {}
    for number, rows in rows_by_view:
        view = views.shown[number]
        most = _LONGEST_LIST if view == View(None, None) else length
        chosen[view] = most_important(rows.to_numpy(), most), len(rows)
    return chosen


def _trades_at(levels: pd.DataFrame, barriers: pd.DataFrame) -> pd.DataFrame:
    """The barriers with the largest hedges at these levels, each with its level's `number` and its `rank` there."""
    candidates = barriers.loc[barriers["level"].isin(levels["level"]), [*_LEVEL, "trade", "delta_jump"]]
    trades = candidates.merge(levels[[*_LEVEL, "is_of_whole"]].reset_index(names="number"), on=_LEVEL)
    trades = trades.take(np.lexsort((-trades["delta_jump"].abs(), trades["number"])))
    trades["rank"] = trades.groupby("number").cumcount()
    with_rank_up_to = np.bincount(trades["rank"]).cumsum()[:_MOST_TRADES_A_LEVEL]
    most = max(int(np.searchsorted(with_rank_up_to, _MOST_TRADES, side="right")), 1)
    return trades[trades["rank"] < np.where(trades["is_of_whole"], _MOST_TRADES_A_LEVEL, most)].reset_index(
        drop=True
    )


def _units(cube: Cube, underlyings: pd.Index) -> list[str]:
    """What each underlying's hedge is counted in: a pair's first currency, or else units of the underlying."""
    currencies = dict(
        zip(*(cube.read(layout.market(name)) for name in (layout.NAME, "currency")), strict=True)
    )
    return [own_currencies(name, currencies[name])[0] or f"units of {brief(name)}" for name in underlyings]

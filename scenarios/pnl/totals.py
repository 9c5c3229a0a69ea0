"""The P&L between two days, reduced to what a summary, a page and a backtest need.

Each piece of the books is reduced where it was priced, and the pieces' totals are then merged.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.market.calendar import as_dates
from scenarios.pnl import backtest, cash
from scenarios.pnl.by_trade import OWNERS
from scenarios.pnl.explain import CAUSES
from scenarios.portfolio.market_data import MarketData

_LINES = [*CAUSES, *cash.KINDS]
_NOTES = ["doubt", "remark", "hit", "expired", "lacks_greeks", "unpriced"]
_MOST_EVENTS = 50  # of each kind
_MOST_NAMED = 20  # of the trades whose P&L a backtest does not know
# Numbers whose exact sum is the total. So a total is rounded only once, however its trades were cut up.
ExactSum = list[float]


class Events(NamedTuple):
    """The trades that one kind of event befell."""

    trades: int
    largest: pd.DataFrame  # the first few by the size of their P&L, after any whose P&L is not known


class PnlTotals(NamedTuple):
    sums: dict[str, ExactSum]  # by cause, estimate by Greeks and kind of cash; of the cash, what is known
    by_position: pd.DataFrame  # each cause, and what is known of each kind of cash
    unknown: pd.DataFrame  # by position: how many trades lack each kind of cash, and how many have a `doubt`
    noted: pd.DataFrame  # the _NOTES of the trades that have any
    events: dict[str, Events]  # by title

    @classmethod
    def of(cls, table: pd.DataFrame) -> "PnlTotals":
        """Reduce a table of `changes.explained` that also has the OWNERS, and each trade's `row` in the new cube."""
        sums = {name: _exact_sum(table[name]) for name in CAUSES}
        sums |= {
            name: _exact_sum(table[name].dropna()) for name in (*cash.KINDS, *_estimates(table).values())
        }
        has_doubt = table["doubt"] != ""
        is_noted = has_doubt | (table["remark"] != "") | table["hit"] | table["expired"]
        is_noted |= table["lacks_greeks"] | (table["unpriced"] != 0)
        unknown = table[list(cash.KINDS)].isna().assign(doubt=has_doubt)
        listed = table[[*OWNERS, "row", "pnl", "cash", "doubt", "remark"]]
        return cls(
            sums,
            by_position=table.groupby(OWNERS)[_LINES].sum(),
            unknown=unknown.join(table[OWNERS]).groupby(OWNERS).sum(),
            noted=table.loc[is_noted, _NOTES],
            events={
                title: Events(int(befell.sum()), _largest(listed[befell]))
                for title, befell in _events(table).items()
            },
        )

    @classmethod
    def merged(cls, pieces: Sequence["PnlTotals"]) -> "PnlTotals":
        first = pieces[0]
        return cls(
            sums={name: [term for piece in pieces for term in piece.sums[name]] for name in first.sums},
            by_position=pd.concat(piece.by_position for piece in pieces).groupby(OWNERS).sum(),
            unknown=pd.concat(piece.unknown for piece in pieces).groupby(OWNERS).sum(),
            noted=pd.concat(piece.noted for piece in pieces).sort_index(),
            events={
                title: _merged_events([piece.events[title] for piece in pieces]) for title in first.events
            },
        )

    def summary(self, before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
        """What `explain --json` prints, given the two cubes' summaries. `cash` and `pnl` need all to be known."""
        change = None if None in (before["value"], after["value"]) else after["value"] - before["value"]
        noted = self.noted
        doubts = noted["doubt"][noted["doubt"] != ""]
        known_cash = math.fsum(term for kind in cash.KINDS for term in self.sums[kind])
        is_whole = doubts.empty
        return {
            "old_value": before["value"],
            "new_value": after["value"],
            "change": change,
            "cash": known_cash if is_whole else None,
            "pnl": change + known_cash if is_whole and change is not None else None,
            "causes": {name: math.fsum(self.sums[name]) for name in CAUSES},
            "by_greeks": {cause: math.fsum(self.sums[name]) for cause, name in _estimates(self.sums).items()},
            "cash_by_kind": {
                kind: None if self.unknown[kind].any() else math.fsum(self.sums[kind]) for kind in cash.KINDS
            },
            "known_cash": known_cash,
            "missing_cash": doubts.to_dict(),
            "barriers_hit": noted.index[noted["hit"]].tolist(),
            "expired": noted.index[noted["expired"]].tolist(),
            "remarks": {name: noted.index[noted["remark"] == name].tolist() for name in cash.REMARKS},
            "unpriced": noted.index[noted["unpriced"] != 0].tolist(),
            "lacks_greeks": noted.index[noted["lacks_greeks"]].tolist(),
            "missing": {"old": before["missing"], "new": after["missing"]},
        }


class HeldTotals(NamedTuple):
    pnl: ExactSum
    doubts: pd.Series  # by trade, of the first few whose P&L is not known

    @classmethod
    def of(cls, table: pd.DataFrame) -> "HeldTotals":
        """Reduce a table that has the columns `changes.HELD`."""
        doubts = table["held_doubt"][table["held_doubt"] != ""]
        return cls(_exact_sum(table["held_pnl"]), doubts.sort_index().head(_MOST_NAMED))

    @classmethod
    def merged(cls, pieces: Sequence["HeldTotals"]) -> "HeldTotals":
        doubts = pd.concat(piece.doubts for piece in pieces)
        return cls([term for piece in pieces for term in piece.pnl], doubts.sort_index().head(_MOST_NAMED))

    def day(self, old: MarketData, new: MarketData, before: dict[str, Any]) -> backtest.Day:
        """The backtest's day, given the old cube's summary."""
        _, calendar = new.calendars(pd.Index([]))
        return backtest.Day(
            as_of=str(as_dates(old.day)),
            next_day=str(as_dates(new.day)),
            weekdays=int(calendar.is_open(np.arange(old.day, new.day) + 1).sum()),
            var=before["var"],
            pnl=math.fsum(self.pnl) if self.doubts.empty else None,
            unknown=self.doubts.to_dict(),
            missing=before["missing"],
            incomplete=before.get("incomplete_totals", {}).get("history_pnl", 0),
        )


def _exact_sum(amounts: pd.Series) -> ExactSum:
    """The rounded sum, then what its rounding left out, and so on until nothing is left."""
    left = amounts[amounts != 0].tolist()
    terms = []
    while term := math.fsum(left):
        terms.append(term)
        if not math.isfinite(term):
            break
        left.append(-term)
    return terms


def _estimates(columns: pd.DataFrame | dict[str, ExactSum]) -> dict[str, str]:
    """By cause: the column with its estimate by the Greeks, if there is one."""
    return {cause: name for cause in CAUSES if (name := f"{cause}_by_greeks") in columns}


def _events(table: pd.DataFrame) -> dict[str, pd.Series]:
    """By title: whether each trade had that event."""
    return {
        "Cash that is not known": table["doubt"] != "",
        "Barriers hit": table["hit"],
        "Expired": table["expired"],
        "New trades": table["old_value"].isna() & (table["unvalued"] == 0) & table["new_value"].notna(),
        "Left the book early": table["remark"] == "no_proceeds",
        "Amended": table["amended"] != 0,
        "With a step that has no price": table["unpriced"] != 0,
    }


def _merged_events(pieces: Sequence[Events]) -> Events:
    with_any = [piece for piece in pieces if piece.trades]
    if not with_any:
        return pieces[0]
    return Events(
        sum(piece.trades for piece in with_any), _largest(pd.concat(piece.largest for piece in with_any))
    )


def _largest(table: pd.DataFrame) -> pd.DataFrame:
    """Trades with the same P&L go by their ids."""
    by_size = table.sort_index().sort_values(
        "pnl", key=abs, ascending=False, na_position="first", kind="stable"
    )
    return by_size.head(_MOST_EVENTS)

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
from scenarios.pnl.by_trade import POSITION
from scenarios.pnl.explain import CAUSES
from scenarios.portfolio.market_data import MarketData

_LINES = [*CAUSES, *cash.KINDS]
_NOTES = ["missing_reason", "remark", "hit", "expired", "lacks_greeks", "unpriced"]
_MOST_EVENTS = 50  # of each kind
_MOST_NAMED = 20  # of the trades whose P&L a backtest does not know
# Numbers whose exact sum is a total. The total is then rounded only once, however its trades were cut up.
ExactSum = list[float]


class Events(NamedTuple):
    """The trades that had one kind of event."""

    trades: int
    largest: pd.DataFrame  # the first few by the size of their P&L, after any whose P&L is not known


class PnlTotals(NamedTuple):
    """The totals of some trades' explained P&L. Sums of cash leave out what is not known."""

    sums: dict[str, ExactSum]  # of each cause, each estimate by Greeks and each kind of cash
    by_position: pd.DataFrame  # each cause and each kind of cash
    unknown: pd.DataFrame  # by position: how many trades lack each kind of cash, and `any_cash`
    noted: pd.DataFrame  # the _NOTES of the trades that have any
    events: dict[str, Events]  # by title

    @classmethod
    def of(cls, table: pd.DataFrame) -> "PnlTotals":
        """Reduce a table of `by_trade.explained` that also has each trade's POSITION and `row` in the new cube."""
        sums = {name: _exact_sum(table[name]) for name in CAUSES}
        sums |= {
            name: _exact_sum(table[name].dropna()) for name in (*cash.KINDS, *_estimates(table).values())
        }
        lacks_cash = table["missing_reason"] != ""
        is_noted = lacks_cash | (table["remark"] != "") | table["hit"] | table["expired"]
        is_noted |= table["lacks_greeks"] | (table["unpriced"] != 0)
        unknown = table[list(cash.KINDS)].isna().assign(any_cash=lacks_cash)
        listed = table[[*POSITION, "row", "pnl", "cash", "missing_reason", "remark"]]
        return cls(
            sums,
            by_position=table.groupby(POSITION)[_LINES].sum(),
            unknown=unknown.join(table[POSITION]).groupby(POSITION).sum(),
            noted=table.loc[is_noted, _NOTES],
            events={
                title: Events(int(had_it.sum()), _largest(listed[had_it]))
                for title, had_it in _events(table).items()
            },
        )

    @classmethod
    def merged(cls, pieces: Sequence["PnlTotals"]) -> "PnlTotals":
        first = pieces[0]
        return cls(
            sums={name: [term for piece in pieces for term in piece.sums[name]] for name in first.sums},
            by_position=pd.concat(piece.by_position for piece in pieces).groupby(POSITION).sum(),
            unknown=pd.concat(piece.unknown for piece in pieces).groupby(POSITION).sum(),
            noted=pd.concat(piece.noted for piece in pieces).sort_index(),
            events={
                title: _merged_events([piece.events[title] for piece in pieces]) for title in first.events
            },
        )

    def summary(self, before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
        """What `explain --json` prints, given the two cubes' summaries. `cash` and `pnl` need all to be known."""
        change = None if None in (before["value"], after["value"]) else after["value"] - before["value"]
        noted = self.noted
        reasons = noted["missing_reason"][noted["missing_reason"] != ""]
        known_cash = math.fsum(term for kind in cash.KINDS for term in self.sums[kind])
        all_cash_is_known = reasons.empty
        return {
            "old_value": before["value"],
            "new_value": after["value"],
            "change": change,
            "cash": known_cash if all_cash_is_known else None,
            "pnl": change + known_cash if all_cash_is_known and change is not None else None,
            "causes": {name: math.fsum(self.sums[name]) for name in CAUSES},
            "by_greeks": {cause: math.fsum(self.sums[name]) for cause, name in _estimates(self.sums).items()},
            "cash_by_kind": {
                kind: None if self.unknown[kind].any() else math.fsum(self.sums[kind]) for kind in cash.KINDS
            },
            "known_cash": known_cash,
            "missing_cash": reasons.to_dict(),
            "barriers_hit": noted.index[noted["hit"]].tolist(),
            "expired": noted.index[noted["expired"]].tolist(),
            "remarks": {name: noted.index[noted["remark"] == name].tolist() for name in cash.REMARKS},
            "unpriced": noted.index[noted["unpriced"] != 0].tolist(),
            "lacks_greeks": noted.index[noted["lacks_greeks"]].tolist(),
            "missing": {"old": before["missing"], "new": after["missing"]},
        }


class HypotheticalTotals(NamedTuple):
    """The total of some trades' hypothetical P&L."""

    pnl: ExactSum
    reasons: pd.Series  # why it is not known, for the first few such trades

    @classmethod
    def of(cls, table: pd.DataFrame) -> "HypotheticalTotals":
        """Reduce a table that has the columns of `by_trade.hypothetical`."""
        reasons = table["hypothetical_missing_reason"][table["hypothetical_missing_reason"] != ""]
        return cls(_exact_sum(table["hypothetical_pnl"]), reasons.sort_index().head(_MOST_NAMED))

    @classmethod
    def merged(cls, pieces: Sequence["HypotheticalTotals"]) -> "HypotheticalTotals":
        reasons = pd.concat(piece.reasons for piece in pieces)
        return cls([term for piece in pieces for term in piece.pnl], reasons.sort_index().head(_MOST_NAMED))

    def day(self, old: MarketData, new: MarketData, before: dict[str, Any]) -> backtest.Day:
        """The backtest's day, given the old cube's summary."""
        _, calendar = new.calendars(pd.Index([]))
        return backtest.Day(
            as_of=str(as_dates(old.day)),
            next_day=str(as_dates(new.day)),
            weekdays=int(calendar.is_open(np.arange(old.day, new.day) + 1).sum()),
            var=before["var"],
            pnl=math.fsum(self.pnl) if self.reasons.empty else None,
            unknown=self.reasons.to_dict(),
            missing=before["missing"],
            incomplete=before.get("incomplete_totals", {}).get("history_pnl", 0),
        )


def _exact_sum(amounts: pd.Series) -> ExactSum:
    """List the rounded sum, then what its rounding left out, and so on until nothing is left."""
    left = amounts[amounts != 0].tolist()
    terms = []
    while term := math.fsum(left):
        terms.append(term)
        if not math.isfinite(term):
            break
        left.append(-term)
    return terms


def _estimates(columns: pd.DataFrame | dict[str, ExactSum]) -> dict[str, str]:
    """The column that holds each cause's estimate by the Greeks, for the causes that have one."""
    return {cause: name for cause in CAUSES if (name := f"{cause}_by_greeks") in columns}


def _events(table: pd.DataFrame) -> dict[str, pd.Series]:
    """Whether each trade had each event, by the event's title."""
    return {
        "Cash that is not known": table["missing_reason"] != "",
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
    """The first few trades by the size of their P&L. Ties go by id, so that the cut into pieces cannot matter."""
    by_size = table.sort_index().sort_values(
        "pnl", key=abs, ascending=False, na_position="first", kind="stable"
    )
    return by_size.head(_MOST_EVENTS)

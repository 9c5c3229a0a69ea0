"""The page's section "What changed": the daily P&L by cause, and the day's events."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from flows import headline
from flows.console import Console
from flows.report.sections import Rows
from flows.report.trades import described
from flows.report.views import Views
from scenarios.cube.reader import Cube
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError
from scenarios.pnl import cash, earlier_cubes
from scenarios.pnl.daily import DailyPnl, daily_pnl
from scenarios.pnl.explain import CAUSES
from scenarios.pnl.matching import ABSENT
from scenarios.pnl.totals import PnlTotals
from scenarios.risk.summary import number_or_null

LINES = CAUSES | {kind: f"Cash: {title.lower()}" for kind, title in cash.KINDS.items()}


@dataclass(frozen=True)
class Changes(DailyPnl):
    """The daily P&L, with what the page needs of the earlier cube."""

    earlier_cube: str
    departed: dict[str, list[dict[str, str]]]  # the terms of each listed trade that has left the book, by id


def changes_since(
    cube: Cube, earlier: list[Location], console: Console, reused: Location | None = None
) -> Changes | str | None:
    """Work out the daily P&L, and say it on the console. It is None if there is no earlier cube.

    If the P&L cannot be worked out, this warns and returns the reason, for the page to show.
    """
    if not earlier:
        earlier_cubes.forget(cube)
        return None
    console.say(f"Explaining the P&L since {earlier[0]}")
    try:
        pnl = daily_pnl(cube, earlier, reused)
        departed = described(Cube(earlier[0], cube.runner), _departed(pnl.totals))
    except InputError as error:
        console.warn(f"the report cannot say what changed: {error}")
        return str(error)
    console.say(headline.pnl_in_words(pnl.summary, pnl.since))
    return Changes(**vars(pnl), earlier_cube=str(earlier[0]), departed=departed)


def _departed(totals: PnlTotals) -> set[str]:
    return {trade for _, listed in totals.events.values() for trade in listed.index[listed["row"] == ABSENT]}


def for_the_script(changes: Changes, views: Views) -> dict[str, Any]:
    """What `drawChanges` in page.js reads, and trade.js."""
    return {
        "lines": list(LINES.values()),
        "views": _by_view(changes.totals, views),
        "departed": list(changes.departed.items()),
    }


def _by_view(totals: PnlTotals, views: Views) -> dict[str, Any]:
    """Each view's P&L in each of the LINES, and how many of its trades have cash that is not known."""
    groups = views.groups_of(totals.by_position.index.to_frame())
    known = groups.sum(totals.by_position[list(LINES)].to_numpy())
    unknown_by_line = groups.sum(totals.unknown.reindex(columns=list(LINES), fill_value=0).to_numpy())
    unknown = groups.sum(totals.unknown["any_cash"].to_numpy())
    lines = np.where(unknown_by_line > 0, np.nan, known)
    return {
        views.key(view): {
            "lines": [number_or_null(amount) for amount in lines[number]],
            "known": float(known[number].sum()),
            "unknown": int(unknown[number]),
        }
        for number, view in enumerate(views.shown)
    }


def events(totals: PnlTotals) -> dict[str, Rows]:
    """The trades that had each kind of event, by its title and with the largest P&L first."""
    by_title = {
        title: Rows(largest.reset_index(names="trade").to_dict("records"), left_out=trades - len(largest))
        for title, (trades, largest) in totals.events.items()
        if trades
    }
    for rows in by_title.values():
        for event in rows.shown:
            event["has_left"] = event["row"] == ABSENT
            event["note"] = event["missing_reason"] or cash.REMARKS.get(event["remark"], "")
    return by_title

"""The figures of the page's first section: P&L by cause, and the day's events."""

from typing import Any

import numpy as np

from flows.report.sections import Rows
from flows.report.terms import in_words
from flows.report.views import Views
from pricing.numerics.grouping import groups
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl import cash
from scenarios.pnl.explain import CAUSES
from scenarios.pnl.matching import ABSENT
from scenarios.pnl.totals import PnlTotals
from scenarios.risk.summary import number_or_null

LINES = CAUSES | {kind: f"Cash: {title.lower()}" for kind, title in cash.KINDS.items()}


def for_the_script(totals: PnlTotals, views: Views) -> dict[str, Any]:
    return {"lines": list(LINES.values()), "views": _by_view(totals, views)}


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


def events(totals: PnlTotals, cube: Cube) -> dict[str, Rows]:
    """By title: the trades that each kind of event befell, the largest P&L first."""
    found = {
        title: Rows(largest.reset_index(names="trade").to_dict("records"), left_out=trades - len(largest))
        for title, (trades, largest) in totals.events.items()
        if trades
    }
    listed = [event for rows in found.values() for event in rows.shown]
    terms = _terms(cube, {event["row"] for event in listed} - {ABSENT})
    for event in listed:
        event["terms"] = terms.get(event["row"], f"{event['underlying']}; no longer in the book")
        event["note"] = event["missing_reason"] or cash.REMARKS.get(event["remark"], "")
    return found


def _terms(cube: Cube, wanted: set[int]) -> dict[int, str]:
    """By row of the cube: the trade in words. Each chunk of the terms is a task's worth of decoding."""
    if not wanted:
        return {}
    rows = np.array(sorted(wanted))
    by_chunk = [rows[places] for places in groups(rows // cube.array(layout.TRADE).chunk)]
    lines = [line for some in cube.map(in_words, by_chunk) for line in some]
    return dict(zip(np.concatenate(by_chunk).tolist(), lines, strict=True))

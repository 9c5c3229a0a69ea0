"""The figures of the page's first section: P&L by cause, and the day's events."""

from typing import Any

import numpy as np

from flows.report.sections import Rows
from flows.report.terms import in_words
from flows.report.views import LABELS, Views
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
    """By a view's key: its P&L in each of the LINES, and how many trades' cash is not known."""
    positions = totals.by_position.index.to_frame()
    found = {}
    for labels in views.labels:
        chosen = np.ones(len(positions), bool)
        for label in LABELS:
            if labels[label] is not None:
                chosen &= (positions[label] == labels[label]).to_numpy()
        amounts = totals.by_position.loc[chosen, list(LINES)]
        unknown = totals.unknown[chosen].sum()
        sums = amounts.sum().mask(unknown.reindex(LINES, fill_value=0) > 0)
        found[views.key(labels)] = {
            "lines": [*map(number_or_null, sums)],
            "known": float(amounts.to_numpy().sum()),
            "unknown": int(unknown["doubt"]),
        }
    return found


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
        event["note"] = event["doubt"] or cash.REMARKS.get(event["remark"], "")
    return found


def _terms(cube: Cube, wanted: set[int]) -> dict[int, str]:
    """By row of the cube: the trade in words. Each chunk of the terms is a task's worth of decoding."""
    if not wanted:
        return {}
    rows = np.array(sorted(wanted))
    by_chunk = [rows[places] for places in groups(rows // cube.array(layout.TRADE).chunk)]
    lines = [line for some in cube.map(in_words, by_chunk) for line in some]
    return dict(zip(np.concatenate(by_chunk).tolist(), lines, strict=True))

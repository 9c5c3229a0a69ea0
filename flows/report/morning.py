"""The figures of the page's first section: P&L by cause, and the day's events."""

from typing import Any

import numpy as np
import pandas as pd

from flows.report.packing import plain
from flows.report.sections import Rows, first_rows
from flows.report.terms import in_words
from flows.report.views import LABELS, Views
from flows.report.yesterday import Changes
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import cash
from scenarios.risk.explain import CAUSES

LINES = CAUSES | {kind: f"Cash: {title.lower()}" for kind, title in cash.KINDS.items()}
_MOST_EVENTS = 50


def by_view(changes: Changes, views: Views) -> dict[str, Any]:
    """By a view's key: its P&L in each of the LINES, and how many trades' cash is not known."""
    table = changes.by_trade
    table = table[[*LABELS, *LINES]].assign(unknown=table["doubt"] != "")
    positions = table.groupby(list(LABELS), as_index=False).sum()
    unknown_in = (
        table[list(cash.KINDS)]
        .isna()
        .groupby([table[label] for label in LABELS])
        .any()
        .reset_index(drop=True)
    )
    found = {}
    for labels in views.labels:
        chosen = np.ones(len(positions), bool)
        for label in LABELS:
            if labels[label] is not None:
                chosen &= (positions[label] == labels[label]).to_numpy()
        sums = (
            positions[chosen][list(LINES)]
            .sum()
            .mask(unknown_in[chosen].any().reindex(LINES, fill_value=False))
        )
        found[views.key(labels)] = {
            "lines": [*map(plain, sums)],
            "known": float(positions[chosen][list(LINES)].to_numpy().sum()),
            "unknown": int(positions["unknown"][chosen].sum()),
        }
    return found


def events(changes: Changes, cube: Cube, views: Views) -> dict[str, Rows]:
    """By title: the trades that each kind of event befell, the largest P&L first."""
    table = changes.by_trade
    kinds = {
        "Cash that is not known": table["doubt"] != "",
        "Barriers hit": table["hit"],
        "Expired": table["expired"],
        "New trades": table["old_value"].isna() & (table["unvalued"] == 0) & table["new_value"].notna(),
        "Left the book early": table["remark"] == "no_proceeds",
        "Amended": table["amended"] != 0,
    }
    by_size = table.assign(size=table["pnl"].abs()).sort_values(
        "size", ascending=False, na_position="first", kind="stable"
    )
    columns = [*LABELS, "pnl", "cash", "doubt", "remark"]
    found = {
        title: first_rows(
            by_size.loc[chosen[by_size.index], columns].reset_index(names="trade"), _MOST_EVENTS
        )
        for title, chosen in kinds.items()
        if chosen.any()
    }
    listed = [row for rows in found.values() for row in rows.shown]
    numbers = pd.Index(cube.read(layout.TRADE)).get_indexer([row["trade"] for row in listed])
    there = np.unique(numbers[numbers >= 0])
    terms = dict(zip(there, in_words(cube, there), strict=True)) if there.size else {}
    for row, number in zip(listed, numbers, strict=True):
        row["terms"] = terms.get(number, f"{row['underlying']}; no longer in the book")
    return found

"""`nightcube what-if`: a book's figures and limits, before and after some proposed trades."""

import json
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from flows import api, headline
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.key_figures import Figures
from scenarios.shocks.wording import percent
from scenarios.status import GRAVE, gravest_first
from scenarios.text import brief, printable

_COLUMNS = ("before", "proposed", "after", "change")


def what_if(arguments: Namespace) -> int:
    """Price the proposed trades beside a cube's own. The exit code is as a run's, for those trades and the limits."""
    tried = api.what_if(arguments.cube, arguments.book)
    print(
        json.dumps(tried.summary, indent=2) if arguments.json else printable("\n".join(_lines(tried.summary)))
    )
    return tried.exit_code


def _labelled(figures: Figures) -> Iterator[tuple[str, Any]]:
    yield "Value", figures["value"]
    for name, value in figures["greeks"].items():
        yield f"{DESK_GREEKS[name].title}, {DESK_GREEKS[name].unit}", value
    yield "Worst cells, each underlying's own", figures["worst_by_underlying"]
    yield "Worst cell, all spots the same way", figures["worst_grid_pnl"]
    for name, value in figures["currency_exposure"].items():
        yield f"Exposure to {brief(name)}", value
    for move, value in figures["currency_ladder"].items():
        yield f"Currency ladder at {percent(float(move))}", value
    for name, value in figures["stress"].items():
        yield f"P&L in {brief(name, 200)}", value
    for level in figures["var"]:
        yield f"VaR {100 * float(level):g}%", figures["var"][level]
        yield f"ES {100 * float(level):g}%", figures["es"][level]


def _lines(comparison: dict[str, Any]) -> Iterator[str]:
    yield from _table(comparison)
    for whose, missing in comparison["missing"].items():
        if missing:
            yield f"{whose.capitalize()} {headline.lacks(missing)}"
    limits = comparison["limits"]
    if limits:
        yield f"\nLimits: {headline.limit_counts(limits)}"
    for row in gravest_first(limits):
        if row["usage"] != row["usage_before"] or row["status"] in GRAVE:
            usage_before = headline.usage(row["usage_before"])
            yield f"  {row['status']:<10}{headline.limit_in_words(row)}; it was {usage_before}"


def _table(comparison: dict[str, Any]) -> Iterator[str]:
    title = f"{comparison['as_of']} {comparison['currency']}"
    yield f"{title:<38}" + "".join(f"{name.capitalize():>15}" for name in _COLUMNS)
    columns = [dict(_labelled(comparison[name])) for name in _COLUMNS]
    incomplete = {whose: dict(_labelled(counts)) for whose, counts in comparison["incomplete"].items()}
    for label in columns[0]:
        amounts = "".join(f"{headline.money(column[label]):>15}" for column in columns)
        caveats = [
            f"{whose} {headline.lacks(0, counts[label])}"
            for whose, counts in incomplete.items()
            if counts[label]
        ]
        yield f"{label:<38}{amounts}  {'; '.join(caveats)}".rstrip()

"""`nightcube what-if`: a book's figures and limits, before and after some proposed trades."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from flows import headline
from flows.console import Console
from flows.run.pricing_here import pricing_here
from flows.run.result import exit_code
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.cube.stores.locate import locate
from scenarios.inputs.proposals import read_proposals
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.key_figures import Figures
from scenarios.shocks.names import HISTORY, STRESS
from scenarios.shocks.wording import percent
from scenarios.status import BREACHED, GRAVE, gravest_first
from scenarios.text import brief, printable, some
from scenarios.valuation.plan import Plan
from scenarios.what_if.impact import impact
from scenarios.what_if.in_process import run_in_process
from scenarios.what_if.last_run import read_last_run

_COLUMNS = ("before", "proposed", "after", "change")


def what_if(arguments: Namespace) -> int:
    """Price the proposed trades beside a cube's own. The exit code is as a run's, for those trades and the limits."""
    cube = Cube(arguments.cube).require_complete()
    last_run = read_last_run(cube)
    console = Console()
    with pricing_here(), tempfile.TemporaryDirectory(prefix="nightcube-") as folder:
        inputs = read_proposals(Path(arguments.book), last_run)
        for warning in inputs.warnings:
            console.warn(warning)
        proposed = run_in_process(Plan(inputs), locate(Path(folder, "proposed.zarr")))
        _warn(cube, proposed, console)
        comparison, left_out_of_limits = impact(cube, proposed)
    print(json.dumps(comparison, indent=2) if arguments.json else printable("\n".join(_lines(comparison))))

    summary = proposed.attrs["summary"]
    breaches = sum(row["status"] == BREACHED for row in comparison["limits"])
    return exit_code(
        missing=summary["missing"] + summary["incomplete_count"] + left_out_of_limits, breaches=breaches
    )


def _warn(cube: Cube, proposed: Cube, console: Console) -> None:
    """Warn of proposed trades that add nothing, lack a figure or repeat an id, and of a cube that is too old."""
    ids, messages = proposed.read(layout.TRADE), proposed.read(layout.MESSAGE)
    for trade, status, message in zip(ids, proposed.read(layout.STATUS), messages, strict=True):
        if status != "ok":
            console.warn(f"{brief(trade)} is {status}, and adds nothing{': ' if message else ''}{message}")
    for trade, message in proposed.attrs["summary"]["incomplete"].items():
        console.warn(f"{brief(trade)} is incomplete: {message}")
    if both := sorted(set(ids).intersection(cube.read(layout.TRADE))):
        console.warn(
            f"the cube has {some(both)} already; a proposed trade is added beside it, and not in its place"
        )
    if "job" not in cube.attrs and (STRESS in cube or HISTORY in cube):
        console.warn(
            "this cube is too old to hold its stresses and history for other trades; run its job again"
        )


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

"""`nightcube what-if`."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from flows import headline
from flows.cli.contract import pricing_here
from flows.console import Console
from flows.run.result import exit_code
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.cube.stores.locate import locate
from scenarios.inputs.proposals import read_proposals
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.risk.exposure import Exposure
from scenarios.risk.figure import Figure
from scenarios.risk.summary import number_or_null
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import BASE, GRID, HISTORY, STRESS
from scenarios.status import BREACHED, GRAVE, gravest_first
from scenarios.text import brief, printable, some
from scenarios.valuation.plan import Plan
from scenarios.what_if.here import write_here
from scenarios.what_if.last_run import read_last_run

Figures = dict[str, Any]  # numbers, or tables of them; None is one that is not known


def what_if(arguments: Namespace) -> int:
    cube = Cube(arguments.cube).require_complete()
    run = read_last_run(cube)
    console = Console()
    with pricing_here(), tempfile.TemporaryDirectory(prefix="nightcube-") as folder:
        inputs = read_proposals(Path(arguments.book), run)
        for warning in inputs.warnings:
            console.warn(warning)
        proposed = write_here(Plan(inputs), locate(Path(folder, "proposed.zarr")))
        _warn(cube, proposed, console)
        before, alone, after = Exposure(cube), Exposure(proposed), Exposure(cube, proposed)
        limits = after.expand(run.limits)
        was, is_now = before.usage(limits), after.usage(limits)
        found = {
            "as_of": cube.attrs["as_of"],
            "currency": cube.attrs["currency"],
            "missing": {
                "before": cube.attrs["summary"]["missing"],
                "proposed": proposed.attrs["summary"]["missing"],
            },
            "incomplete": {"before": _incomplete(cube, before), "proposed": _incomplete(cube, alone)},
            "before": _figures(cube, before),
            "proposed": _figures(cube, alone),
            "after": _figures(cube, after),
            "limits": [
                row | {"usage_before": old["usage"], "status_before": old["status"]}
                for old, row in zip(was, is_now, strict=True)
            ],
        }
    found["change"] = _less(found["after"], found["before"])
    print(json.dumps(found, indent=2) if arguments.json else printable("\n".join(_lines(found))))
    breaches = sum(row["status"] == BREACHED for row in found["limits"])
    unmeasured = sum(row["missing"] - old["missing"] for old, row in zip(was, is_now, strict=True))
    incomplete = proposed.attrs["summary"]["incomplete_count"]
    return exit_code(missing=found["missing"]["proposed"] + incomplete + unmeasured, breaches=breaches)


def _warn(cube: Cube, proposed: Cube, console: Console) -> None:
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


def _figures(book: Cube, exposure: Exposure) -> Figures:
    """Those that the book's cube has, of the exposure's trades. Greeks are in the desk's units."""
    summary = book.attrs["summary"]
    total = exposure.total

    def number(values: Any, scale: float = 1.0) -> float | None:
        return None if values is None else number_or_null(np.fmin.reduce(values, axis=None) * scale)

    stresses, history = total(Figure(STRESS)), total(Figure(HISTORY))
    tails = {
        level: None if history is None else var_and_es(history, float(level))
        for level in summary.get("var", ())
    }
    return {
        "value": number(total(Figure(BASE))),
        "greeks": {
            name: number(total(Figure(BASE, name)), greek.scale)
            for name, greek in DESK_GREEKS.items()
            if name in summary["greeks"]
        },
        "worst_grid_pnl": number(total(Figure(GRID))),
        "stress": {
            name: None if stresses is None else number(stresses[place])
            for place, name in enumerate(book.read(layout.STRESS_NAMES) if STRESS in book else ())
        },
        "var": {level: tail and number(tail.var) for level, tail in tails.items()},
        "es": {level: tail and number(tail.es) for level, tail in tails.items()},
    }


def _incomplete(book: Cube, exposure: Exposure) -> Figures:
    """For each of the `_figures`: how many trades have a value, but lack some of what it needs."""
    summary = book.attrs["summary"]
    count = exposure.count_incomplete
    in_history = dict.fromkeys(summary.get("var", ()), count(Figure(HISTORY)))
    return {
        "value": 0,
        "greeks": {name: count(Figure(BASE, name)) for name in DESK_GREEKS if name in summary["greeks"]},
        "worst_grid_pnl": count(Figure(GRID)),
        "stress": {name: count(Figure(STRESS), name) for name in summary.get("stress", ())},
        "var": in_history,
        "es": in_history,
    }


def _less(after: Any, before: Any) -> Any:
    if isinstance(after, dict):
        return {name: _less(after[name], before[name]) for name in after}
    return None if after is None or before is None else after - before


def _labelled(figures: Figures) -> Iterator[tuple[str, Any]]:
    yield "Value", figures["value"]
    for name, value in figures["greeks"].items():
        yield f"{DESK_GREEKS[name].title}, {DESK_GREEKS[name].unit}", value
    yield "Worst grid P&L", figures["worst_grid_pnl"]
    for name, value in figures["stress"].items():
        yield f"P&L in {brief(name, 200)}", value
    for level in figures["var"]:
        yield f"VaR {100 * float(level):g}%", figures["var"][level]
        yield f"ES {100 * float(level):g}%", figures["es"][level]


def _lines(found: dict[str, Any]) -> Iterator[str]:
    columns = ("before", "proposed", "after", "change")
    yield f"{found['as_of'] + ' ' + found['currency']:<38}" + "".join(
        f"{name.capitalize():>15}" for name in columns
    )
    by_column = [dict(_labelled(found[name])) for name in columns]
    incomplete = {whose: dict(_labelled(counts)) for whose, counts in found["incomplete"].items()}
    for label in by_column[0]:
        amounts = "".join(f"{headline.money(values[label]):>15}" for values in by_column)
        caveats = "; ".join(
            f"{whose} {headline.lacks(0, counts[label])}"
            for whose, counts in incomplete.items()
            if counts[label]
        )
        yield f"{label:<38}{amounts}  {caveats}".rstrip()
    for whose, missing in (
        ("Before", found["missing"]["before"]),
        ("Proposed", found["missing"]["proposed"]),
    ):
        if missing:
            yield f"{whose} {headline.lacks(missing)}"
    if found["limits"]:
        yield f"\nLimits: {headline.limit_counts(found['limits'])}"
    for row in gravest_first(found["limits"]):
        if row["usage"] != row["usage_before"] or row["status"] in GRAVE:
            yield f"  {row['status']:<10}{headline.limit_in_words(row)}; it was {headline.usage(row['usage_before'])}"

"""Trying some trades beside a cube's own, for `nightcube what-if` and `flows.what_if`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from flows.console import Console
from flows.run.pricing_here import pricing_here
from flows.run.result import WhatIf, exit_code
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.cube.stores.locate import locate
from scenarios.inputs.proposals import read_proposals
from scenarios.shocks.names import HISTORY, STRESS
from scenarios.status import BREACHED
from scenarios.tables.sources import Source
from scenarios.text import brief, some
from scenarios.valuation.plan import Plan
from scenarios.what_if.impact import impact
from scenarios.what_if.in_process import run_in_process
from scenarios.what_if.last_run import read_last_run


def try_trades(cube: Cube, book: Source, console: Console) -> WhatIf:
    """Price the proposed trades on the cube's market and scenarios, and compare the book with and without them."""
    last_run = read_last_run(cube)
    with pricing_here(), tempfile.TemporaryDirectory(prefix="nightcube-") as folder:
        inputs = read_proposals(book, last_run)
        proposed = run_in_process(Plan(inputs), locate(Path(folder, "proposed.zarr")))
        warnings = [*inputs.warnings, *_doubts(cube, proposed)]
        comparison, left_out_of_limits = impact(cube, proposed)
    for warning in warnings:
        console.warn(warning)

    summary = proposed.attrs["summary"]
    missing = summary["missing"] + summary["incomplete_count"] + left_out_of_limits
    breaches = sum(row["status"] == BREACHED for row in comparison["limits"])
    return WhatIf(comparison, warnings, exit_code(missing=missing, breaches=breaches))


def _doubts(cube: Cube, proposed: Cube) -> Iterator[str]:
    """Word the proposed trades that add nothing, lack a figure or repeat an id, and a cube that is too old."""
    ids, messages = proposed.read(layout.TRADE), proposed.read(layout.MESSAGE)
    for trade, status, message in zip(ids, proposed.read(layout.STATUS), messages, strict=True):
        if status != "ok":
            yield f"{brief(trade)} is {status}, and adds nothing{': ' if message else ''}{message}"
    for trade, message in proposed.attrs["summary"]["incomplete"].items():
        yield f"{brief(trade)} is incomplete: {message}"
    if both := sorted(set(ids).intersection(cube.read(layout.TRADE))):
        yield f"the cube has {some(both)} already; a proposed trade is added beside it, and not in its place"
    if "job" not in cube.attrs and (STRESS in cube or HISTORY in cube):
        yield "this cube is too old to hold its stresses and history for other trades; run its job again"

"""The headline figures, worked out once from the totals and kept in the cube's attributes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pricing.measures import MEASURES
from pricing.numerics.jit import Floats
from scenarios.cube import layout, ledger, rollup
from scenarios.cube.chunks import Metadata, encode
from scenarios.cube.exposure import Exposure, limits_of
from scenarios.cube.reader import Cube
from scenarios.cube.writer import Files, Target
from scenarios.risk.reverse import Finding
from scenarios.risk.shortfall import tail, var_and_es
from scenarios.shocks.names import AXES, BASE, BASEL, GRID, HISTORY, STRESS
from scenarios.status import BREACHED

Summary = dict[str, Any]
_MOST_NAMED = 20


def finish_risk(target: Target, searches: Sequence[tuple[str, Finding]]) -> None:
    """Write the last piece of a run: what needs every total. Its receipt carries the summary."""
    reverse_stress = [finding for _, finding in searches]
    cube = Cube(target.location)
    metadata = target.arrays()

    def files() -> Files:
        if reverse_stress:
            paths = map(layout.reverse, Finding._fields)
            yield from encode(metadata, 0, zip(paths, np.transpose(reverse_stress), strict=True))
        if HISTORY in cube:
            yield from _shortfall_contributions(cube, metadata)

    by_key = {key: [*map(repr, finding)] for key, finding in searches}  # as text, since JSON has no NaN
    ledger.commit(
        target.location, ledger.RISK, files(), target.run, summary=_summarise(cube), searches=by_key
    )


def _number(value: Any) -> float | None:
    """For JSON, which has no NaN. A missing value is never zero."""
    return None if np.isnan(value) else float(value) + 0.0


def _whole(cube: Cube, scenario_set: str, measure: str = "price") -> Floats:
    return rollup.total(cube, layout.total(scenario_set, measure), rollup.everything(cube))[0]


def _whole_stderr(cube: Cube, scenario_set: str) -> Floats:
    return rollup.money_stderr(cube, scenario_set, rollup.everything(cube))[0]


def _summarise(cube: Cube) -> Summary:
    trades = cube.count_trades()
    greeks = [name for name in MEASURES if name != "price" and layout.total(BASE, name) in cube]
    summary: Summary = {
        "trades": trades,
        "missing": trades["rejected"] + trades["failed"],
        "value": _number(_whole(cube, BASE)),
        "value_stderr": _number(_whole_stderr(cube, BASE)),
        "greeks": {name: _number(_whole(cube, BASE, name)) for name in greeks},
        "worst_grid_pnl": None,
        **_troubles(cube),
    }
    has_value = summary["value"] is not None
    if layout.total(GRID) in cube and has_value:
        summary |= _worst_cell(cube)
    if STRESS in cube:
        names = cube.read(layout.STRESS_NAMES)
        summary["stress"] = dict(zip(names, map(_number, _whole(cube, STRESS)), strict=True))
        summary["stress_stderr"] = dict(zip(names, map(_number, _whole_stderr(cube, STRESS)), strict=True))
    if layout.total(BASEL) in cube:
        underlyings = rollup.by(cube, layout.UNDERLYING)
        losses = 0.0 - rollup.total(cube, layout.total(BASEL), underlyings).min(axis=(1, 2))
        summary["basel"] = {
            "total": float(np.nansum(losses)) if has_value else None,
            "by_underlying": dict(zip(underlyings.names, map(_number, losses), strict=True)),
        }
    if HISTORY in cube:
        summary |= _history(cube)
    if limits := limits_of(cube):
        exposure = Exposure(cube)
        summary["limits"] = exposure.usage(exposure.spelled_out(limits))
        summary["breaches"] = sum(row["status"] == BREACHED for row in summary["limits"])
    return summary


def _worst_cell(cube: Cube) -> Summary:
    pnl = _whole(cube, GRID)
    worst = np.unravel_index(pnl.argmin(), pnl.shape)
    return {
        "worst_grid_pnl": _number(pnl[worst]),
        "worst_grid_pnl_stderr": _number(_whole_stderr(cube, GRID)[worst]),
        "worst_grid_cell": {
            axis: float(cube.read(layout.axis(GRID, axis))[point])
            for axis, point in zip(AXES[GRID], worst, strict=True)
        },
    }


def _troubles(cube: Cube) -> Summary:
    """Floored vols, and the first few trades that failed or fell short of the tolerance; the cube has the rest."""
    blocks = map(ledger.block_name, range(cube.attrs["receipts"]["blocks"]))
    receipts = [
        found for name in blocks if (found := ledger.receipt(cube.location, name, cube.attrs["fingerprint"]))
    ]
    short_of_tolerance = [trade for receipt in receipts for trade in receipt["short_of_tolerance"]]

    def messages(trades: list[int]) -> dict[str, str]:
        first = trades[:_MOST_NAMED]
        return (
            dict(zip(cube.read(layout.TRADE, first), cube.read(layout.MESSAGE, first), strict=True))
            if first
            else {}
        )

    return {
        "floored_cells": sum(receipt["floored"] for receipt in receipts),
        "failed": messages([trade for receipt in receipts for trade in receipt["failed"]]),
        "short_of_tolerance": messages(short_of_tolerance),
        "short_of_tolerance_count": len(short_of_tolerance),
    }


def _history(cube: Cube) -> Summary:
    levels = cube.read(layout.CONFIDENCES)

    def tail_risk(pnl: Floats) -> Summary:
        found = {repr(float(level)): var_and_es(pnl, level) for level in levels}
        return {
            "var": {level: _number(risk.var) for level, risk in found.items()},
            "es": {level: _number(risk.es) for level, risk in found.items()},
        }

    books = rollup.by(cube, layout.BOOK)
    pnl_by_book = rollup.total(cube, layout.total(HISTORY), books)
    missing_by_book = rollup.total(cube, layout.MISSING_COUNT, books)
    return tail_risk(_whole(cube, HISTORY)) | {
        "history_days": cube.array(layout.HISTORY_DATES).shape[0],
        "books": {
            name: tail_risk(pnl) | {"missing": int(missing)}
            for name, pnl, missing in zip(books.names, pnl_by_book, missing_by_book, strict=True)
        },
    }


def _shortfall_contributions(cube: Cube, metadata: Metadata) -> Files:
    """A trade's mean loss on the days of the tail. The contributions add up to the expected shortfall."""
    levels = cube.read(layout.CONFIDENCES)
    books = rollup.by(cube, layout.BOOK)
    whole_pnl = _whole(cube, HISTORY)
    pnl_by_book = rollup.total(cube, layout.total(HISTORY), books)
    whole_tails = [tail(whole_pnl, level)[None] for level in levels]
    book_tails = [tail(pnl_by_book, level) for level in levels]
    numbers = {name: number for number, name in enumerate(books.names)}
    book_of_trade = np.concatenate(
        [[numbers[name] for name in cube.read(layout.BOOK, trades)] for trades in cube.chunks(layout.BOOK)]
    )

    def mean_losses(pnl: Floats, tails: list[np.ndarray]) -> Floats:
        return np.stack([0.0 - np.take_along_axis(pnl, days, axis=1).mean(axis=1) for days in tails], axis=1)

    for trades in cube.chunks(layout.money(HISTORY)):
        pnl = cube.read(layout.money(HISTORY), trades)
        own_book_tails = [days[book_of_trade[trades]] for days in book_tails]
        contributions = {
            layout.ES_CONTRIBUTION: mean_losses(pnl, whole_tails),
            layout.BOOK_ES_CONTRIBUTION: mean_losses(pnl, own_book_tails),
        }
        yield from encode(metadata, trades.start, contributions.items())

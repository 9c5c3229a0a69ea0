"""The headline figures, worked out once from the totals and kept in the cube's attributes."""

from typing import Any

import numpy as np

from pricing.measures import MEASURES
from scenarios.cube import ledger, rollup
from scenarios.cube.reader import Cube
from scenarios.cube.writer import Files, Target, encode
from scenarios.risk.shortfall import tail, var_and_es
from scenarios.shocks.grid import AXES
from scenarios.valuation.revalue import SHORT_OF_TOLERANCE

Summary = dict[str, Any]
_MOST_NAMED = 20


def number(value: Any) -> float | None:
    """JSON has no NaN, and a missing value is never zero."""
    return None if np.isnan(value) else float(value) + 0.0


def finish_risk(target: Target, reverse: dict[str, np.ndarray]) -> None:
    """The last piece of a run: what needs every total. Its receipt carries the summary."""
    cube, metadata = Cube(target.location), target.arrays()

    def files() -> Files:
        yield from encode(metadata, 0, ((f"reverse/{name}", values) for name, values in reverse.items()))
        if "history" in cube:
            yield from _shortfall_contributions(cube, metadata)

    ledger.commit(target.location, ledger.RISK, files(), target.run, summary=_summarise(cube))


def _summarise(cube: Cube) -> Summary:
    whole, trades = rollup.everything(cube), cube.count_trades()
    receipts = (
        ledger.receipt(cube.location, ledger.block_name(n), cube.attrs["fingerprint"])
        for n in range(cube.attrs["receipts"]["blocks"])
    )
    summary: Summary = {
        "trades": trades,
        "missing": trades["rejected"] + trades["failed"],
        "value": number(rollup.total(cube, "value", whole)[0]),
        "value_stderr": number(rollup.error(cube, "value", whole)[0]),
        "greeks": {
            name: number(rollup.total(cube, name, whole)[0]) for name in MEASURES if f"totals/{name}" in cube
        },
        "worst_grid_pnl": None,
        "floored_cells": sum(receipt["floored"] for receipt in receipts if receipt),
        **_named_trades(cube),
    }
    if "totals/grid_pnl" in cube and summary["value"] is not None:
        pnl = rollup.total(cube, "grid_pnl", whole)[0]
        worst = np.unravel_index(pnl.argmin(), pnl.shape)
        summary["worst_grid_pnl"], summary["worst_grid_pnl_stderr"] = (
            number(pnl[worst]),
            number(rollup.error(cube, "grid_pnl", whole)[0][worst]),
        )
        summary["worst_grid_cell"] = {
            axis: float(cube.read(axis)[i]) for axis, i in zip(AXES, worst, strict=True)
        }
    if "stress" in cube:
        for key, values in (
            ("stress", rollup.total(cube, "stress_pnl", whole)),
            ("stress_stderr", rollup.error(cube, "stress_pnl", whole)),
        ):
            summary[key] = dict(zip(cube.read("stress/scenario"), map(number, values[0]), strict=True))
    if "totals/basel_pnl" in cube:
        underlyings = rollup.by(cube, "underlying")
        losses = 0.0 - rollup.total(cube, "basel_pnl", underlyings).min(axis=(1, 2))
        total = None if summary["value"] is None else float(np.nansum(losses))
        summary["basel"] = {
            "total": total,
            "by_underlying": dict(zip(underlyings.names, map(number, losses), strict=True)),
        }
    if "history" in cube:
        books = rollup.by(cube, "book")
        summary |= _shortfalls(cube, rollup.total(cube, "history_pnl", whole)[0]) | {
            "history_days": cube.array("history/date").shape[0]
        }
        rows = zip(
            books.names,
            rollup.total(cube, "history_pnl", books),
            rollup.total(cube, "missing", books),
            strict=True,
        )
        summary["books"] = {
            name: _shortfalls(cube, pnl) | {"missing": int(missing)} for name, pnl, missing in rows
        }
    return summary


def _named_trades(cube: Cube) -> Summary:
    """The first few trades that failed in pricing or fell short of the tolerance; the cube has the rest."""
    found: dict[str, list[tuple[int, str]]] = {"failed": [], "short_of_tolerance": []}
    for trades in cube.chunks("message"):
        messages = cube.read("message", trades)
        if noted := np.flatnonzero(messages != "").tolist():
            status = cube.read("status", trades)
            found["failed"] += [(trades.start + i, messages[i]) for i in noted if status[i] == "failed"]
            found["short_of_tolerance"] += [
                (trades.start + i, messages[i]) for i in noted if SHORT_OF_TOLERANCE in messages[i]
            ]
    named = {
        kind: dict(
            zip(
                cube.read("trade", [i for i, _ in rows[:_MOST_NAMED]]),
                (text for _, text in rows),
                strict=False,
            )
        )
        if rows
        else {}
        for kind, rows in found.items()
    }
    return named | {"short_of_tolerance_count": len(found["short_of_tolerance"])}


def _shortfalls(cube: Cube, pnl: np.ndarray) -> Summary:
    found = {repr(float(level)): var_and_es(pnl, level) for level in cube.read("history/confidence")}
    return {
        name: {level: number(both[i]) for level, both in found.items()}
        for i, name in enumerate(("var", "es"))
    }


def _shortfall_contributions(cube: Cube, metadata: dict[str, Any]) -> Files:
    """A trade's mean loss on the days of the tail. The contributions add up to the expected shortfall."""
    books, levels = rollup.by(cube, "book"), cube.read("history/confidence")
    whole, by_book = (
        rollup.total(cube, "history_pnl", groups) for groups in (rollup.everything(cube), books)
    )
    tails = {
        "es_contribution": [tail(whole, level) for level in levels],
        "book_es_contribution": [tail(by_book, level) for level in levels],
    }
    numbers = {name: number for number, name in enumerate(books.names)}
    book_of = np.concatenate(
        [[numbers[name] for name in cube.read("book", trades)] for trades in cube.chunks("book")]
    )
    for trades in cube.chunks("history/pnl"):
        pnl = cube.read("history/pnl", trades)
        for name, days in tails.items():
            rows = book_of[trades] if name.startswith("book") else [0]
            losses = np.stack(
                [0.0 - np.take_along_axis(pnl, worst[rows], axis=1).mean(axis=1) for worst in days], axis=1
            )
            yield from encode(metadata, trades.start, [(f"history/{name}", losses)])

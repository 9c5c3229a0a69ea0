"""The headline figures, worked out once from the totals and kept in the cube's attributes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.measures import MEASURES
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import layout, ledger
from scenarios.cube.chunks import encode
from scenarios.cube.failures import Failures, read_failures
from scenarios.cube.reader import Cube
from scenarios.cube.runner import IN_PROCESS, Runner
from scenarios.cube.writer import Files, Target
from scenarios.reverse_stress.worst_move import Finding
from scenarios.risk import currency_exposure, rollup
from scenarios.risk.aggregates import CurrencyExposure, WorstByUnderlying, ladder_points
from scenarios.risk.combined_totals import Exposure, limits_of
from scenarios.risk.delta_leaving import delta_leaving
from scenarios.risk.figure import Figure
from scenarios.risk.flatten import flattening_trades
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.scopes import Positions
from scenarios.risk.value_at_risk import tail, var_and_es
from scenarios.shocks.names import AXES, BASE, BASEL, GRID, HISTORY, LADDER, STRESS
from scenarios.status import BREACHED

Summary = dict[str, Any]
_MOST_NAMED = 20  # of the trades with each kind of failure


def finish_risk(target: Target, searches: Sequence[tuple[str, Finding]], runner: Runner = IN_PROCESS) -> None:
    """Write the last part of a run, which needs every total. Its receipt carries the summary.

    `searches` has the key and the finding of each underlying's reverse stress.
    """
    cube = Cube(target.location, runner, is_written=True)
    listing: ledger.Listing = {}
    if searches:
        paths = map(layout.reverse, Finding._fields)
        figures = np.transpose([finding for _, finding in searches])
        files = encode(target.arrays(), 0, zip(paths, figures, strict=True))
        listing |= ledger.write_listed(target.location, files)
    if HISTORY in cube:
        listing |= _write_shortfall_contributions(cube, target)
    by_key = {key: [*map(repr, finding)] for key, finding in searches}  # as text, since JSON has no NaN
    ledger.write_receipt(
        target.location, ledger.RISK, listing, target.run, summary=_summarise(cube), searches=by_key
    )


def number_or_null(value: Any) -> float | None:
    """A number as JSON can hold it: a missing one is None, and never zero."""
    return None if np.isnan(value) else float(value) + 0.0  # the sum turns −0.0 into 0.0


def _whole(cube: Cube, scenario_set: str, measure: str = "price") -> Floats:
    """A figure summed over the whole book."""
    return rollup.total(cube, layout.total(scenario_set, measure), rollup.everything(cube))[0]


def _whole_stderr(cube: Cube, scenario_set: str) -> Floats:
    return rollup.money_stderr(cube, scenario_set, rollup.everything(cube))[0]


def _summarise(cube: Cube) -> Summary:
    trades = cube.count_trades()
    failures = read_failures(cube)
    incomplete = Incomplete(cube, failures.incomplete)
    exposure = Exposure(cube, incomplete=[incomplete])
    greeks = [name for name in MEASURES if name != "price" and name in cube.attrs["units"]]
    summary: Summary = {
        "trades": trades,
        "missing": trades["rejected"] + trades["failed"],
        "value": number_or_null(_whole(cube, BASE)),
        "value_stderr": number_or_null(_whole_stderr(cube, BASE)),
        "greeks": {name: number_or_null(_whole(cube, BASE, name)) for name in greeks},
        "worst_by_underlying": None,
        "worst_grid_pnl": None,
        **_failures(cube, failures),
    }
    if layout.REVERSE in cube:
        summary["reverse_skipped"] = _skipped_moves(cube)
    has_value = summary["value"] is not None
    if layout.total(GRID) in cube and has_value:
        summary |= _worst_by_underlying(cube, exposure) | _worst_cell(cube)
    summary |= _currency_exposure(cube, exposure)
    summary["delta_leaving"] = delta_leaving(cube)
    if layout.total(LADDER) in cube:
        summary["currency_ladder"] = _ladder(cube)
    if STRESS in cube:
        summary |= _stresses(cube, incomplete)
    if layout.total(BASEL) in cube:
        summary["basel"] = _basel(cube)
    if HISTORY in cube:
        summary |= _history(cube, incomplete)
    if limits := limits_of(cube):
        summary["limits"] = exposure.usage(exposure.expand(limits))
        summary["breaches"] = sum(row["status"] == BREACHED for row in summary["limits"])
    return summary


def _worst_by_underlying(cube: Cube, exposure: Exposure) -> Summary:
    stderr = 0.0
    if layout.total(GRID, error="noise") in cube:
        positions, whole_book = Positions(cube).grouped([{}])
        pnl = positions.by_underlying(Figure(GRID), whole_book).droplevel("group")
        worst_cells = pnl.fillna(np.inf).idxmin(axis=1)
        underlyings = cube.read(layout.position_label(layout.UNDERLYING))
        stderr = rollup.stderr_in_own_cells(cube, GRID, worst_cells[underlyings].to_numpy())
    return {
        "worst_by_underlying": number_or_null(exposure.total(WorstByUnderlying())),
        "worst_by_underlying_stderr": number_or_null(stderr),
    }


def _currency_exposure(cube: Cube, exposure: Exposure) -> Summary:
    carried = currency_exposure.by_group_and_currency([Positions(cube).grouped([{}])]).droplevel("group")
    amounts = {name: number_or_null(amount) for name, amount in carried.items()}
    lacking = {name: exposure.count_incomplete(CurrencyExposure(), name) for name in amounts}
    return {
        "currency_exposure": amounts,
        "currency_incomplete": {name: count for name, count in lacking.items() if count},
        "currency_unnamed": currency_exposure.unnamed_underlyings(cube),
        "currency_hedges": [trade._asdict() for trade in flattening_trades(cube, amounts)],
    }


def _ladder(cube: Cube) -> list[Summary]:
    rungs = zip(ladder_points(cube), _whole(cube, LADDER), _whole_stderr(cube, LADDER), strict=True)
    return [
        {"move": move, "pnl": number_or_null(pnl), "stderr": number_or_null(stderr)}
        for move, pnl, stderr in rungs
    ]


def _worst_cell(cube: Cube) -> Summary:
    """The worst cell of the whole book's grid, in which every quoted spot moves the same way."""
    pnl = _whole(cube, GRID)
    if np.isnan(pnl).all():
        return {}
    worst = np.unravel_index(np.nanargmin(pnl), pnl.shape)
    return {
        "worst_grid_pnl": number_or_null(pnl[worst]),
        "worst_grid_pnl_stderr": number_or_null(_whole_stderr(cube, GRID)[worst]),
        "worst_grid_cell": {
            axis: float(cube.read(layout.axis(GRID, axis))[point])
            for axis, point in zip(AXES[GRID], worst, strict=True)
        },
    }


def _stresses(cube: Cube, incomplete: Incomplete) -> Summary:
    names = cube.read(layout.STRESS_NAMES)
    pnl = map(number_or_null, _whole(cube, STRESS))
    stderr = map(number_or_null, _whole_stderr(cube, STRESS))
    lacking = incomplete.is_missing(Figure(STRESS)).sum(axis=0).tolist()
    return {
        "stress": dict(zip(names, pnl, strict=True)),
        "stress_stderr": dict(zip(names, stderr, strict=True)),
        "stress_incomplete": {name: count for name, count in zip(names, lacking, strict=True) if count},
    }


def _basel(cube: Cube) -> Summary:
    """Each underlying's worst loss in the Basel matrix, and the sum of those losses."""
    underlyings = rollup.by(cube, layout.UNDERLYING)
    pnl = rollup.total(cube, layout.total(BASEL), underlyings)  # over (underlying, spot, vol)
    losses = 0.0 - np.fmin.reduce(pnl, axis=(1, 2))
    return {
        "total": None if np.isnan(losses).all() else float(np.nansum(losses)),
        "by_underlying": dict(zip(underlyings.names, map(number_or_null, losses), strict=True)),
    }


def _failures(cube: Cube, failures: Failures) -> Summary:
    """Count the floored vols, and name the first few trades with each kind of failure. The cube has the rest."""
    incomplete = sorted({trade for trades in failures.incomplete.values() for trade in trades})

    def messages(trades: list[int]) -> dict[str, str]:
        if not trades:
            return {}
        first = trades[:_MOST_NAMED]
        return dict(zip(cube.read(layout.TRADE, first), cube.read(layout.MESSAGE, first), strict=True))

    summary = {
        "floored_cells": failures.floored,
        "failed": messages(failures.failed),
        "short_of_tolerance": messages(failures.short_of_tolerance),
        "short_of_tolerance_count": len(failures.short_of_tolerance),
        "incomplete": messages(incomplete),
        "incomplete_count": len(incomplete),
        "incomplete_totals": {total: len(trades) for total, trades in failures.incomplete.items()},
    }
    if failures.unwatched:
        summary |= {"unwatched": messages(failures.unwatched), "unwatched_count": len(failures.unwatched)}
    return summary


def _skipped_moves(cube: Cube) -> dict[str, int]:
    """How many moves the reverse stress could not price, for each underlying that has any."""
    names, counts = (cube.read(layout.reverse(name)) for name in (layout.NAME, "skipped_moves"))
    return {name: int(count) for name, count in zip(names, counts, strict=True) if count}


def _history(cube: Cube, incomplete: Incomplete) -> Summary:
    """VaR and expected shortfall at each confidence, for the whole book and for each book in it."""
    confidences = cube.read(layout.CONFIDENCES)

    def tail_risk(pnl: Floats) -> Summary:
        risks = {repr(float(level)): var_and_es(pnl, level) for level in confidences}
        return {
            "var": {level: number_or_null(risk.var) for level, risk in risks.items()},
            "es": {level: number_or_null(risk.es) for level, risk in risks.items()},
        }

    books = rollup.by(cube, layout.BOOK)
    pnl_by_book = rollup.total(cube, layout.total(HISTORY), books)
    missing_by_book = rollup.total(cube, layout.MISSING_COUNT, books)
    incomplete_by_book = incomplete.count_by(layout.BOOK, Figure(HISTORY))
    return tail_risk(_whole(cube, HISTORY)) | {
        "history_days": cube.array(layout.HISTORY_DATES).shape[0],
        "books": {
            name: tail_risk(pnl) | {"missing": int(missing), "incomplete": incomplete_by_book.get(name, 0)}
            for name, pnl, missing in zip(books.names, pnl_by_book, missing_by_book, strict=True)
        },
    }


class _Tails(NamedTuple):
    """The days in the tail of the P&L. Each list has an entry for each confidence."""

    whole: list[Integers]  # over (1, day)
    by_book: list[Integers]  # over (book, day)
    books: pd.Index


def _write_shortfall_contributions(cube: Cube, target: Target) -> ledger.Listing:
    """Write each trade's mean loss on the days of the tail. These add up to the expected shortfall."""
    levels = cube.read(layout.CONFIDENCES)
    books = rollup.by(cube, layout.BOOK)
    whole_pnl = _whole(cube, HISTORY)
    pnl_by_book = rollup.total(cube, layout.total(HISTORY), books)
    tails = _Tails(
        whole=[tail(whole_pnl, level)[None] for level in levels],
        by_book=[tail(pnl_by_book, level) for level in levels],
        books=pd.Index(books.names),
    )
    listings = cube.map(partial(_write_contributions, target, tails), cube.stretches(layout.money(HISTORY)))
    return {key: entry for listing in listings for key, entry in listing.items()}


def _write_contributions(target: Target, tails: _Tails, cube: Cube, stretch: slice) -> ledger.Listing:
    metadata = target.arrays()

    def mean_losses(pnl: Floats, days_by_level: list[Integers]) -> Floats:
        losses = [0.0 - np.take_along_axis(pnl, days, axis=1).mean(axis=1) for days in days_by_level]
        return np.stack(losses, axis=1)

    def files() -> Files:
        for trades in cube.chunks(layout.money(HISTORY), stretch):
            pnl = cube.read(layout.money(HISTORY), trades)
            book_of_trade = tails.books.get_indexer(cube.read(layout.BOOK, trades))
            contributions = {
                layout.ES_CONTRIBUTION: mean_losses(pnl, tails.whole),
                layout.BOOK_ES_CONTRIBUTION: mean_losses(
                    pnl, [days[book_of_trade] for days in tails.by_book]
                ),
            }
            yield from encode(metadata, trades.start, contributions.items())

    return ledger.write_listed(target.location, files())

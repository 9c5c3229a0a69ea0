"""Gathers what the page shows, and fills its templates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from flows import headline
from flows.report import currencies, market, sections, what_changed
from flows.report.contributors import Contributors, Scenarios
from flows.report.packing import LONGEST_NAME
from flows.report.sections import Rows
from flows.report.templates import environment
from flows.report.trades import Trades, ranked, rows_of
from flows.report.views import LABELS, GridPoints, Views, grid_points
from flows.report.watch import Watch
from flows.report.what_changed import Changes
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl import backtest
from scenarios.portfolio.risk_limits import usual_confidence
from scenarios.risk.aggregates import ladder_points
from scenarios.risk.barrier_levels import live_barriers
from scenarios.risk.incomplete import Incomplete
from scenarios.shocks.names import AXES, BUCKETS, GRID, HISTORY, LADDER
from scenarios.text import brief

_MOST_BYTES = 9_700_000
_MOST_DAYS = 400  # of history, that can be clicked


def render(cube: Cube, changes: Changes | str | None) -> str:
    """A complete cube's report, as one page of HTML. Text in place of `changes` says why they are not known."""
    pnl = changes if isinstance(changes, Changes) else None
    stresses = sections.stresses(cube)
    stress_rows = stresses.shown if stresses else []
    stress_places = np.array([row["place"] for row in stress_rows], np.int64)
    points = grid_points(cube)
    incomplete = Incomplete.of(cube)
    views = Views(cube, points, stress_places, incomplete)
    barriers = live_barriers(cube)
    tested = None
    if pnl and pnl.backtest:
        tested = backtest.results(pnl.backtest, usual_confidence(pnl.backtest[-1].var))
    events = what_changed.events(pnl.totals) if pnl else {}
    problems = sections.problems(cube)
    history = sections.history(cube, views.names[layout.BOOK])

    data = _for_the_script(cube, views, points)
    bad_days = np.array([*data["dates"]][:_MOST_DAYS], np.int64)
    rungs = np.arange(len(data["ladder"]))
    contributors = Contributors.of(cube, Scenarios(points, stress_places, bad_days, rungs))
    watch = Watch.of(cube, barriers, views)
    named = rows_of(cube, _named_trades(problems, events, history, tested))
    ranks = [ranked(named[named >= 0], -1), *(lists.ranks() for lists in (contributors, watch) if lists)]
    trades = Trades(cube, ranks)
    data |= {
        "stresses": [row["name"][:LONGEST_NAME] for row in stress_rows],
        "currencies": currencies.for_the_script(cube, views, incomplete),
        "drill": contributors.for_the_script(views, trades) if contributors else None,
        "watch": watch.for_the_script(cube, views, trades) if watch else None,
        "barriers": market.barrier_marks(barriers, views) if points else [],
        "changes": what_changed.for_the_script(pnl, views) if pnl else None,
        "backtest": _backtest_bars(tested) if tested else None,
    }
    page, end = map(environment().get_template, ("page.html", "end.html"))
    top = page.render(
        summary=cube.status(),
        trades=headline.trade_counts(cube.attrs["summary"]),
        attrs=cube.attrs,
        data=data,
        place=views.place,
        greeks=sections.SHOWN_GREEKS,
        limits=sections.limits(cube),
        changes=pnl,
        why_no_changes=changes if isinstance(changes, str) else "",
        events=events,
        backtest=tested,
        problems=problems,
        positions={
            label: sections.positions(cube, label, incomplete, views.names[label]) for label in LABELS
        },
        stresses=stresses,
        history=history,
        incomplete_barriers=barriers.loc[barriers["incomplete"] > 0, "trade"].nunique(),
        underlyings=sections.worst_by_underlying(cube, views.names[layout.UNDERLYING]),
    )
    room = _MOST_BYTES - len((top + end.render(trades="")).encode(errors="backslashreplace"))
    return top + end.render(trades=trades.as_many_as_fit(room, views, points))


def _named_trades(
    problems: Rows, events: dict[str, Rows], history: dict[str, Any] | None, tested: dict[str, Any] | None
) -> Iterator[str]:
    """The ids that the templates write. The page holds these trades before any other."""
    for rows in (problems, *events.values()):
        yield from (row["trade"] for row in rows.shown)
    if history:
        yield from (trade for trade, _ in history["contributors"])
    if tested:
        yield from (trade for day in tested["days"] for trade in day["unknown"])


def _backtest_bars(tested: dict[str, Any]) -> list[list[Any]]:
    return [[day["next_day"], day["var"], day["pnl"], day["exception"]] for day in tested["days"]]


def _for_the_script(cube: Cube, views: Views, points: GridPoints | None) -> dict[str, Any]:
    """The page's `data`, from which its script draws whatever the filters change."""
    figures = views.figures()
    histories = [view["history"] for view in figures.values() if view.get("history")]
    worst_days = pd.unique(np.array([day for history in histories for day in history["worst"]], np.int64))
    dates = cube.dates(layout.HISTORY_DATES) if HISTORY in cube else np.zeros(0, str)
    return {
        "currency": cube.attrs["currency"],
        "names": {label: [name[:LONGEST_NAME] for name in names] for label, names in views.names.items()},
        "views": figures,
        "leftOut": views.left_out,
        "grid": _grid(cube, points) if points else None,
        "confidences": list(cube.attrs["summary"].get("var", ())),
        "dates": {int(day): dates[day] for day in worst_days},
        "buckets": {
            axis: [brief(name) for name in cube.read(layout.path(BUCKETS, axis))]
            for axis in (layout.TENOR, layout.QUOTE)
            if axis in cube.dimensions(BUCKETS)
        },
        "ladder": ladder_points(cube) if layout.total(LADDER) in cube else [],
        "smiles": market.smiles(cube, views),
    }


def _grid(cube: Cube, points: GridPoints) -> dict[str, Any]:
    """The axes of the heat map, and the places on them of the worst cell."""
    axes = [cube.read(layout.axis(GRID, name)) for name in AXES[GRID]]
    spots, vols, rates = (axis[places].tolist() for axis, places in zip(axes, points, strict=True))
    worst = cube.attrs["summary"]["worst_grid_cell"]
    return {
        "spots": spots,
        "vols": vols,
        "rates": rates,
        "worst": [
            spots.index(worst["spot_shock"]),
            vols.index(worst["vol_shock"]),
            rates.index(worst["rate_shock"]),
        ],
        "relativeVol": cube.attrs["vol_shift"] == "relative",
        "greeks": {
            name: greek._asdict()
            for name, greek in sections.SHOWN_GREEKS.items()
            if layout.total(GRID, name) in cube
        },
        "thinned": any(len(places) < len(axis) for axis, places in zip(axes, points, strict=True)),
    }

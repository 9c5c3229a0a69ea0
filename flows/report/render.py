"""Gathers what the page shows, and fills its templates."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from flows import headline
from flows.report import market, sections
from flows.report.contributors import Scenarios, contributors
from flows.report.templates import environment
from flows.report.views import LABELS, GridPoints, Views, grid_points
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl import backtest
from scenarios.portfolio.risk_limits import usual_confidence
from scenarios.risk.barrier_levels import live_barriers
from scenarios.risk.incomplete import Incomplete
from scenarios.shocks.names import AXES, BUCKETS, GRID, HISTORY
from scenarios.text import brief

if TYPE_CHECKING:
    from scenarios.pnl.daily import Changes

_MOST_DAYS = 400  # of history, that can be clicked


def render(cube: Cube, changes: "Changes | str | None") -> str:
    """A complete cube's report, as one page of HTML."""
    no_changes = changes if isinstance(changes, str) else ""
    changes = None if isinstance(changes, str) else changes
    stresses = sections.stresses(cube)
    stress_places = np.array([row["place"] for row in stresses.shown] if stresses else [], np.int64)
    points = grid_points(cube)
    incomplete = Incomplete.of(cube)
    views = Views(cube, points, stress_places, incomplete)
    barriers = live_barriers(cube)
    tested = None
    if changes and changes.backtest:
        tested = backtest.results(changes.backtest, usual_confidence(changes.backtest[-1].var))

    data = _for_the_script(cube, views, points, stress_places)
    data["barriers"] = market.barrier_marks(barriers, views) if points else []
    data["changes"] = None
    events = {}
    if changes:
        from flows.report import (
            what_changed as morning,  # a run with no earlier cube does without the explaining code
        )

        data["changes"] = morning.for_the_script(changes.totals, views)
        events = morning.events(changes.totals, cube)
    data["backtest"] = tested and [
        [day[name] for name in ("next_day", "var", "pnl", "exception")] for day in tested["days"]
    ]
    return (
        environment()
        .get_template("page.html")
        .render(
            s=cube.status(),
            trades=headline.trade_counts(cube.attrs["summary"]),
            attrs=cube.attrs,
            data=data,
            place=views.place,
            greeks=sections.SHOWN_GREEKS,
            limits=sections.limits(cube),
            changes=changes,
            no_changes=no_changes,
            events=events,
            backtest=tested,
            problems=sections.problems(cube),
            positions={label: sections.positions(cube, label, incomplete) for label in LABELS},
            stresses=stresses,
            history=sections.history(cube),
            watch=sections.watch(cube, barriers),
            underlyings=sections.worst_by_underlying(cube),
        )
    )


def _for_the_script(
    cube: Cube, views: Views, points: GridPoints | None, stresses: np.ndarray
) -> dict[str, Any]:
    figures = views.figures()
    tails = [view["history"] for view in figures.values() if view.get("history")]
    bad_days = pd.unique(np.array([day for tail in tails for day, _ in tail["worst"]], np.int64))
    dates = cube.dates(layout.HISTORY_DATES) if HISTORY in cube else np.zeros(0, str)
    return {
        "currency": cube.attrs["currency"],
        "names": {label: [brief(name) for name in names] for label, names in views.names.items()},
        "views": figures,
        "leftOut": views.left_out,
        "grid": points and _grid(cube, points),
        "confidences": list(cube.attrs["summary"].get("var", ())),
        "dates": {int(day): dates[day] for day in bad_days},
        "buckets": {
            axis: [brief(name) for name in cube.read(layout.path(BUCKETS, axis))]
            for axis in (layout.TENOR, layout.QUOTE)
            if axis in cube.dimensions(BUCKETS)
        },
        "smiles": market.smiles(cube, views),
        "drill": contributors(cube, Scenarios(points, stresses, bad_days[:_MOST_DAYS]), views),
    }


def _grid(cube: Cube, points: GridPoints) -> dict[str, Any]:
    axes = [cube.read(layout.axis(GRID, name)) for name in AXES[GRID]]
    spots, vols, rates = (axis[places].tolist() for axis, places in zip(axes, points, strict=True))
    worst = cube.attrs["summary"]["worst_grid_cell"]
    return {
        "spots": spots,
        "vols": vols,
        "rates": rates,
        "worst": [own.index(worst[name]) for own, name in zip((spots, vols, rates), AXES[GRID], strict=True)],
        "relativeVol": cube.attrs["vol_shift"] == "relative",
        "greeks": {
            name: greek._asdict()
            for name, greek in sections.SHOWN_GREEKS.items()
            if layout.total(GRID, name) in cube
        },
        "thinned": any(len(places) < len(axis) for axis, places in zip(axes, points, strict=True)),
    }

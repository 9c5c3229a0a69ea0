"""Gathers what the page shows, and fills its templates."""

from typing import Any

import numpy as np
import pandas as pd

from flows import headline
from flows.report import market, sections, what_changed
from flows.report.contributors import Scenarios, contributors
from flows.report.templates import environment
from flows.report.views import LABELS, GridPoints, Views, grid_points
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl import backtest
from scenarios.pnl.daily import DailyPnl
from scenarios.portfolio.risk_limits import usual_confidence
from scenarios.risk.barrier_levels import live_barriers
from scenarios.risk.incomplete import Incomplete
from scenarios.shocks.names import AXES, BUCKETS, GRID, HISTORY
from scenarios.text import brief

_MOST_DAYS = 400  # of history, that can be clicked


def render(cube: Cube, changes: DailyPnl | str | None) -> str:
    """A complete cube's report, as one page of HTML. Text in place of `changes` says why they are not known."""
    pnl = changes if isinstance(changes, DailyPnl) else None
    stresses = sections.stresses(cube)
    stress_places = np.array([row["place"] for row in stresses.shown] if stresses else [], np.int64)
    points = grid_points(cube)
    incomplete = Incomplete.of(cube)
    views = Views(cube, points, stress_places, incomplete)
    barriers = live_barriers(cube)
    tested = None
    if pnl and pnl.backtest:
        tested = backtest.results(pnl.backtest, usual_confidence(pnl.backtest[-1].var))

    data = _for_the_script(cube, views, points, stress_places)
    data["barriers"] = market.barrier_marks(barriers, views) if points else []
    data["changes"] = what_changed.for_the_script(pnl.totals, views) if pnl else None
    data["backtest"] = _backtest_bars(tested) if tested else None
    page = environment().get_template("page.html")
    return page.render(
        summary=cube.status(),
        trades=headline.trade_counts(cube.attrs["summary"]),
        attrs=cube.attrs,
        data=data,
        place=views.place,
        greeks=sections.SHOWN_GREEKS,
        limits=sections.limits(cube),
        changes=pnl,
        why_no_changes=changes if isinstance(changes, str) else "",
        events=what_changed.events(pnl.totals, cube) if pnl else {},
        backtest=tested,
        problems=sections.problems(cube),
        positions={label: sections.positions(cube, label, incomplete) for label in LABELS},
        stresses=stresses,
        history=sections.history(cube),
        watch=sections.watch(cube, barriers),
        underlyings=sections.worst_by_underlying(cube),
    )


def _backtest_bars(tested: dict[str, Any]) -> list[list[Any]]:
    return [[day["next_day"], day["var"], day["pnl"], day["exception"]] for day in tested["days"]]


def _for_the_script(
    cube: Cube, views: Views, points: GridPoints | None, stresses: np.ndarray
) -> dict[str, Any]:
    """The page's `data`, from which its script draws whatever the filters change."""
    figures = views.figures()
    histories = [view["history"] for view in figures.values() if view.get("history")]
    worst_days = pd.unique(np.array([day for history in histories for day, _ in history["worst"]], np.int64))
    dates = cube.dates(layout.HISTORY_DATES) if HISTORY in cube else np.zeros(0, str)
    return {
        "currency": cube.attrs["currency"],
        "names": {label: [brief(name) for name in names] for label, names in views.names.items()},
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
        "smiles": market.smiles(cube, views),
        "drill": contributors(cube, Scenarios(points, stresses, worst_days[:_MOST_DAYS]), views),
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

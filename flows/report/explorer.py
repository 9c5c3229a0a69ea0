"""The data behind the heat map and the ladders: totals for each book, underlying and pair that fits the page."""

import base64
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.sections import DESK_GREEKS
from scenarios.cube import layout, rollup
from scenarios.cube.reader import Cube
from scenarios.shocks.names import AXES, GRID
from scenarios.text import brief

_MOST_POINTS = {"spot_shock": 41, "vol_shock": 21, "rate_shock": 11}
BUDGET_BYTES = 6_000_000
_BYTES_A_VIEW = 600  # for its names and other overheads
_BYTES_A_NUMBER = 8 * 4 / 3  # in base64
_LABELS = (layout.BOOK, layout.UNDERLYING)
_KINDS = ((), (layout.BOOK,), (layout.UNDERLYING,), _LABELS)  # what a view is of


def _thinned(points: np.ndarray, most: int, worst: float) -> np.ndarray:
    """Places on an axis, ascending. The smallest shock and the worst cell's are always among them."""
    order = np.argsort(points)
    kept = {
        *order[np.linspace(0, len(points) - 1, most).round().astype(int)],
        abs(points).argmin(),
        abs(points - worst).argmin(),
    }
    return order[np.isin(order, list(kept))]


def _packed(values: np.ndarray) -> str:
    return base64.b64encode(np.ascontiguousarray(values, "<f8").tobytes()).decode()


class _Views(NamedTuple):
    """The groups of positions that the page can show."""

    labels: list[dict[str, Any]]  # each one's book and underlying, or None for all, and its missing trades
    groupings: list[rollup.Grouping]  # one for each of _KINDS, in the same order
    left_out: int


def _choose_views(cube: Cube, room: int) -> _Views:
    """Keep the views with the largest moves. Each kind but the last leaves half the room for the next."""
    positions = pd.DataFrame({name: cube.read(layout.position_label(name)) for name in _LABELS})
    positions["missing"] = cube.read(layout.MISSING_COUNT)
    chunks = (cube.read(layout.total(GRID), chunk) for chunk in cube.chunks(layout.total(GRID)))
    positions["swing"] = np.concatenate([np.nan_to_num(abs(pnl).max(axis=(1, 2, 3))) for pnl in chunks])

    labels, groupings, left_out = [], [], 0
    for kind in _KINDS:
        grouped = positions.groupby(list(kind) or np.zeros(len(positions)))
        totals = grouped.agg({"swing": "sum", "missing": "sum"} | dict.fromkeys(_LABELS, "first"))
        most = max(room if kind == _KINDS[-1] else room // 2, 1)
        chosen = np.argsort(-totals["swing"].to_numpy(), kind="stable")[:most]
        room -= len(chosen)
        left_out += len(totals) - len(chosen)
        groupings.append(rollup.Grouping([""] * len(chosen), pd.Index(chosen).get_indexer(grouped.ngroup())))
        for row in totals.iloc[chosen].to_dict("records"):
            own_labels = {name: row[name] if name in kind else None for name in _LABELS}
            labels.append(own_labels | {"missing": int(row["missing"])})
    return _Views(labels, groupings, left_out)


def explorer(cube: Cube) -> dict[str, Any] | None:
    """What page.js draws from. None if the cube has no grid."""
    summary = cube.attrs["summary"]
    if summary["worst_grid_pnl"] is None:
        return None
    axes = {name: cube.read(layout.axis(GRID, name)) for name in AXES[GRID]}
    shown = {
        name: _thinned(axes[name], _MOST_POINTS[name], summary["worst_grid_cell"][name]) for name in axes
    }
    spots, vols, rates = shown.values()
    ladder_vol = abs(axes["vol_shock"]).argmin(keepdims=True)
    greeks = {name: greek for name, greek in DESK_GREEKS.items() if layout.total(GRID, name) in cube}
    numbers_a_view = len(spots) * len(rates) * (len(vols) + len(greeks))
    views = _choose_views(cube, room=BUDGET_BYTES // (int(numbers_a_view * _BYTES_A_NUMBER) + _BYTES_A_VIEW))

    def totals_of(measure: str, vol_points: np.ndarray) -> np.ndarray:
        path = layout.total(GRID, measure)
        return np.concatenate(rollup.totals(cube, path, views.groupings, (spots, vol_points, rates)))

    pnl = totals_of("price", vols)
    ladders = [totals_of(name, ladder_vol) * greek.scale for name, greek in greeks.items()]
    names = {label: sorted({view[label] for view in views.labels} - {None}) for label in _LABELS}
    places = {label: {name: str(place) for place, name in enumerate(names[label])} for label in _LABELS}
    return {
        "spots": axes["spot_shock"][spots].tolist(),
        "vols": axes["vol_shock"][vols].tolist(),
        "rates": axes["rate_shock"][rates].tolist(),
        "ladderVol": axes["vol_shock"][ladder_vol].item(),
        "relativeVol": cube.attrs["vol_shift"] == "relative",
        "currency": cube.attrs["currency"],
        "greeks": [greek._asdict() for greek in greeks.values()],
        "names": {label: [brief(name) for name in listed] for label, listed in names.items()},
        "thinned": any(len(shown[name]) < len(axes[name]) for name in axes),
        "leftOut": views.left_out,
        "views": {
            "/".join(places[label].get(view[label], "") for label in _LABELS): {
                "missing": view["missing"],
                "pnl": _packed(pnl[i]),
                "ladders": [_packed(ladder[i]) for ladder in ladders],
            }
            for i, view in enumerate(views.labels)
        },
    }

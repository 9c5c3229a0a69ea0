"""The data behind the heat map and the ladders: totals for each book, underlying and pair that fits the page."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from flows.report.sections import DESK_GREEKS
from scenarios.cube import rollup
from scenarios.cube.reader import Cube
from scenarios.shocks.grid import AXES
from scenarios.text import brief

_MOST_POINTS = (41, 21, 11)
BUDGET_BYTES = 6_000_000
_BYTES_A_VIEW = 600  # for its names and other overheads
_KINDS = ((), ("book",), ("underlying",), ("book", "underlying"))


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


def explorer(cube: Cube) -> dict[str, Any] | None:
    summary = cube.attrs["summary"]
    if summary["worst_grid_pnl"] is None:
        return None
    axes = [cube.read(name) for name in AXES]
    spots, vols, rates = (
        _thinned(points, most, summary["worst_grid_cell"][name])
        for name, points, most in zip(AXES, axes, _MOST_POINTS, strict=True)
    )
    ladder_vol = abs(axes[1]).argmin(keepdims=True)
    greeks = {name: greek for name, greek in DESK_GREEKS.items() if f"totals/grid_{name}" in cube}
    a_view = len(spots) * len(rates) * (len(vols) + len(greeks)) * 8 * 4 // 3 + _BYTES_A_VIEW

    table = pd.DataFrame({name: cube.read(f"totals/{name}") for name in ("book", "underlying", "missing")})
    chunks = (cube.read("totals/grid_pnl", chunk) for chunk in cube.chunks("totals/grid_pnl"))
    table["swing"] = np.concatenate([np.nan_to_num(abs(pnl).max(axis=(1, 2, 3))) for pnl in chunks])
    views: list[dict[str, Any]] = []
    room, groupings, left_out = BUDGET_BYTES // a_view, [], 0
    for number, kind in enumerate(_KINDS):
        grouped = table.groupby(list(kind) or np.zeros(len(table)))
        totals = grouped.agg({"swing": "sum", "missing": "sum", "book": "first", "underlying": "first"})
        # Each kind leaves room for the next, and keeps the views with the largest moves.
        chosen = np.argsort(-totals["swing"].to_numpy(), kind="stable")[: max(room // (1 + (number < 3)), 1)]
        room, left_out = room - len(chosen), left_out + len(totals) - len(chosen)
        groupings.append(rollup.Grouping([""] * len(chosen), pd.Index(chosen).get_indexer(grouped.ngroup())))
        for row in totals.iloc[chosen].to_dict("records"):
            views.append(
                {name: row[name] if name in kind else None for name in ("book", "underlying")}
                | {"missing": int(row["missing"])}
            )

    def totals_of(field: str, vol_points: np.ndarray) -> np.ndarray:
        return np.concatenate(rollup.totals(cube, field, groupings, (spots, vol_points, rates)))

    pnl = totals_of("grid_pnl", vols)
    ladders = [totals_of(f"grid_{name}", ladder_vol) * greek.scale for name, greek in greeks.items()]
    names = {key: sorted({view[key] for view in views} - {None}) for key in ("book", "underlying")}
    places = {key: {name: place for place, name in enumerate(listed)} for key, listed in names.items()}
    return {
        "spots": axes[0][spots].tolist(),
        "vols": axes[1][vols].tolist(),
        "rates": axes[2][rates].tolist(),
        "ladderVol": float(axes[1][ladder_vol[0]]),
        "relativeVol": cube.attrs["vol_shift"] == "relative",
        "currency": cube.attrs["currency"],
        "greeks": [greek._asdict() for greek in greeks.values()],
        "names": {key: [brief(name) for name in listed] for key, listed in names.items()},
        "thinned": [len(points) for points in axes] != [len(spots), len(vols), len(rates)],
        "leftOut": left_out,
        "views": {
            "/".join(str(places[key].get(view[key], "")) for key in places): {
                "missing": view["missing"],
                "pnl": _packed(pnl[i]),
                "ladders": [_packed(ladder[i]) for ladder in ladders],
            }
            for i, view in enumerate(views)
        },
    }

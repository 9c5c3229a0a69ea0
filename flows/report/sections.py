"""The figures behind the report's tables. Each keeps its most important rows, so the page stays small."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats
from scenarios.cube import rollup
from scenarios.cube.levels import netted
from scenarios.cube.reader import Cube
from scenarios.risk import reverse

MOST_ROWS, _MOST_LEVELS, _CONTRIBUTORS, _BINS = 100, 40, 3, 41


class DeskGreek(NamedTuple):
    title: str
    unit: str
    scale: float  # from the cube's cash Greek


DESK_GREEKS = {
    "delta": DeskGreek("Delta", "P&L per 1% of spot", 0.01),
    "gamma": DeskGreek("Gamma", "change in delta per 1%", 1e-4),
    "vega": DeskGreek("Vega", "per vol point", 0.01),
    "theta": DeskGreek("Theta", "per day", 1 / 365),
    "rho": DeskGreek("Rho", "per 1bp", 1e-4),
}


class Rows(NamedTuple):
    shown: list[dict[str, Any]]
    left_out: int


def _first(table: pd.DataFrame, most: int = MOST_ROWS) -> Rows:
    return Rows(table.head(most).to_dict("records"), max(len(table) - most, 0))


def problems(cube: Cube) -> Rows:
    """Trades with a message, those with no value first."""
    table = pd.DataFrame({name: cube.read(name) for name in ("message", "status", "trade")})
    return _first(
        table[table["message"] != ""].sort_values("status", key=lambda status: status == "ok", kind="stable")
    )


def positions(cube: Cube, label: str) -> Rows:
    groups = rollup.by(cube, label)
    table = pd.DataFrame({"name": groups.names})
    for field in ("trades", "missing", "value", *(name for name in DESK_GREEKS if f"totals/{name}" in cube)):
        table[field] = rollup.total(cube, field, groups) * (
            DESK_GREEKS[field].scale if field in DESK_GREEKS else 1
        )
    return _first(table.sort_values("value", key=abs, ascending=False, kind="stable"))


def _largest(cube: Cube, path: str, sign: float, most: int) -> list[list[tuple[str, float]]]:
    """For each column of an array over trades: the trades that are furthest in this direction."""
    values: Floats = np.empty((0, cube.array(path).shape[1]))
    trades = values.astype(int)
    for chunk in cube.chunks(path):
        found = np.nan_to_num(sign * cube.read(path, chunk))
        numbers = np.broadcast_to(np.arange(chunk.start, chunk.stop)[:, None], found.shape)
        values, trades = np.vstack([values, found]), np.vstack([trades, numbers])
        order = np.argsort(-values, axis=0, kind="stable")[:most]
        values, trades = np.take_along_axis(values, order, 0), np.take_along_axis(trades, order, 0)
    ids = cube.read("trade")
    return [
        [(ids[trade], sign * value) for trade, value in zip(*column, strict=True) if value > 0]
        for column in zip(trades.T, values.T, strict=True)
    ]


def stresses(cube: Cube) -> Rows | None:
    if "stress" not in cube:
        return None
    summary, names = cube.attrs["summary"], cube.read("stress/scenario")
    table = pd.DataFrame({"name": names, "losers": _largest(cube, "stress/pnl", -1, _CONTRIBUTORS)})
    table["gainers"] = _largest(cube, "stress/pnl", 1, _CONTRIBUTORS)
    table["pnl"], table["stderr"] = (
        table["name"].map(summary[key]).astype(float) for key in ("stress", "stress_stderr")
    )
    return _first(table.sort_values("pnl", kind="stable"))


def history(cube: Cube) -> dict[str, Any] | None:
    summary = cube.attrs["summary"]
    if "history" not in cube or summary["value"] is None:
        return None
    pnl, level = rollup.total(cube, "history_pnl", rollup.everything(cube))[0], max(summary["var"], key=float)
    reach = abs(pnl).max() or 1.0
    counts, edges = np.histogram(pnl, _BINS, (-reach, reach))
    books = pd.DataFrame(
        [{"name": name, "order": found["es"][level]} | found for name, found in summary["books"].items()]
    )
    dates = cube.dates("history/date")
    return {
        "reach": reach,
        "bars": [
            {"count": int(n), "low": a, "high": b} for n, a, b in zip(counts, edges, edges[1:], strict=False)
        ],
        "tallest": int(counts.max()),
        "level": level,
        "span": (dates[0], dates[-1]),
        "worst_days": [(dates[i], pnl[i]) for i in np.argsort(pnl, kind="stable")[:5]],
        "books": _first(books.sort_values("order", ascending=False, kind="stable")),
        "contributors": _largest(cube, "history/es_contribution", 1, 5)[-1],
    }


def watch(cube: Cube) -> Rows | None:
    """The levels where the most trading is to be expected within ten days, nearest first."""
    levels = netted(cube)
    if levels.empty:
        return None
    expected = (levels["cash_jump"].abs() * levels["chance_10d"]).to_numpy()
    nearest = np.arange(len(levels)) < _MOST_LEVELS // 4
    shown = np.sort(np.lexsort((-expected, ~nearest))[:_MOST_LEVELS])
    spots = dict(zip(cube.read("market/name"), cube.read("market/spot"), strict=True))
    table = levels.iloc[shown]
    return Rows(
        table.assign(spot=table["underlying"].map(spots)).to_dict("records"), len(levels) - len(shown)
    )


def worst_by_underlying(cube: Cube) -> Rows | None:
    """The Basel matrix and the reverse stress."""
    groups, figures = rollup.by(cube, "underlying"), {}
    if "reverse" in cube:
        figures = {
            name: pd.Series(cube.read(f"reverse/{name}"), cube.read("reverse/name"))
            for name in reverse.FIGURES
        }
    if "basel" in cube.attrs["summary"]:
        figures["basel_pnl"] = -pd.Series(cube.attrs["summary"]["basel"]["by_underlying"], dtype=float)
    if not figures:
        return None
    missing = pd.Series(rollup.total(cube, "missing", groups), groups.names)
    if "reverse" in cube and missing.any():  # its P&L also lacks the trades that the underlying converts
        lacking = np.flatnonzero(np.isin(cube.read("status"), ("rejected", "failed")))
        own, fx = (cube.read(path, lacking) for path in ("underlying", "terms/fx_underlying"))
        missing = missing.add(pd.Series(fx[(fx != own) & (fx != "")]).value_counts(), fill_value=0)
    table = pd.DataFrame(figures | {"missing": missing}).fillna({"missing": 0}).astype({"missing": int})
    return _first(
        table.reset_index(names="name").sort_values("worst_pnl" if "reverse" in cube else "basel_pnl")
    )

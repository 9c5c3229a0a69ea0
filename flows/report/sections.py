"""The figures behind the report's tables. Each keeps its most important rows, so the page stays small."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.numerics.jit import Floats
from scenarios.cube import layout, rollup
from scenarios.cube.levels import live_barriers, netted
from scenarios.cube.reader import Cube
from scenarios.portfolio.market_data import LEG_SEPARATOR
from scenarios.risk.reverse import Finding
from scenarios.shocks.names import BASE, HISTORY, STRESS

MOST_ROWS = 100
_MOST_LEVELS = 40  # of the watch list
_NEAREST_LEVELS = 10  # of those, shown whatever their size
_CONTRIBUTORS = 3  # to a stress
_WORST_SHOWN = 5  # days of history, and trades in the shortfall
_BINS = 41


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
    table = pd.DataFrame({name: cube.read(name) for name in (layout.MESSAGE, layout.STATUS, layout.TRADE)})
    return _first(
        table[table["message"] != ""].sort_values("status", key=lambda status: status == "ok", kind="stable")
    )


def positions(cube: Cube, label: str) -> Rows:
    groups = rollup.by(cube, label)
    table = pd.DataFrame({"name": groups.names})
    table["trades"] = rollup.total(cube, layout.TRADE_COUNT, groups)
    table["missing"] = rollup.total(cube, layout.MISSING_COUNT, groups)
    table["value"] = rollup.total(cube, layout.total(BASE), groups)
    for name, greek in DESK_GREEKS.items():
        if layout.total(BASE, name) in cube:
            table[name] = rollup.total(cube, layout.total(BASE, name), groups) * greek.scale
    return _first(table.sort_values("value", key=abs, ascending=False, kind="stable"))


def _largest(cube: Cube, path: str, sign: float, most: int) -> list[list[tuple[str, float]]]:
    """For each column of an array over trades: the trades that are furthest in this direction."""
    values: Floats = np.empty((0, cube.array(path).shape[1]))
    trades = values.astype(int)
    for chunk in cube.chunks(path):
        found = np.nan_to_num(sign * cube.read(path, chunk))
        numbers = np.broadcast_to(np.arange(chunk.start, chunk.stop)[:, None], found.shape)
        values = np.vstack([values, found])
        trades = np.vstack([trades, numbers])
        order = np.argsort(-values, axis=0, kind="stable")[:most]
        values = np.take_along_axis(values, order, 0)
        trades = np.take_along_axis(trades, order, 0)
    ids = cube.read(layout.TRADE)
    return [
        [(ids[trade], sign * value) for trade, value in zip(*column, strict=True) if value > 0]
        for column in zip(trades.T, values.T, strict=True)
    ]


def stresses(cube: Cube) -> Rows | None:
    if STRESS not in cube:
        return None
    summary = cube.attrs["summary"]
    names = cube.read(layout.STRESS_NAMES)
    table = pd.DataFrame({"name": names, "losers": _largest(cube, layout.money(STRESS), -1, _CONTRIBUTORS)})
    table["gainers"] = _largest(cube, layout.money(STRESS), 1, _CONTRIBUTORS)
    table["pnl"] = table["name"].map(summary["stress"]).astype(float)
    table["stderr"] = table["name"].map(summary["stress_stderr"]).astype(float)
    return _first(table.sort_values("pnl", kind="stable"))


def history(cube: Cube) -> dict[str, Any] | None:
    summary = cube.attrs["summary"]
    if HISTORY not in cube or summary["value"] is None:
        return None
    [pnl] = rollup.total(cube, layout.total(HISTORY), rollup.everything(cube))
    level = max(summary["var"], key=float)
    reach = abs(pnl).max() or 1.0
    counts, edges = np.histogram(pnl, _BINS, (-reach, reach))
    books = pd.DataFrame(
        [{"name": name, "order": found["es"][level]} | found for name, found in summary["books"].items()]
    )
    dates = cube.dates(layout.HISTORY_DATES)
    return {
        "reach": reach,
        "bars": [
            {"count": int(n), "low": a, "high": b} for n, a, b in zip(counts, edges, edges[1:], strict=False)
        ],
        "tallest": int(counts.max()),
        "level": level,
        "span": (dates[0], dates[-1]),
        "worst_days": [(dates[i], pnl[i]) for i in np.argsort(pnl, kind="stable")[:_WORST_SHOWN]],
        "books": _first(books.sort_values("order", ascending=False, kind="stable")),
        "contributors": _largest(cube, layout.ES_CONTRIBUTION, 1, _WORST_SHOWN)[-1],
    }


def watch(cube: Cube) -> Rows | None:
    """The levels where the most trading is to be expected within ten days, nearest first."""
    levels = netted(live_barriers(cube))
    if levels.empty:
        return None
    expected = (levels["cash_jump"].abs() * levels["chance_10d"]).to_numpy()
    nearest = np.arange(len(levels)) < _NEAREST_LEVELS
    shown = np.sort(np.lexsort((-expected, ~nearest))[:_MOST_LEVELS])
    spots = dict(zip(cube.read(layout.market(layout.NAME)), cube.read(layout.market("spot")), strict=True))
    table = levels.iloc[shown]
    return Rows(
        table.assign(spot=table["underlying"].map(spots)).to_dict("records"), len(levels) - len(shown)
    )


def _missing_on_others(cube: Cube) -> pd.Series:
    """By underlying: how many trades on others have no value, of those that it moves as their fx or as a leg."""
    legs = {}
    if layout.market("legs") in cube:
        legs = dict(zip(cube.read(layout.market(layout.NAME)), cube.read(layout.market("legs")), strict=True))
    lacking = np.flatnonzero(np.isin(cube.read(layout.STATUS), ("rejected", "failed")))
    owns, fxs = cube.read(layout.UNDERLYING, lacking), cube.read(layout.term("fx_underlying"), lacking)
    counts: Counter[str] = Counter()
    for (own, fx), trades in Counter(zip(owns, fxs, strict=True)).items():
        movers = {fx, *(leg for name in (own, fx) for leg in legs.get(name, "").split(LEG_SEPARATOR))}
        counts.update(dict.fromkeys(movers - {own, ""}, trades))
    return pd.Series(counts, dtype=int)


def worst_by_underlying(cube: Cube) -> Rows | None:
    """The Basel matrix and the reverse stress."""
    groups = rollup.by(cube, layout.UNDERLYING)
    figures = {}
    if layout.REVERSE in cube:
        figures = {
            name: pd.Series(cube.read(layout.reverse(name)), cube.read(layout.reverse(layout.NAME)))
            for name in Finding._fields
        }
    if "basel" in cube.attrs["summary"]:
        figures["basel_pnl"] = -pd.Series(cube.attrs["summary"]["basel"]["by_underlying"], dtype=float)
    if not figures:
        return None
    missing = pd.Series(rollup.total(cube, layout.MISSING_COUNT, groups), groups.names)
    if layout.REVERSE in cube and missing.any():
        missing = missing.add(_missing_on_others(cube), fill_value=0)
    table = pd.DataFrame(figures | {"missing": missing}).fillna({"missing": 0}).astype({"missing": int})
    return _first(
        table.reset_index(names="name").sort_values("worst_pnl" if layout.REVERSE in cube else "basel_pnl")
    )

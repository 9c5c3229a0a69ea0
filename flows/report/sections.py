"""The figures behind the report's tables. Each keeps its most important rows, so the page stays small."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.market_data import LEG_SEPARATOR
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.reverse_stress.reverse import Finding
from scenarios.risk import rollup
from scenarios.risk.barrier_levels import netted
from scenarios.risk.figure import Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.shocks.names import BASE, BASEL, HISTORY, STRESS
from scenarios.status import GRAVE, gravest_first

MOST_ROWS = 100
_MOST_LEVELS = 40  # of the watch list
_NEAREST_LEVELS = 10  # of those, shown whatever their size
_CONTRIBUTORS = 5  # to the shortfall
_MOST_USED_LIMITS, _MOST_LIMITS = 5, 500


SHOWN_GREEKS = {name: DESK_GREEKS[name] for name in ("delta", "gamma", "vega", "theta", "rho")}


class Rows(NamedTuple):
    shown: list[dict[str, Any]]
    left_out: int


def first_rows(table: pd.DataFrame, most: int = MOST_ROWS) -> Rows:
    return Rows(table.head(most).to_dict("records"), max(len(table) - most, 0))


def limits(cube: Cube) -> dict[str, Any] | None:
    """`first` are those that are not safely within, and the most used. The `others` are folded away."""
    if not (rows := gravest_first(cube.attrs["summary"].get("limits", ()))):
        return None
    grave = sum(row["status"] in GRAVE for row in rows)
    first = min(max(grave, _MOST_USED_LIMITS), MOST_ROWS)
    others = Rows(rows[first:_MOST_LIMITS], max(len(rows) - _MOST_LIMITS, 0))
    return {"first": rows[:first], "others": others, "are_grave": grave > 0}


def problems(cube: Cube) -> Rows:
    """Trades with a message, those with no value first, and then those that lack a figure."""
    messages, statuses = cube.read_all([layout.MESSAGE, layout.STATUS])
    table = pd.DataFrame({"message": messages, "status": statuses, "trade": cube.read(layout.TRADE)})
    table = table[table["message"] != ""]
    is_ok = table["status"] == "ok"
    is_whole = ~table["trade"].isin(list(cube.attrs["summary"].get("incomplete", ())))
    return first_rows(table.iloc[np.lexsort((is_whole, is_ok))])


def positions(cube: Cube, label: str, incomplete: Incomplete) -> Rows:
    """The value and Greeks of each book or underlying, and beside each Greek how many trades lack it."""
    grouping = rollup.by(cube, label)
    table = pd.DataFrame({"name": grouping.names})
    table["trades"] = rollup.total(cube, layout.TRADE_COUNT, grouping)
    table["missing"] = rollup.total(cube, layout.MISSING_COUNT, grouping)
    table["value"] = rollup.total(cube, layout.total(BASE), grouping)
    for name, greek in SHOWN_GREEKS.items():
        if layout.total(BASE, name) in cube:
            figure = Figure(BASE, name)
            table[name] = greek.scale * rollup.money(cube, figure, grouping.groups, all_spots_move=True)
            counts = incomplete.count_by(label, figure)
            table[f"{name}_incomplete"] = [counts.get(group, 0) for group in grouping.names]
    return first_rows(table.sort_values("value", key=abs, ascending=False, kind="stable"))


def stresses(cube: Cube) -> Rows | None:
    if STRESS not in cube:
        return None
    summary = cube.attrs["summary"]
    names = cube.read(layout.STRESS_NAMES)
    table = pd.DataFrame({"name": names, "place": np.arange(len(names))})
    table["pnl"] = table["name"].map(summary["stress"]).astype(float)
    table["stderr"] = table["name"].map(summary["stress_stderr"]).astype(float)
    return first_rows(table.sort_values("pnl", kind="stable"))


def history(cube: Cube) -> dict[str, Any] | None:
    summary = cube.attrs["summary"]
    if HISTORY not in cube or summary["value"] is None:
        return None
    level = max(summary["var"], key=float)
    books = pd.DataFrame(
        [{"name": name, "order": found["es"][level]} | found for name, found in summary["books"].items()]
    )
    dates = cube.dates(layout.HISTORY_DATES)
    shares = pd.Series(cube.read(layout.ES_CONTRIBUTION)[:, -1], cube.read(layout.TRADE))
    return {
        "level": level,
        "span": (dates[0], dates[-1]),
        "books": first_rows(books.sort_values("order", ascending=False, kind="stable")),
        "contributors": list(shares[shares > 0].nlargest(_CONTRIBUTORS).items()),
    }


def watch(cube: Cube, barriers: pd.DataFrame) -> Rows | None:
    """The levels where the most trading is to be expected within ten days, nearest first."""
    levels = netted(barriers)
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
            if layout.reverse(name) in cube
        }
    if "basel" in cube.attrs["summary"]:
        figures["basel_pnl"] = -pd.Series(cube.attrs["summary"]["basel"]["by_underlying"], dtype=float)
    if not figures:
        return None
    missing = pd.Series(rollup.total(cube, layout.MISSING_COUNT, groups), groups.names)
    if layout.REVERSE in cube and missing.any():
        missing = missing.add(_missing_on_others(cube), fill_value=0)
    table = pd.DataFrame(figures | {"missing": missing}).fillna({"missing": 0}).astype({"missing": int})
    counts = Incomplete.of(cube).count_by(layout.UNDERLYING, Figure(BASEL))
    table["basel_incomplete"] = [counts.get(name, 0) for name in table.index]
    return first_rows(
        table.reset_index(names="name").sort_values("worst_pnl" if layout.REVERSE in cube else "basel_pnl")
    )

"""The figures behind the report's tables. Each keeps its most important rows, so the page stays small."""

from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.portfolio.market_data import LEG_SEPARATOR
from scenarios.portfolio.risk_limits import DESK_GREEKS
from scenarios.reverse_stress.worst_move import Finding
from scenarios.risk import rollup
from scenarios.risk.figure import Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.shocks.names import BASE, BASEL, HISTORY, STRESS
from scenarios.status import GRAVE, NO_VALUE, gravest_first

MOST_ROWS = 100
_CONTRIBUTORS = 5  # to the shortfall
_MOST_USED_LIMITS, _MOST_LIMITS = 5, 500


SHOWN_GREEKS = {name: DESK_GREEKS[name] for name in ("delta", "gamma", "vega", "theta", "rho")}


class Rows(NamedTuple):
    """The rows that a table shows, and how many more there are."""

    shown: list[dict[str, Any]]
    left_out: int


def first_rows(table: pd.DataFrame, most: int = MOST_ROWS) -> Rows:
    return Rows(table.head(most).to_dict("records"), max(len(table) - most, 0))


def first_and_choices(table: pd.DataFrame, choices: Collection[str]) -> Rows:
    """The first rows, and any other whose name a filter can choose. That one is `only_if_chosen`."""
    table = table.assign(only_if_chosen=np.arange(len(table)) >= MOST_ROWS)
    kept = table[~table["only_if_chosen"] | table["name"].isin(choices)]
    return Rows(kept.to_dict("records"), int(table["only_if_chosen"].sum()))


def limits(cube: Cube) -> dict[str, Any] | None:
    """The limits. `first` are those that are breached or unknown, and the most used; the `others` are folded away."""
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
    has_all_figures = ~table["trade"].isin(list(cube.attrs["summary"].get("incomplete", ())))
    return first_rows(table.iloc[np.lexsort((has_all_figures, is_ok))])


def positions(cube: Cube, label: str, incomplete: Incomplete, choices: Collection[str]) -> Rows:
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
    return first_and_choices(table.sort_values("value", key=abs, ascending=False, kind="stable"), choices)


def stresses(cube: Cube) -> Rows | None:
    """The stresses from the worst up, each with its `place` in the cube."""
    if STRESS not in cube:
        return None
    summary = cube.attrs["summary"]
    names = cube.read(layout.STRESS_NAMES)
    table = pd.DataFrame({"name": names, "place": np.arange(len(names))})
    table["pnl"] = table["name"].map(summary["stress"]).astype(float)
    table["stderr"] = table["name"].map(summary["stress_stderr"]).astype(float)
    return first_rows(table.sort_values("pnl", kind="stable"))


def history(cube: Cube, choices: Collection[str]) -> dict[str, Any] | None:
    """Each book's VaR, and the trades that add most to the expected shortfall at the highest confidence."""
    summary = cube.attrs["summary"]
    if HISTORY not in cube or summary["value"] is None:
        return None
    level = max(summary["var"], key=float)
    books = pd.DataFrame(
        [{"name": name, "order": risk["es"][level]} | risk for name, risk in summary["books"].items()]
    )
    dates = cube.dates(layout.HISTORY_DATES)
    shares = pd.Series(cube.read(layout.ES_CONTRIBUTION)[:, -1], cube.read(layout.TRADE))
    return {
        "level": level,
        "span": (dates[0], dates[-1]),
        "books": first_and_choices(books.sort_values("order", ascending=False, kind="stable"), choices),
        "contributors": list(shares[shares > 0].nlargest(_CONTRIBUTORS).items()),
    }


def _missing_on_others(cube: Cube) -> pd.Series:
    """For each underlying, count the trades with no value that it moves only as their fx or as a leg of a cross."""
    legs = {}
    if layout.market("legs") in cube:
        legs = dict(zip(cube.read(layout.market(layout.NAME)), cube.read(layout.market("legs")), strict=True))
    lacking = np.flatnonzero(np.isin(cube.read(layout.STATUS), NO_VALUE))
    underlyings = cube.read(layout.UNDERLYING, lacking)
    fx_pairs = cube.read(layout.term("fx_underlying"), lacking)
    counts: Counter[str] = Counter()
    for (underlying, fx_pair), trades in Counter(zip(underlyings, fx_pairs, strict=True)).items():
        their_legs = [
            leg for name in (underlying, fx_pair) for leg in legs.get(name, "").split(LEG_SEPARATOR)
        ]
        counts.update(dict.fromkeys({fx_pair, *their_legs} - {underlying, ""}, trades))
    return pd.Series(counts, dtype=int)


def worst_by_underlying(cube: Cube, choices: Collection[str] = ()) -> Rows | None:
    """Each underlying's worst P&L in the Basel matrix and in the reverse stress, from the worst up."""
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
    worst = "worst_pnl" if layout.REVERSE in cube else "basel_pnl"
    return first_and_choices(table.reset_index(names="name").sort_values(worst), choices)

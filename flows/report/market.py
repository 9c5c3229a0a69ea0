"""What the page draws of the market: the smiles, and where the barriers lie."""

import json
from typing import Any

import numpy as np
import pandas as pd

from flows.report.packing import evenly_spaced
from flows.report.views import LABELS, Views
from pricing.market.calendar import DAYS_A_YEAR
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.pnl.from_cube import read_table
from scenarios.risk.summary import number_or_null
from scenarios.text import brief

_SMILE_BYTES = 400_000
_MOST_EXPIRIES = 20  # of an underlying
_MOST_QUOTES = 60  # of an expiry
_MOST_LEVELS = 2000
_DIGITS = 6


def _rounded(values: pd.Series) -> list[float]:
    return [float(f"{value:.{_DIGITS}g}") for value in values]


def smiles(cube: Cube, views: Views) -> dict[str, Any] | None:
    """Each expiry's quotes and fit, for as many of the page's underlyings as _SMILE_BYTES allows."""
    quotes, fits = read_table(cube, "surfaces"), read_table(cube, layout.FITTED_SMILES)
    if quotes.empty:
        return None
    quotes = quotes[quotes["underlying"].isin(views.names[layout.UNDERLYING])]
    fit_of = dict(list(fits.groupby(["underlying", "years"]))) if len(fits) else {}
    spots = dict(zip(cube.read(layout.market(layout.NAME)), cube.read(layout.market("spot")), strict=True))
    drawn = []
    bytes_used = 0
    for name, rows_of_name in quotes.groupby("underlying"):
        expiries = list(rows_of_name.groupby("years"))
        shown = [expiries[place] for place in evenly_spaced(len(expiries), _MOST_EXPIRIES)]
        smile = {
            "underlying": views.place(layout.UNDERLYING, name),
            "spot": spots[name],
            "expiries": [_expiry(cube, rows, fit_of.get((name, years))) for years, rows in shown],
        }
        bytes_used += len(json.dumps(smile))
        if bytes_used > _SMILE_BYTES:
            break
        drawn.append(smile)
    return {"shown": drawn, "leftOut": quotes["underlying"].nunique() - len(drawn)} if drawn else None


def _expiry(cube: Cube, quotes: pd.DataFrame, fit: pd.DataFrame | None) -> dict[str, Any]:
    quotes = quotes.iloc[evenly_spaced(len(quotes), _MOST_QUOTES)]
    first = quotes.iloc[0]
    date = np.datetime64(cube.attrs["as_of"]) + round(first["years"] * DAYS_A_YEAR)
    return {
        "name": brief(first.get("tenor") or str(date)),
        "years": first["years"],
        "strikes": _rounded(quotes["strike"]),
        "vols": _rounded(quotes["vol"]),
        "quotedAs": [brief(text) for text in quotes.get("quoted_as", ())],
        "fit": None if fit is None else [_rounded(fit["strike"]), _rounded(fit["vol"])],
    }


def barrier_marks(barriers: pd.DataFrame, views: Views) -> list[list[float | None]]:
    """The barriers to mark on the curves against spot, with the largest hedge first.

    Each is a list: the places of its book and underlying, its level, the move to it, and its hedge if known.
    """
    by_level = barriers.groupby([*LABELS, "level"], as_index=False)
    levels = by_level.agg({"spot": "first", "cash_jump": "sum", "incomplete": "sum"})
    levels = levels.assign(size=levels["cash_jump"].abs().where(levels["incomplete"] == 0))
    levels = levels.sort_values("size", ascending=False, kind="stable")
    # A small position keeps its own largest, or its filter would find none.
    is_kept = np.arange(len(levels)) < _MOST_LEVELS // 2
    place_in_position = levels.groupby(list(LABELS)).cumcount().to_numpy()
    is_kept[np.lexsort((place_in_position, is_kept))[: _MOST_LEVELS // 2]] = True
    return [
        [
            *(views.place(label, row[label]) for label in LABELS),
            float(f"{row['level']:.7g}"),
            round(row["level"] / row["spot"] - 1, _DIGITS),
            number_or_null(round(row["size"], 2)),
        ]
        for row in levels[is_kept].to_dict("records")
    ]

"""The totals behind the page's filters.

A view is one choice of the filters: the whole book, one book, one underlying, or one of each.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.packing import BASE64_GROWTH, evenly_spaced, packed
from flows.report.sections import SHOWN_GREEKS
from pricing.numerics import grouping
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import rollup
from scenarios.risk.aggregates import CurrencyExposure, WorstByUnderlying, ladder_points
from scenarios.risk.figure import VALUE, Figure
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.scopes import Grouped, Positions
from scenarios.risk.summary import number_or_null
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import AXES, BASE, BUCKETS, GRID, HISTORY, LADDER, STRESS
from scenarios.valuation.grouped_sum import Groups

LABELS = (layout.BOOK, layout.UNDERLYING)
# The filters that each kind of view sets.
_KINDS: tuple[tuple[str, ...], ...] = ((), (layout.BOOK,), (layout.UNDERLYING,), LABELS)
_MOST_POINTS = {"spot_shock": 41, "vol_shock": 21, "rate_shock": 11}
_BUDGET_BYTES = 3_500_000
_BYTES_A_VIEW = 2000  # for its history, its P&L by cause and its names
_BYTES_A_NUMBER = 8 * BASE64_GROWTH
_WORST_DAYS = 5
_BYTES_A_DAY = 30
_BYTES_A_CURRENCY = 50  # for its exposure and its hedge, in the half of the views that may have them all
_MOST_NUMBERS_AT_ONCE = 2**24
_HISTOGRAM_BINS = 20  # so few that each has room for its count
_BUCKET_GREEKS = SHOWN_GREEKS | {"quote_vega": SHOWN_GREEKS["vega"]}
# What each part of the page is made from, by the name that the page has for it.
_FIGURES_OF_PART = {
    "grid": [Figure(GRID)],
    "spot": [Figure(GRID, name) for name in ("price", *SHOWN_GREEKS)],
    "buckets": [Figure(BUCKETS, name) for name in layout.BUCKET_AXES],
    "stress": [Figure(STRESS)],
    "history": [Figure(HISTORY)],
    "ladder": [Figure(LADDER)],
}


class View(NamedTuple):
    """One choice of the filters. None chooses all."""

    book: str | None
    underlying: str | None

    def and_wider(self) -> set["View"]:
        """This view, and those that have its trades among theirs."""
        return {
            View(book, underlying) for book in (self.book, None) for underlying in (self.underlying, None)
        }


class GridPoints(NamedTuple):
    """The places on each axis that the page draws, ascending."""

    spot: np.ndarray
    vol: np.ndarray
    rate: np.ndarray


def grid_points(cube: Cube) -> GridPoints | None:
    """Thin a large grid evenly. The smallest shock and the worst cell's are always kept."""
    summary = cube.attrs["summary"]
    if summary["worst_grid_pnl"] is None:
        return None

    def thinned(name: str) -> np.ndarray:
        shocks = cube.read(layout.axis(GRID, name))
        ascending = np.argsort(shocks)
        even = ascending[evenly_spaced(len(shocks), _MOST_POINTS[name])]
        smallest = abs(shocks).argmin()
        worst = abs(shocks - summary["worst_grid_cell"][name]).argmin()
        return ascending[np.isin(ascending, [*even, smallest, worst])]

    return GridPoints._make(map(thinned, AXES[GRID]))


def smallest_shocks(cube: Cube) -> tuple[np.ndarray, ...]:
    """The places of the grid's smallest shocks of vol and of rate, at which figures are set against the spot."""
    return tuple(abs(cube.read(layout.axis(GRID, name))).argmin(keepdims=True) for name in AXES[GRID][1:])


class Views:
    """The views that fit on the page. Those whose P&L swings most are kept."""

    def __init__(
        self, cube: Cube, points: GridPoints | None, stresses: np.ndarray, incomplete: Incomplete
    ) -> None:
        """`stresses` has the places of those that the page lists."""
        self._cube = cube
        self._incomplete = incomplete
        self._points = points
        self._stresses = stresses
        self._buckets = [name for name in layout.BUCKET_AXES if layout.total(BUCKETS, name) in cube]

        positions = pd.DataFrame({name: cube.read(layout.position_label(name)) for name in LABELS})
        swings = rollup.largest_sizes(cube, layout.total(GRID if points else BASE))
        room = _BUDGET_BYTES // self._bytes_a_view()
        self._by_kind, self.left_out = _largest_views(positions.assign(swing=swings), room)
        self.shown = [
            View._make(row[label] if label in kind else None for label in LABELS)
            for kind, views in self._by_kind.items()
            for row in views.to_dict("records")
        ]
        self._groups = self.groups_of(positions)
        self.positions = Grouped(Positions(cube), self._groups)

        # The choices of each filter.
        self.names = {
            label: sorted({getattr(view, label) for view in self.shown} - {None}) for label in LABELS
        }
        self._places = {
            label: {name: place for place, name in enumerate(self.names[label])} for label in LABELS
        }

    def place(self, label: str, name: str) -> int:
        """The place of a book or an underlying among its filter's choices, or −1."""
        return self._places[label].get(name, -1)

    def places(self, label: str, names: pd.Series) -> np.ndarray:
        """The `place` of each name."""
        return pd.Index(self.names[label]).get_indexer(names)

    def key(self, view: View) -> str:
        """The name by which the page's script finds a view, such as "2/" for the third book."""
        choices = view._asdict().items()
        return "/".join("" if name is None else str(self.place(label, name)) for label, name in choices)

    def groups_of(self, table: pd.DataFrame) -> Groups:
        """Which rows are in each of the `shown` views, for a table that has a book and an underlying."""
        parts = []
        for kind, views in self._by_kind.items():
            view_of_row = np.zeros(len(table), np.int64)
            if kind:
                ours, theirs = (pd.MultiIndex.from_frame(frame[list(kind)]) for frame in (views, table))
                view_of_row = ours.get_indexer(theirs)
            parts.append(Groups.from_codes(view_of_row, len(views)))
        return Groups.concatenate(parts)

    def count(self, table: pd.DataFrame) -> list[int]:
        """How many rows of such a table are in each of the `shown` views."""
        return np.bincount(self.groups_of(table).group, minlength=len(self.shown)).tolist()

    def figures(self) -> dict[str, dict[str, Any]]:
        """Each view's figures by its key, as page.js reads them."""
        by_name = dict(self._each_figure())
        return {
            self.key(view): {name: by_view[number] for name, by_view in by_name.items()}
            for number, view in enumerate(self.shown)
        }

    def _bytes_a_view(self) -> int:
        cube = self._cube
        spots, vols, rates = map(len, self._points) if self._points else (0, 0, 0)
        buckets = sum(cube.array(layout.total(BUCKETS, name)).shape[1] for name in self._buckets)
        numbers = (
            spots * (vols * rates + len(SHOWN_GREEKS))
            + len(self._stresses)
            + buckets
            + len(ladder_points(cube))
        )
        days = len(_KINDS) * _WORST_DAYS if HISTORY in cube else 0
        currencies = len(CurrencyExposure().point_names(cube))
        return (
            _BYTES_A_VIEW
            + int(numbers * _BYTES_A_NUMBER)
            + days * _BYTES_A_DAY
            + currencies * _BYTES_A_CURRENCY
        )

    def _totals(self, figure: Figure, *points: np.ndarray) -> np.ndarray:
        """A figure over (view, …)."""
        return rollup.money(self._cube, figure, self._groups, points, all_spots_move=True)

    def _each_figure(self) -> Iterator[tuple[str, list[Any]]]:
        """The name of each figure, and its value in each view."""
        cube = self._cube
        yield "missing", self._groups.sum(cube.read(layout.MISSING_COUNT)).astype(int).tolist()
        yield "value", [number_or_null(value) for value in self._totals(VALUE)]
        if self._points:
            yield "pnl", _each_packed(self._totals(Figure(GRID), *self._points))
            yield "worstCells", [*map(number_or_null, self._worst_cells())]
            yield from self._ladders(self._points.spot)
        if layout.total(LADDER) in cube:
            yield "ladder", _each_packed(self._totals(Figure(LADDER)))
        if len(self._stresses):
            yield "stress", _each_packed(self._totals(Figure(STRESS), self._stresses))
        for name in self._buckets:
            by_tenor = _BUCKET_GREEKS[name].scale * self._totals(Figure(BUCKETS, name))
            yield f"{name}_buckets", _each_packed(by_tenor)
        if layout.total(HISTORY) in cube:
            yield from self._histories()
        yield "incomplete", self._incomplete_counts()

    def _worst_cells(self) -> Iterator[float]:
        """Each view's P&L with each underlying at its own worst, in the whole grid and not only the points drawn.

        That takes a grid for each underlying of each view, so a large book's views go in batches.
        """
        groups = self._groups
        cells = math.prod(self._cube.array(layout.total(GRID)).shape[1:])
        batch_of_view = cells * np.bincount(groups.group).cumsum() // _MOST_NUMBERS_AT_ONCE
        for views in grouping.groups(batch_of_view):
            is_in_batch = np.isin(groups.group, views)
            batch = Groups(len(views), groups.rows[is_in_batch], groups.group[is_in_batch] - views[0])
            yield from WorstByUnderlying().totals([self.positions._replace(groups=batch)])

    def _ladders(self, spots: np.ndarray) -> Iterator[tuple[str, list[str]]]:
        """Each Greek against the spot, at the smallest shocks of vol and rate."""
        cube = self._cube
        vol, rate = smallest_shocks(cube)
        for name, greek in SHOWN_GREEKS.items():
            if layout.total(GRID, name) in cube:
                yield name, _each_packed(greek.scale * self._totals(Figure(GRID, name), spots, vol, rate))

    def _histories(self) -> Iterator[tuple[str, list[Any]]]:
        """Each view's history, and its P&L on the worst days of the wider views, whose subtotal it is."""
        confidences = list(self._cube.attrs["summary"]["var"])
        pnls = dict(zip(self.shown, self._totals(Figure(HISTORY)), strict=True))
        histories = {view: _history(pnl, confidences) for view, pnl in pnls.items()}
        worst_days = {view: history["worst"] for view, history in histories.items() if history}

        def on_bad_days(view: View) -> dict[int, float | None]:
            days = {day for wider in view.and_wider() for day in worst_days.get(wider, ())}
            return {day: number_or_null(pnls[view][day]) for day in sorted(days)}

        yield "history", list(histories.values())
        yield "days", [*map(on_bad_days, self.shown)]

    def _incomplete_counts(self) -> list[dict[str, int]]:
        """For each view, how many trades lack a figure in each part of the page where any do."""
        counts: list[dict[str, int]] = [{} for _ in self.shown]
        for part, figures in _FIGURES_OF_PART.items():
            for view, trades in enumerate(self.count(self._incomplete.positions(*figures))):
                if trades:
                    counts[view][part] = trades
        return counts


def _largest_views(positions: pd.DataFrame, room: int) -> tuple[dict[tuple[str, ...], pd.DataFrame], int]:
    """Choose about `room` views by their positions' `swing`, and count those left out.

    Each kind of view but the last leaves half of the room for the next.
    """
    by_kind = {}
    left_out = 0
    for kind in _KINDS:
        grouped = positions.groupby(list(kind) or np.zeros(len(positions)))
        candidates = grouped.agg({"swing": "sum"} | dict.fromkeys(LABELS, "first"))
        most = max(room if kind == _KINDS[-1] else room // 2, 1)
        chosen = candidates.sort_values("swing", ascending=False, kind="stable").head(most)
        room -= len(chosen)
        left_out += len(candidates) - len(chosen)
        by_kind[kind] = chosen
    return by_kind, left_out


def _each_packed(by_view: np.ndarray) -> list[str]:
    return [packed(values) for values in by_view]


def _history(pnl: np.ndarray, confidences: list[str]) -> dict[str, Any] | None:
    """One view's histogram of historical P&L, its VaR and shortfall at each confidence, and its worst days."""
    known = pnl[~np.isnan(pnl)]
    if not known.size:
        return None
    reach = float(abs(known).max()) or 1.0
    bars, _ = np.histogram(known, _HISTOGRAM_BINS, (-reach, reach))
    risks = [var_and_es(pnl, float(confidence)) for confidence in confidences]
    worst_days = np.argsort(pnl, kind="stable")[: min(_WORST_DAYS, known.size)]
    return {
        "reach": reach,
        "bars": bars.tolist(),
        "risks": [[number_or_null(risk.var), number_or_null(risk.es)] for risk in risks],
        "worst": worst_days.tolist(),
    }

"""The totals behind the page's filters: for the whole, and for each book, underlying and pair of them that fits."""

from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from flows.report.packing import BASE64_GROWTH, packed
from flows.report.sections import SHOWN_GREEKS
from scenarios.cube import layout
from scenarios.cube.reader import Cube
from scenarios.risk import rollup
from scenarios.risk.incomplete import Incomplete
from scenarios.risk.limit_usage import Figure
from scenarios.risk.summary import number_or_null
from scenarios.risk.value_at_risk import var_and_es
from scenarios.shocks.names import AXES, BASE, BUCKETS, GRID, HISTORY, STRESS

LABELS = (layout.BOOK, layout.UNDERLYING)
_KINDS = ((), (layout.BOOK,), (layout.UNDERLYING,), LABELS)  # what a view is of
_MOST_POINTS = {"spot_shock": 41, "vol_shock": 21, "rate_shock": 11}
_BUDGET_BYTES = 3_500_000
_BYTES_A_VIEW = 2000  # for its history, its P&L by cause and its names
_WORST_DAYS, _BINS = 5, 41
_BUCKET_GREEKS = SHOWN_GREEKS | {"quote_vega": SHOWN_GREEKS["vega"]}
# What each part of the page is made from, by the name that the page has for it.
_FIGURES_OF_PART = {
    "grid": [Figure(GRID)],
    "spot": [Figure(GRID, name) for name in ("price", *SHOWN_GREEKS)],
    "buckets": [Figure(BUCKETS, name) for name in layout.BUCKET_AXES],
    "stress": [Figure(STRESS)],
    "history": [Figure(HISTORY)],
}
View = dict[str, Any]


class GridPoints(NamedTuple):
    """The places on each axis that the page draws, ascending."""

    spot: np.ndarray
    vol: np.ndarray
    rate: np.ndarray


def grid_points(cube: Cube) -> GridPoints | None:
    """The smallest shock and the worst cell's are always among them."""
    summary = cube.attrs["summary"]
    if summary["worst_grid_pnl"] is None:
        return None

    def thinned(name: str) -> np.ndarray:
        points = cube.read(layout.axis(GRID, name))
        order = np.argsort(points)
        even = order[np.linspace(0, len(points) - 1, _MOST_POINTS[name]).round().astype(int)]
        kept = [*even, abs(points).argmin(), abs(points - summary["worst_grid_cell"][name]).argmin()]
        return order[np.isin(order, kept)]

    return GridPoints._make(map(thinned, AXES[GRID]))


class Views:
    """Those with the largest moves are kept. Each kind but the last leaves half the room for the next."""

    def __init__(
        self, cube: Cube, points: GridPoints | None, stresses: np.ndarray, incomplete: Incomplete
    ) -> None:
        self._cube = cube
        self._incomplete = incomplete
        self._points = points
        self._stresses = stresses  # the places of those that the page lists
        positions = pd.DataFrame({name: cube.read(layout.position_label(name)) for name in LABELS})
        swings = rollup.largest_sizes(cube, layout.total(GRID if points else BASE))
        positions = positions.assign(missing=cube.read(layout.MISSING_COUNT), swing=swings)
        room = _BUDGET_BYTES // (int(self._numbers_a_view() * 8 * BASE64_GROWTH) + _BYTES_A_VIEW)

        # Each view's book and underlying, or None for all, and how many of its trades are `missing`.
        self.labels: list[dict[str, Any]] = []
        self.left_out = 0
        self._groupings = []
        for kind in _KINDS:
            grouped = positions.groupby(list(kind) or np.zeros(len(positions)))
            totals = grouped.agg({"swing": "sum", "missing": "sum"} | dict.fromkeys(LABELS, "first"))
            most = max(room if kind == _KINDS[-1] else room // 2, 1)
            chosen = np.argsort(-totals["swing"].to_numpy(), kind="stable")[:most]
            room -= len(chosen)
            self.left_out += len(totals) - len(chosen)
            self._groupings.append(
                rollup.Grouping([""] * len(chosen), pd.Index(chosen).get_indexer(grouped.ngroup()))
            )
            for row in totals.iloc[chosen].to_dict("records"):
                own_labels = {name: row[name] if name in kind else None for name in LABELS}
                self.labels.append(own_labels | {"missing": int(row["missing"])})
        self.names = {label: sorted({view[label] for view in self.labels} - {None}) for label in LABELS}
        self._places = {
            label: {name: place for place, name in enumerate(self.names[label])} for label in LABELS
        }

    def place(self, label: str, name: str) -> int:
        """Of a book or an underlying among the filter's choices, or −1."""
        return self._places[label].get(name, -1)

    def key(self, labels: dict[str, Any]) -> str:
        return "/".join(
            "" if labels[label] is None else str(self.place(label, labels[label])) for label in LABELS
        )

    def _numbers_a_view(self) -> int:
        spots, vols, rates = map(len, self._points) if self._points else (0, 0, 0)
        buckets = sum(self._cube.array(layout.total(BUCKETS, name)).shape[1] for name in self._buckets)
        return spots * (vols * rates + len(SHOWN_GREEKS)) + len(self._stresses) + buckets

    @property
    def _buckets(self) -> list[str]:
        return [name for name in layout.BUCKET_AXES if layout.total(BUCKETS, name) in self._cube]

    def _totals(self, figure: Figure, *points: np.ndarray) -> np.ndarray:
        """Over (view, …)."""
        return np.concatenate(rollup.money(self._cube, figure, self._groupings, points))

    def figures(self) -> dict[str, View]:
        """By key, as page.js reads them."""
        by_name = dict(self._each_figure())
        by_name["incomplete"] = self._incomplete_counts()
        return {
            self.key(labels): {"missing": labels["missing"]}
            | {name: own[number] for name, own in by_name.items()}
            for number, labels in enumerate(self.labels)
        }

    def _incomplete_counts(self) -> list[dict[str, int]]:
        """By view, and by part of the page: how many trades lack a figure there, if any do."""
        counts: dict[str, Counter[tuple[str | None, str | None]]] = {}
        for part, figures in _FIGURES_OF_PART.items():
            counts[part] = Counter()
            for book, underlying in self._incomplete.owners(*figures).itertuples(index=False):
                counts[part].update(product((book, None), (underlying, None)))
        views = [(labels[layout.BOOK], labels[layout.UNDERLYING]) for labels in self.labels]
        return [{part: own[view] for part, own in counts.items() if view in own} for view in views]

    def _each_figure(self) -> Iterator[tuple[str, list[Any]]]:
        cube = self._cube
        yield "value", [*map(number_or_null, self._totals(Figure(BASE)))]
        if self._points:
            yield "pnl", [*map(packed, self._totals(Figure(GRID), *self._points))]
            unshocked = [
                abs(cube.read(layout.axis(GRID, name))).argmin(keepdims=True) for name in AXES[GRID][1:]
            ]
            for name, greek in SHOWN_GREEKS.items():
                if layout.total(GRID, name) in cube:
                    ladders = self._totals(Figure(GRID, name), self._points.spot, *unshocked)
                    yield name, [*map(packed, greek.scale * ladders)]
        if len(self._stresses):
            yield "stress", [*map(packed, self._totals(Figure(STRESS), self._stresses))]
        for name in self._buckets:
            yield (
                f"{name}_buckets",
                [*map(packed, _BUCKET_GREEKS[name].scale * self._totals(Figure(BUCKETS, name)))],
            )
        if layout.total(HISTORY) in cube:
            levels = list(cube.attrs["summary"]["var"])
            yield "history", [_tail(pnl, levels) for pnl in self._totals(Figure(HISTORY))]


def _tail(pnl: np.ndarray, levels: list[str]) -> dict[str, Any] | None:
    known = pnl[~np.isnan(pnl)]
    if not known.size:
        return None
    reach = float(abs(known).max()) or 1.0
    worst = np.argsort(pnl, kind="stable")[: min(_WORST_DAYS, known.size)]
    return {
        "reach": reach,
        "bars": np.histogram(known, _BINS, (-reach, reach))[0].tolist(),
        "risks": [[*map(number_or_null, var_and_es(pnl, float(level)))] for level in levels],
        "worst": [[int(day), float(pnl[day])] for day in worst],
    }

"""Where the nodes of a mesh lie. A multiple of the mesh cuts every cell into so many.

Nodes lie in x = ln(spot), in the unit of frame.py. They are evenly spaced in

    position(x) = Σ weight × asinh((x − centre) / width)

over concentration points, so they crowd within a width of each centre and thin out geometrically beyond.
Each barrier is a node.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from pricing.numerics import special
from pricing.numerics.jit import Floats, Integers, inline, kernel, reads, writes

_NARROWEST_CELL = 0.3  # beside the strike, as a share of the others
_CLOSE_ENOUGH = 1e-3  # of a cell, before a last step squares it
_MOST_TRIES = 100


class ConcentrationPoint(NamedTuple):
    centre: float
    width: float
    weight: float = 1.0


class Barriers(NamedTuple):
    """In x."""

    lower: float | None
    upper: float | None

    @property
    def levels(self) -> list[float]:
        return [x for x in self if x is not None]

    def nearest_between(self, x: float) -> float:
        above_lower = x if self.lower is None else max(x, self.lower)
        return above_lower if self.upper is None else min(above_lower, self.upper)


class MeshNodes(NamedTuple):
    x: Floats
    barriers: tuple[int, int]  # the nodes of the lower and the upper barrier; −1 for none

    def thinned(self, factor: int) -> "MeshNodes":
        """The multiple that is so many times smaller."""
        lower, upper = (node // factor for node in self.barriers)  # −1 stays −1
        return MeshNodes(self.x[::factor].copy(), (lower, upper))


class Spacing:
    """Cells are `gap` wide in position, and there are `fewest_cells` or more between two barriers or ends.

    A `strike` is a node too, unless it is hard by one of those.
    """

    def __init__(
        self,
        points: Sequence[ConcentrationPoint],
        barriers: Barriers,
        open_ends: list[float],
        *,
        gap: float,
        fewest_cells: int,
        strike: float | None = None,
    ) -> None:
        self._points = np.array(points)
        self._barriers = barriers
        self._edges = sorted(barriers.levels + open_ends)
        self._edge_positions = self._position(self._edges)
        self._cell_counts = np.maximum(np.ceil(np.diff(self._edge_positions) / gap), fewest_cells).astype(int)
        if strike is not None:
            self._add_edge(strike)
        self.cells = int(self._cell_counts.sum())

    def _add_edge(self, x: float) -> None:
        """Move the nearest inner node to x."""
        if not self._edges[0] < x < self._edges[-1]:
            return
        part = int(np.searchsorted(self._edges, x)) - 1
        [position] = self._position([x])
        start, end = self._edge_positions[part : part + 2]
        count = self._cell_counts[part]
        place = count * (position - start) / (end - start)
        if min(place, count - place) < _NARROWEST_CELL:
            return
        below = min(max(round(place), 1), count - 1)
        self._edges.insert(part + 1, x)
        self._cell_counts = np.concatenate(
            [self._cell_counts[:part], [below, count - below], self._cell_counts[part + 1 :]]
        )

    def nodes(self, multiple: int) -> MeshNodes:
        edge_nodes = [0, *accumulate((self._cell_counts * multiple).tolist())]
        x = np.empty(edge_nodes[-1] + 1)
        x[edge_nodes] = self._edges
        _fill_between(self._points, np.array(edge_nodes), x)
        lower, upper = (
            -1 if level is None else edge_nodes[self._edges.index(level)] for level in self._barriers
        )
        return MeshNodes(x, barriers=(lower, upper))

    def _position(self, x: Sequence[float]) -> Floats:
        found = np.empty(len(x))
        _fill_positions(self._points, np.array(x), found)
        return found


@inline
def _position_and_slope(points: Floats, x: float) -> tuple[float, float]:
    position = slope = 0.0
    for point in range(len(points)):
        centre, width, weight = points[point, 0], points[point, 1], points[point, 2]
        z = (x - centre) / width
        root = math.sqrt(z * z + 1.0)
        position += weight * math.copysign(special.log(abs(z) + root), z)
        slope += weight / (width * root)
    return position, slope


@kernel(reads(float, 2), reads(float), writes(float))
def _fill_positions(points: Floats, x: Floats, positions: Floats) -> None:
    for i in range(len(x)):
        positions[i], _ = _position_and_slope(points, x[i])


@kernel(reads(float, 2), reads(np.int64), writes(float))
def _fill_between(points: Floats, edge_nodes: Integers, x: Floats) -> None:
    """Space nodes evenly in position between those at the edges. Each is found from the last, by Newton's method."""
    for edge in range(len(edge_nodes) - 1):
        first, last = edge_nodes[edge], edge_nodes[edge + 1]
        start, slope = _position_and_slope(points, x[first])
        gap = (_position_and_slope(points, x[last])[0] - start) / (last - first)
        for i in range(first + 1, last):
            low, high = x[i - 1], x[last]
            guess = low + gap / slope
            for _ in range(_MOST_TRIES):
                if not low < guess < high:
                    guess = (low + high) / 2
                position, slope = _position_and_slope(points, guess)
                miss = position - start - (i - first) * gap
                low, high = (low, guess) if miss > 0.0 else (guess, high)
                guess -= miss / slope
                if abs(miss) < _CLOSE_ENOUGH * gap:
                    break
            x[i] = guess

"""Where the nodes of a mesh lie. A multiple of the mesh cuts every cell into so many.

Nodes lie in x = ln(spot), in the unit of frame.py. They are evenly spaced in

    position(x) = Σ weight × asinh((x − centre) / width)

over concentration points, so they crowd within a width of each centre and thin out geometrically beyond.
Each barrier is a node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats

_NARROWEST_CELL = 0.3  # beside the strike, as a share of the others
_GUIDE = np.linspace(0.0, 1.0, 128)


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
        self._centres, self._widths, self._weights = np.array(points).T[..., None]
        self._barriers = barriers
        self._edges = sorted(barriers.levels + open_ends)
        self._edge_positions, _ = self._position(np.array(self._edges))
        self._cell_counts = np.maximum(np.ceil(np.diff(self._edge_positions) / gap), fewest_cells).astype(int)
        if strike is not None:
            self._add_edge(strike)
        self.cells = int(self._cell_counts.sum())

    def _add_edge(self, x: float) -> None:
        """Move the nearest inner node to x."""
        if not self._edges[0] < x < self._edges[-1]:
            return
        part = int(np.searchsorted(self._edges, x)) - 1
        [position], _ = self._position(np.array([x]))
        start, end = self._edge_positions[part : part + 2]
        count = self._cell_counts[part]
        place = count * (position - start) / (end - start)
        if min(place, count - place) < _NARROWEST_CELL:
            return
        below = min(max(round(place), 1), count - 1)
        self._edges.insert(part + 1, x)
        self._edge_positions = np.insert(self._edge_positions, part + 1, position)
        self._cell_counts = np.concatenate(
            [self._cell_counts[:part], [below, count - below], self._cell_counts[part + 1 :]]
        )

    def nodes(self, multiple: int) -> MeshNodes:
        """Invert `position`: by interpolation on a guide, and then by Newton's method."""
        edge_nodes = np.append(0, np.cumsum(self._cell_counts * multiple))
        wanted = np.interp(np.arange(edge_nodes[-1] + 1), edge_nodes, self._edge_positions)
        guide = self._guide()
        x = np.interp(wanted, self._position(guide)[0], guide)
        for _ in range(2):
            position, slope = self._position(x)
            x -= (position - wanted) / slope
        x[edge_nodes] = self._edges
        lower, upper = (
            -1 if level is None else int(edge_nodes[self._edges.index(level)]) for level in self._barriers
        )
        return MeshNodes(x, barriers=(lower, upper))

    def _position(self, x: Floats) -> tuple[Floats, Floats]:
        """The coordinate in which nodes are evenly spaced, and its slope."""
        offset = x - self._centres
        position = (self._weights * np.arcsinh(offset / self._widths)).sum(0)
        return position, (self._weights / np.sqrt(offset**2 + self._widths**2)).sum(0)

    def _guide(self) -> Floats:
        """Levels from end to end, spaced as each point alone would space them."""
        first, last = (
            np.arcsinh((end - self._centres) / self._widths) for end in (self._edges[0], self._edges[-1])
        )
        return np.sort(self._centres + self._widths * np.sinh(first + (last - first) * _GUIDE), axis=None)

"""Where the nodes and the time steps lie. Each level halves every cell and every step of the one before.

Nodes crowd at the barriers and the strike, and barriers are nodes. Except under local vol the mesh does
not depend on the spot, so a cell's value does not depend on which other spots are asked for.
"""

import math

import numpy as np

from pricing.engines.problem import Problem
from pricing.models.diffusion import time_steps
from pricing.numerics.jit import Floats

_REACH = 6.5  # standard deviations from the outermost level to the end of the mesh
_SPACING = 0.2  # at level 0, in units of the crowding
_STEPS = 12
_NEAR_ZERO = -16.0  # a CEV underlying can reach 0; this far down in ln(spot) it is as good as there


class Mesh:
    """For cells that are alike. A lookback's nodes are spot over extreme."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = problem.select(slice(1))
        trade, cells, years = problem.trade, problem.cells, problem.years
        side, carry = trade["extreme_side"], float(cells.rate[0] - cells.dividend[0])
        barriers = ((side < 0) * 1.0, (side > 0) * 1.0) if side else (trade["lower"], trade["upper"])
        self.levels = [math.log(level) if 0 < level < math.inf else None for level in barriers]
        self.pins = [level for level in self.levels if level is not None]
        marks = [*self.pins, *([math.log(trade["strike"])] if trade["direction"] and not side else [])]
        marks += [math.log(cells.spot[0])] * int(trade["surface"] != 0)
        vols = np.array([cells.vol[0], problem.vol_after_hit[0]]) / cells.vol[0]

        self._crowds: list[tuple[float, float, float]] = []  # centre, width, weight
        drifts = []
        shortest = np.diff(problem.period_ends, prepend=0.0).min()
        for mark in marks:
            vol = float(problem.vol_at(math.exp(mark))[0] * vols.min())
            deviation, travel = min(vol * years**0.5, 2.0), carry * years
            width = 0.7 * deviation
            if mark in self.pins:  # the layer beside it is set by a step's move, or by a strong drift
                layer = 0.25 * vol**2 / abs(carry) if carry else math.inf
                width = min(width, layer if problem.schedule is None else 1.5 * vol * shortest**0.5)
            self._crowds += [(mark, width, 1.0), (mark, 3 * deviation, 1.0)]
            drifts.append(abs(travel) / deviation)
            if drifts[-1] > 1:  # the drift carries a sharp feature a long way
                self._crowds.append((mark - travel / 2, abs(travel), drifts[-1]))
        self._steps = _STEPS + 2 * max(drifts) ** 1.5
        self._crowds = [(centre, width, weight / len(marks) ** 0.5) for centre, width, weight in self._crowds]
        self._edges = self._extent(marks, vols.max(), carry)
        lengths = np.diff(self._position(np.array(self._edges))[0])
        self._counts = np.maximum(np.ceil(lengths / _SPACING), 6).astype(int)

    def _extent(self, marks: list[float], vol_factor: float, carry: float) -> list[float]:
        problem, trade, cells = self.problem, self.problem.trade, self.problem.cells
        if trade["american"] and cells.rate[0] * cells.dividend[0] > 0:  # exercise starts at K r / q
            marks = [
                *marks,
                math.log(trade["strike"]) + np.clip(np.log(cells.rate[0] / cells.dividend[0]), -8, 8),
            ]
        if model := problem.context.surfaces.get(int(trade["surface"])):
            highest = max(smile.vols.max() for smile in model.surface.smiles)
            vol_factor = 1.7 * max(highest / model.surface.smiles[-1].vols.min(), 1.0)
        ends, power = [], 1 - trade["cev_beta"]
        for outward, mark, level in zip((-1, 1), (min(marks), max(marks)), self.levels, strict=True):
            if (
                level is not None
                and problem.schedule is None
                and not (trade["knock_in"] and trade["direction"])
            ):
                continue  # nothing beyond the barrier is needed
            start = mark + outward * (0.02 * bool(model) + max(-outward * carry, 0.0)) * problem.years
            deviation = problem.vol_at(math.exp(start))[0] * vol_factor * problem.years**0.5
            reach = outward * deviation * (_REACH + 0.5 * min(deviation, 20.0))
            if power:
                reach = max(math.log1p(max(power * reach, -1 + 1e-15)) / power, _NEAR_ZERO)
            ends.append(start + float(np.clip(reach, -150, 150)))
        return sorted(self.pins + ends)

    def _position(self, x: Floats) -> tuple[Floats, Floats]:
        """A coordinate in which nodes are evenly spaced, and its slope."""
        centre, width, weight = np.array(self._crowds).T[..., None]
        offset = x - centre
        return (weight * np.arcsinh(offset / width)).sum(0), (weight / np.hypot(offset, width)).sum(0)

    def nodes(self, level: int) -> tuple[Floats, list[int]]:
        """ln(spot), and the nodes of the lower and the upper barrier or −1."""
        counts, edges = self._counts << level, np.array(self._edges)
        places = np.append(0, np.cumsum(counts))
        wanted = np.interp(np.arange(places[-1] + 1), places, self._position(edges)[0])
        guides = [
            centre + width * np.sinh(np.linspace(low, high, 128))
            for centre, width, _ in self._crowds
            for low, high in [np.arcsinh((edges[[0, -1]] - centre) / width)]
        ]
        guide = np.sort(np.concatenate(guides))
        x = np.interp(wanted, self._position(guide)[0], guide)
        for _ in range(2):
            position, slope = self._position(x)
            x -= (position - wanted) / slope
        x[places] = edges
        return x, [-1 if at is None else int(places[self._edges.index(at)]) for at in self.levels]

    def _step_counts(self) -> np.ndarray:
        shares = np.diff(self.problem.period_ends, prepend=0.0) / self.problem.years
        counts = np.maximum(np.ceil(self._steps * np.maximum(shares, 0.4 * shares**0.5)), 2).astype(int)
        counts[0] = max(counts[0], 6)  # nothing smooths the last period's errors away
        return counts

    def steps(self, level: int) -> tuple[Floats, np.ndarray]:
        """Their edges, and for each whether it ends in an observation."""
        edges, observed = time_steps(self.problem.period_ends, self._step_counts() << level)
        if self.problem.schedule is not None:
            return edges, observed
        left = 1 - edges / edges[-1]  # short steps just before expiry, where the value changes fastest
        return edges[-1] * (1 - left**2 * (1.5 - 0.5 * left)), observed & False

    def work(self, level: int) -> int:
        return int(self._counts.sum() * self._step_counts().sum()) << 2 * level

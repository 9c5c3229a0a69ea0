"""The mesh for local vol. It follows from the trade and its unshocked market, so all its scenarios share it.

Its sizes gave the least work for the tolerances, over made-up index and currency skews.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import is_lookback, knocks_in_an_option
from pricing.engines.pde.levels import LONGEST_REACH, Crowding, Levels, shared_out
from pricing.engines.pde.local.periods import Periods
from pricing.engines.pde.spacing import ConcentrationPoint, MeshNodes, Spacing
from pricing.engines.problem import Problem
from pricing.market.shock import Shock
from pricing.models.local_vol import LocalVol, Outline
from pricing.numerics.jit import Flags, Integers

_GAP = 0.32  # between nodes, in position
# At a level vol, a node is cheap beside setting up one more mesh.
_LEVEL_GAP, _LEVEL_OF_ONE_PERIOD = 0.27, 0.75
_FEWEST_CELLS = 6  # between two barriers or ends: reading a value takes six nodes
_CROWDING = Crowding(narrow=0.5, wide=10.0, wide_weight=-0.9)  # which thins out the far ends
_SLIDING_CROWDING = Crowding(narrow=0.5, wide=3.0, wide_weight=4.0)  # as the spot may be anywhere
# Gamma depends on the shortest smile, so nodes also crowd within its standard deviation of the spot.
_SHORT_SMILE_WEIGHT, _SHORTEST_SMILE = 0.5, 7 / 365
_COMMON_MULTIPLE = 6  # the nodes of the first few are picked from this one's

_BAND = 2.5  # a mesh serves vols within this factor of its own
# Standard deviations from the outermost key level to the end of the mesh, at the band's highest vol.
_REACH = 3.5
_PROBES = np.geomspace(0.5, 2000, 25)  # standard deviations, at which the wing's vol is read to find that end
_CARRY_MARGIN = 0.02  # on a curve, the carry to an earlier date may differ by about this


class VolBand(NamedTuple):
    """The vols that one mesh serves. Number 0 is round the unshocked vol, 1 is the next above, and so on."""

    outline: Outline  # of the unshocked market
    number: int
    near_ruin: bool = False  # its spots are so low that cash dividends may take all of one

    @property
    def vol(self) -> float:
        return self.outline.vol * _BAND ** (2 * self.number)

    @property
    def most_added(self) -> float:
        return max(self.vol * _BAND - self.outline.vol, 0.0)


def band_numbers(shock: Shock, unshocked: float) -> Integers:
    ratio = shock.move_vol(np.array(unshocked)) / unshocked
    return np.round(np.log(ratio) / math.log(_BAND**2)).astype(int)


def near_ruin(problem: Problem) -> Flags:
    """By cell: whether the spot may fall as low as its cash dividends."""
    cells = problem.cells
    # A lookback's mesh slides with its level.
    if is_lookback(problem.trade) or not problem.trade["cash_dividends"]:
        return np.zeros(len(cells.spot), bool)
    lowest = cells.spot * np.exp(-_REACH * cells.vol * problem.years**0.5)
    return lowest < problem.timeline.drops.sum()


class LocalMesh:
    """With `slides`, the surface is moved along under the mesh, so either wing may lie at either end."""

    def __init__(self, problem: Problem, band: VolBand, *, slides: bool = False) -> None:
        assert isinstance(problem.model, LocalVol)
        self.problem = problem
        self.model = problem.model
        self.band = band
        self.elapsed = float(problem.cells.shock.elapsed[0])
        self.deviation = band.vol * problem.years**0.5  # of the log of the spot at expiry
        self._slides = slides

        outline = band.outline
        self.levels = levels = Levels(problem, outline.rate, outline.dividend)
        short_deviation = band.vol * min(max(outline.first_smile, _SHORTEST_SMILE), problem.years) ** 0.5
        centre = math.log(outline.spot)
        if levels.ends_at_barriers:
            centre = levels.barriers.nearest_between(centre)
        key_levels = list(dict.fromkeys([*levels.kinks, centre]))
        crowding = _SLIDING_CROWDING if slides else _CROWDING
        if self.model.is_level:
            crowding = crowding._replace(of_one_period=_LEVEL_OF_ONE_PERIOD)
        by_level = {x: levels.concentration_points(x, band.vol, crowding) for x in key_levels}
        by_level[centre].append(ConcentrationPoint(centre, short_deviation, _SHORT_SMILE_WEIGHT))
        drops = problem.timeline.drops[problem.timeline.drops > 0]
        if band.near_ruin and not (levels.ends_at_barriers and levels.barriers.lower is not None):
            for x in np.log([drops.min(), drops[0], drops.sum()]).tolist():
                by_level[x] = levels.concentration_points(x, band.vol, crowding)
        key_levels = list(by_level)
        points = shared_out(list(by_level.values()))
        if drops.size:
            key_levels.append(math.log(math.exp(max(key_levels)) + drops.sum()))
        ends = [
            self._far_end(outermost, outward) for outward, outermost in levels.open_sides(key_levels).items()
        ]
        gap = _LEVEL_GAP if self.model.is_level else _GAP
        self._spacing = Spacing(
            points, levels.barriers, ends, gap=gap, fewest_cells=_FEWEST_CELLS, strike=levels.strike
        )

        drift = levels.drift_in_deviations(band.vol)
        self.periods = Periods(problem, outline.jumps - self.elapsed, drift, is_level=self.model.is_level)

    def nodes(self, multiple: int) -> MeshNodes:
        if _COMMON_MULTIPLE % multiple:
            return self._spacing.nodes(multiple)
        return self._common_nodes.thinned(_COMMON_MULTIPLE // multiple)

    @cached_property
    def _common_nodes(self) -> MeshNodes:
        return self._spacing.nodes(_COMMON_MULTIPLE)

    def work(self, multiple: int) -> int:
        """Nodes × steps."""
        return self._spacing.cells * self.periods.steps * multiple**2

    def reach(self, start: float, sides: list[int]) -> float:
        """How far from a log-spot no path goes, down (−1) or up (1)."""
        distances = _PROBES * self.deviation
        log_strikes = start + np.outer(sides, np.minimum(distances, LONGEST_REACH))
        vols = self.model.rough_vol(float(self.problem.trade["years"]), log_strikes).max(axis=0)
        deviations = (np.maximum.accumulate(vols) + self.band.most_added) * self.problem.years**0.5
        needed = deviations * (_REACH + 0.5 * np.minimum(deviations, 20.0))
        return min(float(needed[distances >= needed].min(initial=needed[-1])), LONGEST_REACH)

    def _far_end(self, outermost: float, outward: int) -> float:
        problem = self.problem
        inward_carry = max(-outward * self.levels.carry, 0.0) + _CARRY_MARGIN
        start = outermost + outward * inward_carry * problem.years
        reach = self.reach(start, [-1, 1] if self._slides else [outward])
        barrier = self.levels.barriers.upper if outward > 0 else self.levels.barriers.lower
        is_always_observed = problem.timeline.observed.all()
        if barrier is not None and is_always_observed and not knocks_in_an_option(problem.trade):
            # What lies beyond a barrier lasts only to the next observation. Local vol may be twice the implied.
            reach *= min(2 * (problem.period_lengths.max() / problem.years) ** 0.5, 1.0)
        return start + outward * reach

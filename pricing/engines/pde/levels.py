"""The levels at which a contract's value turns sharply, and how sharply, under any model."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import is_lookback, knocks_in_an_option
from pricing.engines.pde.spacing import Barriers, ConcentrationPoint
from pricing.engines.problem import Problem

LONGEST_REACH = 150.0  # in x; squares of spots must stay finite
_LARGEST_DEVIATION = 2.0  # a standard deviation to expiry counts for no more than this
_OF_DRIFT_LAYER = 0.25  # at a continuous barrier: of vol² / carry, within which vol beats a strong drift
_FURTHEST_EXERCISE = 8.0  # in x from the strike


class Crowding(NamedTuple):
    """Each level has two concentration points. Their widths are in standard deviations to expiry."""

    narrow: float
    wide: float
    wide_weight: float
    # The most that `narrow` is at a discrete barrier, in standard deviations between the closest observations.
    of_one_period: float = 1.5


@dataclass(frozen=True)
class Levels:
    """Of a problem's contract, at these rates. Each level is an x, as in spacing.py."""

    problem: Problem
    rate: float
    dividend: float

    @property
    def carry(self) -> float:
        return self.rate - self.dividend

    @cached_property
    def barriers(self) -> Barriers:
        trade = self.problem.trade
        if is_lookback(trade):
            return Barriers(None, 0.0) if trade["extreme_side"] > 0 else Barriers(0.0, None)
        lower = math.log(trade["lower"]) if trade["lower"] > 0 else None
        upper = math.log(trade["upper"]) if trade["upper"] < math.inf else None
        return Barriers(lower, upper)

    @property
    def ends_at_barriers(self) -> bool:
        """Whether nothing beyond them needs solving."""
        return bool(self.problem.timeline.watched.all()) and not knocks_in_an_option(self.problem.trade)

    @property
    def kinks(self) -> list[float]:
        """Where the solution has a kink or a jump: the barriers and the strike."""
        return self.barriers.levels + ([] if self.strike is None else [self.strike])

    @property
    def strike(self) -> float | None:
        trade = self.problem.trade
        return math.log(trade["strike"]) if trade["direction"] and not is_lookback(trade) else None

    def open_sides(self, levels: list[float]) -> dict[int, float]:
        """For each side (−1 or 1) on which no barrier ends the mesh: the outermost level that it must reach past."""
        trade = self.problem.trade
        if trade["american"] and self.rate * self.dividend > 0:  # exercise starts at strike × r / q
            from_strike = np.clip(np.log(self.rate / self.dividend), -_FURTHEST_EXERCISE, _FURTHEST_EXERCISE)
            levels = [*levels, math.log(trade["strike"]) + from_strike]
        sides = {}
        if self.barriers.lower is None or not self.ends_at_barriers:
            sides[-1] = min(levels)
        if self.barriers.upper is None or not self.ends_at_barriers:
            sides[1] = max(levels)
        return sides

    def drift_in_deviations(self, vol: float) -> float:
        return abs(self.carry * self.problem.years) / self._deviation(vol)

    def concentration_points(self, x: float, vol: float, crowding: Crowding) -> list[ConcentrationPoint]:
        """For a level at which the vol is this."""
        deviation = self._deviation(vol)
        narrow = crowding.narrow * deviation
        if x in self.barriers.levels:
            narrow = min(narrow, self._barrier_layer(vol, crowding))
        points = [
            ConcentrationPoint(x, narrow),
            ConcentrationPoint(x, crowding.wide * deviation, crowding.wide_weight),
        ]
        drift = self.drift_in_deviations(vol)
        if drift > 1:  # it carries a sharp feature a long way, so nodes must cover the way
            travel = self.carry * self.problem.years
            points.append(ConcentrationPoint(centre=x - travel / 2, width=abs(travel), weight=drift))
        return points

    def _deviation(self, vol: float) -> float:
        return min(vol * self.problem.years**0.5, _LARGEST_DEVIATION)

    def _barrier_layer(self, vol: float, crowding: Crowding) -> float:
        """The distance from a barrier within which the value turns."""
        watched = self.problem.timeline.watched
        layer = math.inf
        if watched.any() and self.carry:
            layer = _OF_DRIFT_LAYER * vol**2 / abs(self.carry)
        if len(watched) > 1 or not watched[0]:
            layer = min(layer, crowding.of_one_period * vol * self.problem.period_lengths.min() ** 0.5)
        return layer


def shared_out(by_level: list[list[ConcentrationPoint]]) -> list[ConcentrationPoint]:
    """All the levels' points, each with less weight, so that more levels add few nodes."""
    share = len(by_level) ** -0.5
    return [point._replace(weight=point.weight * share) for points in by_level for point in points]

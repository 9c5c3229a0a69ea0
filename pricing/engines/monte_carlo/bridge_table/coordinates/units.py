"""A schedule, a market and a payoff in the standard units of the derivation in `shared`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import FLAG, REAL, Floats, inline, type_of

REACH = 8.0  # standard deviations; the normal tail beyond is 6e-16
_NODE_SPACING = 0.8  # deviations of a Gaussian, which the trapezoid rule then integrates to 1e-13


@dataclass(frozen=True)
class Observations:
    """The times of a schedule, up to scale. Equal ones share a table, which needs two times or more."""

    ticks: tuple[float, ...]
    continuous: bool  # whether the barrier is also watched between the times

    @classmethod
    def continuous_in(cls, steps: int) -> "Observations":
        """Continuous monitoring, simulated in equal steps."""
        return cls(tuple(range(1, steps + 1)), continuous=True)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Kept, as every integral looks its table up by it."""
        return hash((self.ticks, self.continuous))

    @cached_property
    def first_deviation(self) -> float:
        """h, the standard deviation of the move to the first time."""
        return math.sqrt(self.ticks[0] / (self.ticks[-1] - self.ticks[0]))

    @cached_property
    def start_spacing(self) -> float:
        """The spacing of the nodes in u. It resolves the product of the Gaussians before and after t₁."""
        return _NODE_SPACING * self.first_deviation / math.hypot(1.0, self.first_deviation)

    def bridge_times(self) -> Floats:
        """The times on a scale from 0 at the first to 1 at expiry."""
        ticks = np.array(self.ticks)
        return (ticks - ticks[0]) / (ticks[-1] - ticks[0])


class SurvivalPayoff(NamedTuple):
    """g(v) = flat + (asset × e^(−s v) + cash, if the option ends in the money).

    The strike lies at v = log_ratio / s, so the option is in the money where direction × (s v − log_ratio) < 0.
    """

    flat: float
    asset: float = 0.0  # the option's units of the underlying, times the barrier
    cash: float = 0.0
    direction: float = 0.0  # 1 for a call, −1 for a put, 0 for no option
    log_ratio: float = 0.0  # ln(barrier / strike)


class Integral(NamedTuple):
    """What all the cells of one integral have in common."""

    years: float  # T
    h: float
    spacing: float  # of the start nodes
    continuous: bool
    side: float  # of the level from which distances are measured; 1 in a corridor
    lookback: bool = False
    floating: bool = False  # of a lookback, as is the strike
    strike: float = 0.0

    @classmethod
    def over(cls, observations: Observations, years: float, side: float) -> "Integral":
        h, spacing = observations.first_deviation, observations.start_spacing
        return cls(years, h, spacing, observations.continuous, side)


@inline
def drift_and_scale(integral: Integral, vol: float, carry: float) -> tuple[float, float]:
    """μ and s."""
    after_first = integral.years / (1.0 + integral.h * integral.h)  # T − t₁
    s = integral.side * vol * math.sqrt(after_first)
    mu = (carry - 0.5 * vol * vol) * after_first / s
    return mu, s


PAYOFF = type_of(SurvivalPayoff, REAL, REAL, REAL, REAL, REAL)
INTEGRAL = type_of(Integral, REAL, REAL, REAL, FLAG, REAL, FLAG, FLAG, REAL)

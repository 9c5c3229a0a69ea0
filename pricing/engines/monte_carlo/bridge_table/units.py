"""A schedule, a market and a payoff in the standard units of the derivation in `shared`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats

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

    def drift_and_scale(
        self, side: float, years: Floats, vol: Floats, carry: Floats
    ) -> tuple[Floats, Floats]:
        """μ and s, for a barrier on this side."""
        after_first = years / (1 + self.first_deviation**2)  # T − t₁
        s = side * vol * np.sqrt(after_first)
        mu = (carry - 0.5 * vol * vol) * after_first / s
        return mu, s


class SurvivalPayoff(NamedTuple):
    """g(v) = flat + (asset × e^(−s v) + cash, if the option ends in the money).

    The strike lies at v = log_ratio / s, so the option is in the money where direction × (s v − log_ratio) < 0.
    """

    flat: float
    asset: float = 0.0  # the option's units of the underlying, times the barrier
    cash: float = 0.0
    direction: float = 0.0  # 1 for a call, −1 for a put, 0 for no option
    log_ratio: float = 0.0  # ln(barrier / strike)

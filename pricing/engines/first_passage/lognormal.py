"""A lognormal underlying, whose hitting density has a formula."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.engines.first_passage.payoffs import AnyPayoff, Option
from pricing.engines.first_passage.times import Times
from pricing.laws import passage_pdf
from pricing.numerics.jit import Floats

Reward = Callable[[Floats], Floats]  # by the years left


class LognormalProcess(NamedTuple):
    vol: float
    carry: float

    def mean(self, payoff: Option | AnyPayoff, spot: Floats, years: Floats) -> Floats:
        return payoff.mean(spot * np.exp(self.carry * years), self.vol * np.sqrt(years))

    def mean_at_hit(self, reward: Reward, spots: Floats, barrier: float, times: Times) -> Floats:
        """The mean of the reward at the first hit, counting 0 where there is none."""
        levels = np.log(barrier / spots)[..., None]
        drift = self.carry - self.vol**2 / 2
        density = passage_pdf(levels, times.passed, drift=drift, vol=self.vol)
        return (density * (times.weights * reward(times.left))).sum(axis=-1)

"""One trade's cells on the processor that integrates them. They go there once, and only the estimate comes back."""

import math
from typing import NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import is_double
from pricing.engines.monte_carlo.bridge_table.cells import BUMPS, sorted_cells
from pricing.engines.monte_carlo.bridge_table.derivatives import ORDERS, PARTIALS, Premium
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.bridge_table.units import Observations, SurvivalPayoff
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.measures import MEASURES
from pricing.numerics.jit import Record


class Horizon(NamedTuple):
    """A time at which a mean is taken: expiry or, for cash at the hit, an earlier one."""

    years: float
    observations: Observations  # until then
    sampling: Sampling


class Workspace:
    """`needs` and `means` are those of the horizon that was started last."""

    def __init__(self, trade: Record, cells: Cells, processor: Processor) -> None:
        self.trade = trade
        self.processor = processor
        self.log_width = math.log(trade["upper"] / trade["lower"]) if is_double(trade) else math.inf
        self.cells = sorted_cells(trade, cells)
        self.needs = np.zeros(len(self.cells), np.uint8)
        self.sent_cells = processor.send(self.cells)
        self.sent_needs = self.needs
        self.means = processor.empty(len(self.cells), BUMPS, ORDERS, REPLICATES)

    def start_means(self, horizon: Horizon, payoff: SurvivalPayoff) -> None:
        """Once `needs` is filled in, set the means to their exact part."""
        self.sent_needs = self.processor.send(self.needs)
        observed_once = len(horizon.observations.ticks) == 1
        self.processor.start_means(
            self.sent_cells, self.sent_needs, horizon.years, observed_once, payoff, self.means
        )

    def zero_premium(self, *, is_paid: bool) -> Premium:
        cells = len(self.cells) if is_paid else 1
        partials, sizes = np.zeros((cells, PARTIALS, REPLICATES)), np.zeros((PARTIALS, cells))
        return Premium(is_paid, self.processor.send(partials), self.processor.send(sizes))

    def estimate(self, years: float, premium: Premium | None = None) -> Estimate:
        """Every measure of the means, paid at expiry, and of any premium. The cells are in their given order."""
        shape, empty = (len(MEASURES), len(self.cells)), self.processor.empty
        found = Estimate(value=empty(*shape), noise=empty(*shape, REPLICATES), bias=empty(*shape))
        premium = premium or self.zero_premium(is_paid=False)
        self.processor.summarise(self.sent_cells, self.sent_needs, years, self.means, premium, found)
        return self.processor.fetch(found)

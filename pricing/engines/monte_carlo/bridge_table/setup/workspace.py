"""One trade's cells on the processor that integrates them. They go there once, and only the estimate comes back."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.engines.monte_carlo.bridge_table.coordinates.cells import BUMPS, sorted_cells
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.integrals.european import European
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import (
    JET_FIELDS,
    ORDERS,
    AtExpiry,
    Premium,
    Weights,
)
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.measures import MEASURES
from pricing.numerics.jit import Integers, Record

_MOST_WAITING_CALLS = 64  # each holds its groups and its table


class Horizon(NamedTuple):
    """A time at which a mean is taken: expiry or, for cash at the hit, an earlier one."""

    years: float
    observations: Observations  # until then
    sampling: Sampling


class Workspace:
    """A trade's cells, with the integrals that each `needs` and its `means`, for the horizon that was started last."""

    def __init__(self, trade: Record, cells: Cells, processor: Processor) -> None:
        self.trade = trade
        self.processor = processor
        upper, lower = float(trade["upper"]), float(trade["lower"])
        by_side = {1.0: upper, -1.0: lower}
        self.barriers = {side: level for side, level in by_side.items() if 0 < level < math.inf}
        self.log_width = math.log(upper / lower) if lower else math.inf
        self.cells = sorted_cells(trade, cells)
        self.needs = np.zeros(len(self.cells), np.uint8)
        self.sent_cells = processor.send(self.cells)
        self.means = processor.empty(len(self.cells), BUMPS, ORDERS, REPLICATES)
        self._waiting: list[tuple[Callable[..., None], tuple[Any, ...]]] = []

    def enqueue(self, call: Callable[..., None], *arguments: Any) -> None:
        """Have the processor do this in its turn. The arguments must not be changed meanwhile.

        A kernel flushes the CPU's caches, so Python that sets up several at a stretch runs much faster.
        """
        self._waiting.append((call, arguments))
        if len(self._waiting) == _MOST_WAITING_CALLS:
            self._run_waiting()

    def _run_waiting(self) -> None:
        for call, arguments in self._waiting:
            call(*arguments)
        self._waiting.clear()

    def _sent_needs(self) -> Any:
        return self.processor.send(self.needs.copy())  # the next horizon fills them in again

    def start_means(self, horizon: Horizon, payoff: European) -> None:
        """Once `needs` is filled in, set the means to their exact part."""
        needs = self._sent_needs()
        observed_once = len(horizon.observations.ticks) == 1
        self.enqueue(
            self.processor.start_means,
            self.sent_cells,
            needs,
            horizon.years,
            observed_once,
            payoff,
            self.means,
        )

    def add_horizon(self, years: float, rate_of_cell: Integers, weights: Weights, premium: Premium) -> None:
        """Add the means, so weighted, to a premium. `rate_of_cell` has been sent."""
        needs, weights = self._sent_needs(), self.processor.send(weights)
        self.enqueue(
            self.processor.add_horizon,
            self.sent_cells,
            needs,
            years,
            self.means,
            rate_of_cell,
            weights,
            premium,
        )

    def zero_premium(self, *, is_paid: bool) -> Premium:
        cells = len(self.cells) if is_paid else 1
        jets, sizes = np.zeros((cells, JET_FIELDS, REPLICATES)), np.zeros((JET_FIELDS, cells))
        return Premium(is_paid, self.processor.send(jets), self.processor.send(sizes))

    def estimate(self, at_expiry: AtExpiry, premium: Premium | None = None) -> Estimate:
        """Every measure of the whole contract, with the cells in the order that they were given."""
        shape, empty = (len(MEASURES), len(self.cells)), self.processor.empty
        found = Estimate(value=empty(*shape), noise=empty(*shape, REPLICATES), bias=empty(*shape))
        premium = premium or self.zero_premium(is_paid=False)
        needs = self._sent_needs()
        self.enqueue(self.processor.summarise, self.sent_cells, needs, at_expiry, self.means, premium, found)
        self._run_waiting()
        return self.processor.fetch(found)

"""The unit of work that a worker is sent."""

from dataclasses import dataclass, replace

import numpy as np

from pricing.engines.settings import MonteCarlo
from scenarios.portfolio.book import Holdings
from scenarios.shocks.names import BASE
from scenarios.shocks.sets import ShockSet


@dataclass(frozen=True)
class Outputs:
    """What a run works out for each trade. It is the same for every batch."""

    measures: tuple[str, ...]
    error_bars: bool  # any trade is simulated
    watch_list: bool  # any trade has a barrier

    def measures_in(self, shocks: ShockSet) -> tuple[str, ...]:
        return self.measures if shocks.with_greeks else ("price",)

    def measures_with_noise(self, shocks: ShockSet) -> tuple[str, ...]:
        """Those whose totals get an error bar, for which each replicate must be kept."""
        return self.measures if shocks.name == BASE else ("price",)


@dataclass(frozen=True)
class Batch:
    """Consecutive trades, with all that is needed to price them."""

    holdings: Holdings
    status: np.ndarray
    sets: list[ShockSet]  # base first
    outputs: Outputs
    monte_carlo: MonteCarlo

    def __len__(self) -> int:
        return len(self.status)

    def for_worker(self, trades: slice) -> "Batch":
        """Some of the trades, with only the market and the shocks that they use."""
        return replace(
            self,
            holdings=self.holdings.for_worker(trades),
            status=self.status[trades],
            sets=[shocks.for_worker(trades) for shocks in self.sets],
        )

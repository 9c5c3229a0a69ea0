"""The unit of work that a worker is sent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.engines.buckets import Axes
from pricing.engines.settings import MonteCarlo
from scenarios.portfolio.book import Holdings
from scenarios.shocks.names import BASE
from scenarios.shocks.sets import ShockSet, spans


@dataclass(frozen=True)
class Outputs:
    """What a run works out for each trade. It is the same for every batch."""

    measures: tuple[str, ...]
    error_bars: bool  # any trade is simulated
    watch_list: bool  # any trade has a barrier
    buckets: Axes | None = None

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

    @property
    def scenarios(self) -> int:
        return sum(shocks.size for shocks in self.sets)

    @cached_property
    def spans(self) -> list[tuple[ShockSet, slice]]:
        """Each set, with where its scenarios lie when the sets are side by side."""
        return list(zip(self.sets, spans(self.sets), strict=True))

    def for_worker(self, trades: slice) -> "Batch":
        """Some of the trades, with only the market and the shocks that they use."""
        return replace(
            self,
            holdings=self.holdings.for_worker(trades),
            status=self.status[trades],
            sets=[shocks.for_worker(trades) for shocks in self.sets],
        )

    def in_scenarios(self, chosen: slice) -> "Batch":
        """Some scenarios, with the sets side by side. Buckets go with the first, and the watch list with the last."""
        sets = []
        for shocks, own in self.spans:
            start = max(chosen.start - own.start, 0)
            stop = max(chosen.stop - own.start, 0)
            sets.append(shocks.in_scenarios(slice(start, stop)))
        buckets = self.outputs.buckets if chosen.start == 0 else None
        watch_list = self.outputs.watch_list and chosen.stop == self.scenarios
        return replace(self, sets=sets, outputs=replace(self.outputs, watch_list=watch_list, buckets=buckets))

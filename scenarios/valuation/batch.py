"""The unit of work that a worker is sent."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricing.engines.buckets import Axes
from pricing.engines.settings import MonteCarlo
from pricing.measures import MEASURES
from scenarios.portfolio.book import Holdings
from scenarios.shocks.names import BASE
from scenarios.shocks.sets import ShockSet, spans


@dataclass(frozen=True)
class Outputs:
    """What a run works out for each trade. It is the same for every batch."""

    measures: tuple[str, ...]
    error_bars: bool  # true if any trade of the run is simulated
    watch_list: bool  # true if any has a barrier
    buckets: Axes | None = None
    has_pairs: bool = False  # exposure by currency then needs delta, whether or not it is among the measures

    @property
    def unshocked_measures(self) -> tuple[str, ...]:
        wanted = {*self.measures, "delta"} if self.has_pairs else self.measures
        return tuple(name for name in MEASURES if name in wanted)

    def measures_in(self, shocks: ShockSet) -> tuple[str, ...]:
        """The measures that are kept for a set of scenarios."""
        if shocks.name == BASE:
            return self.unshocked_measures
        return self.measures if shocks.with_greeks else ("price",)

    def measures_with_noise(self, shocks: ShockSet) -> tuple[str, ...]:
        """The measures whose totals get an error bar. Each Monte Carlo replicate of these must be kept."""
        return self.unshocked_measures if shocks.name == BASE else ("price",)


@dataclass(frozen=True)
class Batch:
    """Consecutive trades, with all that is needed to price them."""

    holdings: Holdings
    status: np.ndarray  # by trade, as in `scenarios.status`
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
        """The same trades in some scenarios, which are counted with the sets side by side.

        The part that has the first scenario does the buckets, and the part that has the last does the watch list.
        """
        sets = []
        for shocks, span in self.spans:
            start = max(chosen.start - span.start, 0)
            stop = max(chosen.stop - span.start, 0)
            sets.append(shocks.in_scenarios(slice(start, stop)))
        buckets = self.outputs.buckets if chosen.start == 0 else None
        watch_list = self.outputs.watch_list and chosen.stop == self.scenarios
        return replace(self, sets=sets, outputs=replace(self.outputs, watch_list=watch_list, buckets=buckets))

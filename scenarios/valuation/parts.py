"""Cutting a block into the parts that separate tasks price. No cut alters a number."""

from collections.abc import Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pricing.engines.registry import ENGINES
from pricing.models.registry import MODELS
from pricing.numerics.jit import Flags, Floats
from scenarios.valuation import cost
from scenarios.valuation.batch import Batch

# A trade is cut by scenario into parts of this length, whatever the cluster, so that any run can use those
# that another saved. A kill loses one for each thread, and 1,000 threads ask the scheduler for 200 a second.
_SECONDS_OF_SCENARIOS = 5.0
_SLOW_TRADE_SECONDS = 2 * _SECONDS_OF_SCENARIOS  # a quicker trade is not cut


class Span(NamedTuple):
    """Consecutive trades of a block, or consecutive scenarios with the sets side by side."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        return self.stop - self.start


class Part(NamedTuple):
    """Some trades in every scenario, or one trade in some."""

    trades: Span
    scenarios: Span | None = None

    def of(self, batch: Batch) -> Batch:
        """Take this part of a block's batch."""
        some = batch.for_worker(slice(*self.trades))
        return some if self.scenarios is None else some.in_scenarios(slice(*self.scenarios))


def cut_by_trade(seconds: Floats, seconds_a_task: float, kept: Collection[Span] = ()) -> list[Span]:
    """Cut trades into spans of about a task's length. A trade that is longer, or slow, is alone in its own.

    The `kept` spans, which must not overlap, are kept whole among the others.
    """
    alone = seconds >= min(seconds_a_task, _SLOW_TRADE_SECONDS)
    starts_a_span = _starts(seconds, seconds_a_task) | alone
    starts_a_span[1:] |= alone[:-1]
    for span in kept:
        starts_a_span[span.start : span.stop] = False
        starts_a_span[span.start] = True
        starts_a_span[span.stop : span.stop + 1] = True
    return _spans(starts_a_span)


def cut_by_scenario(batch: Batch, trades: Span, seconds: float) -> dict[Part, float]:
    """Cut one slow trade by scenario, and share its seconds among the parts.

    Anything else stays whole: several trades, a quick one, or one whose cells share work.
    """
    whole = Part(trades)
    if trades.size > 1 or seconds < _SLOW_TRADE_SECONDS:
        return {whole: seconds}
    trade = whole.of(batch)
    if not can_cut_by_scenario(trade).all():
        return {whole: seconds}
    by_scenario = seconds * cost.shares_by_scenario(trade)
    spans = _spans(_starts(by_scenario, _SECONDS_OF_SCENARIOS))
    if len(spans) == 1:
        return {whole: seconds}
    return {Part(trades, span): float(by_scenario[slice(*span)].sum()) for span in spans}


def can_cut_by_scenario(batch: Batch) -> Flags:
    """Whether each trade's engine prices its scenarios apart, so that they can go to separate tasks."""
    trades = batch.holdings.trades
    apart = [[engine.prices_cells_apart(model, batch.monte_carlo) for model in MODELS] for engine in ENGINES]
    return np.array(apart)[trades.engine, trades.model]


def without_overlaps(spans: Collection[Span], trades: int) -> Iterator[Span]:
    """Choose saved spans that do not overlap, within so many trades. Runs on different clusters cut differently."""
    reached = 0
    for span in sorted(spans, key=lambda span: (span.start, -span.stop)):
        if reached <= span.start < span.stop <= trades:
            reached = span.stop
            yield span


def _starts(seconds: Floats, length: float) -> Flags:
    """Flag the items that start a new task, if each task is to take about `length` seconds."""
    start_times = np.cumsum(seconds) - seconds
    return np.diff(start_times // length, prepend=-1) != 0


def _spans(starts: Flags) -> list[Span]:
    edges = [*np.flatnonzero(starts).tolist(), len(starts)]
    return [Span(start, stop) for start, stop in pairwise(edges)]

"""Getting one block priced and written, even if one of its trades crashes workers."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from flows.cluster import tasks as worker
from flows.cluster.dispatch import Dispatcher, Steps
from flows.cluster.pool import Future
from flows.cluster.progress import Pace
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target
from scenarios.errors import RunError
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.plan import Block, Plan
from scenarios.valuation.results import join_scenarios
from scenarios.valuation.revalue import all_failed

_SPLIT = 16  # each round of isolation costs worker restarts, so take few
_MOST_REWRITES = 2
# One name for blocks and their parts. Dask holds tasks back for the next free thread only if it has many of a name.
_PRICE = "price"
_CRASHED = "pricing it crashed the worker, each time that it was tried"


class Pricing(NamedTuple):
    """What the blocks of one run share."""

    dispatcher: Dispatcher
    target: Target
    plan: Plan
    earlier: Earlier | None
    pace: Pace
    writing_seconds: float  # of a block

    def price_and_write(self, blocks: Block, work: float, killed: Callable[[], None]) -> None:
        """Submit one task for a block, or for several as a long one."""

        def done(_: Future) -> None:
            self.pace.finished += len(blocks.batch)

        self.dispatcher.submit(
            _PRICE,
            partial(worker.price_and_write, self.target, blocks, self.plan.chunk, self.earlier),
            done=done,
            killed=lambda _: killed(),
            work=work,
            on_gpu=self.needs_gpu(blocks, Span(0, len(blocks.batch))),
        )

    def needs_gpu(self, block: Block, trades: Span) -> bool:
        in_book = slice(block.start + trades.start, block.start + trades.stop)
        return self.dispatcher.uses_gpus and bool(self.plan.simulated[in_book].any())


class BlockRun:
    """A cheap block is one task. A costly or crashing one is priced in parts, which feed its one writer.

    `saved` has the parts that an earlier attempt left in the store. Their tasks read them from there.
    """

    def __init__(self, pricing: Pricing, number: int, saved: Collection[Part] = ()) -> None:
        self.pricing = pricing
        self.dispatcher = pricing.dispatcher
        self.block = pricing.plan.block(number)
        self.saved = saved
        self._priced: dict[Span, Future] = {}
        self._trades_priced = 0
        self._priced_scenarios: dict[Span, dict[Span, Future]] = defaultdict(dict)  # of each trade under way
        self._crashed: set[Span] = set()
        self._rewrites = 0

    def steps(self, seconds_a_task: float) -> Steps:
        spans = self.block.spans(seconds_a_task, self.saved)
        for span in spans:
            parts = self.block.parts(span)
            for part, seconds in parts.items():
                if len(spans) == len(parts) == 1 and not self.saved:
                    work = seconds + self.pricing.writing_seconds
                    self.pricing.price_and_write(self.block, work, partial(self._isolate, part, seconds))
                else:
                    self._price(part, 0.0 if part in self.saved else seconds)
                yield

    def _price(
        self, part: Part, seconds: float, if_killed: Callable[[Part, float], None] | None = None
    ) -> None:
        if part.trades in self._crashed:
            self._fail(part, seconds)
            return
        killed = if_killed or self._isolate
        batch = part.of(self.block.to_price)
        self.dispatcher.submit(
            _PRICE,
            partial(
                worker.price_part, self.pricing.target, self.block.number, part, batch, slow=self._keeps_parts
            ),
            done=partial(self._collect, part),
            killed=lambda _: killed(part, seconds),
            work=seconds,
            on_gpu=self.pricing.needs_gpu(self.block, part.trades),
        )

    @property
    def _keeps_parts(self) -> bool:
        return self.block.is_slow or bool(self.saved)

    def _price_trades(self, trades: Span) -> None:
        for part, seconds in self.block.parts(trades).items():
            self._price(part, seconds)

    def _isolate(self, part: Part, seconds: float) -> None:
        """Split trades that killed a worker. One that is alone is tried once more, with nothing beside it."""
        trades = part.trades
        if trades.size == 1:
            self.dispatcher.when_idle(partial(self._price, part, seconds, self._fail))
            return
        size = math.ceil(trades.size / _SPLIT)
        for start in range(trades.start, trades.stop, size):
            self._price_trades(Span(start, min(start + size, trades.stop)))

    def _fail(self, part: Part, seconds: float) -> None:
        """Give up on a trade, and so on any of its scenarios that are still to price."""
        self._crashed.add(part.trades)
        task = partial(all_failed, part.of(self.block.to_price), _CRASHED)
        self.dispatcher.submit("fail", task, done=partial(self._collect, part), work=seconds)

    def _collect(self, part: Part, future: Future) -> None:
        if part.scenarios is not None:
            self._collect_scenarios(part.trades, part.scenarios, future)
            return
        self._priced[part.trades] = future
        self._count(part.trades.size)
        if self._trades_priced == len(self.block.batch):
            self._write()

    def _collect_scenarios(self, trade: Span, scenarios: Span, future: Future) -> None:
        """Join a trade once it has them all, so that the writer has at most one part for each trade."""
        priced = self._priced_scenarios[trade]
        priced[scenarios] = future
        if sum(span.size for span in priced) < self.block.batch.scenarios:
            return
        del self._priced_scenarios[trade]
        self.dispatcher.submit(
            "join",
            join_scenarios,
            *(priced[span] for span in sorted(priced)),
            done=partial(self._collect, Part(trade)),
            killed=lambda _: self.dispatcher.when_idle(partial(self._rejoin, trade)),
            priority=1,
        )

    def _rejoin(self, trade: Span) -> None:
        """Start a trade again whose parts were lost with their workers. They are read back from the store."""
        self._count_rewrite()
        self._price_trades(trade)

    def _count(self, trades: int) -> None:
        self._trades_priced += trades
        self.pricing.pace.finished += trades

    def _write(self) -> None:
        parts = [self._priced[span] for span in sorted(self._priced)]
        self.dispatcher.submit(
            "write",
            partial(
                worker.finish_block,
                self.pricing.target,
                self.block,
                self.pricing.earlier,
                has_saved_parts=self._keeps_parts,
            ),
            *parts,
            done=lambda _: self._priced.clear(),
            killed=lambda _: self.dispatcher.when_idle(self._rewrite),
            priority=1,
            work=self.pricing.writing_seconds,
            # A trade that cannot be read back after all is priced there.
            on_gpu=bool(self.pricing.earlier)
            and self.pricing.needs_gpu(self.block, Span(0, len(self.block.batch))),
        )

    def _rewrite(self) -> None:
        """Try the write again. Parts are lost with their workers, and Dask may have given up on pricing them."""
        self._count_rewrite()
        lost = [span for span, future in self._priced.items() if future.status == "error"]
        if not lost:
            self._write()
        for span in lost:
            del self._priced[span]
            self._count(-span.size)
            self._price_trades(span)

    def _count_rewrite(self) -> None:
        self._rewrites += 1
        if self._rewrites > _MOST_REWRITES:
            raise RunError(
                f"workers keep dying while block {self.block.number} is written; do they have enough memory?"
            )

"""Getting one block priced and written, even if one of its trades crashes workers."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

from distributed import Future

from flows.cluster import tasks
from flows.cluster.dispatch import Dispatcher, Submissions
from flows.cluster.progress import StageProgress
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target
from scenarios.errors import RunError
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.plan import Block, Plan
from scenarios.valuation.results import join_scenarios
from scenarios.valuation.revalue import all_failed

_WAYS_TO_SPLIT = (
    16  # trades that crashed a worker. Each round of splitting costs restarts, so there should be few
)
_MOST_REWRITES = 2
# One name for blocks and their parts. Dask holds tasks back for the next free thread only if it has many of a name.
_PRICE = "price"
_CRASHED = "pricing it crashed the worker, each time that it was tried"


class PricingStage(NamedTuple):
    """What the blocks of one run share."""

    dispatcher: Dispatcher
    target: Target
    plan: Plan
    earlier: Earlier | None
    progress: StageProgress
    writing_seconds: float  # of one block

    def price_and_write(self, blocks: Block, seconds: float, on_killed: Callable[[], None]) -> None:
        """Submit one task for a whole block, or for several that are given as one long block."""

        def count_trades(_: Future) -> None:
            self.progress.finished += len(blocks.batch)

        self.dispatcher.submit(
            _PRICE,
            partial(tasks.price_and_write, self.target, blocks, self.plan.chunk, self.earlier),
            on_done=count_trades,
            on_killed=on_killed,
            seconds=seconds,
            on_gpu=self.needs_gpu(blocks),
        )

    def needs_gpu(self, block: Block, trades: Span | None = None) -> bool:
        """Whether these of a block's trades, or else any of them, are simulated on a GPU."""
        start, stop = trades or Span(0, len(block.batch))
        in_book = slice(block.start + start, block.start + stop)
        return self.dispatcher.uses_gpus and bool(self.plan.simulated[in_book].any())


class BlockRun:
    """A cheap block is one task. A costly or crashing one is priced in parts, which feed its one writer.

    `saved` has the parts that an earlier attempt left in the store. Their tasks read them from there.
    """

    def __init__(self, stage: PricingStage, number: int, saved: Collection[Part] = ()) -> None:
        self._stage = stage
        self._dispatcher = stage.dispatcher
        self._block = stage.plan.block(number)
        self._saved = saved
        self._saves_parts = self._block.is_slow or bool(saved)
        self._priced: dict[Span, Future] = {}  # by span of trades
        self._trades_priced = 0
        # For each trade that is cut by scenario and is under way: its results so far, by span of scenarios.
        self._priced_scenarios: dict[Span, dict[Span, Future]] = defaultdict(dict)
        self._crashing_trades: set[Span] = set()
        self._rewrites = 0

    def submissions(self, task_seconds: float) -> Submissions:
        """Submit the block, in tasks of about this length."""
        spans = self._block.spans(task_seconds, self._saved)
        for span in spans:
            parts = self._block.parts(span)
            is_one_task = len(spans) == len(parts) == 1 and not self._saved
            for part, seconds in parts.items():
                if is_one_task:
                    isolate = partial(self._isolate, part, seconds)
                    self._stage.price_and_write(self._block, seconds + self._stage.writing_seconds, isolate)
                else:
                    self._price(part, 0.0 if part in self._saved else seconds)
                yield

    def _price_trades(self, trades: Span) -> None:
        for part, seconds in self._block.parts(trades).items():
            self._price(part, seconds)

    def _price(self, part: Part, seconds: float, *, is_last_try: bool = False) -> None:
        if part.trades in self._crashing_trades:
            self._give_up(part, seconds)
            return
        block = self._block
        batch = part.of(block.to_price)
        self._dispatcher.submit(
            _PRICE,
            partial(tasks.price_part, self._stage.target, block.number, part, batch, slow=self._saves_parts),
            on_done=partial(self._collect, part),
            on_killed=partial(self._give_up if is_last_try else self._isolate, part, seconds),
            seconds=seconds,
            on_gpu=self._stage.needs_gpu(block, part.trades),
        )

    def _isolate(self, part: Part, seconds: float) -> None:
        """Split trades that killed a worker. One that is alone is tried once more, with nothing beside it."""
        trades = part.trades
        if trades.size == 1:
            self._dispatcher.when_idle(partial(self._price, part, seconds, is_last_try=True))
            return
        size = math.ceil(trades.size / _WAYS_TO_SPLIT)
        for start in range(trades.start, trades.stop, size):
            self._price_trades(Span(start, min(start + size, trades.stop)))

    def _give_up(self, part: Part, seconds: float) -> None:
        """Mark a trade as failed, in this part and in any of its scenarios that are still to price."""
        self._crashing_trades.add(part.trades)
        mark_failed = partial(all_failed, part.of(self._block.to_price), _CRASHED)
        self._dispatcher.submit("fail", mark_failed, on_done=partial(self._collect, part), seconds=seconds)

    def _collect(self, part: Part, future: Future) -> None:
        """Keep a part's results, and write the block once it has them all."""
        if part.scenarios is not None:
            self._collect_scenarios(part.trades, part.scenarios, future)
            return
        self._priced[part.trades] = future
        self._count_trades(part.trades.size)
        if self._trades_priced == len(self._block.batch):
            self._write()

    def _collect_scenarios(self, trade: Span, scenarios: Span, future: Future) -> None:
        """Join a trade's scenarios once it has them all, so that the writer has at most one part for each trade."""
        priced = self._priced_scenarios[trade]
        priced[scenarios] = future
        if sum(span.size for span in priced) < self._block.batch.scenarios:
            return
        del self._priced_scenarios[trade]
        self._dispatcher.submit(
            "join",
            join_scenarios,
            *_in_order(priced),
            on_done=partial(self._collect, Part(trade)),
            on_killed=lambda: self._dispatcher.when_idle(partial(self._rejoin, trade)),
            priority=1,
        )

    def _count_trades(self, trades: int) -> None:
        self._trades_priced += trades
        self._stage.progress.finished += trades

    def _write(self) -> None:
        stage = self._stage
        write = partial(
            tasks.finish_block, stage.target, self._block, stage.earlier, has_saved_parts=self._saves_parts
        )
        self._dispatcher.submit(
            "write",
            write,
            *_in_order(self._priced),
            on_done=lambda _: self._priced.clear(),  # so that the workers can free them
            on_killed=lambda: self._dispatcher.when_idle(self._rewrite),
            priority=1,
            seconds=stage.writing_seconds,
            # The writer prices any trade that it cannot read from the earlier cube after all.
            on_gpu=bool(stage.earlier) and stage.needs_gpu(self._block),
        )

    def _rejoin(self, trade: Span) -> None:
        """Start a trade again whose parts were lost with their workers. They are read back from the store."""
        self._count_rewrite()
        self._price_trades(trade)

    def _rewrite(self) -> None:
        """Try the write again. Parts are lost with their workers, and Dask may have given up on pricing them."""
        self._count_rewrite()
        lost = [span for span, future in self._priced.items() if future.status == "error"]
        if not lost:
            self._write()
        for span in lost:
            del self._priced[span]
            self._count_trades(-span.size)
            self._price_trades(span)

    def _count_rewrite(self) -> None:
        self._rewrites += 1
        if self._rewrites > _MOST_REWRITES:
            raise RunError(
                f"workers keep dying while block {self._block.number} is written; do they have enough memory?"
            )


def _in_order(by_span: dict[Span, Future]) -> list[Future]:
    return [by_span[span] for span in sorted(by_span)]

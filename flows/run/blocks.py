"""Getting one block priced and written, even if one of its trades crashes workers."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import partial

from distributed import Future

from flows.cluster import worker
from flows.cluster.dispatch import Dispatcher
from flows.cluster.pace import Pace
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target
from scenarios.errors import RunError
from scenarios.valuation.parts import Part, Span
from scenarios.valuation.plan import Block
from scenarios.valuation.results import join_scenarios
from scenarios.valuation.revalue import all_failed

_SPLIT = 16  # each round of isolation costs worker restarts, so take few
_MOST_REWRITES = 2
_CRASHED = "pricing it crashed the worker, each time that it was tried"


class BlockRun:
    """A cheap block is one task. A costly or crashing one is priced in parts, which feed its one writer.

    `saved` has the parts that an earlier attempt left in the store. Their tasks read them from there.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        target: Target,
        block: Block,
        pace: Pace,
        *,
        saved: Collection[Part],
        writing_seconds: float,
        earlier: Earlier | None = None,
    ) -> None:
        self.dispatcher = dispatcher
        self.target = target
        self.block = block
        self.pace = pace
        self.saved = saved
        self.earlier = earlier
        self.writing_seconds = writing_seconds
        self._priced: dict[Span, Future] = {}
        self._trades_priced = 0
        self._priced_scenarios: dict[Span, dict[Span, Future]] = defaultdict(dict)  # of each trade under way
        self._crashed: set[Span] = set()
        self._rewrites = 0

    def start(self) -> None:
        spans = self.block.spans(self.dispatcher.threads, self.saved)
        for span in spans:
            parts = self.block.parts(span)
            for part, seconds in parts.items():
                self.dispatcher.make_room()
                if len(spans) == len(parts) == 1 and not self.saved:
                    self._price_and_write(part, seconds)
                else:
                    self._price(part, 0.0 if part in self.saved else seconds)

    def _price_and_write(self, whole: Part, seconds: float) -> None:
        def done(_: Future) -> None:
            self.pace.finished += whole.trades.size

        self.dispatcher.submit(
            "block",
            partial(worker.finish_block, self.target, self.block, self.earlier),
            done=done,
            killed=lambda _: self._isolate(whole, seconds),
            work=seconds + self.writing_seconds,
        )

    def _price(
        self, part: Part, seconds: float, if_killed: Callable[[Part, float], None] | None = None
    ) -> None:
        if part.trades in self._crashed:
            self._fail(part, seconds)
            return
        killed = if_killed or self._isolate
        batch = part.of(self.block.to_price)
        self.dispatcher.submit(
            "price",
            partial(worker.price_part, self.target, self.block.number, part, batch, slow=self._keeps_parts),
            done=partial(self._collect, part),
            killed=lambda _: killed(part, seconds),
            work=seconds,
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
        self.pace.finished += trades

    def _write(self) -> None:
        parts = [self._priced[span] for span in sorted(self._priced)]
        self.dispatcher.submit(
            "write",
            partial(
                worker.finish_block, self.target, self.block, self.earlier, has_saved_parts=self._keeps_parts
            ),
            *parts,
            done=lambda _: self._priced.clear(),
            killed=lambda _: self.dispatcher.when_idle(self._rewrite),
            priority=1,
            work=self.writing_seconds,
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

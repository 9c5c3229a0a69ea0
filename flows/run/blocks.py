"""Getting one block priced and written, even if one of its trades crashes workers."""

from collections.abc import Callable
from functools import partial

from distributed import Future

from flows.cluster.dispatch import Dispatcher
from flows.cluster.worker import finish_block
from scenarios.cube.writer import Target
from scenarios.errors import RunError
from scenarios.valuation.plan import Block
from scenarios.valuation.revalue import all_failed, revalue

_SPLIT = 16  # each round of isolation costs worker restarts, so take few
_MOST_REWRITES = 2
Span = tuple[int, int]


class BlockRun:
    """A cheap block is one task. A costly or crashing one is priced in parts, which feed its one writer."""

    def __init__(
        self, dispatcher: Dispatcher, target: Target, block: Block, advance: Callable[[int], None]
    ) -> None:
        self.dispatcher, self.target, self.block, self.advance = dispatcher, target, block, advance
        self._priced: dict[Span, Future] = {}
        self._trades_priced = self._rewrites = 0

    def start(self) -> None:
        spans = self.block.parts(self.dispatcher.threads)
        if len(spans) == 1:
            self.dispatcher.make_room()
            task, count = partial(finish_block, self.target, self.block), len(self.block.slab)
            self.dispatcher.submit(
                "block", task, done=lambda _: self.advance(count), killed=lambda _: self._isolate(spans[0])
            )
            return
        for span in spans:
            self.dispatcher.make_room()
            self._price(span)

    def _price(self, span: Span, if_killed: Callable[[Span], None] | None = None) -> None:
        task, killed = partial(revalue, self.block.slab.take(slice(*span))), if_killed or self._isolate
        self.dispatcher.submit(
            "price", task, done=partial(self._collect, span), killed=lambda _: killed(span)
        )

    def _isolate(self, span: Span) -> None:
        if span[1] - span[0] == 1:
            self.dispatcher.when_idle(partial(self._price, span, self._fail))
            return
        size = -(-(span[1] - span[0]) // _SPLIT)
        for start in range(*span, size):
            self._price((start, min(start + size, span[1])))

    def _fail(self, span: Span) -> None:
        why = "pricing it crashed the worker, each time that it was tried"
        task = partial(all_failed, self.block.slab.take(slice(*span)), why)
        self.dispatcher.submit("fail", task, done=partial(self._collect, span))

    def _collect(self, span: Span, future: Future) -> None:
        self._priced[span] = future
        self._trades_priced += span[1] - span[0]
        self.advance(span[1] - span[0])
        if self._trades_priced == len(self.block.slab):
            self._write()

    def _write(self) -> None:
        parts = [self._priced[span] for span in sorted(self._priced)]
        task = partial(finish_block, self.target, self.block)
        self.dispatcher.submit(
            "write",
            task,
            *parts,
            done=lambda _: self._priced.clear(),
            killed=lambda _: self.dispatcher.when_idle(self._rewrite),
            priority=1,
        )

    def _rewrite(self) -> None:
        """Parts are lost with their workers, and Dask may give up on pricing them again."""
        self._rewrites += 1
        lost = [span for span, future in self._priced.items() if future.status == "error"]
        if self._rewrites > _MOST_REWRITES:
            raise RunError(
                f"workers keep dying while block {self.block.number} is written; do they have enough memory?"
            )
        if not lost:
            self._write()
        for span in lost:
            del self._priced[span]
            self._trades_priced -= span[1] - span[0]
            self.advance(span[0] - span[1])
            self._price(span)

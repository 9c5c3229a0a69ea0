"""How a run is cut into blocks. The cut depends on the inputs alone, never on the cluster."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pricing.contracts.terms import has_barrier
from pricing.engines import evaluate, registry
from pricing.engines.trades import Trades
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.inputs.run_inputs import Inputs
from scenarios.portfolio.book import Book
from scenarios.portfolio.currencies import priced_underlyings
from scenarios.shocks.names import GRID
from scenarios.status import PENDING
from scenarios.valuation import barrier_watch, cost
from scenarios.valuation.batch import Batch, Outputs
from scenarios.valuation.fingerprint import digest, fingerprints
from scenarios.valuation.keys import trade_keys
from scenarios.valuation.parts import (
    Part,
    Span,
    can_cut_by_scenario,
    cut_by_scenario,
    cut_by_trade,
    without_overlaps,
)

CHUNK_CELLS = 2**20  # 8 MB of float64: large enough to write at the disk's speed
_MOST_TRADES_A_CHUNK = 16_384
# The positions in a chunk of the totals, as a share of the trades in a block. Totals are wider, as they hold noise.
_TOTALS_A_CHUNK = 1 / 8
_SECONDS_A_TASK = 0.5
# These two are multiplied by the number of threads that one scheduler feeds.
_SECONDS_TO_SCHEDULE = (
    0.004  # for the shortest task; it is about what a task costs the driver and the scheduler
)
_SECONDS_WITH_EASE = 0.03  # for the longest, with which the scheduler is mostly idle
_ROUNDS_LEFT = 3  # tasks shrink, so that each thread always has so many to come, and all end together
_MOST_SECONDS_A_TASK = 30.0  # however many threads there are: a kill loses the task that each is on
SECONDS_WORTH_SAVING = 10.0  # of one core; less is quicker to do again than it is worth a file
_SECONDS_TO_READ_A_CELL = 1e-7
_LONGER_IF_SAVED = 4  # so that waiting for the store stays a small share of a task


@dataclass(frozen=True)
class Block:
    """One chunk of every array over trades. One task writes it; several may price it.

    Quick blocks travel to a worker together, as a long one that has the number of the first.
    """

    number: int
    start: int  # its first trade
    batch: Batch
    # The rest are by trade.
    positions: Integers
    messages: dict[int, str]  # from reading the book
    seconds: Floats  # an estimate of the time to price it
    keys: np.ndarray  # by which a later run can reuse it
    sources: Integers  # its number in an earlier cube that has its results, or −1

    @cached_property
    def to_price(self) -> Batch:
        """The batch, in which the trades that have a source are left pending for the block's writer."""
        status = np.where(self.sources < 0, self.batch.status, PENDING).astype(np.int8)
        return replace(self.batch, status=status)

    @property
    def is_slow(self) -> bool:
        """Whether its parts are worth saving as they are priced."""
        return bool(self.seconds.sum() > SECONDS_WORTH_SAVING)

    def last_first(self, chunk: int) -> Iterator["Block"]:
        """Split this long block into the blocks of `chunk` trades that it is made of, and give the last first."""
        for start in reversed(range(0, len(self.batch), chunk)):
            trades = slice(start, start + chunk)
            yield Block(
                self.number + start // chunk,
                self.start + start,
                self.batch.for_worker(trades),
                positions=self.positions[trades],
                messages={
                    row: self.messages[start + row] for row in range(chunk) if start + row in self.messages
                },
                seconds=self.seconds[trades],
                keys=self.keys[trades],
                sources=self.sources[trades],
            )

    def spans(self, seconds_a_task: float, saved: Collection[Part] = ()) -> list[Span]:
        """Cut the block's trades into spans, for tasks of about this length.

        The spans fit around the parts that an earlier attempt saved, however that one cut the block.
        """
        shortest = _SECONDS_A_TASK * (_LONGER_IF_SAVED if self.is_slow else 1)
        if not saved and self.seconds.sum() <= min(2 * seconds_a_task, _MOST_SECONDS_A_TASK):
            return [Span(0, len(self.batch))]  # two parts and their writer would be three tasks
        kept = without_overlaps({part.trades for part in saved}, len(self.batch))
        tasks = max(round(self.seconds.sum() / max(shortest, seconds_a_task)), 1)
        return cut_by_trade(self.seconds, self.seconds.sum() / tasks, list(kept))

    def parts(self, trades: Span) -> dict[Part, float]:
        """The tasks that price a span, with the seconds of each. Only a slow trade by itself has several."""
        return cut_by_scenario(self.to_price, trades, float(self.seconds[slice(*trades)].sum()))

    def seconds_in(self, saved: Collection[Part]) -> float:
        """The estimated time that these saved parts spare a run."""
        spans = without_overlaps({part.trades for part in saved}, len(self.batch))
        return sum(seconds for span in spans for part, seconds in self.parts(span).items() if part in saved)


def seconds_a_task(threads: int, seconds_left: float, speed: float = 1.0) -> float:
    """The estimated length for the next task, so that one scheduler keeps so many threads busy to the end.

    `speed` is how many times quicker than their estimates the tasks have been.
    """
    shortest = threads * _SECONDS_TO_SCHEDULE * speed
    longest = max(threads * _SECONDS_WITH_EASE, _SECONDS_A_TASK)
    return min(max(seconds_left / (_ROUNDS_LEFT * threads), shortest), longest, _MOST_SECONDS_A_TASK)


class Plan:
    """The inputs in the cube's order, cut into blocks. A position is a book and an underlying."""

    def __init__(self, inputs: Inputs) -> None:
        positions, self.positions = _positions(inputs.book)
        order = _order(inputs.book, positions)
        self.inputs = replace(
            inputs, book=inputs.book.take(order), sets=[shocks.take(order) for shocks in inputs.sets]
        )
        self.position_of = positions[order]

        self._examples = evaluate.one_of_each_kind(self.book.trades, among=self.book.priceable)
        self.outputs = Outputs(
            inputs.measures,
            error_bars=bool(registry.simulates(self._examples.engine).any()),
            watch_list=bool(has_barrier(self._examples.terms).any()),
            buckets=inputs.buckets,
            has_pairs=bool(inputs.currencies.is_pair[priced_underlyings(self.book)].any()),
        )
        self.scenarios = sum(shocks.size for shocks in inputs.sets)
        self.chunk = min(max(CHUNK_CELLS // self.scenarios, 1), _MOST_TRADES_A_CHUNK, len(self.book))
        self.block_count = math.ceil(len(self.book) / self.chunk)
        self.position_chunk = min(max(int(self.chunk * _TOTALS_A_CHUNK), 1), len(self.positions))
        self.sources = np.full(len(self.book), -1)

    @property
    def book(self) -> Book:
        return self.inputs.book

    @property
    def receipts(self) -> dict[str, int]:
        """How many receipts the run will write for its blocks, and for the chunks of its totals."""
        return {"blocks": self.block_count, "totals": math.ceil(len(self.positions) / self.position_chunk)}

    @property
    def whole(self) -> Batch:
        """The whole book as one batch."""
        return Batch(
            self.book.holdings, self.book.status, self.inputs.sets, self.outputs, self.inputs.monte_carlo
        )

    @cached_property
    def seconds(self) -> Floats:
        """An estimate of the time to price each trade, on one core of the machine that costs are stated for."""
        return cost.seconds(self.whole)

    @cached_property
    def keys(self) -> np.ndarray:
        return trade_keys(self.whole)

    def reuse(self, sources: Integers) -> None:
        """Take these trades from an earlier cube. `sources` is as a Block has it."""
        self.sources = sources
        self.seconds[sources >= 0] = self.scenarios * _SECONDS_TO_READ_A_CELL

    def longest_part(self) -> float:
        """The seconds of the slowest trade that cannot be cut, which no number of workers shortens."""
        uncut = ~can_cut_by_scenario(self.whole)
        return float(self.seconds[uncut].max(initial=0.0))

    def batch(self, trades: slice) -> Batch:
        """Some trades, with only the market and the shocks that they use."""
        return self.whole.for_worker(trades)

    def by_block(self, by_trade: np.ndarray) -> np.ndarray:
        """The sum over each block's trades."""
        return np.add.reduceat(by_trade, np.arange(0, len(self.book), self.chunk))

    @cached_property
    def _with_messages(self) -> Integers:
        return np.flatnonzero(self.book.columns["message"] != "")

    def block(self, number: int, count: int = 1) -> Block:
        """A block, or so many from this one on as a long one."""
        trades = slice(number * self.chunk, (number + count) * self.chunk)
        noted = self._with_messages[slice(*np.searchsorted(self._with_messages, [trades.start, trades.stop]))]
        messages = self.book.columns["message"].iloc[noted] if noted.size else ()
        return Block(
            number,
            trades.start,
            self.batch(trades),
            positions=self.position_of[trades],
            messages=dict(zip((noted - trades.start).tolist(), messages, strict=True)),
            seconds=self.seconds[trades],
            keys=self.keys[trades],
            sources=self.sources[trades],
        )

    def position_chunks(self) -> Iterator[tuple[int, list[int]]]:
        """The number of each chunk of the totals, with the blocks that add to it."""
        chunk_of_trade = self.position_of // self.position_chunk
        block_of_trade = np.arange(len(self.book)) // self.chunk
        pairs = np.unique(chunk_of_trade * self.block_count + block_of_trade)
        chunks, blocks = np.divmod(pairs, self.block_count)
        blocks_by_chunk = np.split(blocks, np.flatnonzero(np.diff(chunks)) + 1)
        for number, blocks_of_chunk in enumerate(blocks_by_chunk):
            yield number, blocks_of_chunk.tolist()

    @cached_property
    def reverse_underlyings(self) -> list[str]:
        """The underlyings of the reverse stress. There are none unless the job asks for one, and has a grid."""
        asked = self.inputs.job.reverse and any(shocks.name == GRID for shocks in self.inputs.sets)
        moving = self.book.moving_underlyings() if asked else []
        return [name for name in moving if name not in self.book.fx_market.crosses]

    @cached_property
    def _all_that_is_priced(self) -> list[Trades]:
        """One trade of each kind in the book, and then the one-touches that the watch list prices for those."""
        return [self._examples, *(touches for _, touches in self._touches(self._examples))]

    def _touches(self, trades: Trades) -> Iterator[tuple[Flags, Trades]]:
        """For each side, which trades have a barrier there, and the one-touches on those barriers."""
        for side in barrier_watch.SIDES:
            watched = barrier_watch.has_side(trades.terms, side)
            yield watched, barrier_watch.touches(trades.take(watched), side, self.book.holdings.market)

    @cached_property
    def simulated(self) -> Flags:
        """Whether pricing each trade takes a simulation, if only for the watch list."""
        is_simulated = np.zeros(len(self.book), bool)
        if not self.simulates:
            return is_simulated
        is_simulated |= registry.simulates(self.book.trades.engine) & self.book.priceable
        _, *examples_touches = self._all_that_is_priced
        if any(registry.simulates(touches.engine).any() for touches in examples_touches):
            others = np.flatnonzero(self.book.priceable & ~is_simulated)
            for watched, touches in self._touches(self.book.trades.take(others)):
                is_simulated[others[watched]] |= registry.simulates(touches.engine)
        return is_simulated

    @property
    def simulates(self) -> bool:
        """Whether any number in the cube may depend on the seed, if only in the watch list."""
        return any(registry.simulates(trades.engine).any() for trades in self._all_that_is_priced)

    def kernels(self) -> list[str]:
        """The main kernels that the run will call, as module:name."""
        names = (name for trades in self._all_that_is_priced for name in evaluate.kernels_for(trades))
        return list(dict.fromkeys(names))

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        return fingerprints(self.inputs, simulates=self.simulates)

    @cached_property
    def fingerprint(self) -> str:
        """A digest that names this run. No receipt of another run counts for it."""
        return digest(self.fingerprints)


def _order(book: Book, positions: Integers) -> Integers:
    """The order of the trades in the cube.

    Closed forms come first, by position. The rest follow by engine and schedule, so that neighbours share paths.
    """
    trades = book.trades
    costly = book.priceable & ~registry.is_vectorised(trades.engine)
    by_schedule = (trades.terms["expiry"], trades.terms["monitoring"], trades.engine)
    return np.lexsort([positions, *(np.where(costly, key, 0) for key in by_schedule)])


def _positions(book: Book) -> tuple[Integers, pd.DataFrame]:
    """Each trade's position, and the book and underlying of each position, in their sorted order."""
    book_of_trade, books = pd.factorize(book.columns["book"], sort=True)
    underlying_of_trade, underlyings = pd.factorize(book.columns["underlying"], sort=True)
    pairs, positions = np.unique(book_of_trade * len(underlyings) + underlying_of_trade, return_inverse=True)
    book_of_position, underlying_of_position = np.divmod(pairs, len(underlyings))
    return positions, pd.DataFrame(
        {"book": books[book_of_position], "underlying": underlyings[underlying_of_position]}
    )

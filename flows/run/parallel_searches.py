"""The slow searches of the reverse stress, each shared among the workers.

A search goes in rounds. Each round prices a ladder of spots, with the trades cut into pieces, and each piece is a
task. All the searches are under way at once, so that workers need not wait for the end of a round.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from distributed import Future

from flows.cluster.dispatch import TASKS_PER_THREAD, Dispatcher
from pricing.engines import registry
from pricing.numerics.jit import Integers
from scenarios.portfolio.book import Holdings
from scenarios.reverse_stress import worst_move


@dataclass
class _Search:
    """One search that is under way."""

    rounds: worst_move.Rounds
    rows: Integers  # of its trades, in the book
    on_found: Callable[[worst_move.Finding], None]
    priced: dict[int, Future] = field(default_factory=dict)  # by place among this round's pieces


class _QueuedPiece(NamedTuple):
    search: _Search
    place: int  # among its round's pieces


class ParallelSearches:
    """The end of each task submits the next, so waiting for the dispatcher's tasks sees every search through."""

    def __init__(self, dispatcher: Dispatcher, book: Holdings) -> None:
        self._dispatcher = dispatcher
        self._book = book
        # Both are by whether a piece is for a GPU, so that neither kind of worker waits for the other.
        self._queues: dict[bool, deque[_QueuedPiece]] = {True: deque(), False: deque()}
        self._running: Counter[bool] = Counter()

    def start(self, search: worst_move.Search, on_found: Callable[[worst_move.Finding], None]) -> None:
        """Begin a search, without waiting for its end."""
        rows = search.scope.rows
        rounds = worst_move.Rounds(search, lambda places: self._book.for_worker(rows[places]))
        self._queue_round(_Search(rounds, rows, on_found))
        self._submit_while_there_is_room()

    def _queue_round(self, search: _Search) -> None:
        rounds = search.rounds
        while not rounds.are_done and not rounds.pieces:  # its underlying only converts trades
            rounds.advance([])
        if rounds.are_done:
            search.on_found(rounds.finding())
            return
        for place, piece in enumerate(rounds.pieces):
            engines = self._book.trades.engine[search.rows[piece.trades]]
            on_gpu = self._dispatcher.uses_gpus and bool(registry.simulates(engines).any())
            self._queues[on_gpu].append(_QueuedPiece(search, place))

    def _submit_while_there_is_room(self) -> None:
        for on_gpu, queue in self._queues.items():
            room = TASKS_PER_THREAD * self._dispatcher.threads_for(on_gpu=on_gpu)
            while queue and self._running[on_gpu] < room:
                search, place = queue.popleft()
                piece = search.rounds.pieces[place]
                self._running[on_gpu] += 1
                self._dispatcher.submit(
                    "ladder",
                    partial(worst_move.ladder_values, search.rounds.ladder(piece)),
                    on_done=partial(self._collect, search, place, on_gpu),
                    seconds=piece.seconds,
                    on_gpu=on_gpu,
                )

    def _collect(self, search: _Search, place: int, on_gpu: bool, future: Future) -> None:
        """Keep a piece's values, and go on to the next round once this one has them all."""
        self._running[on_gpu] -= 1
        search.priced[place] = future
        pieces = len(search.rounds.pieces)
        if len(search.priced) == pieces:
            in_order = [search.priced.pop(each) for each in range(pieces)]
            search.rounds.advance(self._dispatcher.results(in_order))
            self._queue_round(search)
        self._submit_while_there_is_room()

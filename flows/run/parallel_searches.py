"""Slow searches of the reverse stress, all under way together, with each piece of a round as a task."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from flows.cluster.dispatch import Dispatcher
from flows.cluster.pool import Future
from pricing.engines import registry
from pricing.numerics.jit import Integers
from scenarios.portfolio.book import Holdings
from scenarios.reverse_stress import reverse

_TASKS_PER_THREAD = 3  # so that no thread idles, yet the scheduler never holds the whole book


@dataclass
class _UnderWay:
    rounds: reverse.Rounds
    rows: Integers  # of its trades, in the book
    then: Callable[[reverse.Finding], None]
    priced: dict[int, Future] = field(default_factory=dict)  # by place among this round's pieces


class _Waiting(NamedTuple):
    search: _UnderWay
    place: int  # among its round's pieces


class SpreadSearches:
    """The end of each task submits the next, so the dispatcher's `finish` sees every search through."""

    def __init__(self, dispatcher: Dispatcher, book: Holdings) -> None:
        self._dispatcher = dispatcher
        self._book = book
        # Both are by whether a piece is for a GPU, so that neither kind of worker waits for the other.
        self._waiting: dict[bool, deque[_Waiting]] = {True: deque(), False: deque()}
        self._running: Counter[bool] = Counter()

    def start(self, search: reverse.Search, then: Callable[[reverse.Finding], None]) -> None:
        """Begin a search without waiting. `then` is called with its finding."""
        rows = search.scope.rows
        rounds = reverse.Rounds(search, lambda places: self._book.for_worker(rows[places]))
        self._queue_round(_UnderWay(rounds, rows, then))
        self._submit_while_there_is_room()

    def _queue_round(self, search: _UnderWay) -> None:
        rounds = search.rounds
        while not rounds.are_done and not rounds.pieces:  # its underlying only converts trades
            rounds.advance([])
        if rounds.are_done:
            search.then(rounds.finding())
            return
        for place, piece in enumerate(rounds.pieces):
            engines = self._book.trades.engine[search.rows[piece.trades]]
            on_gpu = self._dispatcher.uses_gpus and bool(registry.simulates(engines).any())
            self._waiting[on_gpu].append(_Waiting(search, place))

    def _submit_while_there_is_room(self) -> None:
        for on_gpu, waiting in self._waiting.items():
            room = _TASKS_PER_THREAD * self._dispatcher.threads_for(on_gpu=on_gpu)
            while waiting and self._running[on_gpu] < room:
                search, place = waiting.popleft()
                piece = search.rounds.pieces[place]
                self._running[on_gpu] += 1
                self._dispatcher.submit(
                    "ladder",
                    partial(reverse.ladder_values, search.rounds.ladder(piece)),
                    done=partial(self._done, search, place, on_gpu),
                    work=piece.seconds,
                    on_gpu=on_gpu,
                )

    def _done(self, search: _UnderWay, place: int, on_gpu: bool, future: Future) -> None:
        self._running[on_gpu] -= 1
        search.priced[place] = future
        count = len(search.rounds.pieces)
        if len(search.priced) == count:
            in_order = [search.priced.pop(each) for each in range(count)]
            search.rounds.advance(self._dispatcher.results(in_order))
            self._queue_round(search)
        self._submit_while_there_is_room()

"""Where the work of reading a cube is done: in this process, or on a run's workers."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
RESULTS_A_JOIN = 16  # that one task fetches from other workers


class Runner(Protocol):
    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        """Call a function on each item, and return the results in order."""

    def reduce(
        self, function: Callable[[Any], Result], items: Sequence[Any], join: Callable[..., Result]
    ) -> Result:
        """Call a function on each item, and make one result of them all, with `join(*results)`.

        Neighbours are joined RESULTS_A_JOIN at a time, as a tree. So every runner rounds a sum alike.
        """


class _InProcess:
    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        return [function(item) for item in items]

    def reduce(
        self, function: Callable[[Any], Result], items: Sequence[Any], join: Callable[..., Result]
    ) -> Result:
        results = [join(*self.map(function, some)) for some in in_batches(items, RESULTS_A_JOIN)]
        while len(results) > 1:
            results = [join(*some) for some in in_batches(results, RESULTS_A_JOIN)]
        return results[0]


IN_PROCESS: Runner = _InProcess()


def in_batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]

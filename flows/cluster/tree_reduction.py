"""Joining many tasks' results on the workers, as a tree whose shape depends on their number alone."""

from collections.abc import Callable
from functools import partial

from flows.cluster.pool import Future
from scenarios.cube import runner

Handler = Callable[[Future], None]


def join_as_tree(
    leaves: int, submit_join: Callable[..., Future], at_root: Callable[[list[Future]], None]
) -> list[Handler]:
    """For each of so many tasks: what to call when it is done.

    `submit_join(*results, done=handler)` submits a task that joins neighbours. `at_root` is given the last few.
    """
    if leaves <= runner.RESULTS_A_JOIN:
        return _once_all_done(leaves, at_root)

    def submit(done: Handler, results: list[Future]) -> None:
        submit_join(*results, done=done)

    batches = runner.in_batches(range(leaves), runner.RESULTS_A_JOIN)
    parents = join_as_tree(len(batches), submit_join, at_root)
    return [
        handler
        for batch, parent in zip(batches, parents, strict=True)
        for handler in _once_all_done(len(batch), partial(submit, parent))
    ]


def _once_all_done(count: int, then: Callable[[list[Future]], None]) -> list[Handler]:
    """A handler for each of so many tasks. The last to be called passes all their results to `then`, in order."""
    done: dict[int, Future] = {}

    def collect(place: int, future: Future) -> None:
        done[place] = future
        if len(done) == count:
            then([done.pop(place) for place in range(count)])

    return [partial(collect, place) for place in range(count)]

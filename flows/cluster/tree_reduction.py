"""Joining many tasks' results on the workers, as a tree whose shape depends on their number alone."""

from collections.abc import Callable
from functools import partial

from distributed import Future

from scenarios.cube import runner

OnDone = Callable[[Future], None]  # is given the future of a task that has succeeded


def join_as_tree(
    leaves: int, submit_join: Callable[..., None], at_root: Callable[[list[Future]], None]
) -> list[OnDone]:
    """Return a callback for each of so many tasks. Between them, they have the results joined as these arrive.

    `submit_join(*results, on_done=callback)` submits a task that joins neighbours. `at_root` is given the last few.
    """
    if leaves <= runner.RESULTS_A_JOIN:
        return _once_all_done(leaves, at_root)

    def join_neighbours(on_done: OnDone, results: list[Future]) -> None:
        submit_join(*results, on_done=on_done)

    batches = runner.in_batches(range(leaves), runner.RESULTS_A_JOIN)
    parents = join_as_tree(len(batches), submit_join, at_root)
    callbacks = []
    for batch, parent in zip(batches, parents, strict=True):
        callbacks += _once_all_done(len(batch), partial(join_neighbours, parent))
    return callbacks


def _once_all_done(count: int, then: Callable[[list[Future]], None]) -> list[OnDone]:
    """Return a callback for each of so many tasks. The last to be called gives `then` all the results, in order."""
    done: dict[int, Future] = {}

    def collect(place: int, future: Future) -> None:
        done[place] = future
        if len(done) == count:
            then([done.pop(each) for each in range(count)])

    return [partial(collect, place) for place in range(count)]

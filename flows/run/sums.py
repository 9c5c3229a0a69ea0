"""The totals on the workers. Many blocks are added as a tree, whose shape depends on the plan alone."""

import math
from collections.abc import Callable, Collection
from functools import partial

from flows.cluster.dispatch import Dispatcher, Handler, in_batches
from flows.cluster.pool import Future
from scenarios.cube import ledger, writer
from scenarios.valuation.plan import Plan

_FEWEST_BLOCKS_A_TASK = 64
_MOST_TASKS = 2000  # for the blocks of the whole cube: more would take longer to schedule than to do
_SUMS_A_TASK = 16  # that it fetches from other workers


def write_totals(
    dispatcher: Dispatcher, target: writer.Target, plan: Plan, unfinished: Collection[str]
) -> None:
    """Write each chunk of the totals whose receipt is `unfinished`."""
    blocks_a_task = max(math.ceil(plan.block_count / _MOST_TASKS), _FEWEST_BLOCKS_A_TASK)
    for number, blocks in plan.position_chunks():
        if ledger.totals_name(number) not in unfinished:
            continue
        if len(blocks) <= blocks_a_task:
            dispatcher.make_room()
            dispatcher.submit("totals", partial(writer.write_totals, target, number, blocks))
            continue
        leaves = in_batches(blocks, blocks_a_task)
        parents = _parents(dispatcher, target, number, len(leaves))
        for some, report_to_parent in zip(leaves, parents, strict=True):
            dispatcher.make_room()
            dispatcher.submit("sums", partial(writer.sums_of, target, number, some), done=report_to_parent)
    dispatcher.finish()


def _parents(dispatcher: Dispatcher, target: writer.Target, number: int, children: int) -> list[Handler]:
    """For each of so many sums of a chunk: what to call when it is done, so that they are added up in order."""

    def submit(task: Callable[..., object], done: Handler | None, sums: list[Future]) -> None:
        dispatcher.submit("totals", partial(task, target, number, ()), *sums, done=done, priority=1)

    if children <= _SUMS_A_TASK:
        return _once_all_done(children, partial(submit, writer.write_totals, None))
    batches = in_batches(range(children), _SUMS_A_TASK)
    above = _parents(dispatcher, target, number, len(batches))
    return [
        handler
        for batch, done in zip(batches, above, strict=True)
        for handler in _once_all_done(len(batch), partial(submit, writer.sums_of, done))
    ]


def _once_all_done(count: int, then: Callable[[list[Future]], None]) -> list[Handler]:
    """A handler for each of so many tasks. The last to be called passes all their results to `then`, in order."""
    done: dict[int, Future] = {}

    def collect(place: int, future: Future) -> None:
        done[place] = future
        if len(done) == count:
            then([done.pop(place) for place in range(count)])

    return [partial(collect, place) for place in range(count)]

"""The totals on the workers. Many blocks are added as a tree, whose shape depends on the plan alone."""

import math
from collections.abc import Collection, Sequence
from functools import partial

from flows.cluster.dispatch import Dispatcher
from flows.cluster.pool import Future
from flows.cluster.tree_reduction import join_as_tree
from scenarios.cube import ledger, writer
from scenarios.cube.runner import in_batches
from scenarios.valuation.plan import Plan

_FEWEST_BLOCKS_A_TASK = 64
_MOST_TASKS = 1000  # for the blocks of the whole cube: more would take longer to schedule than to do


def write_totals(
    dispatcher: Dispatcher, target: writer.Target, plan: Plan, unfinished: Collection[str]
) -> None:
    """Write each chunk of the totals whose receipt is `unfinished`."""
    blocks_a_task = max(math.ceil(plan.block_count / _MOST_TASKS), _FEWEST_BLOCKS_A_TASK)
    for number, blocks in plan.position_chunks():
        if ledger.totals_name(number) not in unfinished:
            continue
        tasks = len(blocks) // blocks_a_task  # rounded down, so that no remnant takes a task of its own
        if tasks <= 1:
            dispatcher.make_room()
            dispatcher.submit("totals", partial(writer.write_totals, target, number, blocks))
        else:
            _write_through_tree(
                dispatcher, target, number, in_batches(blocks, math.ceil(len(blocks) / tasks))
            )
    dispatcher.finish()


def _write_through_tree(
    dispatcher: Dispatcher, target: writer.Target, number: int, leaves: list[Sequence[int]]
) -> None:
    """Write one chunk, from the sums of each of these lists of blocks."""

    def write(sums: list[Future]) -> None:
        dispatcher.submit("totals", partial(writer.write_totals, target, number, ()), *sums, priority=1)

    add = partial(dispatcher.submit, "totals", partial(writer.sums_of, target, number, ()), priority=1)
    for blocks, done in zip(leaves, join_as_tree(len(leaves), add, write), strict=True):
        dispatcher.make_room()
        dispatcher.submit("sums", partial(writer.sums_of, target, number, blocks), done=done)

"""The totals, on the workers. Many blocks are added as a tree, whose shape depends on the plan alone."""

import math
from collections.abc import Collection, Sequence
from functools import partial

from distributed import Future

from flows.cluster.dispatch import Dispatcher
from flows.cluster.tree_reduction import join_as_tree
from scenarios.cube import ledger, writer
from scenarios.cube.runner import in_batches
from scenarios.valuation.plan import Plan

_FEWEST_BLOCKS_PER_TASK = 64
_MOST_TASKS = 1000  # for the blocks of the whole cube: more would take longer to schedule than to do


def write_totals(
    dispatcher: Dispatcher, target: writer.Target, plan: Plan, unfinished: Collection[str]
) -> None:
    """Write each chunk of the totals whose receipt is `unfinished`."""
    blocks_per_task = max(math.ceil(plan.block_count / _MOST_TASKS), _FEWEST_BLOCKS_PER_TASK)
    for chunk, blocks in plan.position_chunks():
        if ledger.totals_name(chunk) not in unfinished:
            continue
        tasks = len(blocks) // blocks_per_task  # rounded down, so that no remnant takes a task of its own
        if tasks <= 1:
            dispatcher.wait_for_room()
            dispatcher.submit("totals", partial(writer.write_totals, target, chunk, blocks))
        else:
            batches = in_batches(blocks, math.ceil(len(blocks) / tasks))
            _write_through_tree(dispatcher, target, chunk, batches)
    dispatcher.wait_for_all()


def _write_through_tree(
    dispatcher: Dispatcher, target: writer.Target, chunk: int, batches: list[Sequence[int]]
) -> None:
    """Write one chunk of the totals. Each batch of blocks is summed in a task, and further tasks add those sums."""
    no_blocks = ()
    add_sums = partial(writer.sums_of, target, chunk, no_blocks)
    add_sums_and_write = partial(writer.write_totals, target, chunk, no_blocks)

    def submit_write(sums: list[Future]) -> None:
        dispatcher.submit("totals", add_sums_and_write, *sums, priority=1)

    submit_add = partial(dispatcher.submit, "totals", add_sums, priority=1)
    callbacks = join_as_tree(len(batches), submit_add, at_root=submit_write)
    for blocks, on_done in zip(batches, callbacks, strict=True):
        dispatcher.wait_for_room()
        dispatcher.submit("sums", partial(writer.sums_of, target, chunk, blocks), on_done=on_done)

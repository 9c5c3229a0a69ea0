"""The pricing stage: which blocks go to the workers together, and in what order."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from flows.cluster.dispatch import Dispatcher, Submissions
from flows.console import Console
from flows.run import estimate
from flows.run.blocks import BlockRun, PricingStage
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import saved
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target
from scenarios.text import counted
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Plan, seconds_a_task

SavedParts = Mapping[int, set[Part]]  # by block: what an earlier attempt priced and saved


def price_blocks(
    dispatcher: Dispatcher,
    target: Target,
    plan: Plan,
    blocks: Integers,
    earlier: Earlier | None,
    meanwhile: Callable[[], None],
) -> None:
    """Have the blocks with these numbers priced and written. `meanwhile` is called when the driver would first wait."""
    trades = int(np.minimum(len(plan.book) - blocks * plan.chunk, plan.chunk).sum())
    dispatcher.console.say(
        f"Pricing {counted(trades, 'trade')} in {counted(plan.scenarios - 1, 'scenario')} on "
        f"{counted(dispatcher.threads.total, 'worker thread')}"
    )
    saved_parts = {
        block: parts for block, parts in saved.list_parts(target.location).items() if block in blocks
    }
    writing_seconds = estimate.writing_seconds(plan) / plan.block_count
    seconds = _seconds_left_to_price(plan, blocks, saved_parts, dispatcher.console) + writing_seconds

    needs_gpu = np.zeros(len(blocks), bool)
    if dispatcher.uses_gpus:
        needs_gpu = plan.by_block(plan.simulated)[blocks] > 0
    with dispatcher.stage("Pricing", trades, "trades", seconds=float(seconds[blocks].sum())) as progress:
        stage = PricingStage(dispatcher, target, plan, earlier, progress, writing_seconds)
        dispatcher.feed(
            for_gpus=_submissions(stage, blocks[needs_gpu], seconds, saved_parts, on_gpu=True),
            for_any=_submissions(stage, blocks[~needs_gpu], seconds, saved_parts, on_gpu=False),
            meanwhile=meanwhile,
        )


def _seconds_left_to_price(plan: Plan, blocks: Integers, saved_parts: SavedParts, console: Console) -> Floats:
    """Estimate the time for each of the plan's blocks, less that of its saved parts."""
    seconds = plan.by_block(plan.seconds)
    from_scratch = seconds[blocks].sum()
    for block, parts in saved_parts.items():
        seconds[block] -= plan.block(block).seconds_in(parts)
    if saved_parts:
        share_saved = 1 - seconds[blocks].sum() / from_scratch
        console.say(f"An earlier attempt saved {share_saved:.0%} of that work")
    return seconds


def _submissions(
    stage: PricingStage, blocks: Integers, seconds: Floats, saved_parts: SavedParts, *, on_gpu: bool
) -> Submissions:
    """Submit these blocks from the last, since the costly ones lie there and should not finish last.

    Each task takes `blocks[start:stop]`: as many as fit in the length of task that suits the cluster now.
    """
    seconds_before = np.append(0.0, np.cumsum(seconds[blocks]))
    earliest_start = _earliest_starts(blocks, saved_parts)
    stop = len(blocks)
    while stop:
        seconds_left = seconds_before[stop]
        threads = stage.dispatcher.threads_for(on_gpu=on_gpu)
        task_seconds = seconds_a_task(threads, seconds_left, stage.progress.cautious_speed)
        start_that_fits = int(np.searchsorted(seconds_before, seconds_left - task_seconds))
        last = stop - 1
        start = min(max(start_that_fits, int(earliest_start[last])), last)
        first_block = int(blocks[start])
        if start == last:
            yield from BlockRun(stage, first_block, saved_parts.get(first_block, ())).submissions(
                task_seconds
            )
        else:
            count = stop - start
            stage.price_and_write(
                stage.plan.block(first_block, count),
                seconds=seconds_left - seconds_before[start],
                on_killed=partial(_submit_one_by_one, stage, range(first_block, first_block + count)),
            )
            yield
        stop = start


def _earliest_starts(blocks: Integers, saved_parts: SavedParts) -> Integers:
    """For each place in `blocks`, find the earliest place that may share its task.

    A task's blocks must be neighbours in the cube, and a block with saved parts goes alone.
    """
    goes_alone = np.isin(blocks, list(saved_parts))
    starts_a_task = np.ones(len(blocks), bool)
    starts_a_task[1:] = (np.diff(blocks) > 1) | goes_alone[1:] | goes_alone[:-1]
    return np.maximum.accumulate(np.where(starts_a_task, np.arange(len(blocks)), 0))


def _submit_one_by_one(stage: PricingStage, blocks: range) -> None:
    """Submit blocks that together killed their workers, each as a task of its own."""
    for block in blocks:
        for _ in BlockRun(stage, block).submissions(task_seconds=np.inf):
            pass

"""The pricing stage: which blocks go to the workers together, and in what order."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from flows.cluster.dispatch import Dispatcher, Steps
from flows.run import estimate
from flows.run.blocks import BlockRun, Pricing
from pricing.numerics.jit import Floats, Integers
from scenarios.cube import saved
from scenarios.cube.reuse import Earlier
from scenarios.cube.writer import Target
from scenarios.text import counted
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Plan, seconds_a_task


def price_blocks(
    dispatcher: Dispatcher,
    target: Target,
    plan: Plan,
    numbers: Integers,
    earlier: Earlier | None,
    meanwhile: Callable[[], None],
) -> None:
    """Have these blocks priced and written. `meanwhile` is called once, when the driver would first wait."""
    trades = int(np.minimum(len(plan.book) - numbers * plan.chunk, plan.chunk).sum())
    dispatcher.console.say(
        f"Pricing {counted(trades, 'trade')} in {counted(plan.scenarios - 1, 'scenario')} on "
        f"{counted(dispatcher.threads.total, 'worker thread')}"
    )
    seconds = plan.by_block(plan.seconds)
    pricing_seconds = seconds[numbers].sum()
    saved_parts = {
        number: parts for number, parts in saved.list_parts(target.location).items() if number in numbers
    }
    for number, parts in saved_parts.items():
        seconds[number] -= plan.block(number).seconds_in(parts)
    if saved_parts:
        share = 1 - seconds[numbers].sum() / pricing_seconds
        dispatcher.console.say(f"An earlier attempt saved {share:.0%} of that work")
    a_write = estimate.writing_seconds(plan) / plan.block_count
    seconds += a_write

    on_gpu = (
        plan.by_block(plan.simulated)[numbers] > 0 if dispatcher.uses_gpus else np.zeros(len(numbers), bool)
    )
    with dispatcher.stage("Pricing", trades, "trades", work=float(seconds[numbers].sum())) as pace:
        steps = partial(
            _steps, Pricing(dispatcher, target, plan, earlier, pace, a_write), seconds, saved_parts
        )
        dispatcher.feed(
            for_gpus=steps(numbers[on_gpu], on_gpu=True),
            for_any=steps(numbers[~on_gpu], on_gpu=False),
            meanwhile=meanwhile,
        )


def _steps(
    pricing: Pricing,
    seconds: Floats,
    saved_parts: Mapping[int, set[Part]],
    numbers: Integers,
    *,
    on_gpu: bool,
) -> Steps:
    """Submit these blocks from the last, since the costly ones lie there and should not finish last."""
    seconds_before = np.append(0.0, np.cumsum(seconds[numbers]))  # by place among `numbers`
    # A task's blocks are neighbours, and one with saved parts is alone.
    is_alone = np.isin(numbers, list(saved_parts))
    cannot_join = np.append(True, (np.diff(numbers) > 1) | is_alone[1:] | is_alone[:-1])
    earliest_start = np.maximum.accumulate(np.where(cannot_join, np.arange(len(numbers)), 0)[: len(numbers)])

    stop = len(numbers)
    while stop:
        seconds_left = seconds_before[stop]
        threads = pricing.dispatcher.threads_for(on_gpu=on_gpu)
        length = seconds_a_task(threads, seconds_left, pricing.pace.sure_speed)
        fitting_start = np.searchsorted(seconds_before, seconds_left - length)
        start = int(min(max(fitting_start, earliest_start[stop - 1]), stop - 1))
        first = int(numbers[start])
        if stop - start == 1:
            yield from BlockRun(pricing, first, saved_parts.get(first, ())).steps(length)
        else:
            blocks = pricing.plan.block(first, count=stop - start)
            killed = partial(_one_by_one, pricing, range(first, first + stop - start))
            pricing.price_and_write(blocks, seconds_left - seconds_before[start], killed)
            yield
        stop = start


def _one_by_one(pricing: Pricing, numbers: range) -> None:
    """Submit blocks that together killed their workers, each as a task of its own."""
    for number in numbers:
        for _ in BlockRun(pricing, number).steps(seconds_a_task=np.inf):
            pass

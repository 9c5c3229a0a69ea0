"""The reverse stress on the workers: a task for each underlying."""

from collections.abc import Mapping
from functools import partial

from distributed import Future

from flows.cluster import worker
from flows.cluster.dispatch import Dispatcher
from flows.run import estimate
from scenarios.cube import output
from scenarios.cube.writer import Target
from scenarios.risk import reverse
from scenarios.valuation.plan import SECONDS_WORTH_SAVING, Plan


def search_all(
    dispatcher: Dispatcher, target: Target, plan: Plan, known: Mapping[str, reverse.Finding]
) -> list[tuple[str, reverse.Finding]]:
    """Return a key and a finding for each of the plan's `reverse_underlyings`. `known` has some already, by key."""
    if not plan.reverse_underlyings:
        return []
    failed = dispatcher.call(partial(output.failed_trades, target.location))
    seconds = estimate.search_seconds(plan)
    work = float(seconds.sum())
    keys = []
    findings: dict[int, reverse.Finding] = {}

    with dispatcher.stage("Reverse stress", len(seconds), "underlyings", work=work) as pace:

        def done(number: int, future: Future) -> None:
            dispatcher.fetch(findings, number, future)
            pace.finished += 1

        for number, search in enumerate(reverse.searches(plan, failed)):
            key = search.key
            keys.append(key)
            if key in known:
                findings[number] = known[key]
                pace.finished += 1
                continue
            task = partial(worker.search, target, key, search, slow=work > SECONDS_WORTH_SAVING)
            dispatcher.make_room()
            dispatcher.submit("search", task, done=partial(done, number), work=float(seconds[number]))
    return [(key, findings[number]) for number, key in enumerate(keys)]

"""The reverse stress on the workers: a task for each underlying."""

from collections.abc import Mapping
from functools import partial

from flows.cluster import worker
from flows.cluster.dispatch import Dispatcher
from flows.cluster.pool import Future
from flows.run import estimate
from pricing.engines import registry
from scenarios.cube.reader import Cube
from scenarios.cube.troubles import troubles
from scenarios.cube.writer import Target
from scenarios.risk import reverse
from scenarios.valuation.plan import SECONDS_WORTH_SAVING, Plan


def search_all(
    dispatcher: Dispatcher, target: Target, plan: Plan, known: Mapping[str, reverse.Finding]
) -> list[tuple[str, reverse.Finding]]:
    """Return a key and a finding for each of the plan's `reverse_underlyings`. `known` has some already, by key."""
    if not plan.reverse_underlyings:
        return []
    failed = troubles(Cube(target.location, dispatcher.map)).failed
    seconds = estimate.search_seconds(plan)
    work = float(seconds.sum())
    keys = []
    findings: dict[int, reverse.Finding] = {}

    with dispatcher.stage("Reverse stress", len(seconds), "underlyings", work=work) as pace:

        def done(number: int, future: Future) -> None:
            (findings[number],) = dispatcher.results([future])
            pace.finished += 1

        for number, search in enumerate(reverse.searches(plan, failed)):
            key = search.key
            keys.append(key)
            if key in known:
                findings[number] = known[key]
                pace.finished += 1
                continue
            task = partial(worker.search, target, key, search, slow=work > SECONDS_WORTH_SAVING)
            on_gpu = bool(registry.simulates(search.holdings.trades.engine).any())
            dispatcher.make_room(on_gpu=on_gpu)
            dispatcher.submit(
                "search", task, done=partial(done, number), work=float(seconds[number]), on_gpu=on_gpu
            )
    return [(key, findings[number]) for number, key in enumerate(keys)]

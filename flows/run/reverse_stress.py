"""The reverse stress on the workers: a task for each quick search, and many for a slow one."""

from collections.abc import Mapping
from functools import partial

from distributed import Future

from flows.cluster import tasks
from flows.cluster.dispatch import Dispatcher
from flows.run.parallel_searches import ParallelSearches
from pricing.engines import registry
from scenarios.cube import saved
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube
from scenarios.cube.writer import Target
from scenarios.reverse_stress import worst_move
from scenarios.reverse_stress.scope import scopes
from scenarios.valuation.plan import SECONDS_WORTH_SAVING, Plan


def search_all(
    dispatcher: Dispatcher, target: Target, plan: Plan, known: Mapping[str, worst_move.Finding]
) -> list[tuple[str, worst_move.Finding]]:
    """Return a key and a finding for each of the plan's `reverse_underlyings`. Those in `known` are not searched."""
    if not plan.reverse_underlyings:
        return []
    failed_trades = read_failures(Cube(target.location, dispatcher)).failed
    to_search = list(scopes(plan, failed_trades))
    seconds = sum(scope.seconds for scope in to_search)
    is_worth_saving = seconds > SECONDS_WORTH_SAVING
    slow_searches = ParallelSearches(dispatcher, plan.book.holdings)
    keys: list[str] = []
    findings: dict[int, worst_move.Finding] = {}

    with dispatcher.stage("Reverse stress", len(to_search), "underlyings", seconds=seconds) as progress:

        def record(number: int, finding: worst_move.Finding) -> None:
            findings[number] = finding
            progress.finished += 1

        def fetch_and_record(number: int, future: Future) -> None:
            [finding] = dispatcher.results([future])
            record(number, finding)

        def save_and_record(number: int, finding: worst_move.Finding) -> None:
            if is_worth_saving:
                save = partial(saved.save_finding, target, keys[number], finding)
                dispatcher.submit("finding", save, priority=1)
            record(number, finding)

        for number, scope in enumerate(to_search):
            search = worst_move.Search.of(plan, scope)
            key = search.key
            keys.append(key)
            if key in known:
                record(number, known[key])
            elif not scope.is_spread:
                task = partial(tasks.search, target, key, search, slow=is_worth_saving)
                on_gpu = bool(registry.simulates(search.holdings.trades.engine).any())
                dispatcher.wait_for_room(on_gpu=on_gpu)
                on_done = partial(fetch_and_record, number)
                dispatcher.submit("search", task, on_done=on_done, seconds=scope.seconds, on_gpu=on_gpu)
            elif is_worth_saving and (finding := saved.load_finding(target, key)):
                record(number, finding)
            else:
                slow_searches.start(search, on_found=partial(save_and_record, number))
    return [(key, findings[number]) for number, key in enumerate(keys)]

"""The headline and the report of a cube too large to write: its reading is rehearsed, and then replayed as waits."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from benchmarks import waiting_workers
from flows.report import write_report
from scenarios.cube import output, writer
from scenarios.cube.reader import Cube
from scenarios.cube.runner import RESULTS_A_JOIN, Runner
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores.folder import Folder
from scenarios.cube.stores.location import Stored
from scenarios.risk.summary import finish_risk
from scenarios.valuation.plan import Plan
from scenarios.valuation.revalue import revalue

_NUMBER_IN_KEY = re.compile(r"(?<=/c\.)\d+|(?<=/block-)\d+")


class _Repeating(Folder):
    """The first block's files stand in for those of all the others."""

    def fetch(self, key: str) -> Stored | None:
        return super().fetch(key) or super().fetch(_NUMBER_IN_KEY.sub("0", key))


def cube_of_one_block(plan: Plan, path: str) -> writer.Target:
    """It has all its inputs, and can be read as if it were whole."""
    target = writer.Target(_Repeating(path), plan.fingerprint)
    StaticFiles(plan).write(target)
    block = plan.block(0)
    writer.write_block(target, block, revalue(block.batch))
    writer.write_totals(target, 0, [0])
    return target


def headline_and_report(target: writer.Target, runner: Runner) -> None:
    finish_risk(target, [], runner)
    output.mark_complete(target)
    write_report(Cube(target.location, runner))


class Timed(NamedTuple):
    result: Any
    seconds: float


class Recorded(NamedTuple):
    """One call of a runner. Its first task stands for all but the last, which may be shorter."""

    first: Timed
    last: Timed
    seconds_to_join: float = 0.0  # one result


def _timed(call: Callable[..., Any], *arguments: Any) -> Timed:
    started = time.perf_counter()
    return Timed(call(*arguments), time.perf_counter() - started)


class Rehearsal:
    """A Runner that really does two tasks of each call, on one core."""

    def __init__(self) -> None:
        self.calls: list[Recorded] = []

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        *others, last = items
        call = Recorded(_timed(function, others[0]), _timed(function, last))
        self.calls.append(call)
        return [*[call.first.result] * len(others), call.last.result]

    def reduce(self, function: Callable[[Any], Any], items: Sequence[Any], join: Callable[..., Any]) -> Any:
        results = self.map(function, items)[-RESULTS_A_JOIN:]
        joined = _timed(join, *results)
        self.calls[-1] = self.calls[-1]._replace(seconds_to_join=joined.seconds / len(results))
        return joined.result


class Replay:
    """A Runner that sends the real tasks to workers, which answer as in the rehearsal."""

    def __init__(self, workers: Runner) -> None:
        self._workers = workers
        self._calls = count()

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        return self._workers.map(partial(_replay, next(self._calls), function), _with_is_last(items))

    def reduce(self, function: Callable[[Any], Any], items: Sequence[Any], join: Callable[..., Any]) -> Any:
        call = next(self._calls)
        task = partial(_replay if len(items) <= RESULTS_A_JOIN else _replay_for_a_join, call, function)
        return self._workers.reduce(task, _with_is_last(items), partial(_replay_join, call, join))


def _with_is_last(items: Iterable[Any]) -> list[tuple[Any, bool]]:
    *others, last = items
    return [*((item, False) for item in others), (last, True)]


_rehearsed: list[Recorded] = []  # in the workers' process alone


def remember(calls: list[Recorded]) -> None:
    _rehearsed[:] = calls


def _replay(call: int, function: Callable[[Any], Any], task: tuple[Any, bool]) -> Any:
    _, is_last = task
    result, seconds = _rehearsed[call].last if is_last else _rehearsed[call].first
    waiting_workers.hold_a_core(seconds)
    return result


def _replay_for_a_join(call: int, function: Callable[[Any], Any], task: tuple[Any, bool]) -> None:
    """Its result stays behind: real workers would pass theirs on at once, and these share one core."""
    _replay(call, function, task)


def _replay_join(call: int, join: Callable[..., Any], *results: Any) -> Any:
    if not _rehearsed:  # the driver's own join is real
        return join(*results)
    waiting_workers.hold_a_core(_rehearsed[call].seconds_to_join * len(results))
    return _rehearsed[call].first.result

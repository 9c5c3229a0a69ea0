"""The overnight run: its stages, and the order that they go in."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cached_property, partial
from importlib import import_module
from typing import Any, Self

import numpy as np

from flows.cluster import tasks as worker
from flows.cluster.dispatch import Dispatcher
from flows.cluster.placement import Placement
from flows.console import Console
from flows.report import report_file, write_report, yesterday
from flows.run import estimate, preflight, problems
from flows.run.price import price_blocks
from flows.run.result import RunResult
from flows.run.reverse_stress import search_all
from flows.run.totals import write_totals
from flows.run.workers import Workers
from pricing.engines.monte_carlo.device import why_no_gpu
from pricing.numerics.jit import Integers
from scenarios.cube import layout, ledger, output, writer
from scenarios.cube.failures import read_failures
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.reuse import Earlier
from scenarios.cube.runner import IN_PROCESS, Runner, in_batches
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores import waiting
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.cube.verify import receipt_names
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs, read_inputs
from scenarios.job.request import Request
from scenarios.risk.summary import finish_risk
from scenarios.text import counted
from scenarios.valuation.keys import NO_KEY
from scenarios.valuation.plan import Plan

Stage = Callable[[Callable[[], Any]], Any]
_MOST_READING_TASKS = 2048


def overnight(run: "Run", stage: Stage = lambda step: step()) -> RunResult:
    """`stage` runs each step: directly, or as a Prefect task."""
    stage(run.read)
    stage(run.plan)
    if run.unfinished:
        stage(run.prepare)
        stage(run.price)
        stage(run.total)
    return stage(run.publish)


class Run:
    """One attempt at a job. Leaving it releases the output's lock and ends what it started."""

    def __init__(
        self,
        request: Request,
        console: Console,
        *,
        workers: int | None,
        scheduler: str | None,
        strict: bool,
        overwrite: bool,
        reuse: str | None = None,
    ) -> None:
        self.request = request
        self.console = console
        self.strict = strict
        self.overwrite = overwrite
        self.out = locate(request.out)
        self.reuse = None if reuse is None else locate(request.dated(reuse))
        self._earlier: Earlier | None = None
        self._static: StaticFiles | None = None  # while it is still to be written
        placement = Placement.of(request.job.cluster, workers, scheduler)
        self.workers = Workers(placement, request, console)
        self.unfinished: set[str] = set()  # receipts still to be earned
        self._stack = ExitStack()
        if request.device == "cuda" and placement.is_local and why_no_gpu():
            raise InputError(f"--device cuda, but {why_no_gpu()}; use --device auto or cpu")

    def __enter__(self) -> Self:
        self._stack.enter_context(self.console.showing(waiting.log))
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stack:  # the lock outlasts the workers
            self.workers.close()

    @cached_property
    def dispatcher(self) -> Dispatcher:
        """The workers, which start when this is first read."""
        core_seconds = estimate.core_seconds(self._plan, self._blocks())
        return self.workers.start(self._plan, self._target.location, core_seconds, self._check_lock)

    @property
    def _file_reader(self) -> Runner:
        """For what an earlier run wrote. A cluster of other machines reads it faster than the driver."""
        return IN_PROCESS if self.workers.placement.is_local else self.dispatcher

    def _map_over_the_store(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """Call a function that reads files, on each item."""
        batches = in_batches(items, math.ceil(len(items) / _MOST_READING_TASKS) or 1)
        by_batch = self._file_reader.map(partial(worker.each, function), batches)
        return [found for batch in by_batch for found in batch]

    def read(self) -> None:
        """Read and check the job's files."""
        self._inputs: Inputs = read_inputs(self.request)
        for warning in self._inputs.warnings:
            self.console.warn(warning)
        self._problems = self._inputs.problems
        if len(self._problems) and self.strict:
            text = problems.describe(self._problems, self.out, always_list=False)
            raise InputError(f"{text}\nNothing was run, because of --strict.")

    def plan(self) -> None:
        """Cut the run into blocks, and find which of them an earlier attempt finished."""
        self._plan = Plan(self._inputs)
        del self._inputs
        self._check_lock = self._stack.enter_context(self.out.lock())
        place = output.working_place(self.out, self._plan, self.overwrite)
        self._target = writer.Target(place, self._plan.fingerprint)
        if self.reuse:
            self._earlier = Earlier.of(Cube(self.reuse))
        if len(self._problems):
            self.console.warn(problems.describe(self._problems, self.out, always_list=True, running=True))
        if place.names(layout.LEDGER):
            self._resume(place)
        else:
            self.unfinished = set(receipt_names(self._plan.receipts))

    def _resume(self, place: Location) -> None:
        """Check an earlier attempt's receipts, and say what is left to do."""
        plan = self._plan
        names = receipt_names(plan.receipts)
        check = partial(ledger.damage, place, run=plan.fingerprint)
        damage = self._map_over_the_store(check, names)
        self.unfinished = {name for name, faults in zip(names, damage, strict=True) if faults}
        attributes = read_attributes(place)
        if attributes is None:
            self.unfinished.add(ledger.STATIC)
        else:
            self._retry_faults(place)
        # A block priced again may differ where a trade had failed, so all that depends on it is redone.
        for number, blocks in plan.position_chunks():
            if self.unfinished.intersection(map(ledger.block_name, blocks)):
                self.unfinished.add(ledger.totals_name(number))
        was_complete = attributes is not None and attributes["complete"]
        if self.unfinished or not was_complete:
            self.unfinished.add(ledger.RISK)
            action = "Repairing" if was_complete else "Resuming"
            self.console.say(
                f"{action} {place}: {len(self._blocks()):,} of {counted(plan.block_count, 'block')} to do"
            )
        elif place is self.out:
            self.console.say(f"{self.out} is already complete and intact for these inputs: nothing to do")

    def _retry_faults(self, place: Location) -> None:
        """Do the blocks again in which a trade met a fault, since its cause may have passed."""
        found = read_failures(Cube(place, self._file_reader))
        if trades := found.failed + found.unwatched:
            self.console.say(f"Trying again {counted(len(trades), 'trade')} that met a fault")
            self.unfinished.update(ledger.block_name(trade // self._plan.chunk) for trade in trades)

    def _blocks(self) -> Integers:
        """Those still to do."""
        return np.flatnonzero(
            [ledger.block_name(number) in self.unfinished for number in range(self._plan.block_count)]
        )

    def prepare(self) -> None:
        """Check the disk and the workers, then start the cube."""
        plan = self._plan
        place = self._target.location
        blocks_to_do = len(self._blocks())
        preflight.check_room(place, plan, blocks_to_do / plan.block_count)
        if self._earlier and blocks_to_do:
            self._find_reusable(self._earlier)
        self.dispatcher.check()  # starts the workers, so that a bad cluster is found before the cube changes
        output.reopen(place, self.unfinished)
        if ledger.STATIC in self.unfinished:
            self._static = StaticFiles(plan)
            self._static.write_root(self._target)

    def price(self) -> None:
        """Fan the blocks out to the workers, which write their own chunks."""
        price_blocks(
            self.dispatcher, self._target, self._plan, self._blocks(), self._earlier, self._use_the_wait
        )

    def _use_the_wait(self) -> None:
        """Once the workers have their first tasks: write the cube's inputs, and load what the report needs."""
        if self._static:
            self._static.write_rest(self._target)
            self._static = None
        import_module("flows.report.render")

    def _find_reusable(self, earlier: Earlier) -> None:
        plan = self._plan
        blocks = range(earlier.blocks) if (plan.keys != NO_KEY).any() else range(0)
        keys = self._map_over_the_store(earlier.keys, blocks)
        plan.reuse(earlier.sources(plan.keys, keys))
        reused, slow = int((plan.sources >= 0).sum()), int((plan.keys != NO_KEY).sum())
        text = f"Reusing {counted(reused, 'trade')} of {earlier.location}, and pricing {slow - reused:,} new or changed"
        if formulas := int(plan.book.priceable.sum()) - slow:
            text += f"; and {counted(formulas, 'closed form')}, which are quicker to price than to read"
        self.console.say(text)
        if (
            slow
            and Cube(earlier.location).attrs["fingerprints"]["pricing code"]
            != plan.fingerprints["pricing code"]
        ):
            self.console.warn(
                f"{earlier.location} was made by other pricing code, so none of it can be reused"
            )

    def total(self) -> None:
        """Sum positions, search the reverse stress and work out the headline, all on the workers."""
        write_totals(self.dispatcher, self._target, self._plan, self.unfinished)
        known = self._earlier.findings() if self._earlier else {}
        findings = search_all(self.dispatcher, self._target, self._plan, known)
        finish_risk(self._target, findings, self.dispatcher)

    def publish(self) -> RunResult:
        """Mark the cube complete, put it in its place, and write the report."""
        del self._plan  # the report needs the memory
        self._check_lock()
        if self.unfinished:
            output.mark_complete(self._target)
        if self._target.location is not self.out:
            # The old report goes first, or a run that was killed in the swap would leave it beside the new cube.
            folder, name = report_file(self.out)
            folder.delete(name)
            self.out.replace_with(self._target.location)
        if not len(self._problems):
            problems.remove_list(self.out)
        cube = Cube(self.out, self.dispatcher if self.unfinished else IN_PROCESS)
        return RunResult(str(self.out), self._report(cube), cube.status())

    def _report(self, cube: Cube) -> str:
        """Write it, unless this run changed nothing that it shows. Returns where it is."""
        folder, name = report_file(self.out)
        earlier = yesterday.earlier_cubes(self.request)
        nothing_changed = not self.unfinished and self._target.location is self.out
        if nothing_changed and name in folder.names() and yesterday.is_up_to_date(cube, earlier):
            return f"{folder}/{name}"
        folder.delete(name)  # so that a run which stops here leaves none that is out of date
        changes = yesterday.changes_since(cube, earlier, self.console, self.reuse)
        return write_report(cube, changes=changes)

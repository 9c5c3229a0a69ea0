"""The overnight run: its stages, and the order that they go in."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

import numpy as np

from flows.cluster.connection import connect
from flows.cluster.dispatch import Dispatcher
from flows.cluster.placement import Placement
from flows.console import Console
from flows.report import report_file, what_changed, write_report
from flows.run import earlier_work, estimate, preflight, problems
from flows.run.price import price_blocks
from flows.run.result import RunResult
from flows.run.reverse_stress import search_all
from flows.run.totals import write_totals
from pricing.engines.monte_carlo.device import why_no_gpu
from pricing.numerics.jit import Integers
from scenarios.cube import layout, ledger, output, writer
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.reuse import Earlier
from scenarios.cube.runner import IN_PROCESS, Runner
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores import waiting
from scenarios.cube.stores.locate import locate
from scenarios.cube.verify import receipt_names
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs, read_inputs
from scenarios.job.request import Request
from scenarios.pnl import earlier_cubes
from scenarios.risk.summary import finish_risk
from scenarios.text import counted
from scenarios.valuation.plan import Plan

Stage = Callable[[Callable[[], Any]], Any]


def overnight(run: "Run", stage: Stage = lambda step: step()) -> RunResult:
    """Do a run. `stage` calls each step: directly, or as a Prefect task."""
    stage(run.read)
    stage(run.plan)
    if run.unfinished:
        stage(run.prepare)
        stage(run.price)
        stage(run.total)
    return stage(run.publish)


class Run:
    """One attempt at a job. Leaving it ends what it started, and then releases the output's lock."""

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
        self.unfinished: set[str] = set()  # the names of the receipts that are still to be written
        self._placement = Placement.of(request.job.cluster, workers, scheduler)
        self._earlier: Earlier | None = None
        self._static: StaticFiles | None = None  # while it is still to be written
        self._stack = ExitStack()
        if request.device == "cuda" and self._placement.is_local and why_no_gpu():
            raise InputError(f"--device cuda, but {why_no_gpu()}; use --device auto or cpu")

    def __enter__(self) -> Self:
        self._stack.enter_context(self.console.showing(waiting.log))
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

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
        self._is_resumed = read_attributes(place) is not None
        if self.reuse:
            self._earlier = Earlier.of(Cube(self.reuse))
        if len(self._problems):
            self.console.warn(problems.describe(self._problems, self.out, always_list=True, running=True))
        if place.names(layout.LEDGER):
            self.unfinished = earlier_work.unfinished_receipts(
                place, self._plan, self._file_reader, self.console
            )
            self._say_what_is_left()
        else:
            self.unfinished = set(receipt_names(self._plan.receipts))

    def prepare(self) -> None:
        """Check the disk and the workers, then start the cube."""
        place = self._target.location
        share_to_do = len(self._blocks_to_do()) / self._plan.block_count
        preflight.check_room(place, self._plan, share_to_do, self.console, is_resumed=self._is_resumed)
        if self._earlier and share_to_do:
            earlier_work.reuse_trades(self._earlier, self._plan, self._file_reader, self.console)
        self._dispatcher.check()  # starts the workers, so that a bad cluster is found before the cube changes
        output.reopen(place, self.unfinished)
        if ledger.STATIC in self.unfinished:
            self._static = StaticFiles(self._plan)
            self._static.write_root(self._target)

    def price(self) -> None:
        """Send the blocks to the workers, which write their own chunks."""
        blocks = self._blocks_to_do()
        price_blocks(self._dispatcher, self._target, self._plan, blocks, self._earlier, self._while_pricing)

    def total(self) -> None:
        """Sum positions, search the reverse stress and work out the headline, all on the workers."""
        write_totals(self._dispatcher, self._target, self._plan, self.unfinished)
        known = self._earlier.findings() if self._earlier else {}
        findings = search_all(self._dispatcher, self._target, self._plan, known)
        finish_risk(self._target, findings, self._dispatcher)

    def publish(self) -> RunResult:
        """Mark the cube complete, put it in its place, and write the report."""
        del self._plan  # the report needs the memory
        self._check_lock()
        if self.unfinished or self._target.location is not self.out:
            earlier_cubes.record(self.request, self.out, self._target.run)
        if self.unfinished:
            output.mark_complete(self._target)
        if self._target.location is not self.out:
            # The old report goes first, or a run that was killed in the swap would leave it beside the new cube.
            folder, name = report_file(self.out)
            folder.delete(name)
            self.out.replace_with(self._target.location)
        if not len(self._problems):
            problems.remove_list(self.out)
        cube = Cube(self.out, self._dispatcher if self.unfinished else IN_PROCESS)
        return RunResult(str(self.out), self._report(cube), cube.status())

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        """The workers, which start when this is first read."""
        in_driver = self._fits_in_driver()
        cluster = connect(self._placement, self.request, self.console, self._stack, in_driver=in_driver)
        dispatcher = Dispatcher(cluster, self.console, self._placement.timeouts, self._check_lock)
        preflight.ready_workers(dispatcher, self._target.location, self._plan)
        return dispatcher

    def _fits_in_driver(self) -> bool:
        """Whether to price in this process, which spares a small job the start of any other.

        A trade that crashes this process ends the attempt. So whatever may follow such a crash goes to worker
        processes, where the trade can be isolated. So does work for a GPU, whose faults need a restart.
        """
        if not self._placement.is_local or self._is_resumed or earlier_work.has_failed_trades(self.out):
            return False
        if self._plan.simulates and self.request.device != "cpu" and not why_no_gpu():
            return False
        work = estimate.core_seconds(self._plan) + preflight.compile_seconds(self._plan)
        return self._placement.is_small(work)

    @property
    def _file_reader(self) -> Runner:
        """Where to read what an earlier run wrote. A cluster of other machines is faster at it than the driver."""
        return IN_PROCESS if self._placement.is_local else self._dispatcher

    def _blocks_to_do(self) -> Integers:
        names = map(ledger.block_name, range(self._plan.block_count))
        return np.flatnonzero([name in self.unfinished for name in names])

    def _say_what_is_left(self) -> None:
        place = self._target.location
        if self.unfinished:
            attributes = read_attributes(place)
            action = "Repairing" if attributes and attributes["complete"] else "Resuming"
            blocks = counted(self._plan.block_count, "block")
            self.console.say(f"{action} {place}: {len(self._blocks_to_do()):,} of {blocks} to do")
        elif place is self.out:
            self.console.say(f"{self.out} is already complete and intact for these inputs: nothing to do")

    def _while_pricing(self) -> None:
        """Once the workers have their first tasks, write the cube's inputs."""
        if self._static:
            self._static.write_rest(self._target)
            self._static = None

    def _report(self, cube: Cube) -> str:
        """Write the report, unless this run changed nothing that it shows. Return where it is."""
        folder, name = report_file(self.out)
        earlier = earlier_cubes.of_job(self.request)
        nothing_changed = not self.unfinished and self._target.location is self.out
        if nothing_changed and name in folder.names() and earlier_cubes.is_up_to_date(cube, earlier):
            return f"{folder}/{name}"
        folder.delete(name)  # so that a run which stops here leaves none that is out of date
        changes = what_changed.changes_since(cube, earlier, self.console, self.reuse)
        return write_report(cube, changes=changes)

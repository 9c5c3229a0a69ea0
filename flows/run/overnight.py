"""The overnight run: its stages, and the order that they go in."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any, Self

from flows.cluster.connection import Cluster
from flows.cluster.dispatch import Dispatcher
from flows.console import Console
from flows.report import report_file, write_report, yesterday
from flows.run import estimate, preflight, problems
from flows.run.blocks import BlockRun
from flows.run.result import RunResult
from flows.run.searches import search_all
from pricing.engines.monte_carlo.device import why_no_gpu
from scenarios.cube import layout, ledger, output, saved, writer
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.reuse import Earlier
from scenarios.cube.static import StaticFiles
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.cube.summary import finish_risk
from scenarios.cube.verify import receipt_names
from scenarios.errors import InputError
from scenarios.inputs.run_inputs import Inputs, read_inputs
from scenarios.job.request import Request
from scenarios.risk.changes import Map
from scenarios.text import counted
from scenarios.valuation.keys import NO_KEY
from scenarios.valuation.parts import Part
from scenarios.valuation.plan import Plan

Stage = Callable[[Callable[[], Any]], Any]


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
        self.cluster = Cluster(request, workers, scheduler)
        self.unfinished: set[str] = set()  # receipts still to be earned
        self._stack = ExitStack()
        if request.device == "cuda" and self.cluster.is_local and why_no_gpu():
            raise InputError(f"--device cuda, but {why_no_gpu()}; use --device auto or cpu")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._stack:  # the lock outlasts the workers
            self.cluster.close()

    @cached_property
    def dispatcher(self) -> Dispatcher:
        return Dispatcher(self.cluster, self.console, self._check_lock)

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
        damage = map(check, names) if self.cluster.is_local else self.dispatcher.map(check, names)
        self.unfinished = {name for name, faults in zip(names, damage, strict=True) if faults}
        # A block priced again may differ where a trade had failed, so all that depends on it is redone.
        for number, blocks in plan.position_chunks():
            if self.unfinished.intersection(map(ledger.block_name, blocks)):
                self.unfinished.add(ledger.totals_name(number))
        attributes = read_attributes(place)
        if attributes is None:
            self.unfinished.add(ledger.STATIC)
        was_complete = attributes is not None and attributes["complete"]
        if self.unfinished or not was_complete:
            self.unfinished.add(ledger.RISK)
            action = "Repairing" if was_complete else "Resuming"
            self.console.say(
                f"{action} {place}: {len(self._blocks()):,} of {counted(plan.block_count, 'block')} to do"
            )
        elif place is self.out:
            self.console.say(f"{self.out} is already complete and intact for these inputs: nothing to do")

    def _blocks(self) -> list[int]:
        return [
            number for number in range(self._plan.block_count) if ledger.block_name(number) in self.unfinished
        ]

    def prepare(self) -> None:
        """Check the disk and the workers, then write the schema and the inputs."""
        plan = self._plan
        place = self._target.location
        preflight.check_room(place, plan, len(self._blocks()) / plan.block_count)
        self.cluster.start_early()
        static = StaticFiles(plan) if ledger.STATIC in self.unfinished else None  # while the workers start
        preflight.check_workers(self.dispatcher, place, plan, self.console)
        output.reopen(place, self.unfinished)
        if static:
            static.write(self._target)

    def price(self) -> None:
        """Fan the blocks out to the workers, which write their own chunks."""
        plan = self._plan
        numbers = self._blocks()
        if self._earlier and numbers:
            self._find_reusable(self._earlier)
        by_block = [plan.seconds[plan.trades_of(number)] for number in numbers]
        count = sum(map(len, by_block))
        self.console.say(
            f"Pricing {counted(count, 'trade')} in {counted(plan.scenarios - 1, 'scenario')} on "
            f"{counted(self.dispatcher.threads, 'worker thread')}"
        )
        pricing_seconds = sum(float(seconds.sum()) for seconds in by_block)
        saved_parts = self._saved_parts(numbers)
        saved_seconds = sum(plan.block(number).seconds_in(parts) for number, parts in saved_parts.items())
        if saved_seconds:
            self.console.say(f"An earlier attempt saved {saved_seconds / pricing_seconds:.0%} of that work")
        a_write = estimate.writing_seconds(plan) / plan.block_count
        work = pricing_seconds - saved_seconds + a_write * len(numbers)

        with self.dispatcher.stage("Pricing", count, "trades", work=work) as pace:
            for number in reversed(numbers):  # the costly ones lie last, and should not finish last
                BlockRun(
                    self.dispatcher,
                    self._target,
                    plan.block(number),
                    pace,
                    saved=saved_parts.get(number, ()),
                    writing_seconds=a_write,
                    earlier=self._earlier,
                ).start()

    def _find_reusable(self, earlier: Earlier) -> None:
        plan = self._plan
        blocks = range(earlier.blocks) if (plan.keys != NO_KEY).any() else range(0)
        keys = (
            [*map(earlier.keys, blocks)]
            if self.cluster.is_local
            else self.dispatcher.map(earlier.keys, blocks)
        )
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

    def _saved_parts(self, blocks: list[int]) -> dict[int, set[Part]]:
        """What an earlier attempt left of these blocks."""
        found = saved.list_parts(self._target.location)
        return {number: found[number] for number in blocks if number in found}

    def total(self) -> None:
        """Sum positions, search the reverse stress and work out the headline, all on the workers."""
        for number, blocks in self._plan.position_chunks():
            if ledger.totals_name(number) in self.unfinished:
                self.dispatcher.make_room()
                self.dispatcher.submit("totals", partial(writer.write_totals, self._target, number, blocks))
        self.dispatcher.finish()
        known = self._earlier.findings() if self._earlier else {}
        findings = search_all(self.dispatcher, self._target, self._plan, known)
        self.dispatcher.call(partial(finish_risk, self._target, findings))

    def publish(self) -> RunResult:
        """Mark the cube complete, put it in its place, and write the report."""
        del self._plan  # the report needs the memory
        self._check_lock()
        if self.unfinished:
            output.mark_complete(self._target)
        if self._target.location is not self.out:
            self.out.replace_with(self._target.location)
        if not len(self._problems):
            problems.remove_list(self.out)
        cube = Cube(self.out)
        return RunResult(str(self.out), self._report(cube), cube.status())

    def _report(self, cube: Cube) -> str:
        """Write it, unless this run changed nothing that it shows. Returns where it is."""
        folder, name = report_file(self.out)
        earlier = yesterday.earlier_cubes(self.request)
        nothing_changed = not self.unfinished and self._target.location is self.out
        if nothing_changed and name in folder.names() and yesterday.is_up_to_date(cube, earlier):
            return f"{folder}/{name}"
        folder.delete(name)  # so that a run which stops here leaves none that is out of date
        each: Map = self.dispatcher.map if self.unfinished else map
        changes = yesterday.changes_since(cube, earlier, self.console, each, self.reuse)
        return write_report(cube, changes=changes, each=each)

"""Commands that take a job."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows import headline
from flows.api import run_job
from flows.console import Console
from flows.prefect.server import keep_prefect_quiet
from scenarios.errors import InputError
from scenarios.text import counted, printable, some

if TYPE_CHECKING:
    from scenarios.cube.stores.location import Location
    from scenarios.inputs.run_inputs import Inputs


def job_choices(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("as_of", "book", "market", "engine")}


def _cluster_choices(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("workers", "scheduler", "device")}


def _run(job: str | Path, arguments: Namespace, **choices: Any) -> int:
    choices |= _cluster_choices(arguments)
    result = run_job(job, prefect=not arguments.no_prefect, overwrite=arguments.overwrite, **choices)
    print(headline.text(result.summary, result.report))
    return result.exit_code


def run(arguments: Namespace) -> int:
    choices = job_choices(arguments) | {
        "out": arguments.out,
        "reuse": arguments.reuse,
        "strict": arguments.strict,
        "stress_only": arguments.command == "stress",
    }
    return _run(arguments.job, arguments, **choices)


def demo(arguments: Namespace) -> int:
    from flows.demo import YESTERDAYS_JOB, write_demo

    job, fresh = write_demo(Path(arguments.folder))
    Console().say(
        f"{'Wrote' if fresh else 'Using'} the demo job {job}. Its book, market and history are made up."
    )
    if (yesterday := job.parent / YESTERDAYS_JOB).exists():
        Console().say("First, the day before, so that the report can say what has changed.")
        run_job(yesterday, prefect=False, overwrite=True, **_cluster_choices(arguments))
    return _run(job, arguments)


def nightly(arguments: Namespace) -> None:
    keep_prefect_quiet()
    from flows.prefect.serving import serve

    flags = "cron timezone previous_day out retries retry_delay workers scheduler device"
    job = Path(arguments.job)
    serve(job, name=arguments.name or job.stem, **{name: getattr(arguments, name) for name in flags.split()})


def read_checked(arguments: Namespace) -> tuple["Inputs", "Location"]:
    """The job's inputs and where its cube goes, with warnings and rejections printed."""
    from flows.run import problems
    from scenarios.cube.stores.locate import locate
    from scenarios.inputs.run_inputs import read_inputs
    from scenarios.job.request import make_request

    request = make_request(arguments.job, **job_choices(arguments))
    inputs = read_inputs(request)
    out = locate(request.out)
    for warning in inputs.warnings:
        Console().warn(warning)
    if len(inputs.problems):
        found = problems.describe(inputs.problems, out, always_list=not arguments.strict)
        if arguments.strict:
            raise InputError(found)
        print(printable(found))
    return inputs, out


def check(arguments: Namespace) -> int:
    from flows.run import estimate
    from pricing.engines.registry import ENGINE_NAMES
    from scenarios.cube.output import expected_bytes
    from scenarios.status import OK, STATUSES
    from scenarios.valuation.plan import Plan

    if arguments.workers is not None and arguments.workers < 1:
        raise InputError("--workers needs 1 or more")
    started = time.monotonic()
    inputs, out = read_checked(arguments)
    plan = Plan(inputs)
    reading_seconds = time.monotonic() - started
    status = inputs.book.status
    engines = inputs.book.trades.engine[status == OK]
    counts = {name: int((engines == code).sum()) for code, name in enumerate(ENGINE_NAMES)}
    counts |= {name: int((status == code).sum()) for code, name in enumerate(STATUSES) if code != OK}
    kinds = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    lines = {
        "As of": inputs.as_of,
        "Trades": f"{len(status):,}: {kinds}",
        "Labels": "; ".join(
            f"{file}: {some(headers, len(headers))}" for file, headers in inputs.labels.items()
        )
        or "none",
        "Scenarios": ", ".join(
            f"{shocks.name} {' × '.join(map(str, shocks.shape))}" for shocks in inputs.sets[1:]
        ),
        "Cells": ", ".join(f"{shocks.size * len(status):,} {shocks.name}" for shocks in inputs.sets[1:]),
        "Measures": ", ".join(inputs.measures),
        "Size on disk": f"up to about {headline.size(expected_bytes(plan))}, in {counted(plan.block_count, 'block')}",
        "Time": estimate.describe(plan, reading_seconds=reading_seconds, workers=arguments.workers),
        "Cube": out,
    }
    if inputs.buckets:
        quotes = f"; {counted(len(inputs.buckets.quotes), 'FX quote')}" if inputs.buckets.quotes else ""
        lines["Buckets"] = ", ".join(inputs.buckets.tenors) + quotes
    if inputs.limits:
        lines["Limits"] = counted(len(inputs.limits), "row")
    if inputs.accepted:
        lines["Accepted"] = counted(len(inputs.accepted), "warning")
    print("\n".join(f"{label:<14}{printable(str(value))}" for label, value in lines.items()))
    return 3 if len(inputs.problems) else 0

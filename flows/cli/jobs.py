"""Commands that take a job. Each imports what it needs, so that a run's Prefect server can start first."""

import time
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flows import headline
from flows.api import run_job
from flows.console import Console
from flows.run.result import MISSING_TRADES
from scenarios.errors import InputError
from scenarios.text import counted, printable, some

if TYPE_CHECKING:
    from scenarios.cube.stores.location import Location
    from scenarios.inputs.run_inputs import Inputs


def job_choices(arguments: Namespace) -> dict[str, Any]:
    """The flags that stand in for keys of the job file."""
    return {name: getattr(arguments, name) for name in ("as_of", "book", "market", "engine")}


def _cluster_choices(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("workers", "scheduler", "device")}


def _run(job: str | Path, arguments: Namespace, **choices: Any) -> int:
    choices |= _cluster_choices(arguments)
    result = run_job(job, prefect=not arguments.no_prefect, overwrite=arguments.overwrite, **choices)
    print(headline.text(result.summary, result.report))
    return result.exit_code


def run(arguments: Namespace) -> int:
    """`nightcube run` and `nightcube stress`."""
    return _run(
        arguments.job,
        arguments,
        out=arguments.out,
        reuse=arguments.reuse,
        strict=arguments.strict,
        stress_only=arguments.command == "stress",
        **job_choices(arguments),
    )


def demo(arguments: Namespace) -> int:
    from flows.demo import YESTERDAYS_JOB, write_demo

    job, is_new = write_demo(Path(arguments.folder))
    action = "Wrote" if is_new else "Using"
    Console().say(f"{action} the demo job {job}. Its book, market and history are made up.")
    if (yesterday := job.parent / YESTERDAYS_JOB).exists():
        Console().say("First, the day before, so that the report can say what has changed.")
        run_job(yesterday, prefect=False, overwrite=True, **_cluster_choices(arguments))
    return _run(job, arguments)


def nightly(arguments: Namespace) -> None:
    from flows.prefect.deployment import Deployment
    from flows.prefect.serving import serve

    job = Path(arguments.job)
    deployment = Deployment(
        job=job,
        name=arguments.name or job.stem,
        cron=arguments.cron,
        timezone=arguments.timezone,
        previous_day=arguments.previous_day,
        out=arguments.out,
        retries=arguments.retries,
        retry_delay=arguments.retry_delay,
        **_cluster_choices(arguments),
    )
    serve(deployment)


def read_checked(arguments: Namespace) -> tuple["Inputs", "Location"]:
    """Read the job's inputs, and print their warnings and rejections. Return them, and where the cube goes."""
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
        rejections = problems.describe(inputs.problems, out, always_list=not arguments.strict)
        if arguments.strict:
            raise InputError(rejections)
        print(printable(rejections))
    return inputs, out


def check(arguments: Namespace) -> int:
    """Read and plan a job, and print what a run would do."""
    from flows.run import estimate
    from scenarios.cube.output import expected_bytes
    from scenarios.valuation.plan import Plan

    if arguments.workers is not None and arguments.workers < 1:
        raise InputError("--workers needs 1 or more")
    started = time.monotonic()
    inputs, out = read_checked(arguments)
    plan = Plan(inputs)
    reading_seconds = time.monotonic() - started

    trade_count = len(inputs.book.status)
    shock_sets = inputs.sets[1:]  # all but the unshocked market
    labels = [f"{file}: {some(headers, len(headers))}" for file, headers in inputs.labels.items()]
    shapes = [f"{shocks.name} {' × '.join(map(str, shocks.shape))}" for shocks in shock_sets]
    cells = [f"{shocks.size * trade_count:,} {shocks.name}" for shocks in shock_sets]
    size = headline.size(expected_bytes(plan))
    lines = {
        "As of": inputs.as_of,
        "Trades": f"{trade_count:,}: {_count_by_engine(inputs)}",
        "Labels": "; ".join(labels) or "none",
        "Scenarios": ", ".join(shapes),
        "Cells": ", ".join(cells),
        "Measures": ", ".join(inputs.measures),
        "Size on disk": f"up to about {size}, in {counted(plan.block_count, 'block')}",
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
    return MISSING_TRADES if len(inputs.problems) else 0


def _count_by_engine(inputs: "Inputs") -> str:
    """How many trades each engine would price, and how many none would, as "7 closed_form, 1 rejected"."""
    from pricing.engines.registry import ENGINE_NAMES
    from scenarios.status import OK, STATUSES

    status = inputs.book.status
    engines = inputs.book.trades.engine[status == OK]
    counts = {name: int((engines == code).sum()) for code, name in enumerate(ENGINE_NAMES)}
    counts |= {name: int((status == code).sum()) for code, name in enumerate(STATUSES) if code != OK}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

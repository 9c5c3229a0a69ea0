"""The commands that Python can call. Heavy imports wait, so that the Prefect server can start beside them."""

import datetime
import os
from contextlib import ExitStack
from typing import TYPE_CHECKING

from flows.console import Console
from flows.prefect.embedded_server import EmbeddedServer
from flows.run.result import Explanation, RunResult, WhatIf

if TYPE_CHECKING:
    from scenarios.job.request import OneTable, TableArgument


def run_job(
    job: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    as_of: datetime.date | str | None = None,
    book: "OneTable | None" = None,
    market: "OneTable | None" = None,
    curves: "TableArgument" = None,
    surfaces: "OneTable | None" = None,
    holidays: "OneTable | None" = None,
    dividends: "OneTable | None" = None,
    fixings: "TableArgument" = None,
    history: "TableArgument" = None,
    stress_file: "OneTable | None" = None,
    limits: "OneTable | None" = None,
    workers: int | None = None,
    scheduler: str | None = None,
    engine: str | None = None,
    device: str = "auto",
    strict: bool = False,
    overwrite: bool = False,
    prefect: bool = True,
    stress_only: bool = False,
    reuse: str | os.PathLike[str] | None = None,
) -> RunResult:
    """Do what `nightcube run` does or, with `stress_only`, `nightcube stress`.

    Each keyword from `book` to `limits` is a DataFrame or a path, which replaces the job's file or adds the table.
    `curves`, `fixings` and `history` may be lists.

    Raises InputError if the input is unusable, and RunError if the run stops; calling again resumes it.
    """
    with ExitStack() as stack:
        # It loads beside our own libraries, before we know whether the user has a server.
        embedded = stack.enter_context(EmbeddedServer()) if prefect else None
        from flows.run.overnight import Run, overnight
        from scenarios.job.request import make_request

        request = make_request(
            job,
            out=out,
            as_of=as_of,
            book=book,
            market=market,
            curves=curves,
            surfaces=surfaces,
            holidays=holidays,
            dividends=dividends,
            fixings=fixings,
            history=history,
            stress_file=stress_file,
            limits=limits,
            engine=engine,
            device=device,
            stress_only=stress_only,
        )
        run = stack.enter_context(
            Run(
                request,
                Console(),
                workers=workers,
                scheduler=scheduler,
                strict=strict,
                overwrite=overwrite,
                reuse=None if reuse is None else os.fspath(reuse),
            )
        )
        if embedded is None:
            return overnight(run)
        from flows.prefect.recorded import run_and_record

        return run_and_record(run, embedded)


def explain(
    old: str | os.PathLike[str], new: str | os.PathLike[str], *, by_trade: bool = True
) -> Explanation:
    """Do what `nightcube explain` does: split the P&L between two cubes by cause.

    With `by_trade=False` the table of trades is left empty, which spares a large book's memory.

    Raises InputError if a cube is unusable, or if the two cannot be compared.
    """
    from flows.run.pricing_here import pricing_here
    from scenarios.cube.reader import Cube
    from scenarios.pnl.comparison import compare
    from scenarios.pnl.from_cube import check_comparable

    old_cube, new_cube = Cube(old).require_complete(), Cube(new).require_complete()
    check_comparable(old_cube, new_cube)
    with pricing_here():
        compared = compare(old_cube, new_cube, with_table=by_trade)
    days = {"old_as_of": old_cube.attrs["as_of"], "new_as_of": new_cube.attrs["as_of"]}
    return Explanation(
        summary={"currency": new_cube.attrs["currency"]} | days | compared.summary,
        by_trade=compared.by_trade.rename_axis("trade").rename(columns={"missing_reason": "doubt"}),
    )


def what_if(cube: str | os.PathLike[str], book: "OneTable") -> WhatIf:
    """Do what `nightcube what-if` does: price proposed trades, in a DataFrame or a file, beside a cube's own.

    Raises InputError if the cube or the table is unusable.
    """
    from flows.run.what_if import try_trades
    from scenarios.cube.reader import Cube
    from scenarios.job.request import one_table

    return try_trades(Cube(cube).require_complete(), one_table("book", book), Console())

"""Running a job from Python. Heavy imports wait, so that the Prefect server can start beside them."""

import datetime
import os
from contextlib import ExitStack
from typing import TYPE_CHECKING

from flows.console import Console
from flows.prefect.embedded_server import EmbeddedServer
from flows.run.result import RunResult

if TYPE_CHECKING:
    import pandas as pd


def run_job(
    job: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    as_of: datetime.date | str | None = None,
    book: "str | os.PathLike[str] | pd.DataFrame | None" = None,
    market: "str | os.PathLike[str] | pd.DataFrame | None" = None,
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

"""Finding the earlier days' cubes that the daily P&L and the backtest look back on. Lists have the latest first."""

import datetime
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.job.request import Request
from scenarios.pnl import backtest
from scenarios.pnl.changes_file import ChangesFile

_LONGEST_GAP = 31  # days with no cube, at which the search for earlier ones ends


def of_job(request: Request) -> list[Location]:
    """The cube that the job names as `previous`, or else the complete ones that its `out` gives for earlier days."""
    previous = request.job.previous
    if previous is False or request.stress_only:
        return []
    if previous:
        return [locate(request.dated(previous) if "://" in previous else request.beside_job(previous))]
    return list(islice(_by_date(request), backtest.WINDOW))


def _by_date(request: Request) -> Iterator[Location]:
    day = last_found = request.as_of
    while (last_found - day).days < _LONGEST_GAP:
        day -= datetime.timedelta(1)
        out = request.on(day).out
        if out == request.out:  # `out` has no date in it
            return
        attributes = read_attributes(locate(out).whole_cube())
        if attributes and attributes["complete"] and attributes["as_of"] == day.isoformat():
            last_found = day
            yield locate(out)


def record(request: Request, out: Location, fingerprint: str) -> None:
    """Record a job's earlier cubes just before its cube appears at `out`, in case the run dies before its report.

    The record is under the new cube's fingerprint, since an older cube is still at `out` if the run dies sooner.
    """
    # This must not hold the cube back; the report will meet the same error.
    with suppress(InputError, RunError):
        earlier = [str(place) for place in of_job(request)]
        file = ChangesFile.beside(out)
        if earlier or file != ChangesFile():
            replace(file, pending={fingerprint: earlier}).save(out)


def recorded(cube: Cube) -> list[Location]:
    """The earlier cubes that this one's last report used or, if it has had none, that its run would have used."""
    file = ChangesFile.beside(cube.location)
    return [locate(place) for place in file.pending.get(cube.attrs["fingerprint"], file.earlier)]


def forget(cube: Cube) -> None:
    """Delete the record beside a cube that now looks back on no other."""
    if ChangesFile.beside(cube.location) != ChangesFile():
        ChangesFile.delete(cube.location)


def is_up_to_date(cube: Cube, earlier: list[Location]) -> bool:
    """Whether a cube's last report was against the first of these, as that one now is."""
    attributes = read_attributes(earlier[0]) if earlier else None
    return ChangesFile.beside(cube.location).since == (attributes["fingerprint"] if attributes else "")

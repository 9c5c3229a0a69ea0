"""Which earlier days' cubes a report looks back on, and what it is told of them."""

import datetime
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING

from flows import headline
from flows.console import Console
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError
from scenarios.job.request import Request
from scenarios.pnl import backtest
from scenarios.pnl.changes_file import Memory

if TYPE_CHECKING:
    from scenarios.pnl.daily import Changes

_LONGEST_GAP = 31  # days with no cube, at which the search for earlier ones ends


def earlier_cubes(request: Request) -> list[Location]:
    """The one that the job names, or else the complete ones that its `out` gives for earlier days, the latest first."""
    named = request.job.previous
    if named is False or request.stress_only:
        return []
    if named:
        return [locate(request.dated(named) if "://" in named else request.beside_job(named))]
    return list(islice(_by_date(request), backtest.WINDOW))


def _by_date(request: Request) -> Iterator[Location]:
    day = latest = request.as_of
    while (latest - day).days < _LONGEST_GAP:
        day -= datetime.timedelta(1)
        out = request.on(day).out
        if out == request.out:
            return
        attributes = read_attributes(locate(out).whole_cube())
        if attributes and attributes["complete"] and attributes["as_of"] == day.isoformat():
            latest = day
            yield locate(out)


def remembered_cubes(cube: Cube) -> list[Location]:
    """The earlier ones that its last report used."""
    return [*map(locate, Memory.beside(cube.location).earlier)]


def is_up_to_date(cube: Cube, earlier: list[Location]) -> bool:
    """Whether its last report was against the earlier cube as that now is."""
    attributes = read_attributes(earlier[0]) if earlier else None
    return Memory.beside(cube.location).since == (attributes["fingerprint"] if attributes else "")


def changes_since(
    cube: Cube, earlier: list[Location], console: Console, reused: Location | None = None
) -> "Changes | str | None":
    """Against the first of the earlier cubes, if there is one. What stops that is warned of, and returned as text."""
    if not earlier:
        if Memory.beside(cube.location).earlier:
            Memory.forget(cube.location)
        return None
    from scenarios.pnl.daily import find_changes  # a run with no earlier cube starts without it

    console.say(f"Explaining the P&L since {earlier[0]}")
    try:
        found = find_changes(cube, earlier, reused)
    except InputError as error:
        console.warn(f"the report cannot say what changed: {error}")
        return str(error)
    console.say(headline.pnl_in_words(found.summary, found.since))
    return found

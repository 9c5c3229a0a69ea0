"""What has changed since an earlier day's cube, and the backtest so far."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from pricing.errors import PricingError
from scenarios.cube.reader import Cube, read_attributes
from scenarios.cube.runner import Runner
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.pnl import backtest
from scenarios.pnl.changes_file import Memory, Tested
from scenarios.pnl.comparison import backtest_day, compare
from scenarios.pnl.from_cube import check_comparable
from scenarios.pnl.totals import PnlTotals

_MOST_DAYS_CAUGHT_UP = 30  # by one report, so that the first on a year of cubes does not price them all


@dataclass(frozen=True)
class Changes:
    since: str  # the earlier cube's date
    summary: dict[str, Any]  # as `explain --json` has it
    totals: PnlTotals
    backtest: list[backtest.Day]


def find_changes(cube: Cube, earlier: list[Location], reused: Location | None) -> Changes:
    """Compare a cube with the first of the earlier ones, and remember what was slow to find."""
    before = Cube(earlier[0]).require_complete()
    check_comparable(before, cube)
    if before.attrs["as_of"] == cube.attrs["as_of"]:
        raise InputError(f"{before.location} is of the same day")
    inherited = Memory.beside(earlier[0])._replace(steps={})  # its steps are between other days
    of_today = [Memory.beside(place) for place in (cube.location, reused) if place]
    tested = {(own.old, own.new): own for memory in (inherited, *of_today) for own in memory.tested}

    try:
        remembered = [memory.steps for memory in of_today]
        found = compare(before, cube, remembered, with_day="var" in before.attrs["summary"])
        if found.day:
            pair = (before.attrs["fingerprint"], cube.attrs["fingerprint"])
            tested[pair] = Tested(*pair, found.day)
        days = _backtest([cube.location, *earlier], tested, inherited.tested, cube.runner)
    except PricingError as error:
        raise InputError(f"a step between the two days cannot be priced: {error}") from None

    with suppress(RunError):  # beside a cube that may only be read
        Memory([*map(str, earlier)], before.attrs["fingerprint"], days, found.saved_rows).save(cube.location)
    return Changes(before.attrs["as_of"], found.summary, found.totals, backtest=[own.day for own in days])


def _backtest(
    cubes: list[Location], known: dict[tuple[str, str], Tested], inherited: list[Tested], runner: Runner
) -> list[Tested]:
    """A day for each of these cubes and the next, after those `inherited` from before the first. The latest is last."""
    there = [(cube, attributes) for cube in cubes if (attributes := read_attributes(cube))]
    days = []
    caught_up = 0
    for (new, after), (old, before) in pairwise(there):
        pair = (before["fingerprint"], after["fingerprint"])
        if pair in known:
            days.append(known[pair])
            continue
        can_be_tested = "var" in before.get("summary", ()) and before["currency"] == after["currency"]
        if can_be_tested and caught_up < _MOST_DAYS_CAUGHT_UP:
            caught_up += 1
            days.append(Tested(*pair, backtest_day(Cube(old), Cube(new, runner))))
    _, first = there[-1]
    older = [own for own in inherited if own.day.next_day <= first["as_of"]]
    return [*older, *reversed(days)][-backtest.WINDOW :]

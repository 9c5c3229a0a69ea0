"""The daily P&L of the morning report: what changed since an earlier day's cube, and the backtest so far."""

from collections.abc import Sequence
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
from scenarios.pnl.changes_file import ChangesFile, TestedDay
from scenarios.pnl.comparison import backtest_day, compare
from scenarios.pnl.from_cube import check_comparable
from scenarios.pnl.totals import PnlTotals

_MOST_DAYS_CAUGHT_UP = 30  # by one report, so that the first on a year of cubes does not price them all
_Fingerprints = tuple[str, str]  # of an old cube and a new one


@dataclass(frozen=True)
class DailyPnl:
    since: str  # the earlier cube's date
    summary: dict[str, Any]  # as `explain --json` has it
    totals: PnlTotals
    backtest: list[backtest.Day]


def daily_pnl(cube: Cube, earlier: list[Location], reused: Location | None = None) -> DailyPnl:
    """Compare a cube with the first of the earlier ones, and save what was slow to find beside it.

    `reused` is a cube of the same day whose results this one took. What was saved beside that is used too.
    """
    before = Cube(earlier[0]).require_complete()
    check_comparable(before, cube)
    if before.attrs["as_of"] == cube.attrs["as_of"]:
        raise InputError(f"{before.location} is of the same day")
    inherited_days = ChangesFile.beside(earlier[0]).tested
    todays_files = [ChangesFile.beside(place) for place in (cube.location, reused) if place]
    saved_days = [*inherited_days, *(tested for file in todays_files for tested in file.tested)]
    known = {(tested.old, tested.new): tested for tested in saved_days}

    try:
        has_var = "var" in before.attrs["summary"]
        comparison = compare(before, cube, [file.steps for file in todays_files], with_day=has_var)
        if comparison.day:
            pair = (before.attrs["fingerprint"], cube.attrs["fingerprint"])
            known[pair] = TestedDay(*pair, comparison.day)
        days = _backtest([cube.location, *earlier], known, inherited_days, cube.runner)
    except PricingError as error:
        raise InputError(f"a step between the two days cannot be priced: {error}") from None

    file = ChangesFile(
        [str(place) for place in earlier], before.attrs["fingerprint"], days, comparison.saved_rows
    )
    with suppress(RunError):  # the cube may be in a folder that we can only read
        file.save(cube.location)
    return DailyPnl(
        before.attrs["as_of"], comparison.summary, comparison.totals, [tested.day for tested in days]
    )


def _backtest(
    cubes: list[Location],
    known: dict[_Fingerprints, TestedDay],
    inherited: Sequence[TestedDay],
    runner: Runner,
) -> list[TestedDay]:
    """The days of the backtest, the latest last, given the cubes with the latest first.

    There is a day for each cube and the next. Before the oldest cube that still exists, the days are `inherited`.
    """
    existing = [(cube, attributes) for cube in cubes if (attributes := read_attributes(cube))]
    days = []
    caught_up = 0
    for (new, after), (old, before) in pairwise(existing):
        pair = (before["fingerprint"], after["fingerprint"])
        if pair in known:
            days.append(known[pair])
            continue
        can_be_tested = "var" in before.get("summary", ()) and before["currency"] == after["currency"]
        if can_be_tested and caught_up < _MOST_DAYS_CAUGHT_UP:
            caught_up += 1
            days.append(TestedDay(*pair, backtest_day(Cube(old), Cube(new, runner))))
    _, oldest = existing[-1]
    older_days = [tested for tested in inherited if tested.day.next_day <= oldest["as_of"]]
    return [*older_days, *reversed(days)][-backtest.WINDOW :]

"""What has changed since an earlier day's cube, and the backtest so far.

Both need trades priced again, so a file beside each cube remembers what was slow to find: the backtest's days,
and the steps of each trade that has no closed form. Deleting it loses only time, and the days of deleted cubes.
"""

import datetime
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice, pairwise
from typing import Any, NamedTuple

import pandas as pd

from flows import headline
from flows.console import Console
from pricing.errors import PricingError
from scenarios.cube.reader import Cube, Map, read_attributes
from scenarios.cube.stored import check_comparable, read_valued_book
from scenarios.cube.stores.locate import locate
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.job.request import Request
from scenarios.risk import backtest, changes
from scenarios.risk.changes import Piece

_SUFFIX = ".changes.json"
_LONGEST_GAP = 31  # days with no cube, at which the search for earlier ones ends
_MOST_DAYS_CAUGHT_UP = 30  # by one report, so that the first on a year of cubes does not price them all


@dataclass(frozen=True)
class Changes:
    since: str  # the earlier cube's date
    summary: dict[str, Any]  # as `explain --json` has it
    by_trade: pd.DataFrame  # with each one's book and underlying
    backtest: list[backtest.Day]


class _Tested(NamedTuple):
    """A day of the backtest, with the fingerprints of the two cubes that it is from."""

    old: str
    new: str
    day: backtest.Day


class _Memory(NamedTuple):
    earlier: list[str]  # where the earlier cubes were, the latest first
    since: str  # the latest one's fingerprint
    tested: list[_Tested]
    steps: dict[str, dict[str, Any]]  # a row of `by_trade`, by the trade's key

    @classmethod
    def beside(cls, cube: Location) -> "_Memory":
        folder, name = cube.companion(_SUFFIX)
        try:
            found = cls(**json.loads(folder.read(name) or b""))
            return found._replace(
                tested=[_Tested(old, new, backtest.Day(*day)) for old, new, day in found.tested]
            )
        except (ValueError, TypeError):
            return cls([], "", [], {})

    def save(self, cube: Location) -> None:
        folder, name = cube.companion(_SUFFIX)
        folder.write([(name, json.dumps(self._asdict()).encode())])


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
    return [*map(locate, _Memory.beside(cube.location).earlier)]


def is_up_to_date(cube: Cube, earlier: list[Location]) -> bool:
    """Whether its last report was against the earlier cube as that now is."""
    attributes = read_attributes(earlier[0]) if earlier else None
    return _Memory.beside(cube.location).since == (attributes["fingerprint"] if attributes else "")


def changes_since(
    cube: Cube, earlier: list[Location], console: Console, reused: Location | None = None
) -> Changes | str | None:
    """Against the first of the earlier cubes, if there is one. What stops that is warned of, and returned as text."""
    if not earlier:
        folder, name = cube.location.companion(_SUFFIX)
        if _Memory.beside(cube.location).earlier:
            folder.delete(name)
        return None
    console.say(f"Explaining the P&L since {earlier[0]}")
    try:
        found = _compare(cube, earlier, reused)
    except InputError as error:
        console.warn(f"the report cannot say what changed: {error}")
        return str(error)
    console.say(headline.pnl_in_words(found.summary, found.since))
    return found


def _compare(cube: Cube, earlier: list[Location], reused: Location | None) -> Changes:
    before = Cube(earlier[0], cube.each).require_complete()
    check_comparable(before, cube)
    if before.attrs["as_of"] == cube.attrs["as_of"]:
        raise InputError(f"{before.location} is of the same day")
    memories = [_Memory.beside(place) for place in (earlier[0], cube.location, reused) if place]
    old, new = read_valued_book(before), read_valued_book(cube)

    slow = changes.is_slow(old, new)
    keys = changes.trade_keys(old, new, slow.index[slow])
    known = {key: row for memory in memories for key, row in memory.steps.items()}
    is_known = keys.isin(known.keys() & set(keys))
    recalled = pd.DataFrame([known[key] for key in keys[is_known]], keys.index[is_known])
    pieces = changes.pieces(old, new, slow.drop(recalled.index))
    tables = [*_done(cube.each, changes.explained_and_held, pieces), recalled]
    table = pd.concat(filter(len, tables)).sort_index()

    tested = {(own.old, own.new): own for memory in memories for own in memory.tested}
    if "var" in before.attrs["summary"]:
        pair = (before.attrs["fingerprint"], cube.attrs["fingerprint"])
        tested[pair] = _Tested(*pair, changes.backtest_day(table, old, new, before.attrs["summary"]))
    days = _backtest([cube.location, *earlier], tested, memories[0].tested, cube.each)
    steps = dict(zip(keys, table.loc[keys.index].to_dict("records"), strict=True))
    with suppress(RunError):  # beside a cube that may only be read
        _Memory([*map(str, earlier)], before.attrs["fingerprint"], days, steps).save(cube.location)

    owners = ["book", "underlying"]
    return Changes(
        since=before.attrs["as_of"],
        summary=changes.pnl_summary(table, before.attrs["summary"], cube.attrs["summary"]),
        by_trade=table.join(new.trades[owners].combine_first(old.trades[owners])),
        backtest=[own.day for own in days],
    )


def _done(each: Map, work: Any, pieces: Iterator[Piece]) -> list[pd.DataFrame]:
    """A refusal comes back as a result, since one that a worker raised would stop the run."""
    found = list(each(partial(changes.or_refusal, work), pieces))
    for result in found:
        if isinstance(result, PricingError):
            raise InputError(f"a step between the two days cannot be priced: {result}")
    return found


def _backtest(
    cubes: list[Location], known: dict[tuple[str, str], _Tested], inherited: list[_Tested], each: Map
) -> list[_Tested]:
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
            books = read_valued_book(Cube(old)), read_valued_book(Cube(new))
            table = pd.concat(_done(each, changes.held, changes.pieces(*books, changes.is_slow(*books))))
            days.append(_Tested(*pair, changes.backtest_day(table, *books, before["summary"])))
    _, first = there[-1]
    older = [own for own in inherited if own.day.next_day <= first["as_of"]]
    return [*older, *reversed(days)][-backtest.WINDOW :]

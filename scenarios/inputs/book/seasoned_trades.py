"""What the fixings change in a book: whether a trade has knocked, its extreme so far, and its spot at expiry."""

from typing import NamedTuple

import numpy as np

from pricing.contracts import checks, lifecycle, past, schedule
from pricing.contracts.columns import Columns
from pricing.contracts.past import Past
from pricing.contracts.terms import (
    has_barrier,
    is_lookback,
    is_path_dependent,
    is_unpaid,
    knock_in_alone,
    needs_fixing,
)
from pricing.faults import NO_DATE, Fault
from pricing.market.calendar import as_dates
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Integers
from scenarios.tables.table import Table
from scenarios.text import counted, some

_SAME_LEVEL = 1e-9  # relative
_EXAMPLES = 5


class _Book(NamedTuple):
    """Row for row. Seasoning writes into `terms` and `notes`."""

    table: Table
    terms: np.ndarray
    underlyings: Integers
    notes: np.ndarray


def season(
    table: Table,
    contracts: Columns,
    terms: np.ndarray,
    start: Integers,
    market: Market,
    underlyings: Integers,
    *,
    has_fixings: bool,
) -> np.ndarray:
    """Bring `contracts` and their `terms` up to today, and return any doubt about each as text.

    A trade whose past cannot be known is rejected in `table`.
    """
    table.note(checks.early_fixing(contracts))
    table.note(checks.empty_window(terms))
    book = _Book(table, terms, underlyings, np.full(len(terms), "", object))
    running = (terms["years"] >= 0) & ~table.faulty()
    awaits_knock_in = terms["in_barrier"] > 0
    start = past.watched_from(contracts, start)
    rows = np.flatnonzero(past.has_past(terms, start, market.day) & running)
    needs_past = _lacks_extreme_or_knock_in(table, terms)
    unknown = needs_past | (has_barrier(terms) & ~terms["knock_in"] & ~_says(table, "knocked"))

    if not has_fixings:
        note = "it started before as_of, but neither the book nor fixings give its past: priced as new"
        book.notes[rows[unknown[rows] & (start[rows] < market.day)]] = note
    else:
        if "start" not in table and (running & is_path_dependent(terms) & (start == NO_DATE)).any():
            used = "used only for windows, listed dates and expiries" if rows.size else "not used"
            table.reading.warn(f"the fixings are {used}, because {table.name} has no column start")
        _look_back(book, rows, start[rows], market, unknown)
        unknown[rows] = False
    was_watched = (contracts["window_end"] != NO_DATE) & (contracts["window_end"] < market.day)
    was_watched |= (contracts["window_start"] != NO_DATE) & (contracts["window_start"] < market.day)
    unexamined = running & unknown & was_watched & (book.notes == "") & ~is_unpaid(contracts, market.day)
    book.notes[unexamined] = (
        "its window was open before as_of, but nothing says if it touched then: priced as untouched"
    )
    _settle(book, np.flatnonzero(is_unpaid(contracts, market.day) & ~table.faulty()), market, unknown)
    # A knock-out is spared: that it is still in the book is a sign that it has not knocked.
    began_earlier = was_watched | ((start != NO_DATE) & (start < market.day))
    _reject_without_past(book, needs_past & began_earlier & running & ~table.faulty(), start, market)

    contracts["knocked_in"][awaits_knock_in & (terms["in_barrier"] == 0)] = True
    for name in ("knocked", "running_extreme"):
        contracts[name][running] = np.where(contracts.has_term(name), terms[name], contracts[name])[running]
    is_fixed = terms["expiry_fixing"] > 0
    contracts["expiry_fixing"][is_fixed] = terms["expiry_fixing"][is_fixed]
    _warn_of_doubts(table, book.notes)
    return book.notes


def _says(table: Table, column: str) -> Flags:
    """A mark such as N/A says no more than a blank does."""
    return ~table.left_empty(column, needed=np.zeros(len(table), bool))


def _lacks_extreme_or_knock_in(table: Table, terms: np.ndarray) -> Flags:
    """The lookbacks and the knock-ins of which the book leaves that unsaid."""
    says_if_in = _says(table, "knocked_in") | (terms["knock_in"] & _says(table, "knocked"))
    awaits_knock_in = (terms["knock_in"] | (terms["in_barrier"] > 0)) & ~terms["knocked"]
    return (awaits_knock_in & ~says_if_in) | (is_lookback(terms) & ~_says(table, "running_extreme"))


def _look_back(book: _Book, rows: Integers, start: Integers, market: Market, is_silent: Flags) -> None:
    """Evidence of a touch, or of a further extreme, wins from whichever side it comes."""
    table, terms = book.table, book.terms[rows]
    seen = past.look_back(terms, start, market, book.underlyings[rows])
    notes = np.full(len(rows), "", object)

    touched = seen.touched(terms)
    knocked = terms["knocked"] | touched
    notes[touched & ~terms["knocked"] & ~table.blank("knocked")[rows]] = (
        "the book says not knocked, but the fixings touch the barrier: priced as knocked"
    )
    notes[terms["knocked"] & ~touched] = (
        "the book says knocked, but no fixing touches the barrier: priced as knocked"
    )
    knocks_in = seen.touched(knock_in_alone(terms))
    notes[knocks_in & ~knocked & ~table.blank("knocked_in")[rows]] = (
        "the book says not knocked in, but the fixings touch in_barrier: priced as knocked in"
    )
    booked, fixed = terms["running_extreme"], seen.extreme(terms)
    for i in np.flatnonzero(abs(fixed - booked) > _SAME_LEVEL * booked):
        notes[i] = (
            f"running_extreme is {booked[i]:g}, but the fixings give {fixed[i]:g}: the further one is used"
        )
    _note_missing(notes, seen, among=~knocked)
    _note_closed_days(notes, seen, terms, start, market, book.underlyings[rows], among=~knocked)

    book.terms["knocked"][rows] = knocked
    book.terms["in_barrier"][rows[knocks_in]] = 0.0
    book.terms["running_extreme"][rows] = lifecycle.new_extreme(booked, fixed, terms["extreme_side"])
    # A listed date is a term of its own, so one fixing that is missing there is too many.
    has_gap = seen.has_long_gap | ((seen.missing > 0) & schedule.is_listed(terms["monitoring"]))
    unknowable = has_gap & is_silent[rows] & ~knocked
    book.notes[rows] = np.where(unknowable, "", notes)
    _reject_unknowable(table, rows[unknowable], terms["monitoring"][unknowable])


def _add_note(notes: np.ndarray, row: int, note: str) -> None:
    notes[row] = f"{notes[row]}; {note}" if notes[row] else note


def _note_missing(notes: np.ndarray, seen: Past, among: Flags) -> None:
    for i in np.flatnonzero((seen.missing > 0) & among).tolist():
        first = as_dates(seen.first_missing[i])
        _add_note(
            notes, i, f"fixings are missing on {seen.missing[i]} of its observation dates, the first {first}"
        )


def _note_closed_days(
    notes: np.ndarray,
    seen: Past,
    terms: np.ndarray,
    start: Integers,
    market: Market,
    underlyings: Integers,
    among: Flags,
) -> None:
    """`daily` passes over weekends and holidays, which may not be what the terms say of a market that is open then."""
    rows = np.flatnonzero(among & (terms["monitoring"] == schedule.DAILY))
    always = terms[rows]
    always["monitoring"] = schedule.EVERY_DAY
    on_open_days = Past._make(values[rows] for values in seen)
    on_all_days = past.look_back(always, start[rows], market, underlyings[rows])
    knock_in = knock_in_alone(always)
    touches = on_all_days.touched(always) | (on_all_days.touched(knock_in) & ~on_open_days.touched(knock_in))
    further = always["extreme_side"] * (on_all_days.extreme(always) - on_open_days.extreme(always)) > 0
    for i in rows[touches | further].tolist():
        what = "passes its extreme" if is_lookback(terms[i]) else "touches its barrier"
        _add_note(
            notes,
            i,
            f"a close on a weekend or holiday {what}; daily does not observe that, but every_day does",
        )


def _reject_unknowable(table: Table, rows: Integers, monitoring: Integers) -> None:
    remedy = "fill it, or give knocked or running_extreme"
    chosen = np.zeros(len(table), bool)
    chosen[rows[schedule.is_listed(monitoring)]] = True
    table.note(Fault(chosen, "monitoring", f"lists a past date that has no fixing; {remedy}"))
    others = np.zeros(len(table), bool)
    others[rows] = ~chosen[rows]
    has_start = ~table.blank("start")
    for column, own in (("start", has_start), ("window_start", ~has_start)):
        table.note(
            Fault(others & own, column, f"is {{value}}, but the fixings since then have a long gap; {remedy}")
        )


def _reject_without_past(book: _Book, unsaid: Flags, start: Integers, market: Market) -> None:
    """Of the lookbacks and knock-ins whose past the book leaves `unsaid`, reject those that no fixing speaks of."""
    table = book.table
    rows = np.flatnonzero(unsaid & (book.terms["monitoring"] != schedule.AT_EXPIRY))
    if not rows.size:
        return
    rows = rows[_has_unseen_past(book, rows, start[rows], market) & ~_knocks_in_today(book, rows, market)]

    chosen = np.zeros(len(table), bool)
    chosen[rows] = True
    book.notes[chosen] = ""
    reads_no_fixings = schedule.is_evenly_spaced(book.terms["monitoring"])
    for among, column, cure in (
        (is_lookback(book.terms), "running_extreme", "write its extreme so far"),
        (book.terms["in_barrier"] > 0, "knocked_in", "write yes or no"),
        (book.terms["knock_in"], "knocked", "write yes or no"),
    ):
        cause = f"is {{value}}, but the trade began before as_of, and no fixing gives its past; {cure}"
        table.note(Fault(chosen & among & reads_no_fixings, column, cause))
        table.note(Fault(chosen & among, column, f"{cause}, or give its start and the fixings since then"))


def _has_unseen_past(book: _Book, rows: Integers, start: Integers, market: Market) -> Flags:
    """Whether these trades have had observations, and a fixing for none. One with no dates is taken to have."""
    terms = book.terms[rows]
    has_dates = past.has_past(terms, start, market.day)
    seen = past.look_back(terms[has_dates], start[has_dates], market, book.underlyings[rows[has_dates]])
    unseen = ~has_dates
    unseen[has_dates] = (seen.missing > 0) & np.isnan(seen.high)
    return unseen


def _knocks_in_today(book: _Book, rows: Integers, market: Market) -> Flags:
    """Today's spot settles it, unless cash is paid at the hit: an earlier hit would have paid that already."""
    terms = book.terms[rows]
    knock_in = np.where(terms["knock_in"], terms, knock_in_alone(terms))
    spot = market.flat["spot"][book.underlyings[rows]]
    touches = terms["observed_today"] & lifecycle.touches(spot, knock_in["lower"], knock_in["upper"])
    return touches & (terms["years"] > 0) & ~(terms["knock_in"] & (terms["hit_cash"] != 0))


def _settle(book: _Book, rows: Integers, market: Market, past_is_unknown: Flags) -> None:
    """Fix the amount of each trade that has expired and is not yet paid, or reject it."""
    terms = book.terms[rows]
    booked = terms["expiry_fixing"].copy()
    fixed = past.closes_on(terms["expiry"], market, book.underlyings[rows])
    for i in np.flatnonzero((booked > 0) & (abs(fixed - booked) > _SAME_LEVEL * booked)):
        note = f"expiry_fixing is {booked[i]:g}, but the fixings give {fixed[i]:g}: the book's is used"
        _add_note(book.notes, rows[i], note)
    terms["expiry_fixing"] = np.where(booked > 0, booked, np.nan_to_num(fixed))

    seen = np.where(terms["observed_today"] & (terms["expiry_fixing"] > 0), terms["expiry_fixing"], np.nan)
    terms["knocked"] |= lifecycle.touches(seen, terms["lower"], terms["upper"])
    book.terms[rows] = terms

    def reject(among: Flags, cause: str) -> None:
        chosen = np.zeros(len(book.table), bool)
        chosen[rows[among]] = True
        book.table.note(
            Fault(chosen, "payment", f"is {{value}}, so the trade has expired unpaid, but {cause}")
        )
        book.notes[chosen] = ""

    cause = "the fixings have no close for its expiry; add that, or give expiry_fixing"
    reject((terms["expiry_fixing"] == 0) & needs_fixing(terms), cause)
    depends_on_past = past_is_unknown[rows] & ~terms["knocked"] & (terms["monitoring"] != schedule.AT_EXPIRY)
    reject(
        depends_on_past, "its past is unknown; give its start and the fixings, or knocked or running_extreme"
    )


def _warn_of_doubts(table: Table, notes: np.ndarray) -> None:
    doubtful = np.flatnonzero(notes != "")
    if not doubtful.size:
        return
    shown = doubtful[:_EXAMPLES]
    examples = map("{}: {}".format, table.text("trade_id").iloc[shown], notes[shown])
    count = counted(doubtful.size, "trade")
    table.reading.warn(f"the past of {count} is in doubt, such as {some(examples, limit=250)}")

"""Seasoned trades, which began before today.

The book or the fixings must say whether each has knocked, what its extreme is so far and, once it has expired,
what the spot was then.
"""

import numpy as np

from pricing.contracts import checks, cuts, lifecycle, past, schedule, settlement
from pricing.contracts.past import Past
from pricing.contracts.terms import (
    has_barrier,
    is_lookback,
    is_path_dependent,
    knock_in_alone,
)
from pricing.faults import NO_DATE, Fault
from pricing.market.calendar import as_dates
from pricing.numerics.jit import Flags, Integers
from scenarios.inputs.book.doubts import SAME_LEVEL, add_note, warn_of_doubts
from scenarios.inputs.book.expired_trades import check_cuts, fix_expired_amounts, last_day_of
from scenarios.inputs.draft_book import DraftBook
from scenarios.tables.table import Table


def bring_up_to_date(book: DraftBook, *, has_fixings: bool) -> np.ndarray:
    """Change the book's `contracts` and `terms` in place, and return a note of any doubt about each trade.

    A trade whose past is needed, and cannot be known, is rejected.
    """
    table, contracts, terms = book.table, book.contracts, book.terms
    start, today = book.watched_from, book.market.day
    for fault in checks.faults_on(today, contracts):
        table.note(fault)
    table.note(checks.empty_window(terms))
    notes = np.full(len(terms), "", object)
    running = (terms["years"] >= 0) & ~table.faulty()
    unpaid = settlement.is_unpaid(contracts, today)
    awaited_knock_in = terms["in_barrier"] > 0
    seasoned = np.flatnonzero(past.has_past(terms, start, today) & running)

    # A knock-out can do without its past: that it is still in the book is a sign that it has not knocked.
    needs_past = _lacks_extreme_or_knock_in(table, terms)
    is_silent_knock_out = has_barrier(terms) & ~terms["knock_in"] & table.blank_or_na("knocked")
    past_is_unknown = needs_past | is_silent_knock_out
    if has_fixings:
        if "start" not in table and (running & is_path_dependent(terms) & (start == NO_DATE)).any():
            used = "used only for windows, listed dates and expiries" if seasoned.size else "not used"
            table.reading.warn(f"the fixings are {used}, because {table.name} has no column start")
        notes[seasoned] = _apply_fixings(book, seasoned, past_is_unknown[seasoned])
        past_is_unknown[seasoned] = False
    else:
        priced_as_new = seasoned[past_is_unknown[seasoned] & (start[seasoned] < today)]
        notes[priced_as_new] = (
            "it started before as_of, but neither the book nor fixings give its past: priced as new"
        )

    window_was_open = _is_before(contracts["window_start"], today) | _is_before(
        contracts["window_end"], today
    )
    unexamined = running & past_is_unknown & window_was_open & (notes == "") & ~unpaid
    notes[unexamined] = (
        "its window was open before as_of, but nothing says if it touched then: priced as untouched"
    )

    fix_expired_amounts(book, np.flatnonzero(unpaid & ~table.faulty()), past_is_unknown, notes)
    began_earlier = window_was_open | _is_before(start, today)
    rejected = _reject_without_past(book, needs_past & began_earlier & running & ~table.faulty())
    notes[rejected] = ""
    check_cuts(book, notes)

    _copy_to_contracts(book, running, has_knocked_in=awaited_knock_in & (terms["in_barrier"] == 0))
    warn_of_doubts(table, notes)
    return notes


def _is_before(days: Integers, today: int) -> Flags:
    return (days != NO_DATE) & (days < today)


def _copy_to_contracts(book: DraftBook, running: Flags, has_knocked_in: Flags) -> None:
    """The cube stores the contracts, so they must say what the terms have gained from the fixings."""
    contracts, terms = book.contracts, book.terms
    contracts["knocked_in"][has_knocked_in] = True
    for name in ("knocked", "running_extreme"):
        rows = running & contracts.has_term(name)
        contracts[name][rows] = terms[name][rows]
    is_fixed = terms["expiry_fixing"] > 0
    contracts["expiry_fixing"][is_fixed] = terms["expiry_fixing"][is_fixed]


def _lacks_extreme_or_knock_in(table: Table, terms: np.ndarray) -> Flags:
    """The lookbacks with no extreme so far, and the knock-ins that do not say whether they have knocked in."""
    says_if_in = ~table.blank_or_na("knocked_in") | (terms["knock_in"] & ~table.blank_or_na("knocked"))
    awaits_knock_in = (terms["knock_in"] | (terms["in_barrier"] > 0)) & ~terms["knocked"]
    lacks_extreme = is_lookback(terms) & table.blank_or_na("running_extreme")
    return (awaits_knock_in & ~says_if_in) | lacks_extreme


def _look_back(book: DraftBook, rows: Integers, terms: np.ndarray) -> Past:
    """What the trades in these rows have observed, if they have these terms."""
    return past.look_back(terms, book.watched_from[rows], book.market, book.underlyings[rows])


def _apply_fixings(book: DraftBook, rows: Integers, book_is_silent: Flags) -> np.ndarray:
    """Knock these trades and move their extremes as the fixings say, and return a note for each.

    Evidence of a touch, or of a further extreme, wins whether it comes from the book or from the fixings.
    """
    table, terms = book.table, book.terms[rows]
    seen = _look_back(book, rows, terms)
    notes = np.full(len(rows), "", object)

    touched = seen.touched(terms)
    knocked = terms["knocked"] | touched
    notes[touched & ~terms["knocked"] & ~table.blank("knocked")[rows]] = (
        "the book says not knocked, but the fixings touch the barrier: priced as knocked"
    )
    notes[terms["knocked"] & ~touched & ~_may_have_touched_before_cut(book, rows)] = (
        "the book says knocked, but no fixing touches the barrier: priced as knocked"
    )
    knocks_in = seen.touched(knock_in_alone(terms))
    notes[knocks_in & ~knocked & ~table.blank("knocked_in")[rows]] = (
        "the book says not knocked in, but the fixings touch in_barrier: priced as knocked in"
    )
    booked, fixed = terms["running_extreme"], seen.extreme(terms)
    for i in np.flatnonzero(abs(fixed - booked) > SAME_LEVEL * booked):
        notes[i] = (
            f"running_extreme is {booked[i]:g}, but the fixings give {fixed[i]:g}: the further one is used"
        )
    _note_missing(notes, seen, among=~knocked)
    _note_closed_days(notes, seen, book, rows, among=~knocked)

    book.terms["knocked"][rows] = knocked
    book.terms["in_barrier"][rows[knocks_in]] = 0.0
    book.terms["running_extreme"][rows] = lifecycle.new_extreme(booked, fixed, terms["extreme_side"])

    # A listed date is a term of its own, so one fixing that is missing there is too many.
    has_gap = seen.has_long_gap | ((seen.missing > 0) & schedule.is_listed(terms["monitoring"]))
    unknowable = has_gap & book_is_silent & ~knocked
    _reject_for_gaps(book, table.flags_at(rows[unknowable]))
    return np.where(unknowable, "", notes)


def _may_have_touched_before_cut(book: DraftBook, rows: Integers) -> Flags:
    """Whether each trade's barrier traded on the day of its cut, which the fixings cannot divide."""
    found = book.terms["ends_at_cut"][rows] & (book.terms["years"][rows] == 0)
    terms, last_day = book.terms[rows[found]], last_day_of(book, rows[found])
    terms["knocked"] = False
    found[found] = cuts.has_traded_through(terms, last_day)
    return found


def _note_missing(notes: np.ndarray, seen: Past, among: Flags) -> None:
    for i in np.flatnonzero((seen.missing > 0) & among).tolist():
        first = as_dates(seen.first_missing[i])
        add_note(
            notes, i, f"fixings are missing on {seen.missing[i]} of its observation dates, the first {first}"
        )


def _note_closed_days(notes: np.ndarray, seen: Past, book: DraftBook, rows: Integers, among: Flags) -> None:
    """Note each daily trade that a close on a weekend or a holiday would have changed.

    `daily` passes over those days, which may not be what the term sheet says of a market that is open then.
    `notes`, `seen` and `among` have an element for each of `rows`.
    """
    daily = np.flatnonzero(among & (book.terms["monitoring"][rows] == schedule.DAILY))
    terms = book.terms[rows[daily]]
    terms["monitoring"] = schedule.EVERY_DAY
    on_open_days = Past._make(values[daily] for values in seen)
    on_all_days = _look_back(book, rows[daily], terms)

    knock_in = knock_in_alone(terms)
    would_knock_in = on_all_days.touched(knock_in) & ~on_open_days.touched(knock_in)
    would_go_further = terms["extreme_side"] * (on_all_days.extreme(terms) - on_open_days.extreme(terms)) > 0
    for i in np.flatnonzero(on_all_days.touched(terms) | would_knock_in | would_go_further):
        what = "passes its extreme" if is_lookback(terms[i]) else "touches its barrier"
        note = f"a close on a weekend or holiday {what}; daily does not observe that, but every_day does"
        add_note(notes, daily[i], note)


def _reject_for_gaps(book: DraftBook, rejected: Flags) -> None:
    """Blame the column that says from when the fixings are needed."""
    table = book.table
    remedy = "fill it, or give knocked or running_extreme"
    is_listed = schedule.is_listed(book.terms["monitoring"])
    table.note(Fault(rejected & is_listed, "monitoring", f"lists a past date that has no fixing; {remedy}"))
    cause = f"is {{value}}, but the fixings since then have a long gap; {remedy}"
    table.note(Fault(rejected & ~is_listed & ~table.blank("start"), "start", cause))
    table.note(Fault(rejected & ~is_listed & table.blank("start"), "window_start", cause))


def _reject_without_past(book: DraftBook, needs_past: Flags) -> Flags:
    """Of these lookbacks and knock-ins, reject those whose past no fixing gives, and flag them."""
    table, terms = book.table, book.terms
    rows = np.flatnonzero(needs_past & (terms["monitoring"] != schedule.AT_EXPIRY))
    if not rows.size:
        return np.zeros(len(table), bool)
    rejected = table.flags_at(rows[_has_unseen_past(book, rows) & ~_knocks_in_today(book, rows)])

    reads_no_fixings = schedule.is_evenly_spaced(terms["monitoring"])
    for among, column, cure in (
        (is_lookback(terms), "running_extreme", "write its extreme so far"),
        (terms["in_barrier"] > 0, "knocked_in", "write yes or no"),
        (terms["knock_in"], "knocked", "write yes or no"),
    ):
        cause = f"is {{value}}, but the trade began before as_of, and no fixing gives its past; {cure}"
        table.note(Fault(rejected & among & reads_no_fixings, column, cause))
        table.note(Fault(rejected & among, column, f"{cause}, or give its start and the fixings since then"))
    return rejected


def _has_unseen_past(book: DraftBook, rows: Integers) -> Flags:
    """Whether each of these trades has had observations, and has a fixing for none of them.

    That is taken to be so of a trade whose observations have no dates.
    """
    terms = book.terms[rows]
    has_dates = past.has_past(terms, book.watched_from[rows], book.market.day)
    seen = _look_back(book, rows[has_dates], terms[has_dates])
    unseen = ~has_dates
    unseen[has_dates] = (seen.missing > 0) & np.isnan(seen.high)
    return unseen


def _knocks_in_today(book: DraftBook, rows: Integers) -> Flags:
    """Whether today's spot knocks each of these trades in, so that its past does not matter.

    It still does where cash is paid at the hit, since an earlier hit would have paid that already.
    """
    terms = book.terms[rows]
    knock_in = np.where(terms["knock_in"], terms, knock_in_alone(terms))
    spot = book.market.flat["spot"][book.underlyings[rows]]
    touches = terms["observed_today"] & lifecycle.touches(spot, knock_in["lower"], knock_in["upper"])
    pays_at_hit = terms["knock_in"] & (terms["hit_cash"] != 0)
    return touches & (terms["years"] > 0) & ~pays_at_hit

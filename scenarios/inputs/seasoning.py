"""What the fixings change in a book: whether a trade has knocked, and its extreme so far."""

from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle
from pricing.contracts.past import Past, has_past, look_back
from pricing.faults import Fault
from pricing.market.calendar import as_dates
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.tables.table import Table
from scenarios.text import counted, some

_SAME_EXTREME = 1e-9  # relative
_EXAMPLES = 5


class Seasoned(NamedTuple):
    """By trade: its state today, and any doubt about that as text."""

    knocked: Flags
    running_extreme: Floats
    notes: np.ndarray


def season(
    book: Table,
    terms: np.ndarray,
    start: Integers,
    market: Market,
    underlyings: Integers,
    *,
    has_fixings: bool,
) -> Seasoned:
    """Bring each trade from its start up to today. One whose past cannot be known is rejected in `book`."""
    found = Seasoned(
        terms["knocked"].copy(), terms["running_extreme"].copy(), np.full(len(terms), "", object)
    )
    rows = np.flatnonzero(has_past(terms, start, market.day) & (terms["years"] >= 0) & ~book.faulty())
    trades = terms[rows]
    says_not_knocked = ~book.blank("knocked")[rows] & ~trades["knocked"]
    book_is_silent = book.blank("knocked")[rows] & np.isnan(trades["running_extreme"])

    if not has_fixings:
        note = "it started before as_of, but neither the book nor fixings give its past: priced as new"
        found.notes[rows[book_is_silent & (start[rows] < market.day)]] = note
    elif "start" not in book:
        book.reading.warn(f"the fixings are not used, because {book.name} has no column start")
    else:
        past = look_back(trades, start[rows], market, underlyings[rows])
        for whole, part in zip(found, _reconcile(trades, past, says_not_knocked), strict=True):
            whole[rows] = part
        unknowable = np.zeros(len(terms), bool)
        unknowable[rows] = past.has_long_gap & book_is_silent & ~found.knocked[rows]
        cause = "is {value}, but the fixings since then have a long gap; fill it, or give knocked or running_extreme"
        book.note(Fault(unknowable, "start", cause))
        found.notes[unknowable] = ""
    _warn_of_doubts(book, found.notes)
    return found


def _reconcile(terms: np.ndarray, past: Past, says_not_knocked: Flags) -> Seasoned:
    """Evidence of a touch, or of a further extreme, wins from whichever side it comes."""
    touched = past.touched(terms)
    knocked = terms["knocked"] | touched
    booked = terms["running_extreme"]
    fixed = past.extreme(terms)

    notes = np.full(len(terms), "", object)
    notes[touched & says_not_knocked] = (
        "the book says not knocked, but the fixings touch the barrier: priced as knocked"
    )
    notes[terms["knocked"] & ~touched] = (
        "the book says knocked, but no fixing touches the barrier: priced as knocked"
    )
    for i in np.flatnonzero(abs(fixed - booked) > _SAME_EXTREME * booked):
        notes[i] = (
            f"running_extreme is {booked[i]:g}, but the fixings give {fixed[i]:g}: the further one is used"
        )
    for i in np.flatnonzero((past.missing > 0) & ~knocked):
        first = as_dates(past.first_missing[i])
        gap = f"fixings are missing on {past.missing[i]} of its observation dates, the first {first}"
        notes[i] = f"{notes[i]}; {gap}" if notes[i] else gap
    return Seasoned(knocked, lifecycle.new_extreme(booked, fixed, terms["extreme_side"]), notes)


def _warn_of_doubts(book: Table, notes: np.ndarray) -> None:
    doubtful = np.flatnonzero(notes != "")
    if not doubtful.size:
        return
    shown = doubtful[:_EXAMPLES]
    examples = map("{}: {}".format, book.text("trade_id").iloc[shown], notes[shown])
    count = counted(doubtful.size, "trade")
    book.reading.warn(f"the past of {count} is in doubt, such as {some(examples, limit=250)}")

"""Trades that have expired, and are not yet paid or may have delivered: what the spot was at their expiry."""

import numpy as np

from pricing.contracts import cuts, lifecycle, past, schedule, settlement
from pricing.contracts.terms import has_barrier, needs_fixing
from pricing.faults import Fault
from pricing.market.fixings import Fixings
from pricing.numerics.jit import Flags, Integers
from scenarios.inputs.book.doubts import SAME_LEVEL, add_note
from scenarios.inputs.draft_book import DraftBook


def fix_expired_amounts(book: DraftBook, rows: Integers, past_is_unknown: Flags, notes: np.ndarray) -> None:
    """Give these trades, which expired before today, their spot at expiry; or reject them."""
    terms = book.terms[rows]
    booked = terms["expiry_fixing"].copy()
    close = past.closes_on(terms["expiry"], book.market, book.underlyings[rows])
    has_cut = settlement.has_cut(book.contracts.take(rows))
    for i in np.flatnonzero((booked > 0) & ~has_cut & (abs(close - booked) > SAME_LEVEL * booked)):
        note = f"expiry_fixing is {booked[i]:g}, but the fixings give {close[i]:g}: the book's is used"
        add_note(notes, rows[i], note)
    came_after_cut = has_cut & cuts.is_through_barrier(terms, close)
    terms["expiry_fixing"] = np.select([booked > 0, came_after_cut], [booked, 0.0], np.nan_to_num(close))

    is_observed = terms["observed_today"] & (terms["expiry_fixing"] > 0)
    terms["knocked"] |= is_observed & lifecycle.touches(
        terms["expiry_fixing"], terms["lower"], terms["upper"]
    )
    book.terms[rows] = terms
    is_physical = settlement.is_physical_option(book.contracts)[rows]

    def reject(among: Flags, why: str) -> None:
        among = among & ~book.table.faulty()[rows]
        cause = f"is {{value}}, so the trade has expired unpaid, but {why}"
        book.table.note(Fault(book.table.flags_at(rows[among & ~is_physical]), "payment", cause))
        cause = f"is {{value}}, so the trade may have been exercised, but {why}"
        book.table.note(Fault(book.table.flags_at(rows[among & is_physical]), "settlement", cause))
        notes[rows[among]] = ""

    lacks_fixing = (terms["expiry_fixing"] == 0) & needs_fixing(terms)
    reject(lacks_fixing & came_after_cut, "that day's close is beyond its barrier; give expiry_fixing")
    reject(lacks_fixing, "the fixings have no close for its expiry; add that, or give expiry_fixing")
    lacks_past = past_is_unknown[rows] & ~terms["knocked"] & (terms["monitoring"] != schedule.AT_EXPIRY)
    reject(lacks_past, "its past is unknown; give its start and the fixings, or knocked or running_extreme")


def last_day_of(book: DraftBook, rows: Integers) -> Fixings:
    """What traded on the day of each of these trades' expiry. If that is today, the spot is its close."""
    expiry, underlyings = book.terms["expiry"][rows], book.underlyings[rows]
    day = past.fixings_on(expiry, book.market, underlyings)
    close = np.where(expiry == book.market.day, book.market.flat["spot"][underlyings], day.close)
    return Fixings(expiry, close, high=np.fmax(day.high, close), low=np.fmin(day.low, close))


def check_cuts(book: DraftBook, notes: np.ndarray) -> None:
    """Note what had to be assumed of the trades that ended at a cut, and reject those that it would misprice."""
    table = book.table
    rows = np.flatnonzero(book.terms["ends_at_cut"] & (book.terms["years"] == 0) & ~table.faulty())
    if not rows.size:
        return
    terms, last_day = book.terms[rows], last_day_of(book, rows)
    lacks_fixing = book.contracts.is_blank("expiry_fixing")[rows]

    is_undecided = lacks_fixing & cuts.close_cannot_stand_in(terms, last_day)
    cause = (
        "is {value}, but the spot crossed the trade's barrier or strike on its last day, so the close cannot stand "
        "for the fixing; give expiry_fixing, and knocked if it was hit"
    )
    table.note(Fault(table.flags_at(rows[is_undecided]), "cut", cause))
    notes[rows[is_undecided]] = ""

    for row in rows[lacks_fixing & cuts.has_option_left(terms) & ~is_undecided]:
        add_note(notes, row, "it has a cut but no expiry_fixing: settled on that day's close")
    traded_through = cuts.has_traded_through(terms, last_day)
    is_watched_all_day = has_barrier(terms) & (terms["monitoring"] == schedule.CONTINUOUS)
    book_is_silent = (table.blank_or_na("knocked") & table.blank_or_na("knocked_in"))[rows]
    for row in rows[traded_through & is_watched_all_day & book_is_silent & ~is_undecided]:
        note = "its barrier traded on its last day: taken to be after the cut, as knocked is empty"
        add_note(notes, row, note)

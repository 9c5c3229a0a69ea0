"""Trades that have expired, and are not yet paid: what the spot was at their expiry."""

import numpy as np

from pricing.contracts import lifecycle, past, schedule
from pricing.contracts.terms import needs_fixing
from pricing.faults import Fault
from pricing.numerics.jit import Flags, Integers
from scenarios.inputs.book.doubts import SAME_LEVEL, add_note
from scenarios.inputs.draft_book import DraftBook


def fix_expired_amounts(book: DraftBook, rows: Integers, past_is_unknown: Flags, notes: np.ndarray) -> None:
    """Give these trades, which have expired and are not yet paid, their spot at expiry; or reject them."""
    terms = book.terms[rows]
    booked = terms["expiry_fixing"].copy()
    fixed = past.closes_on(terms["expiry"], book.market, book.underlyings[rows])
    for i in np.flatnonzero((booked > 0) & (abs(fixed - booked) > SAME_LEVEL * booked)):
        note = f"expiry_fixing is {booked[i]:g}, but the fixings give {fixed[i]:g}: the book's is used"
        add_note(notes, rows[i], note)
    terms["expiry_fixing"] = np.where(booked > 0, booked, np.nan_to_num(fixed))

    is_observed = terms["observed_today"] & (terms["expiry_fixing"] > 0)
    terms["knocked"] |= is_observed & lifecycle.touches(
        terms["expiry_fixing"], terms["lower"], terms["upper"]
    )
    book.terms[rows] = terms

    def reject(among: Flags, why: str) -> None:
        cause = f"is {{value}}, so the trade has expired unpaid, but {why}"
        book.table.note(Fault(book.table.flags_at(rows[among]), "payment", cause))
        notes[rows[among]] = ""

    lacks_fixing = (terms["expiry_fixing"] == 0) & needs_fixing(terms)
    reject(lacks_fixing, "the fixings have no close for its expiry; add that, or give expiry_fixing")
    lacks_past = past_is_unknown[rows] & ~terms["knocked"] & (terms["monitoring"] != schedule.AT_EXPIRY)
    reject(lacks_past, "its past is unknown; give its start and the fixings, or knocked or running_extreme")

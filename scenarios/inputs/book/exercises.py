"""Options that are exercised, in a book that may also list the deal that each became."""

import numpy as np
import pandas as pd

from pricing.contracts import settlement
from pricing.contracts.exercise import exercise, exercise_price, is_exercised
from pricing.faults import NO_DATE, Fault
from pricing.market.fx.value_dates import LONGEST_SPOT_LAG
from pricing.numerics.jit import Flags, Integers
from scenarios.inputs.book.doubts import add_note
from scenarios.inputs.draft_book import DraftBook
from scenarios.portfolio.booked_exercises import booked_share
from scenarios.text import some


def exercise_options(book: DraftBook, start: Integers, notes: np.ndarray) -> Flags:
    """Make each exercised option a forward, in place, and flag the options of which nothing is left.

    Those have lapsed, or their exercise is in the book as a deal of its own.
    """
    usable = book.running & ~book.table.faulty()
    is_booked = _is_booked_as_deal(book, usable, start)
    for row in np.flatnonzero(is_booked).tolist():
        add_note(notes, row, "it is exercised, and the book has that as a deal at its strike: counted there")
    usable &= ~book.table.faulty() & ~is_booked
    exercise(book.terms, book.contracts, book.market, book.underlyings, among=usable)
    return is_booked | (usable & (book.terms["years"] < 0))


def _is_booked_as_deal(book: DraftBook, usable: Flags, start: Integers) -> Flags:
    """A deal is an exercise if it was dealt since the expiry or, with no start, is a spot for the same delivery."""
    contracts, table = book.contracts, book.table
    may_deliver = contracts.is_one_of("product", *settlement.EXERCISABLE) & ~contracts["non_deliverable"]
    may_deliver &= ~contracts.is_one_of("settlement", "cash")
    rows = np.flatnonzero(usable & may_deliver & (contracts["years"] <= 0))
    is_deal = (
        ~table.faulty() & contracts.is_one_of("product", "spot", "forward") & ~contracts["non_deliverable"]
    )
    if not rows.size or not is_deal.any():
        return np.zeros(len(table), bool)
    rows = rows[is_exercised(book.terms[rows], book.spot[rows])]
    delivery = settlement.delivery_day(contracts)
    is_physical = settlement.is_physical_option(contracts)
    is_spot = contracts.is_one_of("product", "spot")

    def share_in(options: Integers, deals: Flags) -> np.ndarray:
        terms = book.terms[options]
        exercised = {
            "underlying": book.underlyings[options],
            "strike": exercise_price(terms, book.spot[options]),
            "units": book.units[options] * terms["direction"],
        }
        dealt = {"underlying": book.underlyings, "strike": contracts["strike"], "units": book.units}
        return booked_share(pd.DataFrame(exercised), pd.DataFrame(dealt)[deals])

    share, share_of_undated = np.zeros((2, len(table)))
    days = pd.DataFrame({"expiry": contracts["expiry"][rows], "delivery": delivery[rows]}, rows)
    for (expiry, delivered), same_days in days.groupby(["expiry", "delivery"]):
        options = same_days.index.to_numpy()
        delivers_soon = delivery <= expiry + LONGEST_SPOT_LAG
        is_since_expiry = delivers_soon & (start >= expiry)
        is_undated = delivers_soon & (start == NO_DATE)
        is_same_delivery = is_undated & is_spot & (delivery == delivered) & is_physical[options].any()
        share[options] = share_in(options, is_deal & (is_since_expiry | is_same_delivery))
        share_of_undated[options] = share_in(options, is_deal & is_undated)

    cause = (
        "is {value}, and a deal at that strike is the exercise of only a part of it, which would count twice; "
        "reduce the option's quantity by that part"
    )
    table.note(Fault((share > 0) & (share < 1), "strike", cause))
    if (doubtful := (share == 0) & (share_of_undated == 1)).any():
        table.reading.warn(
            f"{table.name} has a deal that may be the exercise of {some(book.ids[doubtful])}, and both are "
            "counted; if it is, give its start, or drop the option"
        )
    return share == 1

"""Whether a label that gives one of our terms again agrees with what is priced."""

import numpy as np

from pricing.contracts.contract import FIELDS
from pricing.faults import NO_DATE
from pricing.market.calendar import day_number
from pricing.numerics.jit import Flags
from scenarios.inputs.plausibility.label_cells import LabelCells
from scenarios.inputs.plausibility.positions import Positions
from scenarios.portfolio import vocabulary
from scenarios.tables.headers import squash

_HAS_HIT = (
    "knockedout",
    "knockedin",
    "knocked",
    "ko",
    "ki",
    "hit",
    "touched",
    "triggered",
    "breached",
    "barrierhit",
)


def differs(book: Positions, cells: LabelCells, term: str) -> Flags:
    """Flag the rows in which a label gives one of our terms, and is not what is priced."""
    contracts = book.contracts
    key = squash(cells.header)
    match term:
        case "knocked":
            says_hit = cells.where(lambda text: squash(text) in _HAS_HIT)
            if key.endswith("date"):
                says_hit = (cells.earliest_date != NO_DATE) & (
                    cells.earliest_date <= day_number(book.table.reading.as_of)
                )
            return says_hit & contracts.has_term("knocked") & ~contracts["knocked"] & ~contracts["knocked_in"]
        case "exercise":
            says_american = cells.column.among(["american"]) | (cells.says_yes & ("style" not in key))
            return (
                says_american
                & contracts.is_one_of("product", "vanilla")
                & ~contracts.is_one_of("exercise", "american")
            )
        case "pay_at":
            return _may_pay_at_hit(book) & _pays_at_another_time(book, cells, key)
    as_booked = book.table.numbers(term, percent=True, excused=True)
    as_booked = np.where(np.isnan(as_booked), FIELDS[term].default or 0.0, as_booked)
    applies = contracts.has_term("barrier" if term == "upper_barrier" else term)
    return applies & ~np.isnan(cells.number) & ~cells.says_no & ~cells.equals(as_booked)


def _may_pay_at_hit(book: Positions) -> Flags:
    contracts = book.contracts
    knocks_in = contracts.is_one_of("barrier_type", "up_in", "down_in", "in")
    return np.where(
        contracts.is_one_of("product", "touch"), knocks_in, ~knocks_in & (contracts["rebate"] > 0)
    )


def _pays_at_another_time(book: Positions, cells: LabelCells, key: str) -> Flags:
    read = vocabulary.CHOICE_READERS["pay_at"]
    says = {time: cells.means(read, read(time)) for time in ("hit", "expiry")}
    for time, other in (("hit", "expiry"), ("expiry", "hit")):
        if key.endswith(f"at{time}"):  # a flag, as ORE's PayOffAtExpiry is
            says[time] |= cells.says_yes
            says[other] |= cells.column.among(["no", "n", "false"])
    return np.where(book.contracts.is_one_of("pay_at", "expiry"), says["hit"], says["expiry"])

"""The terms that say how a trade ends: whether it delivers its underlying, and whether it is fixed at a cut."""

from dataclasses import replace

import numpy as np

from pricing.contracts.columns import Columns, years_to
from pricing.numerics.jit import Flags, Integers

# These buy or sell the underlying. Any other option pays cash, whatever its settlement says.
EXERCISABLE = ("vanilla", "barrier", "kiko", "floating_lookback")
_SETTLES_NDFS = [b"USD", b"EUR", b"GBP"]
_AT_THE_CLOSE = ["close", "closing", "eod", "end of day"]


def is_physical_option(columns: Columns) -> Flags:
    return columns.is_one_of("settlement", "physical") & columns.is_one_of("product", *EXERCISABLE)


def is_physical_forward(columns: Columns) -> Flags:
    return columns.is_one_of("settlement", "physical") & columns.is_one_of("product", "forward")


def delivery_day(columns: Columns) -> Integers:
    """The later of each trade's expiry and its payment. A spot has only the second."""
    return np.maximum(columns["expiry"], columns["payment"])  # NO_DATE is before any day


def fill_ndf_currencies(columns: Columns) -> None:
    """Have a non-deliverable trade that names no `payment_currency` pay in the harder of its two, in place."""
    rows = np.flatnonzero(columns["non_deliverable"] & columns.is_blank("payment_currency"))
    first, second = columns["first_currency"][rows], columns["second_currency"][rows]
    pays_first = np.isin(first, _SETTLES_NDFS) & (second != b"USD")
    columns["payment_currency"][rows[pays_first]] = first[pays_first]


def has_cut(columns: Columns) -> Flags:
    """Whether each trade is fixed before the close of its last day."""
    found = ~columns.is_blank("cut")
    found[found] = ~np.isin(np.strings.lower(columns["cut"][found]), _AT_THE_CLOSE)
    return found & columns.has_term("cut")


def is_unpaid(columns: Columns, today: int) -> Flags:
    """The trades that expired before today, and whose spot at expiry still matters.

    They are paid today or later, or they are physical options, which may have left a holding.
    """
    is_paid_later = (
        columns.has_term("payment") & (columns["payment"] >= today) & ~is_physical_forward(columns)
    )
    return (columns["years"] < 0) & (is_paid_later | is_physical_option(columns))


def has_matured(columns: Columns, today: int) -> Flags:
    """The trades that are known to be worth nothing more, from their terms alone."""
    return (columns["years"] < 0) & ~is_unpaid(columns, today) & ~is_physical_forward(columns)


def with_forwards_delivered(columns: Columns, today: int) -> Columns:
    """Nothing is fixed on a physical forward, so it runs until its delivery. From then on it is a spot."""
    is_forward = is_physical_forward(columns)
    if not is_forward.any():
        return columns
    delivery = delivery_day(columns)
    is_delivered = is_forward & (delivery <= today)
    changed = {
        "product": np.where(is_delivered, columns.code_of("product", "spot"), columns["product"]),
        "expiry": np.where(is_forward, delivery, columns["expiry"]),
        "payment": np.where(is_forward, delivery, columns["payment"]),
        "years": np.where(
            is_forward & (delivery != columns["expiry"]), years_to(delivery, today), columns["years"]
        ),
    }
    return replace(columns, values=columns.values | changed)

"""The trades that are about to end, and so to take their delta out of the book."""

import numpy as np

from pricing.contracts import settlement
from pricing.contracts.columns import Columns
from pricing.faults import BLANK, NO_DATE
from pricing.market.snapshot import Market
from pricing.numerics.jit import Flags, Integers

BUSINESS_DAYS = 2  # the time that a hedge takes to settle
# One that is `expiring` is settled in cash. One that is `delivering` keeps its delta only if the book keeps it.
WAYS = ("expiring", "delivering")


def ways_of_leaving(contracts: Columns, market: Market, is_live: Flags) -> Integers:
    """How each live trade ends within BUSINESS_DAYS, as a position in WAYS, or BLANK if it does not."""
    last_day = market.common_calendar.after(market.day, BUSINESS_DAYS)
    delivery = settlement.delivery_day(contracts)
    is_dated_spot = contracts.is_one_of("product", "spot") & (delivery != NO_DATE)
    delivers = (
        settlement.is_physical_option(contracts) | settlement.is_physical_forward(contracts) | is_dated_spot
    )
    ends_on = np.where(delivers, delivery, contracts["expiry"])
    is_soon = is_live & (ends_on >= market.day) & (ends_on <= last_day)
    return np.where(is_soon, np.where(delivers, WAYS.index("delivering"), WAYS.index("expiring")), BLANK)

"""When trades on a pair with a spot lag are paid.

What an option's expiry fixes is the rate for that day's spot date, and is paid then. A forward's expiry is its value
date, unless it is paid later: then it is fixed at expiry, as an NDF is.
"""

from collections.abc import Iterator

import numpy as np

from pricing.contracts.columns import Columns
from pricing.contracts.settlement import is_physical_option
from pricing.faults import NO_DATE
from pricing.market.fx.value_dates import SpotLag
from pricing.market.snapshot import Market
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Integers


def by_spot_lag(market: Market, underlyings: Integers, rows: Integers) -> Iterator[tuple[SpotLag, Integers]]:
    """Each spot lag of the market, with those of these rows that are on its pair."""
    if market.spot_lags:
        rows = rows[np.isin(underlyings[rows], list(market.spot_lags))]
        for places in groups(underlyings[rows]):
            yield market.spot_lags[int(underlyings[rows[places[0]]])], rows[places]


def fill_payments(columns: Columns, market: Market, underlyings: Integers) -> None:
    """Give each option and NDF that names no payment date the spot date of its expiry, in place.

    An American option is paid whenever it is exercised, so it has none, even if that date is given. But a physical
    one keeps it, as the day of delivery if it is exercised at expiry.
    """
    is_outright = columns.is_one_of("product", "forward") & ~columns["non_deliverable"]
    is_fixed_at_expiry = columns.has_term("payment") & ~is_outright & ~columns.is_blank("expiry")
    is_american = columns.is_one_of("exercise", "american") & ~is_physical_option(columns)
    for lag, rows in by_spot_lag(market, underlyings, np.flatnonzero(is_fixed_at_expiry)):
        expiry, given = columns["expiry"][rows], columns["payment"][rows]
        spot_date = np.where(expiry == market.day, lag.spot_date, lag.calendar.spot_date(expiry))
        payment = np.where(given == NO_DATE, spot_date, given)
        columns["payment"][rows] = np.where(is_american[rows] & (payment == spot_date), NO_DATE, payment)

    # A payout stays in its own currency until it is paid.
    names_currency = columns.has_term("payout") & ~columns.is_blank("payout_currency")
    unsaid = np.flatnonzero(names_currency & columns.is_blank("payment_currency"))
    for _, rows in by_spot_lag(market, underlyings, unsaid):
        columns["payment_currency"][rows] = columns["payout_currency"][rows]

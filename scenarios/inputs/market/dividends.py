"""The table of cash dividends."""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.fx.currencies import standard_code
from pricing.market.fx.pairs import as_pair
from pricing.market.quote_ranges import LARGEST_LEVEL
from scenarios.input_warnings import WarningKind
from scenarios.inputs.market.shared_columns import first_problems
from scenarios.portfolio.market_data import in_order
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import read_table
from scenarios.text import some

LAYOUT = Layout(
    kind="dividends",
    required=("underlying", "date", "amount"),
    columns={
        "underlying": UNDERLYING_HEADERS,
        "date": "ex_date ex_dividend_date ex_div_date",
        "amount": "dividend dividends dividend_amount cash_amount gross_amount",
        "currency": "ccy",
    },
    numbers=("amount",),
    dates=("date",),
)
_SUSPECT_SHARE = 0.25  # of the spot, in one dividend


def read_dividends(
    source: Source, underlyings: pd.DataFrame, reading: Reading
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The dividends from as_of on, as MarketData has them, and the message for each underlying that has a bad row.

    `underlyings` has each one's spot and currency, by name.
    """
    table = read_table(source, LAYOUT, reading)
    table.require(*LAYOUT.required)
    days = table.dates("date")
    amounts = table.numbers("amount")
    written = table.text("underlying")
    place = find_names(underlyings.index, written)
    own = underlyings.iloc[place]  # each row's underlying; it means nothing where the place is −1
    spots = own["spot"].to_numpy()
    is_past = (days < day_number(reading.as_of)) & ~table.faulty("date")
    relevant = ((place >= 0) | table.blank("underlying")) & ~is_past

    out_of_range = (amounts < 0) | (amounts > LARGEST_LEVEL)
    table.note(Fault(out_of_range, "amount", "is {value}; it must be cash of 0 or more"))
    cause = "is {value}, which is not below the spot; it must be in the spot's own currency, per share"
    table.note(Fault(amounts >= spots, "amount", cause))
    stated = table.text("currency").map(standard_code).to_numpy()
    quoted_in = own["currency"].to_numpy()
    in_another = (stated != "") & (quoted_in != "") & (stated != quoted_in)
    table.note(Fault(in_another, "currency", "is {value}, but the market prices the underlying in another"))
    on_a_pair = written.map(as_pair).notna().to_numpy()
    table.note(Fault(on_a_pair, "underlying", "is {value}, a currency pair, which pays no cash dividend"))
    rows = pd.DataFrame({"underlying": own.index, "day": days, "amount": amounts})
    repeated = rows.duplicated().to_numpy() & (place >= 0)
    table.note(Fault(repeated, "date", "is {value}, which this underlying has already, with the same amount"))
    used = rows.assign(at=np.arange(len(table)))[relevant & (place >= 0)]
    unusable = first_problems(table, used, may_be_read=relevant)

    if unknown := sorted(set(written[(place < 0) & ~is_past])):
        reading.warn(
            f"{table.name}: the dividends of {some(unknown)} are not used: no such name is in the market"
        )
    is_large = relevant & ~table.faulty() & (amounts > _SUSPECT_SHARE * spots)
    doubt = "over a quarter of the spot; is it in cents?"
    table.warn_of_cells(WarningKind.CASH, is_large, "amount", written, lambda _: doubt)

    paid = rows[relevant & (amounts > 0) & ~rows["underlying"].isin(unusable)]
    by_day = paid.groupby(["underlying", "day"], as_index=False).sum()
    return in_order("dividends", by_day), unusable

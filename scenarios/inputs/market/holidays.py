"""The holidays table."""

import pandas as pd

from scenarios.inputs.market.shared_columns import (
    OWNERS,
    assign_to_underlyings,
    first_problems,
    warn_of_unused,
    with_position_and_currency,
)
from scenarios.portfolio.market_data import in_order
from scenarios.tables.headers import Layout
from scenarios.tables.reading import Reading
from scenarios.tables.sources import Source
from scenarios.tables.table import read_table

LAYOUT = Layout(
    kind="holidays",
    required=("date",),
    columns=OWNERS | {"date": "day"},
    dates=("date",),
    lookalikes={"underlying": "calendar"},
)


def read_holidays(
    source: Source, currencies: pd.Series, reading: Reading
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The holidays as MarketData has them, and the message for each underlying that has a bad row.

    `currencies` has each underlying's currency, by name.
    """
    table = read_table(source, LAYOUT, reading)
    table.require("date")
    rows = with_position_and_currency(table, pd.DataFrame({"day": table.dates("date")}))
    used = assign_to_underlyings(table, rows, currencies)
    warn_of_unused(table, rows[~rows["at"].isin(used["at"])])
    unusable = first_problems(table, used)
    return in_order("holidays", used[~used["underlying"].isin(unusable)]), unusable

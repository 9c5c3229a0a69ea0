"""The holidays table."""

import pandas as pd

from scenarios.inputs.market.shared_columns import (
    OWNERS,
    by_underlying,
    first_problems,
    numbered,
    warn_of_unused,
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
    """The holidays as MarketData has them and, by underlying, its first bad row. `currencies` is by underlying."""
    table = read_table(source, LAYOUT, reading)
    table.require("date")
    rows = numbered(table, pd.DataFrame({"day": table.dates("date")}))
    used = by_underlying(table, rows, currencies)
    warn_of_unused(table, rows[~rows["at"].isin(used["at"])])
    unusable = first_problems(table, used)
    return in_order("holidays", used[~used["underlying"].isin(unusable)]), unusable

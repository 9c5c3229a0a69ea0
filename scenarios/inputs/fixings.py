"""The fixings file."""

import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import day_number
from pricing.market.fixings import Fixings
from pricing.market.limits import quote_faults
from scenarios.tables.headers import UNDERLYING_HEADERS, Layout, find_names
from scenarios.tables.table import Reading, Source, read_table

LAYOUT = Layout(
    kind="fixings",
    required=("date", "underlying", "close"),
    columns={
        "date": "day fixing_date",
        "underlying": UNDERLYING_HEADERS,
        "close": "fixing spot",
        "high": "",
        "low": "",
    },
    numbers=("close", "high", "low"),
    dates=("date",),
)


def read_fixings(source: Source, underlyings: pd.Index, reading: Reading) -> dict[str, Fixings]:
    """The rows up to as_of, for those of these underlyings that have any."""
    table = read_table(source, LAYOUT, reading)
    table.require(*LAYOUT.required)
    levels = {name: table.numbers(name) for name in LAYOUT.numbers}
    for fault in quote_faults(levels):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    table.note(Fault(levels["high"] < levels["close"], "high", "is {value}, below the close"))
    table.note(Fault(levels["low"] > levels["close"], "low", "is {value}, above the close"))

    underlying = find_names(underlyings, table.text("underlying"))
    days = table.dates("date")
    rows = pd.DataFrame(levels).assign(days=days, underlying=underlying)
    repeated = rows.duplicated(["underlying", "days"]).to_numpy()
    table.note(Fault(repeated, "date", "is {value}, which this underlying has already"))
    relevant = ((underlying >= 0) | table.blank("underlying")) & (days <= day_number(reading.as_of))
    table.refuse_if_faulty(relevant)

    rows = rows.fillna({"high": rows["close"], "low": rows["close"]})[relevant].sort_values("days")
    return {
        underlyings[place]: Fixings._make(series[name].to_numpy() for name in Fixings._fields)
        for place, series in rows.groupby("underlying")
    }

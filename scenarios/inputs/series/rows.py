"""The rows of all of a job's history or fixings. A bad one keeps its fault, which matters only if it is read.

| Column                | Holds                                                                    |
|-----------------------|--------------------------------------------------------------------------|
| file, row, written    | Where it is, and its name there                                          |
| name                  | The market's name for it, if it has one; else as written                 |
| day                   | NO_DATE if that cannot be read                                           |
| earliest, latest      | The days that it may be of, by its own date or by those of its neighbours |
| the layout's numbers  | NaN if missing or bad. Each has a flag too, such as vol_has_unit         |
| plain                 | The close, where an adjusted one has taken its place                     |
| fault, range_fault    | What is wrong with the row, or with its high or low alone; or empty text |

Fixings may also have the columns of actions.py.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pricing.faults import NO_DATE, Fault
from pricing.numerics.jit import Flags
from scenarios.errors import InputError
from scenarios.inputs.series.actions import read_actions
from scenarios.inputs.series.layout import ADJUSTED, price_column
from scenarios.tables.headers import Layout
from scenarios.tables.table import Table
from scenarios.text import brief

RANGE = ("high", "low")
_BEFORE_ANY_WINDOW = r"(?:^|\D)1(?:[78]\d|9[0-4])\d(?:\D|$|\d{4}$)"  # Stooq's indices go back to 1789
_MOST_FAULTS_SHOWN = 20


def quotes_of(layout: Layout) -> list[str]:
    return [name for name in layout.numbers if name != ADJUSTED]


def read_rows(table: Table) -> pd.DataFrame:
    """Read a table's rows. Those whose quotes are all marked as missing are left out, as are those that are no data."""
    price = price_column(table.layout)
    written = table.text("underlying")
    optional = np.zeros(len(table), bool)  # no row needs a quote, so N/A is a missing one and no fault
    has_adjusted = pd.Series(~table.left_empty(ADJUSTED, optional))
    is_adjusted = np.zeros(len(table), bool)  # a series with any adjusted close uses no plain one
    if has_adjusted.any():
        is_adjusted = has_adjusted.groupby(written).transform("any").to_numpy()

    table.require("date", "underlying")
    rows = pd.DataFrame(
        {"file": table.name, "row": table.rows, "written": written, "day": table.dates("date")}
    )
    is_given = table.is_broken.copy()
    for name in quotes_of(table.layout):
        is_replaced = is_adjusted & (name == price)
        rows[name] = table.numbers(name, percent=True, needed=optional, excused=is_replaced)
        rows[f"{name}_has_unit"] = table.has_unit(name)
        if name not in RANGE:
            is_given |= ~table.left_empty(name, optional) & ~is_replaced
    rows["plain"] = rows[price]
    if is_adjusted.any():
        rows[price] = np.where(is_adjusted, table.numbers(ADJUSTED, needed=optional), rows[price])
        is_given |= has_adjusted.to_numpy()

    if actions := read_actions(table):
        rows = rows.assign(**actions)
        is_given |= (
            ~table.blank_or_na("split_ratio") | (actions["split_ratio"] > 0) | (actions["deducted"] > 0)
        )

    faults = {"fault": np.full(len(table), "", object), "range_fault": np.full(len(table), "", object)}
    for problem in reversed(table.problems):  # so that a row keeps its first
        kind = "range_fault" if problem.column in RANGE else "fault"
        faults[kind][problem.at] = f"{problem.column} {problem.cause}"
    rows = rows.assign(**faults, earliest=rows["day"].astype(float), latest=rows["day"].astype(float))
    if (rows["day"] == NO_DATE).any():
        rows[["earliest", "latest"]] = _between_neighbours(rows)
        is_given &= ~_is_not_data(table, rows)
    return rows[is_given]


def _is_not_data(table: Table, rows: pd.DataFrame) -> Flags:
    """Flag a line of words, such as a second header; a footer, such as a total; and a date before 1950."""
    dates = table.text("date")
    is_undated = rows["day"] == NO_DATE
    has_no_digit = ~dates.str.contains(r"\d")
    has_no_quote = rows[quotes_of(table.layout)].isna().all(axis="columns")
    is_words = has_no_digit & has_no_quote & ~(table.is_broken & table.blank("date"))
    is_footer = has_no_digit & dates.str.match("[A-Za-z]") & (rows["row"] > rows["row"][~is_undated].max())
    is_ancient = dates.str.contains(_BEFORE_ANY_WINDOW) & (rows["earliest"] == -np.inf)
    return (is_undated & (is_words | is_footer | is_ancient)).to_numpy()


def _between_neighbours(rows: pd.DataFrame) -> pd.DataFrame:
    """Bound each row's day. In a series that is in order, a row with no date lies between its neighbours."""
    days = rows["day"].where(rows["day"] != NO_DATE).astype(float)
    before = days.groupby(rows["written"]).ffill()
    after = days.groupby(rows["written"]).bfill()
    steps = before.groupby(rows["written"]).diff()
    rises = (steps > 0).groupby(rows["written"]).transform("any")
    falls = (steps < 0).groupby(rows["written"]).transform("any")
    is_in_order = rises != falls
    earliest = before.where(rises, after).where(is_in_order).fillna(-np.inf)
    latest = after.where(rises, before).where(is_in_order).fillna(np.inf)
    return pd.DataFrame({"earliest": days.fillna(earliest), "latest": days.fillna(latest)})


def note(rows: pd.DataFrame, fault: Fault) -> None:
    """Give these rows a fault, unless they have one, or have no such quote."""
    kind = "range_fault" if fault.column in RANGE else "fault"
    chosen = fault.rows & rows[fault.column].notna()
    if chosen.any():
        chosen &= rows[kind] == ""
        causes = (fault.cause.format(value=f"{value:.10g}") for value in rows.loc[chosen, fault.column])
        rows.loc[chosen, kind] = [f"{fault.column} {cause}" for cause in causes]


def note_units(rows: pd.DataFrame, prices: Iterable[str]) -> None:
    """Give a fault to each price that is written in % or bp."""
    for name in prices:
        note(rows, Fault(rows[f"{name}_has_unit"].to_numpy(), name, "is in % or bp, but it must be a price"))


def note_second_values(rows: pd.DataFrame, keys: list[str], quote: str) -> None:
    """Give a fault to a second, different value for a day. A plain repeat, as where downloads overlap, is none."""
    given = rows.loc[rows[quote].notna() & (rows["day"] != NO_DATE), [*keys, quote]]
    repeats = given[given.duplicated(keys, keep=False)]
    differs = repeats.index[repeats.duplicated(keys) & ~repeats.duplicated()]
    if len(differs):
        cause = "is {value}, but an earlier row gives another for that date"
        note(rows, Fault(rows.index.isin(differs), quote, cause))


def place(row: Any) -> str:
    """Say where a row is, as a message gives it."""
    return f"{row.file} row {row.row}" + (f" ({brief(row.written)})" if row.written else "")


def refuse_if_faulty(rows: pd.DataFrame, are_read: Flags | pd.Series) -> None:
    """Raise InputError if any of the rows that `are_read` has a fault."""
    faulty = rows[are_read & (rows["fault"] != "")].drop_duplicates(["file", "row", "written"])
    lines = [f"{place(row)}: {row.fault}" for row in faulty.head(_MOST_FAULTS_SHOWN).itertuples()]
    if not_shown := len(faulty) - len(lines):
        lines.append(f"and {not_shown:,} more")
    if lines:
        raise InputError("\n".join(lines))

"""Historical simulation: each past day's moves, applied to today's market.

A scenario is a date on which any underlying of the book has a row. One that has none that day does not
move, and its next row carries the whole move since its last.
"""

import datetime

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market import quotes as market
from scenarios.errors import InputError
from scenarios.inputs.book import Book
from scenarios.inputs.market import LAYOUT as MARKET
from scenarios.job.settings import History
from scenarios.shocks.sets import FIELDS, RATE, SPOT, VOL, ShockSet
from scenarios.status import OK
from scenarios.tables.dates import day_number
from scenarios.tables.headers import Layout, find_names
from scenarios.tables.table import Reading, Source, Table, read_table
from scenarios.text import some

LONGEST_GAP = 14  # days; longer than any market's holidays
_QUOTES = ("spot", "vol", "rate")
LAYOUT = Layout(
    kind="history",
    required=("date", "underlying", "spot"),
    columns={"date": "as_of day"}
    | {name: MARKET.columns[name] + " close" * (name == "spot") for name in ("underlying", *_QUOTES)},
    numbers=_QUOTES,
    dates=("date",),
)


def history_set(
    source: Source, settings: History, book: Book, as_of: datetime.date, reading: Reading
) -> ShockSet:
    table = read_table(source, LAYOUT, reading)
    if settings.end and settings.end > as_of:
        raise InputError(f"history.end is {settings.end}, after as_of ({as_of}); the window must end by then")
    priced = book.trades[book.holdings["status"] == OK]
    needed = pd.Index(
        sorted((set(priced["underlying"].unique()) | set(priced["fx_underlying"].unique())) - {""}),
        dtype="str",
    )
    rows = _read_rows(table, needed, day_number(settings.end or as_of))
    if missing := sorted(
        set(needed) - set(needed[rows["underlying"].value_counts().loc[lambda count: count > 1].index])
    ):
        raise InputError(
            f"{table.name} has no history (two dates or more, by {settings.end or as_of}) for {some(missing)}"
        )
    days = _window(table, rows, needed, settings)

    shocks = np.zeros(
        (FIELDS, len(needed) + 1, len(days) - 1)
    )  # the last row is for trades that are not priced
    for name, field in zip(_QUOTES, (SPOT, VOL, RATE), strict=True):
        levels = _levels(table, rows, needed, name, days)
        moves = levels[1:] / levels[:-1] - 1 if name == "spot" else np.diff(levels, axis=0)
        shocks[field, :-1] = np.nan_to_num(moves.T)  # NaN only where an underlying has no such series at all
    if wild := list(needed[((shocks[SPOT, :-1] > 1) | (shocks[SPOT, :-1] < -0.5)).any(axis=1)]):
        reading.warn(
            f"{table.name}: {some(wild)} doubles or halves in a day; is there a split, or a slip of the decimal mark?"
        )
    if day_number(settings.end or as_of) - days[-1] > LONGEST_GAP and not settings.end:
        reading.warn(f"{table.name} ends on {days[-1].astype('M8[D]')}, well before as_of")
    own, fx = (
        needed.get_indexer(book.trades[name]) % (len(needed) + 1) for name in ("underlying", "fx_underlying")
    )
    return ShockSet(
        "history", {"date": days[1:].astype("M8[D]").astype("M8[ns]")}, shocks, own, fx, with_greeks=False
    )


def _read_rows(table: Table, needed: pd.Index, last_day: int) -> pd.DataFrame:
    rows = pd.DataFrame({name: table.numbers(name, percent=name != "spot") for name in _QUOTES})
    rows = rows.assign(day=table.dates("date"), underlying=find_names(needed, table.text("underlying")))
    table.require("date", "underlying", "spot")
    for fault in market.faults({name: rows[name].to_numpy() for name in _QUOTES}):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    table.note(
        Fault(
            rows.duplicated(["underlying", "day"]).to_numpy(),
            "date",
            "is {value}, which this underlying has already",
        )
    )
    relevant = ((rows["underlying"] >= 0).to_numpy() | table.blank("underlying")) & (
        rows["day"] <= last_day
    ).to_numpy()
    table.refuse_if_faulty(relevant)
    return rows[relevant]


def _window(table: Table, rows: pd.DataFrame, needed: pd.Index, settings: History) -> np.ndarray:
    """The scenarios' dates, after the date that the first move starts from."""
    days, firsts = np.unique(rows["day"]), rows.groupby("underlying")["day"].min()
    if settings.start:
        days = days[max(np.searchsorted(days, day_number(settings.start)) - 1, 0) :]
    if settings.window:
        if len(days) <= settings.window:
            raise InputError(
                f"{table.name} has {len(days) - 1:,} daily moves, but history.window asks for {settings.window:,}"
            )
        days = days[-settings.window - 1 :]
    wanted_from = (
        min(days[0], day_number(settings.start)) if settings.start and not settings.window else days[0]
    )
    if late := list(needed[firsts.index[firsts > wanted_from + LONGEST_GAP]]):
        raise InputError(
            f"{table.name}: the history of {some(late)} starts on "
            f"{np.datetime64(int(firsts.max()), 'D')}, but the window on "
            f"{np.datetime64(int(wanted_from), 'D')}; add the missing days, or set history.start or history.window"
        )
    if len(days) < 2:
        raise InputError(f"{table.name} has no daily moves between history.start and its end")
    return days


def _levels(table: Table, rows: pd.DataFrame, needed: pd.Index, name: str, days: np.ndarray) -> np.ndarray:
    """Over (day, underlying): the latest level known. Before its first row, an underlying stands at that."""
    levels = np.full((len(days), len(needed)), np.nan)
    for underlying, series in rows.dropna(subset=name).sort_values("day").groupby("underlying"):
        latest = (np.searchsorted(series["day"], days, side="right") - 1).clip(min=0)
        stale = abs(days - series["day"].to_numpy()[latest]) > LONGEST_GAP
        if stale.any():
            raise InputError(
                f"{table.name}: {needed[underlying]} has no {name} within {LONGEST_GAP} days of "
                f"{days[stale.argmax()].astype('M8[D]')}, which is too long for a holiday; fill the gap "
                f"or narrow the window"
            )
        levels[:, underlying] = series[name].to_numpy()[latest]
    if name in table and (without := list(needed[np.isnan(levels[0])])):
        table.reading.warn(
            f"{table.name} has no {name} for {some(without)}, so that stays unchanged in historical scenarios"
        )
    return levels

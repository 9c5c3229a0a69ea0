"""The history file, and the window of it that a job asks for.

A scenario is a date on which any underlying of the book has a row. One that has none that day does not
move, and its next row carries the whole move since its last.
"""

import numpy as np
import pandas as pd

from pricing.faults import Fault
from pricing.market.calendar import as_dates, day_number
from pricing.market.limits import quote_faults
from scenarios.errors import InputError
from scenarios.inputs.market import LAYOUT as MARKET
from scenarios.job.settings import History
from scenarios.shocks.history import Levels
from scenarios.tables.headers import Layout, find_names
from scenarios.tables.table import Reading, Source, Table, read_table
from scenarios.text import some

LONGEST_GAP = 14  # days; longer than any market's holidays
_QUOTES = ("spot", "vol", "rate")
LAYOUT = Layout(
    kind="history",
    required=("date", "underlying", "spot"),
    columns={
        "date": "as_of day",
        "underlying": MARKET.columns["underlying"],
        "spot": MARKET.columns["spot"] + " close",
        "vol": MARKET.columns["vol"],
        "rate": MARKET.columns["rate"],
    },
    numbers=_QUOTES,
    dates=("date",),
)


def read_history(source: Source, settings: History, underlyings: list[str], reading: Reading) -> Levels:
    """The quotes of these underlyings on each day of the window, and on the day before it."""
    table = read_table(source, LAYOUT, reading)
    end = settings.end or reading.as_of
    if end > reading.as_of:
        raise InputError(f"history.end is {end}, after as_of ({reading.as_of}); the window must end by then")
    needed = pd.Index(underlyings, dtype="str")
    rows = _read_rows(table, needed, day_number(end))
    if missing := list(needed[np.bincount(rows["underlying"], minlength=len(needed)) < 2]):
        raise InputError(f"{table.name} has no history (two dates or more, by {end}) for {some(missing)}")
    days = _window(table, rows, needed, settings)
    levels = Levels(days, needed, **{name: _levels(table, rows, needed, name, days) for name in _QUOTES})

    moves = levels.spot_moves
    if wild := list(needed[((moves > 1) | (moves < -0.5)).any(axis=0)]):
        reading.warn(
            f"{table.name}: {some(wild)} doubles or halves in a day; is there a split, or a slip of the decimal mark?"
        )
    if day_number(end) - days[-1] > LONGEST_GAP and not settings.end:
        reading.warn(f"{table.name} ends on {as_dates(days[-1])}, well before as_of")
    return levels


def _read_rows(table: Table, needed: pd.Index, last_day: int) -> pd.DataFrame:
    """The rows of these underlyings up to the last day. Each names its underlying by its place in `needed`."""
    quotes = {name: table.numbers(name, percent=name != "spot") for name in _QUOTES}
    days = table.dates("date")
    underlying = find_names(needed, table.text("underlying"))
    rows = pd.DataFrame(quotes).assign(day=days, underlying=underlying)
    table.require("date", "underlying", "spot")
    for fault in quote_faults(quotes):
        table.note(fault._replace(rows=fault.rows & ~table.blank(fault.column)))
    repeated = rows.duplicated(["underlying", "day"]).to_numpy()
    table.note(Fault(repeated, "date", "is {value}, which this underlying has already"))
    relevant = ((underlying >= 0) | table.blank("underlying")) & (days <= last_day)
    table.refuse_if_faulty(relevant)
    return rows[relevant]


def _window(table: Table, rows: pd.DataFrame, needed: pd.Index, settings: History) -> np.ndarray:
    """The scenarios' dates, after the date that the first move starts from."""
    days = np.unique(rows["day"])
    if settings.start:
        days = days[max(np.searchsorted(days, day_number(settings.start)) - 1, 0) :]
    if settings.window:
        if len(days) <= settings.window:
            raise InputError(
                f"{table.name} has {len(days) - 1:,} daily moves, but history.window asks for {settings.window:,}"
            )
        days = days[-settings.window - 1 :]
    wanted_from = days[0]
    if settings.start and not settings.window:
        wanted_from = min(wanted_from, day_number(settings.start))
    firsts = rows.groupby("underlying")["day"].min()
    if late := list(needed[firsts.index[firsts > wanted_from + LONGEST_GAP]]):
        raise InputError(
            f"{table.name}: the history of {some(late)} starts on "
            f"{as_dates(firsts.max())}, but the window on "
            f"{as_dates(wanted_from)}; add the missing days, or set history.start or history.window"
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
                f"{as_dates(days[stale.argmax()])}, which is too long for a holiday; fill the gap "
                f"or narrow the window"
            )
        levels[:, underlying] = series[name].to_numpy()[latest]
    if name in table and (without := list(needed[np.isnan(levels[0])])):
        table.reading.warn(
            f"{table.name} has no {name} for {some(without)}, so that stays unchanged in historical scenarios"
        )
    return levels

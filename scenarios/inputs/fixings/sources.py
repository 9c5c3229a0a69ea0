"""Choosing one source of fixings for each underlying, where ORE's indices offer several."""

import numpy as np
import pandas as pd

from pricing.faults import NO_DATE, Fault, literal
from pricing.market.calendar import day_number
from scenarios.inputs.fixings.names import find_series
from scenarios.inputs.ore.indices import INDEX_LABEL, read_fx_index
from scenarios.tables.table import Table
from scenarios.text import brief, counted, some

_LEVELS = ("barrier", "upper_barrier", "in_barrier")
_UNIT_RATIOS = (50, 200)  # the ratio of pence to pounds, give or take a halving of the price


def trades_with_a_past(book: Table, currencies: pd.Series) -> pd.DataFrame:
    """Return the days, the source and the levels of each trade that reads fixings, by position in the book."""
    start, expiry, payment, window_start, window_end = (
        book.dates(name, excused=True)
        for name in ("start", "expiry", "payment", "window_start", "window_end")
    )
    start = np.maximum(start, window_start)  # NO_DATE is below every day
    today = day_number(book.reading.as_of)
    trades = pd.DataFrame({name: book.numbers(name, excused=True) for name in _LEVELS})
    trades["name"] = book.text("underlying")
    trades["first_day"] = start
    trades["last_day"] = np.where(window_end == NO_DATE, expiry, window_end)
    trades["source"] = _named_sources(book)
    is_watched = (start != NO_DATE) & (start <= today) & (expiry >= today)
    is_unpaid = (expiry < today) & (payment >= today)
    trades = trades[(is_watched | is_unpaid) & ~book.faulty()]

    booked_on = find_series(trades["name"], currencies).sort_values(["is_alias", "inverted"])
    booked_on = booked_on.drop_duplicates("name").set_index("name")[["underlying", "inverted"]]
    trades = trades.join(booked_on, on="name", how="inner")
    trades.loc[trades["inverted"], list(_LEVELS)] **= -1
    return trades


def keep_one_source(fixings: pd.DataFrame, trades: pd.DataFrame, book: Table, file: str) -> pd.DataFrame:
    """Keep, for each underlying, the source that most of its trades name, or else the one with most days.

    A trade that names another is warned of or, if the two disagree about its barrier, rejected in `book`.
    """
    days = fixings.groupby(["underlying", "source"]).size().rename("days")
    named = trades[trades["source"] != ""].groupby(["underlying", "source"]).size().rename("trades")
    offered = days.to_frame().join(named).fillna(0).reset_index()
    ranked = offered.sort_values(["trades", "days"], ascending=False, kind="stable")
    chosen = ranked.drop_duplicates("underlying").set_index("underlying")["source"]
    has_several = offered.groupby("underlying").size() > 1

    for (underlying, source), group in trades.groupby(["underlying", "source"]):
        used = chosen.get(underlying, "")
        if not used or source == used or not (source or has_several[underlying]):
            continue
        by_source = dict(list(fixings[fixings["underlying"] == underlying].groupby("source")))
        if source and source in by_source:
            disagree = _disagree(group, by_source[source], by_source[used])
            cause = (
                f"is {{value}}, but the fixings of {literal(source)}, which it names, and of {literal(used)}, which "
                "serve its pair, disagree about its barrier; give OverrideTriggered, or run it in a job of its own"
            )
            book.note(Fault(np.isin(np.arange(len(book)), group.index[disagree]), "start", cause))
            group = group[~disagree]
        if len(group):
            why = f"booked on {brief(source)}" if source else "with no index"
            book.reading.warn(
                f"{file}: {brief(underlying)} takes the fixings of {brief(used)}, also for "
                f"{counted(len(group), 'trade')} {why}: {some(book.text('trade_id')[group.index])}"
            )
    return fixings[fixings["source"] == fixings["underlying"].map(chosen)]


def refuse_other_units(fixings: pd.DataFrame, spots: pd.Series, trades: pd.DataFrame, book: Table) -> None:
    """Reject the trades on an equity whose index is in pence: read as pounds, it would touch their barriers."""
    equities = fixings[fixings["is_index"] & (fixings["source"] == "")]
    ratios = equities.sort_values("day").groupby("underlying")["close"].last() / spots
    is_in_other_unit = ratios.between(*_UNIT_RATIOS) | (1 / ratios).between(*_UNIT_RATIOS)
    suspect = ratios.index[is_in_other_unit]
    rows = np.isin(np.arange(len(book)), trades.index[trades["underlying"].isin(suspect)])
    cause = (
        "is {value}, whose last fixing is about 100 times off its spot; an EQ- index must be in major units, "
        "such as pounds, and the market must name its currency"
    )
    book.note(Fault(rows, "underlying", cause))


def _named_sources(book: Table) -> np.ndarray:
    """Return the source of the FX index that each trade names, or empty text."""
    if INDEX_LABEL not in book.labels:
        return np.full(len(book), "")
    column = book.labels[INDEX_LABEL]
    indices = map(read_fx_index, column.texts.to_pylist())
    return np.array([index.source if index else "" for index in indices])[column.codes]


def _disagree(trades: pd.DataFrame, one: pd.DataFrame, other: pd.DataFrame) -> np.ndarray:
    """Flag the trades with a level that one source's fixings have reached, or passed, and the other's have not."""
    disagree = pd.Series(False, trades.index)
    started = trades[trades["first_day"] != NO_DATE]
    for (first_day, last_day), group in started.groupby(["first_day", "last_day"]):
        levels = group[list(_LEVELS)]
        seen = [fixings[fixings["day"].between(first_day, last_day)] for fixings in (one, other)]
        for extreme, furthest in (("low", "min"), ("high", "max")):
            side, other_side = (np.sign(levels - fixings[extreme].agg(furthest)) for fixings in seen)
            differs = abs(side - other_side) > 0  # unlike !=, this is false where a trade has no such level
            disagree[group.index] |= differs.any(axis="columns")
    return disagree.to_numpy()

"""What became of trades that a later book does not value: whether they touched, and the spot at their expiry."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle, past, schedule
from pricing.contracts.terms import build_terms, is_path_dependent, knock_in_alone, needs_fixing
from pricing.market.calendar import as_dates
from pricing.market.fixings import Fixings
from pricing.market.snapshot import FLAT_QUOTES, Market
from pricing.numerics.jit import Flags, Integers
from scenarios.pnl.end_of_day import ValuedBook, differ
from scenarios.portfolio.spelling import coded, date_lists
from scenarios.status import NO_VALUE

_BARRIERS = ["underlying", "barrier_type", "barrier", "upper_barrier", "in_barrier_type", "in_barrier"]


class Aftermath(NamedTuple):
    """By trade."""

    table: pd.DataFrame  # as given, with its history brought up to the new day
    terms: np.ndarray  # as of the old day, but with that history
    sees_expiry: Flags  # whether the spot at expiry is an observation
    doubt: np.ndarray  # why what it pays at expiry cannot be known; or empty text


def terms_on_old_day(table: pd.DataFrame, old: ValuedBook, new: ValuedBook) -> np.ndarray:
    return _terms_on(old.market.day, table, *_known_spots(table, old, new))


def _terms_on(day: int, table: pd.DataFrame, market: Market, underlyings: Integers) -> np.ndarray:
    return build_terms(coded(table, day), replace(market, day=day), underlyings)


def with_later_knocks(table: pd.DataFrame, new: ValuedBook) -> pd.DataFrame:
    """Old trades, knocked if the new book says so of the same barriers, or says so in a row that it rejects."""
    after = new.trades.reindex(table.index)
    is_told = after["status"].isin(NO_VALUE) | ~differ(table, after, _BARRIERS)
    knocks = {name: table[name] | (is_told & after[name].eq(True)) for name in ("knocked", "knocked_in")}
    return table.assign(**knocks)


def follow(table: pd.DataFrame, old: ValuedBook, new: ValuedBook, *, book_is_kept_up: Flags) -> Aftermath:
    """Take trades from the old day to the new, by the fixings and the two days' spots.

    Where the `book_is_kept_up`, and there are no fixings, its word on the days between is taken, as a run takes it.
    """
    market, underlyings = _known_spots(table, old, new)
    terms = _terms_on(old.market.day, table, market, underlyings)
    has_expired = (terms["expiry"] <= market.day) & (table["expiry"] != "").to_numpy()
    booked = table["expiry_fixing"].to_numpy(float)
    closes = past.closes_on(np.minimum(terms["expiry"], market.day), market, underlyings)
    fixing = np.where(has_expired, np.where(booked > 0, booked, closes), np.nan)

    sees_expiry = np.zeros(len(table), bool)
    for calendar, rows in market.by_calendar(underlyings):
        sees_expiry[rows] = schedule.is_observed(terms[rows], terms["expiry"][rows], calendar)
    sees_expiry &= terms["closes_early"] == 0
    seen = _observations(table, terms, old.market.day, market, underlyings)
    at_expiry = np.where(sees_expiry, fixing, np.nan)
    seen = seen._replace(high=np.fmax(seen.high, at_expiry), low=np.fmin(seen.low, at_expiry))

    terms["knocked"] |= seen.touched(terms)
    knocks_in = seen.touched(knock_in_alone(terms))
    terms["in_barrier"][knocks_in] = 0.0
    terms["running_extreme"] = lifecycle.new_extreme(
        terms["running_extreme"], seen.extreme(terms), terms["extreme_side"]
    )

    is_trusted = book_is_kept_up & ~table["underlying"].isin(new.fixings["underlying"]).to_numpy()
    lacks_a_day = (
        (seen.missing > 0) & (seen.first_missing < terms["expiry"]) & ~terms["knocked"] & ~is_trusted
    )
    doubt = np.full(len(table), "", object)
    for row in np.flatnonzero(has_expired & lacks_a_day):
        doubt[row] = f"there is no fixing for {as_dates(seen.first_missing[row])}, when it was observed"
    for row in np.flatnonzero(has_expired & np.isnan(fixing) & needs_fixing(terms)):
        doubt[row] = f"there is no fixing for its expiry, {as_dates(terms['expiry'][row])}"
    followed = table.assign(
        knocked=terms["knocked"],
        knocked_in=table["knocked_in"] | knocks_in,
        running_extreme=terms["running_extreme"],
        expiry_fixing=fixing,
    )
    return Aftermath(followed, terms, sees_expiry, doubt)


def _observations(
    table: pd.DataFrame, terms: np.ndarray, old_day: int, market: Market, underlyings: Integers
) -> past.Past:
    """Those from the old day on."""
    start = table["start"].to_numpy(object).astype("M8[D]").astype(np.int64)
    start = past.watched_from(coded(table, old_day), np.maximum(start, old_day))
    is_dated = is_path_dependent(terms) & ~schedule.is_evenly_spaced(terms["monitoring"])
    rows = np.flatnonzero(is_dated & (start <= past.last_watched_day(terms, market.day)))
    seen = past.Past(
        high=np.full(len(terms), np.nan),
        low=np.full(len(terms), np.nan),
        missing=np.zeros(len(terms), np.int64),
        first_missing=np.zeros(len(terms), np.int64),
        has_long_gap=np.zeros(len(terms), bool),
    )
    for whole, part in zip(
        seen, past.look_back(terms[rows], start[rows], market, underlyings[rows]), strict=True
    ):
        whole[rows] = part
    return seen


def _known_spots(table: pd.DataFrame, old: ValuedBook, new: ValuedBook) -> tuple[Market, Integers]:
    """A market of the new day with only calendars and fixings, and each trade's number in it.

    Each day's spot stands for a fixing that the day lacks.
    """
    underlyings, names = pd.factorize(table["underlying"])
    sources = [new.fixings, old.fixings]
    for day in (new.market, old.market):
        spots = day.quotes["spot"].rename_axis("underlying").reset_index(name="close")
        sources.append(spots.assign(day=day.day, high=spots["close"], low=spots["close"]))
    known = pd.concat([source[source["underlying"].isin(names)] for source in sources if len(source)])
    known = known.dropna(subset="close").drop_duplicates(["underlying", "day"]).sort_values("day")
    fixings = {
        names.get_loc(name): Fixings(*(rows[column].to_numpy() for column in ("day", "close", "high", "low")))
        for name, rows in known.groupby("underlying")
    }
    calendars, common = new.market.calendars(names)
    market = Market(
        new.market.day,
        np.zeros(len(names), FLAT_QUOTES),
        calendars=calendars,
        common_calendar=common,
        fixings=fixings,
        date_lists=date_lists(table),
    )
    return market, underlyings

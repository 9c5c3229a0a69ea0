"""What became of trades that a later book does not value: whether they touched, and what they paid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import cuts, lifecycle, past, schedule
from pricing.contracts.contract import HEDGES
from pricing.contracts.terms import build_terms, has_barrier, is_path_dependent, knock_in_alone, needs_fixing
from pricing.engines import evaluate
from pricing.engines.trades import Trades
from pricing.market.calendar import as_dates
from pricing.market.fixings import Fixings
from pricing.market.snapshot import FLAT_QUOTES, Market
from pricing.numerics.jit import Flags, Floats, Integers
from scenarios.pnl.end_of_day import EndOfDay, differ, trades_on
from scenarios.portfolio.spelling import coded, date_lists, day_numbers
from scenarios.status import NO_VALUE

_BARRIERS = ["underlying", "barrier_type", "barrier", "upper_barrier", "in_barrier_type", "in_barrier"]
KNOCKS = ["knocked", "knocked_in"]
# With these terms at 0, an engine's price is the payoff.
_TERMS_OF_THE_FUTURE = (
    "years", "payment_lag", "hit_cash", "cash_dividends", "opens_after", "closes_early", "american",
)  # fmt: skip
_NOT_QUOTED = "the new market does not quote its underlying"
_NOT_PRICED = "its price on the new market could not be found"
_NO_FIXING_AT_CUT = (
    "it has no expiry_fixing, and the spot crossed its barrier or strike on the day of its cut"
)
_ANY_VOL = 0.2  # a payoff does not depend on it


class UpToDate(NamedTuple):
    """Trades, with what the fixings up to the new day say of them. Each field is by trade."""

    trades: pd.DataFrame  # with their knocks, running extremes and expiry fixings filled in
    terms: np.ndarray  # as of the old day, but with those knocks and extremes; `observed_today` is of expiry
    # It has no fixing at its cut, so the close stands for that, and no touch counts that day.
    is_assumed_at_cut: Flags
    missing_reason: np.ndarray  # why what it pays at expiry cannot be known, or empty text


def terms_on_old_day(table: pd.DataFrame, old: EndOfDay, new: EndOfDay) -> np.ndarray:
    """The TERMS records of a table's trades, as of the old day."""
    return _terms_on(old.market.day, table, *_known_spots(table, old, new))


def _terms_on(day: int, table: pd.DataFrame, market: Market, underlyings: Integers) -> np.ndarray:
    return build_terms(coded(table, day), replace(market, day=day), underlyings)


def with_later_knocks(table: pd.DataFrame, new: EndOfDay) -> pd.DataFrame:
    """Mark old trades as knocked if the new book says so of the same barriers, or in a row that it rejects."""
    after = new.trades.reindex(table.index)
    knock_applies = after["status"].isin(NO_VALUE) | ~differ(table, after, _BARRIERS)
    return table.assign(**{name: table[name] | (knock_applies & after[name].eq(True)) for name in KNOCKS})


def bring_up_to_date(table: pd.DataFrame, old: EndOfDay, new: EndOfDay, *, is_in_new_book: Flags) -> UpToDate:
    """Take trades from the old day to the new, by the fixings and the two days' spots.

    If a trade `is_in_new_book` and its underlying has no fixings, the book is trusted on the days between, as a
    run trusts it.
    """
    market, underlyings = _known_spots(table, old, new)
    terms = _terms_on(old.market.day, table, market, underlyings)
    has_expired = (terms["expiry"] <= market.day) & (table["expiry"] != "").to_numpy()
    booked_fixing = table["expiry_fixing"].to_numpy(float)
    last_day = past.fixings_on(np.minimum(terms["expiry"], market.day), market, underlyings)
    fixing = np.where(
        booked_fixing > 0, booked_fixing, last_day.close * _to_value_date(table, terms, old, new)
    )
    fixing[~has_expired] = np.nan

    lacks_fixing_at_cut = has_expired & terms["ends_at_cut"] & ~(booked_fixing > 0)
    is_observed_at_expiry = _is_observed_at_expiry(terms, market, underlyings)
    is_observed_at_expiry &= ~(lacks_fixing_at_cut & has_barrier(terms))
    terms["observed_today"] = is_observed_at_expiry
    seen = _observations(table, terms, old.market.day, market, underlyings)
    at_expiry = np.where(is_observed_at_expiry, fixing, np.nan)
    seen = seen._replace(high=np.fmax(seen.high, at_expiry), low=np.fmin(seen.low, at_expiry))

    terms["knocked"] |= seen.touched(terms)
    knocks_in = seen.touched(knock_in_alone(terms))
    terms["in_barrier"][knocks_in] = 0.0
    terms["running_extreme"] = lifecycle.new_extreme(
        terms["running_extreme"], seen.extreme(terms), terms["extreme_side"]
    )

    is_trusted = is_in_new_book & ~table["underlying"].isin(new.fixings["underlying"]).to_numpy()
    lacks_an_observation = (seen.missing > 0) & (seen.first_missing < terms["expiry"])
    reasons = np.full(len(table), "", object)
    for row in np.flatnonzero(has_expired & lacks_an_observation & ~terms["knocked"] & ~is_trusted):
        reasons[row] = f"there is no fixing for {as_dates(seen.first_missing[row])}, when it was observed"
    for row in np.flatnonzero(has_expired & np.isnan(fixing) & needs_fixing(terms)):
        reasons[row] = f"there is no fixing for its expiry, {as_dates(terms['expiry'][row])}"
    reasons[lacks_fixing_at_cut & cuts.close_cannot_stand_in(terms, last_day)] = _NO_FIXING_AT_CUT
    trades = table.assign(
        knocked=terms["knocked"],
        knocked_in=table["knocked_in"] | knocks_in,
        running_extreme=terms["running_extreme"],
        expiry_fixing=fixing,
    )
    cut_matters = cuts.has_option_left(terms) | cuts.has_traded_through(terms, last_day)
    return UpToDate(trades, terms, lacks_fixing_at_cut & cut_matters, reasons)


def _to_value_date(table: pd.DataFrame, terms: np.ndarray, old: EndOfDay, new: EndOfDay) -> Floats:
    """What turns the close into the rate that each trade settles at. An outright's is that for its own day."""
    on_old_day, on_new_day = (
        (day.market.optional("cash_rate") / day.market.quotes["spot"])
        .reindex(table["underlying"])
        .fillna(1.0)
        for day in (old, new)
    )
    is_outright = (terms["hedge"] != 0) & ~(table["payment"] > table["expiry"]).to_numpy()
    return np.where(is_outright, np.where(terms["expiry"] <= old.market.day, on_old_day, on_new_day), 1.0)


def terms_at_expiry(ended: UpToDate) -> np.ndarray:
    """The trades with no time left, and no cash at the hit. A fixing that is not known is NaN."""
    terms = ended.terms.copy()
    terms["expiry_fixing"] = ended.trades["expiry_fixing"].to_numpy(float)
    for name in _TERMS_OF_THE_FUTURE:
        terms[name] = 0
    terms["monitoring"] = schedule.CONTINUOUS
    terms["first_observation"] = schedule.NEVER
    terms["observed_today"] &= ~np.isnan(terms["expiry_fixing"]) & ~has_barrier(terms)
    return terms


def payoffs(ended: UpToDate, spot: Floats, new: EndOfDay) -> Floats:
    """What each trade pays per unit at expiry, without any cash at the hit.

    An amount that is owed in the underlying is worth `spot` a unit. The payoff is the trade's price with no time
    left, so that no second formula has to agree with the engines'.
    """
    terms = terms_at_expiry(ended)
    known_spot = np.nan_to_num(spot, nan=1.0)
    # With no fixing, either the amount is the same at any spot or there is a `missing_reason`.
    terms["expiry_fixing"] = np.where(np.isnan(terms["expiry_fixing"]), known_spot, terms["expiry_fixing"])

    quotes = np.zeros(len(terms), FLAT_QUOTES)  # each trade has an underlying of its own
    quotes["spot"], quotes["vol"], quotes["cev_beta"] = known_spot, _ANY_VOL, 1.0
    first = np.zeros(len(terms), np.int64)  # the first model and engine: Black–Scholes, in closed form
    trades = Trades(terms, np.arange(len(terms)), model=first, engine=first)
    prices = evaluate.prices(trades, Market(new.market.day, quotes), new.monte_carlo)
    return np.where(terms["owed_in_asset"] & np.isnan(spot), np.nan, prices)


def valued_on_new_day(trades: pd.DataFrame, missing_reason: np.ndarray, new: EndOfDay) -> pd.DataFrame:
    """Give some up-to-date trades their `fx` and `value` on the new market, or a `missing_reason`."""
    quotes = new.market.quotes.reindex(trades["underlying"])
    has_vol = quotes["vol"].notna() | quotes.index.isin(new.market.surfaces["underlying"])
    has_delivered = (trades["settlement"] == "physical") & (trades["expiry"] <= new.date)
    needs_no_vol = (trades["product"].isin(HEDGES) | has_delivered).to_numpy()
    is_quoted = (quotes["spot"].notna() & (has_vol | needs_no_vol)).to_numpy()
    missing_reason = np.where(is_quoted, missing_reason, _NOT_QUOTED)
    trades = trades.assign(fx=quotes["fx"].to_numpy(), value=np.nan, missing_reason=missing_reason)

    priceable = trades[missing_reason == ""]
    if len(priceable):
        underlyings = pd.Index(priceable["underlying"].unique())
        market = replace(new.market.snapshot(underlyings), date_lists=date_lists(priceable))
        prices = evaluate.prices(trades_on(priceable, market, underlyings), market, new.monte_carlo)
        trades.loc[priceable.index, "value"] = prices * priceable["quantity"] * priceable["fx"]
        trades.loc[priceable.index[np.isnan(prices)], "missing_reason"] = _NOT_PRICED
    return trades


def _is_observed_at_expiry(terms: np.ndarray, market: Market, underlyings: Integers) -> Flags:
    is_observed = np.zeros(len(terms), bool)
    for calendar, rows in market.by_calendar(underlyings):
        is_observed[rows] = schedule.is_observed(terms[rows], terms["expiry"][rows], calendar)
    return is_observed & (terms["closes_early"] == 0)


def _observations(
    table: pd.DataFrame, terms: np.ndarray, old_day: int, market: Market, underlyings: Integers
) -> past.Past:
    """What each trade's observations have seen, from the old day on."""
    start = day_numbers(table["start"])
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
    seen_by_rows = past.look_back(terms[rows], start[rows], market, underlyings[rows])
    for whole, part in zip(seen, seen_by_rows, strict=True):
        whole[rows] = part
    return seen


def _known_spots(table: pd.DataFrame, old: EndOfDay, new: EndOfDay) -> tuple[Market, Integers]:
    """A market of the new day with only calendars and fixings, and the number of each trade's underlying in it.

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

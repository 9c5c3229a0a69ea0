"""The barrier watch list: how near each live barrier is, how likely a touch is, and what it does to delta."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pricing.contracts import lifecycle, schedule
from pricing.contracts.terms import (
    cash_dividends,
    one_touch,
    with_both_barriers,
)
from pricing.engines import evaluate, registry
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.shocks.shock import Shock
from pricing.market.snapshot import Market
from pricing.measures import DELTA
from pricing.models.black_scholes import read_quotes
from pricing.models.registry import is_calibrated
from pricing.numerics.jit import Flags, Floats
from pricing.numerics.records import copy_of
from scenarios.portfolio.book import Holdings

SIDES = ("lower", "upper")
# Beyond so many standard deviations at the barrier's implied vol, local vol's chance of a touch is taken as 0.
# It is about 1e-6 there, which is below the error of a solve.
_OUT_OF_REACH = 5.0
_JUST_INSIDE = 1e-9  # as a share of the barrier


class WatchList(NamedTuple):
    """Each figure lies over (trade, side), and is NaN where there is no live barrier. DESCRIPTIONS says what it is."""

    level: Floats
    distance: Floats
    chance_1d: Floats
    chance_10d: Floats
    chance_expiry: Floats
    delta_jump: Floats


DESCRIPTIONS = {
    "level": "the barrier",
    "distance": "from spot to barrier, in standard deviations of one calendar day; negative if past it, unobserved",
    "chance_1d": "the model's chance of a touch by the next business day",
    "chance_10d": "the model's chance of a touch within ten calendar days",
    "chance_expiry": "the model's chance of a touch by expiry",
    "delta_jump": "with the spot at the barrier: the position's delta once touched less its delta before, in units",
}


def empty_watch_list(trades: int) -> WatchList:
    return WatchList._make(np.full((len(WatchList._fields), trades, len(SIDES)), np.nan))


def moves_to_barriers(holdings: Holdings) -> Floats:
    """The move that takes the spot just short of each barrier, over (trade, side). It is 0 where there is none."""
    terms = with_both_barriers(holdings.trades.terms)
    just_inside = np.column_stack([terms["lower"] * (1 + _JUST_INSIDE), terms["upper"] * (1 - _JUST_INSIDE)])
    exists = (just_inside > 0) & (just_inside < np.inf)
    return np.where(exists, just_inside / holdings.quoted("spot")[:, None] - 1, 0.0)


def watch_list(holdings: Holdings, settings: MonteCarlo, known_deltas: Floats) -> WatchList:
    """Work out the watch list of some trades.

    Each barrier of a double is taken by itself. A kiko with both of its barriers on one side shows the nearer.
    `known_deltas` are the deltas under `moves_to_barriers`, with NaN where they have not been priced.
    """
    watched = empty_watch_list(len(holdings))
    terms = holdings.trades.terms
    spot = holdings.quoted("spot")
    live = is_still_watched(terms) & (lifecycle.today(terms, spot).state == lifecycle.LIVE)
    if terms["in_barrier"].any():  # a knock-in that today's spot touches is past
        terms = terms.copy()
        is_past = lifecycle.today(with_both_barriers(terms), spot).state != lifecycle.LIVE
        terms["in_barrier"][is_past] = 0.0
        known_deltas = np.where(is_past[:, None], np.nan, known_deltas)
        holdings = replace(holdings, trades=replace(holdings.trades, terms=terms))
    for column, side in enumerate(SIDES):
        rows = np.flatnonzero(live & has_side(terms, side))
        if rows.size:
            on_side = _one_side(holdings.take(rows), side, settings, known_deltas[rows, column])
            for figure, values in zip(watched, on_side, strict=True):
                figure[rows, column] = values
    return watched


def is_still_watched(terms: np.ndarray) -> Flags:
    """Whether each trade has an observation still to come."""
    return (terms["years"] > 0) & (terms["first_observation"] < schedule.NEVER)


def has_side(terms: np.ndarray, side: str) -> Flags:
    """Whether each trade has a barrier on this side, which may be a kiko's knock-in."""
    knocks_in_there = (terms["in_barrier"] > 0) & (terms["in_barrier_is_up"] == (side == "upper"))
    return ((terms[side] > 0) & (terms[side] < np.inf)) | knocks_in_there


def touches(trades: Trades, side: str, market: Market, years: Floats | float = np.inf) -> Trades:
    """The one-touches whose prices give the chance that these trades' barriers are touched within a time.

    They keep each trade's monitoring and model, and read the market for themselves. So a chance depends
    on the barrier, and not on the option behind it.
    """
    terms = schedule.cut_short(
        one_touch(with_both_barriers(trades.terms), side),
        np.broadcast_to(years, len(trades)),
        market,
        trades.underlying,
    )
    terms["cash_dividends"] = cash_dividends(terms, market, trades.underlying)
    engines, _ = registry.choose(terms, trades.model)
    return replace(trades, terms=terms, engine=engines)


def _days_to_next_close(trades: Trades, market: Market) -> Floats:
    """The days to each trade's next close: 3 on a Friday, unless it is observed at weekends too."""
    days = np.ones(len(trades))
    for calendar, rows in market.by_calendar(trades.underlying):
        days[rows] = calendar.next_open(market.day) - market.day
    return np.where(trades.terms["monitoring"] == schedule.EVERY_DAY, 1.0, days)


def _one_side(holdings: Holdings, side: str, settings: MonteCarlo, known_delta: Floats) -> WatchList:
    """The watch list of trades that all have a live barrier on this side. Its figures lie over the trades alone."""
    trades, market = holdings.trades, holdings.market
    level = with_both_barriers(trades.terms)[side]
    spot = holdings.quoted("spot")
    log_distance = (1 if side == "upper" else -1) * np.log(level / spot)

    def chance(touch: Trades) -> Floats:
        """The price of a one-touch that pays at its expiry, without the discounting."""
        quotes = read_quotes(touch.terms, market, touch.underlying)
        years = touch.terms["years"]
        distance_less_drift = log_distance - abs(quotes.rate - quotes.dividend) * years
        is_in_reach = distance_less_drift <= _OUT_OF_REACH * quotes.vol * np.sqrt(years)
        solved = is_in_reach | ~is_calibrated(touch.model)
        price = np.zeros(len(touch))
        if solved.any():
            price[solved] = evaluate.prices(touch.take(solved), market, settings)
        return np.clip(price * np.exp(quotes.rate * years), 0.0, 1.0)

    by_next_close = touches(trades, side, market, _days_to_next_close(trades, market) / DAYS_A_YEAR)
    in_a_day = touches(trades, side, market, 1 / DAYS_A_YEAR)
    vol = read_quotes(in_a_day.terms, market, in_a_day.underlying).vol
    return WatchList(
        level=level,
        distance=log_distance / vol * DAYS_A_YEAR**0.5,
        chance_1d=chance(by_next_close),
        chance_10d=chance(touches(trades, side, market, 10 / DAYS_A_YEAR)),
        chance_expiry=chance(touches(trades, side, market)),
        delta_jump=holdings.quantity * _delta_jump(holdings, side, settings, known_delta),
    )


def _delta_jump(holdings: Holdings, side: str, settings: MonteCarlo, known_delta: Floats) -> Floats:
    """The delta once touched less the delta before, per unit and with the spot at the barrier."""
    trades, market = holdings.trades, holdings.market
    moves = moves_to_barriers(holdings)[:, [SIDES.index(side)]]
    knocked = copy_of(trades.terms)
    knocked["knocked"] = with_both_barriers(knocked)[side] == knocked[side]  # else it is a kiko's knock-in
    knocked["in_barrier"] = 0.0

    def delta(some: Trades, spot_moves: Floats) -> Floats:
        return evaluate.measures(some, market, Shock(spot=spot_moves), settings)[DELTA, :, 0]

    after = delta(replace(trades, terms=knocked), moves)
    before = known_delta.copy()
    is_unknown = np.isnan(before)
    if is_unknown.any():
        before[is_unknown] = delta(trades.take(is_unknown), moves[is_unknown])
    return after - before

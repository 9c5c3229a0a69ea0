"""Why a book's value changed between two days: one change at a time, each priced in full.

A step changes the trades or the market, and every trade then reads that market afresh. So a vol that a
trade reads differently is put down to what made it so: an amended strike, the passing of time, or a quote.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle
from pricing.contracts.lifecycle import LIVE, TOUCHING
from pricing.contracts.terms import knock_in_alone
from pricing.engines import evaluate
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR, as_dates
from pricing.market.curves.forward import LEAST_LEFT
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.market.quotes import Quotes
from pricing.market.snapshot import Market
from pricing.measures import PRICE
from pricing.models.black_scholes import read_quotes
from pricing.numerics.jit import Flags, Floats
from scenarios.pnl.end_of_day import (
    AGREED_TERMS,
    OBSERVED_TERMS,
    ValuedBook,
    differ,
    last_day,
    trades_on,
)
from scenarios.portfolio.market_data import MarketData
from scenarios.portfolio.spelling import date_lists
from scenarios.status import NO_VALUE

CAUSES = {
    "new": "New trades",
    "removed": "Removed trades",
    "amended": "Amended trades",
    "matured": "Matured trades",
    "barrier": "Barrier events",
    "time": "Time",
    "spot": "Spot",
    "vol": "Vol",
    "rate": "Rates and dividends",
    "fx": "FX",
    "method": "Model, engine or settings",
    "unvalued": "No value in one cube",
    "unpriced": "Steps with no price",
}
SHOWN_ONLY_IF_ANY = ("method", "unvalued", "unpriced")
_ROUNDING = 1e-12  # of a trade's value


class Explanation(NamedTuple):
    """All by trade."""

    steps: pd.DataFrame  # old_value, the CAUSES and new_value
    greeks: pd.DataFrame  # time, spot, vol and rate as the old Greeks would have them, if no barrier was hit
    hit: pd.Series  # whether a barrier of one that both days value was touched in between
    lacks_greeks: pd.Series  # whether one of those estimates is missing


def explain(old: ValuedBook, new: ValuedBook) -> Explanation:
    ids = old.trades.index.union(new.trades.index)
    before = old.trades.reindex(ids)
    after = new.trades.reindex(ids)
    cause = _cause_of_whole_change(before, after, new.market.day)
    change = after["value"].fillna(0.0) - before["value"].fillna(0.0)
    steps = pd.DataFrame({name: change.where(cause == name, 0.0) for name in CAUSES})

    carried = ids[cause == ""]
    greeks = pd.DataFrame(columns=_estimated(old.trades), dtype=float)
    hit, lacks_greeks = pd.Series(False, ids), pd.Series(False, ids)
    if len(carried):
        old = old._replace(trades=old.trades.loc[carried])
        new = new._replace(trades=new.trades.loc[carried])
        found = _step_by_step(
            old, new, _Markets.between(old, new, pd.Index(old.trades["underlying"].unique()))
        )
        steps.loc[carried, list(found.steps)] = found.steps
        greeks, hit[carried], lacks_greeks[carried] = found.greeks, found.hit, found.lacks_greeks
    steps = steps.assign(old_value=before["value"], new_value=after["value"])
    return Explanation(steps[["old_value", *CAUSES, "new_value"]], greeks, hit, lacks_greeks)


def _cause_of_whole_change(before: pd.DataFrame, after: pd.DataFrame, day: int) -> np.ndarray:
    """By trade: the one cause of all its change, or empty text if it is carried from one day to the next."""
    gone = after["status"].isna()
    has_expired = (before["expiry"] != "") & (last_day(before) <= str(as_dates(day)))
    first_that_holds = {
        "unvalued": before["status"].isin(NO_VALUE) | after["status"].isin(NO_VALUE),
        "new": before["status"].isna(),
        "matured": (after["status"] == "matured") | (gone & has_expired),
        "removed": gone,
        "amended": (before["status"] == "matured") | (before["underlying"] != after["underlying"]),
    }
    return np.select(list(first_that_holds.values()), list(first_that_holds), "")


class _Markets(NamedTuple):
    """From the old market to the new. Each has the changes of those before it, and one more."""

    underlyings: pd.Index
    old: Market
    after_time: Market
    after_spot: Market
    after_vol: Market
    after_rate: Market

    @classmethod
    def between(cls, old: ValuedBook, new: ValuedBook, underlyings: pd.Index) -> "_Markets":
        listed = date_lists(old.trades) | date_lists(new.trades)

        def snapshot(market: MarketData) -> Market:
            return replace(market.snapshot(underlyings), date_lists=listed)

        latest = snapshot(new.market)
        after_time = snapshot(old.market.rolled_to(new.market)).with_holidays_of(latest)
        after_time = _after_drops(after_time, old.market, underlyings)
        after_spot = replace(after_time, smile=old.smile).with_spots_of(latest)
        after_vol = after_spot.with_vols_of(latest)
        after_rate = after_vol.with_rates_of(latest)
        return cls(underlyings, snapshot(old.market), after_time, after_spot, after_vol, after_rate)

    def trades(self, table: pd.DataFrame, market: Market) -> Trades:
        return trades_on(table, market, self.underlyings)


def _after_drops(market: Market, old: MarketData, underlyings: pd.Index) -> Market:
    """Take from each spot the cash dividends since the old day. That fall was known, so it belongs to time."""
    rows = old.dividends[(old.dividends["day"] > old.day) & (old.dividends["day"] <= market.day)]
    if rows.empty:
        return market
    dropped = rows.groupby("underlying")["amount"].sum().reindex(underlyings, fill_value=0.0)
    flat = market.flat.copy()
    spots = flat["spot"][: len(underlyings)]
    spots[:] = np.maximum(spots - dropped.to_numpy(), LEAST_LEFT * spots)
    return replace(market, flat=flat)


class _Step(NamedTuple):
    """By trade, once a step has been taken."""

    price: Floats
    quotes: Quotes


def _step(trades: Trades, market: Market, settings: MonteCarlo, touching: Flags | None = None) -> _Step:
    """`touching` marks trades that touch at the new spot, which this market does not have yet."""
    cells = evaluate.cells_of(trades, market, with_greeks=False)
    if touching is not None:
        cells.state[touching] = TOUCHING
    price = evaluate.value_mixed(trades, market, cells, settings)[PRICE, :, 0]
    return _Step(price, read_quotes(trades.terms, market, trades.underlying))


def _state(trades: Trades, market: Market) -> np.ndarray:
    return lifecycle.today(trades.terms, market.flat["spot"][trades.underlying]).state


def _is_knocked_in(trades: Trades, market: Market) -> Flags:
    """Whether a kiko's knock-in is touched today, though the book has not marked it."""
    return _state(replace(trades, terms=knock_in_alone(trades.terms)), market) == TOUCHING


def _step_by_step(old: ValuedBook, new: ValuedBook, markets: _Markets) -> Explanation:
    """For trades that both days have valued. Each cause is the change in value that its step makes."""
    before, after = old.trades, new.trades
    opening_trades = markets.trades(before, markets.old)
    was = _state(opening_trades, markets.old)
    closing_trades = markets.trades(after, markets.after_rate)
    is_now = _state(closing_trades, markets.after_rate)
    touching = (was != TOUCHING) & (is_now == TOUCHING)  # touched from the barrier step on, at the old spot
    revived = (was == TOUCHING) & (is_now == LIVE)  # the book never marked it knocked

    # The trades as each step has them. The old model is kept to the end: a new one is a change of method.
    current = after.assign(model=before["model"])
    same_kind = (before[["product", "option"]] == after[["product", "option"]]).all(axis=1)
    amended = current.assign(**{name: before[name].where(same_kind, after[name]) for name in OBSERVED_TERMS})
    knocked_in = after["knocked_in"] | _is_knocked_in(closing_trades, markets.after_rate)
    knocked = amended.assign(knocked=after["knocked"], knocked_in=knocked_in)
    after_events = markets.trades(knocked, markets.old)
    after_events.terms["observed_today"] &= ~revived

    # A trade that has expired since is fixed at the old spot, less only the dividends up to its expiry.
    at_old_spot = markets.old.flat["spot"][opening_trades.underlying] - opening_trades.terms["cash_dividends"]
    aged = knocked.assign(
        expiry_fixing=knocked["expiry_fixing"].fillna(pd.Series(at_old_spot, knocked.index))
    )

    settings = new.monte_carlo
    steps = {
        "amended": _step(markets.trades(amended, markets.old), markets.old, settings),
        "barrier": _step(after_events, markets.old, settings, touching),
        "time": _step(markets.trades(aged, markets.after_time), markets.after_time, settings, touching),
        "spot": _step(markets.trades(current, markets.after_spot), markets.after_spot, settings),
        "vol": _step(markets.trades(current, markets.after_vol), markets.after_vol, settings),
        "rate": _step(markets.trades(current, markets.after_rate), markets.after_rate, settings),
    }
    weight = (after["quantity"] * before["fx"]).to_numpy()
    values = {cause: weight * step.price for cause, step in steps.items()}
    values["fx"] = values["rate"] * (after["fx"] / before["fx"]).to_numpy()

    # An amended trade starts from its old terms, priced again in case an earlier release valued them otherwise.
    opening = values["amended"].copy()
    changed = differ(before, after, [*AGREED_TERMS, "quantity"])
    if changed.any():
        old_weight = (before["quantity"] * before["fx"]).to_numpy()[changed]
        opening[changed] = (
            old_weight * _step(opening_trades.take(changed), markets.old, old.monte_carlo).price
        )
    path = np.array([opening, *values.values()])
    causes = pd.DataFrame(np.diff(path, axis=0).T, before.index, list(values))

    # Rounding aside, something is left only if a cube's own numbers were made in another way.
    rest = (opening - before["value"]) + (after["value"] - values["fx"])
    causes["method"] = rest.mask(abs(rest) <= _ROUNDING * np.fmax.reduce(abs(path)), 0.0)
    years = (new.market.day - old.market.day) / DAYS_A_YEAR
    estimates = _by_greeks(before, steps, years, old.smile).mul(weight, axis=0)
    was_in = before["knocked_in"] | _is_knocked_in(opening_trades, markets.old)
    hit = (knocked_in & ~was_in & (was == LIVE)) | ((was == LIVE) & (is_now != LIVE))
    has_no_event = causes["barrier"] == 0
    lacks_greeks = causes["barrier"].isna() | (has_no_event & estimates.isna().any(axis=1))
    causes = _with_unpriced(causes, after["value"] - before["value"])
    return Explanation(causes, estimates[has_no_event], hit, lacks_greeks)


def _with_unpriced(causes: pd.DataFrame, change: pd.Series) -> pd.DataFrame:
    """A step with no price hides its own cause and the next. What those made together is a cause by itself."""
    unexplained = change - causes.sum(axis=1)
    return causes.fillna(0.0).assign(unpriced=unexplained.where(causes.isna().any(axis=1), 0.0))


def _estimated(before: pd.DataFrame) -> list[str]:
    """The causes whose first-order Greek the old cube stored."""
    first_order = {"time": "theta", "spot": "delta", "vol": "vega", "rate": "rho"}
    return [cause for cause, greek in first_order.items() if greek in before]


def _by_greeks(before: pd.DataFrame, steps: dict[str, _Step], years: float, smile: str) -> pd.DataFrame:
    """Per unit: the old Greeks, times how far each step moved what the trade reads."""
    # Time slides a trade down the term structure, and the spot may move its extreme along the smile.
    slide = Quotes._make(np.subtract(steps["time"].quotes, steps["barrier"].quotes))
    along = steps["spot"].quotes.vol - steps["time"].quotes.vol
    if smile == STICKY_MONEYNESS:  # delta and gamma have that slide in them
        along = np.zeros_like(along)
    spot = steps["spot"].quotes.spot - steps["time"].quotes.spot
    vol = steps["vol"].quotes.vol - steps["spot"].quotes.vol
    rates = Quotes._make(np.subtract(steps["rate"].quotes, steps["vol"].quotes))
    moves: dict[str, dict[str, Any]] = {
        "time": {"theta": years, "vega": slide.vol, "rho": slide.rate, "dividend_rho": slide.dividend}
        # An option's price has allowed for a cash dividend's drop. The stock's has not.
        | {"delta": slide.spot * (before["product"] == "spot")},
        "spot": {
            "delta": spot,
            "gamma": spot**2 / 2,
            "vega": along,
            "volga": along**2 / 2,
            "vanna": spot * along,
        },
        "vol": {"vega": vol, "volga": vol**2 / 2, "vanna": spot * vol},
        "rate": {"rho": rates.rate, "dividend_rho": rates.dividend},
    }
    estimates = {  # a hedge reads no vol, so its moves in that are NaN
        cause: sum(
            before[greek] * np.nan_to_num(move) for greek, move in moves[cause].items() if greek in before
        )
        for cause in _estimated(before)
    }
    return pd.DataFrame(estimates, index=before.index)

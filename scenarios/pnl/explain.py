"""P&L explain: why a book's value changed between two days, one change at a time and each priced in full.

A step changes the trades or the market, and every trade then reads that market afresh. So a vol that a
trade reads differently is put down to what made it so: an amended strike, the passing of time, or a quote.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle
from pricing.contracts.contract import HEDGES
from pricing.contracts.lifecycle import LIVE, TOUCHING
from pricing.contracts.terms import knock_in_alone
from pricing.engines import evaluate
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR, as_dates
from pricing.market.dynamics import STICKY_MONEYNESS
from pricing.market.quotes import Quotes
from pricing.market.snapshot import Market
from pricing.measures import PRICE
from pricing.models.black_scholes import read_quotes
from pricing.numerics.jit import Flags, Floats
from scenarios.pnl.end_of_day import (
    AGREED_TERMS,
    OBSERVED_TERMS,
    EndOfDay,
    differ,
    payment_date,
)
from scenarios.pnl.market_steps import Markets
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
_ROUNDING = 1e-12  # as a share of a trade's value
_FIRST_ORDER_GREEKS = {"time": "theta", "spot": "delta", "vol": "vega", "rate": "rho"}


class Explanation(NamedTuple):
    """Each field is by trade."""

    causes: pd.DataFrame  # old_value, the CAUSES and new_value
    by_greeks: (
        pd.DataFrame
    )  # time, spot, vol and rate as the old Greeks estimate them, but for hits and expiries
    hit: pd.Series  # whether a trade that both days value touched a barrier in between
    lacks_greeks: pd.Series  # whether one of those estimates is missing


def explain(old: EndOfDay, new: EndOfDay) -> Explanation:
    """Split each trade's change in value among the CAUSES."""
    ids = old.trades.index.union(new.trades.index)
    before = old.trades.reindex(ids)
    after = new.trades.reindex(ids)
    sole_cause = _cause_of_whole_change(before, after, new.market.day)
    change = after["value"].fillna(0.0) - before["value"].fillna(0.0)
    causes = pd.DataFrame({name: change.where(sole_cause == name, 0.0) for name in CAUSES})
    by_greeks = pd.DataFrame(columns=_estimated_causes(old.trades), dtype=float)
    hit, lacks_greeks = pd.Series(False, ids), pd.Series(False, ids)

    carried = ids[sole_cause == ""]
    if len(carried):
        stepped = _step_by_step(
            old.with_trades(old.trades.loc[carried]), new.with_trades(new.trades.loc[carried])
        )
        causes.loc[carried, list(stepped.causes)] = stepped.causes
        by_greeks = stepped.by_greeks
        hit[carried] = stepped.hit
        lacks_greeks[carried] = stepped.lacks_greeks
    causes = causes.assign(old_value=before["value"], new_value=after["value"])
    return Explanation(causes[["old_value", *CAUSES, "new_value"]], by_greeks, hit, lacks_greeks)


def _cause_of_whole_change(before: pd.DataFrame, after: pd.DataFrame, day: int) -> np.ndarray:
    """The one cause of all of each trade's change, or empty text if it is carried from one day to the next."""
    gone = after["status"].isna()
    ends_on = payment_date(before).mask(before["settlement"] == "physical", before["expiry"])
    has_expired = (before["expiry"] != "") & (ends_on <= str(as_dates(day)))
    first_that_holds = {
        "unvalued": before["status"].isin(NO_VALUE) | after["status"].isin(NO_VALUE),
        "new": before["status"].isna(),
        "matured": (after["status"] == "matured") | (gone & has_expired),
        "removed": gone,
        "amended": (before["status"] == "matured") | (before["underlying"] != after["underlying"]),
    }
    return np.select(list(first_that_holds.values()), list(first_that_holds), "")


class _Step(NamedTuple):
    """Each trade's price after a step, and the quotes that it read."""

    price: Floats
    quotes: Quotes


def _step(trades: Trades, market: Market, settings: MonteCarlo, touching: Flags | None = None) -> _Step:
    """Price one step. `touching` marks trades that touch at the new spot, which this market does not have yet."""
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


class _BarrierEvents(NamedTuple):
    """What happened at each trade's barriers between the two days."""

    touching: Flags  # it touches at the new spot, so it counts as touched from the barrier step on
    revived: Flags  # it touched at the old spot, but the book never marked it knocked
    knocked_in: pd.Series  # it is a kiko that has knocked in by the new day
    hit: pd.Series  # it was live, and has touched a barrier of either kind

    @classmethod
    def between(cls, before: pd.DataFrame, after: pd.DataFrame, markets: Markets) -> "_BarrierEvents":
        old_trades = markets.trades(before, markets.old)
        new_trades = markets.trades(after, markets.after_rate)
        old_state = _state(old_trades, markets.old)
        new_state = _state(new_trades, markets.after_rate)
        was_knocked_in = before["knocked_in"] | _is_knocked_in(old_trades, markets.old)
        knocked_in = after["knocked_in"] | _is_knocked_in(new_trades, markets.after_rate)
        return cls(
            touching=(old_state != TOUCHING) & (new_state == TOUCHING),
            revived=(old_state == TOUCHING) & (new_state == LIVE),
            knocked_in=knocked_in,
            hit=((knocked_in & ~was_knocked_in) | (new_state != LIVE)) & (old_state == LIVE),
        )


def _step_by_step(old: EndOfDay, new: EndOfDay) -> Explanation:
    """Explain trades that both days value. Each cause is the change in value that its step makes."""
    before, after = old.trades, new.trades
    markets = Markets.between(old, new)
    events = _BarrierEvents.between(before, after, markets)
    steps = _priced_steps(old, new, markets, events)

    weight = (after["quantity"] * before["fx"]).to_numpy()
    values = {cause: weight * step.price for cause, step in steps.items()}
    values["fx"] = values["rate"] * (after["fx"] / before["fx"]).to_numpy()
    opening = _opening_values(old, new, markets, unamended=values["amended"])
    path = np.array([opening, *values.values()])  # over (step, trade)
    causes = pd.DataFrame(np.diff(path, axis=0).T, before.index, list(values))

    # Rounding aside, something is left only if a cube's own numbers were made in another way.
    residual = (opening - before["value"]) + (after["value"] - values["fx"])
    is_rounding = abs(residual) <= _ROUNDING * np.fmax.reduce(abs(path))
    causes["method"] = residual.mask(is_rounding, 0.0)

    years = (new.market.day - old.market.day) / DAYS_A_YEAR
    estimates = _by_greeks(before, steps, years, old.smile).mul(weight, axis=0)
    # Greeks describe neither a touch nor a payoff.
    has_expired_since = (before["expiry"] > old.date) & (before["expiry"] <= new.date)
    has_no_event = (causes["barrier"] == 0) & ~(has_expired_since & ~before["product"].isin(HEDGES))
    lacks_greeks = causes["barrier"].isna() | (has_no_event & estimates.isna().any(axis=1))
    causes = _with_unpriced(causes, after["value"] - before["value"])
    return Explanation(causes, estimates[has_no_event], events.hit, lacks_greeks)


def _priced_steps(old: EndOfDay, new: EndOfDay, markets: Markets, events: _BarrierEvents) -> dict[str, _Step]:
    """Price the trades after each step, by its cause. The old model is kept: a new one is a change of method."""
    before, after = old.trades, new.trades
    current = after.assign(model=before["model"])

    # An amended trade has the new terms, but only the knocks and extremes of the old day.
    is_same_kind = (before[["product", "option"]] == after[["product", "option"]]).all(axis=1)
    amended = current.assign(
        **{name: before[name].where(is_same_kind, after[name]) for name in OBSERVED_TERMS}
    )

    knocked = amended.assign(knocked=after["knocked"], knocked_in=events.knocked_in)
    after_events = markets.trades(knocked, markets.old)
    after_events.terms["observed_today"] &= ~events.revived

    # A trade that has expired since is fixed at the old spot, less only the dividends up to its expiry.
    old_trades = markets.trades(before, markets.old)
    old_spot = markets.old.flat["spot"][old_trades.underlying] - old_trades.terms["cash_dividends"]
    aged = knocked.assign(expiry_fixing=knocked["expiry_fixing"].fillna(pd.Series(old_spot, knocked.index)))

    def priced(table: pd.DataFrame, market: Market, touching: Flags | None = None) -> _Step:
        return _step(markets.trades(table, market), market, new.monte_carlo, touching)

    return {
        "amended": priced(amended, markets.old),
        "barrier": _step(after_events, markets.old, new.monte_carlo, events.touching),
        "time": priced(aged, markets.after_time, events.touching),
        "spot": priced(current, markets.after_spot),
        "vol": priced(current, markets.after_vol),
        "rate": priced(current, markets.after_rate),
    }


def _opening_values(old: EndOfDay, new: EndOfDay, markets: Markets, unamended: Floats) -> Floats:
    """Each trade's value before the first step. For one that was not amended, that is its value after that step.

    The others are priced again on their old terms, in case an earlier release valued them otherwise.
    """
    values = unamended.copy()
    is_amended = differ(old.trades, new.trades, [*AGREED_TERMS, "quantity"])
    if is_amended.any():
        trades = markets.trades(old.trades, markets.old).take(is_amended)
        weight = (old.trades["quantity"] * old.trades["fx"]).to_numpy()[is_amended]
        values[is_amended] = weight * _step(trades, markets.old, old.monte_carlo).price
    return values


def _with_unpriced(causes: pd.DataFrame, change: pd.Series) -> pd.DataFrame:
    """A step with no price hides its own cause and the next. What those made together is a cause by itself."""
    unexplained = change - causes.sum(axis=1)
    return causes.fillna(0.0).assign(unpriced=unexplained.where(causes.isna().any(axis=1), 0.0))


def _estimated_causes(before: pd.DataFrame) -> list[str]:
    """The causes whose first-order Greek the old cube stored."""
    return [cause for cause, greek in _FIRST_ORDER_GREEKS.items() if greek in before]


def _by_greeks(before: pd.DataFrame, steps: dict[str, _Step], years: float, smile: str) -> pd.DataFrame:
    """Estimate each cause per unit, by a Taylor expansion in how far its step moved the quotes that a trade reads."""

    def move(step: str, earlier_step: str) -> Quotes:
        return Quotes._make(np.subtract(steps[step].quotes, steps[earlier_step].quotes))

    roll_down = move("time", "barrier")  # time slides a trade down the term structures
    spot = move("spot", "time").spot
    vol = move("vol", "spot").vol
    rates = move("rate", "vol")
    # The spot moves the strikes of vols by delta, and may move a lookback's extreme.
    along_smile = move("spot", "time").vol
    if smile == STICKY_MONEYNESS:  # delta and gamma allow for that already
        along_smile = np.zeros_like(along_smile)

    multipliers: dict[str, dict[str, Any]] = {
        "time": {
            "theta": years,
            "vega": roll_down.vol,
            "rho": roll_down.rate,
            "dividend_rho": roll_down.dividend,
            # An option's price has allowed for the drop at a cash dividend. The stock's has not.
            "delta": roll_down.spot * (before["product"] == "spot"),
        },
        "spot": {
            "delta": spot,
            "gamma": spot**2 / 2,
            "vega": along_smile,
            "volga": along_smile**2 / 2,
            "vanna": spot * along_smile,
        },
        "vol": {"vega": vol, "volga": vol**2 / 2, "vanna": spot * vol},
        "rate": {"rho": rates.rate, "dividend_rho": rates.dividend, "vega": rates.vol},
    }

    def estimate(cause: str) -> Any:
        # A hedge reads no vol, so its moves in vol are NaN.
        terms = multipliers[cause].items()
        return sum(before[greek] * np.nan_to_num(times) for greek, times in terms if greek in before)

    return pd.DataFrame({cause: estimate(cause) for cause in _estimated_causes(before)}, index=before.index)

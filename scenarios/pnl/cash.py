"""The cash that trades paid between two days, in the totals' currency.

Cash counts once it has left the value. A payoff is still in the value on the day that it is paid, as is a rebate
until the trade is marked knocked, so those count from the next day. What was due by the old day is converted at
that day's rates, and the rest at the new day's.
"""

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle, schedule
from pricing.contracts.terms import has_barrier
from pricing.engines import evaluate
from pricing.engines.trades import Trades
from pricing.market.calendar import as_dates
from pricing.market.snapshot import FLAT_QUOTES, Market
from pricing.numerics.jit import Floats
from scenarios.pnl.cash_rates import rate_of, spot_and_fx
from scenarios.pnl.departed_trades import Aftermath, follow, terms_on_old_day, with_later_knocks
from scenarios.pnl.end_of_day import ValuedBook, differ, last_day
from scenarios.status import NO_VALUE

KINDS = {
    "rebates": "Rebates",
    "touches": "Touches",
    "expiries": "Expiries",
    "dividends": "Dividends on stock",
    "premiums": "Premiums",
}
# What cash cannot show, though nothing is missing.
REMARKS = {
    "no_proceeds": "Left the book early, at a price that is not known and not counted",
    "no_premium": "New with no premium, so that all their value is P&L",
    "premium_not_due": "New, but with a premium that is due on another day and is not counted",
}
_NO_RATE = "the new market has no rate to convert it at"
_HAD_NO_VALUE = "it had no value on the old day, so what it has paid since is not known"
_PLAIN_VOL = 0.2  # any will do for a payoff


def cash(old: ValuedBook, new: ValuedBook) -> pd.DataFrame:
    """By trade of either book: each of KINDS, and why any of that is NaN as a `doubt`.

    `remark` is a key of REMARKS, or empty. `hit` and `expired` say what became of one that the new book has not valued.
    """
    rolled = _rolled(old, new)
    found = _cash(old, new._replace(trades=new.trades.drop(rolled)))
    if len(rolled):
        anew = _cash(old._replace(trades=old.trades[:0]), new._replace(trades=new.trades.loc[rolled]))
        found.loc[rolled, list(KINDS)] += anew[list(KINDS)]
        for name in ("doubt", "remark"):
            found.loc[rolled, name] = anew[name].where(anew[name] != "", found.loc[rolled, name])
    return found


def _rolled(old: ValuedBook, new: ValuedBook) -> pd.Index:
    """The trades that have expired, and whose id now stands for a later one."""
    both = old.trades.index.intersection(new.trades.index)
    columns = ["status", "strike", "start", "expiry", "payment"]
    before, after = old.trades.loc[both, columns], new.trades.loc[both, columns]
    was_due = last_day(before)
    is_later = (before["expiry"] != "") & (after["expiry"] > before["expiry"])
    is_struck_anew = (was_due <= old.date) & differ(before, after, ["strike", "start"])
    starts_anew = (was_due <= new.date) & (after["start"] >= before["expiry"])
    are_valued = ~before["status"].isin(NO_VALUE) & ~after["status"].isin(NO_VALUE)
    return both[are_valued & is_later & (is_struck_anew | starts_anew)]


def _cash(old: ValuedBook, new: ValuedBook) -> pd.DataFrame:
    ids = old.trades.index.union(new.trades.index)
    found = pd.DataFrame(0.0, ids, list(KINDS)).assign(doubt="", remark="", hit=False, expired=False)
    before, after = old.trades.reindex(ids), new.trades.reindex(ids)
    _add_hits(found, before, after, old, new)
    _add_endings(found, before, after, old, new)
    _add_dividends(found, old, new)
    _add_premiums(found, before, old, new)
    _doubt_the_unvalued(found, before, after, old, new)
    return found


def _add_cash(found: pd.DataFrame, kind: str, amounts: pd.Series, why_not: object) -> None:
    """Add these amounts. `why_not` is the doubt for any that is NaN."""
    found.loc[amounts.index, kind] += amounts
    is_first_doubt = amounts.isna() & (found.loc[amounts.index, "doubt"] == "")
    doubts = pd.Series(why_not, amounts.index)[is_first_doubt]
    found.loc[doubts.index, "doubt"] = doubts


def _started_since(before: pd.DataFrame, after: pd.DataFrame, old: ValuedBook) -> pd.Series:
    """A premium with no start says that the trade was dealt on the day that it first appears."""
    is_paid_for_now = (after["start"] == "") & after["premium"].notna()
    return before["status"].isna() & ((after["start"] > old.date) | is_paid_for_now)


def _add_hits(
    found: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame, old: ValuedBook, new: ValuedBook
) -> None:
    """For trades that the new book values. If it takes back a knock, the cash is taken back too."""
    was_knocked = before[["knocked", "knocked_in"]].fillna(False).astype(bool)
    changed = (was_knocked != after[["knocked", "knocked_in"]]).any(axis=1)
    was_known = (before["status"] == "ok") | _started_since(before, after, old)
    table = new.trades.loc[found.index[changed & was_known & (after["status"] == "ok")]]
    if table.empty:
        return
    # A book may close a trade that has been hit by setting its quantity to 0.
    held = before.loc[table.index, "quantity"].fillna(0.0)
    table = table.assign(quantity=table["quantity"].mask(table["quantity"] == 0, held))
    terms = terms_on_old_day(table, old, new)
    earlier = terms_on_old_day(table.assign(**was_knocked.loc[table.index]), old, new)
    _add_hit_cash(found, table, earlier, 1.0 * terms["knocked"] - earlier["knocked"], old, new)


def _add_hit_cash(
    found: pd.DataFrame,
    table: pd.DataFrame,
    earlier: np.ndarray,
    hits: Floats,
    old: ValuedBook,
    new: ValuedBook,
) -> None:
    """Add the rebates and touches.

    `earlier` has the terms as the old day knew them, and `hits` is 1 for each that has been hit since.
    """
    old_spot = old.market.quotes["spot"].reindex(table["underlying"]).to_numpy()
    was_due = (lifecycle.today(earlier, old_spot).state != lifecycle.LIVE) & table.index.isin(
        old.trades.index
    )
    spot, fx = spot_and_fx(table, was_due, old, new)
    units = hits * earlier["hit_cash"] * table["quantity"]
    amounts = (units * np.where(earlier["cash_in_asset"], spot, 1.0) * fx)[units != 0]
    is_touch = table.loc[amounts.index, "product"] == "touch"
    _add_cash(found, "touches", amounts[is_touch], _NO_RATE)
    _add_cash(found, "rebates", amounts[~is_touch], _NO_RATE)


def _add_endings(
    found: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame, old: ValuedBook, new: ValuedBook
) -> None:
    """For trades that the new book does not value: they have matured, or left it."""
    was_live = before["status"] == "ok"
    has_matured = after["status"] == "matured"
    ended = was_live & (after["status"] != "ok") | has_matured & _started_since(before, after, old)
    if not ended.any():
        return
    on_same_underlying = (after["underlying"] == before["underlying"]) | ~was_live
    from_new = found.index[ended & has_matured & on_same_underlying]
    from_old = with_later_knocks(old.trades.loc[found.index[ended].difference(from_new)], new)
    table = pd.concat([from_old, _with_old_history(new.trades.loc[from_new], before.loc[from_new])])
    was_knocked = before.loc[table.index, ["knocked", "knocked_in"]].fillna(False).astype(bool)
    earlier = terms_on_old_day(table.assign(**was_knocked), old, new)
    followed = follow(table, old, new, book_is_kept_up=table.index.isin(from_new))

    terms = followed.terms
    hit = terms["knocked"] & ~earlier["knocked"]
    _add_hit_cash(found, table, earlier, 1.0 * hit, old, new)

    paid_on = last_day(table)
    is_settled = ((paid_on != "") & (paid_on <= new.date)).to_numpy()
    has_expired = ((paid_on != "") & (table["expiry"] <= new.date)).to_numpy()
    is_dead = terms["knocked"] & (~terms["knock_in"] | (terms["direction"] == 0))
    is_gone = after.loc[table.index, "status"].isna().to_numpy()
    is_fixed = has_expired | is_dead
    is_counted = is_settled | (is_gone & is_fixed)  # either way, a known amount has left the value

    spot, fx = spot_and_fx(table, (paid_on <= old.date).to_numpy(), old, new)
    payoffs = np.where(followed.doubt == "", _payoffs(followed, spot, new), np.nan)
    amounts = table["quantity"] * np.where(payoffs == 0, 0.0, payoffs * fx)
    why_not = np.where(followed.doubt == "", _NO_RATE, followed.doubt)
    _add_cash(found, "expiries", amounts[is_counted], why_not[is_counted])

    found.loc[table.index, "hit"] = hit
    found.loc[table.index, "expired"] = is_counted & has_expired
    is_unvalued = after.loc[table.index, "status"].isin(NO_VALUE).to_numpy()
    found.loc[table.index[~is_counted & ~is_unvalued], "remark"] = "no_proceeds"


def _with_old_history(table: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """A matured row is not brought up to date by its run, so it lacks what the fixings had told the old one."""
    follows_maximum = (table["option"] == "call") == (table["product"] == "fixed_lookback")
    extremes = (table["running_extreme"], before["running_extreme"])
    return table.assign(
        knocked=table["knocked"] | before["knocked"].fillna(False).astype(bool),
        knocked_in=table["knocked_in"] | before["knocked_in"].fillna(False).astype(bool),
        running_extreme=np.where(follows_maximum, np.fmax(*extremes), np.fmin(*extremes)),
        expiry_fixing=table["expiry_fixing"].fillna(before["expiry_fixing"]),
    )


def _payoffs(followed: Aftermath, spot: Floats, new: ValuedBook) -> Floats:
    """Per unit, less any cash at the hit. An amount that is owed in the underlying is worth `spot` a unit."""
    terms = followed.terms.copy()
    fixing = followed.table["expiry_fixing"].to_numpy(float)
    known_spot = np.nan_to_num(spot, nan=1.0)
    terms["expiry_fixing"] = np.where(np.isnan(fixing), known_spot, fixing)  # with none, the amount is fixed
    for name in (
        "years",
        "payment_lag",
        "hit_cash",
        "cash_dividends",
        "opens_after",
        "closes_early",
        "american",
    ):
        terms[name] = 0
    terms["monitoring"] = schedule.CONTINUOUS
    terms["first_observation"] = schedule.NEVER
    terms["observed_today"] = followed.sees_expiry & ~np.isnan(fixing) & ~has_barrier(terms)
    flat = np.zeros(len(terms), FLAT_QUOTES)
    flat["spot"], flat["vol"], flat["cev_beta"] = known_spot, _PLAIN_VOL, 1.0
    first = np.zeros(len(terms), np.int64)  # of the models and of the engines: Black–Scholes, in closed form
    trades = Trades(terms, np.arange(len(terms)), model=first, engine=first)
    payoffs = evaluate.prices(trades, Market(new.market.day, flat), new.monte_carlo)
    return np.where(terms["owed_in_asset"] & np.isnan(spot), np.nan, payoffs)


def _add_dividends(found: pd.DataFrame, old: ValuedBook, new: ValuedBook) -> None:
    """On the stock that was held the night before the ex-date, as far as the two books show."""
    tables = [book.market.dividends for book in (new, old) if len(book.market.dividends)]
    if not tables:
        return
    dividends = pd.concat(tables).drop_duplicates(["underlying", "day"])
    dividends = dividends[(dividends["day"] > old.market.day) & (dividends["day"] <= new.market.day)]
    dividends = dividends.assign(date=as_dates(dividends["day"]).astype(str))
    arrived = new.trades[~new.trades.index.isin(old.trades.index) & (new.trades["start"] != "")]
    held = pd.concat([old.trades.assign(start=""), arrived])
    held = held[(held["product"] == "spot") & (held["status"] == "ok")]
    owed = (
        held[["underlying", "quantity", "start"]].reset_index(names="trade").merge(dividends, on="underlying")
    )
    owed = owed[owed["date"] > owed["start"]]
    amounts = (owed["quantity"] * owed["amount"]).groupby(owed["trade"]).sum()
    _, fx = spot_and_fx(held.loc[amounts.index], np.zeros(len(amounts), bool), old, new)
    _add_cash(found, "dividends", amounts * fx, _NO_RATE)

    unvalued = old.trades.index[old.trades["status"].isin(NO_VALUE)]
    for table in (old.trades.loc[unvalued], new.trades.loc[new.trades.index.intersection(unvalued)]):
        may_be_owed = (table["product"] == "spot") & table["underlying"].isin(dividends["underlying"])
        _add_cash(found, "dividends", pd.Series(np.nan, table.index[may_be_owed]), _HAD_NO_VALUE)


def _add_premiums(found: pd.DataFrame, before: pd.DataFrame, old: ValuedBook, new: ValuedBook) -> None:
    table = new.trades
    has_arrived = before.loc[table.index, "status"].isna()
    due = table["start"]
    is_due = (due == "") & has_arrived | (due > old.date) & (due <= new.date)
    has_premium = table["premium"].notna() | (table["premium_doubt"] != "")
    is_live = has_arrived & (table["status"] == "ok")
    is_paid_for = (table["product"] != "spot") | table["strike"].isna()  # a spot's strike is its cost
    lacks_one = is_live & ~has_premium & is_paid_for & ~table["product"].isin(["forward", "future"])
    found.loc[table.index[lacks_one], "remark"] = "no_premium"
    found.loc[table.index[is_live & has_premium & ~is_due], "remark"] = "premium_not_due"

    paid = table[is_due & has_premium & (table["premium"] != 0)]
    _, own_fx = spot_and_fx(paid, np.zeros(len(paid), bool), old, new)
    named = paid["premium_currency"]
    rates = {code: rate_of(code, new.market) for code in named.unique() if code}
    amounts = (
        -paid["quantity"] * paid["premium"] * np.where(named == "", own_fx, named.map(rates).astype(float))
    )
    is_unvalued = paid["status"].isin(NO_VALUE)
    why_not = paid["premium_doubt"].where(paid["premium_doubt"] != "", _NO_RATE)
    _add_cash(
        found,
        "premiums",
        amounts.mask(is_unvalued),
        why_not.mask(is_unvalued, "its premium is due, but it has no value"),
    )


def _doubt_the_unvalued(
    found: pd.DataFrame, before: pd.DataFrame, after: pd.DataFrame, old: ValuedBook, new: ValuedBook
) -> None:
    """The old day's terms of a trade with no value are not known, so neither is what it has paid since."""
    unvalued = before["status"].isin(NO_VALUE)
    paid_on = last_day(after).fillna(last_day(before))
    has_ended = (paid_on >= old.date) & (paid_on <= new.date) & (after["status"] != "ok")
    pays_at_hit = (after["pay_at"] != "expiry") & ((after["rebate"] > 0) | (after["product"] == "touch"))
    is_newly_knocked = (after["status"] == "ok") & after["knocked"].eq(True) & before["knocked"].eq(False)
    _add_cash(found, "expiries", pd.Series(np.nan, found.index[unvalued & has_ended]), _HAD_NO_VALUE)
    _add_cash(
        found,
        "rebates",
        pd.Series(np.nan, found.index[unvalued & is_newly_knocked & pays_at_hit]),
        _HAD_NO_VALUE,
    )

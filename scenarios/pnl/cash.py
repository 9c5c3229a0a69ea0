"""The cash that trades paid between two days, in the totals' currency.

Cash counts once it has left the value. A payoff is still in the value on the day that it is paid, as is a rebate
until the trade is marked knocked, so those count from the next day. What was due by the old day is converted at
that day's rates, and the rest at the new day's.
"""

import numpy as np
import pandas as pd

from pricing.contracts import lifecycle
from pricing.contracts.contract import HEDGES
from pricing.market.calendar import as_dates
from pricing.numerics.jit import Flags, Floats
from scenarios.pnl import deliveries, funding
from scenarios.pnl.cash_conversion import rate_of, spot_and_fx
from scenarios.pnl.departed_trades import (
    KNOCKS,
    UpToDate,
    bring_up_to_date,
    payoffs,
    terms_on_old_day,
    valued_on_new_day,
    with_later_knocks,
)
from scenarios.pnl.end_of_day import EndOfDay, differ, payment_date
from scenarios.status import NO_VALUE

# The backtest counts every kind but premiums, as in hypothetical.py.
KINDS = {
    "rebates": "Rebates",
    "touches": "Touches",
    "expiries": "Expiries",
    "dividends": "Dividends on stock",
    "funding": "Funding",
    "premiums": "Premiums",
    "balances": "Moved into balances",
}
# What cash cannot show, though nothing is missing.
REMARKS = {
    "no_proceeds": "Left the book early, at a price that is not known and not counted",
    "exercise_booked": "Exercised and booked as a new deal, which has its value",
    "close_for_cut": "With a cut but no expiry_fixing, so settled on the close and not touched that day",
    "no_premium": "New with no premium, so that all their value is P&L",
    "premium_not_due": "New, but with a premium that is due on another day and is not counted",
}
_NO_RATE = "the new market has no rate to convert it at"
_NO_INTEREST_RATE = "the market lacks a rate to fund it at, such as its pair's foreign rate"
_HAD_NO_VALUE = "it had no value on the old day, so what it has paid since is not known"
_PREMIUM_BUT_NO_VALUE = "its premium is due, but it has no value"


def cash(old: EndOfDay, new: EndOfDay) -> pd.DataFrame:
    """The cash of every trade that either day's book has, with a column for each of KINDS.

    An amount that is not known is NaN, and `missing_reason` says why. `remark` is a key of REMARKS, or empty.
    `hit` and `expired` say what became of a trade that the new book does not value.
    """
    # A rolled trade is two trades under one id: the one that expired, and the one that took its place.
    rolled = _rolled(old, new)
    flows = _CashFlows(old, new.with_trades(new.trades.drop(rolled))).table()
    if len(rolled):
        successors = _CashFlows(
            old.with_trades(old.trades[:0]), new.with_trades(new.trades.loc[rolled])
        ).table()
        flows.loc[rolled, list(KINDS)] += successors[list(KINDS)]
        for note in ("missing_reason", "remark"):
            with_note = successors.index[successors[note] != ""]
            flows.loc[with_note, note] = successors.loc[with_note, note]
    return flows


def _rolled(old: EndOfDay, new: EndOfDay) -> pd.Index:
    """The trades that have expired, and whose id now stands for a later trade."""
    both = old.trades.index.intersection(new.trades.index)
    columns = ["status", "product", "strike", "start", "expiry", "payment"]
    before, after = old.trades.loc[both, columns], new.trades.loc[both, columns]
    was_due = payment_date(before)
    expires_later = (before["expiry"] != "") & (after["expiry"] > before["expiry"])
    is_restruck = (was_due <= old.date) & differ(before, after, ["strike", "start"])
    starts_after_expiry = (was_due <= new.date) & (after["start"] >= before["expiry"])
    has_both_values = ~before["status"].isin(NO_VALUE) & ~after["status"].isin(NO_VALUE)
    is_now_a_deal = ~before["product"].isin(HEDGES) & after["product"].isin(deliveries.DEALS)
    is_exercise = is_now_a_deal & (before["strike"] == after["strike"])  # which is an amendment
    return both[has_both_values & expires_later & (is_restruck | starts_after_expiry) & ~is_exercise]


class _CashFlows:
    """Gathers each kind of cash between two days into one table."""

    def __init__(self, old: EndOfDay, new: EndOfDay) -> None:
        self._old, self._new = old, new
        self._ids = old.trades.index.union(new.trades.index)
        # Both have a row for every trade. It is all NaN on a day whose book lacks the trade.
        self._before, self._after = old.trades.reindex(self._ids), new.trades.reindex(self._ids)
        self._was_knocked = self._before[KNOCKS].fillna(False).astype(bool)
        self._flows = pd.DataFrame(0.0, self._ids, list(KINDS)).assign(
            missing_reason="", remark="", hit=False, expired=False
        )

    def table(self) -> pd.DataFrame:
        """The table that `cash` describes. Call it once."""
        self._add_hits()
        delivered = self._add_endings()
        held = self._holdings(delivered)
        self._add_dividends(held)
        self._add_funding(held)
        self._add_premiums()
        self._mark_unvalued()
        return self._flows

    def _add(self, kind: str, amounts: pd.Series, missing_reason: object) -> None:
        """Add amounts by trade. `missing_reason` is recorded for any that is NaN, unless its trade has one already."""
        flows = self._flows
        flows.loc[amounts.index, kind] += amounts
        needs_a_reason = amounts.isna() & (flows.loc[amounts.index, "missing_reason"] == "")
        reasons = pd.Series(missing_reason, amounts.index)[needs_a_reason]
        flows.loc[reasons.index, "missing_reason"] = reasons

    def _add_unknown(self, kind: str, trades: pd.Index) -> None:
        self._add(kind, pd.Series(np.nan, trades), _HAD_NO_VALUE)

    def _was_dealt_since(self) -> pd.Series:
        """Whether each trade was dealt after the old day. A new one with a premium and no start is taken to be."""
        before, after = self._before, self._after
        is_paid_for_now = (after["start"] == "") & after["premium"].notna()
        return before["status"].isna() & ((after["start"] > self._old.date) | is_paid_for_now)

    def _terms_before_knocks(self, trades: pd.DataFrame) -> np.ndarray:
        """The terms of some trades, with only the knocks that the old day knew of."""
        return terms_on_old_day(trades.assign(**self._was_knocked.loc[trades.index]), self._old, self._new)

    def _add_hits(self) -> None:
        """Add the hits of trades that the new book values. If it takes back a knock, the cash is taken back too."""
        before, after = self._before, self._after
        knock_changed = (self._was_knocked != after[KNOCKS]).any(axis=1)
        was_known = (before["status"] == "ok") | self._was_dealt_since()
        trades = self._new.trades.loc[self._ids[knock_changed & was_known & (after["status"] == "ok")]]
        if trades.empty:
            return
        # A book may close a trade that has been hit by setting its quantity to 0.
        old_quantity = before.loc[trades.index, "quantity"].fillna(0.0)
        trades = trades.assign(quantity=trades["quantity"].mask(trades["quantity"] == 0, old_quantity))
        terms = terms_on_old_day(trades, self._old, self._new)
        old_terms = self._terms_before_knocks(trades)
        self._add_cash_at_hit(trades, old_terms, hits=terms["knocked"].astype(float) - old_terms["knocked"])

    def _add_cash_at_hit(self, trades: pd.DataFrame, old_terms: np.ndarray, hits: Floats) -> None:
        """Add rebates and touches. `hits` is 1 for a trade that has been hit, and −1 for a hit that is taken back."""
        old, new = self._old, self._new
        old_spot = old.market.quotes["spot"].reindex(trades["underlying"]).to_numpy()
        was_touching = lifecycle.today(old_terms, old_spot).state != lifecycle.LIVE
        was_due = was_touching & trades.index.isin(old.trades.index)
        spot, fx = spot_and_fx(trades, was_due, old, new)
        units = hits * old_terms["hit_cash"] * trades["quantity"]
        amounts = (units * np.where(old_terms["cash_in_asset"], spot, 1.0) * fx)[units != 0]
        is_touch = trades.loc[amounts.index, "product"] == "touch"
        self._add("touches", amounts[is_touch], _NO_RATE)
        self._add("rebates", amounts[~is_touch], _NO_RATE)

    def _add_endings(self) -> pd.DataFrame:
        """Add the hits and payoffs of trades that the new book does not value, and return those that delivered."""
        old, new = self._old, self._new
        was_live = (self._before["status"] == "ok") & (self._before["product"] != "cash")
        has_matured = self._after["status"] == "matured"
        has_ended = (was_live & (self._after["status"] != "ok")) | (has_matured & self._was_dealt_since())
        if not has_ended.any():
            return old.trades[:0]
        # The new book's row has the last word, if it has one for the same contract.
        on_same_underlying = (self._after["underlying"] == self._before["underlying"]) | ~was_live
        in_new_book = self._ids[has_ended & has_matured & on_same_underlying]
        from_old = with_later_knocks(old.trades.loc[self._ids[has_ended].difference(in_new_book)], new)
        from_new = _with_old_history(new.trades.loc[in_new_book], self._before.loc[in_new_book])
        trades = pd.concat([from_old, from_new])

        old_terms = self._terms_before_knocks(trades)
        ended = bring_up_to_date(trades, old, new, is_in_new_book=trades.index.isin(in_new_book))
        is_hit = ended.terms["knocked"] & ~old_terms["knocked"]
        self._add_cash_at_hit(trades, old_terms, hits=is_hit.astype(float))
        self._flows.loc[trades.index, "hit"] = is_hit
        return self._add_payoffs(ended)

    def _add_payoffs(self, ended: UpToDate) -> pd.DataFrame:
        """A payoff counts once it has left the value: it was paid, or it is fixed and its trade has gone.

        The trades that delivered are returned, less any part of them that has become a new deal.
        """
        new, flows = self._new, self._flows
        trades, terms = ended.trades, ended.terms
        new_status = self._after.loc[trades.index, "status"]
        is_rejected = new_status.isin(NO_VALUE).to_numpy()
        has_expired = ((trades["expiry"] != "") & (trades["expiry"] <= new.date)).to_numpy()
        is_paid = has_expired & (payment_date(trades) <= new.date).to_numpy()
        leaves_no_option = terms["knocked"] & (~terms["knock_in"] | (terms["direction"] == 0))
        is_delivered = deliveries.is_delivered(ended, new)
        still_runs = terms["expiry"] > new.market.day  # as a physical forward does until its delivery
        is_fixed = (has_expired & ~still_runs) | leaves_no_option | is_delivered
        is_counted = is_paid | (is_fixed & ~is_rejected)

        amounts, missing_reason = self._payoffs(ended, is_delivered)
        had_no_value = self._before["status"].isna() | (self._before["status"] == "matured")
        is_new = (had_no_value & (self._after["status"] == "ok")) | self._was_dealt_since()
        booked = deliveries.booked_shares(ended, new.trades.loc[self._ids[is_new]], new)
        amounts = (amounts * (1 - booked)).mask(booked == 1, 0.0)
        self._add("expiries", amounts[is_counted], missing_reason[is_counted])

        flows.loc[trades.index, "expired"] = is_counted & has_expired
        remarks = {
            "no_proceeds": ~is_counted & ~is_rejected,
            "exercise_booked": booked > 0,
            "close_for_cut": is_counted & ended.is_assumed_at_cut & amounts.notna().to_numpy(),
        }
        flows.loc[trades.index, "remark"] = np.select(list(remarks.values()), list(remarks), "")
        left = trades.assign(quantity=trades["quantity"] * (1 - booked))
        return left[is_delivered & is_counted & (booked < 1) & amounts.notna().to_numpy()]

    def _payoffs(self, ended: UpToDate, is_delivered: Flags) -> tuple[pd.Series, np.ndarray]:
        """What each trade has left, and why if that is NaN. Two amounts that were delivered are held to the new day."""
        old, new, trades = self._old, self._new, ended.trades
        spot, fx = spot_and_fx(trades, (payment_date(trades) <= old.date).to_numpy(), old, new)
        has_fixings = ended.missing_reason == ""
        per_unit = np.where(has_fixings, payoffs(ended, spot, new), np.nan)
        amounts = trades["quantity"] * np.where(per_unit == 0, 0.0, per_unit * fx)  # nothing needs no rate
        missing_reason = np.where(has_fixings, _NO_RATE, ended.missing_reason)
        if is_delivered.any():
            is_option = ~trades["product"].isin(HEDGES).to_numpy()
            reasons = np.where(is_option, ended.missing_reason, "")  # no other trade that delivers is fixed
            valued = valued_on_new_day(trades[is_delivered], reasons[is_delivered], new)
            amounts[is_delivered] = valued["value"]
            missing_reason[is_delivered] = valued["missing_reason"]
        return amounts, missing_reason

    def _holdings(self, delivered: pd.DataFrame) -> pd.DataFrame:
        """All that was held between the two days. The book is taken to change at the new day's close."""
        before, after = self._before, self._after
        was_live, is_live = before["status"] == "ok", after["status"] == "ok"
        is_balance = before["product"] == "cash"
        is_hedge = before["product"].isin(HEDGES)
        is_kept = after["status"].notna() | is_balance
        from_old = self._old.trades.loc[self._ids[was_live & is_hedge & is_kept]]
        # Only the new book can say whether an option was exercised.
        is_new = before["status"].isna() & (after["product"] != "cash")
        from_new = self._new.trades.loc[self._ids[is_live & (is_new | (was_live & ~is_hedge))]]
        quantity = before["quantity"].where(before["product"] == after["product"], after["quantity"])
        from_new = from_new.assign(quantity=quantity[from_new.index])
        may_be_held = [
            trades[trades["product"].isin(["spot", "cash"]) | (trades["settlement"] == "physical")]
            for trades in (from_old.drop(delivered.index, errors="ignore"), from_new, delivered)
        ]
        return funding.holdings(pd.concat(may_be_held), self._new)

    def _add_funding(self, held: pd.DataFrame) -> None:
        """Add interest, and take out what has gone into balances: that was P&L when a trade paid it, if at all."""
        old, new, before, after = self._old, self._new, self._before, self._after
        self._add("funding", funding.funding(held, old, new), _NO_INTEREST_RATE)

        is_balance = (before["product"] == "cash") | (after["product"] == "cash")
        if not is_balance.any():
            return
        has_no_value = before["status"].isin(NO_VALUE) | after["status"].isin(NO_VALUE)
        has_changed = differ(before, after, ["product", "underlying", "payment_currency", "quantity"])
        changed = self._ids[is_balance & has_changed & ~has_no_value]
        taken_out = held.loc[held.index.intersection(changed)]
        spot, fx = spot_and_fx(taken_out, np.zeros(len(taken_out), bool), old, new)
        in_units = (taken_out["units"] * spot).where(taken_out["units"] != 0, 0.0)
        self._add("balances", (in_units + taken_out["cash"]) * fx, _NO_RATE)
        self._add("balances", -after.loc[changed, "value"].fillna(0.0), "")

    def _add_dividends(self, held: pd.DataFrame) -> None:
        """Add dividends on the stock that was held the night before the ex-date, as far as the two books show."""
        old, new = self._old, self._new
        tables = [day.market.dividends for day in (new, old) if len(day.market.dividends)]
        if not tables:
            return
        dividends = pd.concat(tables).drop_duplicates(["underlying", "day"])
        dividends = dividends[(dividends["day"] > old.market.day) & (dividends["day"] <= new.market.day)]
        dividends = dividends.assign(ex_date=as_dates(dividends["day"]).astype(str))

        bought_since = new.trades[~new.trades.index.isin(old.trades.index) & (new.trades["start"] != "")]
        stock = pd.concat([old.trades.assign(start=""), bought_since])
        stock = stock[(stock["product"] == "spot") & (stock["status"] == "ok")]
        delivered = held[~held["product"].isin(["spot", "cash"])]
        delivered = delivered.assign(quantity=delivered["units"], start=payment_date(delivered))
        stock = pd.concat([stock, delivered.drop(stock.index, errors="ignore")])
        holdings = stock[["underlying", "quantity", "start"]].reset_index(names="trade")
        owed = holdings.merge(dividends, on="underlying")
        owed = owed[owed["ex_date"] > owed["start"]]
        amounts = (owed["quantity"] * owed["amount"]).groupby(owed["trade"]).sum()
        _, fx = spot_and_fx(stock.loc[amounts.index], np.zeros(len(amounts), bool), old, new)
        self._add("dividends", amounts * fx, _NO_RATE)

        unvalued = old.trades.index[old.trades["status"].isin(NO_VALUE)]
        for trades in (old.trades.loc[unvalued], new.trades.loc[new.trades.index.intersection(unvalued)]):
            may_be_owed = (trades["product"] == "spot") & trades["underlying"].isin(dividends["underlying"])
            self._add_unknown("dividends", trades.index[may_be_owed])

    def _add_premiums(self) -> None:
        """A premium is due on its trade's start or, with no start, on the day that the trade first appears."""
        old, new = self._old, self._new
        trades = new.trades
        is_new = self._before.loc[trades.index, "status"].isna()
        start = trades["start"]
        is_due = ((start == "") & is_new) | ((start > old.date) & (start <= new.date))
        has_premium = trades["premium"].notna() | (trades["premium_doubt"] != "")

        is_new_and_live = is_new & (trades["status"] == "ok")
        costs_its_strike = (trades["product"] == "spot") & trades["strike"].notna()
        needs_premium = ~costs_its_strike & ~trades["product"].isin(["forward", "future", "cash"])
        self._flows.loc[trades.index[is_new_and_live & needs_premium & ~has_premium], "remark"] = "no_premium"
        self._flows.loc[trades.index[is_new_and_live & has_premium & ~is_due], "remark"] = "premium_not_due"

        paid = trades[is_due & has_premium & (trades["premium"] != 0)]
        amounts = -paid["quantity"] * paid["premium"] * self._premium_fx(paid)
        has_no_value = paid["status"].isin(NO_VALUE)
        unreadable = paid["premium_doubt"]  # why the book's premium could not be used, or empty text
        missing_reason = unreadable.where(unreadable != "", _NO_RATE)
        missing_reason = missing_reason.mask(has_no_value, _PREMIUM_BUT_NO_VALUE)
        self._add("premiums", amounts.mask(has_no_value), missing_reason)

    def _premium_fx(self, trades: pd.DataFrame) -> Floats:
        """The new day's rate for each premium. One that names no currency is in that of its trade's prices."""
        _, trade_fx = spot_and_fx(trades, np.zeros(len(trades), bool), self._old, self._new)
        currency = trades["premium_currency"]
        rates = {code: rate_of(code, self._new.market) for code in currency.unique() if code}
        return np.where(currency == "", trade_fx, currency.map(rates).astype(float))

    def _mark_unvalued(self) -> None:
        """The old terms of a trade that had no value are not known, so neither is what it has paid since."""
        before, after = self._before, self._after
        had_no_value = before["status"].isin(NO_VALUE)
        paid_on = payment_date(after).fillna(payment_date(before))
        has_ended = (paid_on >= self._old.date) & (paid_on <= self._new.date) & (after["status"] != "ok")
        self._add_unknown("expiries", self._ids[had_no_value & has_ended])

        pays_at_hit = (after["pay_at"] != "expiry") & ((after["rebate"] > 0) | (after["product"] == "touch"))
        is_newly_knocked = (after["status"] == "ok") & after["knocked"].eq(True) & before["knocked"].eq(False)
        self._add_unknown("rebates", self._ids[had_no_value & is_newly_knocked & pays_at_hit])


def _with_old_history(trades: pd.DataFrame, before: pd.DataFrame) -> pd.DataFrame:
    """Give matured trades what the fixings had told the old run. A run does not bring a matured row up to date."""
    follows_maximum = (trades["option"] == "call") == (trades["product"] == "fixed_lookback")
    extremes = (trades["running_extreme"], before["running_extreme"])
    return trades.assign(
        **{name: trades[name] | before[name].fillna(False).astype(bool) for name in KNOCKS},
        running_extreme=np.where(follows_maximum, np.fmax(*extremes), np.fmin(*extremes)),
        expiry_fixing=trades["expiry_fixing"].fillna(before["expiry_fixing"]),
    )

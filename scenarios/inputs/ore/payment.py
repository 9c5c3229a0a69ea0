"""When a trade is paid: an option's PaymentData, and a forward's SettlementData."""

import datetime
import re
from typing import cast

import numpy as np

from pricing.market.bank_holidays import US_BOND_MARKET, calendar_of
from pricing.market.calendar import WEEKDAYS, Calendar, Roll, as_date, day_number, joint
from pricing.market.fx.pairs import as_pair, is_traded
from pricing.market.fx.value_dates import PairCalendar
from pricing.words import normalise
from scenarios.inputs.ore.elements import Unpriceable
from scenarios.inputs.ore.trade import Trade

_LAG = re.compile(r"\+?(?P<days>\d{1,3})D?", re.ASCII | re.IGNORECASE)
_EVERY_DAY = ("nullcalendar", "null")
_WEEKDAYS = ("weekendsonly",)
# ORE also names a calendar by its currency's code.
_CURRENCY_OF_CALENDAR = {
    normalise(name): currency
    for currency, names in {
        "USD": "US USA US-SET US-FED USNY NYB",
        US_BOND_MARKET: "US-GOV US-SOFR USGS",
        "EUR": "TARGET TGT EUTA",
        "GBP": "UK GB GBR GBLO LNB London",
        "JPY": "JP JPN JPTO TKB Japan",
        "CHF": "CH CHE CHZU ZUB Switzerland",
        "CAD": "CA CAN CATO TRB Canada",
        "AUD": "AU AUS AUSY SYB Australia",
        "NZD": "NZ NZL",
        "SEK": "SE SWE SEST",
        "NOK": "NO NOR",
        "DKK": "DK DNK",
    }.items()
    for name in names.split()
}
# NumPy's name for each of ORE's business day conventions, by its normalised spellings.
_ROLLS = {
    spelling: roll
    for roll, spellings in {
        "following": "f following",
        "modifiedfollowing": "mf modifiedfollowing modifiedf modfollowing",
        "preceding": "p preceding",
        "modifiedpreceding": "mp modifiedpreceding modifiedp",
        "": "u unadjusted indiff none notapplicable",
    }.items()
    for spelling in spellings.split()
}
_SPOT_LAG = 2  # business days
_LONGEST_SPOT_DELIVERY = _SPOT_LAG + 1  # weekdays, with a holiday among them


def read_option_payment(trade: Trade) -> None:
    """Read PaymentData, and the spot at expiry if ExerciseData records it."""
    data, row = trade.data, trade.row
    expiry = row["expiry"]
    is_physical = data.take("OptionData/Settlement", default="").lower() in ("physical", "p")
    if "OptionData/ExerciseData/Price" in data and expiry <= trade.today:
        exercised = data.date("OptionData/ExerciseData/Date")
        if exercised != expiry:
            raise data.refusal("OptionData/ExerciseData/Date", str(exercised), "which is not its expiry")
        price = data.amount("OptionData/ExerciseData/Price")
        row["expiry_fixing"] = trade.restated(price, trade.major_currency, "Currency")

    payment = _option_payment_date(trade)
    if is_physical:
        _mark_physical(trade, payment)
    if payment == expiry:
        return
    if row.get("exercise") == "american":
        raise Unpriceable("has PaymentData that delays an American's payment, which cannot be priced")
    is_one_touch = row["product"] == "touch" and row["barrier_type"].lower().endswith("in")
    if is_one_touch and row["pay_at"] == "hit":
        raise Unpriceable("has PaymentData that delays a payment at the hit, which cannot be priced")
    is_cash_payoff = "payout" in row
    if is_physical and not is_cash_payoff:
        _check_delivery(trade, payment)
    _set_payment(trade, payment, currency=row.get("payout_currency", "") if is_cash_payoff else "")


def read_fx_settlement(trade: Trade) -> None:
    """Read an FX forward's Settlement and SettlementData."""
    data = trade.data
    is_cash = data.expect("Settlement", "Physical", "Cash") == "cash"
    foreign, domestic = trade.pair
    currency = data.expect("SettlementData/Currency", domestic, foreign).upper()
    payment = _forward_payment_date(trade, has_spot_lag=is_cash and "SettlementData/FXIndex" in data)
    if is_cash:
        _set_payment(trade, payment, currency if currency == foreign else "")
    else:
        _check_not_early(trade, payment)
        trade.row["expiry"] = payment  # nothing is fixed on the value date: both amounts change hands later
        _mark_physical(trade, payment)


def read_equity_settlement(trade: Trade) -> None:
    trade.data.take("SettlementData/FXIndex", default="")  # for a foreign Currency, which the book refuses
    _set_payment(trade, _forward_payment_date(trade, has_spot_lag=False), currency="")


def _mark_physical(trade: Trade, delivery: datetime.date) -> None:
    """ORE's portfolios keep no balances, so a trade that has delivered is left to mature, as it does there."""
    if delivery >= trade.today:
        trade.row["settlement"] = "physical"


def _set_payment(trade: Trade, payment: datetime.date, currency: str) -> None:
    """Record a payment after expiry. `currency` is what is owed from expiry on, if that is not the trade's own."""
    _check_not_early(trade, payment)
    if payment > trade.row["expiry"]:
        trade.row["payment"] = payment
        if currency:
            trade.row["payment_currency"] = currency


def _check_not_early(trade: Trade, payment: datetime.date) -> None:
    if payment < trade.row["expiry"]:
        raise Unpriceable(f"has the payment date {payment}, before its expiry on {trade.row['expiry']}")


def _check_delivery(trade: Trade, delivery: datetime.date) -> None:
    """A delivery on the spot date is worth the spot less the strike, paid then. No other is priced."""
    expiry = trade.row["expiry"]
    pair = as_pair(trade.row["underlying"])
    spot_date = as_date(int(PairCalendar(pair).spot_date(day_number(expiry)))) if pair else expiry
    is_later_than_spot = delivery > spot_date and np.busday_count(expiry, delivery) > _LONGEST_SPOT_DELIVERY
    if is_later_than_spot and expiry > trade.today:
        raise Unpriceable(
            f"has Physical Settlement with PaymentData on {delivery}, later than spot: "
            "an option on a forward cannot be priced"
        )


def _option_payment_date(trade: Trade) -> datetime.date:
    data = trade.data
    if "OptionData/PaymentData/Dates/Date" in data:
        return data.date("OptionData/PaymentData/Dates/Date")
    rules = "OptionData/PaymentData/Rules/"
    if f"{rules}Lag" not in data:
        return trade.row["expiry"]
    data.expect(f"{rules}RelativeTo", "Expiry", "Exercise")  # the same, for what falls due at expiry
    lag = _lag(trade, f"{rules}Lag", default=0)
    return _after_expiry(trade, lag, data.take(f"{rules}Calendar"), _roll(trade, f"{rules}Convention", None))


def _forward_payment_date(trade: Trade, *, has_spot_lag: bool) -> datetime.date:
    """Find the payment date. With `has_spot_lag`, ORE takes missing rules from conventions that we do not have."""
    data = trade.data
    rules = "SettlementData/Rules/"
    if "SettlementData/Date" in data:
        for rule in ("PaymentLag", "PaymentCalendar", "PaymentConvention"):
            data.take(rules + rule, default="")  # the date wins
        return data.date("SettlementData/Date")
    if has_spot_lag and f"{rules}PaymentLag" not in data:
        trade.assumptions.append(f"cash is taken to be paid {_SPOT_LAG} business days after the ValueDate")
    lag = _lag(trade, f"{rules}PaymentLag", default=_SPOT_LAG if has_spot_lag else 0)
    calendar = data.take(f"{rules}PaymentCalendar", default=",".join(trade.pair) if has_spot_lag else "Null")
    roll = _roll(trade, f"{rules}PaymentConvention", default="Following" if has_spot_lag else "Unadjusted")
    return _after_expiry(trade, lag, calendar, roll)


def _lag(trade: Trade, path: str, default: int) -> int:
    text = trade.data.take(path, default=str(default))
    if not (found := _LAG.fullmatch(text)):
        raise trade.data.refusal(path, text, "which is not a number of days, 0 or more")
    return int(found["days"])


def _roll(trade: Trade, path: str, default: str | None) -> str:
    text = trade.data.take(path, default=default)
    if normalise(text) not in _ROLLS:
        raise trade.data.refusal(
            path, text, "which is not Following, Preceding, a Modified one or Unadjusted"
        )
    return _ROLLS[normalise(text)]


def _after_expiry(trade: Trade, lag: int, calendar: str, roll: str) -> datetime.date:
    """Count business days from expiry. As in ORE, the convention matters only where there is no lag."""
    expiry = trade.row["expiry"]
    if normalise(calendar) in _EVERY_DAY or not (lag or roll):
        return expiry + datetime.timedelta(lag)
    open_days = joint(*(_calendar_named(trade, name.strip()) for name in calendar.split(",")))
    day = day_number(expiry)
    return as_date(int(open_days.after(day, lag) if lag else open_days.roll(day, cast(Roll, roll))))


def _calendar_named(trade: Trade, name: str) -> Calendar:
    key = normalise(name)
    if key in (*_EVERY_DAY, *_WEEKDAYS):
        return WEEKDAYS
    if currency := _CURRENCY_OF_CALENDAR.get(key, name.upper() if is_traded(name.upper()) else ""):
        return calendar_of(currency)
    trade.assumptions.append(
        "the payment date skips weekends, but not the holidays of a calendar that is not known,"
    )
    return WEEKDAYS

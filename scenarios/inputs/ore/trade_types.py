"""The trade types that can be priced, each as the parts that it is made of."""

import re
from collections.abc import Callable
from functools import partial

from scenarios.inputs.ore import barriers, payment, underlyings
from scenarios.inputs.ore.elements import Unpriceable
from scenarios.inputs.ore.trade import Trade
from scenarios.text import some

# Elements that may be left over, because they do not change the price.
_NO_EFFECT = re.compile(r"Calendar|FXIndex|EQIndex|OptionData/(AutomaticExercise|Premium.*)")
# Types that hold options without saying so in their names.
_OPTION_OR_FORWARD = re.compile(
    r"Option|TaRF|Accumulator|Autocallable|ScriptedTrade|CompositeTrade|^(Fx|Equity).*Forward", re.IGNORECASE
)


def is_other_business(type_name: str) -> bool:
    """Whether a type is a swap, a bond or the like, which nobody expects an options batch to price."""
    return bool(type_name) and not _OPTION_OR_FORWARD.search(type_name)


def read_trade(type_name: str, trade: Trade) -> None:
    """Fill a trade's row. If it raises Unpriceable, the row keeps the terms read so far."""
    READERS[type_name](trade)
    if trade.is_fx:
        row = trade.row
        reads_fixings = bool(row.get("start")) or ("payment" in row and row["expiry"] < trade.today)
        path = "SettlementData/FXIndex" if row["product"] == "forward" else "FXIndex"
        underlyings.read_fixing_index(trade, path, is_needed=reads_fixings)
    if ignored := [path for path in trade.data.left_over() if not _NO_EFFECT.fullmatch(path)]:
        raise Unpriceable(f"has {some(ignored)}, which cannot be priced")


def _vanilla(trade: Trade) -> None:
    pays_at_expiry = _read_option_data(trade, "vanilla", styles=("European", "American"))
    _read_what_is_delivered(trade)
    if trade.row["exercise"] == "american" and trade.row["expiry"] > trade.today:
        if pays_at_expiry:
            raise Unpriceable(
                "is American with PayOffAtExpiry true, which cannot be priced; "
                "set it to false if the option pays when it is exercised"
            )
        # ORE's default is true, but none of its engines prices that: its PDE pays on exercise regardless.
        if pays_at_expiry is None:
            trade.assumptions.append(
                "an American with no PayOffAtExpiry is taken to pay when it is exercised,"
            )
    payment.read_option_payment(trade)


def _barrier(trade: Trade, level_count: int = 1, style: str = "American") -> None:
    _read_option_data(trade, "barrier")
    _read_what_is_delivered(trade)
    barriers.read_barrier(trade, level_count, style)
    payment.read_option_payment(trade)


def _window_barrier(trade: Trade) -> None:
    _read_option_data(trade, "barrier")
    underlyings.read_observed_index(trade)
    barriers.read_window(trade)
    payment.read_option_payment(trade)


def _kiko(trade: Trade) -> None:
    _read_option_data(trade, "kiko")
    _read_what_is_delivered(trade)
    barriers.read_knock_in_and_out(trade)
    payment.read_option_payment(trade)


def _touch(trade: Trade, level_count: int = 1) -> None:
    pays_at_expiry = _read_option_data(trade, "touch", styles=("European", "American"))
    trade.row["pay_at"] = "hit" if pays_at_expiry is False else "expiry"
    underlyings.read_cash_payoff(trade)
    barriers.read_barrier(trade, level_count)
    payment.read_option_payment(trade)


def _digital(trade: Trade) -> None:
    _read_option_data(trade, "digital")
    underlyings.read_cash_payoff(trade)
    underlyings.read_strike(trade)
    if not trade.is_fx:  # its payoff amount is for each share
        trade.row |= {"payout": trade.row["quantity"], "quantity": trade.data.amount("Quantity")}
    payment.read_option_payment(trade)


def _digital_barrier(trade: Trade) -> None:
    _read_option_data(trade, "digital_barrier")
    underlyings.read_cash_payoff(trade)
    underlyings.read_strike(trade)
    barriers.read_barrier(trade)
    payment.read_option_payment(trade)


def _fx_forward(trade: Trade) -> None:
    trade.row |= {"product": "forward", "side": "long", "expiry": trade.data.date("ValueDate")}
    underlyings.read_exchange(trade)
    payment.read_fx_settlement(trade)


def _equity_forward(trade: Trade) -> None:
    data = trade.data
    trade.row |= {"product": "forward", "side": data.take("LongShort"), "expiry": data.date("Maturity")}
    underlyings.read_shares(trade)
    payment.read_equity_settlement(trade)


def _read_option_data(trade: Trade, product: str, styles: tuple[str, ...] = ("European",)) -> bool | None:
    """Read what every option has, and return its PayOffAtExpiry. To a European that makes no difference."""
    data, row = trade.data, trade.row
    row["product"] = product
    row["side"] = data.take("OptionData/LongShort")
    row["expiry"] = data.date("OptionData/ExerciseDates/ExerciseDate")
    style = data.expect("OptionData/Style", *styles)
    if product == "touch":
        data.take("OptionData/OptionType", default="")  # the barrier says it all
    else:
        row |= {"option": data.take("OptionData/OptionType"), "exercise": style}
    data.expect("OptionData/NoticePeriod", "0D")
    return data.flag("OptionData/PayOffAtExpiry")


def _read_what_is_delivered(trade: Trade) -> None:
    """Read what the option is a right to buy or sell."""
    if trade.is_fx:
        underlyings.read_exchange(trade)
    else:
        underlyings.read_shares(trade)


_OF_EITHER_CLASS: dict[str, Callable[[Trade], None]] = {
    "Option": _vanilla,
    "BarrierOption": _barrier,
    "DoubleBarrierOption": partial(_barrier, level_count=2),
    "EuropeanBarrierOption": partial(_barrier, style="European"),
    "WindowBarrierOption": _window_barrier,
    "TouchOption": _touch,
    "DoubleTouchOption": partial(_touch, level_count=2),
    "DigitalOption": _digital,
}
READERS = {
    **{f"Fx{name}": reader for name, reader in _OF_EITHER_CLASS.items()},
    **{f"Equity{name}": reader for name, reader in _OF_EITHER_CLASS.items()},
    "FxDigitalBarrierOption": _digital_barrier,
    "FxKIKOBarrierOption": _kiko,
    "FxForward": _fx_forward,
    "EquityForward": _equity_forward,
}

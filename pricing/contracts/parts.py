"""The simpler contracts that a barrier option is made of. Each function takes one TERMS record, and gives a new one."""

import numpy as np

from pricing.contracts.schedule import AT_EXPIRY, CONTINUOUS, NEVER
from pricing.numerics.jit import Record


def option_alone(trade: Record) -> Record:
    """The trade's option, with no barrier and no rebate."""
    option = without_cash(trade)
    option["lower"], option["upper"] = 0.0, np.inf
    option["monitoring"] = CONTINUOUS
    for name in ("first_observation", "opens_after", "closes_early", "vol_after_hit"):
        option[name] = 0.0
    option["knock_in"] = option["knocked"] = False
    return option


def cash_alone(trade: Record) -> Record:
    """The trade's rebate, or a touch's payout, with no option."""
    cash = _copy(trade)
    cash["asset"] = cash["cash"] = 0.0
    return cash


def without_cash(trade: Record) -> Record:
    """The same option on the same barriers, with no rebate."""
    bare = _copy(trade)
    bare["untouched_cash"] = bare["touched_cash"] = bare["hit_cash"] = 0.0
    bare["cash_in_asset"] = False
    return bare


def knocked_out_instead(trade: Record, options: float) -> Record:
    """A knock-out on the same barriers and with the same cash, which holds so many of the trade's option."""
    knock_out = _copy(trade)
    knock_out["knock_in"] = False
    knock_out["asset"] *= options
    knock_out["cash"] *= options
    return knock_out


def never_touched(trade: Record) -> Record:
    """The same trade, as though its barrier were no longer watched."""
    unwatched = _copy(trade)
    unwatched["monitoring"], unwatched["first_observation"] = AT_EXPIRY, NEVER
    unwatched["hit_cash"] = 0.0
    return unwatched


def _copy(trade: Record) -> Record:
    return np.array([trade])[0]

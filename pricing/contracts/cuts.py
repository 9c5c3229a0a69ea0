"""A trade's last day, if it ends at a cut. Daily fixings cannot say what traded before the cut, and what after."""

import numpy as np

from pricing.contracts import lifecycle
from pricing.contracts.terms import is_digital, is_discrete, knocks_in_an_option, with_both_barriers
from pricing.market.fixings import Fixings
from pricing.numerics.jit import Flags, Floats


def is_through_barrier(terms: np.ndarray, spot: Floats) -> Flags:
    """Whether a spot on the day of expiry is at or beyond a barrier that has not been touched."""
    both = with_both_barriers(terms)
    is_watched = ~terms["knocked"] & (terms["closes_early"] == 0)
    return is_watched & lifecycle.touches(spot, both["lower"], both["upper"])


def has_traded_through(terms: np.ndarray, last_day: Fixings) -> Flags:
    return is_through_barrier(terms, last_day.high) | is_through_barrier(terms, last_day.low)


def close_cannot_stand_in(terms: np.ndarray, last_day: Fixings) -> Flags:
    """Whether the day's close may give a payoff that is nothing like the one at the cut."""
    # An option that is untouched was not fixed beyond its barrier, and a digital may be on either side of its strike.
    crossed_strike = (last_day.low <= terms["strike"]) & (terms["strike"] <= last_day.high)
    payoff_is_unknown = is_through_barrier(terms, last_day.close) | (is_digital(terms) & crossed_strike)
    # The fixing is a discrete barrier's last observation. Any barrier was touched if the whole day was beyond it.
    was_always_through = is_through_barrier(terms, last_day.high) & is_through_barrier(terms, last_day.low)
    was_always_through &= last_day.low < last_day.high
    may_have_touched = np.where(is_discrete(terms), has_traded_through(terms, last_day), was_always_through)
    return (has_option_left(terms) & payoff_is_unknown) | may_have_touched


def has_option_left(terms: np.ndarray) -> Flags:
    return (terms["direction"] != 0) & (~terms["knocked"] | knocks_in_an_option(terms))

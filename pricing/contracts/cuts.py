"""A trade's last day, if it ends at a cut. Daily fixings cannot say what traded before the cut, and what after."""

import numpy as np

from pricing.contracts import lifecycle
from pricing.contracts.terms import is_digital, knocks_in_an_option, with_both_barriers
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
    """Whether the day's close may give a payoff that is nothing like the one at the cut.

    An option that is untouched was not fixed beyond its barrier. A digital may have been on either side of its strike.
    """
    has_option = (terms["direction"] != 0) & (~terms["knocked"] | knocks_in_an_option(terms))
    crossed_strike = (last_day.low <= terms["strike"]) & (terms["strike"] <= last_day.high)
    return has_option & (is_through_barrier(terms, last_day.close) | (is_digital(terms) & crossed_strike))

"""Whether a trade is live, touched or expired in a scenario. Decided here alone, for every engine."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.contracts import TERMS
from pricing.market import Markets
from pricing.numerics.jit import Flags, Floats, inline, kernel, reads, writes
from pricing.schedule import CONTINUOUS

LIVE = 0
TOUCHING = 1  # touched in this scenario: cash at the hit is due
KNOCKED = 2  # touched earlier: cash at the hit was paid

TOUCH_TOLERANCE = 1e-12
_SAME_INSTANT = 1e-12  # years


class Cells(NamedTuple):
    """What is left to price, over (trade, scenario). A cell with no years left is worth its payoff."""

    spot: Floats
    vol: Floats
    rate: Floats
    dividend: Floats
    years: Floats
    extreme: Floats
    state: NDArray[np.uint8]
    unshocked_spot: Floats
    vol_scale: Floats
    vol_shift: Floats
    with_greeks: Flags

    def select(self, index: object) -> "Cells":
        return Cells(*(values[index] for values in self))  # type: ignore[call-overload]


@inline
def is_beyond(spot: float, lower: float, upper: float) -> bool:
    return (spot >= upper * (1 - TOUCH_TOLERANCE)) | (spot <= lower * (1 + TOUCH_TOLERANCE))


@inline
def _furthest(side: float, extreme: float, spot: float, observed: bool) -> float:
    return spot if observed & (side * (spot - extreme) > 0.0) else extreme


@kernel(reads(TERMS), *[reads(float, 2)] * 3, writes(float, 3), writes(np.uint8, 2))
def _advance(
    terms: np.ndarray, unshocked: Floats, shocked: Floats, elapsed: Floats, out: Floats, state: np.ndarray
) -> None:
    for t in range(len(terms)):
        trade = terms[t]
        side, years, running, knocked = trade.extreme_side, trade.years, trade.running_extreme, trade.knocked
        seen_before, continuous = trade.observed_today, trade.monitoring == CONTINUOUS
        lower, upper, first_observation = trade.lower, trade.upper, trade.first_observation - _SAME_INSTANT
        for c in range(state.shape[1]):
            before, after = unshocked[t, c], shocked[t, c]
            after = after if years > 0.0 else before  # today's expiry has settled already
            seen_after = continuous | ((elapsed[t, c] > 0.0) & (elapsed[t, c] >= first_observation))
            touching = (seen_before & is_beyond(before, lower, upper)) | (
                seen_after & is_beyond(after, lower, upper)
            )
            extreme = _furthest(side, running if running > 0.0 else before, before, seen_before)
            left = years - elapsed[t, c]
            out[0, t, c] = after
            out[1, t, c] = left if left > _SAME_INSTANT else 0.0
            out[2, t, c] = _furthest(side, extreme, after, seen_after)
            state[t, c] = KNOCKED if knocked else np.uint8(touching)


def advance(terms: np.ndarray, markets: Markets) -> Cells:
    """Apply each scenario to trades that have not matured."""
    shape = markets.spot.shape
    out, state = np.empty((3, *shape)), np.empty(shape, np.uint8)
    inputs = (terms, markets.unshocked_spot, markets.spot, markets.elapsed)
    _advance(*map(np.ascontiguousarray, inputs), out, state)
    spot, years, extreme = out
    passed_on = (markets.unshocked_spot, markets.vol_scale, markets.vol_shift, markets.with_greeks)
    return Cells(spot, markets.vol, markets.rate, markets.dividend, years, extreme, state, *passed_on)

"""Whether a trade is live, touched or expired in a scenario. Decided here alone, for every engine."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import TERMS
from pricing.market.quotes import Markets
from pricing.numerics.broadcast import compact, row_for
from pricing.numerics.jit import Flags, Floats, inline, kernel, reads, writes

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


@kernel(reads(TERMS), *[reads(float, 2)] * 3, writes(float, 2), writes(np.uint8, 2))
def _advance(
    terms: np.ndarray, unshocked: Floats, shocked: Floats, elapsed: Floats, extreme: Floats, state: np.ndarray
) -> None:
    for t in range(len(terms)):
        trade, befores, waits = terms[t], unshocked[row_for(unshocked, t)], elapsed[row_for(elapsed, t)]
        side, running, knocked = trade.extreme_side, trade.running_extreme, trade.knocked
        seen_before, continuous = trade.observed_today, trade.monitoring == CONTINUOUS
        lower, upper, first_observation = trade.lower, trade.upper, trade.first_observation - _SAME_INSTANT
        one_before, spot_now = len(befores) == 1, befores[0]
        for c in range(state.shape[1]):
            before, after = spot_now if one_before else befores[c], shocked[t, c]
            seen_after = continuous | ((waits[c] > 0.0) & (waits[c] >= first_observation))
            touching = (seen_before & is_beyond(before, lower, upper)) | (
                seen_after & is_beyond(after, lower, upper)
            )
            so_far = _furthest(side, running if running > 0.0 else before, before, seen_before)
            extreme[t, c] = _furthest(side, so_far, after, seen_after)
            state[t, c] = KNOCKED if knocked else np.uint8(touching)


def advance(terms: np.ndarray, markets: Markets) -> Cells:
    """Apply each scenario to trades that have not matured."""
    shape, years, spot = markets.spot.shape, terms["years"][:, None], markets.spot
    if not years.all():  # today's expiry has settled already
        spot = np.where(years > 0.0, spot, markets.unshocked_spot)
    left = years - compact(markets.elapsed)
    left[left <= _SAME_INSTANT] = 0.0
    extreme, state = np.empty(shape), np.empty(shape, np.uint8)
    elapsed = compact(markets.elapsed, axes=1)
    _advance(
        np.ascontiguousarray(terms),
        compact(markets.unshocked_spot),
        np.ascontiguousarray(spot),
        elapsed,
        extreme,
        state,
    )
    passed_on = (markets.unshocked_spot, markets.vol_scale, markets.vol_shift, markets.with_greeks)
    quotes = (spot, markets.vol, markets.rate, markets.dividend)
    return Cells(*quotes, np.broadcast_to(left, shape), extreme, state, *passed_on)

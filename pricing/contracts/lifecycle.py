"""Whether a trade is live, touched or expired, and how far its extreme has gone.

It is decided here alone: for every engine and scenario, for past fixings, and for simulated hedging.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import TERMS
from pricing.market.calendar import DAYS_A_YEAR, SAME_INSTANT
from pricing.market.quotes import Quotes
from pricing.market.shocks.shock import NO_SHOCK, Shock
from pricing.numerics.broadcast import compact, row_for
from pricing.numerics.jit import Flags, Floats, Integers, inline, kernel, reads, writes

LIVE = 0
TOUCHING = 1  # touched in this scenario: cash at the hit is due
KNOCKED = 2  # touched earlier: cash at the hit was paid

_TOUCH_TOLERANCE = 1e-12  # relative: 100 shocked by 10% must touch 110


def touches(spot: Any, lower: Any, upper: Any) -> Any:
    """Whether an observed spot is at or beyond a barrier. NaN is not."""
    return (spot >= upper * (1 - _TOUCH_TOLERANCE)) | (spot <= lower * (1 + _TOUCH_TOLERANCE))


def _is_beyond(spot: Any, extreme: Any, side: Any) -> Any:
    """Whether an observed spot is a new maximum (side 1) or minimum (side −1)."""
    return side * (spot - extreme) > 0.0


def new_extreme(extreme: Floats, spot: Floats, side: Floats) -> Floats:
    """The running extreme once a spot has been observed. NaN stands for no extreme yet, or for no spot."""
    return np.where(np.isnan(extreme) | _is_beyond(spot, extreme, side), spot, extreme)


class Cells(NamedTuple):
    """What is left to price, over (trade, scenario). A cell with no years left is worth its payoff."""

    # The shocked quotes.
    spot: Floats
    vol: Floats
    rate: Floats
    dividend: Floats
    # The trade, once the scenario's spot has been observed and its days have passed.
    years: Floats
    extreme: Floats
    state: NDArray[np.uint8]
    with_greeks: Flags  # where not, an engine may leave them at 0
    # How the cell came about, for a model that reads more of the market than those quotes.
    unshocked_spot: Floats
    unshocked_vol: Floats
    vol_bump: Floats  # added to every vol, after the shock and its floor: a Greek's bump, or a slide along the smile
    shock: Shock

    def map(self, change: Callable[..., np.ndarray], *others: "Cells") -> "Cells":
        """Apply one function to every array, along with the same array of any other cells."""
        every = (self, *others)
        arrays = map(change, *(cells[:-1] for cells in every))  # all but `shock`, which is a tuple of arrays
        shock = Shock._make(map(change, *(cells.shock for cells in every)))
        return Cells._make([*arrays, shock])

    def select(self, index: Any) -> "Cells":
        return self.map(lambda values: values[index])

    def of_trades(self, rows: Integers) -> "Cells":
        """As `select`, for distinct trades in order. What all trades share stays broadcast, and is not copied."""
        if len(rows) == len(self.spot):
            return self
        shape = (len(rows), self.spot.shape[1])
        distinct = self.map(compact)
        return distinct.map(
            lambda values: np.broadcast_to(values[rows] if len(values) > 1 else values, shape)
        )


def advance(terms: np.ndarray, quotes: Quotes, shock: Shock = NO_SHOCK, with_greeks: Any = True) -> Cells:
    """Apply each scenario to trades that have not matured. `quotes` are unshocked, over (trade, scenario)."""
    shape = np.broadcast_shapes((len(terms), 1), *map(np.shape, (*quotes, *shock)))
    shocked = shock.apply(quotes)
    years = terms["years"][:, None]
    spot = shocked.spot
    if not years.all():  # what expires today has been fixed already, as has what awaits its payment
        fixing = terms["expiry_fixing"][:, None]
        spot_at_expiry = np.where(fixing > 0.0, fixing, quotes.spot)
        spot = np.where(years > 0.0, spot, spot_at_expiry)
    elapsed = np.broadcast_to(shock.elapsed, shape)
    years_left = years - compact(elapsed)
    years_left[years_left <= SAME_INSTANT] = 0.0

    cells = Cells(
        spot=spot,
        vol=shocked.vol,
        rate=shocked.rate,
        dividend=shocked.dividend,
        years=years_left,
        extreme=np.empty(shape),
        state=np.empty(shape, np.uint8),
        with_greeks=with_greeks,
        unshocked_spot=quotes.spot,
        unshocked_vol=quotes.vol,
        vol_bump=np.zeros(()),
        shock=shock,
    ).map(lambda values: values if np.shape(values) == shape else np.broadcast_to(values, shape))
    _observe_cells(terms, cells, elapsed)
    return cells


def states(terms: np.ndarray, cells: Cells) -> NDArray[np.uint8]:
    """The states that trades with these other terms would have, in the scenarios of `cells`."""
    shape = cells.spot.shape
    others = cells._replace(extreme=np.empty(shape), state=np.empty(shape, np.uint8))
    _observe_cells(terms, others, np.broadcast_to(compact(cells.shock.days) / DAYS_A_YEAR, shape))
    return others.state


def _observe_cells(terms: np.ndarray, cells: Cells, elapsed: Floats) -> None:
    """Fill the cells' `extreme` and `state`. `elapsed` is the years that each scenario lets pass."""
    _observe(
        np.ascontiguousarray(terms),
        compact(cells.unshocked_spot),
        np.ascontiguousarray(cells.spot),
        compact(elapsed, axes=1),
        cells.extreme,
        cells.state,
    )


class Today(NamedTuple):
    """Each trade's running extreme and state at its unshocked spot."""

    extreme: Floats
    state: NDArray[np.uint8]


def today(terms: np.ndarray, spot: Floats) -> Today:
    """Observe one spot for each trade, if today is one of its observation dates."""
    column = np.ascontiguousarray(spot, float).reshape(-1, 1)
    found = Today(extreme=np.empty(column.shape), state=np.empty(column.shape, np.uint8))
    _observe(np.ascontiguousarray(terms), column, column, np.zeros((1, 1)), found.extreme, found.state)
    return Today(found.extreme[:, 0], found.state[:, 0])


_touches = inline(touches)
_is_new_extreme = inline(_is_beyond)


@inline
def _extreme_after(extreme: float, spot: float, side: float, observed: bool) -> float:
    return spot if observed & _is_new_extreme(spot, extreme, side) else extreme


@kernel(
    reads(TERMS), reads(float, 2), reads(float, 2), reads(float, 2), writes(float, 2), writes(np.uint8, 2)
)
def _observe(
    terms: np.ndarray, unshocked: Floats, shocked: Floats, elapsed: Floats, extreme: Floats, state: np.ndarray
) -> None:
    """Fill `extreme` and `state`, over (trade, scenario). The unshocked spot is seen first, then the shocked one.

    The unshocked spot counts if today is an observation date. The shocked one counts if the trade is watched
    continuously now, or if the scenario's days reach its next observation.
    """
    for t in range(len(terms)):
        # Read into locals, so that the loop over cells vectorises.
        trade = terms[t]
        lower, upper = trade.lower, trade.upper
        side, running_extreme = trade.extreme_side, trade.running_extreme
        knocked = trade.knocked
        sees_unshocked = trade.observed_today
        watched_now = trade.monitoring == CONTINUOUS and trade.first_observation == 0.0
        first_observation = trade.first_observation - SAME_INSTANT
        years_passed = elapsed[row_for(elapsed, t)]
        unshocked_spots = unshocked[row_for(unshocked, t)]
        has_expired = trade.expiry_fixing > 0.0
        first_unshocked = trade.expiry_fixing if has_expired else unshocked_spots[0]
        has_one_spot = has_expired or len(unshocked_spots) == 1
        for c in range(state.shape[1]):
            before = first_unshocked if has_one_spot else unshocked_spots[c]
            after = shocked[t, c]
            sees_shocked = watched_now | ((years_passed[c] > 0.0) & (years_passed[c] >= first_observation))

            touched_before = sees_unshocked & _touches(before, lower, upper)
            touched_after = sees_shocked & _touches(after, lower, upper)
            state[t, c] = KNOCKED if knocked else np.uint8(touched_before | touched_after)

            starting_extreme = running_extreme if running_extreme > 0.0 else before
            so_far = _extreme_after(starting_extreme, before, side, sees_unshocked)
            extreme[t, c] = _extreme_after(so_far, after, side, sees_shocked)

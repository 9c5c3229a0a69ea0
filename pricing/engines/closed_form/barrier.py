"""Vanillas and everything with a barrier, as sums over images of the spot.

The sources are Reiner and Rubinstein (1991) for one barrier, and Kunitomo and Ikeda (1992) for two. Letters
follow Haug, The Complete Guide to Option Pricing Formulas, 2nd edition; docs/concepts/closed-forms.md has his tables.

    x     ln(S / H), for the barrier H or the lower of two, which so lies at 0
    w     ln(U / L), the width between a lower barrier L and an upper one U
    μ     (b − σ²/2) / σ², where b = r − q
    I(y)  e^(μ(y − x)) × the European value, from the log-spot y, of the option cut off at the barriers

With one barrier, a knock-out is

    I(x) − I(−x)

Haug's A and B are the steps of I(x) at the strike and at the barrier, and C and D those of I(−x). His E, the
rebate at expiry, is the same difference for a payoff of cash. Knock-ins differ only in their pieces (pieces.py).

Two barriers reflect each other's images without end. Haug's Ikeda–Kunitomo sum, I(x + 2nw) − I(−x − 2nw) over
all whole n, is taken here in rings of four images, from the nearest outwards:

    Σ  I(x + 2nw) − I(−x − 2nw) − I(−x + 2(n + 1)w) + I(x − 2(n + 1)w)    over n = 0, 1, 2, …

Cash at the hit is Haug's F (hit.py). Between two barriers, each has a series of its own, in which F_H(y) is
e^(μ(y − x)) × F for the barrier H alone, from y:

    Σ  F_U(x − 2nw) + F_L(x + 2nw) − F_U(−x − 2nw) − F_L(−x + 2(n + 1)w)    over n = 0, 1, 2, …
"""

import numpy as np

from pricing.contracts.schedule import CONTINUOUS, NEVER
from pricing.engines.closed_form.hit import DOWN, UP, Barrier, add_hit_image
from pricing.engines.closed_form.images import THE_SPOT, add_image, mirrored_in, shifted_by
from pricing.engines.closed_form.tile import LANES, Tile, count_nonzero, exponentiate
from pricing.numerics.jit import Record, inline, routine
from pricing.numerics.special import log

# Once σ√T is this many corridor widths, the chance of staying inside is e^(−π² 3.2² / 2) = 1e-22.
_WIDTHS_TO_CERTAIN_EXIT = 3.2
# An image this many deviations further off than the first adds less than 1e-17.
_DEVIATIONS_TO_NOTHING = 9.0


@inline
def reference_level(trade: Record) -> float:
    """The level at which x = 0. It is a barrier where there is one, which keeps the digits of a spot beside it."""
    if trade.lower > 0.0:
        return trade.lower
    return trade.upper if trade.upper < np.inf else trade.strike


@routine
def add_payoff_at_expiry(tile: Tile, trade: Record, direct: np.ndarray, reflected: np.ndarray) -> None:
    """Add the value of all that is paid at expiry, given the pieces of the trade's two payoffs."""
    _set_log_spot_and_discounts(tile, reference_level(trade))
    barriers = _barriers_in_play(tile, trade)
    if barriers < 2:
        _want_live_lanes(tile)
        add_image(tile, direct, THE_SPOT)
        if barriers == 1:
            add_image(tile, reflected, mirrored_in(0.0))
        return

    width = log(trade.upper / trade.lower)
    _want_lanes_that_may_stay_inside(tile, width)
    n = 0
    while n == 0 or _keep_lanes_that_reach(tile, n, width):
        add_image(tile, direct if n == 0 else reflected, shifted_by(2 * n * width))
        if count_nonzero(tile.wanted) > 0:
            add_image(tile, reflected, mirrored_in(-n * width))
            add_image(tile, reflected, mirrored_in((n + 1) * width))
            add_image(tile, reflected, shifted_by(-2 * (n + 1) * width))
        n += 1


@routine
def add_cash_at_hit(tile: Tile, trade: Record) -> None:
    """Add the value of cash paid at the touch. It follows `add_payoff_at_expiry`, which sets x."""
    barriers = _barriers_in_play(tile, trade)
    if barriers == 0:
        return
    _want_live_lanes(tile)
    if barriers == 1:
        barrier = Barrier(eta=DOWN if trade.lower > 0.0 else UP, log_level=0.0)
        add_hit_image(tile, _cash_at(trade, reference_level(trade)), barrier, THE_SPOT)
        return

    width = log(trade.upper / trade.lower)
    lower = Barrier(eta=DOWN, log_level=0.0)
    upper = Barrier(eta=UP, log_level=width)
    at_lower, at_upper = _cash_at(trade, trade.lower), _cash_at(trade, trade.upper)
    _shorten_expiry_to_certain_exit(tile, width)
    n = 0
    while n == 0 or _keep_lanes_that_reach(tile, n, width):
        add_hit_image(tile, at_upper, upper, shifted_by(-2 * n * width))
        add_hit_image(tile, at_lower, lower, shifted_by(2 * n * width))
        add_hit_image(tile, at_upper, upper, mirrored_in(-n * width))
        add_hit_image(tile, at_lower, lower, mirrored_in((n + 1) * width))
        n += 1


@inline
def _cash_at(trade: Record, barrier: float) -> float:
    """At the hit, a unit of the underlying is worth the barrier."""
    return trade.hit_cash * barrier if trade.cash_in_asset else trade.hit_cash


@inline
def _barriers_in_play(tile: Tile, trade: Record) -> int:
    """How many barriers some lane of the tile can still touch before expiry."""
    if trade.monitoring != CONTINUOUS or trade.first_observation == NEVER or count_nonzero(tile.live) == 0:
        return 0
    return int(trade.lower > 0.0) + int(trade.upper < np.inf)


@inline
def _set_log_spot_and_discounts(tile: Tile, reference: float) -> None:
    per_reference = 1.0 / reference
    for i in range(LANES):
        tile.x[i] = log(tile.spot[i] * per_reference)
        tile.discount[i] = -tile.rate[i] * tile.years[i]
        tile.prepaid[i] = -tile.dividend[i] * tile.years[i]
    exponentiate(tile.discount)
    exponentiate(tile.prepaid)
    for i in range(LANES):
        tile.prepaid[i] *= tile.spot[i]


@inline
def _want_live_lanes(tile: Tile) -> None:
    for i in range(LANES):
        tile.wanted[i] = tile.live[i]


@inline
def _want_lanes_that_may_stay_inside(tile: Tile, width: float) -> None:
    """Treat a lane that is certain to exit as touched, which bounds the number of rings."""
    for i in range(LANES):
        may_stay = tile.per_deviation[i] * width * _WIDTHS_TO_CERTAIN_EXIT > 1.0
        tile.wanted[i] = tile.live[i] if may_stay else 0.0


@inline
def _shorten_expiry_to_certain_exit(tile: Tile, width: float) -> None:
    """Cut T short where later time adds no value to cash at the hit, which bounds the number of rings."""
    for i in range(LANES):
        root_years = min(tile.root_years[i], _WIDTHS_TO_CERTAIN_EXIT * width / tile.vol[i])
        tile.root_years[i] = root_years
        tile.years[i] = root_years * root_years
        tile.per_deviation[i] = 1.0 / (tile.vol[i] * root_years)


@inline
def _keep_lanes_that_reach(tile: Tile, ring: int, width: float) -> bool:
    """Stop wanting the lanes to which this ring adds nothing, and say whether any are left.

    Each lane drops out by its own vol, so that its bits do not depend on its neighbours.
    """
    distance = (2 * ring - 1) * width  # no image of the ring is nearer to the corridor
    for i in range(LANES):
        reaches = distance * tile.per_deviation[i] < _DEVIATIONS_TO_NOTHING
        tile.wanted[i] = tile.wanted[i] if reaches else 0.0
    return count_nonzero(tile.wanted) > 0

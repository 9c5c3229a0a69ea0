"""Where local vol cannot be relied on: a surface that was repaired by too much, or that a shock has made unsound.

A trade depends on a smile if it runs past the expiry before it. It depends in full on the strikes from the
spot to its own levels. A repair further out counts for less, as fewer paths end there. One beyond a barrier
that knocks the trade out does not count.
"""

from collections.abc import Callable

import numpy as np

from pricing.contracts.terms import is_discrete, knocks_in_an_option
from pricing.market.dynamics import STICKY_STRIKE
from pricing.market.shocks.shock import Shock
from pricing.market.smile.fitted import FittedSurface
from pricing.market.smile.repair import Repair
from pricing.market.smile.spline import density_ratio
from pricing.market.snapshot import Underlying
from pricing.market.vol_shape import Shape
from pricing.numerics.jit import Floats

DEFAULT_TOLERANCE = 0.0075  # of vol
_DEVIATIONS = np.linspace(-5, 4, 46)  # from the forward, at which a shocked smile is looked at
_SOON = 1e-3


def refusals(terms: np.ndarray, surface: FittedSurface, tolerance: float) -> list[Repair | None]:
    """By trade: the repair that it depends on most, if that is past the tolerance."""
    large = [repair for repair in surface.repairs if abs(repair.move) > tolerance]
    levels = np.array([terms["strike"], terms["lower"], terms["upper"], terms["running_extreme"]])
    levels = np.where((levels > 0) & (levels < np.inf), levels, surface.forward.spot)
    lowest = np.minimum(levels.min(axis=0), surface.forward.spot)
    highest = np.maximum(levels.max(axis=0), surface.forward.spot)
    ends_at_barriers = ~is_discrete(terms) & ~knocks_in_an_option(terms)

    worst = np.full(len(terms), -1)
    worst_move = np.full(len(terms), tolerance)
    for number, repair in enumerate(large):
        strike = repair.strike
        share = np.where((lowest <= strike) & (strike <= highest), 1.0, _share_of_paths(surface, repair))
        share[ends_at_barriers & ((strike < terms["lower"]) | (strike > terms["upper"]))] = 0.0
        share[terms["years"] <= surface.years[surface.years < repair.years].max(initial=0.0)] = 0.0
        move = share * abs(repair.move)
        worst[move > worst_move] = number
        worst_move = np.maximum(move, worst_move)
    return [large[number] if number >= 0 else None for number in worst.tolist()]


def _share_of_paths(surface: FittedSurface, repair: Repair) -> Floats:
    """The normal density at a repair's strike over that one deviation out, at the vol midway to it. At most 1."""
    log_forward = surface.forward.log(repair.years)
    y = np.log(repair.strike) - log_forward
    variance = surface.vol([repair.years], [np.exp(log_forward + y / 2)]) ** 2 * repair.years
    return np.minimum(np.exp((1 - y**2 / variance) / 2), 1.0)


def impossible_share(underlying: Underlying, shock: Shock, longest: float) -> Floats:
    """By scenario: the most of the spot's distribution, at any time up to `longest`, that has arbitrage.

    That is where a butterfly or a calendar spread has a negative price, on the shocked surface.
    """
    surface = underlying.surface()
    moves = Shock._make(move[:, None, None] for move in shock)
    years = np.append(surface.years[surface.years < longest], max(longest, _SOON))[:, None]
    spot = np.log1p(moves.spot) * (underlying.smile == STICKY_STRIKE)
    at_the_money = moves.move_vol(np.array([[surface.at_the_money(own)] for own in years[:, 0]]))
    y = _DEVIATIONS * at_the_money * years**0.5

    def total_variance(times: Floats) -> Shape:
        log_forward = surface.forward.log(times) + spot + (moves.rate - moves.dividend) * times
        vol, skew, curvature = moves.move_smile(surface.shape(times, np.exp(log_forward + y)))
        return Shape(vol**2 * times, 2 * vol * skew * times, 2 * (vol * curvature + skew**2) * times)

    now, sooner = total_variance(years), total_variance(years * (1 - _SOON))
    impossible = (density_ratio(y, now) < 0) | (now.level < sooner.level)
    weights = np.exp(-((y + now.level / 2) ** 2) / (2 * now.level)) / np.sqrt(now.level)
    return ((weights * impossible).sum(axis=-1) / weights.sum(axis=-1)).max(axis=-1)


def describe(repair: Repair, expiry: Callable[[float], str]) -> str:
    """`expiry` puts a time into words."""
    arbitrage = " and ".join(f"{kind} arbitrage" for kind in repair.kinds)
    return (
        f"at {expiry(repair.years)}, strike {repair.strike:g}, {arbitrage} moves the vol by "
        f"{100 * repair.move:+.2f} points"
    )

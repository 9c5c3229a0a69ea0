"""The conditions under which smiles admit no arbitrage, each with a margin that keeps local vol usable.

At each y = ln(strike / forward), the total variance w must grow from one expiry to the next, or a calendar
spread has a negative price. And the density ratio g must be positive, or a butterfly has. Between expiries w
is a blend of the two smiles, and after the last it may gain the same at every y. So g is looked at there too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pricing.market.smile.spline import QuotedSmile, Smile, density_ratio
from pricing.market.vol_shape import Shape
from pricing.numerics.jit import Floats

BUTTERFLY, CALENDAR, LATER_BUTTERFLY = "butterfly", "calendar", "butterfly after an expiry"
LEAST_DENSITY = 0.05
# Forward variance over the implied: among the quotes, and a little way into a wing, where no quote need move for it.
_LEAST_GROWTH, _LEAST_WING_GROWTH = 0.01, 0.2
_INTO_THE_WING = 0.6  # in u
_BLENDS = (0.15, 0.4, 0.7)  # shares of the way from one expiry to the next
LATER_GAINS = (0.1, 0.4, 1.5, 6.0, 30.0)  # of variance after the last expiry, over that at the money
_POINTS_A_KNOT = 3


class Condition(NamedTuple):
    """It holds where `slack` is 0 or more. The arrays are over its points."""

    kind: str
    y: Floats
    slack: Floats
    # By the number of each smile that it reads: how the slack moves with that smile's ln(vol), skew and curvature.
    gradients: dict[int, Shape]


def conditions(quotes: Sequence[QuotedSmile], smiles: Sequence[Smile]) -> Iterator[Condition]:
    for late, late_quotes in enumerate(quotes):
        y = late_quotes.knots.points(_POINTS_A_KNOT)
        yield _butterfly(BUTTERFLY, y, {late: smiles[late].total_variance(y)})
        if late:
            yield from _between(quotes, smiles, late - 1, late)
    yield _after_the_last(quotes[-1], smiles[-1], len(quotes) - 1)


def _after_the_last(quoted: QuotedSmile, smile: Smile, number: int) -> Condition:
    y = np.tile(quoted.knots.points(_POINTS_A_KNOT), len(LATER_GAINS))
    gains = np.repeat(LATER_GAINS, len(y) // len(LATER_GAINS)) * quoted.vol_at_the_money**2 * quoted.years
    return _butterfly(LATER_BUTTERFLY, y, {number: smile.total_variance(y)}, rest=gains)


def _between(
    quotes: Sequence[QuotedSmile], smiles: Sequence[Smile], early: int, late: int
) -> Iterator[Condition]:
    pair = (early, late)
    near, far = (quotes[number].knots.points(_POINTS_A_KNOT) for number in pair)
    y = np.concatenate([near, far[(far < near[0]) | (far > near[-1])]])
    before, after = (smiles[number].total_variance(y) for number in pair)

    # Where variance hardly grows at the money, as over a weekend, the wings need not grow either.
    time_share = 1 - quotes[early].years / quotes[late].years
    at_the_money = [quotes[number].vol_at_the_money ** 2 for number in pair]
    growth = (1 - at_the_money[0] / at_the_money[1] * (1 - time_share)) / time_share
    in_wing = float(np.clip(growth / 2, _LEAST_GROWTH, _LEAST_WING_GROWTH))
    beyond = np.maximum(quotes[early].beyond_quotes(y), quotes[late].beyond_quotes(y))
    least_growth = np.interp(beyond, [0.0, _INTO_THE_WING], [_LEAST_GROWTH, in_wing])

    slack = np.log(after.level * (1 - least_growth * time_share) / before.level) / time_share
    rises = Shape(np.full(len(y), 2 / time_share), skew=np.zeros(len(y)), curvature=np.zeros(len(y)))
    yield Condition(CALENDAR, y, slack, {early: Shape._make(-part for part in rises), late: rises})

    shares = np.array(_BLENDS)[:, None]
    parts = {
        early: Shape._make(((1 - shares) * part).ravel() for part in before),
        late: Shape._make((shares * part).ravel() for part in after),
    }
    yield _butterfly(LATER_BUTTERFLY, np.tile(y, len(_BLENDS)), parts)


def _butterfly(kind: str, y: Floats, parts: dict[int, Shape], rest: Floats | float = 0.0) -> Condition:
    """`parts` are the total variances that, with `rest`, add up to w.

    The gradient is that of slack / w, scaled by w. That ratio is nearly convex in ln(vol), so a step that
    keeps its tangent above 0 keeps the ratio itself there.
    """
    w, skew, curvature = np.sum(list(parts.values()), axis=0)
    w = w + rest
    slack = density_ratio(y, Shape(w, skew, curvature)) - LEAST_DENSITY
    tilt = 1 - y * skew / (2 * w)
    by_w = (tilt * y * skew + skew**2 / 4) / w**2 - slack / w
    by_skew = -tilt * y / w - (1 / w + 0.25) * skew / 2
    gradients = {
        number: Shape(
            level=2 * (part.level * by_w + part.skew * by_skew) + part.curvature,
            skew=2 * (part.level * by_skew + part.skew),
            curvature=part.level,
        )
        for number, part in parts.items()
    }
    return Condition(kind, y, slack, gradients)

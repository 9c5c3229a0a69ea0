"""One image of the spot, and what a payoff at expiry is worth from there.

An image of the log-spot x is y = x + shift, or the mirror image y = −x + shift. With V the European value of
a payoff (european.py) and Haug's μ = (b − σ²/2) / σ², where b = r − q,

    e^(μ(y − x)) V(y)

solves the Black–Scholes equation in x, as V(x) does. Two that mirror each other in a barrier are equal on it,
so their difference is 0 there: shifted images are added, and mirror images subtracted.

The mirror image of S in H is H²/S. Its weight e^(μ(y − x)) is Haug's (H/S)^2μ on cash; on the asset, which
is H²/S in place of S, that makes his (H/S)^2(μ+1).
"""

from typing import NamedTuple

import numpy as np

from pricing.engines.closed_form.european import add_step, european_value, start_from_lowest_piece
from pricing.engines.closed_form.tile import (
    LANES,
    Tile,
    add_to_total,
    count_nonzero,
    exponentiate,
    inverse_vol,
)
from pricing.numerics.jets import Jet, jet, relative_exp
from pricing.numerics.jit import inline, routine


class Image(NamedTuple):
    """y = sign × x + shift. The sign is also the one with which the image counts."""

    sign: float
    shift: float


THE_SPOT = Image(sign=1.0, shift=0.0)


@inline
def shifted_by(distance: float) -> Image:
    return Image(sign=1.0, shift=distance)


@inline
def mirrored_in(log_level: float) -> Image:
    return Image(sign=-1.0, shift=2.0 * log_level)


@inline
def log_weight(tile: Tile, i: int, y: float, y_by_x: float) -> Jet:
    """μ(y − x), the log of the weight of an image at y."""
    per_vol = inverse_vol(tile, i)
    per_variance = per_vol * per_vol
    carry_per_variance = (tile.rate[i] - tile.dividend[i]) * per_variance
    mu = carry_per_variance - 0.5
    mu_by_vol = -2.0 * carry_per_variance * per_vol
    gap = y - tile.x[i]
    gap_by_x = y_by_x - 1.0
    return jet(
        mu * gap,
        x=mu * gap_by_x,
        vol=mu_by_vol * gap,
        x_vol=mu_by_vol * gap_by_x,
        vol_vol=-3.0 * mu_by_vol * per_vol * gap,
        rate=per_variance * gap,
        dividend=-per_variance * gap,
    )


@routine
def add_image(tile: Tile, payoff: np.ndarray, image: Image) -> None:
    """Add ± e^(μ(y − x)) V(y) to the total. Lanes that are not wanted take the touched payoff, from the spot."""
    for i in range(LANES):
        x = tile.x[i]
        y = image.sign * x + image.shift if tile.wanted[i] != 0.0 else x
        tile.y[i] = y
        tile.log_weight[i] = log_weight(tile, i, y, image.sign).value

    start_from_lowest_piece(tile, payoff[0])
    wanted_lanes = count_nonzero(tile.wanted)
    for k in range(1, len(payoff)):
        below, above = payoff[k - 1], payoff[k]
        steps = below.asset != above.asset or below.cash != above.cash
        steps_if_touched = (
            below.touched_asset != above.touched_asset or below.touched_cash != above.touched_cash
        )
        if (steps and wanted_lanes > 0) or (steps_if_touched and wanted_lanes < LANES):
            add_step(tile, below, above)

    if image.sign > 0.0 and image.shift == 0.0:  # the spot itself, whose weight is 1
        for i in range(LANES):
            add_to_total(tile, i, european_value(tile, i, y_by_x=1.0, asset_weight=1.0, cash_weight=1.0))
        return

    for i in range(LANES):
        tile.asset_weight[i] = tile.log_weight[i] + (tile.y[i] - tile.x[i])
        tile.cash_weight[i] = tile.log_weight[i]
    exponentiate(tile.asset_weight)
    exponentiate(tile.cash_weight)
    for i in range(LANES):
        value = european_value(tile, i, image.sign, tile.asset_weight[i], tile.cash_weight[i])
        weight = relative_exp(log_weight(tile, i, tile.y[i], image.sign))
        add_to_total(tile, i, image.sign * (weight * value))

"""Payoffs at expiry, by the method of images (Reiner and Rubinstein 1991; Kunitomo and Ikeda 1992).

A payoff is linear between its strike and barriers, so it is a sum of steps. Its European value U is
taken from the spot x, and again from each image y of x in the barriers with the weight e^(μ(y − x)),
where μ = (r − q)/σ² − 1/2.
"""

import numpy as np

from pricing.engines.closed_form import tile as row
from pricing.engines.closed_form.tile import LANES
from pricing.numerics.jets import Jet, relative_exp, times
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.special import log_pdf


@routine
def add_image(tile: Floats, pieces: np.ndarray, count: int, flip: float, shift: float) -> None:
    """Add the payoff's value from y = flip × x + shift; a mirror image (flip = −1) is subtracted."""
    _start(tile, pieces[0], flip, shift)
    wanted = row.count(tile, row.WANTED)
    for k in range(1, count):
        below, above = pieces[k - 1], pieces[k]
        own_step = below.asset != above.asset or below.cash != above.cash
        others_step = below.other_asset != above.other_asset or below.other_cash != above.other_cash
        if (own_step and wanted > 0) or (others_step and wanted < LANES):
            _add_step(tile, below, above)
    if flip > 0.0 and shift == 0.0:
        for i in range(LANES):
            row.add(tile, i, 1.0, _european(tile, i, 1.0, 1.0, 1.0))
    else:
        _add_weighted(tile, flip)


@inline
def _start(tile: Floats, lowest: Record, flip: float, shift: float) -> None:
    asset, cash, other_asset, other_cash = lowest.asset, lowest.cash, lowest.other_asset, lowest.other_cash
    for i in range(LANES):
        x, wanted = tile[row.X + i], tile[row.WANTED + i] != 0.0
        per_vol = row.per_vol(tile, i)
        y = flip * x + shift if wanted else x
        mu = (tile[row.RATE + i] - tile[row.DIVIDEND + i]) * per_vol * per_vol - 0.5
        tile[row.START + i], tile[row.LOG_WEIGHT + i] = y, mu * (y - x)
        tile[row.ASSET_SHARE + i] = asset if wanted else other_asset
        tile[row.CASH_SHARE + i] = cash if wanted else other_cash
        tile[row.ASSET_TAILS + i] = tile[row.CASH_TAILS + i] = tile[row.SLOPE + i] = 0.0
        tile[row.CURVATURE + i] = tile[row.CURVATURE_Y + i] = tile[row.CURVATURE_YY + i] = 0.0


@inline
def _d1_d2(tile: Floats, i: int, log_level: float) -> tuple[float, float]:
    carry, s = tile[row.RATE + i] - tile[row.DIVIDEND + i], tile[row.VOL + i] * tile[row.ROOT_YEARS + i]
    d2 = (tile[row.START + i] - log_level + carry * tile[row.YEARS + i]) * tile[
        row.PER_DEVIATION + i
    ] - 0.5 * s
    return d2 + s, d2


@inline
def _add_step(tile: Floats, below: Record, above: Record) -> None:
    """One step: an asset leg in N(d1) and a cash leg in N(d2).

    Each N is kept as a whole share (0 or 1) and a small tail. At low vol the weight overflows, but only
    where the whole shares of neighbouring steps cancel; so those are chosen, never summed.
    """
    level, log_level = above.level, above.x
    own_asset, own_cash, other_asset, other_cash = (
        above.asset,
        above.cash,
        above.other_asset,
        above.other_cash,
    )
    own_asset_step, own_cash_step = own_asset - below.asset, own_cash - below.cash
    other_asset_step, other_cash_step = other_asset - below.other_asset, other_cash - below.other_cash
    for i in range(LANES):
        d1, d2 = _d1_d2(tile, i, log_level)
        tile[row.EXP_1 + i] = (
            tile[row.LOG_WEIGHT + i] - tile[row.RATE + i] * tile[row.YEARS + i] + log_pdf(d2)
        )
        tile[row.MILLS_1 + i], tile[row.MILLS_2 + i] = d1, d2
    row.evaluate(tile, 1, 2)
    for i in range(LANES):
        wanted = tile[row.WANTED + i] != 0.0
        asset_step = (own_asset_step if wanted else other_asset_step) * level
        cash_step = own_cash_step if wanted else other_cash_step
        d1, d2 = _d1_d2(tile, i, log_level)
        gaussian, per_s = tile[row.EXP_1 + i], tile[row.PER_DEVIATION + i]
        tile[row.ASSET_TAILS + i] += (
            asset_step * (-gaussian if d1 > 0.0 else gaussian) * tile[row.MILLS_1 + i]
        )
        tile[row.CASH_TAILS + i] += cash_step * (-gaussian if d2 > 0.0 else gaussian) * tile[row.MILLS_2 + i]
        asset_share, cash_share = tile[row.ASSET_SHARE + i], tile[row.CASH_SHARE + i]
        tile[row.ASSET_SHARE + i] = (own_asset if wanted else other_asset) if d1 > 0.0 else asset_share
        tile[row.CASH_SHARE + i] = (own_cash if wanted else other_cash) if d2 > 0.0 else cash_share

        # The curvature U_yy − U_y is S² × gamma. With its own two derivatives it gives every vol Greek.
        jump = (asset_step + cash_step) * gaussian * per_s
        curvature = (asset_step * gaussian - jump * d1) * per_s
        tile[row.SLOPE + i] += jump
        tile[row.CURVATURE + i] += curvature
        tile[row.CURVATURE_Y + i] -= (d2 * curvature + jump * per_s) * per_s
        tile[row.CURVATURE_YY + i] += ((d2 * d2 - 1.0) * curvature + 2.0 * d2 * jump * per_s) * per_s * per_s


@inline
def _european(tile: Floats, i: int, flip: float, asset_weight: float, cash_weight: float) -> Jet:
    """The weight × U(y), differentiated as though the weight were constant."""
    years, curvature, curvature_y = tile[row.YEARS + i], tile[row.CURVATURE + i], tile[row.CURVATURE_Y + i]
    asset = tile[row.ASSET_SHARE + i] * tile[row.PREPAID + i] * asset_weight + tile[row.ASSET_TAILS + i]
    cash = tile[row.CASH_SHARE + i] * tile[row.DISCOUNT + i] * cash_weight + tile[row.CASH_TAILS + i]
    slope, vol_years = asset + tile[row.SLOPE + i], tile[row.VOL + i] * years
    return Jet(
        asset + cash,
        flip * slope,
        slope + curvature,
        vol_years * curvature,
        flip * vol_years * curvature_y,
        years * curvature + vol_years * vol_years * (tile[row.CURVATURE_YY + i] - curvature_y),
        years * (tile[row.SLOPE + i] - cash),
        -years * slope,
    )


@inline
def _add_weighted(tile: Floats, flip: float) -> None:
    for i in range(LANES):
        tile[row.EXP_1 + i] = tile[row.LOG_WEIGHT + i] + (tile[row.START + i] - tile[row.X + i])
        tile[row.EXP_2 + i] = tile[row.LOG_WEIGHT + i]
    row.evaluate(tile, 2, 0)
    for i in range(LANES):
        log_weight, gap, gap_x = tile[row.LOG_WEIGHT + i], tile[row.START + i] - tile[row.X + i], flip - 1.0
        european = _european(tile, i, flip, tile[row.EXP_1 + i], tile[row.EXP_2 + i])
        per_vol = row.per_vol(tile, i)
        per_variance = per_vol * per_vol
        carry = (tile[row.RATE + i] - tile[row.DIVIDEND + i]) * per_variance
        mu_vol = -2.0 * carry * per_vol
        exponent = Jet(
            log_weight,
            (carry - 0.5) * gap_x,
            0.0,
            mu_vol * gap,
            mu_vol * gap_x,
            -3.0 * mu_vol * per_vol * gap,
            per_variance * gap,
            -per_variance * gap,
        )
        row.add(tile, i, flip, times(relative_exp(exponent), european))

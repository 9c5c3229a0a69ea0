"""Lookbacks (Goldman, Sosin and Gatto 1979; Conze and Viswanathan 1991).

Let L be the level that a new extreme must pass, η = 1 for a maximum and −1 for a minimum, b = r − q.
Every lookback is what has been locked in so far, plus a vanilla struck at L, plus a premium for
resetting the strike:

    η σ²/2b × S e^(−rT) [e^(bT) N(η d1) − (S/L)^(−2b/σ²) N(η(d1 − 2b√T/σ))]
"""

import math
from typing import NamedTuple

from pricing.engines.closed_form import tile as row
from pricing.engines.closed_form.series import ODD, mills_series
from pricing.engines.closed_form.tile import LANES
from pricing.numerics.jets import Jet, per_deviation, plus, relative_exp, scaled, term, times
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.special import LOG_ROOT_TWO_PI, from_tail, log, log_pdf

_SERIES_BELOW = 0.01  # of |b|√T/σ: the premium is 0/0 at r = q


class _Formula(NamedTuple):
    """The three terms e^a N(d), per unit of L and with η inside each d, and m = η b√T/σ."""

    log_asset: Jet
    d1: Jet
    log_cash: Jet
    d2: Jet
    log_image: Jet
    d3: Jet
    m: Jet


@routine
def add_lookback(tile: Floats, trade: Record) -> None:
    side, strike, floating, resets = trade.extreme_side, trade.strike, trade.floating, trade.monitoring != 1
    for i in range(LANES):
        extreme = tile[row.EXTREME + i]
        tile[row.LEVEL + i] = level = extreme if floating | (side * (extreme - strike) > 0.0) else strike
        tile[row.X + i] = log(tile[row.SPOT + i] / level)
    for i in range(LANES):
        f = _formula(tile, i, side)
        tile[row.EXP_1 + i], tile[row.EXP_2 + i] = f.log_asset.value + log_pdf(f.d1.value), f.log_asset.value
        tile[row.EXP_3 + i], tile[row.EXP_4 + i] = f.log_cash.value, f.log_image.value
        tile[row.MILLS_1 + i], tile[row.MILLS_2 + i], tile[row.MILLS_3 + i] = (
            f.d1.value,
            f.d2.value,
            f.d3.value,
        )
    row.evaluate(tile, 4, 3)
    for i in range(LANES):
        f, level, vol = _formula(tile, i, side), tile[row.LEVEL + i], tile[row.VOL + i]
        gaussian, asset, cash = (
            tile[row.EXP_1 + i],
            tile[row.EXP_2 + i],
            tile[row.EXP_3 + i],
        )  # all three share it
        asset_leg = _leg(f.log_asset, f.d1, asset, gaussian, tile[row.MILLS_1 + i])
        cash_leg = _leg(f.log_cash, f.d2, cash, gaussian, tile[row.MILLS_2 + i])
        image = _leg(f.log_image, f.d3, tile[row.EXP_4 + i], gaussian, tile[row.MILLS_3 + i])

        singular = abs(f.m.value) < _SERIES_BELOW
        tile[row.SINGULAR + i] = 1.0 if singular & resets else 0.0
        per_carry = 1.0 / (1.0 if singular else tile[row.RATE + i] - tile[row.DIVIDEND + i])
        c = 0.5 * per_carry if resets & (not singular) else 0.0
        c_rate = -c * vol * vol * per_carry
        factor = Jet(c * vol * vol, 0.0, 0.0, 2.0 * c * vol, 0.0, 2.0 * c, c_rate, -c_rate)
        option = plus(plus(asset_leg, -1.0, cash_leg), 1.0, times(factor, plus(asset_leg, -1.0, image)))

        value = plus(
            scaled(level, option), cash * (level if floating else level - strike), relative_exp(f.log_cash)
        )
        row.add(tile, i, side, plus(value, -asset * level if floating else 0.0, relative_exp(f.log_asset)))
    if row.count(tile, row.SINGULAR):
        for i in range(LANES):
            if tile[row.SINGULAR + i]:
                row.add(tile, i, tile[row.LEVEL + i], _premium_by_series(tile, i, side))


@inline
def _formula(tile: Floats, i: int, side: float) -> _Formula:
    x, vol, years, root_years = (
        tile[row.X + i],
        tile[row.VOL + i],
        tile[row.YEARS + i],
        tile[row.ROOT_YEARS + i],
    )
    rate, dividend, per_vol = tile[row.RATE + i], tile[row.DIVIDEND + i], row.per_vol(tile, i)
    log_asset = Jet(x - dividend * years, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, -years)
    log_cash = Jet(-rate * years, 0.0, 0.0, 0.0, 0.0, 0.0, -years, 0.0)
    k_rate = -2.0 * per_vol * per_vol
    k = k_rate * (rate - dividend)  # −2b/σ²
    k_vol = -2.0 * k * per_vol
    log_power = Jet(
        (k + 1.0) * x, k + 1.0, 0.0, k_vol * x, k_vol, -3.0 * k_vol * per_vol * x, k_rate * x, -k_rate * x
    )

    per_s = side * tile[row.PER_DEVIATION + i]
    m = per_deviation(Jet((rate - dividend) * years, 0.0, 0.0, 0.0, 0.0, 0.0, years, -years), per_vol, per_s)
    deviation = Jet(vol * root_years, 0.0, 0.0, root_years, 0.0, 0.0, 0.0, 0.0)
    moneyness = per_deviation(Jet(x, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0), per_vol, per_s)
    d1 = plus(plus(moneyness, 1.0, m), 0.5 * side, deviation)
    log_image = plus(log_cash, 1.0, log_power)
    return _Formula(log_asset, d1, log_cash, plus(d1, -side, deviation), log_image, plus(d1, -2.0, m), m)


@inline
def _leg(a: Jet, d: Jet, scale: float, gaussian: float, ratio: float) -> Jet:
    return term(a, d, from_tail(d.value, scale, gaussian * ratio), gaussian)


@routine
def _premium_by_series(tile: Floats, i: int, side: float) -> Jet:
    f = _formula(tile, i, side)
    width = tile[row.ROOT_YEARS + i] * math.exp(-LOG_ROOT_TWO_PI)
    deviation = scaled(width, Jet(tile[row.VOL + i], 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0))
    series = mills_series(
        ODD, plus(f.log_asset, -0.5, times(f.d1, f.d1)), plus(f.m, -1.0, f.d1), times(f.m, f.m)
    )
    return times(deviation, series)

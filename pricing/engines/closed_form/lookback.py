"""Lookbacks: floating strike (Goldman, Sosin and Gatto 1979) and fixed (Conze and Viswanathan 1991).

    ω    1 if the contract follows the maximum, and −1 if the minimum: `side`
    L    the level that a new extreme must pass: the extreme so far, or a fixed strike X that lies beyond it
    b    r − q
    a1   (ln(S/L) + (b + σ²/2)T) / σ√T
    a2   a1 − σ√T
    a3   a1 − 2b√T/σ

Every lookback is the sum of what it has locked in, a vanilla struck at L, and a premium for resetting L:

    locked in   ω (L − X) e^(−rT) for a fixed strike, and ω (L e^(−rT) − S e^(−qT)) for a floating one
    vanilla     ω [S e^(−qT) N(ω a1) − L e^(−rT) N(ω a2)]
    premium     ω σ²/2b × [S e^(−qT) N(ω a1) − S e^(−rT) (S/L)^(−2b/σ²) N(ω a3)]

So there are three terms e^a N(d): the asset, the cash, and the image. The last is named for its factor
S (S/L)^(−2b/σ²) = L (L/S)^2μ, the weight of the spot's mirror image in L.

Haug's floating strikes write the first two lines as one, by put–call parity. His fixed strikes write d1 and d2
for a1 and a2 where L is the strike, and e1 and e2 where it is the extreme.
"""

from typing import NamedTuple

from pricing.contracts.schedule import CONTINUOUS
from pricing.engines.closed_form.images import log_weight
from pricing.engines.closed_form.series import ODD, mills_series
from pricing.engines.closed_form.tile import (
    LANES,
    Tile,
    add_to_total,
    count_nonzero,
    exponentiate,
    inverse_vol,
    take_mills_ratio,
)
from pricing.numerics.jets import Jet, exp_times_cdf, jet, over_deviation, relative_exp
from pricing.numerics.jit import Record, inline, routine
from pricing.numerics.special import PDF_AT_ZERO, from_tail, log, log_pdf

_SERIES_BELOW = 0.01  # of |b|√T/σ: the premium is 0/0 at r = q


class _Arguments(NamedTuple):
    """The exponent and the limit of each term e^a N(d), per unit of L. Every limit includes its ω."""

    log_asset: Jet
    a1: Jet
    log_cash: Jet
    a2: Jet
    log_image: Jet
    a3: Jet
    carry: Jet  # ω b√T/σ


@routine
def add_lookback(tile: Tile, trade: Record) -> None:
    """Add the value of a lookback that is observed continuously, or at expiry alone and so has no premium."""
    side, strike, floating = trade.extreme_side, trade.strike, trade.floating
    resets = trade.monitoring == CONTINUOUS
    for i in range(LANES):
        # This is payoffs.level_to_beat. Calling it would read the trade in the loop, which stops it vectorising.
        extreme = tile.extreme[i]
        tile.level[i] = extreme if floating | (side * (extreme - strike) > 0.0) else strike
        tile.x[i] = log(tile.spot[i] / tile.level[i])

    for i in range(LANES):
        args = _arguments(tile, i, side)
        tile.gaussian[i] = args.log_asset.value + log_pdf(args.a1.value)
        tile.prepaid[i], tile.mills_asset[i] = args.log_asset.value, args.a1.value
        tile.discount[i], tile.mills_cash[i] = args.log_cash.value, args.a2.value
        tile.image_scale[i], tile.mills_image[i] = args.log_image.value, args.a3.value
    exponentiate(tile.gaussian)
    exponentiate(tile.prepaid)
    exponentiate(tile.discount)
    exponentiate(tile.image_scale)
    take_mills_ratio(tile.mills_asset)
    take_mills_ratio(tile.mills_cash)
    take_mills_ratio(tile.mills_image)

    for i in range(LANES):
        args = _arguments(tile, i, side)
        gaussian = tile.gaussian[i]
        asset = _term(args.log_asset, args.a1, tile.prepaid[i], gaussian, tile.mills_asset[i])
        cash = _term(args.log_cash, args.a2, tile.discount[i], gaussian, tile.mills_cash[i])
        image = _term(args.log_image, args.a3, tile.image_scale[i], gaussian, tile.mills_image[i])

        singular = abs(args.carry.value) < _SERIES_BELOW
        tile.singular[i] = 1.0 if resets & singular else 0.0
        vanilla = asset - cash
        premium = _variance_over_twice_carry(tile, i, resets & (not singular)) * (asset - image)

        level = tile.level[i]
        cash_due = tile.discount[i] * (level if floating else level - strike)
        asset_owed = tile.prepaid[i] * level if floating else 0.0
        locked_in = cash_due * relative_exp(args.log_cash) - asset_owed * relative_exp(args.log_asset)
        add_to_total(tile, i, side * (locked_in + level * (vanilla + premium)))

    if count_nonzero(tile.singular) > 0:
        for i in range(LANES):
            if tile.singular[i]:
                add_to_total(tile, i, tile.level[i] * _premium_by_series(tile, i, side))


@inline
def _arguments(tile: Tile, i: int, side: float) -> _Arguments:
    x, rate, dividend = tile.x[i], tile.rate[i], tile.dividend[i]
    years, root_years = tile.years[i], tile.root_years[i]
    log_asset = jet(x - dividend * years, x=1.0, dividend=-years)
    log_cash = jet(-rate * years, rate=-years)
    log_image = log_cash + log_weight(tile, i, y=-x, y_by_x=-1.0)

    # ω goes into σ√T and its inverse, and so into every limit.
    per_deviation = side * tile.per_deviation[i]
    per_vol = inverse_vol(tile, i)
    moneyness = over_deviation(jet(x, x=1.0), per_deviation, per_vol)
    carry_years = jet((rate - dividend) * years, rate=years, dividend=-years)
    carry = over_deviation(carry_years, per_deviation, per_vol)
    deviation = jet(side * tile.vol[i] * root_years, vol=side * root_years)
    a1 = moneyness + carry + 0.5 * deviation
    a2 = a1 - deviation
    a3 = a1 - 2.0 * carry
    return _Arguments(log_asset, a1, log_cash, a2, log_image, a3, carry)


@inline
def _term(a: Jet, d: Jet, scale: float, gaussian: float, mills_ratio: float) -> Jet:
    """e^a N(d), given scale = e^a, gaussian = e^a n(d) and M(|d|)."""
    return exp_times_cdf(a, d, from_tail(d.value, scale, gaussian * mills_ratio), gaussian)


@inline
def _variance_over_twice_carry(tile: Tile, i: int, applies: bool) -> Jet:
    """σ²/2b where it applies, and elsewhere 0."""
    vol = tile.vol[i]
    per_carry = 1.0 / (tile.rate[i] - tile.dividend[i]) if applies else 0.0
    value = 0.5 * per_carry * vol * vol
    return jet(
        value, vol=per_carry * vol, vol_vol=per_carry, rate=-value * per_carry, dividend=value * per_carry
    )


@routine
def _premium_by_series(tile: Tile, i: int, side: float) -> Jet:
    """The premium per unit of L, where b is near 0.

    It is σ√T × gaussian × (M(u − l) − M(u + l)) / 2l, with l = ω b√T/σ and u = l − ω a1.
    """
    args = _arguments(tile, i, side)
    deviation = jet(tile.vol[i] * tile.root_years[i], vol=tile.root_years[i])
    exponent = args.log_asset - 0.5 * (args.a1 * args.a1)
    series = mills_series(ODD, exponent, args.carry - args.a1, args.carry * args.carry)
    return PDF_AT_ZERO * deviation * series

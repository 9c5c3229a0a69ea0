"""Cash paid at the moment of the touch: Haug's F (Reiner and Rubinstein 1991). One unit is worth

    F = (H/S)^(μ + λ) N(ηz) + (H/S)^(μ − λ) N(ηz − 2ηλσ√T)

    η   1 for a barrier H below the spot, and −1 for one above
    μ   (b − σ²/2) / σ², where b = r − q
    λ   √(μ² + 2r/σ²)
    z   ln(H/S) / σ√T + λσ√T

The second term is the first with −λ for λ. So with h = ln(H/S), each is

    e^(power × h) N(η (h + root × T) / σ√T),    power = μ ± λ,    root = ±λσ² = ±√(drift² + 2rσ²)

where drift = μσ². As ηh is negative, N's argument can be positive only in the term whose root has the sign
of η. That is the near term. The other, the far term, is always a tail.

From an image y of the log-spot x, h is measured from y, and both terms take the weight e^(μ(y − x)).
"""

import math
from typing import NamedTuple

from pricing.engines.closed_form.images import Image, log_weight
from pricing.engines.closed_form.series import EVEN, mills_series
from pricing.engines.closed_form.tile import (
    LANES,
    Tile,
    add_to_total,
    count_nonzero,
    exponentiate,
    inverse_vol,
    take_mills_ratio,
)
from pricing.numerics.jets import Jet, exp_times_cdf, jet, over_deviation
from pricing.numerics.jit import inline, routine
from pricing.numerics.special import PDF_AT_ZERO, from_tail, log_pdf

DOWN, UP = 1.0, -1.0  # η
_NEAR, _FAR = 1.0, -1.0  # the sign of η × root

# Below this λ²σ²T the two terms' Greeks cancel, and below zero (negative rates) λ is imaginary.
_SERIES_BELOW = 1e-3


class Barrier(NamedTuple):
    eta: float
    log_level: float  # on the scale of x


@routine
def add_hit_image(tile: Tile, cash: float, barrier: Barrier, image: Image) -> None:
    """In wanted lanes, add ± cash × e^(μ(y − x)) × F from the image y."""
    _set_roots_and_powers(tile, barrier.eta)

    for i in range(LANES):
        h, weight_exponent = _seen_from_image(tile, i, barrier, image)
        near_a, near_d = _exponent_and_limit(tile, i, _NEAR, barrier.eta, h, weight_exponent)
        _, far_d = _exponent_and_limit(tile, i, _FAR, barrier.eta, h, weight_exponent)
        years = tile.years[i]
        miss = (h.value - _drift(tile, i) * years) * tile.per_deviation[i]  # from the mean to the barrier
        log_gaussian = weight_exponent.value - tile.rate[i] * years + log_pdf(miss)
        by_formula = (tile.wanted[i] != 0.0) & (tile.singular[i] == 0.0)
        tile.gaussian[i] = log_gaussian if by_formula else -math.inf
        tile.near_scale[i] = near_a.value if by_formula else -math.inf
        tile.mills_near[i] = near_d.value
        tile.mills_far[i] = far_d.value
    exponentiate(tile.gaussian)
    exponentiate(tile.near_scale)
    take_mills_ratio(tile.mills_near)
    take_mills_ratio(tile.mills_far)

    signed_cash = image.sign * cash
    for i in range(LANES):
        h, weight_exponent = _seen_from_image(tile, i, barrier, image)
        gaussian = tile.gaussian[i]
        a, d = _exponent_and_limit(tile, i, _NEAR, barrier.eta, h, weight_exponent)
        near_value = from_tail(d.value, tile.near_scale[i], gaussian * tile.mills_near[i])
        near = exp_times_cdf(a, d, near_value, gaussian)
        a, d = _exponent_and_limit(tile, i, _FAR, barrier.eta, h, weight_exponent)
        far = exp_times_cdf(a, d, gaussian * tile.mills_far[i], gaussian)
        add_to_total(tile, i, signed_cash * (near + far))

    if count_nonzero(tile.singular) > 0:
        for i in range(LANES):
            if tile.singular[i]:
                add_to_total(tile, i, signed_cash * _by_series(tile, i, barrier, image))


@inline
def _drift(tile: Tile, i: int) -> float:
    """μσ² = b − σ²/2."""
    return tile.rate[i] - tile.dividend[i] - 0.5 * tile.vol[i] * tile.vol[i]


@inline
def _set_roots_and_powers(tile: Tile, eta: float) -> None:
    """Find λσ² and μ ± λ, and flag the wanted lanes that need the series."""
    for i in range(LANES):
        vol, rate = tile.vol[i], tile.rate[i]
        drift = _drift(tile, i)
        root_squared = drift * drift + 2.0 * rate * vol * vol
        singular = root_squared * tile.years[i] < _SERIES_BELOW * vol * vol
        tile.singular[i] = tile.wanted[i] if singular else 0.0
        root = 1.0 if singular else math.sqrt(root_squared)  # any finite stand-in will do
        tile.root[i] = eta * root
        tile.per_root[i] = eta / root

        # At low vol one of μ ± λ cancels, so it comes from the product of the two, −2r/σ².
        signed_root = math.copysign(root, drift)
        per_vol = inverse_vol(tile, i)
        large_power = (drift + signed_root) * per_vol * per_vol
        small_power = -2.0 * rate / (drift + signed_root)
        near_is_large = eta * signed_root > 0.0
        tile.near_power[i] = large_power if near_is_large else small_power
        tile.far_power[i] = small_power if near_is_large else large_power


@inline
def _seen_from_image(tile: Tile, i: int, barrier: Barrier, image: Image) -> tuple[Jet, Jet]:
    """h, the log-distance from the image to the barrier, and μ(y − x)."""
    y = image.sign * tile.x[i] + image.shift
    return jet(barrier.log_level - y, x=-image.sign), log_weight(tile, i, y, image.sign)


@inline
def _exponent_and_limit(
    tile: Tile, i: int, term: float, eta: float, h: Jet, weight_exponent: Jet
) -> tuple[Jet, Jet]:
    """a and d in e^a N(d), for the near or the far term."""
    vol, rate = tile.vol[i], tile.rate[i]
    drift = _drift(tile, i)
    per_root = term * tile.per_root[i]

    # By differentiating root² = drift² + 2rσ².
    root_by_vol = (2.0 * rate - drift) * vol * per_root
    root = jet(
        term * tile.root[i],
        vol=root_by_vol,
        vol_vol=(vol * vol - drift + 2.0 * rate - root_by_vol * root_by_vol) * per_root,
        rate=(drift + vol * vol) * per_root,
        dividend=-drift * per_root,
    )

    # The power p solves σ²p²/2 − drift × p − r = 0. Differentiating that, not μ ± λ, avoids cancelling.
    p = tile.near_power[i] if term == _NEAR else tile.far_power[i]
    p_by_vol = -vol * p * (p + 1.0) * per_root
    power = jet(
        p,
        vol=p_by_vol,
        vol_vol=-(p * (p + 1.0) + p_by_vol * (vol * (2.0 * p + 1.0) + root_by_vol)) * per_root,
        rate=(p + 1.0) * per_root,
        dividend=-p * per_root,
    )

    exponent = weight_exponent + power * h
    limit = over_deviation(h + tile.years[i] * root, eta * tile.per_deviation[i], inverse_vol(tile, i))
    return exponent, limit


@routine
def _by_series(tile: Tile, i: int, barrier: Barrier, image: Image) -> Jet:
    """The weighted F where λ is small or imaginary.

    It is gaussian × (M(u − l) + M(u + l)), with u = |h| / σ√T and l = λσ√T.
    """
    vol, years = tile.vol[i], tile.years[i]
    h, weight_exponent = _seen_from_image(tile, i, barrier, image)
    drift = jet(_drift(tile, i), vol=-vol, vol_vol=-1.0, rate=1.0, dividend=-1.0)
    rate_years = jet(tile.rate[i] * years, rate=years)

    towards_barrier = -barrier.eta * tile.per_deviation[i]
    u = over_deviation(h, towards_barrier, inverse_vol(tile, i))
    mean = over_deviation(years * drift, towards_barrier, inverse_vol(tile, i))
    miss = u - mean
    exponent = weight_exponent - rate_years - 0.5 * (miss * miss)
    l_squared = mean * mean + 2.0 * rate_years
    return 2.0 * PDF_AT_ZERO * mills_series(EVEN, exponent, u, l_squared)

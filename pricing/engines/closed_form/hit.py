"""Cash paid at the moment of the touch (Reiner and Rubinstein 1991).

With the log-distance c to the barrier and the drift ν towards it, one unit is worth the sum over
ρ = ±√(ν² + 2rσ²) of e^(κc) N(−(c + ρT) / σ√T), where κ = (ν + ρ)/σ². A second barrier adds images: the
same at a greater distance c', weighted by e^(ν(c − c')/σ²).
"""

import math

from pricing.engines.closed_form import tile as row
from pricing.engines.closed_form.series import EVEN, mills_series
from pricing.engines.closed_form.tile import LANES
from pricing.numerics.jets import Jet, per_deviation, plus, scaled, term, times
from pricing.numerics.jit import Floats, inline, routine
from pricing.numerics.special import LOG_ROOT_TWO_PI, from_tail, log_pdf

# Below this ρ²T/σ² the two terms' Greeks cancel, and below zero (negative rates) ρ is imaginary.
_SERIES_BELOW = 1e-3


@routine
def add_hit_cash(tile: Floats, cash: float, side: float, level: float, flip: float, shift: float) -> None:
    """In wanted lanes, add flip × cash for the image at distance c' = flip × c + shift."""
    for i in range(LANES):
        vol, rate, years = tile[row.VOL + i], tile[row.RATE + i], tile[row.YEARS + i]
        nu = _geometry(tile, i, side, level, flip, shift)[0].value
        square = nu * nu + 2.0 * rate * vol * vol
        singular = square * years < _SERIES_BELOW * vol * vol
        tile[row.SINGULAR + i] = tile[row.WANTED + i] if singular else 0.0
        root = math.copysign(1.0 if singular else math.sqrt(square), nu)
        # At low vol one of ν ± ρ cancels, so that κ comes from the product of the two, −2r/σ².
        per_vol = row.per_vol(tile, i)
        kappa, other_kappa = (nu + root) * per_vol * per_vol, -2.0 * rate / (nu + root)
        tile[row.ROOT + i], tile[row.PER_ROOT + i] = abs(root), 1.0 / abs(root)
        tile[row.KAPPA_FAR + i] = kappa if root > 0.0 else other_kappa
        tile[row.KAPPA_NEAR + i] = other_kappa if root > 0.0 else kappa
    for i in range(LANES):
        drift, distance, log_weight = _geometry(tile, i, side, level, flip, shift)
        near_a, near_d = _exponent_and_limit(tile, i, -1.0, side, drift, distance, log_weight)
        far_d = _exponent_and_limit(tile, i, 1.0, side, drift, distance, log_weight)[1]
        years, used = tile[row.YEARS + i], tile[row.WANTED + i] != tile[row.SINGULAR + i]
        gaussian = log_pdf((distance.value - drift.value * years) * tile[row.PER_DEVIATION + i])
        tile[row.EXP_1 + i] = log_weight.value - tile[row.RATE + i] * years + gaussian if used else -math.inf
        tile[row.EXP_2 + i] = near_a.value if used else -math.inf
        tile[row.MILLS_1 + i], tile[row.MILLS_2 + i] = near_d.value, far_d.value
    row.evaluate(tile, 2, 2)
    for i in range(LANES):
        drift, distance, log_weight = _geometry(tile, i, side, level, flip, shift)
        gaussian = tile[row.EXP_1 + i]
        a, d = _exponent_and_limit(tile, i, -1.0, side, drift, distance, log_weight)
        near = term(a, d, from_tail(d.value, tile[row.EXP_2 + i], gaussian * tile[row.MILLS_1 + i]), gaussian)
        a, d = _exponent_and_limit(tile, i, 1.0, side, drift, distance, log_weight)
        far = term(a, d, gaussian * tile[row.MILLS_2 + i], gaussian)  # here d < 0 always
        row.add(tile, i, flip * cash, plus(near, 1.0, far))
    if row.count(tile, row.SINGULAR):
        for i in range(LANES):
            if tile[row.SINGULAR + i]:
                row.add(tile, i, flip * cash, _by_series(tile, i, side, level, flip, shift))


@inline
def _geometry(
    tile: Floats, i: int, side: float, level: float, flip: float, shift: float
) -> tuple[Jet, Jet, Jet]:
    """ν, c' and ν(c − c')/σ²."""
    vol = tile[row.VOL + i]
    towards = side * (tile[row.RATE + i] - tile[row.DIVIDEND + i] - 0.5 * vol * vol)
    drift = Jet(towards, 0.0, 0.0, -side * vol, 0.0, -side, side, -side)
    c = abs(level - tile[row.X + i])
    distance = Jet(flip * c + shift, -flip * side, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    shortfall = Jet(c - distance.value, (flip - 1.0) * side, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    per_vol = row.per_vol(tile, i)
    return (
        drift,
        distance,
        times(per_deviation(per_deviation(drift, per_vol, per_vol), per_vol, per_vol), shortfall),
    )


@inline
def _exponent_and_limit(
    tile: Floats, i: int, sign: float, side: float, drift: Jet, distance: Jet, log_weight: Jet
) -> tuple[Jet, Jet]:
    """a and d in the term e^a N(d) for the root ρ of this sign."""
    vol, rate, nu = tile[row.VOL + i], tile[row.RATE + i], drift.value
    rho, per_rho = sign * tile[row.ROOT + i], sign * tile[row.PER_ROOT + i]
    rho_vol = (nu * drift.vol + 2.0 * rate * vol) * per_rho
    rho_vol_vol = (vol * vol - side * nu + 2.0 * rate - rho_vol * rho_vol) * per_rho
    root = Jet(
        rho, 0.0, 0.0, rho_vol, 0.0, rho_vol_vol, (side * nu + vol * vol) * per_rho, -side * nu * per_rho
    )
    # κ solves σ²κ²/2 − νκ − r = 0. Differentiating that equation, not its solution, avoids cancelling.
    k = tile[(row.KAPPA_FAR if sign > 0.0 else row.KAPPA_NEAR) + i]
    k_vol = -vol * k * (k + side) * per_rho
    k_vol_vol = -(k * (k + side) + k_vol * (vol * (2.0 * k + side) + rho_vol)) * per_rho
    kappa = Jet(k, 0.0, 0.0, k_vol, 0.0, k_vol_vol, (side * k + 1.0) * per_rho, -side * k * per_rho)
    limit = per_deviation(
        plus(distance, tile[row.YEARS + i], root), row.per_vol(tile, i), -tile[row.PER_DEVIATION + i]
    )
    return plus(log_weight, 1.0, times(kappa, distance)), limit


@routine
def _by_series(tile: Floats, i: int, side: float, level: float, flip: float, shift: float) -> Jet:
    per_vol, per_s, years = row.per_vol(tile, i), tile[row.PER_DEVIATION + i], tile[row.YEARS + i]
    drift, distance, log_weight = _geometry(tile, i, side, level, flip, shift)
    z, m = per_deviation(distance, per_vol, per_s), per_deviation(scaled(years, drift), per_vol, per_s)
    rate_years = Jet(tile[row.RATE + i] * years, 0.0, 0.0, 0.0, 0.0, 0.0, years, 0.0)
    gap = plus(z, -1.0, m)
    exponent = plus(plus(log_weight, -1.0, rate_years), -0.5, times(gap, gap))
    return scaled(
        2.0 * math.exp(-LOG_ROOT_TWO_PI), mills_series(EVEN, exponent, z, plus(times(m, m), 2.0, rate_years))
    )

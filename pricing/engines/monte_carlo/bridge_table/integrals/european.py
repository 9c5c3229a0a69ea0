"""Black's formula as a jet, for a contract whose barrier no longer matters."""

import math
from typing import NamedTuple

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import VolAndCarry
from pricing.numerics.jets import Jet, exp_times_cdf, jet, over_deviation
from pricing.numerics.jit import REAL, inline, routine, type_of
from pricing.numerics.special import exp, log, log_pdf, scaled_cdf


class European(NamedTuple):
    """It pays flat + (asset × S + cash, where direction × (S − strike) > 0) at expiry."""

    flat: float = 0.0
    asset: float = 0.0
    cash: float = 0.0
    direction: float = 0.0  # 1 for a call, −1 for a put, 0 for no option
    strike: float = 0.0


EUROPEAN = type_of(European, REAL, REAL, REAL, REAL, REAL)


@routine
def undiscounted(european: European, spot: float, market: VolAndCarry, years: float) -> Jet:
    """flat + asset × forward × N(d₁) + cash × N(d₂), with d₁ and d₂ negated for a put."""
    flat = jet(european.flat)
    if not european.direction:
        return flat
    vol = market.vol
    moneyness = log(spot / european.strike) + market.carry * years  # ln(forward / strike)
    log_forward = jet(moneyness, x=1.0, rate=years, dividend=-years)
    half_variance = jet(0.5 * vol * vol * years, vol=vol * years, vol_vol=years)
    per_deviation = european.direction / (vol * math.sqrt(years))
    d1 = over_deviation(log_forward + half_variance, per_deviation, 1.0 / vol)
    d2 = over_deviation(log_forward - half_variance, per_deviation, 1.0 / vol)
    asset_leg = european.asset * european.strike * _scaled_cdf(log_forward, d1)
    return flat + asset_leg + european.cash * _scaled_cdf(jet(0.0), d2)


@inline
def _scaled_cdf(a: Jet, d: Jet) -> Jet:
    """e^a N(d)."""
    return exp_times_cdf(a, d, scaled_cdf(a.value, d.value), exp(a.value + log_pdf(d.value)))

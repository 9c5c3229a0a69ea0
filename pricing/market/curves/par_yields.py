"""Zero rates from par yields, as the US Treasury publishes them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pricing.market.curves.curve import Curve
from pricing.numerics.jit import Floats

COUPONS_A_YEAR = 2
_WIDEST_FROM_PAR = 0.5  # the zero rate is searched for this far either side of the yield


class ParBond(NamedTuple):
    """A bond that is worth its face. With one payment it is a bill, which earns simple interest."""

    payment_years: Floats  # the last is its maturity
    coupon: float  # a year


def zero_rates(bonds: Sequence[ParBond]) -> Floats:
    """The continuous rate to each maturity, such that a Curve through them prices every bond at par.

    The bonds are in order of maturity.
    """
    from scipy.optimize import brentq

    years: list[float] = []
    rates: list[float] = []

    def value_over_par(rate: float, bond: ParBond) -> float:
        times = bond.payment_years
        discounts = np.exp(-Curve(years, [*rates, rate]).zero(times) * times)
        accrual = times[0] if len(times) == 1 else 1 / COUPONS_A_YEAR
        return float(bond.coupon * accrual * discounts.sum() + discounts[-1] - 1)

    for bond in bonds:
        years.append(float(bond.payment_years[-1]))
        bracket = (bond.coupon - _WIDEST_FROM_PAR, bond.coupon + _WIDEST_FROM_PAR)
        rates.append(brentq(value_over_par, *bracket, args=(bond,), xtol=1e-15))
    return np.array(rates)

"""The series that takes over where the lookback and cash-at-the-hit formulas turn singular.

With Mills' ratio M, both need one of

    (M(z − l) + M(z + l)) / 2  = ∫ cosh(lt) e^(−zt − t²/2) dt       (even)
    (M(z − l) − M(z + l)) / 2l = ∫ sinh(lt) / l e^(−zt − t²/2) dt   (odd)

over t > 0. Each is a power series in p = l², so it runs on through p = 0 to an imaginary l.
"""

from pricing.numerics.jets import Jet, Partials, chain, relative_exp, times
from pricing.numerics.jit import routine
from pricing.numerics.polynomials import mills
from pricing.numerics.special import exp, from_tail, log_pdf

EVEN, ODD = 0.0, 1.0


@routine
def mills_series(parity: float, exponent: Jet, z: Jet, p: Jet) -> Jet:
    """e^exponent × the even or the odd integral."""
    scale = exp(exponent.value)
    # Moments m_n = scale ∫ tⁿ e^(−zt − t²/2) dt obey m_(n+1) = n m_(n−1) − z m_n, and ∂m_n/∂z = −m_(n+1).
    m0 = from_tail(-z.value, exp(exponent.value - log_pdf(z.value)), scale * mills(abs(z.value)))
    m1 = scale - z.value * m0
    n = parity
    if parity == ODD:
        m0, m1 = m1, m0 - z.value * m1
    value = by_z = by_p = by_zz = by_zp = by_pp = 0.0
    power, power_p, power_pp = 1.0, 0.0, 0.0  # pᵏ / n! and its derivatives
    for _ in range(12 + int(5.0 * abs(p.value))):
        m2 = (n + 1.0) * m0 - z.value * m1
        value, by_z, by_zz = value + power * m0, by_z - power * m1, by_zz + power * m2
        by_p, by_zp, by_pp = by_p + power_p * m0, by_zp - power_p * m1, by_pp + power_pp * m0
        m0, m1 = m2, (n + 2.0) * m1 - z.value * m2
        shrink = 1.0 / ((n + 1.0) * (n + 2.0))
        power_pp = (power_pp * p.value + 2.0 * power_p) * shrink
        power_p = (power_p * p.value + power) * shrink
        power, n = power * p.value * shrink, n + 2.0
    return times(relative_exp(exponent), chain(Partials(value, by_z, by_p, by_zz, by_zp, by_pp), z, p))

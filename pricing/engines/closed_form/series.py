"""The series that takes over where the lookback and cash-at-the-hit formulas turn singular.

With Mills' ratio M, both need one of

    (M(u − l) + M(u + l)) / 2  = ∫ cosh(lt) e^(−ut − t²/2) dt     = Σ pᵏ m(2k) / (2k)!            (even)
    (M(u − l) − M(u + l)) / 2l = ∫ sinh(lt) / l e^(−ut − t²/2) dt = Σ pᵏ m(2k + 1) / (2k + 1)!    (odd)

over t > 0. Each is a power series in p = l², so it runs on through p = 0 to an imaginary l. The moments
m(n) = ∫ tⁿ e^(−ut − t²/2) dt follow by parts:

    m(0) = M(u),    m(1) = 1 − u m(0),    m(n + 1) = n m(n − 1) − u m(n),    ∂m(n)/∂u = −m(n + 1)
"""

from pricing.numerics.jets import Jet, Partials, chain, relative_exp
from pricing.numerics.jit import routine
from pricing.numerics.polynomials import mills
from pricing.numerics.special import exp, from_tail, log_pdf

EVEN, ODD = 0.0, 1.0  # the n of the first moment in the sum

# The terms shrink about as (p/2)ᵏ / k!, so a larger |p| needs more of them.
_FEWEST_TERMS = 12
_MORE_TERMS_PER_UNIT_OF_P = 5.0


@routine
def mills_series(parity: float, exponent: Jet, u: Jet, p: Jet) -> Jet:
    """e^exponent × the even or the odd series."""
    # The moments carry e^exponent from the start, since M(u) alone overflows far below u = 0.
    scale = exp(exponent.value)
    moment = from_tail(-u.value, exp(exponent.value - log_pdf(u.value)), scale * mills(abs(u.value)))
    next_moment = scale - u.value * moment
    if parity == ODD:
        moment, next_moment = next_moment, moment - u.value * next_moment

    n = parity
    coefficient, coefficient_p, coefficient_pp = 1.0, 0.0, 0.0  # pᵏ / n! and its derivatives
    value = by_u = by_p = by_uu = by_up = by_pp = 0.0
    for _ in range(_FEWEST_TERMS + int(_MORE_TERMS_PER_UNIT_OF_P * abs(p.value))):
        moment_after_next = (n + 1.0) * moment - u.value * next_moment
        value += coefficient * moment
        by_u -= coefficient * next_moment
        by_uu += coefficient * moment_after_next
        by_p += coefficient_p * moment
        by_up -= coefficient_p * next_moment
        by_pp += coefficient_pp * moment

        moment = moment_after_next
        next_moment = (n + 2.0) * next_moment - u.value * moment
        factorial_ratio = 1.0 / ((n + 1.0) * (n + 2.0))
        coefficient_pp = (coefficient_pp * p.value + 2.0 * coefficient_p) * factorial_ratio
        coefficient_p = (coefficient_p * p.value + coefficient) * factorial_ratio
        coefficient = coefficient * p.value * factorial_ratio
        n += 2.0

    series = Partials(value=value, a=by_u, b=by_p, aa=by_uu, ab=by_up, bb=by_pp)
    return relative_exp(exponent) * chain(series, u, p)

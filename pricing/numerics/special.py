"""exp, log and the normal law without branches or library calls, so that loops over them vectorise."""

import math

import numpy as np

from pricing.numerics import polynomials
from pricing.numerics.jit import inline

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
PDF_AT_ZERO = math.exp(-LOG_ROOT_TWO_PI)  # n(0) = 1 / √2π

_LN2_HIGH = float(np.float32(math.log(2)))  # short enough that k × it is exact
_LN2_LOW = -1.904654299957768e-09  # the rest of ln 2
_LARGEST_EXPONENT = 700.0  # e^709.8 overflows

# The layout of a double.
MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
_ROUNDER = 1.5 * 2.0**MANTISSA_BITS  # adding it leaves the nearest integer in the low bits
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@inline
def exp(x: float) -> float:
    """e^x; exactly 0 below −700, and capped at e^700 above, so that 0 × it stays 0."""
    # e^x = 2^k × e^(x − k ln 2), with k the whole number nearest to x / ln 2.
    capped = x if x < _LARGEST_EXPONENT else _LARGEST_EXPONENT
    shifted = capped * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    biased_k = np.float64(shifted).view(np.int64) + EXPONENT_BIAS
    power_of_two = np.int64(biased_k << MANTISSA_BITS).view(np.float64)
    value = polynomials.exponential(capped - k * _LN2_HIGH - k * _LN2_LOW) * power_of_two
    return value if x > -_LARGEST_EXPONENT else 0.0


@inline
def log(x: float) -> float:
    """ln x, for a positive finite x."""
    # x = 2^k × mantissa, with the mantissa between √½ and √2; its log is 2 atanh(s).
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << MANTISSA_BITS)).view(np.float64)
    k = np.int64(exponent + _ROUNDER_BITS).view(np.float64) - _ROUNDER
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return k * math.log(2) + s * polynomials.atanh_ratio(s * s)


@inline
def log_pdf(d: float) -> float:
    """ln n(d). Added to another exponent before exp, it keeps e^a n(d) finite where e^a overflows."""
    return -0.5 * d * d - LOG_ROOT_TWO_PI


@inline
def from_tail(d: float, scale: float, tail: float) -> float:
    """scale × N(d), given tail = scale × N(−|d|). The scale is only read where d > 0."""
    return scale - tail if d > 0.0 else tail


@inline
def scaled_cdf(a: float, d: float) -> float:
    """e^a N(d)."""
    return from_tail(d, exp(a), exp(a + log_pdf(d)) * polynomials.mills(abs(d)))


@inline
def cdf(d: float) -> float:
    """N(d)."""
    return from_tail(d, 1.0, exp(log_pdf(d)) * polynomials.mills(abs(d)))

"""The laws of X(t) = drift × t + vol × W(t), which starts at 0, with its extreme and its first passage.

For a lognormal spot, X is ln(S(t) / S(0)) and the drift is rate − dividend − vol²/2. Arguments broadcast.
All follow from the reflection principle and Girsanov's weight e^(drift × x / vol² − drift² t / 2 vol²).
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr

from pricing.errors import PricingError
from pricing.numerics.jit import Floats

__all__ = ["extreme_cdf", "extreme_pdf", "joint_cdf", "joint_pdf", "passage_pdf", "passage_probability"]

Extreme = Literal["max", "min"]


def joint_cdf(
    x: ArrayLike,
    level: ArrayLike,
    t: ArrayLike,
    *,
    drift: ArrayLike = 0,
    vol: ArrayLike = 1,
    extreme: Extreme = "max",
) -> Floats:
    """P(X(t) ≤ x and the extreme up to t ≤ level)."""
    side = _side(extreme)
    (end, bound), mean, _ = _standardised((x, level), t, drift, vol)
    bound = side * np.maximum(side * bound, 0.0)
    near = np.minimum(end, bound)
    if side > 0:
        return np.maximum(ndtr(near - mean) - _mirrored(near, bound, mean), 0.0)
    came_back = _mirrored(-bound, -bound, -mean) - _mirrored(-np.maximum(end, bound), -bound, -mean)
    return ndtr(near - mean) + came_back


def joint_pdf(
    x: ArrayLike,
    level: ArrayLike,
    t: ArrayLike,
    *,
    drift: ArrayLike = 0,
    vol: ArrayLike = 1,
    extreme: Extreme = "max",
) -> Floats:
    """The density of X(t) and the extreme up to t."""
    side = _side(extreme)
    (end, bound), mean, deviation = _standardised((x, level), t, drift, vol)
    image, possible = 2 * bound - end, side * bound >= np.maximum(side * end, 0.0)
    exponent = np.where(possible, -0.5 * (end - mean) ** 2 - 2 * bound * (bound - end), -np.inf)
    return 2 * abs(image) * np.exp(exponent) / (np.sqrt(2 * np.pi) * deviation**2)


def extreme_cdf(
    level: ArrayLike, t: ArrayLike, *, drift: ArrayLike = 0, vol: ArrayLike = 1, extreme: Extreme = "max"
) -> Floats:
    """P(the extreme up to t ≤ level)."""
    side = _side(extreme)
    passed = passage_probability(
        side * np.maximum(side * np.asarray(level, float), 0), t, drift=drift, vol=vol
    )
    return 1 - passed if side > 0 else passed


def extreme_pdf(
    level: ArrayLike, t: ArrayLike, *, drift: ArrayLike = 0, vol: ArrayLike = 1, extreme: Extreme = "max"
) -> Floats:
    """The density of the extreme up to t."""
    side = _side(extreme)
    (bound,), mean, deviation = _standardised((level,), t, drift, vol)
    distance, towards = abs(bound), side * mean
    density = _gaussian(distance - towards) - towards * _mirrored(distance, distance, towards)
    return np.where(side * bound >= 0, 2 * density / deviation, 0.0)


def passage_probability(
    level: ArrayLike, t: ArrayLike, *, drift: ArrayLike = 0, vol: ArrayLike = 1
) -> Floats:
    """The chance of reaching a level, above or below 0, by t."""
    (bound,), mean, _ = _standardised((level,), t, drift, vol)
    distance, towards = abs(bound), np.sign(bound) * mean
    return ndtr(towards - distance) + _mirrored(distance, distance, towards)


def passage_pdf(level: ArrayLike, t: ArrayLike, *, drift: ArrayLike = 0, vol: ArrayLike = 1) -> Floats:
    """The density, at t, of the time when a level is first reached."""
    (bound,), mean, _ = _standardised((level,), t, drift, vol)
    return abs(bound) * _gaussian(bound - mean) / np.asarray(t, float)


def _side(extreme: str) -> float:
    if extreme not in ("max", "min"):
        raise PricingError(f"extreme is {extreme!r}; it must be max or min")
    return 1.0 if extreme == "max" else -1.0


def _standardised(
    places: tuple[ArrayLike, ...], t: ArrayLike, drift: ArrayLike, vol: ArrayLike
) -> tuple[list[Floats], Floats, Floats]:
    """The places and the mean in standard deviations, and that deviation. Infinite places become very far."""
    years, sigma = np.asarray(t, float), np.asarray(vol, float)
    for name, values in (("t", years), ("vol", sigma)):
        if not ((values > 0) & np.isfinite(values)).all():
            raise PricingError(f"{name} must be positive and finite")
    deviation = sigma * np.sqrt(years)
    scaled = [np.clip(np.asarray(place, float) / deviation, -1e100, 1e100) for place in places]
    return scaled, np.asarray(drift, float) * years / deviation, deviation


def _gaussian(z: Floats) -> Floats:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _mirrored(end: Floats, bound: Floats, mean: Floats) -> Floats:
    """P(the maximum reaches bound ≥ 0, and X ≤ end ≤ bound). Exponents are added, so low vol cannot overflow."""
    return np.exp(2 * mean * bound + log_ndtr(end - 2 * bound - mean))

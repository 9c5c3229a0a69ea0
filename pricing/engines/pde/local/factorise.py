"""One span's matrix, for a march's markets. Each variance is worked out as its row is reached, while the
division of the row before is in flight."""

import numpy as np

from pricing.engines.pde.march import eliminate, fix_end
from pricing.models.dupire import (
    LANE_FIELDS,
    local_variance,
    spread_forward,
    spread_spot,
    variance_with_dividends,
)
from pricing.numerics import special
from pricing.numerics.jit import Floats, Record, inline, routine
from pricing.numerics.lanes import load

# The rows of `lanes`: one for each of a market's LANE_FIELDS, and then scratch for the forward.
LOG_FIT_SPOT, FACTOR, ADDED, RATE, DIVIDEND = range(len(LANE_FIELDS))
LANE_ROWS = len(LANE_FIELDS) + 2
_LOG_FORWARD, _ROOT_FORWARD = range(len(LANE_FIELDS), LANE_ROWS)


@inline
def fix_outside(first: int, last: int, count: int, scratch: np.ndarray) -> None:
    """The values at these two nodes, and beyond them, are known."""
    for i in range(first + 1):
        fix_end(i, scratch)
    for i in range(last, count):
        fix_end(i, scratch)


@inline
def under_local_vol(
    entries: np.ndarray,
    span: Record,
    length: float,
    inner: range,
    x: Floats,
    weights: Floats,
    lanes: np.ndarray,
    scratch: np.ndarray,
) -> None:
    time = (span.start + span.end) / 2
    rate = span.rate + load(lanes, RATE)
    added_carry = load(lanes, RATE) - load(lanes, DIVIDEND)
    carry = (span.rate - span.dividend) + added_carry
    log_forward = load(lanes, LOG_FIT_SPOT) + span.log_growth + added_carry * time
    factor, added = load(lanes, FACTOR), load(lanes, ADDED)
    previous = 0.0 * rate
    for i in inner:
        variance = local_variance(entries[i], time, x[i] - log_forward, carry, factor, added)
        previous = eliminate(i, variance, previous, weights, length, rate, carry, scratch)


@routine
def with_dividends(
    entries: np.ndarray,
    span: Record,
    length: float,
    inner: range,
    spots: Floats,
    weights: Floats,
    scale: float,
    lanes: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Under local vol, with cash dividends of `scale` times their amounts."""
    for lane in range(len(lanes[0].lane)):
        own_carry = lanes[RATE].lane[lane] - lanes[DIVIDEND].lane[lane]
        forward = spread_forward(span, lanes[LOG_FIT_SPOT].lane[lane], own_carry, scale)
        lanes[_LOG_FORWARD].lane[lane] = special.log(forward)
        lanes[_ROOT_FORWARD].lane[lane] = np.sqrt(forward)
    log_forward, root_forward = load(lanes, _LOG_FORWARD), load(lanes, _ROOT_FORWARD)
    rate = span.rate + load(lanes, RATE)
    carry = rate - (span.dividend + load(lanes, DIVIDEND))
    factor, added = load(lanes, FACTOR), load(lanes, ADDED)
    previous = 0.0 * rate
    for i in inner:
        strike = spread_spot(spots[i], scale * span.gap)
        variance = variance_with_dividends(
            entries[i], span, scale, strike, log_forward, root_forward, carry, factor, added
        )
        variance = variance * (strike / spots[i]) ** 2
        previous = eliminate(i, variance, previous, weights, length, rate, carry, scratch)


@routine
def at_level_vols(
    span: Record, length: float, inner: range, weights: Floats, lanes: np.ndarray, scratch: np.ndarray
) -> None:
    rate = span.rate + load(lanes, RATE)
    carry = rate - (span.dividend + load(lanes, DIVIDEND))
    variance = load(lanes, ADDED) * load(lanes, ADDED)
    previous = 0.0 * rate
    for i in inner:
        previous = eliminate(i, variance, previous, weights, length, rate, carry, scratch)


@routine
def at_given_variances(
    variances: np.ndarray,
    span: Record,
    length: float,
    inner: range,
    weights: Floats,
    lanes: np.ndarray,
    scratch: np.ndarray,
) -> None:
    rate = span.rate + load(lanes, RATE)
    carry = rate - (span.dividend + load(lanes, DIVIDEND))
    previous = 0.0 * rate
    for i in inner:
        previous = eliminate(i, load(variances, i), previous, weights, length, rate, carry, scratch)

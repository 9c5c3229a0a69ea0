"""The market that each trade sees in each scenario, and the range in which we stand behind a price."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import LARGEST_LEVEL, SMALLEST_LEVEL, vol_faults
from pricing.faults import Fault
from pricing.numerics.jit import Flags, Floats

VOL_FLOOR = 0.001
LARGEST_RATE = 1.0
# Past a discount factor of e^10, cash at the hit cancels away its own digits.
LOWEST_RATE_TIMES_YEARS = -10.0


class Markets(NamedTuple):
    """Arrays over (trade, scenario); any may be a broadcast view."""

    unshocked_spot: Floats
    spot: Floats
    vol: Floats
    rate: Floats
    dividend: Floats
    elapsed: Floats  # years that pass, with the spot at its shocked level
    # The shock behind `vol`, for the trade's other vols: its surface, or the vol after the hit.
    vol_scale: Floats
    vol_shift: Floats
    with_greeks: Flags  # where not, an engine may leave them at 0


def unshocked(spot: Floats, vol: Floats, rate: Floats, dividend: Floats) -> Markets:
    zero = np.broadcast_to(0.0, spot.shape)
    return Markets(spot, spot, vol, rate, dividend, zero, zero, zero, np.ones(spot.shape, bool))


def shock_vol(vol: Floats, scale: Floats, shift: Floats) -> Floats:
    return np.maximum(vol * (1 + scale) + shift, np.minimum(vol, VOL_FLOOR))


def faults(quotes: Mapping[str, Floats]) -> Iterator[Fault]:
    """Every way in which those given of spot, vol, rate, dividend and cev_beta are out of range. NaN is."""
    for name, values in quotes.items():
        if name == "vol":
            yield from vol_faults(name, values)
        elif name in ("rate", "dividend"):
            cause = "is {value}, not within ±100% a year; 3% is written 0.03 or 3%"
            yield Fault(~(abs(values) <= LARGEST_RATE), name, cause)
        elif name == "cev_beta":
            yield Fault(~((values >= 0) & (values <= 1)), name, "is {value}; it must be from 0 to 1")
        else:
            positive = (values >= SMALLEST_LEVEL) & (values <= LARGEST_LEVEL)
            yield Fault(~positive, name, "is {value}; it must be a positive price")

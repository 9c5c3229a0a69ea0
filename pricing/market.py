"""The market that each trade sees in each scenario, and the range in which we stand behind a price."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from pricing.contracts import LARGEST_LEVEL, SMALLEST_LEVEL, Fault
from pricing.numerics.jit import Floats

LOWEST_VOL, HIGHEST_VOL = 1e-6, 5.0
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


def faults(quotes: Mapping[str, Floats]) -> Iterator[Fault]:
    """Every way in which unshocked spot, vol, rate and dividend are out of range. NaN is."""
    spot, vol = quotes["spot"], quotes["vol"]
    positive = (spot >= SMALLEST_LEVEL) & (spot <= LARGEST_LEVEL)
    yield Fault(~positive, "spot", "is {value}; it must be a positive price")
    yield Fault(~(vol >= LOWEST_VOL), "vol", f"is {{value}}; it must be positive ({LOWEST_VOL:f} or more)")
    yield Fault(vol > HIGHEST_VOL, "vol", "is {value}, over 500%; a vol of 20% is written 0.20 or 20%")
    for name in ("rate", "dividend"):
        cause = "is {value}, not within ±100% a year; 3% is written 0.03 or 3%"
        yield Fault(~(abs(quotes[name]) <= LARGEST_RATE), name, cause)

"""The range of quotes in which we stand behind a price."""

from collections.abc import Iterator, Mapping

from pricing.faults import Fault
from pricing.numerics.jit import Floats

SMALLEST_LEVEL, LARGEST_LEVEL = 1e-12, 1e15
LOWEST_VOL, HIGHEST_VOL = 1e-6, 5.0
LARGEST_RATE = 1.0
LONGEST_YEARS = 100
# Past a discount factor of e^10, cash at the hit cancels away its own digits.
LOWEST_RATE_TIMES_YEARS = -10.0


def quote_faults(quotes: Mapping[str, Floats]) -> Iterator[Fault]:
    """Check vols, rates, dividends and cev_beta by their names, and the rest as prices. NaN is a fault."""
    for name, values in quotes.items():
        if name == "vol":
            yield from vol_faults(name, values)
        elif name in ("rate", "dividend"):
            cause = "is {value}, not within ±100% a year; 3% is written 0.03 or 3%"
            yield Fault(~(abs(values) <= LARGEST_RATE), name, cause)
        elif name == "cev_beta":
            yield Fault(~((values >= 0) & (values <= 1)), name, "is {value}; it must be from 0 to 1")
        else:
            yield price_fault(name, values)


def vol_faults(column: str, vol: Floats) -> Iterator[Fault]:
    yield Fault(~(vol >= LOWEST_VOL), column, f"is {{value}}; it must be positive ({LOWEST_VOL:f} or more)")
    yield Fault(vol > HIGHEST_VOL, column, "is {value}, over 500%; a vol of 20% is written 0.20 or 20%")


def price_fault(column: str, level: Floats) -> Fault:
    in_range = (level >= SMALLEST_LEVEL) & (level <= LARGEST_LEVEL)
    return Fault(~in_range, column, "is {value}; it must be a positive price")


def pillar_fault(years: Floats) -> Fault:
    """Check the times of a curve's or a surface's quotes."""
    return Fault(~((years > 0) & (years < float("inf"))), "years", "is {value}; it must be a positive time")

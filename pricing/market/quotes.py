"""The four numbers that Black–Scholes takes."""

from typing import NamedTuple

from pricing.numerics.jit import Floats


class Quotes(NamedTuple):
    """A spot, one vol, and the zero rate and dividend yield to one expiry. The arrays broadcast together."""

    spot: Floats
    vol: Floats
    rate: Floats
    dividend: Floats

    def as_column(self) -> "Quotes":
        """From arrays over trades to arrays over (trade, scenario), the same in every scenario."""
        return Quotes._make(values[:, None] for values in self)

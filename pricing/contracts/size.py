"""How many units of the underlying one contract is on. Engines price one unit."""

import numpy as np

from pricing.contracts.columns import Columns
from pricing.numerics.jit import Flags, Floats


def is_counted_in_cash(columns: Columns) -> Flags:
    """Whether the quantity is in a pair's second currency."""
    on_a_pair = columns["first_currency"] != b""
    return on_a_pair & (columns["quantity_currency"] == columns["second_currency"])


def units(columns: Columns) -> Floats:
    """The multiplier, divided by the strike where the quantity is in a pair's second currency.

    A touch has no strike. Its quantity counts payouts, whichever currency it names.
    """
    by_strike = is_counted_in_cash(columns) & (columns["strike"] > 0)
    return columns.filled("multiplier") / np.where(by_strike, columns["strike"], 1.0)

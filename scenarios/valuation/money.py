"""The rule that turns a figure per unit into money, in the currency of the totals.

Workers apply it to a block as they price it, and readers apply it to a stored cube.
"""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats

# A cash Greek is per relative move of the spot, so it is multiplied by the spot once for each derivative in it.
SPOT_POWER = {"delta": 1, "gamma": 2, "vanna": 1}


class Conversion(NamedTuple):
    """What some trades' figures are multiplied by, in some scenarios. Its arrays broadcast against the figures."""

    weight: Floats  # quantity × fx, at the scenario's exchange rate
    spot: Floats | float = np.nan  # the scenario's spot, which only the measures in SPOT_POWER need

    def factor(self, measure: str) -> Floats:
        """The money that one unit of a measure stands for."""
        if measure in SPOT_POWER:
            return self.weight * self.spot ** SPOT_POWER[measure]
        return self.weight

    def in_money(self, measure: str, per_unit: Floats) -> Floats:
        """A price as the holding's value, or a Greek as a cash Greek."""
        return per_unit * self.factor(measure)

    def pnl(self, prices: Floats, base_value: Floats) -> Floats:
        """The holding's value at these prices, less its value with no shock."""
        pnl = self.in_money("price", prices)
        pnl -= base_value
        return pnl


def fx_delta(value: Floats, fx_power: np.ndarray) -> Floats:
    """The cash delta that comes from converting a value at a rate that moves as the spot to this power.

    It is 0 if the rate is fixed, even where the value is missing.
    """
    return np.where(fx_power == 0, 0.0, fx_power * value)

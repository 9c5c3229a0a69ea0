"""The name of something that adds up over trades."""

from typing import NamedTuple

from scenarios.shocks.names import BASE


class Figure(NamedTuple):
    """A measure in a set of scenarios. In money, the price is the value in the base set and the P&L in any other."""

    scenario_set: str
    measure: str = "price"


VALUE = Figure(BASE)
DELTA = Figure(BASE, "delta")

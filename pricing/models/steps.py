"""The time steps over which the PDE and simulated paths ask a model for its coefficients."""

from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Flags, Floats, Integers


class TimeSteps(NamedTuple):
    edges: Floats  # in years, from 0 to expiry
    ends_period: Flags  # by step: it ends at an observation, or at expiry

    @property
    def lengths(self) -> Floats:
        return np.diff(self.edges)

    def edges_within(self, years_left: Floats) -> Floats:
        """Over (market, edge), for markets in which a little time has passed: the first period shrinks."""
        passed = (self.edges[-1] - years_left)[:, None]
        first_period = self.edges[1:][self.ends_period][0]
        return self.edges - passed * np.minimum(self.edges / first_period, 1.0)


def even_steps(period_ends: Floats, counts: Integers) -> TimeSteps:
    """Cut each period into so many steps of one length."""
    last_steps = np.cumsum(counts)
    edge_numbers = np.arange(last_steps[-1] + 1)
    edges = np.interp(edge_numbers, np.append(0, last_steps), np.append(0.0, period_ends))
    return TimeSteps(edges, ends_period=np.isin(edge_numbers[1:], last_steps))

"""A mesh that moves with the forward, for when drift swamps vol.

On a fixed mesh, a feature that drifts d standard deviations needs about d nodes and d^1.5 steps. Measured in a unit
that grows with the forward, the spot has no drift at all, but then a barrier would cross the nodes.

So the unit grows only while the forward is out of reach of every barrier. A barrier stays on its node meanwhile,
nearer than it really is but still out of reach. While the forward is within reach of one, the unit stands still,
and that barrier is where it should be.

A cash dividend makes the forward drop. Out of reach, the unit drops with it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pricing.numerics.jit import Floats

BEFORE, AFTER = range(2)  # the forward's two values at one time: before and after any dividend


class Frame(NamedTuple):
    """The unit in which a moving mesh measures the spot. It is 1 today."""

    log_forward: Callable[[Floats], Floats]  # over (time, before or after)
    levels: Floats  # the logs of the barriers and any exercise level, which must stand still; ascending
    reach: float  # in the log: a level that is further than this from the forward is out of reach

    @property
    def _zones(self) -> tuple[Floats, Floats]:
        """Where each level's reach starts and ends. They do not overlap."""
        middles = (self.levels[:-1] + self.levels[1:]) / 2
        starts = np.maximum(self.levels - self.reach, np.append(-np.inf, middles)[: len(self.levels)])
        return starts, np.minimum(self.levels + self.reach, np.append(middles, np.inf)[: len(self.levels)])

    def place(self, log_spots: Floats) -> Floats:
        """The x at which the mesh has a level, or the forward once it is there."""
        today = self.log_forward(np.zeros(1))[0, BEFORE]
        within_reach = np.clip(log_spots[..., None], *self._zones) - np.clip(today, *self._zones)
        return today + within_reach.sum(axis=-1)

    def log_unit(self, times: Floats) -> Floats:
        """Over (time, before or after)."""
        log_forward = self.log_forward(times)
        return log_forward - self.place(log_forward)

    def turns(self, times: Floats) -> Floats:
        """When the unit starts or stops growing, if the forward is linear between these times."""
        gaps = self.log_forward(times) - np.concatenate(self._zones)[:, None, None]
        at_start, at_end = gaps[:, :-1, AFTER], gaps[:, 1:, BEFORE]
        edge, period = np.nonzero(at_start * at_end < 0)
        share = at_start[edge, period] / (at_start - at_end)[edge, period]
        return np.unique(times[period] + share * np.diff(times)[period])

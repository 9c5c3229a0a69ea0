"""What pricing needs besides the trades and their markets."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from pricing.contracts.schedule import NO_HOLIDAYS
from pricing.engines.monte_carlo.settings import MonteCarlo
from pricing.models.local_vol import LocalVol
from pricing.numerics.jit import Integers


@dataclass(frozen=True)
class Context:
    monte_carlo: MonteCarlo = field(default_factory=MonteCarlo)
    holidays: Integers = field(default_factory=NO_HOLIDAYS.copy)  # as schedule.holiday_keys
    surfaces: Mapping[int, LocalVol] = field(default_factory=dict)

    def for_trades(self, terms: np.ndarray) -> "Context":
        """Without the surfaces that these do not use, so that it is cheap to send."""
        used = np.unique(terms["surface"]).tolist() if self.surfaces else []
        return replace(self, surfaces={key: self.surfaces[key] for key in used if key in self.surfaces})

"""How much to simulate, and where."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from pricing.errors import PricingError

REPLICATES = 16  # independently scrambled sets of paths; their spread is the error bar
LANES = 128  # paths that advance together
FEWEST_PATHS, MOST_PATHS = REPLICATES * LANES, 2**31
DEVICES = ("auto", "cpu", "cuda")


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """Simulation settings.

    `paths` is rounded up to a multiple of 2,048. With a `tolerance` (in price per unit), it is where
    the simulation starts: paths double until the price's standard error is below the tolerance in every
    cell, or `max_paths` is reached. `method="stepping"` prices each cell by plain stepped paths and
    bumps: far slower, and independent of the default.
    """

    paths: int = 65_536
    seed: int = 1
    tolerance: float | None = None
    max_paths: int = 4_194_304
    method: Literal["shared", "stepping"] = "shared"
    device: Literal["auto", "cpu", "cuda"] = "auto"

    def __post_init__(self) -> None:
        for name, lowest, highest in (
            ("paths", 1, MOST_PATHS),
            ("max_paths", 1, MOST_PATHS),
            ("seed", 0, 2**63 - 1),
        ):
            value = getattr(self, name)
            if (
                isinstance(value, bool)
                or not isinstance(value, Integral)
                or not lowest <= int(value) <= highest
            ):
                raise PricingError(
                    f"{name} is {value!r}; it must be a whole number from {lowest} to {highest:,}"
                )
        if self.tolerance is not None and not (
            isinstance(self.tolerance, Real) and 0 < self.tolerance < math.inf
        ):
            raise PricingError(f"tolerance is {self.tolerance!r}; it must be a positive price")
        for name, known in (("method", ("shared", "stepping")), ("device", DEVICES)):
            if getattr(self, name) not in known:
                raise PricingError(f"{name} is {getattr(self, name)!r}; it must be one of {', '.join(known)}")


def paths_per_replicate(paths: int) -> int:
    return math.ceil(paths / FEWEST_PATHS) * LANES

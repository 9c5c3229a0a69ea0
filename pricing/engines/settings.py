"""The one engine setting that users have: how much to simulate, and where."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from pricing.contracts.columns import choice_code
from pricing.errors import PricingError

DEVICES = ("auto", "cpu", "cuda")
_MOST_PATHS = 2**31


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
        _check_whole("paths", self.paths, 1, _MOST_PATHS)
        _check_whole("max_paths", self.max_paths, 1, _MOST_PATHS)
        _check_whole("seed", self.seed, 0, 2**63 - 1)
        is_positive = isinstance(self.tolerance, Real) and 0 < self.tolerance < math.inf
        if self.tolerance is not None and not is_positive:
            raise PricingError(f"tolerance is {self.tolerance!r}; it must be a positive price")
        choice_code("method", self.method, ("shared", "stepping"))
        choice_code("device", self.device, DEVICES)


def _check_whole(name: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise PricingError(f"{name} is {value!r}; it must be a whole number from {lowest} to {highest:,}")

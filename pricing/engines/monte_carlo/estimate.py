"""A simulated result: one value from each replicate, and a bound on the error that they share."""

import math
from typing import NamedTuple

import numpy as np

from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Integers, kernel, reads, writes


class Estimate(NamedTuple):
    """`value` and `bias` are over (measure, cell). `noise`, each replicate less the mean, also has a replicate axis.

    Replicate k of every trade uses the same random numbers. So adding noise across trades, before
    taking its standard deviation, gives a total's error with the correlations allowed for.
    """

    value: Floats
    noise: Floats
    bias: Floats

    @classmethod
    def from_replicates(cls, samples: Floats, bias: Floats) -> "Estimate":
        mean = samples.mean(axis=-1)
        return cls(mean, samples - mean[..., None], bias)

    @classmethod
    def exact(cls, value: Floats) -> "Estimate":
        return cls(value.copy(), np.zeros((*value.shape, REPLICATES)), np.zeros_like(value))

    @classmethod
    def joined(cls, parts: list[tuple[Integers, "Estimate"]], settled: Floats) -> "Estimate":
        """Put each part at its cells, which ascend. Any other cell has its settled value."""
        if len(parts) == 1 and len(parts[0][0]) == settled.shape[1]:  # spares a copy of the noise
            return parts[0][1]
        found = cls.exact(settled)
        for cells, part in parts:
            found.put(cells, part)
        return found

    @classmethod
    def by_trade(cls, estimates: list["Estimate"]) -> "Estimate":
        """Stack the trades' estimates along a second axis. One alone is not copied."""
        if len(estimates) == 1:
            return cls._make(values[:, None] for values in estimates[0])
        return cls._make(np.stack(parts, axis=1) for parts in zip(*estimates, strict=True))

    def put(self, cells: np.ndarray, part: "Estimate") -> None:
        for whole, values in zip(self, part, strict=True):
            whole[:, cells] = values

    @property
    def stderr(self) -> Floats:
        return standard_error(self.noise, self.bias)


def standard_error(noise: Floats, bias: Floats) -> Floats:
    """Combine the scatter of the replicates with the bias. `noise` has a last axis for the replicate."""
    by_replicate = np.ascontiguousarray(noise, float).reshape(-1, REPLICATES)
    found = np.empty(noise.shape[:-1])
    found[...] = bias
    _add_noise(by_replicate, found.reshape(-1))
    return found


@kernel(reads(float, 2), writes(float))
def _add_noise(noise: Floats, errors: Floats) -> None:
    for i in range(len(errors)):
        squares = 0.0
        for replicate in range(REPLICATES):
            squares += noise[i, replicate] * noise[i, replicate]
        errors[i] = math.sqrt(squares / (REPLICATES * (REPLICATES - 1)) + errors[i] * errors[i])

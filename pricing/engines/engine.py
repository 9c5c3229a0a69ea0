"""What an engine declares about itself, and what it gives back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pricing.contracts.features import FEATURES
from pricing.contracts.lifecycle import Cells
from pricing.engines.settings import MonteCarlo
from pricing.models.model import Model
from pricing.numerics.jit import Floats, Integers


class TradeKind(NamedTuple):
    """All that decides whether an engine can price a trade."""

    model: type[Model]
    features: frozenset[str]  # names in FEATURES


@dataclass(frozen=True)
class Coverage:
    """Under any of these models, the engine prices any mix of these features."""

    models: set[type[Model]]
    features: set[str]

    def __post_init__(self) -> None:
        if unknown := self.features - FEATURES.keys():
            raise ValueError(f"no feature is named {sorted(unknown)}; there are {list(FEATURES)}")


class Cost(NamedTuple):
    """Rough seconds under a flat vol. They only size the tasks of a run."""

    a_cell: float
    a_trade: float


class Tolerances(NamedTuple):
    """What `validate` allows, as shares of each measure's size."""

    price: float
    first_order: float  # delta, vega and the rhos
    second_order: float  # the rest, with theta


class Errors(NamedTuple):
    """A simulation's errors, over (measure, trade, scenario). `noise` has one more axis, for the replicate."""

    noise: Floats  # each replicate less the mean
    bias: Floats  # a bound on what the replicates share
    paths: Integers  # by trade


class Values(NamedTuple):
    value: Floats  # over (measure, trade, scenario)
    errors: Errors | None = None  # if simulated


@dataclass(frozen=True)
class Engine:
    """It is refused any trade that none of its `covers` holds in full.

    `value` takes TERMS records, their cells, a model for each, and the settings. It should import its
    pricer when first called: a run loads only the engines that it uses, and SciPy is slow to load.
    """

    name: str
    covers: tuple[Coverage, ...]
    value: Callable[[np.ndarray, Cells, Iterable[Model], MonteCarlo], Values]
    kernels: Callable[[TradeKind], Sequence[str]]  # the main ones, as module:name, to compile ahead
    cost: Cost
    tolerances: Tolerances
    simulates: bool = False
    vectorised: bool = False  # many trades in one call cost less than one in each

    def can_price(self, kind: TradeKind) -> bool:
        return any(kind.model in cover.models and kind.features <= cover.features for cover in self.covers)

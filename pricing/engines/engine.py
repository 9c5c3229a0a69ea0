"""What an engine declares about itself, and what it gives back."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricing.contracts.features import FEATURES
from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import DAILY, EVERY_DAY, MONTHLY, WEEKLY, is_listed
from pricing.engines.settings import MonteCarlo
from pricing.engines.trades import Trades
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.quotes import Quotes
from pricing.market.snapshot import Market
from pricing.models.model import Model
from pricing.models.registry import MODELS
from pricing.numerics.jit import Floats, Integers

_OBSERVATIONS_A_YEAR = {EVERY_DAY: 365, DAILY: 261, WEEKLY: 52, MONTHLY: 12}


class TradeKind(NamedTuple):
    """All that decides whether an engine can price a trade."""

    model: type[Model]
    features: frozenset[str]  # names in FEATURES


@dataclass(frozen=True)
class Coverage:
    """Under any of these models, the engine prices any mix of these features that has the `required` ones."""

    models: set[type[Model]]
    features: set[str]
    required: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        if unknown := self.features - FEATURES.keys():
            raise ValueError(f"no feature is named {sorted(unknown)}; there are {list(FEATURES)}")


# An engine that prices a double barrier prices all of these, since reductions.py does the last two for it.
BARRIERS = {"single_barrier", "double_barrier", "cash_in_asset", "kiko", "later_payment"}
# model_free/hedges.py prices these for any engine.
HEDGES = Coverage(set(MODELS), {"hedge", "cash_dividends", "later_payment"}, required=frozenset({"hedge"}))


class Counts(NamedTuple):
    """How much work some scenarios give an engine. Each field is by trade, or is one number for all."""

    cells: Floats | float
    markets: Floats | float  # distinct markets, if the spot is ignored
    vols: Floats | float  # distinct vols
    spots: Floats | float  # distinct spots

    def plus(self, other: "Counts") -> "Counts":
        return Counts._make(ours + theirs for ours, theirs in zip(self, other, strict=True))


@dataclass(frozen=True)
class Workload:
    """Trades under one model, and all that decides how long an engine takes to price them."""

    terms: np.ndarray
    model: type[Model]
    monte_carlo: MonteCarlo
    with_greeks: Counts
    price_only: Counts
    quotes: Callable[[], Quotes]  # reads the unshocked ones, which few costs need
    smile: str
    date_lists: Mapping[int, Integers]
    priced_before: bool = False  # so that the engine's caches are already filled

    @property
    def cells(self) -> Floats | float:
        return self.with_greeks.cells + self.price_only.cells

    @property
    def markets(self) -> Floats | float:
        return self.with_greeks.markets + self.price_only.markets

    @property
    def spot_deviation(self) -> Floats:
        """The standard deviation of the spot at expiry, roughly."""
        quotes = self.quotes()
        return quotes.spot * quotes.vol * np.sqrt(self.terms["years"])

    @cached_property
    def observations(self) -> Floats:
        """About how many observations each trade has left, holidays aside. It is 0 under continuous monitoring."""
        monitoring = self.terms["monitoring"]
        found = np.maximum(monitoring, 0).astype(float)
        for code, a_year in _OBSERVATIONS_A_YEAR.items():
            dated = monitoring == code
            found[dated] = np.ceil(a_year * self.terms["years"][dated])
        for row in np.flatnonzero(is_listed(monitoring)):
            today = self.terms["expiry"][row] - self.terms["years"][row] * DAYS_A_YEAR
            found[row] = np.count_nonzero(self.date_lists[monitoring[row]] > today)
        return found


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
    """What an engine returns: every measure, with its errors if it was simulated."""

    value: Floats  # over (measure, trade, scenario)
    errors: Errors | None = None  # if simulated

    def parts(self) -> Iterator[tuple[Floats, bool]]:
        """Yield each array that a linear change must be applied to, with measure first and (trade, scenario) last.

        A flag with each says whether it is an error bound, whose terms add and never cancel.
        """
        yield self.value, False
        if self.errors is not None:
            yield np.moveaxis(self.errors.noise, -1, 1), False
            yield self.errors.bias, True

    def add(self, rows: Integers, other: "Values", times: float = 1.0) -> None:
        """Add a multiple of other values to those of the trades in `rows`."""
        for (ours, is_bound), (theirs, _) in zip(self.parts(), other.parts(), strict=False):
            ours[..., rows, :] += (abs(times) if is_bound else times) * theirs
        if self.errors is not None and other.errors is not None:
            self.errors.paths[rows] = np.maximum(self.errors.paths[rows], other.errors.paths)


@dataclass(frozen=True)
class Engine:
    """A pricing method. It is given only trades that one of its `covers` holds in full.

    `value` should import its pricer when first called: a run loads only the engines that it uses, and SciPy is
    slow to load.
    """

    name: str
    covers: tuple[Coverage, ...]
    value: Callable[[Trades, Market, Cells, MonteCarlo], Values]
    kernels: Callable[[TradeKind], Sequence[str]]  # the main ones, as module:name, to compile ahead
    # Seconds for each trade, on one core of the machine in docs/reference/performance.md.
    cost: Callable[[Workload], Floats]
    tolerances: Tolerances
    simulates: bool = False
    vectorised: bool = False  # many trades in one call cost less than one in each
    # Whether a trade's cells share neither work nor numbers, so that separate calls may price them.
    prices_cells_apart: Callable[[type[Model], MonteCarlo], bool] = lambda model, settings: False

    def can_price(self, kind: TradeKind) -> bool:
        return any(
            kind.model in cover.models and cover.required <= kind.features <= cover.features
            for cover in self.covers
        )

"""What an engine may ask of a model: dS/S = (r − q) dt + σ dW, with r, q and σ as the model has them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from pricing import risk_factors
from pricing.contracts.lifecycle import Cells
from pricing.market.curves.curve import flat_curve
from pricing.market.curves.forward import Forward
from pricing.market.snapshot import Underlying
from pricing.models.coefficients import MARKET, Axes, plain_spans
from pricing.numerics.jit import Flags, Floats
from pricing.risk_factors import Moves


class Coefficients(NamedTuple):
    """A model along some time steps and log-spots. Its functions take MARKET records."""

    spans: np.ndarray  # SPAN records over (shape, span), to whose rates a market adds its own
    # The mean of σ² over (span, market, node). One span stands for all if they are alike, and rows may be padded.
    variances: Callable[[np.ndarray], Floats]
    # By market: how much of the spot's distribution lies where its surface has arbitrage.
    arbitrage: Callable[[np.ndarray], Floats] = lambda markets: np.zeros(len(markets))


@dataclass(frozen=True)
class Model(ABC):
    """One underlying's dynamics. Unless a model says otherwise, each cell has one vol and one pair of rates."""

    underlying: Underlying

    name: ClassVar[str]
    description: ClassVar[str]  # it follows "cannot price"
    lognormal: ClassVar[bool] = False  # σ is one number
    # It follows whole curves and a surface. So σ changes with time, and theta needs a solution of its own.
    calibrated: ClassVar[bool] = False

    @property
    def beta(self) -> float:
        """`vol_at` goes as the spot to the power β − 1."""
        return 1.0

    @property
    def has_smile(self) -> bool:
        """Whether σ is fitted to vols that differ by strike."""
        return False

    @property
    def follows_spot(self) -> bool:
        """Whether another spot gives another σ(t, S). If not, one solution serves every spot."""
        return False

    @property
    def slides(self) -> bool:
        """Whether its smile moves with the spot."""
        return False

    @cached_property
    def curves(self) -> Forward:
        """The curves to which a market's `rate` and `dividend` are added."""
        return Forward(1.0, flat_curve(0.0), flat_curve(0.0))

    @property
    def jumps(self) -> Floats:
        """The times from today at which a rate or σ jumps."""
        return np.zeros(0)

    def vol_at(self, cells: Cells, spot: Floats | float) -> Floats:
        """Each cell's vol, were the spot to move there. For a calibrated model it is only a guide to σ."""
        return cells.vol

    def vol_at_the_money(self, cells: Cells, years: float) -> Floats:
        """By cell: the implied vol at the forward, to this time from today."""
        return cells.vol

    def lowest_vol(self, cells: Cells) -> Floats:
        """By cell: the lowest vol at any time and strike."""
        return cells.vol

    def added_carry(self, cells: Cells) -> Floats:
        """What each cell adds to the carry of the `curves`."""
        return cells.rate - cells.dividend

    def rough_vol(self, cells: Cells, years: float, levels: Floats) -> Floats:
        """Roughly the vol on the way to some levels, in this time from today. Cells and levels broadcast."""
        return self.vol_at(cells, levels) + 0.0 * levels

    def dynamics(self, cells: Cells) -> list[Floats]:
        """Unless the model is calibrated, cells that agree in these can share one solution."""
        return [cells.vol, cells.rate, cells.dividend]

    def markets(self, cells: Cells) -> np.ndarray:
        """A MARKET for each cell."""
        markets = np.zeros(cells.spot.shape, MARKET)
        markets["added"], markets["rate"], markets["dividend"] = cells.vol, cells.rate, cells.dividend
        markets["factor"] = markets["table_factor"] = 1.0
        markets["spot"] = markets["unbumped_spot"] = cells.spot
        return markets

    def moved(self, markets: np.ndarray, moves: Moves) -> np.ndarray:
        """Each market under each move, over (move, market)."""
        found = np.repeat(markets[None], len(moves), axis=0)
        self.move_spot(found, 1 + moves.of(risk_factors.SPOT)[:, None])
        found["added"] += moves.of(risk_factors.VOL)[:, None]
        found["rate"] += moves.of(risk_factors.RATE)[:, None]
        found["dividend"] += moves.of(risk_factors.DIVIDEND)[:, None]
        has_shape: Flags = ~moves.are_parallel
        found["shape"] = (np.cumsum(has_shape) * has_shape)[:, None]
        return found

    def move_spot(self, markets: np.ndarray, factor: Floats) -> None:
        """Multiply each market's spot, and give it the σ that goes with that."""
        markets["spot"] *= factor

    def rescale(self, markets: np.ndarray, log_factor: Floats, *, has_dividends: bool) -> None:
        """Multiply every price in each market, as a change of units would."""
        for name in ("spot", "unbumped_spot"):
            markets[name] *= np.exp(log_factor)
        if has_dividends:
            markets["log_scale"] += log_factor

    def spans(self, axes: Axes) -> np.ndarray:
        return plain_spans(self.curves, axes)

    @abstractmethod
    def coefficients(self, axes: Axes) -> Coefficients: ...

"""Black–Scholes as a local vol that is level, so that the solver for local vol can price it too."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.market.curve import flat_curve
from pricing.market.dynamics import STICKY_LOCAL_VOL
from pricing.market.fitted import BLEND, KNOTS, Splines
from pricing.market.quotes import Quotes
from pricing.market.snapshot import Underlying
from pricing.models.dupire import MARKET
from pricing.models.local_vol import Clocks, LocalVol, Outline, plain_spans
from pricing.numerics.grouping import groups
from pricing.numerics.jit import Floats, Integers

_NO_SPLINES = Splines(np.zeros(0, KNOTS), np.zeros((0, 0, 0)))
_MOST_DRIFT = 3.0  # standard deviations, by which a cell's forward may differ from that of its mesh
_DIGITS = 12  # that rates and vols are rounded to, so that the same shock is the same number in every trade


@dataclass(frozen=True)
class LevelVol(LocalVol):
    """A market's `added` is its whole vol. The quotes are typical ones: they only shape the mesh."""

    quotes: Quotes

    is_level = True

    @property
    def splines(self) -> Splines:
        return _NO_SPLINES

    def outline(self, years: float) -> Outline:
        spot, vol, rate, dividend = map(float, self.quotes)
        return Outline(spot, vol, rate, dividend, first_smile=years, jumps=np.zeros(0))

    def rough_vol(self, years: float, log_strikes: Floats) -> Floats:
        return np.full(log_strikes.shape, self.quotes.vol)

    def markets(self, cells: Cells) -> np.ndarray:
        markets = np.zeros(cells.spot.shape, MARKET)
        markets["added"] = cells.vol
        markets["rate"] = cells.rate - self.quotes.rate
        markets["dividend"] = cells.dividend - self.quotes.dividend
        markets["spot"] = markets["unbumped_spot"] = cells.spot
        return markets

    def clocks(self, edges: Floats, elapsed: Floats) -> Clocks:
        return Clocks(np.zeros(edges.shape, BLEND), plain_spans(self.underlying, edges, elapsed))


def as_level_vols(underlying: Underlying, cells: Cells) -> Iterator[tuple[Integers, LevelVol, Cells]]:
    """Black–Scholes cells in sets that a mesh can serve: their places, their model, and the cells to give it."""
    carry = cells.rate - cells.dividend
    usual_carry = _middle(carry - (cells.shock.rate - cells.shock.dividend))
    astray = abs(carry - usual_carry) * np.sqrt(cells.years) > _MOST_DRIFT * cells.vol
    for places in groups(astray, carry * astray):
        own = cells.select(places)
        if astray[places[0]]:  # its own rates shape its mesh
            none = np.zeros(len(places))
            own = own._replace(shock=own.shock._replace(rate=none, dividend=none))
        yield places, *_as_level_vol(underlying, own)


def _middle(values: Floats) -> Any:
    return np.sort(values)[len(values) // 2]


def _as_level_vol(underlying: Underlying, cells: Cells) -> tuple[LevelVol, Cells]:
    """The model for these Black–Scholes cells, and the cells with every difference between them as a shock."""
    shock = cells.shock
    unshocked = Quotes(
        cells.unshocked_spot, cells.unshocked_vol, cells.rate - shock.rate, cells.dividend - shock.dividend
    )
    typical = Quotes._make(map(_middle, unshocked))
    typical = typical._replace(rate=typical.rate.round(_DIGITS), dividend=typical.dividend.round(_DIGITS))
    shock = shock._replace(
        vol=shock.vol + (cells.unshocked_vol - typical.vol),
        rate=(cells.rate - typical.rate).round(_DIGITS - 1) + 0.0,
        dividend=(cells.dividend - typical.dividend).round(_DIGITS - 1) + 0.0,
    )
    level = underlying._replace(
        rates=flat_curve(float(typical.rate)),
        dividends=flat_curve(float(typical.dividend)),
        smile=STICKY_LOCAL_VOL,  # one solution serves every spot
    )
    return LevelVol(level, typical), cells._replace(shock=shock)

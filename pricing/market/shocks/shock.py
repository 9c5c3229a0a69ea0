"""What a scenario does to a market. Grid cells, stresses, history and the bumps for Greeks all come here.

A shock moves a whole curve or surface in parallel, and each vol stays with its strike. dynamics.py has
what else a move of the spot may keep, and shaped.py the moves that differ by tenor or by strike.

As time passes, each option keeps its implied vol and its zero rates: quotes stay with their dates, and
nothing slides down the term structure. That is the rule for theta and for a stress's days, in every model.
"""

from typing import Any, NamedTuple

import numpy as np

from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.quotes import Quotes
from pricing.market.vol_shape import Shape
from pricing.numerics.jit import Flags, Floats

VOL_FLOOR = 0.001


class Shock(NamedTuple):
    """Each field is a number, or an array that broadcasts over (trade, scenario)."""

    spot: Any = 0.0  # relative
    vol: Any = 0.0  # added, after scaling
    vol_scale: Any = 0.0  # relative
    rate: Any = 0.0  # added
    dividend: Any = 0.0  # added
    days: Any = 0.0  # that pass, with the spot at its shocked level

    @property
    def elapsed(self) -> Floats:
        """The time that passes, in years."""
        return self.days / DAYS_A_YEAR

    def apply(self, quotes: Quotes) -> Quotes:
        """Move what one option reads of the market. Passing time leaves all four as they are."""
        moves_vol = not (_is_none(self.vol) and _is_none(self.vol_scale))
        return Quotes(
            spot=quotes.spot if _is_none(self.spot) else quotes.spot * (1 + self.spot),
            vol=self.move_vol(quotes.vol) if moves_vol else quotes.vol,
            rate=quotes.rate if _is_none(self.rate) else quotes.rate + self.rate,
            dividend=quotes.dividend if _is_none(self.dividend) else quotes.dividend + self.dividend,
        )

    def move_vol(self, vol: Floats) -> Floats:
        """Move any implied vol, but not below the floor or, if it is lower already, below itself."""
        return np.maximum(self._unfloored(vol), np.minimum(vol, VOL_FLOOR))

    def move_smile(self, vol: Shape) -> Shape:
        """Move a vol with its derivatives in the strike. A floored vol is flat."""
        steepening = np.where(self.floors(vol.level), 0.0, 1 + self.vol_scale)
        return Shape(self.move_vol(vol.level), vol.skew * steepening, vol.curvature * steepening)

    def floors(self, vol: Floats) -> Flags:
        """Where the floor holds a vol up, by more than rounding."""
        return self._unfloored(vol) < np.minimum(vol, VOL_FLOOR) * (1 - 1e-9)

    def may_floor(self, vol: Floats) -> bool:
        """A quick test: if it is false, `floors` is false everywhere. A hedge's vol is NaN."""
        lowest_factor = 1 + np.min(self.vol_scale)
        return (
            lowest_factor < 0 or np.fmin.reduce(vol, axis=None) * lowest_factor + np.min(self.vol) < VOL_FLOOR
        )

    def _unfloored(self, vol: Floats) -> Floats:
        return vol * (1 + self.vol_scale) + self.vol


NO_SHOCK = Shock()


def _is_none(move: Any) -> bool:
    """Whether a field was left out, which saves a pass over the cells."""
    return isinstance(move, float) and move == 0.0

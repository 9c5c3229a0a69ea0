"""A stock's cash dividends. The spot drops by each at the end of its ex-date, and no shock changes the amount."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pricing.market.calendar import SAME_INSTANT
from pricing.numerics.jit import Floats


class CashDividends(NamedTuple):
    """The dividends that are still to come, in order."""

    years: Floats
    amounts: Floats

    def paid_by(self, years: ArrayLike) -> Floats:
        """The sum of the dividends that have gone ex by each time."""
        count = np.searchsorted(self.years, np.add(years, SAME_INSTANT))
        return np.append(0.0, np.cumsum(self.amounts))[count]

    def within(self, elapsed: float, years: float) -> "CashDividends":
        """The dividends in the `years` after some time has `elapsed`, with their times counted from then."""
        later = self.years - elapsed
        kept = (later > SAME_INSTANT) & (later <= years + SAME_INSTANT)
        return CashDividends(np.minimum(later[kept], years), self.amounts[kept])


NO_DIVIDENDS = CashDividends(years=np.zeros(0), amounts=np.zeros(0))

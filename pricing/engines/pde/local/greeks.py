"""Greeks from seven or eight bumps a cell. On one mesh a price is smooth, so bumps can be small and one-sided."""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.engines.bumps import fill_theta
from pricing.engines.problem import Problem
from pricing.market.quotes import Quotes
from pricing.models.local_vol import LocalVol
from pricing.numerics.jit import Floats, Integers

# Of the spot in standard deviations, and of the vol as a share of itself. Early exercise leaves a roughness
# that small bumps would magnify.
_BUMP, _AMERICAN_BUMP = 3e-4, 0.03
_RATE_BUMP, _AMERICAN_RATE_BUMP = 1e-5, 0.02  # each moves the forward by this many standard deviations


class _Bump(NamedTuple):
    spot: int = 0
    vol: int = 0
    rate: int = 0
    dividend: int = 0
    clock: int = 0


_BUMPS = {
    "spot_up": _Bump(spot=1),
    "spot_down": _Bump(spot=-1),
    "vol_up": _Bump(vol=1),
    "vol_down": _Bump(vol=-1),
    "both_up": _Bump(spot=1, vol=1),
    "rate_up": _Bump(rate=1),
}
_DIVIDEND_BUMP = {"dividend_up": _Bump(dividend=1)}
_AMERICAN_BUMPS = {"rate_down": _Bump(rate=-1), "dividend_down": _Bump(dividend=-1)}


class Greeks:
    """`vol` is typical of the cells, and `lag` is how far the second clock is ahead."""

    def __init__(self, problem: Problem, vol: float, lag: float) -> None:
        assert isinstance(problem.model, LocalVol)
        self._model = problem.model
        self._quotes = Quotes._make(getattr(problem.cells, name) for name in Quotes._fields)
        self._years = problem.years
        self._lag = lag
        pays_early = problem.trade["american"] or problem.trade["hit_cash"]
        self._bumps = _BUMPS | _DIVIDEND_BUMP if pays_early else _BUMPS
        if problem.trade["american"]:
            self._bumps = self._bumps | _AMERICAN_BUMPS
        # At a level vol, theta follows from the pricing equation instead, wherever that holds.
        if problem.trade["american"] or not problem.model.is_level:
            self._bumps = self._bumps | {"later": _Bump(clock=1)}  # last, as it has a table of its own
        self._counts = _Bump._make(np.transpose(list(self._bumps.values()))[..., None])  # each over (bump, 1)

        size, rate_size = (
            (_AMERICAN_BUMP, _AMERICAN_RATE_BUMP) if problem.trade["american"] else (_BUMP, _RATE_BUMP)
        )
        self._spot = size * min(vol * problem.period_ends[0] ** 0.5, 1.0)  # relative
        self._vol = size * vol
        self._rate = rate_size * min(vol / problem.years**0.5, 1 / problem.years)

    def bumped(self, markets: np.ndarray) -> np.ndarray:
        """Over (bump, cell)."""
        counts = self._counts
        bumped = np.repeat(markets[None], len(self._bumps), axis=0)
        self._model.move_spot(bumped, markets["spot"] * (1 + counts.spot * self._spot))
        bumped["added"] += counts.vol * self._vol
        bumped["rate"] += counts.rate * self._rate
        bumped["dividend"] += counts.dividend * self._rate
        bumped["clock"] = counts.clock
        return bumped

    def differences(self, price: Floats, bumped: Floats, cells: Integers) -> Floats:
        """From prices by cell and over (bump, cell), to (measure, cell)."""
        change = dict(zip(self._bumps, bumped - price, strict=True))
        quotes = Quotes._make(values[cells] for values in self._quotes)
        spot_bump = quotes.spot * self._spot
        values = np.empty((len(measures.MEASURES), len(price)))
        values[measures.PRICE] = price
        values[measures.DELTA] = (change["spot_up"] - change["spot_down"]) / (2 * spot_bump)
        values[measures.GAMMA] = (change["spot_up"] + change["spot_down"]) / spot_bump**2
        values[measures.VEGA] = (change["vol_up"] - change["vol_down"]) / (2 * self._vol)
        values[measures.VOLGA] = (change["vol_up"] + change["vol_down"]) / self._vol**2
        values[measures.VANNA] = (change["both_up"] - change["spot_up"] - change["vol_up"]) / (
            spot_bump * self._vol
        )
        values[measures.RHO] = self._by_rate(change, "rate")
        if "later" in change:
            values[measures.THETA] = change["later"] / self._lag
        else:
            fill_theta(values[..., None], quotes)
        if "dividend_up" in change:
            values[measures.DIVIDEND_RHO] = self._by_rate(change, "dividend")
        else:  # to raise both rates alike only discounts what is paid at expiry
            values[measures.DIVIDEND_RHO] = -values[measures.RHO] - self._years * price
        return values

    def _by_rate(self, change: dict[str, Floats], rate: str) -> Floats:
        if f"{rate}_down" in change:
            return (change[f"{rate}_up"] - change[f"{rate}_down"]) / (2 * self._rate)
        return change[f"{rate}_up"] / self._rate

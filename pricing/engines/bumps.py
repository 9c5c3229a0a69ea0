"""Greeks from prices in nearby markets, for the engines that have no exact derivatives."""

from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier
from pricing.engines.problem import Problem
from pricing.market.calendar import DAYS_A_YEAR
from pricing.market.quotes import Quotes
from pricing.numerics.jit import Flags, Floats

# The bumps at size 1, which suits simulation.
_SPOT_BUMP = 0.08  # in standard deviations to expiry
_VOL_BUMP = 0.04  # as a share of the vol
_RATE_BUMP = 0.03  # moves the forward by this many standard deviations
_TIME_BUMP = 0.02  # as a share of the time to expiry,
_TIME_BUMP_IN_PERIOD = 0.15  # and at most this share of the time to the next observation

# Beside a barrier the price turns quickly, and a spot bump is held to these shares:
_OF_ONE_STEP = 0.4  # of the standard deviation to the next observation
_OF_DRIFT_LAYER = 0.05  # of vol² / carry, the distance within which vol beats a strong drift
_OF_ROOM = 1 / 5  # of the distance to the barrier, if that is more than those
_OF_CORRIDOR = 1 / 10  # of the distance between two barriers
_ROOM_FOR_BOTH_SIDES = 2.5  # bumps; with less room, both lead away from the barrier


class _Bump(NamedTuple):
    """How many of each bump a market has. The two spot bumps are numbered, since they need not be opposite."""

    spot: int = 0
    vol: int = 0
    rate: int = 0
    dividend: int = 0
    time: int = 0


_SPOT_A, _SPOT_B = 1, 2
_BUMPS = {
    "base": _Bump(),
    "vol_up": _Bump(vol=1),
    "vol_down": _Bump(vol=-1),
    "spot_a": _Bump(spot=_SPOT_A),
    "spot_a_vol_up": _Bump(spot=_SPOT_A, vol=1),
    "spot_a_vol_down": _Bump(spot=_SPOT_A, vol=-1),
    "spot_b": _Bump(spot=_SPOT_B),
    "spot_b_vol_up": _Bump(spot=_SPOT_B, vol=1),
    "spot_b_vol_down": _Bump(spot=_SPOT_B, vol=-1),
    "rate_up": _Bump(rate=1),
    "rate_down": _Bump(rate=-1),
    "dividend_up": _Bump(dividend=1),
    "dividend_down": _Bump(dividend=-1),
}
# Only a calibrated model needs these. Under any other, theta follows from the pricing equation.
_TIME_BUMPS = {"later": _Bump(time=1), "twice_later": _Bump(time=2)}


class Bumps:
    """A problem's cells, bumped. `cells` is over (bump, cell), and its first row has no bump.

    `stretch` multiplies the same bumps, which shows their bias. `may_cross` is for an engine whose
    prices go on smoothly past a barrier.
    """

    def __init__(
        self, problem: Problem, size: float, stretch: float = 1.0, *, may_cross: bool = False
    ) -> None:
        self.problem = problem
        self._bumps = _BUMPS | _TIME_BUMPS if problem.model.calibrated else _BUMPS

        years = problem.years
        vol = np.minimum(problem.cells.vol, problem.vol_after_hit)
        self._log_spot = stretch * _log_spot_bumps(problem, size, may_cross)
        self._vol = stretch * size * _VOL_BUMP * vol / np.maximum(1.0, vol * years**0.5)
        self._rate = stretch * size * _RATE_BUMP * np.minimum(vol / years**0.5, 1 / years)
        self._time = stretch * size * min(_TIME_BUMP * years, _TIME_BUMP_IN_PERIOD * problem.period_ends[0])
        self.cells = self._bumped(problem.cells)

    def __len__(self) -> int:
        return len(self._bumps)

    def _bumped(self, cells: Cells) -> Cells:
        counts = _Bump._make(np.transpose(list(self._bumps.values())))  # each over the bumps
        vol = np.outer(counts.vol, self._vol)
        rate = np.outer(counts.rate, self._rate)
        dividend = np.outer(counts.dividend, self._rate)
        time = np.outer(counts.time, self._time)
        bumped = cells._replace(
            spot=cells.spot * np.exp(self._log_spot[counts.spot]),
            vol=cells.vol + vol,
            vol_bump=cells.vol_bump + vol,
            rate=cells.rate + rate,
            dividend=cells.dividend + dividend,
            years=cells.years - time,
            shock=cells.shock._replace(
                rate=cells.shock.rate + rate,
                dividend=cells.shock.dividend + dividend,
                days=cells.shock.days + time * DAYS_A_YEAR,
            ),
        )
        return bumped.map(lambda values: np.broadcast_to(values, vol.shape))

    @property
    def one_sided(self) -> Flags:
        """The cells whose two spot bumps lead the same way."""
        return self._log_spot[_SPOT_A] * self._log_spot[_SPOT_B] > 0

    def markets(self) -> tuple[Cells, np.ndarray]:
        """For cells with the same dynamics: the markets that each need a solution, and each bump's market.

        One solution serves every spot, as the model is not calibrated to it.
        """
        bumps = list(self._bumps.values())
        dynamics = [bump._replace(spot=0) for bump in bumps]
        distinct = list(dict.fromkeys(dynamics))
        rows = [bumps.index(bump) for bump in distinct]
        return self.cells.select((rows, 0)), np.array([distinct.index(bump) for bump in dynamics])

    def measures(self, prices: Floats) -> Floats:
        """Take differences: from (bump, cell, replicate) to (measure, cell, replicate)."""
        cells = self.problem.cells
        price = dict(zip(self._bumps, prices, strict=True))
        spot = dict(zip(self._bumps, self.cells.spot, strict=True))
        a = (spot["spot_a"] - cells.spot)[:, None]
        b = (spot["spot_b"] - cells.spot)[:, None]
        vol_bump = self._vol[:, None]
        rate_bump = self._rate[:, None]

        delta, gamma = _parabola(price["base"], a, price["spot_a"], b, price["spot_b"])
        delta_up, _ = _parabola(price["vol_up"], a, price["spot_a_vol_up"], b, price["spot_b_vol_up"])
        delta_down, _ = _parabola(price["vol_down"], a, price["spot_a_vol_down"], b, price["spot_b_vol_down"])

        values = np.empty((len(measures.MEASURES), *delta.shape))
        values[measures.PRICE] = price["base"]
        values[measures.DELTA] = delta
        values[measures.GAMMA] = gamma
        values[measures.VEGA] = (price["vol_up"] - price["vol_down"]) / (2 * vol_bump)
        values[measures.VANNA] = (delta_up - delta_down) / (2 * vol_bump)
        values[measures.VOLGA] = (price["vol_up"] - 2 * price["base"] + price["vol_down"]) / vol_bump**2
        values[measures.RHO] = (price["rate_up"] - price["rate_down"]) / (2 * rate_bump)
        values[measures.DIVIDEND_RHO] = (price["dividend_up"] - price["dividend_down"]) / (2 * rate_bump)
        if "later" in price:
            second_order = 4 * price["later"] - 3 * price["base"] - price["twice_later"]
            values[measures.THETA] = second_order / (2 * self._time)
            return values

        fill_theta(values, cells._replace(vol=self.problem.vol_at(cells.spot)))
        if self.problem.trade["american"] and not has_barrier(self.problem.trade):
            # Where the option is exercised the equation does not hold, and gives more than 0.
            values[measures.THETA] = np.minimum(values[measures.THETA], 0.0)
        return values


def _parabola(here: Floats, a: Floats, at_a: Floats, b: Floats, at_b: Floats) -> tuple[Floats, Floats]:
    """The first and second derivative of the parabola through values at the offsets 0, a and b."""
    slope_a = (at_a - here) / a
    slope_b = (at_b - here) / b
    return (slope_a * b - slope_b * a) / (b - a), 2 * (slope_b - slope_a) / (b - a)


def _log_spot_bumps(problem: Problem, size: float, may_cross: bool) -> Floats:
    """Over (3, cell): no bump, _SPOT_A and _SPOT_B. They are up and down, or both away from a near barrier."""
    trade, cells = problem.trade, problem.cells
    vol = problem.vol_at(cells.spot)
    bump = size * _SPOT_BUMP * np.minimum(vol * problem.years**0.5, 1.0)
    up_and_down = np.array([[0], [1], [-1]])

    # To a bump, a lookback's extreme is as good as a barrier.
    upper = cells.extreme if trade["extreme_side"] > 0 else trade["upper"]
    lower = cells.extreme if trade["extreme_side"] < 0 else trade["lower"]
    with np.errstate(divide="ignore"):
        room_above = np.log(upper / cells.spot)
        room_below = -np.log(lower / cells.spot)
    room = np.minimum(abs(room_above), abs(room_below))

    if not problem.timeline.watched[0]:
        near_barrier = _OF_ONE_STEP * vol * problem.period_ends[0] ** 0.5
        return np.minimum(bump, size * np.maximum(near_barrier, _OF_ROOM * room)) * up_and_down

    drift_layer = vol**2 / np.maximum(abs(cells.rate - cells.dividend), 1e-12)
    bump = np.minimum(bump, size * np.maximum(_OF_DRIFT_LAYER * drift_layer, _OF_ROOM * room))
    if len(problem.period_ends) > 1:  # a dividend or the window's end leaves a kink, which time smooths
        bump = np.minimum(bump, size * _OF_ONE_STEP * vol * problem.period_ends[0] ** 0.5)
    bump = np.minimum(bump, size * _OF_CORRIDOR * (room_above + room_below))
    both_away = np.where(room_above < room_below, -1.0, 1.0) * np.array([[0], [0.5], [1]])
    return bump * np.where(may_cross | (room > _ROOM_FOR_BOTH_SIDES * bump), up_and_down, both_away)


def fill_theta(values: Floats, cells: Cells | Quotes, *, bound: bool = False) -> None:
    """Set theta, over (measure, cell, replicate), from the Black–Scholes equation.

        theta = r × price − (r − q) S × delta − σ² S² × gamma / 2

    It holds between observations too, with their dates fixed. With `bound`, the values are error bounds.
    """
    factors = {
        measures.PRICE: cells.rate,
        measures.DELTA: (cells.dividend - cells.rate) * cells.spot,
        measures.GAMMA: -0.5 * (cells.vol * cells.spot) ** 2,
    }
    if bound:
        factors = {measure: abs(factor) for measure, factor in factors.items()}
    values[measures.THETA] = sum(factor[:, None] * values[measure] for measure, factor in factors.items())


def weight_of_one_path(cells: Cells, *, jumps: bool) -> Floats:
    """Over (measure, cell): what a payoff of 1 adds to the differences, if it jumps or kinks between bumps."""
    orders = np.array(measures.ORDERS)
    divisions = orders if jumps else np.maximum(orders - 1, 0)  # a kink's first difference is bounded
    return (_SPOT_BUMP**-divisions)[:, None] * measures.natural_scales(cells.spot, cells.vol, cells.years)

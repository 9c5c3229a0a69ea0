"""How far to bump each cell, for the engines that price a bumped cell as they do any other."""

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.engines.numerical.problem import Problem
from pricing.engines.numerical.sensitivities import BUMPS, BumpCounts, Greeks, Sizes
from pricing.market.calendar import DAYS_A_YEAR
from pricing.numerics.jit import Flags, Floats

# The bumps at size 1, which suits simulation.
_SPOT_BUMP = 0.08  # in standard deviations to expiry
_VOL_BUMP = 0.04  # as a share of the vol
_RATE_BUMP = 0.03  # moves the forward by this many standard deviations
_TIME_BUMP = 0.02  # as a share of the time to expiry,
_TIME_BUMP_IN_PERIOD = 0.15  # and at most this share of the time to the next observation

# Beside a barrier the price turns quickly, and a spot bump is limited to these shares:
_OF_ONE_STEP = 0.4  # of the standard deviation to the next observation
_OF_DRIFT_LAYER = 0.05  # of vol² / carry, the distance within which vol beats a strong drift
_OF_ROOM = 1 / 5  # of the distance to the barrier, if that is more than those
_OF_CORRIDOR = 1 / 10  # of the distance between two barriers
_ROOM_FOR_BOTH_SIDES = 2.5  # bumps; with less room, both lead away from the barrier


# Only a calibrated model needs these. Under any other, theta follows from the pricing equation.
_IN_TIME = ("later", "twice_later")


class Bumps:
    """A problem's cells, bumped. `cells` is over (bump, cell), and its first row has no bump.

    `stretch` multiplies the same bumps, which shows their bias.
    """

    def __init__(self, problem: Problem, size: float, stretch: float = 1.0) -> None:
        self.problem = problem
        years = problem.years
        vol = np.minimum(problem.cells.vol, problem.vol_after_hit)
        up, down = np.exp(stretch * _log_spot_bumps(problem, size))
        sizes = Sizes(
            spot_up=up,
            spot_down=down,
            vol=stretch * size * _VOL_BUMP * vol / np.maximum(1.0, vol * years**0.5),
            rate=stretch * size * _RATE_BUMP * np.minimum(vol / years**0.5, 1 / years),
            time=stretch * size * min(_TIME_BUMP * years, _TIME_BUMP_IN_PERIOD * problem.period_ends[0]),
        )
        names = tuple(name for name in BUMPS if problem.model.calibrated or name not in _IN_TIME)
        self._greeks = Greeks(names, sizes)
        self._counts = [BUMPS[name] for name in names]
        self.cells = self._bumped(problem.cells)

    def __len__(self) -> int:
        return len(self._counts)

    def _bumped(self, cells: Cells) -> Cells:
        sizes = self._greeks.sizes
        counts = BumpCounts._make(np.transpose(self._counts)[..., None])  # each over (bump, 1)
        vol = counts.vol * sizes.vol
        rate = counts.rate * sizes.rate
        dividend = counts.dividend * sizes.rate
        time = counts.time * sizes.time
        spot_factor = np.select([counts.spot > 0, counts.spot < 0], [sizes.spot_up, sizes.spot_down], 1.0)
        bumped = cells._replace(
            spot=cells.spot * spot_factor,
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
        sizes = self._greeks.sizes
        return (sizes.spot_up > 1) == (sizes.spot_down > 1)

    def markets(self) -> tuple[Cells, np.ndarray]:
        """The bumped markets that each need a solution, and the index of each bump's. The cells must move alike.

        One solution serves every spot, as the model is not calibrated to it.
        """
        dynamics = [counts._replace(spot=0) for counts in self._counts]
        distinct = list(dict.fromkeys(dynamics))
        rows = [self._counts.index(counts) for counts in distinct]
        return self.cells.select((rows, 0)), np.array([distinct.index(counts) for counts in dynamics])

    def measures(self, prices: Floats) -> Floats:
        """Turn prices over (bump, cell, replicate) into measures over (measure, cell, replicate)."""
        problem = self.problem
        by_replicate = self._greeks.measures(prices.swapaxes(1, 2), problem.quotes, problem.years)
        return np.ascontiguousarray(by_replicate.swapaxes(1, 2))


def _log_spot_bumps(problem: Problem, size: float) -> Floats:
    """The two bumps of ln(spot), over (2, cell). They are up and down, or both away from a near barrier."""
    trade, cells = problem.trade, problem.cells
    vol = problem.vol_at(cells.spot)
    bump = size * _SPOT_BUMP * np.minimum(vol * problem.years**0.5, 1.0)
    up_and_down = np.array([[1], [-1]])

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
    both_away = np.where(room_above < room_below, -1.0, 1.0) * np.array([[0.5], [1]])
    return bump * np.where(room > _ROOM_FOR_BOTH_SIDES * bump, up_and_down, both_away)


def weight_of_one_path(cells: Cells, *, jumps: bool) -> Floats:
    """What one payoff of 1 adds to each finite difference, over (measure, cell), if it jumps or kinks between bumps."""
    orders = np.array(measures.ORDERS)
    divisions = orders if jumps else np.maximum(orders - 1, 0)  # a kink's first difference is bounded
    return (_SPOT_BUMP**-divisions)[:, None] * measures.natural_scales(cells.spot, cells.vol, cells.years)

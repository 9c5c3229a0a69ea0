"""Greeks from prices in nearby markets, for the engines that have no exact derivatives."""

from itertools import product

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier
from pricing.engines.problem import Problem
from pricing.numerics.jit import Floats

# At size 1, which suits simulation. Spot and rate bumps are in standard deviations, and vol's is relative.
_SPOT, _VOL, _RATE = 0.08, 0.04, 0.03
_SECOND_ORDER = ("gamma", "theta", "vanna", "volga")  # theta comes from gamma
# Rows of (spot, vol, rate, dividend, time). Time is bumped only under local vol; else theta has an equation.
_STENCIL = np.array(
    [(*both, 0, 0, 0) for both in product((0, 1, 2), (0, 1, -1))]
    + [(0, 0, 1, 0, 0), (0, 0, -1, 0, 0), (0, 0, 0, 1, 0), (0, 0, 0, -1, 0), (0, 0, 0, 0, 1), (0, 0, 0, 0, 2)]
)
# Leaving spot aside there are seven markets: the rows that stand for them, and each row's market.
MARKET_ROWS, MARKET_OF_ROW = np.array([0, 1, 2, 9, 10, 11, 12]), np.array([0, 1, 2] * 3 + [3, 4, 5, 6])


def fill_theta(values: Floats, cells: Cells, *, bound: bool = False) -> None:
    """Set theta, over (measure, cell, replicate), from the Black–Scholes equation.

    It holds between observations too, with their dates fixed. With `bound`, the values are error bounds.
    """
    factors = {
        measures.PRICE: cells.rate,
        measures.DELTA: (cells.dividend - cells.rate) * cells.spot,
        measures.GAMMA: -0.5 * (cells.vol * cells.spot) ** 2,
    }
    values[measures.THETA] = sum((abs(k) if bound else k)[:, None] * values[m] for m, k in factors.items())


def weight_of_one_path(cells: Cells, *, jumps: bool) -> Floats:
    """Over (measure, cell): what a payoff of 1, with a kink or a jump between the bumps, adds to the differences."""
    order = np.array(
        [0 if name == "price" else 2 if name in _SECOND_ORDER else 1 for name in measures.MEASURES]
    )
    amplified = _SPOT ** -np.maximum(order - (not jumps), 0)
    return amplified[:, None] * measures.natural_scales(cells.spot, cells.vol, cells.years)


class Bumps:
    """`cells` are the bumped markets, over (row, cell); the first row has no bump.

    `stretch` multiplies the same bumps, which shows their bias. `may_cross` is for an engine whose
    prices go on smoothly past a boundary.
    """

    def __init__(
        self, problem: Problem, size: float, stretch: float = 1.0, *, may_cross: bool = False
    ) -> None:
        self.problem, cells = problem, problem.cells
        vol = np.minimum(cells.vol, problem.vol_after_hit)
        self.spot = stretch * _spot_bumps(problem, size, may_cross)
        self.vol = stretch * size * _VOL * vol / np.maximum(1.0, vol * problem.years**0.5)
        self.rate = stretch * size * _RATE * np.minimum(vol / problem.years**0.5, 1 / problem.years)
        self.time = stretch * size * min(0.02 * problem.years, 0.15 * problem.period_ends[0])
        rows = _STENCIL if problem.trade["surface"] else _STENCIL[:-2]
        spot, by_vol, rate, dividend, time = rows.T[..., None]
        self.vol_added = by_vol * self.vol
        bumped = cells._replace(
            spot=cells.spot * np.exp(self.spot[spot[:, 0]]),
            vol=cells.vol + self.vol_added,
            rate=cells.rate + rate * self.rate,
            dividend=cells.dividend + dividend * self.rate,
            years=cells.years - time * self.time,
        )
        self.cells = Cells(*np.broadcast_arrays(*bumped))

    @property
    def one_sided(self) -> np.ndarray:
        return self.spot[1] * self.spot[2] > 0

    def measures(self, prices: Floats) -> Floats:
        """From (row, cell, replicate) to (measure, cell, replicate)."""
        problem, cells = self.problem, self.problem.cells
        grid, (rate_up, rate_down, dividend_up, dividend_down, *later) = (
            prices[:9].reshape(3, 3, *prices.shape[1:]),
            prices[9:],
        )
        a, b = (self.cells.spot[[3, 6]] - cells.spot)[..., None]
        k, r = self.vol[:, None], self.rate[:, None]
        slope_a, slope_b = (grid[1] - grid[0]) / a, (grid[2] - grid[0]) / b
        delta = (slope_a * b - slope_b * a) / (b - a)
        base, vol_up, vol_down = grid[0]
        found = {
            "price": base,
            "delta": delta[0],
            "gamma": 2 * (slope_b[0] - slope_a[0]) / (b - a),
            "vega": (vol_up - vol_down) / (2 * k),
            "theta": (4 * later[0] - 3 * base - later[1]) / (2 * self.time) if later else base,
            "rho": (rate_up - rate_down) / (2 * r),
            "vanna": (delta[1] - delta[2]) / (2 * k),
            "volga": (vol_up - 2 * base + vol_down) / k**2,
            "dividend_rho": (dividend_up - dividend_down) / (2 * r),
        }
        values = np.array([found[name] for name in measures.MEASURES])
        if not later:
            fill_theta(values, cells._replace(vol=problem.vol_at(cells.spot)))
            if problem.trade["american"] and not has_barrier(problem.trade):
                # Where the option is exercised the equation does not hold, and gives more than 0.
                values[measures.THETA] = np.minimum(values[measures.THETA], 0.0)
        return values


def _spot_bumps(problem: Problem, size: float, may_cross: bool) -> Floats:
    """Over (3, cell): no bump and two others, in ln(spot). Beside a continuous boundary both lead away from it."""
    trade, cells = problem.trade, problem.cells
    side, vol = trade["extreme_side"], problem.vol_at(cells.spot)
    bump = size * _SPOT * np.minimum(vol * problem.years**0.5, 1.0)
    with np.errstate(divide="ignore"):
        above = np.log((cells.extreme if side > 0 else trade["upper"]) / cells.spot)
        below = -np.log((cells.extreme if side < 0 else trade["lower"]) / cells.spot)
    room, central = np.minimum(abs(above), abs(below)), np.array([[0], [1], [-1]])
    if problem.schedule is not None:  # the price turns within one step's move of the level
        return (
            np.minimum(bump, size * np.maximum(0.4 * vol * problem.period_ends[0] ** 0.5, room / 5)) * central
        )
    layer = vol**2 / np.maximum(abs(cells.rate - cells.dividend), 1e-12)  # where a strong drift loses to vol
    bump = np.minimum(bump, size * np.minimum(np.maximum(0.05 * layer, room / 5), (above + below) / 10))
    away = np.where(above < below, -0.5, 0.5)
    return bump * np.where(may_cross | (room > 2.5 * bump), central, away * np.array([[0], [1], [2]]))

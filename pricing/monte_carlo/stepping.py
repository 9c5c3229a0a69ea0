"""Prices by the general kernel, and Greeks by bumping it on common paths."""

from itertools import product

import numpy as np

from pricing import measures, schedule
from pricing.contracts import has_barrier
from pricing.lifecycle import Cells
from pricing.monte_carlo import vanilla
from pricing.monte_carlo.estimate import Estimate, fill_theta
from pricing.monte_carlo.generator import sobol_points
from pricing.monte_carlo.paths import Run, plan_paths
from pricing.monte_carlo.settings import LANES, REPLICATES
from pricing.monte_carlo.steps import START, STATE_ROWS, STEP, sum_payoffs
from pricing.numerics.jit import Floats, Record, aligned

CONTINUOUS_STEPS = 4
_MARKETS_AT_ONCE = 256
_SPOT_BUMP, _RATE_BUMP = 0.08, 0.03  # in standard deviations
_VOL_BUMP = 0.04  # relative
# Bumps of (spot, vol, rate, dividend). Each is taken at its size and at twice that, to measure its bias.
_SPOT_AND_VOL = [(*both, 0, 0) for both in product((0, 1, 2), (0, 1, -1))][1:]
_STENCIL = np.array([*_SPOT_AND_VOL, (0, 0, 1, 0), (0, 0, -1, 0), (0, 0, 0, 1), (0, 0, 0, -1)])


def mean_payoffs(trade: Record, origins: np.ndarray, steps: np.ndarray, run: Run) -> Floats:
    """Over (market, replicate), for START records and STEP records over (market, step) that share their times."""
    extras = steps.shape[1] if trade["monitoring"] == schedule.CONTINUOUS else 0
    plan = plan_paths(np.cumsum(steps["years"][0]), pinned=False, extras=extras)
    sums = np.empty((len(origins), REPLICATES))
    problem = (np.array([trade]), origins, steps, sums)
    if run.on_gpu:
        from pricing.monte_carlo import cuda

        cuda.sum_payoffs(plan, run, *problem)
    else:
        scratch = (
            aligned((plan.rows, LANES), np.float32),
            aligned((STATE_ROWS, LANES), float),
            aligned((2, LANES), np.float32),
            aligned((len(origins), LANES), float),
        )
        sum_payoffs(plan.draws, sobol_points(), run.seed, run.paths, *problem, *scratch)
    return sums / run.paths


def _prices(trade: Record, cells: Cells, run: Run) -> Floats:
    years = float(cells.years[0])
    if not (has_barrier(trade) or trade["extreme_side"]):
        return vanilla.prices(trade, cells, run)
    if trade["monitoring"] == schedule.CONTINUOUS:
        lengths = np.full(CONTINUOUS_STEPS, years / CONTINUOUS_STEPS)
    else:
        lengths = np.diff(schedule.remaining(trade, years).years, prepend=0.0)
    found = []
    for first in range(0, len(cells.spot), _MARKETS_AT_ONCE):
        some = cells.select(slice(first, first + _MARKETS_AT_ONCE))
        origins, steps = np.empty(len(some.spot), START), np.empty((len(some.spot), len(lengths)), STEP)
        origins["spot"], origins["extreme"], steps["years"] = some.spot, some.extreme, lengths
        steps["vol"], steps["rate"], steps["dividend"] = (
            some.vol[:, None],
            some.rate[:, None],
            some.dividend[:, None],
        )
        found.append(mean_payoffs(trade, origins, steps, run))
    return np.concatenate(found)


def _spot_bumps(trade: Record, cells: Cells) -> Floats:
    """Over (3, cell): no bump and two others, in ln(spot). Beside a continuous boundary both lead away from it."""
    side, deviation = trade["extreme_side"], cells.vol * np.sqrt(cells.years)
    size = _SPOT_BUMP * np.minimum(deviation, 1.0)
    with np.errstate(divide="ignore"):
        above = np.log((cells.extreme if side > 0 else trade["upper"]) / cells.spot)
        below = -np.log((cells.extreme if side < 0 else trade["lower"]) / cells.spot)
    room = np.minimum(abs(above), abs(below))
    if trade["monitoring"] != schedule.CONTINUOUS:  # the price turns within one step's move of the level
        first_step = cells.vol * np.sqrt(schedule.remaining(trade, float(cells.years[0])).years[0])
        return np.minimum(size, np.maximum(0.4 * first_step, room / 5)) * np.array([[0], [1], [-1]])
    layer = cells.vol**2 / np.maximum(
        abs(cells.rate - cells.dividend), 1e-12
    )  # where a strong drift loses to vol
    size = np.minimum(np.minimum(size, np.maximum(0.05 * layer, room / 5)), (above + below) / 10)
    away = np.where(above < below, -0.5, 0.5)
    return size * np.where(room > 2.5 * size, np.array([[0], [1], [-1]]), away * np.array([[0], [1], [2]]))


def estimate(trade: Record, cells: Cells, run: Run) -> Estimate:
    """Live cells with one time to expiry."""
    spot_bumps = _spot_bumps(trade, cells)
    vol_bump = _VOL_BUMP * cells.vol / np.maximum(1.0, cells.vol * np.sqrt(cells.years))
    rate_bump = _RATE_BUMP * np.minimum(cells.vol / np.sqrt(cells.years), 1 / cells.years)
    bumped = [cells] + [
        cells._replace(
            spot=cells.spot * np.exp(size * spot_bumps[spot]),
            vol=cells.vol + size * vol * vol_bump,
            rate=cells.rate + size * rate * rate_bump,
            dividend=cells.dividend + size * dividend * rate_bump,
        )
        for size in (1, 2)
        for spot, vol, rate, dividend in _STENCIL
    ]
    prices = _prices(trade, Cells(*map(np.concatenate, zip(*bumped, strict=True))), run)
    base, *rest = prices.reshape(len(bumped), -1, REPLICATES)
    fine, coarse = (
        _differences(np.array([base, *some]), cells, size * spot_bumps, size * vol_bump, size * rate_bump)
        for size, some in ((1, rest[: len(_STENCIL)]), (2, rest[len(_STENCIL) :]))
    )
    # A central difference's bias is a third of what doubling the bump adds; a one-sided gamma's is all of it.
    share = np.full(fine.shape[:2], 1 / 3)
    share[np.ix_([measures.GAMMA, measures.THETA], spot_bumps[1] * spot_bumps[2] > 0)] = 1.0
    return Estimate.from_replicates(fine, share * abs((coarse - fine).mean(axis=2)))


def _differences(
    prices: Floats, cells: Cells, spot_bumps: Floats, vol_bump: Floats, rate_bump: Floats
) -> Floats:
    grid, (rate_up, rate_down, dividend_up, dividend_down) = (
        prices[:9].reshape(3, 3, *prices.shape[1:]),
        prices[9:],
    )
    _, a, b = (cells.spot * np.expm1(spot_bumps))[..., None]
    k, r = vol_bump[:, None], rate_bump[:, None]
    slope_a, slope_b = (grid[1] - grid[0]) / a, (grid[2] - grid[0]) / b
    delta = (slope_a * b - slope_b * a) / (b - a)
    base, vol_up, vol_down = grid[0]
    found = {
        "price": base,
        "delta": delta[0],
        "gamma": 2 * (slope_b[0] - slope_a[0]) / (b - a),
        "vega": (vol_up - vol_down) / (2 * k),
        "theta": base,  # replaced below
        "rho": (rate_up - rate_down) / (2 * r),
        "vanna": (delta[1] - delta[2]) / (2 * k),
        "volga": (vol_up - 2 * base + vol_down) / k**2,
        "dividend_rho": (dividend_up - dividend_down) / (2 * r),
    }
    samples = np.array([found[name] for name in measures.MEASURES])
    fill_theta(samples, cells)
    return samples

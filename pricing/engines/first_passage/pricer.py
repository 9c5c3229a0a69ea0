"""A single barrier as an integral over the time of its first hit.

The contract is worth what it would be if never touched, plus the mean of what a touch changes: the holder
gains cash and whatever knocks in, and gives up the rest. Both are valued with the spot at the barrier.
"""

from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline

from pricing.contracts.terms import has_barrier
from pricing.engines.bumps import MARKET_OF_ROW, MARKET_ROWS, Bumps
from pricing.engines.first_passage.cev import Cev
from pricing.engines.first_passage.lognormal import Lognormal, Reward
from pricing.engines.first_passage.payoffs import AnyPayoff, Option
from pricing.engines.first_passage.times import Times, hitting_times
from pricing.engines.pde import pricer as pde
from pricing.engines.problem import Problem
from pricing.measures import GAMMA, MEASURES, THETA
from pricing.numerics.jit import Floats

_BUMP, _CEV_BUMP = 0.002, 0.02


def measures(problem: Problem, payoff: AnyPayoff | None = None) -> Floats:
    """`payoff` takes the place of the trade's option."""
    trade, out = problem.trade, np.empty((len(MEASURES), len(problem.cells.spot)))
    if trade["american"] and not has_barrier(trade):  # knocked in already: no passage is left
        return pde.measures(problem)
    option = payoff or (Option(*(trade[name] for name in Option._fields)) if trade["direction"] else None)
    for at in problem.alike():
        some = problem.select(at)
        size = pde.bump_size(some) if trade["american"] else _BUMP if trade["cev_beta"] == 1 else _CEV_BUMP
        bumps = Bumps(some, size)
        out[:, at] = _measures(bumps, option)
        if bumps.one_sided.any():  # there gamma is only of first order
            wider = _measures(Bumps(some.select(bumps.one_sided), size, stretch=2.0), option)
            for measure in (GAMMA, THETA):
                out[measure, at[bumps.one_sided]] = 2 * out[measure, at[bumps.one_sided]] - wider[measure]
        if not trade["american"]:
            out[THETA, at] = _theta(bumps, option, 0.05 * size)
    return out


def _measures(bumps: Bumps, option: Option | AnyPayoff | None) -> Floats:
    trade = bumps.problem.trade
    times = _times(bumps) if has_barrier(trade) else None
    americans = _americans_at_barrier(bumps) if trade["american"] else [None] * len(MARKET_ROWS)
    prices = np.empty(bumps.cells.spot.shape)
    for market, (row, american) in enumerate(zip(MARKET_ROWS, americans, strict=True)):
        rows = market == MARKET_OF_ROW
        prices[rows] = _prices(bumps, row, bumps.cells.spot[rows], option, american, times)
    return bumps.measures(prices[..., None])[..., 0]


def _theta(bumps: Bumps, option: Option | AnyPayoff | None, share: float) -> Floats:
    """By a bump. Beside a barrier at low vol, the Black–Scholes equation gives it as a tiny difference."""
    problem = bumps.problem
    times = _times(bumps) if has_barrier(problem.trade) else None
    shorter, longer = (
        _prices(bumps, 0, problem.cells.spot, option, None, times, life) for life in (1 - share, 1 + share)
    )
    return (shorter - longer) / (2 * share * problem.years)


def _barrier(problem: Problem) -> float:
    return problem.trade["lower"] or problem.trade["upper"]


def _times(bumps: Bumps) -> Times:
    problem, cells = bumps.problem, bumps.problem.cells
    deviation = problem.vol_at(_barrier(problem))[0] * problem.years**0.5
    calmest = deviation * min(problem.vol_after_hit[0] / cells.vol[0], 1.0)
    nearest = abs(np.log(_barrier(problem) / bumps.cells.spot)).min() / deviation
    drift = abs(cells.rate[0] - cells.dividend[0]) * problem.years / calmest + min(deviation, 20.0) / 2
    return hitting_times(problem.years, nearest, drift)


def _americans_at_barrier(bumps: Bumps) -> list[Reward]:
    """For each market, from the PDE."""
    edges, coarse, fine = pde.converged(bumps)
    end = int(bumps.problem.trade["lower"] == 0)
    values = pde.extrapolated(coarse.trace[:, 1, end], fine.trace[::2, 1, end])[::-1]
    roots = np.sqrt(edges[-1] - edges[-2::-1])

    def in_market(market: int) -> Reward:
        spline = CubicSpline(roots, values[:, market])
        return lambda left: spline(np.sqrt(left))

    return [*map(in_market, range(len(MARKET_ROWS)))]


def _prices(
    bumps: Bumps,
    row: int,
    spots: Floats,
    option: Option | AnyPayoff | None,
    american: Reward | None,
    times: Times | None,
    life: float = 1.0,
) -> Floats:
    """`life` multiplies the time to expiry."""
    problem, trade, market = bumps.problem, bumps.problem.trade, bumps.cells.select((row, 0))
    rate, carry, barrier = float(market.rate), float(market.rate - market.dividend), _barrier(problem)

    def model(vol: float) -> Lognormal | Cev:
        beta = trade["cev_beta"]
        return Lognormal(vol, carry) if beta == 1 else Cev(vol, carry, beta, float(market.unshocked_spot))

    before, after = model(float(market.vol)), model(problem.vol_after_hit[0] + bumps.vol_added[row, 0])

    def at_expiry(touched: bool) -> Callable[[Floats, Floats], Floats]:
        cash = trade["touched_cash" if touched else "untouched_cash"]
        if option is None or touched != trade["knock_in"] or american:
            return lambda spot, left: np.full_like(spot * left, cash)
        return lambda spot, left: cash + (after if touched else before).mean(option, spot, left)

    def reward(left: Floats) -> Floats:
        """Carried to expiry."""
        change = at_expiry(True)(np.array(barrier), left) - at_expiry(False)(np.array(barrier), left)
        return change + np.exp(rate * left) * (trade["hit_cash"] + (american(left) if american else 0.0))

    mean = at_expiry(False)(spots, np.array(life * problem.years))
    if times is not None:
        mean = mean + before.mean_at_hit(reward, spots, barrier, times.scaled(life))
    return mean * np.exp(-rate * life * problem.years)

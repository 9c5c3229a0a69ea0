"""A single barrier as an integral over the time of its first hit.

The contract is worth what it would be if never touched, plus the mean of what a touch changes: the holder
gains cash and whatever knocks in, and gives up the rest. Both are valued with the spot at the barrier.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import has_barrier
from pricing.engines.first_passage.cev import CevProcess
from pricing.engines.first_passage.lognormal import LognormalProcess, Reward
from pricing.engines.first_passage.payoffs import AnyPayoff, Option
from pricing.engines.first_passage.times import Times, hitting_times
from pricing.engines.numerical.bumps import Bumps
from pricing.engines.numerical.problem import Problem, vol_after_hit
from pricing.engines.pde import pricer as pde
from pricing.measures import GAMMA, MEASURES, THETA
from pricing.numerics.jit import Floats

# Sizes for Bumps. CEV's integrals are less exact, so its bumps are wider.
_BUMP, _CEV_BUMP = 0.002, 0.02
_AMERICAN_BUMP = 0.25  # early exercise leaves a roughness that small bumps would magnify
_TIME_BUMP = 0.05  # as a share of the time to expiry, at size 1

Payoff = Option | AnyPayoff | None  # None for a touch


def measures(problem: Problem, payoff: AnyPayoff | None = None) -> Floats:
    """Price a problem, over (measure, cell). A `payoff` takes the place of the trade's option."""
    trade = problem.trade
    if trade["american"] and not has_barrier(trade):  # knocked in already: no passage is left
        return pde.measures(problem).values
    own_option = Option._make(trade[name] for name in Option._fields) if trade["direction"] else None
    found = np.empty((len(MEASURES), len(problem.cells.spot)))
    for cells in problem.with_same_dynamics():
        found[:, cells] = _measures(problem.select(cells), payoff or own_option)
    return found


def _measures(problem: Problem, payoff: Payoff) -> Floats:
    """Price cells whose underlying moves in the same way, with Greeks by bumps."""
    lognormal_size = _BUMP if problem.model.lognormal else _CEV_BUMP
    size = _AMERICAN_BUMP if problem.trade["american"] else lognormal_size
    bumps = Bumps(problem, size)
    times = _hitting_times(bumps)
    found = _by_bumps(bumps, payoff, times)

    one_sided = bumps.one_sided
    if one_sided.any():  # there gamma is only of first order, so extrapolate it
        wider = Bumps(problem.select(one_sided), size, stretch=2.0)
        by_wider = _by_bumps(wider, payoff, _hitting_times(wider))
        for measure in (GAMMA, THETA):
            found[measure, one_sided] = 2 * found[measure, one_sided] - by_wider[measure]

    # Beside a barrier at low vol, the Black–Scholes equation gives theta as a tiny difference. So bump it.
    if not problem.trade["american"]:
        share = _TIME_BUMP * size
        with_life = partial(_prices, problem, problem.cells.select(0), problem.cells.spot, payoff, times)
        found[THETA] = (with_life(life=1 - share) - with_life(life=1 + share)) / (2 * share * problem.years)
    return found


def _by_bumps(bumps: Bumps, payoff: Payoff, times: Times | None) -> Floats:
    problem = bumps.problem
    markets, market_of_bump = bumps.markets()
    americans = _americans_at_barrier(problem, markets) if problem.trade["american"] else None
    prices = np.empty(bumps.cells.spot.shape)
    for m in range(len(markets.spot)):
        rows = market_of_bump == m
        american = americans[m] if americans else None
        prices[rows] = _prices(problem, markets.select(m), bumps.cells.spot[rows], payoff, times, american)
    return bumps.measures(prices[..., None])[..., 0]


def _barrier(problem: Problem) -> float:
    return problem.trade["lower"] or problem.trade["upper"]


def _hitting_times(bumps: Bumps) -> Times | None:
    """One quadrature rule for all the bumps, so that their differences are smooth. It is None without a barrier."""
    problem, cells = bumps.problem, bumps.problem.cells
    if not has_barrier(problem.trade):
        return None
    deviation = problem.vol_at(_barrier(problem))[0] * problem.years**0.5
    least_deviation = deviation * min(problem.vol_after_hit[0] / cells.vol[0], 1.0)
    nearest = abs(np.log(_barrier(problem) / bumps.cells.spot)).min() / deviation
    carry = abs(cells.rate[0] - cells.dividend[0]) * problem.years / least_deviation
    ito_drift = min(deviation, 20.0) / 2
    return hitting_times(problem.years, nearest, carry + ito_drift)


def _americans_at_barrier(problem: Problem, markets: Cells) -> list[Reward]:
    """For each market, from the PDE: the American option's value at the barrier, by the years left."""
    at_barriers, times = pde.option_at_barriers(problem, markets)
    by_market = at_barriers[..., 0 if problem.trade["lower"] else 1]
    years_left = problem.years - times

    def smooth(values: Floats) -> Reward:
        spline = CubicSpline(np.sqrt(years_left[::-1]), values[::-1])  # near expiry it goes as the root
        return lambda left: spline(np.sqrt(left))

    return [smooth(values) for values in by_market]


def _prices(
    problem: Problem,
    market: Cells,
    spots: Floats,
    payoff: Payoff,
    times: Times | None,
    american: Reward | None = None,
    life: float = 1.0,
) -> Floats:
    """The prices at these spots in one market. `life` multiplies the time to expiry, for theta."""
    trade = problem.trade
    barrier = _barrier(problem)
    rate = float(market.rate)

    def at_expiry(*, touched: bool) -> Callable[[Floats, Floats], Floats]:
        """The mean of what is paid then, from a spot with so many years left."""
        cash = trade["touched_cash" if touched else "untouched_cash"]
        if payoff is None or touched != trade["knock_in"] or american:
            return lambda spot, left: np.full_like(spot * left, cash)
        process = _process(problem, market, vol_after_hit(trade, market) if touched else market.vol)
        return lambda spot, left: cash + process.mean(payoff, spot, left)

    if_touched = at_expiry(touched=True)
    if_untouched = at_expiry(touched=False)

    def reward(left: Floats) -> Floats:
        """What a touch changes, carried to expiry."""
        change = if_touched(np.array(barrier), left) - if_untouched(np.array(barrier), left)
        at_once = trade["hit_cash"] + (american(left) if american else 0.0)
        return change + np.exp(rate * left) * at_once

    mean = if_untouched(spots, np.array(life * problem.years))
    if times is not None:
        before_hit = _process(problem, market, market.vol)
        mean = mean + before_hit.mean_at_hit(reward, spots, barrier, times.scaled(life))
    return mean * np.exp(-rate * life * problem.years)


def _process(problem: Problem, market: Cells, vol: Floats) -> LognormalProcess | CevProcess:
    carry = float(market.rate - market.dividend)
    if problem.model.lognormal:
        return LognormalProcess(float(vol), carry)
    return CevProcess(float(vol), carry, problem.model.beta, anchor=float(market.unshocked_spot))

"""Prices and Greeks of barriers and lookbacks, from paths that the whole cube shares.

This derivation defines the letters of the whole folder. S is the spot, r the rate and T the years to expiry.
n and N are the normal density and distribution.

1. The price. A barrier H is observed at t₁ < … < T. A contract is worth what it would be once touched,
   which is European, plus e^(−rT) U. U is the mean of g, the extra that it pays if it is never touched.

2. Standard units. Take T − t₁ as the unit of time, and measure the distance to the barrier in standard
   deviations of the move over that time. With side = 1 for a barrier above and −1 for one below:

       s = side × vol × √(T − t₁)                  that deviation, signed
       D(t) = ln(H / S(t)) / s                     the distance: S = H e^(−s D), and D ≤ 0 is a touch
       μ = (carry − vol²/2) (T − t₁) / s           the drift towards the barrier; carry = rate − dividend
       h = √(t₁ / (T − t₁))                        the deviation of the first step, from now to t₁
       b = D(0),  u = D(t₁),  v = D(T)             the distance now, at the start node and at the end node

   D is a standard Brownian motion with drift −μ. So u is normal with mean b − μ h² and deviation h, and
   then v is normal with mean u − μ and deviation 1.

3. The bridge. Given u and v the drift drops out. With t now running from 0 at t₁ to 1 at T,

       D(t) = u (1 − t) + v t − B(t),              B a standard Brownian bridge
       p(u, v) = P(D(t) ≤ 0 at some observation)   the chance of a touch

   p depends on the spacing of the observations, but not on spot, vol, rates, barrier or payoff. It is the
   only thing that is simulated (`touch_counts`), once, on a lattice of u and v (`touch_table`).

4. The integral. The first step and the end point are integrated against that table (`one_barrier_kernel`):

       U(b) = ∫ f(b, u) G(u) du                    over u > 0
       f(b, u) = n((b − μ h² − u) / h) / h         the density of the first step
       G(u) = ∫ n(v − u + μ) (1 − p(u, v)) g(v) dv over v > 0

   Under continuous monitoring t₁ is the end of the first of a few equal steps. The first step can then
   touch too, which multiplies f by 1 − e^(−2 b u / h²), and p counts touches between the steps.

5. The Greeks. The spot enters only through b, and b only through f, so delta and gamma come from the exact
   derivatives of a Gaussian. Vol and carry move b, μ and s but never p, so tiny differences give their
   Greeks without adding noise (`greeks`). Theta follows from the Black–Scholes equation.

The other contracts reduce to this. A lookback is an integral of touch chances over levels (`lookbacks`),
and cash at the hit one over horizons (`cash_at_hit`). Between two barriers, p also depends on the width
w = ln(upper / lower) / s, so there is a table for each of a few widths (`corridor_kernel`).
"""

import math
from functools import lru_cache

import numpy as np

from pricing.contracts.lifecycle import Cells
from pricing.contracts.terms import is_double
from pricing.engines.monte_carlo.bridge_table.coordinates.groups import UNCROSSED_WIDTH, width_and_drift
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.processor import CPU, Processor
from pricing.engines.monte_carlo.bridge_table.products import barriers, lookbacks
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.numerical.problem import Problem
from pricing.numerics.jit import Flags, Record

_CONTINUOUS = Observations.continuous_in(steps=8)  # any number is unbiased, as a step's own law is exact
_STRONGEST_CORRIDOR_DRIFT = 4.0  # in standard deviations to expiry: what a corridor's table can resolve


def suits(problem: Problem) -> Flags:
    """The cells that this method can price: all but a corridor that a strong drift can sweep a path across."""
    trade, cells = problem.trade, problem.cells
    if not is_double(trade):
        return np.ones(len(cells.spot), bool)
    log_width = math.log(trade["upper"] / trade["lower"])
    width, drift = width_and_drift(log_width, cells.vol, cells.rate - cells.dividend, problem.years)
    return (drift < _STRONGEST_CORRIDOR_DRIFT) | (width > UNCROSSED_WIDTH + drift)


def estimate(problem: Problem, sampling: Sampling) -> Estimate:
    """Every measure of a lognormal barrier or lookback, monitored continuously or at least twice more."""
    observations = (
        _CONTINUOUS if problem.schedule is None else _observations(problem.schedule.ticks.tobytes())
    )
    expiry = Horizon(problem.years, observations, sampling)
    return estimate_on(_processor(sampling), problem.trade, problem.cells, expiry)


@lru_cache(maxsize=256)
def _observations(ticks: bytes) -> Observations:
    """One object for all the trades on a schedule, so that they find its tables without comparing every tick."""
    return Observations(tuple(np.frombuffer(ticks).tolist()), continuous=False)


def estimate_on(processor: Processor, trade: Record, cells: Cells, expiry: Horizon) -> Estimate:
    """The same on a given processor. The sampling says where the tables are simulated, not where they are read."""
    work = Workspace(trade, cells, processor)
    if trade["extreme_side"]:
        return lookbacks.estimate(work, expiry)
    return barriers.estimate(work, expiry)


def _processor(sampling: Sampling) -> Processor:
    if not sampling.on_gpu:
        return CPU
    from pricing.engines.monte_carlo.bridge_table.gpu.processor import GPU

    return GPU

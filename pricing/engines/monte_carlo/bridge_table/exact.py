"""The part of a mean that needs no table. It is where each cell's means start, before the integrals add to them.

Two barriers may be so far apart that no path touches both. Then each removes its own paths, and

    U = U(upper alone) + U(lower alone) − the mean with no barrier.

Cash at the hit also asks for a horizon with a single observation, where U for one barrier is a digital.
"""

import math

import numpy as np

from pricing.engines.monte_carlo.bridge_table.cells import (
    BUMPS,
    CELL,
    LOWER_ALONE,
    UPPER_ALONE,
    VolAndCarry,
    bumped,
    log_distance,
)
from pricing.engines.monte_carlo.bridge_table.derivatives import D_X, D_XX, VALUE, InLogSpot
from pricing.engines.monte_carlo.bridge_table.units import PAYOFF, SurvivalPayoff
from pricing.numerics.jit import FLAG, REAL, Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.special import cdf, exp, log_pdf


@kernel(reads(CELL), reads(np.uint8), REAL, FLAG, PAYOFF, writes(float, 4))
def start_means(
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    observed_once: bool,
    payoff: SurvivalPayoff,
    means: Floats,
) -> None:
    for i in range(len(cells)):
        start_cell(i, cells, needs, years, observed_once, payoff, means)


@routine
def start_cell(
    i: int,
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    observed_once: bool,
    payoff: SurvivalPayoff,
    means: Floats,
) -> None:
    """Set one cell's means, if it needs any. The payoff's distances are from the upper barrier."""
    if not needs[i]:
        return
    cell = cells[i]
    for bump in range(BUMPS):
        mean = InLogSpot(0.0, 0.0, 0.0)
        if needs[i] == UPPER_ALONE | LOWER_ALONE:
            mean = _plus(mean, -1.0, _with_no_barrier(cell, bumped(cell, bump, years), years, payoff))
        if observed_once:
            for side, need in ((1.0, UPPER_ALONE), (-1.0, LOWER_ALONE)):
                if needs[i] & need:
                    inside = _inside_at_expiry(cell, bumped(cell, bump, years), years, side)
                    mean = _plus(mean, payoff.flat, inside)
        means[i, bump, VALUE] = mean.value
        means[i, bump, D_X] = mean.d_x
        means[i, bump, D_XX] = mean.d_xx


@inline
def _inside_at_expiry(cell: Record, market: VolAndCarry, years: float, side: float) -> InLogSpot:
    """The chance of ending short of the barrier on this side."""
    s = side * market.vol * math.sqrt(years)
    drift = (market.carry - 0.5 * market.vol * market.vol) * years
    return _cdf_in_log_spot((log_distance(cell, side) - drift) / s, -s)


@inline
def _with_no_barrier(cell: Record, market: VolAndCarry, years: float, payoff: SurvivalPayoff) -> InLogSpot:
    """Black's formula: flat + asset × forward × N(d₁) + cash × N(d₂), with d₁ and d₂ negated for a put."""
    mean = InLogSpot(payoff.flat, 0.0, 0.0)
    if not payoff.direction:
        return mean
    log_forward = market.carry * years - cell["to_upper"]  # in units of the barrier, as `payoff.asset` is
    forward = exp(log_forward)
    deviation = payoff.direction * market.vol * math.sqrt(years)
    d1 = (log_forward + payoff.log_ratio) / deviation + deviation / 2
    n1 = _cdf_in_log_spot(d1, deviation)
    n2 = _cdf_in_log_spot(d1 - deviation, deviation)
    # The product rule: the forward is its own derivative in x.
    per_forward = InLogSpot(n1.value, n1.value + n1.d_x, n1.value + 2.0 * n1.d_x + n1.d_xx)
    return _plus(_plus(mean, payoff.asset * forward, per_forward), payoff.cash, n2)


@inline
def _cdf_in_log_spot(d: float, deviation: float) -> InLogSpot:
    """N(d), where d grows as x / deviation."""
    slope = exp(log_pdf(d)) / deviation
    return InLogSpot(cdf(d), slope, -d * slope / deviation)


@inline
def _plus(total: InLogSpot, times: float, term: InLogSpot) -> InLogSpot:
    return InLogSpot(
        total.value + times * term.value, total.d_x + times * term.d_x, total.d_xx + times * term.d_xx
    )

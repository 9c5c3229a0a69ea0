"""The part of a mean that needs no table. It is where each cell's means start, before the integrals add to them.

Two barriers may be so far apart that no path touches both. Then each removes its own paths, and

    U = U(upper alone) + U(lower alone) − the mean with no barrier.

Cash at the hit also asks for a horizon with a single observation, where U for one barrier is a digital.
"""

import math

import numpy as np

from pricing.engines.monte_carlo.bridge_table.coordinates.cells import (
    BUMPS,
    CELL,
    LOWER_ALONE,
    UPPER_ALONE,
    VolAndCarry,
    bumped,
    log_distance,
)
from pricing.engines.monte_carlo.bridge_table.integrals.european import EUROPEAN, European, undiscounted
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import D_X, D_XX, VALUE
from pricing.numerics.jets import Jet, jet
from pricing.numerics.jit import FLAG, REAL, Floats, Record, inline, kernel, reads, routine, writes
from pricing.numerics.special import cdf, exp, log_pdf


@kernel(reads(CELL), reads(np.uint8), REAL, FLAG, EUROPEAN, writes(float, 4))
def start_means(
    cells: np.ndarray,
    needs: np.ndarray,
    years: float,
    observed_once: bool,
    payoff: European,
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
    payoff: European,
    means: Floats,
) -> None:
    """Set one cell's means, if it needs any."""
    if not needs[i]:
        return
    cell = cells[i]
    for bump in range(BUMPS):
        mean = jet(0.0)
        if needs[i] == UPPER_ALONE | LOWER_ALONE:
            mean = mean - undiscounted(payoff, cell["spot"], bumped(cell, bump, years), years)
        if observed_once:
            for side, need in ((1.0, UPPER_ALONE), (-1.0, LOWER_ALONE)):
                if needs[i] & need:
                    mean = mean + payoff.flat * _inside_at_expiry(
                        cell, bumped(cell, bump, years), years, side
                    )
        means[i, bump, VALUE] = mean.value
        means[i, bump, D_X] = mean.x
        means[i, bump, D_XX] = mean.xx


@inline
def _inside_at_expiry(cell: Record, market: VolAndCarry, years: float, side: float) -> Jet:
    """The chance of ending short of the barrier on this side, with its derivatives in x alone."""
    s = side * market.vol * math.sqrt(years)
    drift = (market.carry - 0.5 * market.vol * market.vol) * years
    z = (log_distance(cell, side) - drift) / s
    slope = -exp(log_pdf(z)) / s
    return jet(cdf(z), x=slope, xx=z * slope / s)

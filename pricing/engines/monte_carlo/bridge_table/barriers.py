"""Barriers and touches: the value once touched, plus the extra that untouched paths pay (step 1 of `shared`)."""

import numpy as np

from pricing.contracts import schedule
from pricing.contracts.lifecycle import KNOCKED, Cells
from pricing.engines.bumps import fill_theta
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.monte_carlo.bridge_table import cash_at_hit, survival
from pricing.engines.monte_carlo.bridge_table.derivatives import paid_at_expiry
from pricing.engines.monte_carlo.bridge_table.units import Observations
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.numerics.jit import Floats, Record


def estimate(trade: Record, cells: Cells, observations: Observations, sampling: Sampling) -> Estimate:
    """Every measure of a single or double barrier. Out of the barriers' reach, it is simply never touched."""
    near = survival.within_reach(trade, cells)
    european = np.where(near, _european(trade, cells, touched=True), _european(trade, cells, touched=False))
    samples = european[..., None].repeat(REPLICATES, axis=2)
    bias = np.zeros_like(european)
    if near.any():
        extra, bias[:, near] = _extra_over_touched(trade, cells.select(near), observations, sampling)
        samples[:, near] += extra
    return Estimate.from_replicates(samples, bias)


def _european(trade: Record, cells: Cells, *, touched: bool) -> Floats:
    """Over (measure, cell): the trade once its barrier no longer matters, with cash at the hit left to expiry."""
    terms = np.array([trade])
    terms["monitoring"] = schedule.CONTINUOUS
    terms["touched_cash"] = trade["touched_cash"] + trade["hit_cash"]
    terms["lower"], terms["upper"] = 0.0, np.inf
    if not trade["strike"]:  # a touch has none, but the closed form needs some level to take a logarithm of
        terms["strike"] = survival.boundaries(trade)[0].level
    if touched:
        cells = cells._replace(state=np.full_like(cells.state, KNOCKED))
    return closed_form.value(terms, cells.select(np.newaxis))[:, 0]


def _extra_over_touched(
    trade: Record, cells: Cells, observations: Observations, sampling: Sampling
) -> tuple[Floats, Floats]:
    """What the trade is worth over its touched European, by replicate, and a bound on the bias of that."""
    flat = trade["untouched_cash"] - trade["touched_cash"] - trade["hit_cash"]
    options = -1.0 if trade["knock_in"] else 1.0  # an untouched knock-in goes without its option
    untouched = survival.mean_if_untouched(trade, cells, observations, sampling, flat=flat, options=options)
    samples = paid_at_expiry(untouched, cells)
    bias = np.zeros(samples.shape[:2])
    if trade["hit_cash"]:
        premium, error = cash_at_hit.premium_over_expiry(trade, cells, observations, sampling)
        samples += trade["hit_cash"] * premium
        bias = trade["hit_cash"] * error
    fill_theta(samples, cells)
    return samples, bias

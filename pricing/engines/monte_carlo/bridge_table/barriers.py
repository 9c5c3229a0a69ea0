"""Barriers and touches: the value once touched, plus the extra that untouched paths pay (step 1 of `shared`)."""

import numpy as np

from pricing.contracts import schedule
from pricing.contracts.lifecycle import KNOCKED, Cells
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.monte_carlo.bridge_table import cash_at_hit, survival
from pricing.engines.monte_carlo.bridge_table.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.numerics.jit import Flags, Floats, Record


def estimate(work: Workspace, cells: Cells, expiry: Horizon) -> Estimate:
    """Every measure of a single or double barrier. Out of the barriers' reach, it is simply never touched."""
    trade = work.trade
    premium = cash_at_hit.premium_over_expiry(work, expiry) if trade["hit_cash"] else None
    flat = trade["untouched_cash"] - trade["touched_cash"] - trade["hit_cash"]
    options = -1.0 if trade["knock_in"] else 1.0  # an untouched knock-in goes without its option
    extra = survival.payoffs(trade, flat=flat, options=options)
    near = np.zeros(len(work.cells), bool)
    if not survival.find_means(work, expiry, extra, wanted=~near):
        return Estimate.exact(_european(trade, cells, touched=near))
    near[work.cells["place"]] = work.needs
    found = work.estimate(expiry.years, premium)
    return found._replace(value=found.value + _european(trade, cells, touched=near))


def _european(trade: Record, cells: Cells, *, touched: Flags) -> Floats:
    """Over (measure, cell): the trade once its barrier no longer matters, with cash at the hit left to expiry."""
    terms = np.array([trade])
    terms["monitoring"] = schedule.CONTINUOUS
    terms["touched_cash"] = trade["touched_cash"] + trade["hit_cash"]
    terms["lower"], terms["upper"] = 0.0, np.inf
    if not trade["strike"]:  # a touch has none, but the closed form needs some level to take a logarithm of
        terms["strike"] = survival.boundaries(trade)[0].level
    cells = cells._replace(state=np.where(touched, np.uint8(KNOCKED), cells.state))
    return closed_form.value(terms, cells.select(np.newaxis))[:, 0]

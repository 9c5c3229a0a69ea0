"""Barriers and touches: the value once touched, plus the extra that untouched paths pay (step 1 of `shared`)."""

import numpy as np

from pricing.engines.monte_carlo.bridge_table.integrals.greeks import AtExpiry
from pricing.engines.monte_carlo.bridge_table.products import cash_at_hit, survival
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon, Workspace
from pricing.engines.monte_carlo.estimate import Estimate


def estimate(work: Workspace, expiry: Horizon) -> Estimate:
    """Every measure of a single or double barrier. Out of the barriers' reach, it is simply never touched."""
    trade = work.trade
    # Cash at the hit counts as cash at expiry, plus a premium.
    premium = cash_at_hit.premium_over_expiry(work, expiry) if trade["hit_cash"] else None
    knocks_in = float(trade["knock_in"])
    touched = survival.payoff_of(trade, flat=trade["touched_cash"] + trade["hit_cash"], options=knocks_in)
    untouched = survival.payoff_of(trade, flat=trade["untouched_cash"], options=1 - knocks_in)
    extra = survival.payoff_of(trade, flat=untouched.flat - touched.flat, options=-1.0 if knocks_in else 1.0)
    survival.find_means(work, expiry, extra, wanted=np.ones(len(work.cells), bool))
    return work.estimate(AtExpiry(expiry.years, within_reach=touched, out_of_reach=untouched), premium)

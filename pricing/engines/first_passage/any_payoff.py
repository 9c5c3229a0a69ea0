"""A barrier on a payoff that is given as a Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pricing.contracts import lifecycle
from pricing.contracts.terms import once_touched
from pricing.engines.context import Context
from pricing.engines.first_passage import pricer as first_passage
from pricing.engines.first_passage.payoffs import REACH, AnyPayoff
from pricing.engines.problem import Problem
from pricing.market.quotes import Markets
from pricing.measures import MEASURES
from pricing.numerics.jit import Floats


def value_payoff(function: Callable[[Any], Any], terms: np.ndarray, markets: Markets) -> Floats:
    """Over (measure, scenario), for one trade whose option the function replaces."""
    trade, cells = terms[0], lifecycle.advance(terms, markets).select(0)
    out, live = np.zeros((len(MEASURES), len(cells.spot))), cells.state == lifecycle.LIVE
    if not len(live):
        return out
    whole = Problem(trade, cells, trade["years"], None, Context())
    deviation = np.maximum(cells.vol, whole.vol_after_hit).max() * whole.years**0.5
    reach = deviation * (REACH + 1 + 2 * deviation) + abs(cells.rate - cells.dividend).max() * whole.years
    starts = np.log(np.append(cells.spot, trade["strike"]))
    payoff = AnyPayoff(function, starts.min() - reach, starts.max() + reach)
    out[:, live] = first_passage.measures(whole.select(live), payoff)
    if trade["knock_in"]:
        touched = cells._replace(vol=whole.vol_after_hit).select(~live)
        left = Problem(once_touched(trade), touched, whole.years, None, whole.context)
        out[:, ~live] = first_passage.measures(left, payoff)
    return out

"""A barrier on a payoff that is given as a Python function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pricing.contracts.lifecycle import LIVE, Cells
from pricing.contracts.terms import once_touched
from pricing.engines.first_passage.payoffs import REACH, AnyPayoff
from pricing.engines.first_passage.pricer import measures
from pricing.engines.numerical.problem import Problem
from pricing.measures import MEASURES
from pricing.models.model import Model
from pricing.numerics.jit import Floats, Record


def value_payoff(function: Callable[[Any], Any], trade: Record, cells: Cells, model: Model) -> Floats:
    """Price a trade whose option is replaced by the function, over (measure, cell)."""
    problem = Problem(trade, cells, trade["years"], None, model)
    deviation = np.maximum(cells.vol, problem.vol_after_hit).max() * problem.years**0.5
    drift = abs(cells.rate - cells.dividend).max() * problem.years
    reach = deviation * (REACH + 1 + 2 * deviation) + drift
    starts = np.log(np.append(cells.spot, trade["strike"]))
    payoff = AnyPayoff(function, starts.min() - reach, starts.max() + reach)

    found = np.zeros((len(MEASURES), len(cells.spot)))
    live = cells.state == LIVE
    found[:, live] = measures(problem.select(live), payoff)
    if trade["knock_in"]:
        touched = cells._replace(vol=problem.vol_after_hit).select(~live)
        found[:, ~live] = measures(Problem(once_touched(trade), touched, problem.years, None, model), payoff)
    return found

"""A contract as what the kernel solves for.

Cash that is paid at expiry once touched is left out, for the caller to add. So a touch leaves only the cash at the
hit, and any option that it knocks in. That option is solved first, with no barrier, and its values at the barriers
are then the boundary condition.
"""

import numpy as np

from pricing.contracts.terms import knocks_in_an_option
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.mesh.spacing import MeshNodes
from pricing.engines.pde.solver.kernel import Leg
from pricing.engines.pde.solver.payoff import payoff_on
from pricing.engines.pde.solver.step import ASSET, LEG
from pricing.numerics.jit import Floats, Record


def is_chance(trade: Record) -> bool:
    """Whether the trade only pays cash at expiry once touched. Its chance of a touch is then solved for."""
    pays_more = trade["direction"] or trade["untouched_cash"] or trade["hit_cash"] or trade["cash_in_asset"]
    return not pays_more


def knocked_in_option(problem: Problem, mesh: MeshNodes, log_unit: float) -> Leg:
    """The option that a touch turns the trade into. `log_unit` is that of the nodes at expiry."""
    leg = _paying(problem, mesh.x, log_unit, options=1.0, cash=0.0)
    leg.terms["levels"] = mesh.barriers
    leg.terms["records"] = True
    return leg


def until_touched(problem: Problem, mesh: MeshNodes, log_unit: float) -> Leg:
    """What is paid at expiry unless a touch ends it first, with the cash at the hit."""
    trade = problem.trade
    always_watched = problem.timeline.watched.all()
    first, stop = 0, len(mesh.x)
    if always_watched:  # the barriers are the ends
        lower, upper = mesh.barriers
        first, stop = max(lower, 0), upper + 1 if upper >= 0 else stop
    options = 0.0 if knocks_in_an_option(trade) else 1.0
    cash = 0.0 if is_chance(trade) else trade["untouched_cash"] - trade["touched_cash"]
    leg = _paying(problem, mesh.x[first:stop], log_unit, options=options, cash=cash)

    terms = leg.terms
    terms["first"], terms["stop"] = first, stop
    terms["hit_asset" if trade["cash_in_asset"] else "hit_cash"] = trade["hit_cash"]
    if is_chance(trade):
        terms["undiscounted"], terms["hit_cash"] = True, 1.0
    if always_watched:
        terms["ends_at_barrier"] = [node >= 0 for node in mesh.barriers]
    else:
        terms["observes"] = True
        terms["levels"] = mesh.barriers
    return leg


def _paying(problem: Problem, x: Floats, log_unit: float, *, options: float, cash: float) -> Leg:
    """So many options and this cash at expiry, with no barrier."""
    trade = problem.trade
    log_spots = x + log_unit
    payoff = payoff_on(log_spots, trade, options=options, cash=cash)
    # A march starts from the values before any dividend at expiry, which only raises the strike.
    drop = problem.timeline.drops[-1]
    if drop and not (trade["american"] and trade["direction"] > 0):
        struck_higher = np.array([trade])[0]
        struck_higher["strike"] += drop
        struck_higher["cash"] -= trade["asset"] * drop
        payoff = payoff._replace(
            values=payoff_on(log_spots, struck_higher, options=options, cash=cash).values
        )

    terms = np.zeros(1, LEG)
    terms["stop"] = len(x)
    terms["levels"] = -1
    terms["far"] = payoff.far
    terms["far"][..., ASSET] *= np.exp(log_unit)
    if options and trade["american"]:
        terms["american"] = True
        terms["exercise_asset"], terms["exercise_cash"] = trade["asset"], trade["cash"]
    return Leg(terms, payoff.values)

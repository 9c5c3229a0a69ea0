"""A contract as one or two solutions on a mesh, each with its payoff and the rule that `march` steps it by.

Cash that is paid at expiry once touched is left out, for the caller to add. So a touch leaves only the cash
at the hit, and any option that it knocks in. That option is the first leg, with no barrier. A barrier that is
always watched then takes its values as a boundary condition. Where the spot may be beyond it, or may drop past
it, there is no boundary to carry them, so there a knock-in is the option less the knock-out.
"""

from typing import NamedTuple

import numpy as np

from pricing.contracts.terms import is_lookback, knocks_in_an_option
from pricing.engines.pde.march import BARRIER, EXTREME, LINEAR, RULE
from pricing.engines.pde.payoff import Payoff, payoff_on
from pricing.engines.pde.spacing import MeshNodes
from pricing.engines.problem import Problem
from pricing.numerics.jit import Floats


class Leg(NamedTuple):
    rule: np.ndarray  # one RULE
    nodes: slice  # of the mesh
    payoff: Payoff
    counts: bool  # towards the value; if not, it only gives the next leg its boundary
    after_hit: bool = False


def legs(problem: Problem, mesh: MeshNodes) -> list[Leg]:
    trade = problem.trade
    if is_lookback(trade):
        return [_until_touched(problem, mesh, options=0.0, cash=1.0)]
    cash = trade["untouched_cash"] - trade["touched_cash"]
    if not knocks_in_an_option(trade):
        return [_until_touched(problem, mesh, options=1.0, cash=cash)]
    options = 0.0 if _has_boundaries(problem) else -1.0
    return [_knocked_in_option(problem, mesh), _until_touched(problem, mesh, options=options, cash=cash)]


def _has_boundaries(problem: Problem) -> bool:
    events = problem.timeline
    return bool(events.watched.all()) and not (knocks_in_an_option(problem.trade) and events.drops.any())


def _knocked_in_option(problem: Problem, mesh: MeshNodes) -> Leg:
    rule = np.zeros(1, RULE)
    rule["ends"] = LINEAR
    rule["levels"] = mesh.barriers
    rule["records"] = True
    rule["american"] = problem.trade["american"]
    payoff = _payoff(problem, mesh.x, options=1.0, cash=0.0)
    return Leg(rule, slice(0, len(mesh.x)), payoff, counts=not _has_boundaries(problem), after_hit=True)


def _until_touched(problem: Problem, mesh: MeshNodes, *, options: float, cash: float) -> Leg:
    """So many options and this cash at expiry, unless a touch ends it first."""
    trade = problem.trade
    rule = np.zeros(1, RULE)
    rule["asset" if trade["cash_in_asset"] else "cash"] = trade["hit_cash"]
    rule["resets"] = is_lookback(trade)
    rule["american"] = trade["american"] and not knocks_in_an_option(trade)
    nodes = slice(0, len(mesh.x))
    if _has_boundaries(problem):  # the barriers are the ends of the mesh
        lower, upper = mesh.barriers
        nodes = slice(max(lower, 0), upper + 1 if upper >= 0 else len(mesh.x))
        boundary = EXTREME if is_lookback(trade) else BARRIER
        rule["ends"] = [LINEAR if node < 0 else boundary for node in mesh.barriers]
        rule["levels"] = -1
    else:
        rule["observes"] = True
        rule["ends"] = LINEAR
        rule["levels"] = mesh.barriers
    return Leg(rule, nodes, _payoff(problem, mesh.x[nodes], options=options, cash=cash), counts=True)


def _payoff(problem: Problem, x: Floats, *, options: float, cash: float) -> Payoff:
    """The values that a march starts from are those before any dividend at expiry, which only raises the strike."""
    trade = problem.trade
    plain = payoff_on(x, trade, options=options, cash=cash)
    drop = problem.timeline.drops[-1]
    if not drop or (trade["american"] and trade["direction"] > 0):
        return plain
    struck_higher = np.array([trade])[0]
    struck_higher["strike"] += drop
    struck_higher["cash"] -= trade["asset"] * drop
    return plain._replace(smoothed=payoff_on(x, struck_higher, options=options, cash=cash).smoothed)

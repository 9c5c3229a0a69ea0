"""What a finer mesh costs a problem. That decides how dense its meshes are, and how far they are refined."""

from enum import Enum, auto

from pricing.contracts.features import has_own_dates
from pricing.engines.numerical.problem import Problem

_PRECISE_OBSERVATIONS = 24  # with so many or more, a further digit is dear


class Regime(Enum):
    PRECISE = auto()  # the problem is so simple that a further digit costs little
    ONE_SOLVE = auto()  # one solve serves every spot
    MANY_SOLVES = auto()  # each spot needs a solve of its own, or each level of a lookback does


def regime(problem: Problem, *, is_lookback: bool) -> Regime:
    """For a lookback, `problem` is that of its one-touches."""
    model = problem.model
    if is_precise(problem):
        return Regime.PRECISE
    has_many_levels = is_lookback and not levels_share_a_solve(problem)
    return (
        Regime.MANY_SOLVES if model.has_smile or model.follows_spot or has_many_levels else Regime.ONE_SOLVE
    )


def is_precise(problem: Problem) -> bool:
    """Whether it has one vol, few observations and no dates of its own."""
    trade = problem.trade
    has_own_terms = has_own_dates(trade) or (trade["cash_in_asset"] and problem.schedule is not None)
    if problem.model.calibrated or has_own_terms or not problem.is_regular:
        return False
    return len(problem.period_ends) < _PRECISE_OBSERVATIONS


def levels_share_a_solve(problem: Problem) -> bool:
    """Whether a one-touch depends on its level only through the spot's distance from that."""
    return not (problem.model.has_smile or problem.model.beta != 1 or problem.timeline.drops.any())

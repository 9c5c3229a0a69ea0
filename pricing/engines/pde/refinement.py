"""Which multiples of a mesh are tried, and how soon a figure is accepted."""

from collections.abc import Sequence
from typing import NamedTuple

from pricing.contracts.terms import is_lookback
from pricing.engines.pde.mesh import Mesh, is_precise
from pricing.engines.pde.outline import is_unshocked
from pricing.engines.problem import Problem

MULTIPLES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # of the coarsest mesh's cells and steps
DOUBLINGS = (1, 2, 4, 8, 16, 32, 64)  # these cost more, but their limit magnifies less of a mesh's own noise

# Work is nodes × steps, of one market on the finest mesh. The fewest meshes are tried unless it is hopeless.
_MOST_WORK, _HOPELESS_WORK = 2e6, 2e7
_FEWEST_MESHES = 4
_MORE_WORK = 20  # times as much is allowed with no smile or cash dividend, where few solves are needed

_FINEST_SHARED = 8  # on a smile. A cell that needs more does better on a mesh of its own
_FINEST_OWN = 16
_FINEST_FOR_AMERICAN_GREEKS = 12  # on finer meshes, the splitting rings beside the exercise boundary
_FINEST_FOR_BUCKETS = 12
_PATIENCE, _PATIENCE_WITH_NO_SMILE, _PRECISE_PATIENCE = 8, 16, 32


class Refinement(NamedTuple):
    multiples: Sequence[int]
    patience: int  # from this multiple on, a figure is taken as soon as it is good enough to keep

    def up_to(self, finest: int) -> "Refinement":
        count = sum(multiple <= finest for multiple in self.multiples)
        return self._replace(multiples=self.multiples[: max(count, _FEWEST_MESHES)])


def for_prices(problem: Problem, mesh: Mesh, *, last_try: bool) -> Refinement:
    """A missing price is worse than a slow one, so its last try goes furthest."""
    if last_try and not (is_precise(problem) or is_lookback(problem.trade)):
        return _affordable(problem, mesh, MULTIPLES, _MORE_WORK)
    return _usual(problem, mesh, last_try=last_try)


def for_greeks(problem: Problem, mesh: Mesh, *, last_try: bool) -> Refinement:
    if not problem.trade["american"]:
        return _usual(problem, mesh, last_try=last_try)
    if last_try:
        return _affordable(problem, mesh, DOUBLINGS).up_to(_FINEST_OWN)
    finest = _FINEST_SHARED if problem.model.has_smile else _FINEST_FOR_AMERICAN_GREEKS
    return _affordable(problem, mesh, MULTIPLES).up_to(finest)


def for_buckets(problem: Problem, mesh: Mesh) -> Refinement:
    return _affordable(problem, mesh, MULTIPLES).up_to(_FINEST_FOR_BUCKETS)._replace(patience=_PATIENCE)


def is_hopeless(problem: Problem, mesh: Mesh) -> bool:
    finest = _usual(problem, mesh, last_try=False).multiples[-1]
    return mesh.work(finest) > (1 if problem.model.has_smile else _MORE_WORK) * _HOPELESS_WORK


def _usual(problem: Problem, mesh: Mesh, *, last_try: bool) -> Refinement:
    if is_precise(problem):
        return _affordable(problem, mesh, DOUBLINGS)._replace(patience=_PRECISE_PATIENCE)
    found = _affordable(problem, mesh, MULTIPLES)
    shares_solves = not (
        problem.model.has_smile or (is_lookback(problem.trade) and problem.trade["cash_dividends"])
    )
    if shares_solves or (last_try and is_unshocked(problem.cells).all()):
        return found
    return found.up_to(_FINEST_OWN if last_try and not is_lookback(problem.trade) else _FINEST_SHARED)


def _affordable(problem: Problem, mesh: Mesh, multiples: Sequence[int], allowance: int = 1) -> Refinement:
    has_smile = problem.model.has_smile
    if mesh.outline.moves and not has_smile:  # the coarsest is too rough to show its own error
        multiples = multiples[1:]
    most_work = _MOST_WORK * (allowance if has_smile or problem.trade["cash_dividends"] else _MORE_WORK)
    count = sum(mesh.work(multiple) <= most_work for multiple in multiples)
    patience = _PATIENCE if has_smile or mesh.outline.moves else _PATIENCE_WITH_NO_SMILE
    return Refinement(multiples[: max(count, _FEWEST_MESHES)], patience)

"""Which multiples of a mesh are tried, and what error is aimed at."""

from collections.abc import Sequence
from typing import NamedTuple

from pricing.engines.engine import Tolerances
from pricing.engines.numerical.problem import Problem
from pricing.engines.pde.accuracy import tolerances
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import is_unshocked
from pricing.engines.pde.mesh.regime import Regime
from pricing.market.shocks.shock import VOL_FLOOR

MESHES = 3  # that give one estimate
MULTIPLES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)  # of the coarsest mesh's cells and steps
DOUBLINGS = (1, 2, 4, 8, 16, 32, 64)  # these cost more, but their limit magnifies less of a mesh's own noise

# Work is nodes × steps, of one market on the finest mesh.
_MOST_WORK = {Regime.PRECISE: 4e7, Regime.ONE_SOLVE: 4e7, Regime.MANY_SOLVES: 2e6}
_FEWEST_MESHES = 4  # so many are tried even if they take more work than that
_HOPELESS = 10  # but a problem that needs so many times that work is not tried at all
# From this multiple on, a figure is taken as soon as it is within its tolerance.
_AIMS_UNTIL = {Regime.PRECISE: 32, Regime.ONE_SOLVE: 16, Regime.MANY_SOLVES: 8}

# Where a shock floors the vol, a smile has a kink. That slides over a lookback's mesh, and finer ones are no smoother.
_MOST_WORK_ON_A_KINK = 2e5

_FINEST_SHARED = 8  # with many solves. A cell that needs more does better on a mesh of its own
_FINEST_OWN = 16
_FINEST_FOR_EXERCISE = {Regime.PRECISE: 64, Regime.ONE_SOLVE: 32}
_FINEST_FOR_BUCKETS = 12


class Refinement(NamedTuple):
    """The multiples of a mesh that are tried in turn."""

    multiples: Sequence[int]
    aims_until: int  # the multiple from which the tolerance itself is enough
    is_smooth: bool  # the error has a second term, which can be taken out too

    def up_to(self, finest: int) -> "Refinement":
        count = sum(multiple <= finest for multiple in self.multiples)
        return self._replace(multiples=self.multiples[: max(count, _FEWEST_MESHES)])


def for_prices(mesh: Mesh, *, last_try: bool) -> Refinement:
    """A missing price is worse than a slow one, so its last try goes furthest."""
    if last_try and not (mesh.is_fine_for_exercise or mesh.regime is Regime.PRECISE or mesh.is_lookback):
        return _affordable(mesh, MULTIPLES, max(_MOST_WORK.values()))
    return _usual(mesh, last_try=last_try)


def for_greeks(mesh: Mesh, *, last_try: bool) -> Refinement:
    if mesh.is_fine_for_exercise or not mesh.problem.trade["american"]:
        return _usual(mesh, last_try=last_try)
    if last_try:
        return _affordable(mesh, DOUBLINGS).up_to(_FINEST_OWN)
    return _affordable(mesh, MULTIPLES).up_to(_FINEST_SHARED)


def for_buckets(mesh: Mesh) -> Refinement:
    found = _affordable(mesh, MULTIPLES).up_to(_FINEST_FOR_BUCKETS)
    return found._replace(aims_until=min(_AIMS_UNTIL.values()))


def is_hopeless(mesh: Mesh) -> bool:
    """Whether even the fewest meshes would take too long. The figures are then missing."""
    return mesh.work(_usual(mesh, last_try=False).multiples[-1]) > _HOPELESS * _MOST_WORK[mesh.regime]


def aims(mesh: Mesh) -> Tolerances:
    """The shares of the tolerances that are aimed at."""
    problem = mesh.problem
    if problem.trade["american"]:
        return tolerances.AMERICAN_AIMS
    if mesh.regime is Regime.PRECISE:
        return tolerances.PRECISE_AIMS
    if mesh.is_lookback:
        return tolerances.LOOKBACK_AIMS
    is_smooth = problem.model.calibrated and problem.is_regular and not mesh.reference.mesh_moves
    return tolerances.ONE_SOLVE_AIMS if is_smooth and mesh.regime is Regime.ONE_SOLVE else Tolerances(1, 1, 1)


def _usual(mesh: Mesh, *, last_try: bool) -> Refinement:
    problem = mesh.problem
    if mesh.is_fine_for_exercise:  # on coarser ones a Greek may seem converged when it is not
        found = _affordable(mesh, DOUBLINGS).up_to(_FINEST_FOR_EXERCISE[mesh.regime])
        return found._replace(multiples=found.multiples[-_FEWEST_MESHES:])
    if mesh.regime is Regime.PRECISE:
        return _affordable(mesh, DOUBLINGS)._replace(aims_until=_AIMS_UNTIL[mesh.regime])
    found = _affordable(mesh, MULTIPLES)
    if mesh.is_lookback and mesh.reference.mesh_moves and problem.model.has_smile and _is_floored(problem):
        count = _count_within(mesh, found.multiples, _MOST_WORK_ON_A_KINK)
        return found._replace(multiples=found.multiples[: max(count, MESHES)]).up_to(_FINEST_SHARED)
    if mesh.regime is Regime.ONE_SOLVE or (last_try and is_unshocked(problem.cells).all()):
        return found
    return found.up_to(_FINEST_OWN if last_try and not mesh.is_lookback else _FINEST_SHARED)


def _is_floored(problem: Problem) -> bool:
    """Whether a shock has taken some vol down to the floor, in every cell."""
    return bool((problem.model.lowest_vol(problem.cells) <= VOL_FLOOR).all())


def _count_within(mesh: Mesh, multiples: Sequence[int], most_work: float) -> int:
    return sum(mesh.work(multiple) <= most_work for multiple in multiples)


def _affordable(mesh: Mesh, multiples: Sequence[int], most_work: float | None = None) -> Refinement:
    moves = mesh.reference.mesh_moves
    if moves and not mesh.problem.model.has_smile:  # the coarsest is too rough to show its own error
        multiples = multiples[1:]
    count = _count_within(mesh, multiples, most_work or _MOST_WORK[mesh.regime])
    serves_few_spots = moves or mesh.regime is Regime.MANY_SOLVES
    aims_until = _AIMS_UNTIL[Regime.MANY_SOLVES if serves_few_spots else Regime.ONE_SOLVE]
    return Refinement(
        multiples[: max(count, _FEWEST_MESHES)], aims_until, is_smooth=not mesh.problem.trade["american"]
    )

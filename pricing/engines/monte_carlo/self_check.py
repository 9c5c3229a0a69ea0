"""Small jobs that between them go through every CUDA kernel, and whose numbers must be the CPU's.

Simulation and integration are checked apart: the integrals on both sides read tables that the CPU simulated.
So they must agree to rounding, where paths in single precision cannot. No table of the check is kept.
"""

from collections.abc import Callable, Collection
from functools import partial
from typing import NamedTuple

import numpy as np

from pricing import measures
from pricing.contracts import lifecycle
from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import CONTINUOUS
from pricing.contracts.terms import TERMS
from pricing.engines.monte_carlo import kernel_names
from pricing.engines.monte_carlo.bridge_table import shared
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.gpu.processor import CudaProcessor
from pricing.engines.monte_carlo.bridge_table.processor import Processor
from pricing.engines.monte_carlo.bridge_table.setup.workspace import Horizon
from pricing.engines.monte_carlo.bridge_table.tables import corridor_table, touch_table
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import LANES
from pricing.engines.monte_carlo.stepped import stepping
from pricing.market.quotes import Quotes
from pricing.numerics.jit import Floats, Record

_SEED, _PATHS = 5, LANES  # in each replicate
_SPOTS = (96.0, 104.0)
_VOL, _RATE, _DIVIDEND = 0.2, 0.03, 0.01

# Single precision may round a path across a node, so a few counts of a table may be out by a path or two.
_PATHS_IN_A_COUNT, _PATHS_ON_AVERAGE = 2.5, 0.002
_STEPPED_TOLERANCE = 1e-5  # of a mean payoff, whose paths are in single precision
# Of a measure's natural scale. Rounding alone moves these two kinds by up to 1e-14 and 2e-8, since tiny
# differences in vol and carry magnify it.
_EXACT_TOLERANCE, _DIFFERENCED_TOLERANCE = 1e-12, 5e-7
_DIFFERENCED = [measures.VEGA, measures.RHO, measures.VANNA, measures.VOLGA, measures.DIVIDEND_RHO]


class Gap(NamedTuple):
    """How far the GPU is from the CPU, and how far it may be."""

    found: float
    allowed: float


class Part(NamedTuple):
    """One of the small jobs."""

    kernel: str  # the CPU's kernel whose work on a GPU it vouches for
    compare: Callable[[], list[Gap]]


def parts_for(kernels: Collection[str] | None) -> list[str]:
    """The names of the parts that a GPU must pass before it does the work of these kernels, or of all."""
    return [name for name, part in PARTS.items() if kernels is None or part.kernel in kernels]


def mismatch_in(part: str) -> str | None:
    """A sentence on how the GPU disagrees with the CPU in this part, or None."""
    for gap in PARTS[part].compare():
        if not gap.found <= gap.allowed:  # NaN fails too
            return (
                f"the GPU disagrees with the CPU on {part}: "
                f"by {gap.found:.2g}, where {gap.allowed:.2g} is allowed"
            )
    return None


def _on_both(compute: Callable[[Sampling], Floats]) -> tuple[Floats, Floats]:
    cpu, gpu = (compute(Sampling(_SEED, _PATHS, on_gpu)) for on_gpu in (False, True))
    return cpu, gpu


def _gaps_in_counts(count: Callable[[Sampling], np.ndarray]) -> list[Gap]:
    cpu, gpu = _on_both(count)
    paths_out = abs(gpu - cpu)
    return [Gap(paths_out.max(), _PATHS_IN_A_COUNT), Gap(paths_out.mean(), _PATHS_ON_AVERAGE)]


def _touch_counts(observations: Observations) -> list[Gap]:
    rows = np.arange(28, 44, 3)
    columns = np.full(len(rows), 48)
    return _gaps_in_counts(lambda on: _PATHS * touch_table.simulate(observations, on, rows, columns).chances)


def _survivor_counts(observations: Observations) -> list[Gap]:
    return _gaps_in_counts(lambda on: corridor_table.simulate(observations, on, rungs=[4]))


def _stepped_payoffs(trade: Record) -> list[Gap]:
    origins = stepping.origins_at(np.array([100.0]), np.array([104.0]))
    steps = stepping.constant_steps(np.array([0.3, 0.7]), *np.array([[0.2, 0.3], [0.03, 0.05], [0.01, 0.0]]))
    cpu, gpu = _on_both(partial(stepping.mean_payoffs, trade, origins, steps))
    return [Gap(abs(gpu / cpu - 1).max(), _STEPPED_TOLERANCE)]


def _integrals(trade: Record, observations: Observations) -> list[Gap]:
    """Over every measure's replicates and bias. The processors are the check's own, and so are their caches."""
    cells = _cells(trade)
    expiry = Horizon(float(trade["years"]), observations, Sampling(_SEED, _PATHS, on_gpu=False))
    cpu, gpu = (shared.estimate_on(on, trade, cells, expiry) for on in (Processor(), CudaProcessor()))
    in_samples = (gpu.value - cpu.value)[..., None] + (gpu.noise - cpu.noise)
    differences = abs(in_samples).max(axis=-1) + abs(gpu.bias - cpu.bias)
    size = cpu.value[measures.PRICE].max()
    shares = differences / (size * measures.natural_scales(cells.spot, cells.vol, cells.years))
    return [
        Gap(np.delete(shares, _DIFFERENCED, axis=0).max(), _EXACT_TOLERANCE),
        Gap(shares[_DIFFERENCED].max(), _DIFFERENCED_TOLERANCE),
    ]


def _cells(trade: Record) -> Cells:
    quotes = Quotes(np.array([_SPOTS]), *np.reshape([_VOL, _RATE, _DIVIDEND], (-1, 1, 1)))
    return lifecycle.advance(np.array([trade]), quotes).select(0)


def _trade(**fields: float) -> Record:
    """A one-year trade. Where a part gives observations, they take the place of its monitoring."""
    terms = np.zeros(1, TERMS)
    for name, value in ({"years": 1.0, "upper": np.inf, "monitoring": CONTINUOUS} | fields).items():
        terms[name] = value
    return terms[0]


def _call(**fields: float) -> Record:
    return _trade(direction=1, strike=100, asset=1, cash=-100, **fields)


def _dates(count: int) -> Observations:
    return Observations(tuple(range(1, count + 1)), continuous=False)


_LOOKBACK = _trade(direction=-1, asset=-1, extreme_side=1, floating=True, running_extreme=105)
_THROUGHOUT = Observations.continuous_in(steps=3)
_FAR_BARRIERS_WITH_REBATE = _call(lower=40, upper=125, hit_cash=2)
_DOUBLE_BARRIER = _call(lower=75, upper=130)

PARTS = {
    # More dates than the Sobol points have dimensions, so that Philox draws too.
    "the touches of one barrier": Part(kernel_names.COUNT_TOUCHES, partial(_touch_counts, _dates(36))),
    "the survivors of two barriers": Part(
        kernel_names.COUNT_SURVIVORS, partial(_survivor_counts, _THROUGHOUT)
    ),
    "stepped paths": Part(kernel_names.SUM_PAYOFFS, partial(_stepped_payoffs, _LOOKBACK)),
    "the integrals of two far barriers with a rebate": Part(
        kernel_names.INTEGRATE, partial(_integrals, _FAR_BARRIERS_WITH_REBATE, _dates(4))
    ),
    "the integrals of a lookback": Part(kernel_names.INTEGRATE, partial(_integrals, _LOOKBACK, _THROUGHOUT)),
    "the integrals of a double barrier": Part(
        kernel_names.INTEGRATE_CORRIDOR, partial(_integrals, _DOUBLE_BARRIER, _dates(4))
    ),
}

"""Monte Carlo: one trade in all its scenarios, with an error bar on every measure."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np

from pricing import measures
from pricing.contracts.lifecycle import Cells
from pricing.contracts.schedule import AT_EXPIRY
from pricing.contracts.terms import has_barrier, is_digital, is_double, is_path_dependent
from pricing.engines.closed_form import pricer as closed_form
from pricing.engines.engine import Errors, Values
from pricing.engines.monte_carlo import bias, kernel_names
from pricing.engines.monte_carlo.bridge_table import shared
from pricing.engines.monte_carlo.device import device_errors, uses_gpu
from pricing.engines.monte_carlo.estimate import Estimate
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES, paths_per_replicate
from pricing.engines.monte_carlo.stepped import stepping
from pricing.engines.numerical.bumps import weight_of_one_path
from pricing.engines.numerical.problem import Problem, split
from pricing.engines.settings import MonteCarlo
from pricing.models.model import Model
from pricing.numerics.jit import Record


def value(terms: np.ndarray, cells: Cells, models: Iterable[Model], settings: MonteCarlo) -> Values:
    """Simulate each trade in turn, in all its scenarios."""
    uses_gpu(settings.device, kernels=())  # `cuda` is refused without a GPU even if no cell needs a path
    estimates, paths = [], []
    for t, (trade, model) in enumerate(zip(terms, models, strict=True)):
        estimate, count = _simulate(trade, cells.select(t), model, settings)
        estimates.append(estimate)
        paths.append(count)
    stacked = Estimate.by_trade(estimates)
    return Values(stacked.value, Errors(stacked.noise, stacked.bias, np.array(paths)))


def _simulate(trade: Record, cells: Cells, model: Model, settings: MonteCarlo) -> tuple[Estimate, int]:
    """The estimate over one trade's cells, and the number of paths behind it."""
    settled, problems = split(trade, cells, model)

    def estimate(paths: int) -> Estimate:
        parts = [(places, _estimate(problem, paths, settings)) for places, problem in problems]
        return Estimate.joined(parts, settled)

    paths = paths_per_replicate(settings.paths)
    if settings.tolerance is None:
        return estimate(paths), paths * REPLICATES
    fewest = paths_per_replicate(1)
    most = max(paths_per_replicate(settings.max_paths + 1) - fewest, fewest)  # the cap, rounded down
    paths = min(paths, most)
    while True:
        found = estimate(paths)
        excess = found.stderr[measures.PRICE].max() / settings.tolerance
        if not excess > 1 or paths == most:
            return found, paths * REPLICATES
        # At best the error falls in step with the paths, so no fewer doublings than this can do.
        doublings = int(min(np.ceil(np.log2(excess)), 32))
        paths = min(most, paths * 2**doublings)


def _estimate(problem: Problem, paths: int, settings: MonteCarlo) -> Estimate:
    """Choose the method for a problem, and price it with so many paths in each replicate."""
    trade, cells = problem.trade, problem.cells
    can_share = problem.model.lognormal and is_path_dependent(trade) and problem.is_regular
    if not can_share or settings.method == "stepping":
        found = _stepped(problem, paths, settings)
    elif problem.schedule is not None and len(problem.schedule.ticks) == 1:
        terms = np.array([trade])
        terms["monitoring"] = AT_EXPIRY  # integrating the end point leaves nothing to simulate
        return Estimate.exact(closed_form.value(terms, cells.select(np.newaxis))[:, 0])
    else:
        found = _shared_where_it_suits(problem, paths, settings)
    bias.add_quadrature_and_tail_bias(found.bias, trade, cells, paths * REPLICATES)
    return found


def _shared_where_it_suits(problem: Problem, paths: int, settings: MonteCarlo) -> Estimate:
    """Use the shared method for the cells that it can price, and step paths for the others."""
    suits = shared.suits(problem) & ~problem.trade["cash_in_asset"]
    if suits.all():
        return _shared(problem, paths, settings)
    found = Estimate.exact(np.zeros((len(measures.MEASURES), len(suits))))
    for method, chosen in ((_shared, suits), (_stepped, ~suits)):
        if chosen.any():
            found.put(chosen, method(problem.select(chosen), paths, settings))
    return found


def _shared(problem: Problem, paths: int, settings: MonteCarlo) -> Estimate:
    kernels = kernel_names.TWO_BARRIERS if is_double(problem.trade) else kernel_names.ONE_BARRIER_OR_LOOKBACK
    with _sampling(paths, settings, kernels) as sampling:
        return shared.estimate(problem, sampling)


def _stepped(problem: Problem, paths: int, settings: MonteCarlo) -> Estimate:
    """Step plain paths. Their error bar allows for one more path, since in a tail none may fall between the bumps."""
    trade, cells = problem.trade, problem.cells
    kernels = () if stepping.needs_only_end_points(problem) else kernel_names.STEPPING
    with _sampling(paths, settings, kernels) as sampling:
        found = stepping.estimate(problem, sampling)
    jumps = bool(is_digital(trade) or (has_barrier(trade) and problem.schedule is not None))
    one_path = bias.payoff_scale(trade, cells) * weight_of_one_path(cells, jumps=jumps) / (paths * REPLICATES)
    return found._replace(bias=np.hypot(found.bias, one_path))


@contextmanager
def _sampling(paths: int, settings: MonteCarlo, kernels: Collection[str]) -> Iterator[Sampling]:
    """Surround a simulation by these kernels. It is on the GPU only once they have passed their self-check there."""
    on_gpu = uses_gpu(settings.device, kernels)
    with device_errors() if on_gpu else nullcontext():
        yield Sampling(int(settings.seed), paths, on_gpu)

"""Counts bridges on a GPU, in batches of bounded memory. Inputs go up once and only counts come back."""

import numpy as np

from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.bridge_table.gpu import count_kernels
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import (
    BINS,
    SIDES,
    SurvivorInputs,
    SurvivorScratch,
)
from pricing.engines.monte_carlo.bridge_table.simulation.touch_counts import (
    TouchInputs,
    TouchScratch,
    mark_words,
)
from pricing.engines.monte_carlo.launch import THREADS, PerPath
from pricing.engines.monte_carlo.random.paths import PathPlan, Sampling, path_source
from pricing.engines.monte_carlo.settings import REPLICATES


def count_touches(plan: PathPlan, sampling: Sampling, inputs: TouchInputs) -> np.ndarray:
    """The GPU's version of `touch_counts.count_on_cpu`."""
    counts = np.zeros((REPLICATES, inputs.offsets[-1]), np.int32)
    needs = TouchScratch(
        path=PerPath((plan.rows,), np.float32),
        marks=PerPath((mark_words(inputs.times),), np.uint32),
        record=PerPath((), np.float32),
        limits=PerPath((len(inputs.starts),), np.float32),
    )
    return _count(count_kernels.count_touches, plan, sampling, inputs, counts, needs)


def count_survivors(plan: PathPlan, sampling: Sampling, inputs: SurvivorInputs) -> np.ndarray:
    """The GPU's version of `survivor_counts.count_on_cpu`."""
    changes = np.zeros((REPLICATES, len(inputs.starts), BINS), np.int32)
    needs = SurvivorScratch(
        sides=PerPath((SIDES, plan.rows), np.float32),
        marks=PerPath((SIDES, mark_words(inputs.times)), np.uint32),
        record=PerPath((), np.float32),
        limits=PerPath((len(inputs.starts),), np.float32),
        touched=PerPath((SIDES, len(inputs.starts)), np.int32),
    )
    return _count(count_kernels.count_survivors, plan, sampling, inputs, changes, needs)


@launch.on_device()
def _count(
    kernel: launch.CudaKernel,
    plan: PathPlan,
    sampling: Sampling,
    inputs: TouchInputs | SurvivorInputs,
    zeros: np.ndarray,
    needs: TouchScratch | SurvivorScratch,
) -> np.ndarray:
    """Run a counting kernel over all the paths, with the scratch that it needs."""
    source = launch.to_device(path_source(plan, sampling.seed))
    sent, counts = launch.to_device(inputs), launch.to_device(zeros)
    most_tiles = launch.tiles_at_once(sampling, needs)
    scratch = launch.allocate(needs, most_tiles)
    for first_path, tiles in launch.batches(sampling, most_tiles):
        kernel[(tiles, REPLICATES), THREADS](source, first_path, sent, counts, scratch)
    return counts.copy_to_host()

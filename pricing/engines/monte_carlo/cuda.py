"""Runs the CUDA kernels in batches of bounded memory. Inputs go up once and only sums come back."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numba import cuda

from pricing.engines.monte_carlo import cuda_kernels
from pricing.engines.monte_carlo.bridge import STATE_ROWS
from pricing.engines.monte_carlo.cuda_kernels import THREADS
from pricing.engines.monte_carlo.generator import sobol_points
from pricing.engines.monte_carlo.paths import PathPlan, Run
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.tally import WORD
from pricing.numerics.jit import Floats

SCRATCH_BYTES = 512 << 20


def _tiles_at_once(run: Run, bytes_a_path: int) -> int:
    return max(1, min(run.paths // THREADS, SCRATCH_BYTES // (bytes_a_path * THREADS * REPLICATES)))


def _batches(run: Run, most: int) -> Iterator[tuple[int, int]]:
    """The first path and the number of tiles."""
    for first in range(0, run.paths, most * THREADS):
        yield first, min(most, (run.paths - first) // THREADS)


@contextmanager
def _small_grids_allowed() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Grid size.*")
        yield


def tally(
    plan: PathPlan,
    run: Run,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    columns: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
) -> None:
    words = len(times) // WORD + 1
    most = _tiles_at_once(run, 4 * (plan.rows + words + 1 + len(starts)))
    lanes = most * THREADS * REPLICATES
    draws, sobol, on_times, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), times, starts, columns, offsets, counts)
    )
    scratch = (
        cuda.device_array((plan.rows, lanes), np.float32),
        cuda.device_array((words, lanes), np.uint32),
        cuda.device_array(lanes, np.float32),
        cuda.device_array((len(starts), lanes), np.float32),
    )
    with _small_grids_allowed():
        for first, tiles in _batches(run, most):
            launch = cuda_kernels.tally[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, on_times, continuous, *problem, *scratch)
    problem[-1].copy_to_host(counts)


def tally_corridor(
    plan: PathPlan,
    run: Run,
    times: np.ndarray,
    continuous: bool,
    starts: np.ndarray,
    per_width: np.ndarray,
    changes: np.ndarray,
) -> None:
    words = len(times) // WORD + 1
    most = _tiles_at_once(run, 4 * (2 * (plan.rows + words) + 1 + 3 * len(starts)))
    lanes = most * THREADS * REPLICATES
    draws, sobol, on_times, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), times, starts, per_width, changes)
    )
    scratch = (
        cuda.device_array((2, plan.rows, lanes), np.float32),
        cuda.device_array((2, words, lanes), np.uint32),
        cuda.device_array(lanes, np.float32),
        cuda.device_array((len(starts), lanes), np.float32),
        cuda.device_array((2, len(starts), lanes), np.int32),
    )
    with _small_grids_allowed():
        for first, tiles in _batches(run, most):
            launch = cuda_kernels.tally_corridor[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, on_times, continuous, *problem, *scratch)
    problem[-1].copy_to_host(changes)


def sum_payoffs(
    plan: PathPlan,
    run: Run,
    terms: np.ndarray,
    origins: np.ndarray,
    steps: np.ndarray,
    vols: np.ndarray,
    sums: Floats,
) -> None:
    most = _tiles_at_once(run, 4 * plan.rows + 8 * STATE_ROWS + 8 + 8 * len(origins) // THREADS + 1)
    lanes = most * THREADS * REPLICATES
    draws, sobol, totals, *problem = map(
        cuda.to_device, (plan.draws, sobol_points(), np.zeros_like(sums), terms, origins, steps, vols)
    )
    tile_sums = cuda.device_array((len(origins), REPLICATES, most), np.float64)
    scratch = (
        cuda.device_array((plan.rows, lanes), np.float32),
        cuda.device_array((STATE_ROWS, lanes), np.float64),
        cuda.device_array((2, lanes), np.float32),
    )
    with _small_grids_allowed():
        for first, tiles in _batches(run, most):
            launch = cuda_kernels.walk_tiles[(tiles, REPLICATES), THREADS]
            launch(draws, sobol, run.seed, first, *problem, tile_sums, *scratch)
            cuda_kernels.add_tiles[len(origins), REPLICATES](tile_sums, tiles, totals)
    totals.copy_to_host(sums)

"""Which worker has which GPU. Those that have one take the simulated trades, and the others take the rest."""

import asyncio
import os

from distributed import Worker, WorkerPlugin

from flows.cluster.dask_settings import GPU_RESOURCE
from pricing.engines.monte_carlo import device

_VISIBLE = "CUDA_VISIBLE_DEVICES"
HIDDEN = {_VISIBLE: ""}  # the environment of a worker that is to use no GPU
_CORES_A_GPU_IS_WORTH = 2  # over a whole book, as docs/reference/performance.md has it


def are_worth_using(setting: str, workers: int) -> bool:
    """Whether this machine's GPUs are to simulate. They take every simulated trade, so they must beat all the cores."""
    if setting != "auto":
        return setting == "cuda"
    if device.why_no_gpu() == device.NO_DRIVER:  # if it were hidden, no worker could warn of it
        return True
    return device.gpu_count() * _CORES_A_GPU_IS_WORTH >= workers


def dask_setup(worker: Worker) -> None:
    """Give each worker of one machine, or of one Slurm job, a GPU of its own, for as long as there are any left.

    Dask calls this as a worker starts. The workers' names end in their numbers, from 0.
    """
    number = int(str(worker.name).rpartition("-")[2])
    if _VISIBLE in os.environ:
        allowed = os.environ[_VISIBLE].split(",")
        os.environ[_VISIBLE] = allowed[number] if number < len(allowed) else ""
    else:  # CUDA finds no device under a number that the machine lacks
        os.environ[_VISIBLE] = str(number)


class OfferGpu(WorkerPlugin):
    """Tells the scheduler of a worker's GPU, once that has passed its check."""

    def __init__(self, kernels: list[str]) -> None:
        self._kernels = kernels  # the job's, which alone are compiled and checked

    def setup(self, worker: Worker) -> None:
        # A worker that is joining must not be held up.
        self._offer = asyncio.create_task(_offer(worker, self._kernels))


async def _offer(worker: Worker, kernels: list[str]) -> None:
    if await asyncio.to_thread(_has_sound_gpu, kernels):
        # Two for each thread, so that a task can start while another waits for the store.
        await worker.set_resources(**{GPU_RESOURCE: 2 * worker.state.nthreads})


def _has_sound_gpu(kernels: list[str]) -> bool:
    return not device.why_no_gpu() and not device.device_fault(kernels)

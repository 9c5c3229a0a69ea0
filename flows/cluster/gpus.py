"""Which worker has which GPU. Those that have one take the simulated trades, and the others take the rest."""

import asyncio
import os

from distributed import Worker, WorkerPlugin

from pricing.engines.monte_carlo import device

RESOURCE = "nightcube-gpu"  # as Dask's scheduler knows it
_VISIBLE = "CUDA_VISIBLE_DEVICES"


def environments(workers: int, gpus: list[str]) -> list[dict[str, str]]:
    """The extra variables of each worker of one machine."""
    if not gpus:
        return [{} for _ in range(workers)]
    return [{_VISIBLE: gpus[number] if number < len(gpus) else ""} for number in range(workers)]


def dask_setup(worker: Worker) -> None:
    """Run first in each worker of a Slurm job that has several. Their names end in their numbers, from 0."""
    number = int(str(worker.name).rpartition("-")[2])
    if _VISIBLE in os.environ:  # the job's own GPUs
        os.environ[_VISIBLE] = "".join(os.environ[_VISIBLE].split(",")[number : number + 1])
    else:  # CUDA finds no device under a number that the machine lacks
        os.environ[_VISIBLE] = str(number)


class OfferGpu(WorkerPlugin):
    """Tells the scheduler of a worker's GPU, once that has passed its check."""

    def setup(self, worker: Worker) -> None:
        self._offer = asyncio.create_task(_offer(worker))  # a worker that is joining must not be held up


async def _offer(worker: Worker) -> None:
    if await asyncio.to_thread(_has_sound_gpu):
        # Two for each thread, so that a task can start while another waits for the store.
        await worker.set_resources(**{RESOURCE: 2 * worker.state.nthreads})


def _has_sound_gpu() -> bool:
    return not device.why_no_gpu() and not device.device_fault()

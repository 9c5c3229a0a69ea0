"""Checks before anything is priced: room on the disk, and workers with the same code and the same store."""

import uuid
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from flows.cluster import tasks as worker
from flows.cluster.dispatch import Dispatcher
from flows.console import Console
from flows.headline import size
from scenarios.cube.output import expected_bytes
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.text import counted, some
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.plan import Plan

if TYPE_CHECKING:
    from flows.cluster.client import DaskPool


def check_room(place: Location, plan: Plan, share_to_write: float) -> None:
    needed = share_to_write * expected_bytes(plan)
    free = place.free_bytes()
    if free is not None and free < needed:
        raise RunError(f"{place} needs about {size(needed)} more, but its disk has only {size(free)} free")


def check_workers(dispatcher: Dispatcher, pool: "DaskPool", place: Location, plan: Plan) -> list[str]:
    """Check each Dask worker's code, store and GPU. Returns the kernels that any of them has yet to compile."""
    kernels = plan.kernels()
    device = plan.inputs.monte_carlo.device
    wants_gpu = device == "cuda" or (device == "auto" and plan.simulates)
    folder, key = place.companion(f".{uuid.uuid4().hex}.probe")
    token = uuid.uuid4().hex.encode()
    probe = partial(worker.probe, folder, key, token, kernels, wants_gpu)
    probes: dict[str, Any] = {}
    while not probes:  # all may leave while they are asked
        dispatcher.wait_for_workers()
        folder.write([(key, token)])
        try:
            probes = pool.on_every_worker(probe, dispatcher.check)
        finally:
            with suppress(RunError):
                folder.delete(key)

    if others := [
        name for name, probe in probes.items() if isinstance(probe, Exception) or probe.code != code_digest()
    ]:
        raise RunError(
            f"the workers at {some(others)} lack the driver's Nightcube code; install the same version on every worker"
        )
    if blind := {name: probe.store_trouble for name, probe in probes.items() if probe.store_trouble}:
        raise RunError(
            f"the workers at {some(blind)} do not share the store {folder}: {next(iter(blind.values()))}. "
            "Use a path that every worker mounts, or s3://"
        )
    if _has_sound_gpu(probes, device, dispatcher.console):
        pool.use_gpus(dispatcher.check)
        dispatcher.wait_for_workers(on_gpu=True)
        dispatcher.uses_gpus = True
    return [name for name in kernels if any(name in probe.cold_kernels for probe in probes.values())]


def _has_sound_gpu(probes: dict[str, worker.Probe], device: str, console: Console) -> bool:
    """Whether any worker has one. Under `cuda`, raise if none has, or if any GPU failed its check."""
    faulty = {name: probe.gpu_fault for name, probe in probes.items() if probe.gpu_fault}
    with_gpu = [name for name, probe in probes.items() if not probe.why_no_gpu]
    any_is_sound = len(with_gpu) > len(faulty)
    if faulty:
        fault = f"the GPU of {some(faulty)} failed its check against the CPU: {next(iter(faulty.values()))}"
        if device == "cuda":
            raise RunError(f"--device cuda, but {fault}; use --device auto or cpu")
        console.warn(f"{fault}. Simulating on {'the other GPUs' if any_is_sound else 'CPUs'}")
    elif device == "cuda" and not with_gpu:
        why = next(iter(probes.values())).why_no_gpu
        raise InputError(
            f"--device cuda, but on {counted(len(probes), 'worker')} {why}; use --device auto or cpu"
        )
    return any_is_sound


def compile_kernels(dispatcher: Dispatcher, cold: list[str]) -> None:
    """Side by side, on the workers."""
    if cold:
        dispatcher.console.say(
            "Compiling the pricing kernels. This happens once on each machine, and takes up to a minute."
        )
        dispatcher.map(worker.compile_kernel, cold)

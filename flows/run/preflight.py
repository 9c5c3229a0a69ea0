"""Checks before anything is priced: room on the disk, and workers with the same code and the same store."""

import uuid
from contextlib import suppress
from functools import partial

from flows.cluster.dispatch import Dispatcher
from flows.cluster.probe import Marker, Probe, compile_kernel, probe_worker, uncompiled
from flows.console import Console
from flows.headline import size
from pricing.engines.monte_carlo.device import NO_DRIVER
from scenarios.cube.output import expected_bytes
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.text import counted, some
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.plan import Plan

_SECONDS_TO_COMPILE = 5.0  # one kernel, roughly


def check_room(
    place: Location, plan: Plan, share_to_do: float, console: Console, *, is_resumed: bool
) -> None:
    """Refuse to start a cube that cannot fit on its disk.

    A resumed one gets only a warning. Its unfinished blocks may hold some of the room that they need already.
    """
    needed = share_to_do * expected_bytes(plan)
    free = place.free_bytes()
    if free is None or free >= needed:
        return
    if not is_resumed:
        raise RunError(f"{place} needs about {size(needed)} more, but its disk has only {size(free)} free")
    console.warn(f"{place} may need up to {size(needed)} more, and its disk has only {size(free)} free")


def compile_seconds(plan: Plan) -> float:
    """Estimate the core time to compile the kernels that this machine lacks."""
    return _SECONDS_TO_COMPILE * len(uncompiled(plan.kernels()))


def ready_workers(dispatcher: Dispatcher, place: Location, plan: Plan) -> None:
    """Wait for the workers, check each one's code, store and GPU, and have them compile the plan's kernels."""
    probes = _probe_workers(dispatcher, place, plan)
    if _has_sound_gpu(probes, plan.inputs.monte_carlo.device, dispatcher.console):
        dispatcher.cluster.use_gpus(plan.kernels(), dispatcher.check)
        dispatcher.wait_for_workers(on_gpu=True)
        dispatcher.uses_gpus = True
    lacking = {kernel for probe in probes.values() for kernel in probe.uncompiled_kernels}
    if lacking:
        dispatcher.console.say(
            "Compiling the pricing kernels. This happens once on each machine, and takes up to a minute."
        )
        dispatcher.map(compile_kernel, [kernel for kernel in plan.kernels() if kernel in lacking])


def _probe_workers(dispatcher: Dispatcher, place: Location, plan: Plan) -> dict[str, Probe]:
    """Return each worker's answers, by its address. Raise if any has other code, or another store."""
    device = plan.inputs.monte_carlo.device
    wants_gpu = device == "cuda" or (device == "auto" and plan.simulates)
    folder, key = place.companion(f".{uuid.uuid4().hex}.probe")
    marker = Marker(folder, key, contents=uuid.uuid4().hex.encode())
    ask = partial(probe_worker, marker, plan.kernels(), wants_gpu)
    probes: dict[str, Probe] = {}
    while not probes:  # every worker may leave while it is asked
        dispatcher.wait_for_workers()
        folder.write([(key, marker.contents)])
        try:
            probes = dispatcher.cluster.on_every_worker(ask, dispatcher.check)
        finally:
            with suppress(RunError):
                folder.delete(key)

    with_other_code = [
        address
        for address, probe in probes.items()
        if isinstance(probe, Exception) or probe.code != code_digest()
    ]
    if with_other_code:
        raise RunError(
            f"the workers at {some(with_other_code)} lack the driver's Nightcube code; install the same version "
            "on every worker"
        )
    store_faults = {address: probe.store_fault for address, probe in probes.items() if probe.store_fault}
    if store_faults:
        first_fault, *_ = store_faults.values()
        raise RunError(
            f"the workers at {some(store_faults)} do not share the store {folder}: {first_fault}. "
            "Use a path that every worker mounts, or s3://"
        )
    return probes


def _has_sound_gpu(probes: dict[str, Probe], device: str, console: Console) -> bool:
    """Whether any worker has one. Under `cuda`, raise if none has, or if any GPU failed its check."""
    with_gpu = [address for address, probe in probes.items() if not probe.why_no_gpu]
    faults = {address: probe.gpu_fault for address, probe in probes.items() if probe.gpu_fault}
    any_is_sound = len(with_gpu) > len(faults)
    if faults:
        first_fault, *_ = faults.values()
        text = f"the GPU of {some(faults)} failed its check against the CPU: {first_fault}"
        if device == "cuda":
            raise RunError(f"--device cuda, but {text}; use --device auto or cpu")
        console.warn(f"{text}. Simulating on {'the other GPUs' if any_is_sound else 'CPUs'}")
    elif device == "cuda" and not with_gpu:
        first, *_ = probes.values()
        raise InputError(
            f"--device cuda, but on {counted(len(probes), 'worker')} {first.why_no_gpu}; use --device auto or cpu"
        )
    if without_driver := [address for address, probe in probes.items() if probe.why_no_gpu == NO_DRIVER]:
        console.warn(f"on {some(without_driver)}, {NO_DRIVER}. That GPU is not used")
    return any_is_sound

"""Checks before anything is priced: room on the disk, and workers with the same code and the same store."""

import uuid
from contextlib import suppress

from flows.cluster import worker
from flows.cluster.dispatch import Dispatcher
from flows.console import Console
from flows.headline import size
from scenarios.cube.output import expected_bytes
from scenarios.cube.stores.location import Location
from scenarios.errors import InputError, RunError
from scenarios.text import counted, some
from scenarios.valuation.fingerprint import code_digest
from scenarios.valuation.plan import Plan


def check_room(place: Location, plan: Plan, share_to_write: float) -> None:
    needed = share_to_write * expected_bytes(plan)
    free = place.free_bytes()
    if free is not None and free < needed:
        raise RunError(f"{place} needs about {size(needed)} more, but its disk has only {size(free)} free")


def check_workers(dispatcher: Dispatcher, place: Location, plan: Plan, console: Console) -> None:
    """Check each worker's code, store and GPU. Then compile the kernels that they lack, side by side."""
    kernels = plan.kernels()
    device = plan.inputs.monte_carlo.device
    wants_gpu = device == "cuda" or (device == "auto" and plan.simulates)
    folder, key = place.companion(f".{uuid.uuid4().hex}.probe")
    token = uuid.uuid4().hex.encode()
    dispatcher.wait_for_workers()
    folder.write([(key, token)])
    try:
        probes = dispatcher.on_every_worker(worker.probe, folder, key, token, kernels, wants_gpu)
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
    without = {name: probe.why_no_gpu for name, probe in probes.items() if probe.why_no_gpu}
    if device == "cuda" and without:
        raise InputError(
            f"--device cuda, but on {counted(len(without), 'worker')} {next(iter(without.values()))}; use "
            f"--device auto or cpu"
        )
    if 0 < len(without) < len(probes):
        console.warn(
            "only some workers have a GPU, so simulated numbers may differ between runs in their last digits"
        )
    if cold := [name for name in kernels if any(name in probe.cold_kernels for probe in probes.values())]:
        console.say(
            "Compiling the pricing kernels. This happens once on each machine, and takes up to a minute."
        )
        dispatcher.map(worker.compile_kernel, cold)

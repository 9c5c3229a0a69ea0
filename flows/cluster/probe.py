"""What each worker is asked before a run: its code, its view of the store, its GPU and its compiled kernels."""

import importlib
import uuid
from typing import NamedTuple

from pricing.engines.monte_carlo import device
from pricing.numerics.jit import Kernel
from scenarios.cube.stores.location import Location
from scenarios.errors import RunError
from scenarios.valuation.fingerprint import code_digest


class Marker(NamedTuple):
    """A file that the driver has just written beside the cube, for the workers to find."""

    folder: Location
    key: str
    contents: bytes


class Probe(NamedTuple):
    """One worker's answers."""

    code: str  # its digest
    store_fault: str | None
    why_no_gpu: str | None
    gpu_fault: str | None  # how its GPU failed the check against the CPU
    uncompiled_kernels: list[str]


def probe_worker(marker: Marker, kernels: list[str], wants_gpu: bool) -> Probe:
    why_no_gpu = device.why_no_gpu() if wants_gpu else "not asked for"
    return Probe(
        code=code_digest(),
        store_fault=_store_fault(marker),
        why_no_gpu=why_no_gpu,
        gpu_fault=None if why_no_gpu else device.device_fault(kernels),
        uncompiled_kernels=uncompiled(kernels),
    )


def _store_fault(marker: Marker) -> str | None:
    """Say why this worker cannot read or write the store, if it cannot."""
    # Each worker writes a key of its own, since some object stores allow a key only one write a second.
    own_key = f"{marker.key}.{uuid.uuid4().hex}"
    try:
        if marker.folder.read(marker.key) != marker.contents:
            return "it cannot see a file that the driver has just written there"
        marker.folder.write([(own_key, marker.contents)])
        marker.folder.delete(own_key)
    except RunError as error:
        return str(error)
    return None


def uncompiled(kernels: list[str]) -> list[str]:
    """Pick the kernels, named as module:name, that this machine has yet to compile."""
    return [name for name in kernels if not _kernel(name).is_compiled]


def compile_kernel(name: str) -> None:
    _kernel(name).load()


def _kernel(name: str) -> Kernel:
    module, _, attribute = name.partition(":")
    return getattr(importlib.import_module(module), attribute)

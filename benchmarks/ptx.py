"""The CUDA kernels through ptxas: registers and spills. It needs no GPU, and says nothing of speed."""

import inspect
import re
import subprocess
import tempfile
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from benchmarks.timing import line
from pricing.engines.monte_carlo.bridge_table.gpu import count_kernels, integral_kernels
from pricing.engines.monte_carlo.bridge_table.integrals.corridor_kernel import Stages, integrate_corridor
from pricing.engines.monte_carlo.bridge_table.integrals.exact import start_means
from pricing.engines.monte_carlo.bridge_table.integrals.greeks import add_horizon, summarise
from pricing.engines.monte_carlo.bridge_table.integrals.one_barrier_kernel import integrate
from pricing.engines.monte_carlo.bridge_table.simulation.survivor_counts import (
    SurvivorScratch,
    count_survivors,
)
from pricing.engines.monte_carlo.bridge_table.simulation.touch_counts import TouchScratch, count_touches
from pricing.engines.monte_carlo.stepped import cuda_kernels as stepped_kernels
from pricing.engines.monte_carlo.stepped.steps import sum_payoffs
from pricing.numerics.jit import INTEGER, Kernel, type_of, writes

KERNELS = {
    name: item
    for module in (count_kernels, integral_kernels, stepped_kernels)
    for name, item in vars(module).items()
    if hasattr(item, "forall")  # only a CUDA kernel has it
}


def _types_of(kernel: Kernel) -> dict[str, Any]:
    return dict(zip(inspect.signature(kernel.function).parameters, kernel.signature, strict=True))


_TOUCH_SCRATCH = type_of(TouchScratch, writes("f4", 2), writes("u4", 2), writes("f4"), writes("f4", 2))
_SURVIVOR_SCRATCH = type_of(
    SurvivorScratch, writes("f4", 3), writes("u4", 3), writes("f4"), writes("f4", 2), writes("i4", 3)
)
_ONE_BARRIER = dict(_types_of(integrate), paid=writes("f8", 2), inner=writes("f8", 3))
_CORRIDOR = _types_of(integrate_corridor)
_CORRIDOR["stages"] = type_of(Stages, *(writes("f8", stage.ndim + 1) for stage in _CORRIDOR["stages"]))

# By argument name. They are those of the CPU's kernel, but for scratch that gains an axis for the lane or group.
ARGUMENT_TYPES = {
    "count_touches": dict(_types_of(count_touches), first_path=INTEGER, scratch=_TOUCH_SCRATCH),
    "count_survivors": dict(_types_of(count_survivors), first_path=INTEGER, scratch=_SURVIVOR_SCRATCH),
    "walk_tiles": dict(_types_of(sum_payoffs), first_path=INTEGER, tile_sums=writes("f8", 3)),
    "add_tiles": dict(tile_sums=writes("f8", 3), tiles=INTEGER, sums=writes("f8", 2)),
    "start_means": _types_of(start_means),
    "add_horizon": _types_of(add_horizon),
    "summarise": _types_of(summarise),
    "pay_at_ends": _ONE_BARRIER,
    "sum_over_ends": _ONE_BARRIER,
    "sum_over_starts": _ONE_BARRIER,
    "corridor_blend_rungs": _CORRIDOR,
    "corridor_project_payoff": _CORRIDOR,
    "corridor_sum_over_ends": _CORRIDOR,
    "corridor_interpolate": _CORRIDOR,
    "corridor_sum_over_starts": _CORRIDOR,
}


def assemble(kernel: str) -> dict[str, dict[str, int]]:
    """By architecture: registers a thread, and bytes spilled."""
    from numba import cuda

    function = KERNELS[kernel].py_func
    signature = tuple(ARGUMENT_TYPES[kernel][name] for name in inspect.signature(function).parameters)
    device = SimpleNamespace(compute_capability=(8, 0))
    with patch("numba.cuda.dispatcher.get_current_device", lambda: device):
        ptx, _ = cuda.compile_ptx(function, signature, device=False, cc=(8, 0))
    ptxas = next(path.locate() for path in files("nvidia-cuda-nvcc-cu12") or [] if path.stem == "ptxas")
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.ptx").write_text(ptx)
        for architecture in ("sm_80", "sm_90"):
            command = [str(ptxas), "-v", f"-arch={architecture}", "kernel.ptx"]
            log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
            found[architecture] = {
                "registers": max(map(int, re.findall(r"Used (\d+) registers", log))),
                "spilled": sum(map(int, re.findall(r"(\d+) bytes spill stores", log))),
            }
    return found


def main() -> None:
    for kernel in KERNELS:
        for architecture, used in assemble(kernel).items():
            line(
                f"{kernel}, {architecture}",
                f"{used['registers']} registers",
                f"{used['spilled']} bytes spilled",
            )

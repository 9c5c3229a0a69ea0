"""The CUDA kernels through ptxas: registers and spills. It needs no GPU, and says nothing of speed."""

import re
import subprocess
import tempfile
from importlib.metadata import files
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from benchmarks.timing import line
from pricing.engines.monte_carlo.bridge_table import cuda_kernels as table_kernels
from pricing.engines.monte_carlo.bridge_table import survivor_counts, touch_counts
from pricing.engines.monte_carlo.stepped import cuda_kernels as stepped_kernels
from pricing.engines.monte_carlo.stepped import steps
from pricing.numerics.jit import INTEGER, writes

KERNELS = {
    name: item
    for module in (table_kernels, stepped_kernels)
    for name, item in vars(module).items()
    if hasattr(item, "forall")
}
_TALLY, _WALK = touch_counts.count_touches.signature, steps.sum_payoffs.signature
SIGNATURES = {
    "count_touches": (*_TALLY[:13], writes("f4", 2)),
    "count_survivors": (*survivor_counts.count_survivors.signature[:12], writes("f4", 2), writes("i4", 3)),
    "walk_tiles": (*_WALK[:-5], writes("f8", 3), *_WALK[-4:-1]),
    "add_tiles": (writes("f8", 3), INTEGER, writes("f8", 2)),
}


def assemble(kernel: str) -> dict[str, dict[str, int]]:
    """By architecture: registers a thread, and bytes spilled."""
    from numba import cuda

    device = SimpleNamespace(compute_capability=(8, 0))
    with patch("numba.cuda.dispatcher.get_current_device", lambda: device):
        function = KERNELS[kernel].py_func
        ptx, _ = cuda.compile_ptx(function, SIGNATURES[kernel], device=False, cc=(8, 0))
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
    for kernel in SIGNATURES:
        for architecture, used in assemble(kernel).items():
            line(
                f"{kernel}, {architecture}",
                f"{used['registers']} registers",
                f"{used['spilled']} bytes spilled",
            )

import os
import subprocess
import sys
import warnings

import numpy as np
import pytest

from pricing import MonteCarlo, PricingError, price
from pricing.engines.monte_carlo import device
from pricing.engines.monte_carlo.device import device_fault, uses_gpu, why_no_gpu
from tests.pricing import catalogue

pytestmark = pytest.mark.slow

pytest.importorskip("numba_cuda", reason="the cuda extra has no build for this platform")
needs_gpu = pytest.mark.skipif(bool(why_no_gpu()), reason="no GPU")


@pytest.mark.parametrize("checks", ["device", catalogue.long("kernels")])
def test_every_kernel_matches_the_cpu_in_the_simulator_and_the_self_check_finds_planted_faults(checks):
    command = [sys.executable, "-m", "tests.pricing.gpu_checks", checks]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_every_kernel_assembles_for_ampere_and_hopper_without_spills(record_property):
    from benchmarks import ptx

    assert set(ptx.ARGUMENT_TYPES) == set(ptx.KERNELS)
    for kernel in ptx.KERNELS:
        for architecture, used in ptx.assemble(kernel).items():
            record_property(f"{kernel} {architecture}", used)
            assert used["spilled"] == 0, (kernel, architecture, used)


@pytest.mark.skipif(not why_no_gpu(), reason="there is a GPU")
def test_asking_for_a_gpu_that_is_not_there_is_a_clear_error():
    with pytest.raises(PricingError, match="device is cuda, but no CUDA GPU"):
        price(catalogue.lookbacks(monitoring=4)[0], **catalogue.MARKET, monte_carlo=MonteCarlo(device="cuda"))


@pytest.mark.skipif(not why_no_gpu(), reason="there is a GPU")
def test_with_no_gpu_auto_takes_the_cpu_without_a_word():
    with warnings.catch_warnings(action="error"):
        assert not uses_gpu("auto")
    assert device_fault() == why_no_gpu()


@pytest.mark.skipif(not why_no_gpu(), reason="there is a GPU")
def test_a_gpu_whose_driver_cannot_be_loaded_is_said_once(tmp_path, monkeypatch):
    (tmp_path / "nvidia0").touch()
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(device, "_DEVICE_FILES", tmp_path)
    monkeypatch.setattr(device, "_DRIVER", str(tmp_path / "no such library"))
    monkeypatch.setattr(device, "why_no_gpu", why_no_gpu.__wrapped__)
    with pytest.warns(RuntimeWarning, match="NVIDIA GPU, but .* cannot be loaded.* CPU instead") as said:
        assert not uses_gpu("auto") and not uses_gpu("auto")
    assert len(said) == 1
    with pytest.raises(PricingError, match="LD_LIBRARY_PATH"):
        uses_gpu("cuda")


def test_importing_the_engine_and_its_device_loads_neither_cuda_nor_scipys_functions():
    program = "import sys, pricing.engines.monte_carlo.device; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert "pricing.engines.monte_carlo" in loaded.stdout.split()
    assert not {"numba.cuda", "scipy.special"}.intersection(loaded.stdout.split())


@needs_gpu
def test_every_kernel_matches_the_cpu_on_a_gpu():
    from tests.pricing.gpu_checks import CHECKS

    for check in CHECKS["kernels"] + CHECKS["device"]:
        check(8192)


@needs_gpu
@pytest.mark.parametrize(
    "c", catalogue.cash_contracts(monitoring=50) + catalogue.lookbacks(), ids=catalogue.name
)
def test_a_gpu_repeats_itself_and_is_far_closer_to_the_cpu_than_the_error_bar(c):
    from pricing.engines.monte_carlo.bridge_table.gpu.processor import GPU

    def on(device):
        GPU.forget_tables()
        return price(c, **catalogue.MARKET, engine="monte_carlo", monte_carlo=MonteCarlo(device=device))

    cpu, gpu = on("cpu"), on("cuda")
    np.testing.assert_array_equal(on("cuda").price, gpu.price)
    assert (abs(gpu.price - cpu.price) <= 0.2 * cpu.stderr.price).all()

"""The CUDA kernels against the CPU's, and the device's self-check against planted faults.

They need a GPU, or Numba's simulator. For the simulator, run this as a script with a key of CHECKS.
"""

import inspect
import os
import sys
import warnings
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from threading import Thread
from unittest.mock import patch

import numpy as np
import pytest
from numba import cuda

from pricing import Contract, MonteCarlo, PricingError, price
from pricing.engines.monte_carlo import device, launch, pricer, self_check
from pricing.engines.monte_carlo.bridge_table import shared
from pricing.engines.monte_carlo.bridge_table.coordinates.units import Observations
from pricing.engines.monte_carlo.bridge_table.gpu import count_kernels, integral_kernels
from pricing.engines.monte_carlo.bridge_table.gpu.processor import GPU, CudaProcessor
from pricing.engines.monte_carlo.bridge_table.processor import CPU
from pricing.engines.monte_carlo.bridge_table.tables import corridor_table, touch_table
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.settings import REPLICATES
from pricing.engines.monte_carlo.stepped import cuda_kernels, stepping, steps
from pricing.errors import GpuLost
from pricing.single import prepare
from tests.pricing.catalogue import stacked

KERNEL_MODULES = {
    name: module
    for module in (count_kernels, integral_kernels, cuda_kernels)
    for name, item in vars(module).items()
    if hasattr(item, "forall")  # only a CUDA kernel has it
}
MARKET = dict(spot=np.array([92.0, 104]), vol=0.2, rate=0.03, dividend=0.01)
CALL = Contract(
    product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, expiry=1.0, monitoring=4
)
DOUBLE = replace(CALL, barrier_type="out", barrier=75, upper_barrier=130)
LOOKBACK = dict(product="floating_lookback", option="put")
ORIGINS = stepping.origins_at([100], [104])
STEPS = stepping.constant_steps(np.array([0.3, 0.7]), [0.2, 0.3], [0.03, 0.05], [0.01, 0.0])


def one_year(terms):
    return prepare(Contract(**terms, expiry=1.0), spot=100, vol=0.2, rate=0.03).trade.terms[0]


def on_both(paths):
    return Sampling(seed=5, paths=paths, on_gpu=False), Sampling(seed=5, paths=paths, on_gpu=True)


def assert_same_chances(cpu, gpu, paths):
    assert cpu.std() > 0.1
    assert abs(cpu - gpu).max() <= 3 / paths  # single precision may round a path across a node
    assert abs(cpu - gpu).mean() < 1e-4


def tables_agree(paths):
    rows = np.arange(28, 44, 3)
    columns = np.full(len(rows), 53)  # out to v = 4
    for observations in (Observations(tuple(range(1, 37)), continuous=False), Observations.continuous_in(3)):
        cpu, gpu = (
            touch_table.simulate(observations, sampling, rows, columns) for sampling in on_both(paths)
        )
        assert_same_chances(cpu.chances, gpu.chances, paths)


def corridors_agree(paths):
    rung = 4
    for observations in (Observations((1, 2, 3, 4), continuous=False), Observations.continuous_in(3)):
        cpu, gpu = (corridor_table.simulate(observations, sampling, [rung]) for sampling in on_both(paths))
        assert_same_chances(cpu / paths, gpu / paths, paths)


def payoffs_agree(paths):
    call = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, rebate=2)
    double = call | dict(barrier_type="out", barrier=70, upper_barrier=130)
    smile = np.linspace(0.4, 0.1, len(steps.TABLE_OFFSETS), dtype="f4")[None, None]
    origins = ORIGINS.copy()
    origins["scale"] = 0.2
    for terms, vols in ((call, None), (call | {"monitoring": 2}, None), (LOOKBACK, None), (double, smile)):
        trade = one_year(terms)
        cpu, gpu = (
            stepping.mean_payoffs(trade, origins, STEPS, sampling, vols) for sampling in on_both(paths)
        )
        assert cpu.min() > 0.5
        np.testing.assert_allclose(gpu, cpu, rtol=1e-4)

    with_events = STEPS.copy()
    with_events["watched"][:, 0], with_events["drop"][:, 0] = False, 3.0
    in_euros = one_year(double)
    in_euros["cash_in_asset"] = True
    cpu, gpu = (
        stepping.mean_payoffs(in_euros, origins, with_events, sampling) for sampling in on_both(paths)
    )
    np.testing.assert_allclose(gpu, cpu, rtol=1e-4)


def batches_change_nothing(paths):
    problem = (
        one_year(LOOKBACK),
        ORIGINS,
        STEPS,
        Sampling(5, 2 * paths, True),
    )
    whole = stepping.mean_payoffs(*problem)
    with patch.object(launch, "SCRATCH_BYTES", 1):
        np.testing.assert_array_equal(stepping.mean_payoffs(*problem), whole)


def priced(contract, paths, on="cpu", **market):
    settings = MonteCarlo(paths=paths * REPLICATES, device=on)
    return price(contract, **MARKET | market, engine="monte_carlo", monte_carlo=settings)


def integrated_on_gpu(contract, paths, **market):
    """Against the CPU's own tables, so that only rounding can differ."""
    with patch.object(shared, "CPU", CudaProcessor()):
        return priced(contract, paths, **market)


def integrals_agree(paths):
    ladder = np.linspace(70, 135, 35)  # more than a block of threads, and some beyond the barriers
    two_markets = dict(spot=np.array([[80.0], [119]]), vol=np.array([0.01, 0.4]))
    for contract, market in (
        (replace(CALL, barrier_type="down_in", barrier=85, option="put"), dict(spot=ladder)),
        (replace(CALL, rebate=2), two_markets),
        (replace(CALL, monitoring="continuous"), two_markets),
        (Contract(**LOOKBACK, running_extreme=105, expiry=1.0, monitoring=12), two_markets),
        (replace(DOUBLE, monitoring="continuous"), {}),
        (replace(DOUBLE, monitoring=50), dict(spot=ladder)),
    ):
        cpu, gpu = priced(contract, paths, **market), integrated_on_gpu(contract, paths, **market)
        assert cpu.price.max() > 0.5
        assert (abs(stacked(gpu) - stacked(cpu)) <= 1e-3 * stacked(cpu.stderr)).all(), contract
        np.testing.assert_allclose(gpu.price, cpu.price, rtol=0, atol=1e-12)
        np.testing.assert_allclose(stacked(gpu.stderr), stacked(cpu.stderr), rtol=1e-3)


def batches_of_groups_change_nothing(paths):
    for contract in (CALL, DOUBLE):
        whole = integrated_on_gpu(contract, paths)
        with patch.object(launch, "SCRATCH_BYTES", 1):
            np.testing.assert_array_equal(stacked(integrated_on_gpu(contract, paths)), stacked(whole))


class Watched:
    """A CUDA kernel that, after each launch, shows a function its arguments by name."""

    def __init__(self, kernel, after):
        self.kernel, self.after = kernel, after

    def __getitem__(self, grid):
        def run(*arguments):
            self.kernel[grid](*arguments)
            self.after(inspect.signature(self.kernel.py_func).bind(*arguments).arguments)

        return run


def watched(name, after):
    module = KERNEL_MODULES[name]
    return patch.object(module, name, Watched(getattr(module, name), after))


@contextmanager
def launches():
    """The names of the kernels that run, each with its arguments."""
    found = []
    with ExitStack() as stack:
        for name in KERNEL_MODULES:
            stack.enter_context(watched(name, lambda arguments, name=name: found.append((name, arguments))))
        yield found


@contextmanager
def as_a_new_process(*parts):
    """One whose self-check has only these parts, since the simulator is slow."""
    with (
        patch.object(self_check, "PARTS", {name: self_check.PARTS[name] for name in parts}),
        patch.object(device, "_health", device._Health()),
    ):
        try:
            yield
        finally:
            device._warn_of_fallback.cache_clear()


def tables_kept():
    return sum(len(on.touch_tables) + len(on.corridor_tables) for on in (CPU, GPU))


def a_sound_device_is_checked_in_just_the_kernels_that_a_trade_needs_and_in_the_end_in_all(paths):
    """The trades themselves are not priced, since the simulator is slow."""

    class Trusted(Exception):
        pass

    def checked_before_pricing(contract, **market):
        run.clear()
        with patch.object(pricer, "device_errors", side_effect=Trusted), pytest.raises(Trusted):
            priced(contract, paths, on="auto", **market)
        return {name for name, _ in run}

    CPU.forget_tables()
    GPU.forget_tables()
    stepped = {"walk_tiles", "add_tiles"}
    corridor = {name for name in KERNEL_MODULES if name.startswith("corridor")} | {"count_survivors"}
    with as_a_new_process(*self_check.PARTS), launches() as run:
        assert not checked_before_pricing(Contract(product="vanilla", option="put", strike=95, expiry=1.0))
        assert checked_before_pricing(CALL) == set(KERNEL_MODULES) - stepped - corridor
        assert not checked_before_pricing(Contract(**LOOKBACK, running_extreme=105, expiry=1.0))
        assert checked_before_pricing(CALL, cev_beta=0.5) == stepped
        assert checked_before_pricing(DOUBLE) >= corridor
        run.clear()
        assert device.device_fault() is None
        assert device.uses_gpu("auto") and device.uses_gpu("cuda") and not run
    assert tables_kept() == 0


def a_table_stays_on_the_device_between_trades(paths):
    GPU.forget_tables()
    with as_a_new_process(), launches() as run:
        cpu, gpu = priced(CALL, paths), priced(CALL, paths, on="cuda")
        priced(replace(CALL, strike=95, barrier_type="up_in"), paths, on="cuda")
    assert (abs(gpu.price - cpu.price) <= 0.2 * cpu.stderr.price).all()
    assert [name for name, _ in run].count("count_touches") == 1
    first, second = (arguments["table"].chances for name, arguments in run if name == "sum_over_ends")
    assert first is second and not isinstance(first, np.ndarray)


TOUCHES, SURVIVORS, STEPPED, REBATE, LOOKBACKS, CORRIDOR = self_check.PARTS
# By kernel: the part of the self-check that must notice, the output to spoil, and how.
FAULTS = {
    "count_touches": (TOUCHES, lambda given: given["counts"], lambda counts: np.roll(counts, 1, axis=0)),
    "count_survivors": (SURVIVORS, lambda given: given["changes"], lambda counts: np.roll(counts, 1, axis=0)),
    "walk_tiles": (STEPPED, lambda given: given["tile_sums"], lambda sums: sums * 1.0001),
    "add_tiles": (STEPPED, lambda given: given["sums"], lambda sums: sums * np.nan),
    "start_means": (REBATE, lambda given: given["means"], None),
    "add_horizon": (REBATE, lambda given: given["premium"].jets, None),
    "summarise": (REBATE, lambda given: given["out"].value, None),
    "pay_at_ends": (REBATE, lambda given: given["paid"], None),
    "sum_over_ends": (LOOKBACKS, lambda given: given["inner"], None),
    "sum_over_starts": (LOOKBACKS, lambda given: given["means"], None),
    "corridor_blend_rungs": (CORRIDOR, lambda given: given["stages"].chances, None),
    "corridor_project_payoff": (CORRIDOR, lambda given: given["stages"].paid, None),
    "corridor_sum_over_ends": (CORRIDOR, lambda given: given["stages"].at_nodes, None),
    "corridor_interpolate": (CORRIDOR, lambda given: given["stages"].inner, None),
    "corridor_sum_over_starts": (CORRIDOR, lambda given: given["means"], None),
}


def planted(kernel):
    """Unless FAULTS says how, the output is out by a part in ten million."""
    _, output_of, spoil = FAULTS[kernel]

    def after(arguments):
        output = output_of(arguments)
        values = output.copy_to_host()
        with np.errstate(all="ignore"):  # scratch that no thread wrote holds anything
            output.copy_to_device(spoil(values) if spoil else values * (1 + 1e-7))

    return watched(kernel, after)


def the_self_check_finds_a_fault_in_any_kernel(paths):
    assert set(FAULTS) == set(KERNEL_MODULES)
    for kernel, (part, _, _) in FAULTS.items():
        with as_a_new_process(part), planted(kernel):
            assert f"the GPU disagrees with the CPU on {part}: by " in str(device.device_fault()), kernel


def on_a_fault_auto_falls_back_and_says_so_once_and_cuda_stops(paths):
    expected = priced(CALL, paths)
    CPU.forget_tables()
    GPU.forget_tables()
    with as_a_new_process(LOOKBACKS), planted("sum_over_ends"):
        with pytest.raises(PricingError, match="device is cuda, but the GPU disagrees with the CPU"):
            priced(CALL, paths, on="cuda")
        assert tables_kept() == 0
        with warnings.catch_warnings(record=True) as said, launches() as run:
            warnings.simplefilter("always")
            found = [priced(CALL, paths, on="auto") for _ in range(2)]
    assert len(said) == 1 and str(said[0].message).endswith("is allowed; pricing on the CPU instead")
    assert not run
    np.testing.assert_array_equal(stacked(found[1]), stacked(expected))


def failing(kernel):
    def after(arguments):
        raise ValueError("an illegal memory access\nand pages more")

    return watched(kernel, after)


def an_error_in_the_self_check_is_a_fault(paths):
    with as_a_new_process(LOOKBACKS), failing("summarise"):
        assert device.device_fault() == (
            "the GPU could not run its self-check (ValueError: an illegal memory access)"
        )


def an_error_in_mid_run_is_the_workers_and_leaves_no_table(paths):
    for kernel in ("count_touches", "sum_over_starts"):
        GPU.forget_tables()
        with as_a_new_process(), failing(kernel), pytest.raises(OSError, match="illegal memory") as raised:
            priced(CALL, paths, on="cuda")
        assert type(raised.value) is device.DeviceError
        assert len(GPU.touch_tables) == 0


def after_a_sticky_error_the_process_never_uses_or_trusts_its_gpu_again(paths):
    with as_a_new_process():
        assert device.device_fault() is None
        every_later_call_fails = patch.object(cuda, "synchronize", side_effect=ValueError("illegal address"))
        with failing("start_means"), every_later_call_fails, pytest.raises(GpuLost, match="illegal memory"):
            priced(CALL, paths, on="cuda")
        with launches() as run:
            for setting in ("auto", "cuda"):
                with pytest.raises(GpuLost, match="only a new process can use it again"):
                    priced(CALL, paths, on=setting)
            assert "only a new process" in device.device_fault() and not run
        assert not device.uses_gpu("cpu")


OF_KERNELS = (
    tables_agree,
    corridors_agree,
    payoffs_agree,
    batches_change_nothing,
    integrals_agree,
    batches_of_groups_change_nothing,
)
OF_THE_DEVICE = (
    a_sound_device_is_checked_in_just_the_kernels_that_a_trade_needs_and_in_the_end_in_all,
    a_table_stays_on_the_device_between_trades,
    the_self_check_finds_a_fault_in_any_kernel,
    on_a_fault_auto_falls_back_and_says_so_once_and_cuda_stops,
    an_error_in_the_self_check_is_a_fault,
    an_error_in_mid_run_is_the_workers_and_leaves_no_table,
    after_a_sticky_error_the_process_never_uses_or_trusts_its_gpu_again,
)
CHECKS = {"kernels": OF_KERNELS, "device": OF_THE_DEVICE}


def is_alive_once_at_rest(thread):
    """Waits until a simulated thread has ended, or has reached a syncthreads."""
    while Thread.is_alive(thread) and not thread.syncthreads_blocked:
        thread.join(1e-4)
    return Thread.is_alive(thread)


def polling_patiently():
    """The simulator polls its threads with no pause, and so keeps the GIL from them."""
    return patch("numba.cuda.simulator.kernel.BlockThread.is_alive", is_alive_once_at_rest)


def keep_to_one_core():
    """The simulator's thousands of threads take turns, which is far quicker than passing the GIL between cores."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])


if __name__ == "__main__":
    keep_to_one_core()
    with polling_patiently():
        for check in CHECKS[sys.argv[1]]:
            check(128)

"""Run as a script: the CUDA kernels against the CPU's, on a GPU or in Numba's simulator."""

import numpy as np

from pricing import Contract, api
from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.bridge_table import corridor, touch_table
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.stepped import stepping, steps


def tables_agree(paths):
    rows = np.arange(28, 44, 3)
    for shape in (
        touch_table.Observations(tuple(range(1, 37)), False),
        touch_table.Observations((1, 2, 3), True),
    ):
        cpu, gpu = (
            touch_table.touch_table(shape, Sampling(5, paths, on), rows, np.full(6, 4.0)).chances
            for on in (False, True)
        )
        assert cpu.std() > 0.1
        # Single precision may round a path across a node.
        assert abs(cpu - gpu).max() <= 3 / paths and abs(cpu - gpu).mean() < 1e-4


def corridors_agree(paths):
    for shape in (touch_table.Observations((1, 2, 3, 4), False), touch_table.Observations((1, 2, 3), True)):
        cpu, gpu = (corridor.survivors(shape, Sampling(5, paths, on), [4])[4] / paths for on in (False, True))
        assert cpu.std() > 0.1 and abs(cpu - gpu).max() <= 3 / paths and abs(cpu - gpu).mean() < 1e-4


LOOKBACK, ORIGINS = dict(product="floating_lookback", option="put"), stepping.origins_at([100], [104])
STEPS = stepping.constant_steps(np.array([0.3, 0.7]), [0.2, 0.3], [0.03, 0.05], [0.01, 0.0])


def payoffs_agree(paths):
    call = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, rebate=2)
    double = call | dict(barrier_type="out", barrier=70, upper_barrier=130)
    smile, origins = np.linspace(0.4, 0.1, len(steps.TABLE_OFFSETS), dtype="f4")[None, None], ORIGINS.copy()
    origins["scale"] = 0.2
    for terms, vols in ((call, None), (call | {"monitoring": 2}, None), (LOOKBACK, None), (double, smile)):
        trade = api.prepare(Contract(**terms, expiry=1.0))[0][0]
        cpu, gpu = (
            stepping.mean_payoffs(trade, origins, STEPS, Sampling(5, paths, on), vols) for on in (False, True)
        )
        assert cpu.min() > 0.5
        np.testing.assert_allclose(gpu, cpu, rtol=1e-4)


def batches_change_nothing(paths):
    problem = (
        api.prepare(Contract(**LOOKBACK, expiry=1.0))[0][0],
        ORIGINS,
        STEPS,
        Sampling(5, 2 * paths, True),
    )
    whole = stepping.mean_payoffs(*problem)
    room, launch.SCRATCH_BYTES = launch.SCRATCH_BYTES, 1
    try:
        np.testing.assert_array_equal(stepping.mean_payoffs(*problem), whole)
    finally:
        launch.SCRATCH_BYTES = room


CHECKS = {
    check.__name__: check for check in (tables_agree, corridors_agree, payoffs_agree, batches_change_nothing)
}

if __name__ == "__main__":
    for check in CHECKS.values():
        check(128)

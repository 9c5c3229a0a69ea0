"""Run as a script: the CUDA kernels against the CPU's, on a GPU or in Numba's simulator."""

import numpy as np

from pricing import Contract, api, contracts
from pricing.monte_carlo import cuda, stepping, steps, table
from pricing.monte_carlo.paths import Run


def tables_agree(paths):
    rows = np.arange(28, 44, 3)
    for shape in (table.Shape(tuple(range(1, 37)), False), table.Shape((1, 2, 3), True)):
        cpu, gpu = (
            table.touch_table(shape, Run(5, paths, on), rows, np.full(6, 4.0)).chances for on in (False, True)
        )
        assert cpu.std() > 0.1
        # Single precision may round a path across a node.
        assert abs(cpu - gpu).max() <= 3 / paths and abs(cpu - gpu).mean() < 1e-4


def payoffs_agree(paths):
    call = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, rebate=2)
    origins = np.array([(100, 104)], steps.START)
    markets = np.array([[(0.3, 0.2, 0.03, 0.01), (0.7, 0.3, 0.05, 0.0)]], steps.STEP)
    for terms in (call, call | {"monitoring": 2}, dict(product="floating_lookback", option="put")):
        trade = contracts.build_terms(api._columns(Contract(**terms, expiry=1.0), 0), 0)[0]
        cpu, gpu = (stepping.mean_payoffs(trade, origins, markets, Run(5, paths, on)) for on in (False, True))
        assert cpu.min() > 0.5
        np.testing.assert_allclose(gpu, cpu, rtol=1e-4)


def batches_change_nothing(paths):
    trade = contracts.build_terms(
        api._columns(Contract(product="floating_lookback", option="put", expiry=1.0), 0), 0
    )[0]
    problem = (
        trade,
        np.array([(100, 104)], steps.START),
        np.array([[(1, 0.2, 0.03, 0)]], steps.STEP),
        Run(5, 2 * paths, True),
    )
    whole = stepping.mean_payoffs(*problem)
    room, cuda.SCRATCH_BYTES = cuda.SCRATCH_BYTES, 1
    try:
        np.testing.assert_array_equal(stepping.mean_payoffs(*problem), whole)
    finally:
        cuda.SCRATCH_BYTES = room


CHECKS = {check.__name__: check for check in (tables_agree, payoffs_agree, batches_change_nothing)}

if __name__ == "__main__":
    for check in CHECKS.values():
        check(128)

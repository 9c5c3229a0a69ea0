"""Run as a script: the CUDA kernels against the CPU's, on a GPU or in Numba's simulator."""

from unittest.mock import patch

import numpy as np

from pricing import Contract
from pricing.engines.monte_carlo import launch
from pricing.engines.monte_carlo.bridge_table.corridor_table import survivors
from pricing.engines.monte_carlo.bridge_table.touch_table import touch_table
from pricing.engines.monte_carlo.bridge_table.units import Observations
from pricing.engines.monte_carlo.random.paths import Sampling
from pricing.engines.monte_carlo.stepped import stepping, steps
from pricing.single import prepare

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
    furthest_end = np.full(len(rows), 4.0)
    for observations in (Observations(tuple(range(1, 37)), continuous=False), Observations.continuous_in(3)):
        cpu, gpu = (touch_table(observations, sampling, rows, furthest_end) for sampling in on_both(paths))
        assert_same_chances(cpu.chances, gpu.chances, paths)


def corridors_agree(paths):
    rung = 4
    for observations in (Observations((1, 2, 3, 4), continuous=False), Observations.continuous_in(3)):
        cpu, gpu = (survivors(observations, sampling, [rung])[rung] for sampling in on_both(paths))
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


CHECKS = {
    check.__name__: check for check in (tables_agree, corridors_agree, payoffs_agree, batches_change_nothing)
}

if __name__ == "__main__":
    for check in CHECKS.values():
        check(128)

import mpmath as mp
import numba
import numpy as np
import pytest
from scipy import special, stats

from pricing.engines.monte_carlo.random import generator
from pricing.engines.monte_carlo.random.paths import path_source, plan_paths
from pricing.engines.monte_carlo.stepped import vanilla
from pricing.models.dupire import fill_variances
from pricing.numerics.jit import OPTIONS
from pricing.numerics.special import cdf, exp, log


def mapped(helper, values):
    return numba.njit(lambda xs: [helper(x) for x in xs])(values)


@pytest.mark.parametrize(
    ("helper", "exact", "points", "tolerance"),
    [
        (exp, mp.exp, np.linspace(-699, 699, 1001), 5e-16),
        (log, mp.log, np.geomspace(1e-300, 1e300, 1000), 5e-16),
        (log, mp.log, np.linspace(0.5, 2, 1001), 7e-16),
        (cdf, mp.ncdf, np.linspace(-8, 8, 1001), 1e-14),
        (cdf, mp.ncdf, np.linspace(-36, -8, 200), 2e-13),
    ],
)
def test_special_functions_are_good_to_their_last_digits(helper, exact, points, tolerance):
    np.testing.assert_allclose(mapped(helper, points), [float(exact(x)) for x in points], rtol=tolerance)


def test_philox_gives_the_known_answers_of_random123():
    words = numba.njit(lambda c, key: generator.philox(c[0], c[1], c[2], c[3], key))
    assert words((0, 0, 0, 0), 0) == (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)
    digits_of_pi = (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344)
    assert words(digits_of_pi, 0x299F31D0A4093822) == (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1)


def test_the_normal_quantile_holds_out_to_the_last_word():
    words = np.concatenate([[0, 1, 2**32 - 1], np.linspace(5, 2**32 - 5, 2000)]).astype(np.uint32)
    np.testing.assert_allclose(
        mapped(generator.normal, np.float32(mapped(generator.signed_tail, words))),
        special.ndtri((words + 0.5) / 2**32),
        atol=2e-5,
    )


def test_paths_have_independent_normal_increments():
    times = np.cumsum(np.tile([1.0, 1, 1, 1, 3], 20))
    plan = plan_paths(times, pinned=False)
    paths = np.zeros((16, plan.rows, 4096), np.float32)
    vanilla.draw(path_source(plan, seed=7), 0, paths)
    steps = np.diff(np.hstack(paths)[:101], axis=0) / np.sqrt(np.diff(times, prepend=0))[:, None]
    assert abs(np.cov(steps) - np.eye(100)).max() < 0.025  # 4.5 standard errors, on the diagonal
    assert stats.kstest(steps[::7].ravel(), "norm").pvalue > 0.01


@pytest.mark.slow
def test_a_kernel_calls_its_own_copies_of_its_helpers():
    """Were they shared, the process that compiled it would call others, and get other last digits."""
    compiled = numba.njit(fill_variances.signature, nogil=True, **OPTIONS)(fill_variances.function)
    definitions = [
        line for line in compiled.inspect_llvm(*compiled.signatures).splitlines() if line.startswith("define")
    ]
    helpers = [line for line in definitions if "tabulate" in line]
    assert helpers and all(line.startswith("define internal") for line in helpers)

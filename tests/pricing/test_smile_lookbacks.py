"""Lookbacks under local vol, on made-up smiles that are far narrower than the range of their levels."""

import numpy as np
import pytest

from pricing import Contract, Surface
from pricing.market.shocks.shock import VOL_FLOOR
from pricing.measures import DELTA, DIVIDEND_RHO, GAMMA, ORDERS, PRICE, RHO
from tests.pricing.smiles import MARKET, grid, measures

CALL = Contract(product="floating_lookback", option="call", running_extreme=100, expiry=0.5)


def test_at_the_floor_of_the_vol_the_greeks_are_those_of_the_drift_layer():
    """With the carry b against it, the minimum lies σ² / 2b below the spot on average."""
    surface = Surface([1.0, 1.0, 1.0], [80, 100, 120], [0.046, 0.044, 0.043])
    shock = grid([0], [-0.05], [0.02])
    found = measures(CALL, surface, shock, smile="sticky_moneyness")[:, 0]
    carry = MARKET["rate"] + 0.02 - MARKET["dividend"]
    assert found[DELTA] == pytest.approx(found[PRICE] / 100, abs=2e-5)
    assert found[GAMMA] == pytest.approx(2 * carry / VOL_FLOOR**2 / 100, rel=0.04)


@pytest.fixture(scope="module")
def steep_at_first():
    """From a vol of 4% for a week to 24% for a year, as a currency that is managed has."""
    years = np.array([7, 30, 91, 182, 365])[:, None] / 365
    at_the_money = 0.32 - 0.32 * np.exp(-np.sqrt(years / 0.5))
    deviations = np.linspace(-1.5, 1.5, 5)
    strikes = 100 * np.exp(deviations * at_the_money * years**0.5 + 0.02 * years)
    vols = at_the_money * (1 + 0.2 * deviations + 0.07 * deviations**2)
    return Surface(np.repeat(years, 5), strikes.ravel(), vols.ravel())


@pytest.mark.parametrize("option", ["call", "put"])
def test_a_lookback_is_the_integral_of_one_touches_that_are_priced_by_themselves(steep_at_first, option):
    side = 1 if option == "put" else -1
    extreme = 100 + 2 * side
    nodes, weights = np.polynomial.legendre.leggauss(40)
    roots = (nodes + 1) / 2
    levels = extreme * np.exp(side * 3 * roots**2)
    touch = dict(product="touch", barrier_type="up_in" if side > 0 else "down_in", payout=1, pay_at="expiry")
    touches = [measures(Contract(**touch, barrier=level, expiry=1.0), steep_at_first) for level in levels]
    gain = np.hstack(touches) @ (3 * weights * roots * levels)

    locked_in = dict(product="vanilla", strike=extreme, expiry=1.0)
    call, put = (measures(Contract(**locked_in, option=own), steep_at_first)[:, 0] for own in ("call", "put"))
    lookback = Contract(product="floating_lookback", option=option, running_extreme=extreme, expiry=1.0)
    expected = gain + side * (put - call)
    errors = abs(measures(lookback, steep_at_first)[:, 0] / expected - 1)
    # One rho is made from the other, and so is judged by the larger.
    errors[DIVIDEND_RHO] *= abs(expected[DIVIDEND_RHO]) / abs(expected[[RHO, DIVIDEND_RHO]]).max()
    assert (errors < np.array([2e-4, 1e-3, 1e-2])[list(ORDERS)]).all(), errors


def test_under_sticky_moneyness_a_new_extreme_only_scales_the_value(steep_at_first):
    spots = np.array([0, -0.1, -0.2])
    found = measures(CALL, steep_at_first, grid(spots, [0.02]), smile="sticky_moneyness")
    assert found[PRICE] == pytest.approx(found[PRICE, 0] * (1 + spots), rel=4e-5)
    assert found[DELTA] == pytest.approx(found[PRICE, 0] / 100, rel=1e-3)


def test_under_sticky_moneyness_a_fixed_strike_is_not_scaled_with_the_spot(steep_at_first):
    """A put on the minimum and the floating call differ by a forward."""
    put = Contract(product="fixed_lookback", option="put", strike=105, running_extreme=100, expiry=0.5)
    spots = np.array([-0.1, 0, 0.1])
    fixed, floating = (
        measures(c, steep_at_first, grid(spots), smile="sticky_moneyness")[PRICE] for c in (put, CALL)
    )
    forward = 100 * (1 + spots) * np.exp(-0.5 * MARKET["dividend"]) - 105 * np.exp(-0.5 * MARKET["rate"])
    assert floating - fixed == pytest.approx(forward, abs=2e-3)

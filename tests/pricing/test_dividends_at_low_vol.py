"""Cash dividends at the lowest vol that a shock leaves, where the PDE's mesh moves with the forward.

The reference integrates the closed forms over the spot just before the one dividend.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import roots_legendre
from scipy.stats import norm

from pricing import Contract, Surface, price
from pricing.engines.pde.mesh import reference_market
from pricing.market.shocks.shock import VOL_FLOOR
from pricing.measures import ORDERS, natural_scales
from tests.pricing.catalogue import stacked
from tests.pricing.smiles import AS_OF, in_days

SPOT, RATE = 100.0, 0.04
EX_DATE, EXPIRY = in_days(146), in_days(365)
TO_DROP, AFTER_DROP = 0.4, 0.6
SPOTS = SPOT * (1 + VOL_FLOOR * np.array([-1.0, 0, 0.7]))


def gauss(start, end, count=200):
    nodes, weights = roots_legendre(count)
    return start + (end - start) * (nodes + 1) / 2, weights * (end - start) / 2


def survivors(spot, vol, level, drop):
    """The spots just before the drop, and the chance of each with no touch of the level on the way or by it."""
    deviation = vol * TO_DROP**0.5
    mean = np.log(spot) + (RATE - vol**2 / 2) * TO_DROP
    ends = [mean - 8 * deviation, mean + 8 * deviation]
    if level > spot:
        ends[1] = np.clip(np.log(level), *ends)
    else:
        ends[0] = np.clip(np.log(level + drop), *ends)
    x, weights = gauss(*ends)
    exponent = np.maximum(2 * np.log(level / spot) * (np.log(level) - x) / deviation**2, 0.0)
    return np.exp(x), weights * norm.pdf(x, mean, deviation) * -np.expm1(-exponent)


def knock_out(c, spot, vol, drop):
    before, chances = survivors(spot, vol, c.barrier, drop)
    later = price(replace(c, expiry=AFTER_DROP), spot=before - drop, vol=vol, rate=RATE, dividend=0.0)
    return np.exp(-RATE * TO_DROP) * chances @ later.price


def floating_lookback(c, spot, vol, drop):
    """From the chance that each level is never touched."""
    side = 1 if c.option == "put" else -1
    turns = spot * np.exp(RATE * TO_DROP) - np.array([0, drop])
    forward = turns[1] * np.exp(RATE * AFTER_DROP)
    peak = max(turns[0], forward) if side > 0 else turns[1]
    start = peak * np.exp(-8 * side * vol)
    no_touch = Contract(
        product="touch",
        barrier_type="up_out" if side > 0 else "down_out",
        barrier=1.0,
        payout=1,
        pay_at="expiry",
        expiry=AFTER_DROP,
    )
    levels, weights = gauss(start, peak * np.exp(8 * side * vol), 60)
    before, chances = np.transpose([survivors(spot, vol, level, drop) for level in levels], (1, 0, 2))
    later = price(no_touch, spot=(before - drop) / levels[:, None], vol=vol, rate=RATE, dividend=0.0).price
    untouched = (chances * later).sum(axis=1) * np.exp(RATE * AFTER_DROP)
    return side * np.exp(-RATE) * (start + weights @ (1 - untouched) - forward)


def by_reference(value, c, drop):
    """Price, delta, gamma and vega, over the SPOTS."""
    spot_bump, vol_bump = 0.02 * SPOT * VOL_FLOOR, 0.01 * VOL_FLOOR

    def at(spots=0, vols=0):
        return np.array(
            [value(c, spot + spots * spot_bump, VOL_FLOOR + vols * vol_bump, drop) for spot in SPOTS]
        )

    base, up, down = at(), at(spots=1), at(spots=-1)
    vega = (at(vols=1) - at(vols=-1)) / (2 * vol_bump)
    return np.array([base, (up - down) / (2 * spot_bump), (up - 2 * base + down) / spot_bump**2, vega])


def by_pde(c, drop):
    found = price(
        c, spot=SPOTS, vol=VOL_FLOOR, rate=RATE, dividend=0.0, as_of=AS_OF, dividends={EX_DATE: drop}
    )
    return np.array([found.price, found.delta, found.gamma, found.vega])


@pytest.mark.parametrize(
    ("drop", "terms"),
    [
        (4.0, dict(option="put", strike=100.2, barrier_type="up_out", barrier=101.62)),
        (4.0, dict(option="call", strike=99.9, barrier_type="down_out", barrier=97.6)),
        (1.0, dict(option="call", strike=102.9, barrier_type="up_out", barrier=103.1)),
        (40.0, dict(option="call", strike=63, barrier_type="down_out", barrier=61.58)),
    ],
    ids=["before the drop", "by the drop", "at expiry", "by a large drop"],
)
def test_a_barrier_that_the_forward_only_just_reaches(drop, terms):
    c = Contract(product="barrier", expiry=EXPIRY, **terms)
    expected = by_reference(knock_out, c, drop)
    shares = abs(by_pde(c, drop) - expected).max(axis=1) / abs(expected).max(axis=1)
    assert (shares < [1e-5, 3e-4, 3e-4, 1.5e-4]).all(), shares


@pytest.mark.parametrize(
    ("option", "drop"),
    [("put", 4.0), ("put", 1.0), ("put", 2.4), ("call", 4.0), ("call", 12.0)],
    ids=["highest before the drop", "at expiry", "at either", "lowest after the drop", "after a large drop"],
)
def test_a_lookback(option, drop):
    extreme = 100.5 if option == "put" else 99.5
    c = Contract(product="floating_lookback", option=option, running_extreme=extreme, expiry=EXPIRY)
    expected = by_reference(floating_lookback, c, drop)
    sizes = np.array([expected[0].max(), 1, 1 / (SPOT * VOL_FLOOR), SPOT])
    shares = abs(by_pde(c, drop) - expected).max(axis=1) / sizes
    assert (shares < [4e-5, 1e-4, 1e-4, 2e-4]).all(), shares


STRIKES = np.linspace(99, 103, 9)
LOW_SKEW = Surface([[0.3], [1.0]], STRIKES, 0.004 - 0.0001 * (STRIKES - 100))
TWO_DROPS = {in_days(146): 2.0, EXPIRY: 1.0}


@pytest.mark.parametrize("vol", [0.004, LOW_SKEW], ids=["one vol", "a skew"])
@pytest.mark.parametrize(
    "terms",
    [
        dict(product="barrier", option="call", strike=100.5, barrier_type="up_out", barrier=102.2),
        dict(product="touch", barrier_type="down_in", barrier=99.5, payout=1, pay_at="hit"),
        dict(
            product="barrier", option="put", strike=102, barrier_type="down_in", barrier=99.7, monitoring=12
        ),
        dict(product="touch", barrier_type="up_out", barrier=101.5, payout=1, window_start=in_days(100)),
        dict(product="digital", option="call", strike=101, payout=1),
        dict(product="vanilla", option="call", strike=101, exercise="american"),
        dict(product="vanilla", option="put", strike=101, exercise="american"),
        dict(product="fixed_lookback", option="call", strike=101),
    ],
    ids=lambda terms: terms["product"],
)
def test_a_moving_mesh_agrees_with_a_fixed_one(terms, vol, monkeypatch):
    c = Contract(**terms, expiry=EXPIRY)
    market = dict(spot=SPOT, vol=vol, rate=RATE, dividend=0.0, as_of=AS_OF, dividends=TWO_DROPS)
    moving = stacked(price(c, **market)).ravel()
    monkeypatch.setattr(reference_market, "_MOST_DRIFT", np.inf)
    fixed = stacked(price(c, **market)).ravel()
    assert (moving != fixed).any() or (c.product == "digital" and vol is LOW_SKEW)  # that is by formula
    sizes = np.maximum(
        abs(fixed), natural_scales(np.array(SPOT), np.array(0.004), np.array(1.0)).ravel() * fixed[0]
    )
    shares = abs(moving - fixed) / sizes
    assert (shares < np.array([6e-5, 5e-5, 4e-4])[list(ORDERS)]).all(), shares

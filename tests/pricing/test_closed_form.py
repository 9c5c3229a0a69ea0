import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.quantlib import Pricer
from pricing import Contract, price
from pricing.engines.closed_form import pricer as closed_form
from tests.pricing import catalogue, references
from tests.pricing.catalogue import MARKET, name, stacked, worst_shares

SINGLES = catalogue.vanillas() + catalogue.barriers() + catalogue.cash_contracts() + catalogue.lookbacks()
HARD = {
    "r equals q": (0.2, 0.03, 0.03, 1.0),
    "r beside q": (0.2, 0.0300001, 0.03, 1.0),
    "zero rates": (0.2, 0.0, 0.0, 1.0),
    "imaginary root": (0.1, -0.02, -0.021, 2.0),
    "tiny vol, rising": (0.002, 0.05, 0.0, 4.0),
    "tiny vol, falling": (0.002, -0.01, 0.04, 4.0),
    "thirty years": (0.6, 0.08, 0.01, 30.0),
    "one day": (0.3, 0.02, 0.0, 1 / 365),
}


def random_markets(seed, count=400):
    random = np.random.default_rng(seed)
    vol = np.exp(random.uniform(np.log(0.002), np.log(2), count))
    rate, dividend = random.choice([-0.03, 0, 0.02, 0.1], (2, count))
    return dict(spot=random.uniform(86, 114, count), vol=vol, rate=rate, dividend=dividend)


@pytest.mark.parametrize(
    "c", catalogue.vanillas() + catalogue.barriers(rebate=2) + catalogue.lookbacks(), ids=name
)
def test_prices_match_quantlib(c):
    expected = [Pricer(c)(spot, 0.24, 0.04, 0.015) for spot in MARKET["spot"]]
    np.testing.assert_allclose(price(c, **MARKET).price, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("market", HARD)
def test_every_measure_matches_120_digits_where_the_usual_formulas_fail(market):
    vol, rate, dividend, years = HARD[market]
    for c in (replace(c, expiry=years) for c in SINGLES):
        spots = [85.01, 99.0, 114.99] if c.running_extreme else [82.01, 99.0, 119.99]
        expected = np.transpose([references.exact_measures(c, spot, vol, rate, dividend) for spot in spots])
        found = stacked(price(c, spot=spots, vol=vol, rate=rate, dividend=dividend))
        assert max(worst_shares(found, expected).values()) < 1e-7, c


@pytest.mark.parametrize("c", catalogue.barriers([""])[:6] + catalogue.cash_contracts([""]), ids=name)
def test_double_barriers_match_a_sine_series(c):
    for market in ((0.24, 0.04, 0.015), (0.1, -0.02, -0.021), (0.9, 0.02, 0.02)):
        found = stacked(price(c, spot=[103.0], **dict(zip(("vol", "rate", "dividend"), market, strict=True))))
        assert max(worst_shares(found, references.exact_measures(c, 103.0, *market)[:, None]).values()) < 1e-9


@pytest.mark.parametrize("years", [1 / 365, 1.0, 30.0])
def test_in_and_out_add_up_to_the_vanilla_and_neither_exceeds_it(years):
    market = random_markets(1)
    for out in catalogue.barriers(("up", "down", ""), expiry=years):
        if out.barrier_type.endswith("out"):
            knock_in = replace(out, barrier_type=out.barrier_type.replace("out", "in"))
            vanilla = Contract(product="vanilla", option=out.option, strike=out.strike, expiry=years)
            a, b, whole = (stacked(price(c, **market)) for c in (out, knock_in, vanilla))
            assert (abs(a + b - whole) <= 1e-9 * (1 + abs(a) + abs(whole))).all()
            assert (a[0] >= 0).all() and (a[0] <= whole[0] + 1e-10).all()


def test_a_lookback_is_worth_its_vanilla_or_more():
    market = random_markets(2)
    for c in catalogue.lookbacks():
        vanilla = Contract(
            product="vanilla", option=c.option, strike=c.strike or c.running_extreme, expiry=1.0
        )
        assert (price(c, **market).price >= price(vanilla, **market).price - 1e-11).all()


@pytest.mark.parametrize("years", [1 / 365, 1.0, 30.0])
def test_the_greeks_solve_the_black_scholes_equation(years):
    m = random_markets(3)
    for c in catalogue.everything(expiry=years):
        v = price(c, **m)
        carry, spread = (
            (m["rate"] - m["dividend"]) * m["spot"] * v.delta,
            0.5 * (m["vol"] * m["spot"]) ** 2 * v.gamma,
        )
        terms = np.array([v.theta, carry, spread, -m["rate"] * v.price])
        assert (abs(terms.sum(axis=0)) <= 1e-8 * (1 + abs(terms).sum(axis=0))).all(), c


def test_the_price_is_continuous_at_the_barrier():
    sides = ("up", "down", "")
    for c in catalogue.barriers(sides) + catalogue.cash_contracts(sides):
        for level in filter(None, (c.barrier, c.upper_barrier)):
            around = price(c, **MARKET | {"spot": level * np.array([1 - 1e-10, 1, 1 + 1e-10])}).price
            assert np.ptp(around) < 1e-6, c


@pytest.mark.parametrize("years", [0.0, 1e-6, 1.0, 100.0])
def test_valid_input_never_gives_nan(years):
    spot, vol, rate, dividend = np.meshgrid(
        [1e-6, 80, 82, 100, 120, 125, 1e9], [1e-6, 0.002, 0.3, 5], [-0.1, 0, 1e-12, 1], [-0.1, 0, 1]
    )
    for c in catalogue.everything(expiry=years):
        assert np.isfinite(stacked(price(c, spot=spot, vol=vol, rate=rate, dividend=dividend))).all(), c


def test_a_cell_has_the_same_bits_whatever_is_priced_beside_it():
    market = random_markets(4, 150)
    for c in catalogue.cash_contracts([""]) + catalogue.lookbacks():
        alone = price(c, **{key: values[77] for key, values in market.items()})
        np.testing.assert_array_equal(stacked(price(c, **market))[:, 77], stacked(alone))


def test_the_kernel_compiles_to_vector_instructions():
    assembly = closed_form._value.assembly()
    packed = len(re.findall(r"\bv?(?:f\w+|mul|add)pd\b|\bfm\w+\s+v\d+\.2d|\bfm\w+\.2d", assembly))
    scalar = len(re.findall(r"\bv?(?:f\w+|mul|add)sd\b|\bfm\w+\s+d\d+", assembly))
    assert packed > max(500, scalar)

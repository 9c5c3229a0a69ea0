import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

from pricing import Contract, PricingError, laws, price
from pricing.engines.first_passage.cev import CevProcess
from pricing.engines.first_passage.payoffs import Option
from pricing.engines.first_passage.times import hitting_times
from pricing.numerics.panels import gauss

MARKET, T = dict(spot=100, vol=0.3, rate=0.05, dividend=0.02), 1.5
LAW, DISCOUNT = dict(drift=0.03 - 0.3**2 / 2, vol=0.3), np.exp(-0.05 * T)
SIDES = pytest.mark.parametrize(("extreme", "side"), [("max", 1), ("min", -1)])


def integral(function, *edges):
    x, weights = gauss(np.sort(edges), 80)
    return weights @ np.array([function(point) for point in x])


@SIDES
def test_the_joint_density_gives_a_knock_out_and_the_joint_distribution(extreme, side):
    def given(m, pay, cut):
        low, high = sorted((m, -4.0 * side))
        x, weights = gauss(np.array([low, np.clip(cut, low, high), high]), 80)
        return weights @ (pay(x) * laws.joint_pdf(x, m, T, **LAW, extreme=extreme))

    def option(x):
        return np.maximum(side * 100 * np.expm1(x), 0)

    terms = (
        dict(option="call", barrier_type="up_out")
        if side > 0
        else dict(option="put", barrier_type="down_out")
    )
    c = Contract(product="barrier", strike=100, barrier=100 * np.exp(0.3 * side), expiry=T, **terms)
    assert DISCOUNT * integral(lambda m: given(m, option, 0), 0, 0.3 * side) == pytest.approx(
        price(c, **MARKET).price
    )
    for x in (-0.5, -0.1, 0.1, 0.5):
        levels = (0, np.clip(x, 0, 0.3), 0.3) if side > 0 else (-4, min(x, -0.3), -0.3)
        expected = integral(lambda m, x=x: given(m, lambda end: end <= x, x), *levels)
        assert laws.joint_cdf(x, 0.3 * side, T, **LAW, extreme=extreme) == pytest.approx(expected, abs=1e-9)


@SIDES
def test_the_law_of_the_extreme_gives_a_lookback(extreme, side):
    def density(m):
        return laws.extreme_pdf(m, T, **LAW, extreme=extreme)

    c = Contract(product="fixed_lookback", option="call" if side > 0 else "put", strike=100, expiry=T)
    mean = integral(lambda m: side * 100 * np.expm1(m) * density(m), 0, 4 * side)
    assert DISCOUNT * mean == pytest.approx(price(c, **MARKET).price)
    for level in (-0.2, 0.2):
        below = integral(density, -4, min(level, 0), level)
        assert laws.extreme_cdf(level, T, **LAW, extreme=extreme) == pytest.approx(below, abs=1e-12)
        assert laws.joint_cdf(np.inf, level, T, **LAW, extreme=extreme) == pytest.approx(below, abs=1e-12)


@pytest.mark.parametrize("level", [0.2, -0.2])
def test_the_passage_density_gives_a_one_touch_and_solves_the_lateral_relation(level):
    def over_passage(function):
        return quad(lambda t: laws.passage_pdf(level, t, **LAW) * function(t), 0, T, epsabs=1e-12)[0]

    kind = "up_in" if level > 0 else "down_in"
    c = Contract(product="touch", barrier_type=kind, barrier=100 * np.exp(level), payout=1, expiry=T)
    assert over_passage(lambda t: np.exp(-0.05 * t)) == pytest.approx(price(c, **MARKET).price)
    assert over_passage(lambda t: 1) == pytest.approx(laws.passage_probability(level, T, **LAW))
    beyond = over_passage(lambda t: norm.pdf(level, LAW["drift"] * (T - t), 0.3 * (T - t) ** 0.5))
    assert beyond == pytest.approx(norm.pdf(2 * level, LAW["drift"] * T, 0.3 * T**0.5))


@pytest.mark.parametrize(("barrier", "beyond"), [(115, Option(1, 125, 0, 1)), (80, Option(-1, 70, 0, 1))])
def test_the_cev_hitting_law_solves_the_lateral_relation(barrier, beyond):
    model, spot = CevProcess(0.4, 0.03, 0.3, 100.0), np.array([100.0])
    by_way_of_barrier = model.mean_at_hit(
        lambda left: model.mean(beyond, np.array(barrier), left), spot, barrier, hitting_times(T, 0.2, 0.4)
    )
    assert by_way_of_barrier == pytest.approx(model.mean(beyond, spot, np.array(T)), rel=1e-8)


def test_the_reflection_principle():
    x, level = np.linspace(-1, 0.7, 9), 0.7
    assert norm.cdf(x) - laws.joint_cdf(x, level, 1) == pytest.approx(norm.sf(2 * level - x))
    assert laws.passage_probability(level, 1) == pytest.approx(2 * norm.sf(level))


def test_girsanovs_weight_adds_the_drift():
    x, drift = np.linspace(-1, 0.3, 9), LAW["drift"]
    weight = np.exp((drift * x - drift**2 * T / 2) / 0.3**2)
    assert laws.joint_pdf(x, 0.4, T, **LAW) == pytest.approx(weight * laws.joint_pdf(x, 0.4, T, vol=0.3))


def test_low_vol_does_not_overflow_and_bad_input_is_refused():
    assert laws.passage_probability([0.04, 0.06], 1, drift=0.05, vol=1e-4).tolist() == [1, 0]
    with pytest.raises(PricingError, match="t must be positive"):
        laws.passage_pdf(1, 0)

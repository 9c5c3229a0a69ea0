"""The PDE and the first-passage engine, against the closed forms and against each other."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

from benchmarks import quantlib
from pricing import Contract, MonteCarlo, PricingError, price, price_payoff
from pricing.engines.numerical.problem import split
from pricing.engines.pde.accuracy.tolerances import LEAST_SIZE, TOLERANCES
from pricing.engines.pde.mesh.mesh import Mesh
from pricing.engines.pde.mesh.reference_market import reference_markets
from pricing.engines.pde.solver.solver import Solver
from pricing.measures import MEASURES, ORDERS, VOLGA, natural_scales
from pricing.single import prepare
from tests.pricing import catalogue, references
from tests.pricing.catalogue import MARKET, long, name, peaks, stacked

SINGLES = catalogue.vanillas() + catalogue.barriers() + catalogue.cash_contracts()
PUT = Contract(product="barrier", option="put", strike=100, barrier_type="down_in", barrier=90, expiry=1.0)
AMERICAN = replace(PUT, exercise="american")


def limits(price, first_order, second_order):
    """By measure, as shares of its peak. Each is two to four times the worst error that was measured."""
    return np.array([price, first_order, second_order])[list(ORDERS)]


PDE_LIMITS = limits(3e-5, 8e-5, 1e-4)
PASSAGE_LIMITS = limits(1e-12, 4e-7, 1e-3)  # its second differences are mostly rounding


def assert_close(found, expected, allowed):
    shares = abs(stacked(found) - stacked(expected)).max(axis=1) / peaks(stacked(expected))
    assert (shares < allowed).all(), dict(zip(MEASURES, shares, strict=True))


@pytest.mark.parametrize("c", catalogue.everything(), ids=name)
def test_the_pde_matches_the_closed_forms(c):
    assert_close(price(c, **MARKET, engine="pde"), price(c, **MARKET), PDE_LIMITS)


@pytest.mark.parametrize("c", SINGLES, ids=name)
def test_first_passage_matches_the_closed_forms(c):
    assert_close(price(c, **MARKET, engine="first_passage"), price(c, **MARKET), PASSAGE_LIMITS)


@pytest.mark.parametrize(
    ("vol", "rate", "dividend", "years", "pde_limits"),
    [
        (0.01, 0.05, 0, 2.0, limits(3e-7, 6e-5, 2e-2)),
        (0.02, -0.01, 0.04, 2.0, limits(1e-6, 1.5e-4, 4e-3)),
        (0.2, 0.03, 0.03, 1.0, limits(1e-5, 6e-5, 1.2e-4)),
        (0.6, 0.08, 0, 30.0, limits(1e-5, 3e-5, 1.5e-3)),
        (0.3, 0, 0, 0.003, limits(6e-7, 1.2e-4, 1.4e-3)),
    ],
)
def test_both_hold_at_the_edges_of_a_stress_grid(vol, rate, dividend, years, pde_limits):
    market = dict(
        spot=np.array([5, 82.001, 85, 90, 99, 110, 115, 119.999, 900]), vol=vol, rate=rate, dividend=dividend
    )
    for c in catalogue.cash_contracts(("up", "down", ""), expiry=years) + catalogue.lookbacks(expiry=years):
        assert_close(price(c, **market, engine="pde"), price(c, **market), pde_limits)
    for c in catalogue.cash_contracts(expiry=years):
        assert_close(price(c, **market, engine="first_passage"), price(c, **market), PASSAGE_LIMITS)


@pytest.mark.parametrize(
    "c",
    catalogue.cash_contracts(("up", "down", ""), monitoring=12) + catalogue.lookbacks(monitoring=12),
    ids=name,
)
def test_the_pde_matches_quadrature_under_discrete_monitoring(c):
    market = MARKET | {"spot": np.array([79.0, 90, 100, 119, 126])}
    expected = references.discrete_measures(c, np.arange(1, 13) / 12, **market)
    errors = abs(stacked(price(c, **market, engine="pde")) - expected).max(axis=1)
    assert (errors < limits(1e-5, 6e-5, 6e-5) * peaks(expected)).all()


@pytest.mark.parametrize(("option", "count"), [("put", 1), ("put", 4), ("call", 50), ("put", 250)])
def test_the_pde_matches_spitzers_identity(option, count):
    c = Contract(product="floating_lookback", option=option, monitoring=count, expiry=1.0)
    expected = references.new_floating_lookback(option, count, **MARKET | {"spot": 100}, years=1.0)
    assert price(c, **MARKET | {"spot": 100}, engine="pde").price == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    "c",
    [*catalogue.cash_contracts(["up", ""]), replace(PUT, barrier_type="down_out", monitoring=12)],
    ids=name,
)
def test_the_pde_is_second_order(c):
    single = prepare(c, **MARKET)
    [model] = single.trade.models(single.market)
    _, problem = split(single.trade.terms[0], single.cells.select(0), model).problems[0]
    _, reference = next(reference_markets(problem))
    solver = Solver(Mesh(problem, reference))
    values = [solver.prices(model.markets(problem.cells), multiple) for multiple in (4, 8, 16)]
    first, second = abs(np.diff(values, axis=0)).max(axis=1)
    assert math.log2(first / second) == pytest.approx(2, abs=0.1)


def test_a_pde_cell_does_not_depend_on_the_other_spots():
    alone = price(PUT, **MARKET | {"spot": 100}, engine="pde")
    np.testing.assert_array_equal(stacked(alone), stacked(price(PUT, **MARKET, engine="pde"))[:, 2])


@pytest.mark.parametrize(("vol", "rate"), [(1e-4, -0.1), long(0.001, -0.1), long(0.001, 0.4), (0.004, 0.4)])
@pytest.mark.parametrize(
    "c", catalogue.cash_contracts(("up", "down", "")) + catalogue.lookbacks()[:4], ids=name
)
def test_the_pde_prices_where_drift_swamps_vol(c, vol, rate):
    """The forwards end on the strike and the barriers, where the value jumps within a standard deviation."""
    levels = np.array([82, 101, 120, 125]) * math.exp(-rate + 0.3 * vol)
    market = dict(spot=np.append(levels, 100), vol=vol, rate=rate)
    found, expected = (stacked(price(c, **market, engine=engine)) for engine in ("pde", "closed_form"))
    near_zero = LEAST_SIZE * natural_scales(np.array([100.0]), np.array(vol), np.array(1.0))[:, 0]
    sizes = np.maximum(peaks(expected), near_zero * (c.payout or 100 * vol))
    assert (abs(found - expected).max(axis=1) < limits(*TOLERANCES) * sizes).all()


@pytest.mark.parametrize("kind", ["up_in", "up_out", "down_in", "down_out"])
def test_any_payoff_function(kind):
    level, market = (110 if kind.startswith("up") else 90), MARKET | {"spot": np.array([88.0, 100, 112])}
    terms = dict(barrier_type=kind, barrier=level, expiry=1.0)

    def known(**option):
        return stacked(price(Contract(**option, **terms), **market))

    butterfly = sum(
        n * known(product="barrier", option="call", strike=k) for n, k in ((1, 95), (-2, 97), (1, 99))
    )
    digital = known(product="digital_barrier", option="put", strike=101.3, payout=5)
    for payoff, expected in (
        (lambda s: np.maximum(2 - abs(s - 97), 0), butterfly),
        (lambda s: 5 if s < 101.3 else 0, digital),
    ):
        found = stacked(price_payoff(payoff, **terms, **market))
        assert (abs(found - expected).max(axis=1) < limits(1e-7, 1e-4, 1e-3) * peaks(expected)).all()


def test_a_smooth_payoff_knocked_in_and_out_is_the_european():
    terms = dict(barrier=90, expiry=2.0, spot=100, vol=0.3, rate=0.04)
    both = sum(price_payoff(np.square, barrier_type=kind, **terms).price for kind in ("down_in", "down_out"))
    assert both == pytest.approx(100**2 * math.exp((0.04 + 0.3**2) * 2), rel=1e-9)
    with pytest.raises(PricingError, match="is not one finite number"):
        price_payoff(lambda s: np.where(s < 50, np.nan, s), barrier_type="down_in", **terms)


def test_a_vol_after_the_hit():
    calm, same = (replace(PUT, vol_after_hit=vol, rebate=1) for vol in (0.1, 0.24))
    assert_close(price(same, **MARKET), price(replace(PUT, rebate=1), **MARKET), PASSAGE_LIMITS)
    found = price(calm, **MARKET)
    assert found.engine == "first_passage" and (found.price < 0.9 * price(same, **MARKET).price).all()
    assert_close(price(calm, **MARKET, engine="pde"), found, limits(5e-7, 2e-6, 1e-5))
    vanilla = Contract(product="vanilla", option="put", strike=100, expiry=1.0)
    assert found.price[0] == pytest.approx(price(vanilla, **MARKET | {"spot": 88, "vol": 0.1}).price)


@cache
def _quantlibs_american(option, strike, spot, vol, rate, dividend, precise=False):
    scheme = [ql.QdFpAmericanEngine.highPrecisionScheme()] if precise else []
    pricer = quantlib.Pricer(Contract(product="vanilla", option=option, strike=strike, expiry=1.0))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, strike)
    pricer.instrument = ql.VanillaOption(payoff, ql.AmericanExercise(quantlib.TODAY, quantlib.TODAY + 365))
    pricer.instrument.setPricingEngine(ql.QdFpAmericanEngine(pricer.process, *scheme))
    return pricer(spot, vol, rate, dividend)


@pytest.mark.parametrize("engine", ["first_passage", "pde"])
def test_a_knock_in_to_an_american_option_matches_quantlib(engine):
    """With the strike beyond the barrier, reflection gives it from one American price (Haug 2001)."""
    c, spots = replace(AMERICAN, option="call", strike=92), [85.0, 91, 100, 115]
    market = dict(vol=0.3, rate=0.02, dividend=0.09)
    power = 2 * (0.02 - 0.09) / 0.3**2 - 1
    expected = [
        min(90 / s, 1) ** power * _quantlibs_american("call", 92, min(s, 90**2 / s), **market) for s in spots
    ]
    found = price(c, spot=spots, **market, engine=engine).price
    assert found == pytest.approx(expected, abs=3e-4)
    assert (found > price(replace(c, exercise="european"), spot=spots, **market).price + 0.1).all()


# Shares of each measure's peak. The worst are within a bump of the boundary.
AMERICAN_LIMITS = {
    "flat": dict(price=1e-5, delta=6e-5, gamma=1.5e-3, vega=3e-4, volga=3e-3, rho=4e-4),
    "local_vol": dict(price=3e-5, delta=1.5e-4, gamma=5e-3, vega=5e-4, volga=2e-2, rho=2e-3),
}


@pytest.mark.parametrize(
    ("option", "vol", "rate", "dividend"),
    [("put", 0.24, 0.04, 0.015), ("put", 0.075, 0.03, 0), ("call", 0.2, 0.02, 0.06)],
)
@pytest.mark.parametrize("model", AMERICAN_LIMITS)
def test_american_greeks_match_quantlibs_up_to_the_exercise_boundary(option, vol, rate, dividend, model):
    spots = 100 * np.exp(vol * np.linspace(-1.2, 1.2, 21))

    def theirs(spot=0.0, vols=0.0, rates=0.0):
        market = (vol + vols, rate + rates, dividend)
        return np.array(
            [_quantlibs_american(option, 100, own + spot, *market, precise=True) for own in spots]
        )

    base, spot_bump, vol_bump = theirs(), 0.4 * vol, 0.004 * vol
    up, down, higher, lower = (
        theirs(spot_bump),
        theirs(-spot_bump),
        theirs(vols=vol_bump),
        theirs(vols=-vol_bump),
    )
    expected = {
        "price": base,
        "delta": (up - down) / (2 * spot_bump),
        "gamma": (up - 2 * base + down) / spot_bump**2,
        "vega": (higher - lower) / (2 * vol_bump),
        "volga": (higher - 2 * base + lower) / vol_bump**2,
        "rho": (theirs(rates=1e-4) - theirs(rates=-1e-4)) / 2e-4,
    }
    c = Contract(product="vanilla", option=option, strike=100, exercise="american", expiry=1.0)
    found = price(c, spot=spots, vol=vol, rate=rate, dividend=dividend, model=model)
    shares = {key: abs(getattr(found, key) - own).max() / abs(own).max() for key, own in expected.items()}
    assert all(shares[key] < limit for key, limit in AMERICAN_LIMITS[model].items()), shares


def test_american_puts():
    between_engines = limits(3e-7, 6e-5, 4e-5)  # each bumps the market in its own way
    between_engines[VOLGA] = 3e-3  # the exercise boundary crosses nodes as the vol moves
    assert_close(price(AMERICAN, **MARKET), price(AMERICAN, **MARKET, engine="pde"), between_engines)
    spots, market = [1.0, 60, 80, 100, 130], dict(vol=0.24, rate=0.06, dividend=0.0)
    found = price(replace(AMERICAN, knocked=True), spot=spots, **market)
    assert found.price == pytest.approx(
        [_quantlibs_american("put", 100, s, **market) for s in spots], abs=5e-4
    )
    assert found.delta[:2] == pytest.approx(-1) and not found.theta[:2].any()


@pytest.mark.parametrize("engine", ["pde", "first_passage"])
@pytest.mark.parametrize(("beta", "vol"), [(0.0, 0.6), (0.5, 0.3), (0.95, 0.2)])
def test_a_cev_call_matches_the_chi_squared_formula(engine, beta, vol):
    """Schroder (1989)."""
    power, rate = 2 * (1 - beta), 0.05
    k = 2 * rate / (vol**2 * 100**power * power * math.expm1(rate * power))
    x, y = k * 100**power * math.exp(rate * power), k * 103**power
    call = 100 * ncx2.sf(2 * y, 2 + 2 / power, 2 * x) - 103 * math.exp(-rate) * ncx2.cdf(
        2 * x, 2 / power, 2 * y
    )
    found = price(catalogue.vanillas()[0], spot=100, vol=vol, rate=rate, cev_beta=beta, engine=engine)
    assert found.price == pytest.approx(call, rel=1e-5 if engine == "pde" else 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("beta", [long(0.0), 0.6])
@pytest.mark.parametrize(
    "c",
    [
        *catalogue.cash_contracts(["up"])[::2],
        *map(long, catalogue.cash_contracts(["down"])[::2]),
        replace(PUT, knocked=True),
    ],
    ids=name,
)
def test_three_engines_agree_under_cev(c, beta):
    market = MARKET | {"spot": np.array([92.0, 112]), "cev_beta": beta}
    expected = price(c, **market, engine="first_passage")
    assert_close(price(c, **market, engine="pde"), expected, limits(1.2e-5, 1e-4, 2.4e-4))
    found = price(c, **market, engine="monte_carlo", monte_carlo=MonteCarlo(paths=16384))
    assert (abs(stacked(found) - stacked(expected)) < 5 * stacked(found.stderr)).all()
    assert (found.stderr.price < 0.01 * expected.price.max()).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c", "dividends"),
    [(catalogue.lookbacks()[0], None), (catalogue.lookbacks()[3], {0.4: 3.0}), (PUT, {0.4: 3.0})],
    ids=lambda value: name(value) if isinstance(value, Contract) else "",
)
def test_the_pde_and_monte_carlo_agree_on_lookbacks_and_dividends_under_cev(c, dividends):
    market = MARKET | dict(spot=100.0, cev_beta=0.5, dividends=dividends)
    solved, found = (price(c, **market, engine=engine) for engine in ("pde", "monte_carlo"))
    assert (abs(stacked(found) - stacked(solved)) < 5 * stacked(found.stderr)).all()
    assert found.stderr.price < 0.003 * solved.price


def test_cev_tends_to_the_lognormal():
    assert_close(
        price(PUT, **MARKET, cev_beta=1 - 1e-7, engine="first_passage"),
        price(PUT, **MARKET),
        limits(1.2e-8, 7e-7, 3e-6),
    )


@pytest.mark.parametrize(
    ("c", "given", "said"),
    [
        (AMERICAN, dict(engine="closed_form"), "cannot price American exercise; use first_passage or auto"),
        (
            replace(PUT, vol_after_hit=0.3),
            dict(engine="monte_carlo"),
            "cannot price a vol_after_hit; use first_",
        ),
        (PUT, dict(engine="closed_form", cev_beta=0.5), "cannot price a CEV underlying .*; use pde"),
        (replace(PUT, monitoring=4), dict(engine="first_passage"), "discrete monitoring; use monte_carlo"),
        (catalogue.lookbacks()[0], dict(engine="first_passage", cev_beta=0.5), "a lookback; use pde"),
        (catalogue.barriers([""])[0], dict(engine="first_passage"), "a double barrier; use closed_form"),
        (replace(AMERICAN, monitoring=4), {}, "none prices discrete monitoring with"),
        (PUT, dict(cev_beta=1.5), "must be from 0 to 1"),
    ],
)
def test_an_engine_refuses_what_it_would_ignore_and_names_one_that_can(c, given, said):
    with pytest.raises(PricingError, match=said):
        price(c, **MARKET, **given)

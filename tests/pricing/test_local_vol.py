"""The PDE under local vol, on made-up skews. Errors are shares of each measure's largest value."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import skews
from pricing import Contract, PricingError, Surface, price
from pricing.engines.monte_carlo.estimate import standard_error
from pricing.engines.pde import price_and_greeks
from pricing.engines.pde.accuracy import convergence, interpolation, refinement
from pricing.engines.pde.accuracy.tolerances import TOLERANCES
from pricing.engines.pde.mesh import periods
from pricing.market.shocks.shock import Shock
from pricing.measures import ORDERS
from tests.pricing import catalogue
from tests.pricing.catalogue import name, peaks
from tests.pricing.smiles import DYNAMICS, INDEX, MARKET, by_differences, grid, in_days, measures, valued
from tests.pricing.test_surface import DAYS, random_skew

SURFACE = INDEX.surface()
LEVEL = Surface(1.0, 100, 0.24)
PROMISED = np.array(TOLERANCES)[list(ORDERS)]
FULL_GRID = grid(np.linspace(-0.2, 0.2, 5), np.linspace(-0.05, 0.05, 11), np.linspace(-0.01, 0.01, 5))
KNOCK_IN = Contract(
    product="barrier", option="put", strike=100, barrier_type="down_in", barrier=75, expiry=1.0
)
KNOCK_OUT = Contract(
    product="barrier", option="call", strike=100, barrier_type="up_out", barrier=125, expiry=0.8
)
TOUCH = Contract(product="touch", barrier_type="down_in", barrier=78, payout=10, expiry=0.6)
LOOKBACK = Contract(product="floating_lookback", option="put", running_extreme=104, expiry=0.6)


def assert_as_promised(found, expected, factor=1):
    errors = abs(found - expected[: len(found)]).reshape(len(found), -1).max(axis=1)
    shares = errors / peaks(expected)[: len(found)] / PROMISED[: len(found)]
    assert shares.max() < factor, shares.round(2)


@pytest.mark.parametrize("c", [*catalogue.everything(), *catalogue.everything(monitoring=1)[::3]], ids=name)
def test_a_level_surface_gives_the_closed_forms(c):
    shock = grid([-0.2, -0.12, 0, 0.1, 0.22], [-0.05, 0.1], [0.01])
    assert_as_promised(measures(c, LEVEL, shock, engine="pde"), measures(c, LEVEL, shock, model="flat"))


@pytest.mark.parametrize("monitoring", [4, "weekly", "daily"])
@pytest.mark.parametrize("c", [KNOCK_IN, KNOCK_OUT, TOUCH, replace(LOOKBACK, expiry=0.1)], ids=name)
def test_a_level_surface_gives_the_flat_pdes_discrete_monitoring(c, monitoring):
    c = replace(c, monitoring=monitoring, expiry=in_days(round(c.expiry * 365)))
    shock = grid([-0.24, -0.1, 0, 0.1, 0.26])  # the ends are beyond a barrier that is not yet observed
    assert_as_promised(measures(c, LEVEL, shock), measures(c, LEVEL, shock, model="flat", engine="pde"))


@pytest.mark.parametrize(
    "c", [KNOCK_IN, Contract(product="vanilla", option="put", strike=105, expiry=8.0)], ids=name
)
def test_a_level_surface_gives_the_flat_pdes_american_options(c):
    american, shock = replace(c, exercise="american"), grid([-0.1, 0, 0.1])
    found, expected = (
        measures(american, LEVEL, shock),
        measures(american, LEVEL, shock, model="flat", engine="pde"),
    )
    assert found[0] == pytest.approx(expected[0], rel=2e-4)
    # The flat PDE's vanna and volga are too rough to judge by. The promise for these Greeks is a factor of 5.
    assert_as_promised(found[:6], expected, factor=2)


@pytest.mark.parametrize("quoting", ["three", "five", "dense", "rounded"])
@pytest.mark.parametrize("seed", range(6))
def test_local_vol_reprices_the_vanillas_of_a_random_skew_with_their_greeks(seed, quoting):
    skew = random_skew(seed, quoting)
    surface = skew.surface(DAYS)
    for years, deviations in ((0.01, 0.5), (30 / 365, -1.5), (0.7, 1.5), (2.0, -1.0), (3.0, 0.0)):
        strike = skews.SPOT * math.exp(deviations * skew.vol * years**0.5)
        c = Contract(
            product="vanilla", option="call" if deviations > 0 else "put", strike=strike, expiry=years
        )
        shock = grid(np.array([-0.1, 0, 0.1]) * skew.vol * min(years, 1) ** 0.5)
        found, expected = (measures(c, surface, shock, engine=engine) for engine in ("pde", "closed_form"))
        # Volga and vanna vanish near the money, so each error is set against what is usual there too.
        usual = abs(
            measures(replace(c, strike=skews.SPOT * math.exp(skew.vol * years**0.5)), surface, model="flat")
        )
        sizes = np.maximum(abs(expected).max(axis=1), 0.1 * usual[:, 0])
        assert (abs(found - expected).max(axis=1) < PROMISED * sizes).all()


@pytest.mark.parametrize("smile", ["sticky_strike", "sticky_moneyness"])
@pytest.mark.parametrize(
    "shock",
    [
        FULL_GRID,
        Shock(spot=-0.4, vol=0.5),
        Shock(vol_scale=np.array([[-0.7, 0.25]])),
        Shock(days=100.0, dividend=0.02),
    ],
    ids=["grid", "crash", "scaled", "later"],
)
def test_a_shocked_market_reprices_its_own_vanillas_and_digitals(shock, smile):
    gentle = INDEX._replace(curvature=0.4, decay=0.25).surface()  # no shock here puts arbitrage in it
    for terms in (dict(product="vanilla"), dict(product="digital", payout=10)):
        c = Contract(option="put", strike=95, expiry=0.9, **terms)
        assert_as_promised(
            measures(c, gentle, shock, smile=smile, engine="pde"),
            measures(c, gentle, shock, smile=smile, model="flat"),
        )


def test_under_sticky_local_vol_a_put_gains_twice_the_vol_that_sticky_moneyness_loses():
    """Derman's rule (1999), for a skew that is linear and a short time."""
    strikes = np.arange(80.0, 121, 5)
    surface = Surface(0.1, strikes, 0.2 - 0.1 * np.log(strikes / 100))
    put = Contract(product="vanilla", option="put", strike=100, expiry=0.1)
    by_strike, by_moneyness, frozen = (measures(put, surface, smile=smile)[1, 0] for smile in DYNAMICS)
    by_skew = measures(put, surface)[3, 0] * -0.1 / 100
    assert (frozen - by_strike, by_moneyness - by_strike) == pytest.approx((by_skew, -by_skew), rel=0.01)


@pytest.mark.parametrize("smile", DYNAMICS)
@pytest.mark.parametrize("c", [KNOCK_IN, TOUCH, replace(LOOKBACK, running_extreme=115)], ids=name)
def test_greeks_are_the_derivatives_of_the_scenarios(c, smile, monkeypatch):
    monkeypatch.setattr(refinement, "MULTIPLES", (6, 8, 12))  # so that no difference spans two meshes
    shock = grid([-0.07, 0.03], [0.02])
    expected = by_differences(lambda moved: measures(c, SURFACE, moved, smile=smile)[0], shock, 1e-3)
    assert_as_promised(measures(c, SURFACE, shock, smile=smile), expected)


@pytest.mark.parametrize("skew", skews.SKEWS)
@pytest.mark.parametrize("c", [KNOCK_IN, KNOCK_OUT, TOUCH], ids=name)
def test_a_shared_grid_is_within_its_tolerances_of_every_cell_solved_finely(c, skew, monkeypatch):
    surface = skews.SKEWS[skew].surface()
    found = measures(c, surface, FULL_GRID)
    monkeypatch.setattr(refinement, "MULTIPLES", (8, 12, 16))
    monkeypatch.setattr(interpolation, "_SMALLEST_SLICE", math.inf)
    assert_as_promised(found, measures(c, surface, FULL_GRID))


def test_a_grid_solves_fewer_cells_than_it_has(monkeypatch):
    solved = []
    extrapolate = convergence.extrapolate
    monkeypatch.setattr(
        convergence,
        "extrapolate",
        lambda values, *rest, **named: (
            solved.append(values[0].shape[1]) or extrapolate(values, *rest, **named)
        ),
    )
    measures(KNOCK_OUT, SURFACE, FULL_GRID)
    assert 0 < max(solved) < FULL_GRID.spot.size / 2


@pytest.mark.parametrize("smile", DYNAMICS)
@pytest.mark.parametrize("c", [KNOCK_IN, KNOCK_OUT, TOUCH, LOOKBACK], ids=name)
def test_the_unshocked_price_and_greeks_are_the_same_whatever_is_priced_beside_them(c, smile):
    shock = grid([-0.2, 0, 0.2], np.linspace(-0.1, 0.1, 5), np.linspace(-0.01, 0.01, 5))
    beside_others = measures(c, SURFACE, shock, smile=smile)[:, shock.spot.size // 2]
    assert beside_others == pytest.approx(measures(c, SURFACE, smile=smile)[:, 0], rel=1e-7)


@pytest.mark.parametrize(
    ("vol", "years", "rate"), [(0.05, 2.0, 0.4), (0.02, 0.5, 0.4), (0.1, 10.0, 0.45), (0.05, 2.0, -0.2)]
)
@pytest.mark.parametrize("c", catalogue.lookbacks()[:5], ids=name)
def test_a_lookback_follows_a_strong_drift(c, vol, years, rate):
    market = dict(spot=100, rate=rate, dividend=0.04)
    c = replace(c, expiry=years, running_extreme=100)
    found, expected = (
        price(c, vol=Surface(1.0, 100, vol), **market, model="local_vol"),
        price(c, vol=vol, **market),
    )
    assert (found.price, found.delta) == pytest.approx((expected.price, expected.delta), rel=2e-3, abs=2e-4)


@pytest.mark.parametrize("years", [0.01, 1.06])
def test_an_american_put_prices_on_both_sides_of_its_exercise_boundary_and_far_beyond(years):
    put = Contract(product="vanilla", option="put", strike=99, expiry=years, exercise="american")
    spots = np.append(-0.9, np.linspace(-0.2, 0, 11))
    found = measures(put, skews.SKEWS["INDEX"].surface(), grid(spots, [-0.05], [0.01]))
    assert found[:2, 0] == pytest.approx([89, -1])
    assert (found[0] > 99 - 100 * (1 + spots) - 2e-3).all() and (found[1] > -1.005).all()


def test_holding_the_local_vol_between_daily_observations_costs_little(monkeypatch):
    daily = replace(KNOCK_OUT, monitoring="daily", expiry=in_days(160))
    surface, shock = skews.SKEWS["INDEX"].surface(np.array([2, 9, 30, 91, 182])), grid([-0.05, 0, 0.03])
    found = measures(daily, surface, shock)
    monkeypatch.setattr(periods, "_MANY_OBSERVATIONS", math.inf)
    monkeypatch.setattr(refinement, "MULTIPLES", (3, 4, 6))
    assert_as_promised(found, measures(daily, surface, shock))


def test_theta_sees_a_one_day_smile_years_before_expiry():
    quotes = INDEX._replace(strikes=7, reach=2).surface(np.array([1, 7, 30, 365, 1825]))
    event = Surface(quotes.years, quotes.strikes, quotes.vols * np.where(quotes.years < 0.005, 1.6, 1.0))
    put = Contract(product="vanilla", option="put", strike=100, expiry=5.0)
    found, expected = (measures(put, event, engine=engine)[4, 0] for engine in ("pde", "closed_form"))
    assert found == pytest.approx(expected, rel=2e-2)


@pytest.mark.parametrize("rate", [0.0, 0.37])
@pytest.mark.parametrize("c", [KNOCK_OUT, replace(KNOCK_OUT, rebate=3), LOOKBACK], ids=name)
def test_a_vol_shocked_to_its_floor_gives_the_closed_forms(c, rate):
    ends_at_barrier = 1.25 * math.exp(-0.8 * (0.02 + rate)) - 1
    shock = grid([0, ends_at_barrier - 1e-3, ends_at_barrier + 3e-4], [-0.3], [rate])
    unshocked = measures(c, LEVEL, model="flat")  # a figure that falls to 0 is measured against it
    found, expected = (
        np.hstack([measures(c, LEVEL, shock, model=model), unshocked]) for model in ("auto", "flat")
    )
    assert_as_promised(found, expected)


def test_a_figure_that_does_not_settle_is_missing_alone(monkeypatch):
    expected = price(KNOCK_IN, vol=SURFACE, **MARKET)
    monkeypatch.setattr(price_and_greeks, "TOLERANCES", TOLERANCES._replace(second_order=1e-12))
    with pytest.warns(UserWarning, match="the gamma does not settle at a spot of 100"):
        found = price(KNOCK_IN, vol=SURFACE, **MARKET)
    assert np.isnan(found.gamma) and found.price == expected.price
    assert found.delta == pytest.approx(expected.delta, rel=2e-3)

    monkeypatch.setattr(price_and_greeks, "TOLERANCES", TOLERANCES._replace(price=1e-15))
    with pytest.raises(PricingError, match="the price does not settle at a spot of 100"):
        price(KNOCK_IN, vol=SURFACE, **MARKET)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("c", "smile"),
    [
        *((KNOCK_IN, smile) for smile in DYNAMICS),
        (LOOKBACK, "sticky_strike"),
        (
            Contract(product="fixed_lookback", option="put", strike=97, expiry=0.5, monitoring=12),
            "sticky_moneyness",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else name(value),
)
def test_monte_carlo_agrees(c, smile):
    shock = grid([-0.06], [0.02], [0.01])
    expected = measures(c, SURFACE, shock, smile=smile)
    value, errors = valued(c, SURFACE, shock, smile=smile, engine="monte_carlo", paths=32768)
    bars = standard_error(errors.noise, errors.bias)[:, 0]
    assert (abs(value[:, 0] - expected) <= 5 * bars + PROMISED[:, None] * abs(expected)).all()
    assert bars[0] < 0.01 * expected[0]


def test_in_and_out_add_up_to_the_vanilla_on_the_smile():
    vanilla = Contract(product="vanilla", option="put", strike=100, expiry=1.0)
    shock = grid([-0.15, 0, 0.15])
    parts = (measures(c, SURFACE, shock) for c in (KNOCK_IN, replace(KNOCK_IN, barrier_type="down_out")))
    assert sum(parts) == pytest.approx(measures(vanilla, SURFACE, shock, model="flat"), rel=1e-12)


def test_a_shock_that_puts_arbitrage_into_a_surface_leaves_a_far_knock_out_its_vanillas_figures():
    """Five points off a three-day earnings smile take more variance from the later expiries than they have."""
    days = np.array([3, 10, 30, 91, 365])
    quotes = INDEX._replace(strikes=7, reach=2).surface(days)
    earnings = Surface(quotes.years, quotes.strikes, np.sqrt(quotes.vols**2 + 0.1**2 / quotes.years))
    put = Contract(product="vanilla", option="put", strike=100, expiry=30 / 365)
    far_out = replace(put, product="barrier", barrier_type="up_out", barrier=175)
    shock = grid([-0.1, 0, 0.1], [-0.15, -0.05, 0.1])
    assert_as_promised(measures(far_out, earnings, shock), measures(put, earnings, shock))


@pytest.mark.parametrize(("kind", "barrier"), [("down_out", 99.99), ("up_out", 100.01)])
def test_a_barrier_a_hair_away_has_its_own_size_right(kind, barrier):
    c = replace(KNOCK_OUT, option="call" if kind == "down_out" else "put", barrier_type=kind, barrier=barrier)
    found, expected = measures(c, LEVEL, engine="pde"), measures(c, LEVEL, model="flat")
    assert found[0] == pytest.approx(expected[0], rel=TOLERANCES.price)
    assert found[1] == pytest.approx(expected[1], rel=TOLERANCES.first_order)

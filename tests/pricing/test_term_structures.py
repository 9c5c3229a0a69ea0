"""Curves, surfaces and local vol without a job, on a made-up market."""

import datetime
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from pricing import Contract, Curve, MonteCarlo, PricingError, Surface, price
from pricing.market.calendar import Calendar
from pricing.market.curves.forward import Forward

YEARS, STRIKES = np.array([0.25, 0.5, 1.0, 2.0]), np.arange(60.0, 151, 10)
AT_THE_MONEY = np.array([0.3, 0.27, 0.24, 0.22])
SKEW = Surface(YEARS[:, None], STRIKES, AT_THE_MONEY[:, None] - 0.1 * np.log(STRIKES / 100))
RATES, DIVIDENDS = Curve(YEARS, [0.02, 0.03, 0.045, 0.05]), Curve(YEARS, [0.0, 0.02, 0.01, 0.015])
MARKET = dict(vol=SKEW, rate=RATES, dividend=DIVIDENDS)
CALL = Contract(product="vanilla", option="call", strike=110, expiry=1.0)
CALLS_QUOTES = dict(vol=0.24 - 0.1 * math.log(1.1), rate=0.045, dividend=0.01)


def black_scholes_call(spot, strike, years, vol, rate, dividend):
    deviation = vol * math.sqrt(years)
    d1 = (np.log(spot / strike) + (rate - dividend) * years) / deviation + deviation / 2
    asset = spot * math.exp(-dividend * years) * norm.cdf(d1)
    return asset - strike * math.exp(-rate * years) * norm.cdf(d1 - deviation)


def test_a_trade_reads_its_zero_rates_and_the_vol_at_its_strike():
    spots = np.array([90.0, 100, 120])
    expected = black_scholes_call(spots, 110, 1.0, **CALLS_QUOTES)
    assert price(CALL, spot=spots, **MARKET).price == pytest.approx(expected, rel=1e-12)


def test_between_quotes_it_is_discount_factors_and_total_variance_that_are_interpolated():
    assert RATES.zero(0.75) == pytest.approx((0.03 * 0.5 + 0.045) / 2 / 0.75)
    assert SKEW.vol(0.75, 100) == pytest.approx(math.sqrt((0.27**2 * 0.5 + 0.24**2) / 2 / 0.75))


def test_quotes_may_come_as_columns_in_any_order():
    surface = Surface([2, 1, 1], [100, 110, 90], [0.3, 0.2, 0.25])
    assert surface.vol([1, 1, 2], [90, 110, 50]).tolist() == pytest.approx([0.25, 0.2, 0.3])
    assert Curve([2, 1], [0.05, 0.03]).zero([1, 2]).tolist() == pytest.approx([0.03, 0.05])


def test_at_one_vol_a_floating_lookback_reads_the_vol_at_its_extreme_in_each_market():
    put = Contract(product="floating_lookback", option="put", running_extreme=110, expiry=1.0)
    spots, extremes = np.array([100.0, 120]), np.array([110.0, 120])
    expected = price(put, spot=spots, vol=0.24 - 0.1 * np.log(extremes / 100), rate=0.02).price
    assert price(put, spot=spots, vol=SKEW, rate=0.02, model="flat").price == pytest.approx(
        expected, rel=1e-12
    )


def test_at_one_vol_a_double_no_touch_reads_the_vol_between_its_barriers_wherever_the_spot_is():
    c = Contract(product="touch", barrier_type="out", barrier=80, upper_barrier=125, payout=100, expiry=0.5)
    spots = [85, 99.999, 100.001, 120]
    expected = price(c, spot=spots, vol=0.27, rate=0.02).price
    assert price(c, spot=spots, vol=SKEW, rate=0.02, model="flat").price == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("engine", ["pde", pytest.param("monte_carlo", marks=pytest.mark.slow)])
@pytest.mark.parametrize("years", [0.75, 1.0])
def test_a_vanilla_has_one_theta_under_every_model(engine, years):
    """It keeps its implied vol and zero rates. Sliding down these curves and this surface gives a third less."""
    c = Contract(product="vanilla", option="call", strike=110, expiry=years)
    vol = SKEW.fitted(Forward(100.0, RATES, DIVIDENDS)).vol(years, 110)
    quotes = dict(vol=vol, rate=RATES.zero(years), dividend=DIVIDENDS.zero(years))
    sooner, later = (black_scholes_call(100, 110, years + step, **quotes) for step in (-1e-5, 1e-5))
    expected = (sooner - later) / 2e-5
    assert price(c, spot=100, **MARKET).theta == pytest.approx(expected, rel=1e-8)
    found = price(c, spot=100, **MARKET, model="local_vol", engine=engine)
    assert found.theta == pytest.approx(expected, rel=2e-3 if engine == "pde" else 2e-2)


def test_with_no_skew_or_carry_a_barrier_under_local_vol_has_the_closed_forms_greeks():
    """The vol only changes the clock, so the total variance to expiry is all that matters, now and tomorrow."""
    c = Contract(
        product="barrier", option="call", strike=100, barrier_type="up_out", barrier=130, expiry=0.75
    )
    market = dict(spot=[95, 110], vol=Surface(YEARS, 100, AT_THE_MONEY), rate=0.0)
    found, expected = (
        price(
            c,
            **market,
        ),
        price(c, **market, model="flat"),
    )
    for measure, limit in (("price", 2e-5), ("delta", 2e-3), ("theta", 1e-3)):
        assert getattr(found, measure) == pytest.approx(getattr(expected, measure), rel=limit)


def test_local_vol_takes_an_array_of_flat_rates():
    found = price(CALL, spot=100, vol=SKEW, rate=[0.01, 0.06], engine="pde")
    expected = [black_scholes_call(100, 110, 1.0, CALLS_QUOTES["vol"], rate, 0.0) for rate in (0.01, 0.06)]
    assert found.engine == "pde" and found.price == pytest.approx(expected, rel=1e-3)


KNOCK_OUT = Contract(
    product="barrier", option="call", strike=100, barrier_type="up_out", barrier=130, expiry=1.5
)


@pytest.mark.parametrize(
    ("given", "model"),
    [
        ({}, "flat"),
        (dict(rate=Curve(YEARS, 0.03)), "flat"),
        (dict(rate=RATES), "local_vol"),
        (dict(dividend=DIVIDENDS), "local_vol"),
        (dict(vol=SKEW), "local_vol"),
        (dict(vol=SKEW, engine="closed_form"), "flat"),
        (dict(vol=SKEW, engine="first_passage"), "flat"),
        (dict(rate=RATES, cev_beta=0.7), "flat"),
    ],
    ids=str,
)
def test_the_default_follows_a_surface_or_a_sloping_curve(given, model):
    market = dict(spot=100, vol=0.2, rate=0.03) | given
    found, expected = price(KNOCK_OUT, **market), price(KNOCK_OUT, **market, model=model)
    assert (found.price, found.engine) == (expected.price, expected.engine)
    if model == "local_vol":
        assert abs(found.price / price(KNOCK_OUT, **market, model="flat").price - 1) > 2e-3


def test_a_vol_after_the_hit_means_one_flat_vol():
    c = replace(KNOCK_OUT, barrier_type="up_in", vol_after_hit=0.3)
    assert price(c, spot=100, **MARKET).price == price(c, spot=100, **MARKET, model="flat").price


def test_on_curves_each_of_an_array_of_vols_is_a_market_of_its_own():
    vols = np.array([5e-4, 0.05, 0.2, 0.6])
    c = replace(KNOCK_OUT, barrier=106.5)
    together = price(c, spot=100, vol=vols, rate=RATES)
    apart = [price(c, spot=100, vol=vol, rate=RATES) for vol in vols]
    assert together.price == pytest.approx([one.price for one in apart], rel=2e-4, abs=1e-6)


def test_a_window_reads_the_vols_and_rates_of_its_own_days():
    """Until the first quotes the market is flat, so the touch is that of a short option, paid later."""
    today = datetime.date(2026, 12, 18)
    closes, expiry = (today + datetime.timedelta(days) for days in (73, 730))
    touch = Contract(
        product="touch", barrier_type="down_in", barrier=85, payout=1, pay_at="expiry", expiry=closes
    )
    short = price(touch, spot=100, vol=0.3, rate=0.02, as_of=today).price
    market = MARKET | dict(vol=Surface(YEARS, 100, AT_THE_MONEY), as_of=today)
    found = price(replace(touch, window_end=closes, expiry=expiry), spot=100, **market).price
    assert found == pytest.approx(short * math.exp(0.02 * 0.2 - 0.05 * 2), rel=1e-4)


def test_a_large_repair_is_warned_of_and_refused_under_local_vol():
    surface, said = (
        Surface([0.5, 1.0], 100, [0.4, 0.2]),
        r"at 1 years, strike 100, calendar arbitrage moves the vol by \+8.3",
    )
    with pytest.warns(UserWarning, match=said):
        price(CALL, spot=100, vol=surface, rate=0.0, model="flat")
    with pytest.raises(PricingError, match=said):
        price(CALL, spot=100, vol=surface, rate=0.0)


def test_strikes_far_from_the_spot_are_warned_of_and_moneyness_is_refused():
    with pytest.warns(UserWarning, match="far from the spot of 100"):
        assert price(CALL, spot=100, vol=Surface(1.0, [40, 50], 0.2), rate=0.0, model="local_vol").price > 0
    with pytest.raises(PricingError, match="they are moneyness, not prices"):
        price(CALL, spot=100, vol=Surface(1.0, [0.9, 1.1], [0.25, 0.2]), rate=0.0)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: Curve([1, 2], [3, 4]), "rate is 3.0, not within ±100%"),
        (lambda: Curve([0, 1], 0.03), "years is 0.0; it must be a positive time"),
        (lambda: Curve([1, 1], 0.03), "each at a time of its own"),
        (lambda: Curve([], []), "one rate or more"),
        (lambda: Curve(["1Y"], 0.03), "years and rate must be numbers"),
        (lambda: Curve(np.array(["2027-03-18"], "M8[D]"), 0.03), "not a date or a duration"),
        (lambda: Surface(np.array([90], "m8[D]"), 100, 0.2), "not a date or a duration"),
        (
            lambda: price(CALL, spot=100, vol=0.2, rate=Curve([30, 365], 0.03)),
            "rate has a quote at 365 years",
        ),
        (lambda: Surface(1, [90, 100], [0.2, math.nan]), "vol is nan"),
        (lambda: Surface([1, 2], [90, 100, 110], 0.2), "broadcast together"),
        (lambda: Surface(1, [100, 100], 0.2), "each at a time and strike of its own"),
        (lambda: price(CALL, spot=100, vol=0.2, rate=0, model="local_vol", cev_beta=0.5), "has a cev_beta"),
        (lambda: price(CALL, spot=100, vol=SKEW, rate=0, model="heston"), "must be one of flat, local_vol"),
        (lambda: price(CALL, spot=100, vol=SKEW, rate=0, cev_beta=0.5), "cannot have both"),
        (lambda: price(CALL, spot=100, vol=RATES, rate=0), "must be numbers"),
    ],
)
def test_bad_quotes_are_refused_with_their_cause(make, said):
    with pytest.raises(PricingError, match=said):
        make()


def test_what_a_caller_builds_can_be_sent_to_another_process():
    calendar = Calendar((20812,))  # Friday 25 December 2026
    assert calendar.last_open([20811, 20812, 20814]).tolist() == [20811] * 3
    sent = pickle.loads(pickle.dumps((CALL, MARKET, MonteCarlo(), calendar)))
    assert price(sent[0], spot=100, **sent[1]).price == price(CALL, spot=100, **MARKET).price
    assert not sent[3].is_open(20812)

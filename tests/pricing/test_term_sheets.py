"""Hedges, KIKOs, later payments and a pair's two currencies."""

from dataclasses import replace

import numpy as np
import pytest

from pricing import Contract, Curve, MonteCarlo, PricingError, price
from pricing.engines import evaluate
from pricing.measures import PRICE
from pricing.single import prepare
from tests.pricing import catalogue, smiles
from tests.pricing.catalogue import name, peaks, stacked
from tests.pricing.smiles import AS_OF, INDEX, in_days

YEAR = in_days(365)
MARKET = catalogue.MARKET | dict(as_of=AS_OF)
PAIR = MARKET | dict(underlying="EURUSD")
SPOTS = MARKET["spot"]
RATES = Curve([0.25, 1, 2], [0.02, 0.04, 0.05])
YIELDS = Curve([0.5, 2], [0.01, 0.03])
DIVIDENDS = {in_days(73): 2.0, in_days(400): 3.0}
FORWARD = Contract(product="forward", strike=105, expiry=YEAR)


def test_hedges_need_no_vol_and_may_be_worth_less_than_nothing():
    market = dict(spot=SPOTS, rate=0.04, dividend=0.015, as_of=AS_OF)
    forward = SPOTS * np.exp(0.025)
    assert price(Contract(product="spot"), **market).price.tolist() == SPOTS.tolist()
    assert price(Contract(product="spot", strike=105), **market).price.tolist() == (SPOTS - 105).tolist()
    assert price(FORWARD, **market).price == pytest.approx((forward - 105) * np.exp(-0.04), rel=1e-13)
    assert price(replace(FORWARD, product="future"), **market).price == pytest.approx(
        forward - 105, rel=1e-13
    )
    with pytest.raises(PricingError, match="vol is not given; a vanilla needs one"):
        price(catalogue.vanillas()[0], **market)


def test_a_forward_discounts_each_dividend_on_the_curve():
    found = price(FORWARD, spot=100, rate=RATES, dividends=DIVIDENDS, as_of=AS_OF).price
    assert found == pytest.approx(100 - 2 * np.exp(-0.02 * 0.2) - 105 * np.exp(-0.04), rel=1e-13)


@pytest.mark.parametrize(("engine", "error"), [("pde", 1e-4), ("monte_carlo", 3e-3)])
def test_a_forward_is_a_call_less_a_put(engine, error):
    market = MARKET | dict(dividends=DIVIDENDS, engine=engine)
    call, put = (price(replace(c, strike=105), **market).price for c in catalogue.vanillas(expiry=YEAR))
    assert price(FORWARD, **market).price == pytest.approx(call - put, abs=error)


KIKO = Contract(
    product="kiko", option="put", strike=102, barrier_type="up_out", barrier=118, rebate=2,
    in_barrier_type="down_in", in_barrier=85, expiry=YEAR,
)  # fmt: skip
LATER = dict(expiry=YEAR, payment=in_days(455))
KNOCK_OUT = Contract(
    product="barrier", option="put", strike=102, barrier_type="up_out", barrier=118, rebate=2, **LATER
)


@pytest.mark.parametrize(
    "c",
    [
        Contract(product="spot", strike=90),
        FORWARD,
        replace(FORWARD, product="future"),
        replace(FORWARD, **LATER),
        replace(KNOCK_OUT, payout_currency="EUR"),
        replace(KNOCK_OUT, payment_currency="EUR"),
        replace(KIKO, **LATER),
        replace(FORWARD, expiry=in_days(-3), expiry_fixing=110, payment=in_days(30)),
        replace(FORWARD, expiry=in_days(-3), expiry_fixing=110, payment=in_days(30), payment_currency="EUR"),
    ],
    ids=name,
)
def test_the_greeks_are_the_derivatives_of_the_price_on_curves(c):
    dividends = DIVIDENDS if c.option is None else None
    single = prepare(
        c,
        spot=100,
        vol=0.24,
        rate=RATES,
        dividend=YIELDS,
        as_of=AS_OF,
        underlying="EURUSD",
        dividends=dividends,
        model="flat",
    )
    single.market.flat["spot"], single.market.flat["vol"] = 100, 0.24

    def measures(shock):
        return evaluate.measures(single.trade, single.market, shock, MonteCarlo())[:, 0]

    shock = smiles.grid([-0.1, 0, 0.1], rates=[0.01])
    expected = smiles.by_differences(lambda own: measures(own)[PRICE], shock, 1e-4)
    assert (abs(measures(shock) - expected).max(axis=1) < 5e-5 * peaks(expected)).all()


@pytest.mark.parametrize(
    "terms",
    [
        {},
        dict(in_barrier_type="up_in", in_barrier=108),
        dict(option="call", barrier_type="out", barrier=75, upper_barrier=130, in_barrier=92),
    ],
    ids=str,
)
@pytest.mark.parametrize("engine", ["pde", "monte_carlo"])
def test_a_kiko_pays_if_it_knocks_in_and_never_out(terms, engine):
    c = replace(KIKO, monitoring=4, pay_at="expiry", **terms)
    moves = np.random.default_rng(1).normal((0.025 - 0.24**2 / 2) / 4, 0.12, (4, 1_000_000))
    paths = 100 * np.exp(moves.cumsum(axis=0))
    high, low = paths.max(axis=0), paths.min(axis=0)
    out = (high >= (c.upper_barrier or c.barrier)) | (low <= (c.barrier if c.upper_barrier else 0))
    knocked_in = high >= c.in_barrier if c.in_barrier_type == "up_in" else low <= c.in_barrier
    gain = np.maximum((paths[-1] - 102) * (1 if c.option == "call" else -1), 0)
    paid = np.exp(-0.04) * np.where(out, 2, knocked_in * gain)
    assert price(c, **MARKET | {"spot": 100}, engine=engine).price == pytest.approx(
        paid.mean(), abs=3e-3 * paid.std()
    )


def test_a_kiko_that_has_knocked_in_or_does_so_now_is_its_knock_out():
    knock_out = replace(KNOCK_OUT, payment=None)
    assert (
        stacked(price(replace(KIKO, knocked_in=True), **MARKET)) == stacked(price(knock_out, **MARKET))
    ).all()
    below = MARKET | {"spot": 80}
    assert stacked(price(KIKO, **below)) == pytest.approx(stacked(price(knock_out, **below)), rel=1e-13)


def test_a_later_payment_delays_all_but_the_cash_at_the_hit():
    market = MARKET | {"rate": RATES, "model": "flat"}
    discount = np.exp(0.04 - float(RATES.zero(455 / 365)) * 455 / 365)
    option = price(replace(KNOCK_OUT, payment=None, rebate=0), **market).price
    at_hit = price(replace(KNOCK_OUT, payment=None), **market).price - option
    assert price(KNOCK_OUT, **market).price == pytest.approx(discount * option + at_hit, rel=1e-12)

    at_expiry_alone = replace(KNOCK_OUT, monitoring="expiry")
    expected = discount * price(replace(at_expiry_alone, payment=None), **market).price
    assert price(at_expiry_alone, **market).price == pytest.approx(expected, rel=1e-12)


def test_an_expired_trade_keeps_its_amount_until_it_is_paid():
    expired = replace(KNOCK_OUT, expiry=in_days(-2), payment=in_days(73), expiry_fixing=90)
    found = price(expired, **MARKET | {"spot": np.array([50.0, 150])})
    assert found.price == pytest.approx(12 * np.exp(-0.04 * 0.2), rel=1e-13) and not found.delta.any()
    assert price(replace(expired, payment=AS_OF), **MARKET).price.tolist() == [12] * 5
    assert not price(replace(expired, payment=in_days(-1)), **MARKET).price.any()
    with pytest.raises(PricingError, match="expiry_fixing is not given"):
        price(replace(expired, expiry_fixing=None), **MARKET)
    with pytest.raises(PricingError, match="expiry_fixing is 90, but expiry is not past"):
        price(replace(KNOCK_OUT, expiry_fixing=90), **MARKET)


def on_the_inverse_pair(c):
    """For a touch or a digital: the same cash, which is the second currency of USDEUR."""
    flipped = c.barrier_type.replace("up", "UP").replace("down", "up").replace("UP", "down")
    levels = dict(barrier=1 / (c.upper_barrier or c.barrier), upper_barrier=c.upper_barrier and 1 / c.barrier)
    option = dict(strike=1 / c.strike, option="put" if c.option == "call" else "call") if c.strike else {}
    return replace(c, barrier_type=flipped, **levels, **option)


IN_CASH = [c for c in catalogue.cash_contracts(("up", "down", ""), expiry=YEAR) if c.product != "barrier"]


@pytest.mark.parametrize("c", IN_CASH, ids=name)
@pytest.mark.parametrize("monitoring", ["continuous", "expiry", "monthly"])
def test_cash_in_the_first_currency_is_plain_cash_on_the_inverse_pair(c, monitoring):
    c = replace(c, monitoring=monitoring, rebate=2 if c.strike else 0)
    spots = np.array([70.0, 88, 100, 112, 130])  # the outer ones touch
    engine = "pde" if monitoring == "monthly" else "closed_form"
    found = price(replace(c, payout_currency="EUR"), **PAIR | {"spot": spots}, engine=engine)
    inverse = dict(spot=1 / spots, vol=0.24, rate=0.015, dividend=0.04, as_of=AS_OF, engine=engine)
    in_euros = price(on_the_inverse_pair(c), **inverse)
    error = 2e-4 if engine == "pde" else 1e-12
    assert found.price == pytest.approx(spots * in_euros.price, abs=error * found.price.max())
    assert found.delta == pytest.approx(
        in_euros.price - in_euros.delta / spots, abs=10 * error * abs(found.delta).max()
    )


@pytest.mark.parametrize(
    "c", [IN_CASH[0], IN_CASH[1], IN_CASH[10], replace(IN_CASH[10], monitoring=3), KIKO], ids=name
)
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"cev_beta": 0.5},
        {"vol": INDEX.surface(), "model": "local_vol"},
    ],
    ids=str,
)
@pytest.mark.long
def test_the_pde_and_monte_carlo_agree_on_cash_in_the_first_currency(c, market):
    c = replace(c, payout_currency="EUR", payment=in_days(400))
    market = PAIR | {"spot": 100} | market
    simulated = price(c, **market, engine="monte_carlo", monte_carlo=MonteCarlo(paths=8192))
    assert simulated.stderr.price < 0.01 * simulated.price
    assert price(c, **market, engine="pde").price == pytest.approx(
        simulated.price, abs=4 * simulated.stderr.price
    )


def test_on_a_skew_a_digital_in_the_first_currency_is_a_call_and_cash():
    market = PAIR | {"vol": INDEX.surface()}
    digital = Contract(product="digital", option="call", strike=103, payout=1, expiry=YEAR)
    expected = (
        price(catalogue.vanillas(expiry=YEAR)[0], **market).price + 103 * price(digital, **market).price
    )
    assert price(replace(digital, payout_currency="EUR"), **market).price == pytest.approx(expected, rel=1e-7)


def test_a_contract_is_so_many_units():
    call = catalogue.vanillas(expiry=YEAR)[0]
    one = stacked(price(call, **PAIR))
    assert stacked(price(replace(call, multiplier=100, quantity_currency="EUR"), **PAIR)) == pytest.approx(
        100 * one
    )
    assert stacked(price(replace(call, quantity_currency="usd"), **PAIR)) == pytest.approx(one / 103)


def test_a_spot_exactly_on_a_strict_barrier_is_no_touch():
    touch = Contract(
        product="touch", payout=1, barrier_type="up_in", barrier=120, monitoring="daily", expiry=AS_OF
    )
    market = MARKET | {"spot": np.array([120, 120.0001])}
    assert price(touch, **market).price.tolist() == [1, 1]
    assert price(replace(touch, strict_barrier=True), **market).price.tolist() == [0, 1]


@pytest.mark.parametrize(
    ("c", "terms", "cause"),
    [
        (
            KIKO,
            dict(payout_currency="JPY"),
            "payout_currency is JPY, which is not a currency of the underlying",
        ),
        (KIKO, dict(barrier_type="up_in"), "a kiko's barrier_type is that of its knock-out"),
        (KIKO, dict(in_barrier=120), "in_barrier is 120, on the far side of the knock-out"),
        (KIKO, dict(in_barrier_type=None), "in_barrier_type is empty; a kiko needs one"),
        (KIKO, dict(window_end=in_days(30)), "a kiko with a window cannot be priced"),
        (KIKO, dict(window_start=in_days(30)), "none prices a barrier window with a kiko"),
        (KNOCK_OUT, dict(in_barrier=90), "which only a kiko has"),
        (KNOCK_OUT, dict(knocked_in=True), "this barrier has no knock-in"),
        (KNOCK_OUT, dict(payment=in_days(364)), "payment is .*, before expiry"),
        (FORWARD, dict(option="put"), "a forward has no such term"),
        (FORWARD, dict(product="spot"), "expiry is .*, but a spot has no such term"),
        (FORWARD, dict(expiry=None), "expiry is empty; a forward needs one"),
        (catalogue.lookbacks()[0], dict(quantity_currency="USD"), "has no strike to divide the quantity by"),
    ],
)
def test_terms_at_odds_are_refused_by_name(c, terms, cause):
    with pytest.raises(PricingError, match=cause):
        price(replace(c, **terms), **PAIR)


def test_a_currency_needs_its_pair():
    with pytest.raises(PricingError, match="underlying must name a currency pair"):
        price(replace(KIKO, payout_currency="EUR"), **MARKET)

"""Windows, listed dates and cash dividends: against quadrature, QuantLib, parities and Monte Carlo."""

from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm, qmc

from benchmarks import skews
from pricing import Contract, Curve, MonteCarlo, PricingError, Surface, price
from pricing.engines import evaluate
from pricing.market.shocks.shock import Shock
from pricing.measures import DELTA, GAMMA, ORDERS, PRICE, RHO, VEGA
from pricing.single import prepare
from tests.pricing import catalogue, quadrature, smiles
from tests.pricing.catalogue import name, peaks, stacked
from tests.pricing.quadrature import dates
from tests.pricing.smiles import AS_OF, INDEX, in_days

YEAR = in_days(365)
QUOTES = dict(spot=np.array([88.0, 94, 100, 106, 112]), vol=0.24, rate=0.04, dividend=0.015)
MARKET = QUOTES | dict(as_of=AS_OF)
DIVIDENDS = {in_days(60): 2.0, in_days(240): 1.5, in_days(500): 9.0}
WINDOWS = {
    "early": dict(window_end=in_days(150)),
    "late": dict(window_start=in_days(200)),
    "middle": dict(window_start=in_days(60), window_end=in_days(240)),
    "one day": dict(window_start=in_days(100), window_end=in_days(100)),
    "listed": dict(monitoring=dates(-30, 60, 150, 365)),
    "listed without expiry": dict(monitoring=dates(90, 240)),
    "listed, in a window": dict(
        monitoring=dates(30, 60, 150, 365), window_start=in_days(60), window_end=in_days(300)
    ),
}
SHAPES = [
    dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=120, rebate=2),
    dict(product="barrier", option="put", strike=103, barrier_type="down_in", barrier=82, rebate=1),
    dict(product="touch", payout=10, barrier_type="in", barrier=80, upper_barrier=125),
    dict(
        product="digital_barrier", option="call", strike=101, payout=10, barrier_type="down_out", barrier=82
    ),
]
PUT = Contract(**SHAPES[1], expiry=YEAR)
# Price, delta, gamma, vega and rho, as shares of each one's peak.
AGAINST_QUADRATURE = np.array([1e-4, 5e-4, 8e-3, 1e-3, 1e-3])


def assert_as_by_quadrature(c, dividends=None, **changes):
    quotes = QUOTES | changes
    found = stacked(price(c, **quotes, as_of=AS_OF, dividends=dividends))[[PRICE, DELTA, GAMMA, VEGA, RHO]]
    expected = quadrature.measures(c, **quotes, dividends=dividends)
    shares = abs(found - expected).max(axis=1) / abs(expected).max(axis=1)
    assert (shares < AGAINST_QUADRATURE).all(), shares


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape["barrier_type"])
@pytest.mark.parametrize("when", WINDOWS)
def test_a_barrier_that_is_watched_for_a_while(shape, when):
    assert_as_by_quadrature(Contract(**shape, **WINDOWS[when], pay_at="expiry", expiry=YEAR))


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape["barrier_type"])
@pytest.mark.parametrize("when", ["always", "middle", "listed"])
def test_the_spot_drops_before_the_days_observation(shape, when):
    c = Contract(**shape, **WINDOWS.get(when, {}), pay_at="expiry", expiry=YEAR)
    assert_as_by_quadrature(c, DIVIDENDS)


@pytest.mark.parametrize(
    "shape", [*SHAPES, dict(product="digital", option="put", strike=99, payout=1)], ids=str
)
def test_a_dividend_on_the_day_of_expiry_counts(shape):
    assert_as_by_quadrature(Contract(**shape, pay_at="expiry", expiry=YEAR), {YEAR: 3.0})


def test_a_dividend_of_today_has_dropped_already():
    assert price(PUT, **MARKET, dividends={AS_OF: 5.0}).price.tolist() == price(PUT, **MARKET).price.tolist()


def test_a_spot_beyond_the_barrier_touches_nothing_until_the_window_opens():
    c = Contract(**SHAPES[0], **WINDOWS["late"], pay_at="expiry", expiry=YEAR)
    assert_as_by_quadrature(c, spot=np.array([115.0, 120, 125, 150]))


def test_a_digital_call_whose_strike_is_exactly_a_node():
    strike = next(k for k in np.arange(100, 102, 0.01).tolist() if np.exp(np.log(k)) == k)
    assert_as_by_quadrature(
        Contract(**SHAPES[3] | {"strike": strike}, monitoring=dates(90, 360), expiry=YEAR)
    )


def test_a_window_that_opens_on_expiry_is_one_observation():
    at_expiry = price(replace(PUT, monitoring="expiry"), **MARKET).price
    for engine in ("pde", "monte_carlo"):
        found = price(replace(PUT, window_start=YEAR), **MARKET, engine=engine)
        assert found.price == pytest.approx(at_expiry, rel=1e-3)


def test_a_stock_pays_no_more_than_it_is_worth():
    put = Contract(product="vanilla", option="put", strike=100, expiry=YEAR)
    market = dict(
        spot=np.array([5.0, 12, 20, 150, 300, 400, 500, 600, 700]),
        vol=0.24,
        rate=0.04,
        dividend=0.0,
        dividends={in_days(180): 12.0},
    )
    assert price(put, **market, as_of=AS_OF).price == pytest.approx(quadrature.price(put, **market), abs=5e-3)


@pytest.mark.parametrize(("vol", "drop"), [(0.35, 30.0), (0.6, 50.0)])
@pytest.mark.parametrize(("option", "side"), [("call", -1), ("put", 1)])
def test_a_lookback_on_a_stock_that_its_dividend_may_ruin(option, side, vol, drop):
    """The reference draws each period's end, and its extreme from the bridge."""
    draws = qmc.Sobol(4, seed=1).random_base2(20).T
    spot = extreme = np.full(draws.shape[1], 100.0)
    for years, paid, (to_end, to_extreme) in ((0.4, drop, draws[:2]), (0.6, 0.0, draws[2:])):
        move = (0.03 - vol**2 / 2) * years + vol * years**0.5 * norm.ppf(to_end)
        furthest = (move + side * np.sqrt(move**2 - 2 * vol**2 * years * np.log1p(-to_extreme))) / 2
        on_the_way, spot = spot * np.exp(furthest), np.maximum(spot * np.exp(move) - paid, 0.0)
        extreme = side * np.max(side * np.array([extreme, on_the_way, spot]), axis=0)

    c = Contract(product="floating_lookback", option=option, expiry=1.0)
    found = price(c, spot=100, vol=vol, rate=0.03, dividends={0.4: drop})
    assert found.price == pytest.approx(np.exp(-0.03) * side * (extreme - spot).mean(), rel=2e-4)


def test_a_barrier_on_what_a_dividend_leaves_of_a_stock():
    c = Contract(
        product="barrier",
        option="call",
        strike=2.2,
        barrier_type="down_out",
        barrier=1.5,
        expiry=in_days(120),
    )
    market = dict(spot=102.0, vol=0.3, rate=0.0, dividend=0.0, dividends={in_days(34): 100.0})
    deviation = 0.3 * (34 / 365) ** 0.5
    before = np.linspace(101.5, 200, 20_001)
    density = norm.pdf(np.log(before / 102), -(deviation**2) / 2, deviation) / before
    after = price(replace(c, expiry=86 / 365), spot=before - 100, vol=0.3, rate=0.0).price
    expected = np.trapezoid(density * after, before)
    assert price(c, **market, as_of=AS_OF).price == pytest.approx(expected, rel=5e-5)


TODAY = ql.Date(AS_OF.day, AS_OF.month, AS_OF.year)


def quantlib_process(spot):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, QUOTES[key], count)) for key in ("dividend", "rate")
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), QUOTES["vol"], count))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vol)


@pytest.mark.parametrize(
    ("barrier_type", "barrier", "kind", "part", "window"),
    [
        ("up_out", 120, ql.Barrier.UpOut, ql.PartialBarrier.Start, "window_end"),
        ("down_out", 82, ql.Barrier.DownOut, ql.PartialBarrier.Start, "window_end"),
        ("down_in", 82, ql.Barrier.DownIn, ql.PartialBarrier.Start, "window_end"),
        ("up_out", 120, ql.Barrier.UpOut, ql.PartialBarrier.EndB2, "window_start"),
    ],
)
def test_a_window_agrees_with_quantlibs_partial_time_barrier(barrier_type, barrier, kind, part, window):
    terms = dict(barrier_type=barrier_type, barrier=barrier, **{window: in_days(150)})
    c = Contract(product="barrier", option="call", strike=100, expiry=YEAR, **terms)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    option = ql.PartialTimeBarrierOption(
        kind, part, barrier, 0.0, TODAY + 150, payoff, ql.EuropeanExercise(TODAY + 365)
    )
    expected = []
    for spot in QUOTES["spot"]:
        option.setPricingEngine(ql.AnalyticPartialTimeBarrierOptionEngine(quantlib_process(spot)))
        expected.append(option.NPV())
    assert price(c, **MARKET).price == pytest.approx(expected, abs=1e-4 * max(expected))


@pytest.mark.parametrize(
    ("option", "exercise"), [("put", "european"), ("call", "american"), ("put", "american")]
)
def test_a_vanilla_with_dividends_agrees_with_quantlib(option, exercise):
    dividends = {in_days(60): 2.0, in_days(330): 4.0}
    schedule = ql.DividendVector([TODAY + 60, TODAY + 330], [2.0, 4.0])
    when = (
        ql.AmericanExercise(TODAY, TODAY + 365)
        if exercise == "american"
        else ql.EuropeanExercise(TODAY + 365)
    )
    theirs = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Call if option == "call" else ql.Option.Put, 97), when
    )
    theirs.setPricingEngine(ql.FdBlackScholesVanillaEngine(quantlib_process(100.0), schedule, 1460, 800))
    c = Contract(product="vanilla", option=option, strike=97, exercise=exercise, expiry=YEAR)
    assert price(c, **MARKET | {"spot": 100}, dividends=dividends).price == pytest.approx(
        theirs.NPV(), rel=2e-4
    )


def test_a_barrier_with_dividends_agrees_with_quantlib():
    schedule = ql.DividendVector([TODAY + 60, TODAY + 240], [2.0, 1.5])
    payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
    theirs = ql.BarrierOption(ql.Barrier.DownOut, 82, 0.0, payoff, ql.EuropeanExercise(TODAY + 365))
    theirs.setPricingEngine(ql.FdBlackScholesBarrierEngine(quantlib_process(100.0), schedule, 1460, 800))
    c = Contract(
        product="barrier", option="call", strike=100, barrier_type="down_out", barrier=82, expiry=YEAR
    )
    assert price(c, **MARKET | {"spot": 100}, dividends=DIVIDENDS).price == pytest.approx(
        theirs.NPV(), rel=2e-4
    )


@pytest.mark.parametrize("c", catalogue.cash_contracts(("up", ""), expiry=YEAR), ids=name)
def test_a_window_over_the_whole_life_is_the_plain_barrier(c):
    plain = stacked(price(c, **MARKET))
    whole = price(replace(c, window_start=AS_OF, window_end=YEAR), **MARKET)
    assert whole.engine == "closed_form" and (stacked(whole) == plain).all()

    # A dividend of next to nothing sends it to the solver that windows use.
    solved = price(c, **MARKET, dividends={in_days(100): 1e-9})
    assert solved.engine == "pde"
    shares = abs(stacked(solved) - plain).max(axis=1) / peaks(plain)
    assert (shares < np.array([3e-5, 5e-4, 5e-3])[list(ORDERS)]).all(), shares


@pytest.mark.parametrize("over", [dict(window_end=in_days(-1)), dict(monitoring=dates(-20, -1))], ids=str)
@pytest.mark.parametrize("engine", ["closed_form", "pde"])
def test_a_barrier_that_is_no_longer_watched_leaves_the_option_or_the_rebate(over, engine):
    market = MARKET | dict(spot=np.array([70.0, 100, 130]), engine=engine)
    vanilla = price(Contract(product="vanilla", option="call", strike=100, expiry=YEAR), **market).price
    assert price(Contract(**SHAPES[0], **over, expiry=YEAR), **market).price == pytest.approx(
        vanilla, abs=1e-3
    )
    assert price(replace(PUT, **over), **market).price == pytest.approx(np.exp(-0.04), abs=1e-4)


def valued(c, shock, *, vol, model, engine="auto", smile="sticky_strike", dividends=DIVIDENDS):
    single = prepare(
        c, vol=vol, **smiles.MARKET, model=model, engine=engine, as_of=AS_OF, dividends=dividends
    )
    market = replace(single.market, smile=smile)
    if model == "flat":
        market.flat[["spot", "vol", "rate", "dividend"]] = (skews.SPOT, vol, skews.RATE, skews.DIVIDEND)
    trade = smiles.on(market, single.trade, model, engine)
    cells = evaluate.cells_of(trade, market, shock)
    return evaluate.value(trade, market, cells, MonteCarlo(paths=32768))


MODELS = {"flat": dict(vol=0.24, model="flat"), "local_vol": dict(vol=INDEX.surface(), model="local_vol")}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("when", ["middle", "listed without expiry"])
def test_in_plus_out_is_the_vanilla(model, when):
    shock = smiles.grid([-0.2, 0, 0.1], [0, 0.05])
    knock_in = replace(PUT, rebate=0, **WINDOWS[when])
    vanilla = Contract(product="vanilla", option="put", strike=103, expiry=YEAR)
    one, other, whole = (
        valued(c, shock, **MODELS[model]).value[:, 0]
        for c in (knock_in, replace(knock_in, barrier_type="down_out"), vanilla)
    )
    shares = abs(one + other - whole).max(axis=1) / peaks(whole)
    assert shares[PRICE] < 5e-5 and shares.max() < 5e-3, shares


HITS = [
    Contract(**SHAPES[0], **WINDOWS["middle"], expiry=YEAR),
    Contract(**SHAPES[2], **WINDOWS["listed without expiry"], expiry=YEAR),
    Contract(**SHAPES[3], rebate=3, monitoring="monthly", window_end=in_days(200), expiry=YEAR),
    Contract(product="touch", payout=10, barrier_type="down_in", barrier=85, expiry=YEAR),
    Contract(product="floating_lookback", option="call", running_extreme=95, expiry=YEAR),
    Contract(product="fixed_lookback", option="call", strike=104, monitoring="monthly", expiry=YEAR),
]


@pytest.mark.parametrize("model", ["flat", pytest.param("local_vol", marks=pytest.mark.long)])
@pytest.mark.parametrize("c", HITS, ids=name)
def test_monte_carlo_agrees_on_cash_at_the_hit_and_on_lookbacks(c, model):
    shock = Shock(spot=np.array([[0.03]]))
    solved = valued(c, shock, **MODELS[model], engine="pde").value[:, 0, 0]
    simulated, errors = valued(c, shock, **MODELS[model], engine="monte_carlo")
    stderr = np.hypot(errors.noise.std(axis=-1) / 15**0.5, errors.bias)[:, 0, 0]
    assert stderr[PRICE] < 0.01 * solved[PRICE]
    assert (abs(simulated[:, 0, 0] - solved) < 4 * stderr + 2e-4 * abs(solved)).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_greeks_are_the_derivatives_of_the_price(model):
    c = Contract(**SHAPES[0], **WINDOWS["late"], expiry=YEAR)
    shock = smiles.grid([-0.1, 0, 0.1])
    found = valued(c, shock, **MODELS[model]).value[:, 0]
    expected = smiles.by_differences(lambda own: valued(c, own, **MODELS[model]).value[PRICE, 0], shock, 3e-3)
    assert (abs(found - expected).max(axis=1) < 1e-2 * peaks(expected)).all()


@pytest.mark.parametrize(("engine", "tolerance"), [("auto", 1e-12), ("pde", 2e-4)])
@pytest.mark.parametrize("smile", ["sticky_strike", "sticky_moneyness"])
@pytest.mark.parametrize(("days", "strike"), [(61, 97), (245, 100), (365, 80), (365, 115), (450, 100)])
def test_under_local_vol_a_vanilla_is_worth_blacks_formula_on_the_forward(
    days, strike, smile, engine, tolerance
):
    """Two of these expiries come just after an ex-date, and two are not quoted."""
    c = Contract(product="vanilla", option="put", strike=strike, expiry=in_days(days))
    single = prepare(c, vol=INDEX.surface(), **smiles.MARKET, as_of=AS_OF, dividends=DIVIDENDS)
    shock = smiles.grid([-0.15, 0, 0.1], [0, 0.05], [0, 0.02])
    found = valued(c, shock, **MODELS["local_vol"], smile=smile, engine=engine).value[PRICE, 0]

    years, rate = days / 365, skews.RATE + shock.rate[0]
    carry = rate - skews.DIVIDEND
    paid = [((date - AS_OF).days / 365, amount) for date, amount in DIVIDENDS.items() if date <= c.expiry]
    spot = skews.SPOT * (1 + shock.spot[0]) - sum(amount * np.exp(-carry * time) for time, amount in paid)
    read_at = strike / (1 + shock.spot[0]) if smile == "sticky_moneyness" else strike
    vol = single.market.surface(0).vol(years, read_at) + shock.vol[0]
    expected = price(c, spot=spot, vol=vol, rate=rate, dividend=skews.DIVIDEND, as_of=AS_OF).price
    assert found == pytest.approx(expected, abs=tolerance * expected.max())


@pytest.mark.parametrize("smile", ["sticky_strike", "sticky_moneyness"])
@pytest.mark.parametrize(
    "terms",
    [
        dict(product="vanilla", option="put", strike=97),
        dict(product="digital", option="call", strike=104, payout=10),
        SHAPES[0] | dict(monitoring="expiry"),
    ],
    ids=lambda terms: terms["product"],
)
def test_the_formula_on_the_surface_has_exact_greeks_with_dividends(terms, smile):
    c, shock = Contract(**terms, expiry=YEAR), smiles.grid([-0.1, 0.05], [0.02])

    def measures(moved, **choices):
        return valued(c, moved, **MODELS["local_vol"], smile=smile, **choices).value[:, 0]

    expected = smiles.by_differences(lambda moved: measures(moved)[PRICE], shock, 5e-4)
    assert (abs(measures(shock) - expected).max(axis=1) < 2e-4 * peaks(expected)).all()


def test_with_no_surface_the_vol_holds_between_dividends_on_curves_too():
    barely_sloping = Curve([0.5, 1.0], [0.04, 0.04 + 1e-8])
    found, expected = (
        price(PUT, **MARKET | dict(rate=rate), dividends=DIVIDENDS) for rate in (barely_sloping, 0.04)
    )
    assert found.price == pytest.approx(expected.price, rel=2e-5)


def test_a_grid_may_take_the_vol_to_its_floor():
    """The spot then follows its forward, and so touches if that is past the barrier as the window closes."""
    c = Contract(
        product="touch", payout=1, barrier_type="up_out", barrier=112, window_end=in_days(180), expiry=YEAR
    )
    shock = smiles.grid([0.09, 0.115], [-0.3], [-0.02, 0, 0.02])
    found = valued(c, shock, **MODELS["flat"], dividends=None).value[PRICE, 0]
    survives = np.array([1, 1, 1, 1, 0, 0])
    assert found == pytest.approx(survives * np.exp(-skews.RATE - shock.rate[0]), abs=5e-5)


def test_deep_in_the_money_an_american_put_is_exercised_once_the_spot_has_dropped():
    put = Contract(product="vanilla", option="put", strike=100, exercise="american", expiry=in_days(7))
    found = price(put, spot=[70, 80, 100], vol=0.15, rate=0.03, dividends={in_days(1): 0.9}, as_of=AS_OF)
    assert found.price[:2] == pytest.approx(100.9 * np.exp(-0.03 / 365) - np.array([70, 80]), abs=1e-4)


def test_dividends_that_leave_a_surface_no_variance_are_refused():
    call = Contract(product="vanilla", option="call", strike=50, expiry=1.0)
    with pytest.raises(PricingError, match="so large that no local vol"):
        price(call, spot=100, vol=Surface(1.0, [30, 100], 0.2), rate=0, dividends={0.5: 45}, engine="pde")


def test_every_day_observes_weekends_too():
    every_day = replace(PUT, expiry=in_days(9), barrier=97, monitoring="every_day")
    expected = quadrature.price(replace(every_day, monitoring=dates(*range(1, 10))), 100.0, 0.24, 0.04, 0.015)
    market = MARKET | dict(spot=100.0, engine="pde")
    assert price(every_day, **market).price == pytest.approx(expected[0], rel=2e-5)
    assert abs(price(replace(every_day, monitoring="daily"), **market).price / expected[0] - 1) > 1e-3


def test_a_lookback_observes_only_its_listed_dates():
    on_one_date = Contract(
        product="fixed_lookback", option="call", strike=100, monitoring=dates(100), expiry=YEAR
    )
    call = Contract(product="vanilla", option="call", strike=100, expiry=in_days(100))
    market = MARKET | dict(spot=95.0)
    found = price(on_one_date, **market)
    assert found.price == pytest.approx(price(call, **market).price * np.exp(-0.04 * 265 / 365), rel=2e-3)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (dict(exercise="american", window_end=in_days(100)), "a barrier window with American exercise"),
        (dict(exercise="american", payment=in_days(367)), "a later payment with American exercise"),
        (dict(vol_after_hit=0.3, monitoring=dates(100)), "vol_after_hit"),
        (dict(window_start=in_days(100), window_end=in_days(50)), "window_end is .*, before window_start"),
        (dict(window_end=in_days(400)), "window_end is .*, after expiry"),
        (dict(monitoring=dates(100, 400)), "monitoring lists a date after expiry"),
        (dict(monitoring="expiry", window_end=in_days(100)), "before the one observation"),
        (dict(expiry=1.0, window_end=in_days(100)), "with a window_end it must be a date"),
    ],
)
def test_what_cannot_be_priced_is_refused_by_name(terms, cause):
    with pytest.raises(PricingError, match=cause):
        price(replace(PUT, **terms), **MARKET)

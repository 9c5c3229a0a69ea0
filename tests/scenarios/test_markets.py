"""Curves, surfaces and local vol, on a made-up market."""

import datetime
import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from benchmarks.quantlib import TODAY
from pricing import Contract, Curve, Surface, laws, price
from scenarios import open_cube
from tests.jobs import AS_OF, priced, read, write_job

MARKET = "underlying,spot,currency\nACME,100,USD\n"
DAYS, STRIKES = np.array([30, 91, 182, 365, 730]), np.arange(50.0, 171, 10)
RATES, DIVIDENDS = [0.02, 0.025, 0.031, 0.038, 0.042], [0.0, 0.02, 0.012, 0.015, 0.016]
GREEKS = ["price", "delta", "gamma", "vega", "theta", "rho", "vanna", "volga"]
FLAT = 'model = "flat"'


def day(days):
    return AS_OF + datetime.timedelta(int(days))


def smile(days, strike):
    """The SSVI surface of Gatheral and Jacquier (2014), which has no arbitrage."""
    total, rho = 0.2**2 * days / 365 * (1 + 0.2 * days / 730), -0.5
    x = 0.7 / total**0.4 * np.log(strike / 100)
    return np.sqrt(total / 2 * (1 + rho * x + np.hypot(x + rho, (1 - rho**2) ** 0.5)) * 365 / days)


def surface(vol=smile):
    rows = [("ACME", day(days), strike, vol(days, strike)) for days, strike in product(DAYS, STRIKES)]
    return pd.DataFrame(rows, columns=["underlying", "expiry", "strike", "vol"])


def curves(rates=RATES, dividends=DIVIDENDS):
    own = pd.DataFrame({"expiry": [*map(day, DAYS)]})
    return pd.concat([own.assign(currency="USD", rate=rates), own.assign(underlying="ACME", rate=dividends)])


def job(folder, trades, rest="", top="", market=MARKET, as_of=AS_OF, **files):
    book = pd.DataFrame(trades).assign(underlying="ACME", trade_id=[f"{i:02}" for i in range(len(trades))])
    files = {"curves_csv": curves(), "surfaces_csv": surface()} | files
    top += '\ncurves = "curves.csv"\nsurfaces = "surfaces.csv"'
    return write_job(folder, rest, book=book, market=market, top=top, as_of=as_of, **files)


def call(days, strike, **terms):
    return dict(product="vanilla", option="call", strike=strike, expiry=day(days)) | terms


def quantlibs_market():
    ql.Settings.instance().evaluationDate, count = TODAY, ql.Actual365Fixed()
    dates = [TODAY + int(days) for days in DAYS]
    zero = [
        ql.DiscountCurve([TODAY, *dates], [1, *np.exp(-DAYS * r / 365)], count) for r in (DIVIDENDS, RATES)
    ]
    vols = ql.Matrix(smile(DAYS, STRIKES[:, None]).tolist())
    vol = ql.BlackVarianceSurface(TODAY, ql.NullCalendar(), dates, STRIKES.tolist(), vols, count)
    for structure in (*zero, vol):
        structure.enableExtrapolation()
    handles = (*map(ql.YieldTermStructureHandle, zero), ql.BlackVolTermStructureHandle(vol))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *handles)


def test_prices_on_curves_and_a_surface_match_quantlib(tmp_path):
    """At the quotes. Between them QuantLib's surface is linear, and ours is smooth."""
    cases, process, expected = [*product([30, 91, 365, 730], [90, 100, 120])], quantlibs_market(), []
    terms = dict(product="barrier", barrier_type="down_out", barrier=80, rebate=1)
    for days, strike in cases:
        payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(TODAY + days)
        option = ql.BarrierOption(ql.Barrier.DownOut, 80, 1, payoff, exercise)
        option.setPricingEngine(ql.AnalyticBarrierEngine(process))
        expected.append(option.NPV())
    found = priced(job(tmp_path, [call(*case, **terms) for case in cases], top=FLAT))
    assert found["price"].tolist() == pytest.approx(expected, abs=1e-10)


def test_the_cube_records_what_each_trade_read_and_shocks_move_it_all(tmp_path, run):
    trades = [
        dict(product="touch", barrier_type="up_in", barrier=120, payout=1, expiry=day(182)),
        dict(product="floating_lookback", option="call", running_extreme=90, expiry=day(365)),
    ]
    grid = "[grid]\nspot = [0, 0.1]\nvol = [0.03]\nrate = [0.01]\n"
    cube = run(job(tmp_path / "a", trades, grid, FLAT)).cube
    terms = open_cube(cube, "terms")
    assert terms["vol"].values == pytest.approx([smile(182, 120), smile(365, 90)])
    assert terms["rate"].values == pytest.approx(RATES[2:4]) and terms["dividend"].values == pytest.approx(
        DIVIDENDS[2:4]
    )
    assert open_cube(cube, "surfaces").sizes["row"] == len(surface())
    moved = dict(curves_csv=curves(np.add(RATES, 0.01)), surfaces_csv=surface(lambda *at: smile(*at) + 0.03))
    expected = priced(job(tmp_path / "b", trades, top=FLAT, market=MARKET.replace("100", "110"), **moved))[
        "price"
    ]
    assert open_cube(cube)["price"].sel(spot_shock=0.1).values.ravel() == pytest.approx(expected.to_numpy())


def test_tenors_read_as_their_dates(tmp_path):
    table = curves().assign(expiry=["30D", "13w", "6M", "1Y", "2.0"] * 2)
    assert priced(job(tmp_path, [call(182, 100), call(730, 100)], curves_csv=table))[
        "rate"
    ].tolist() == pytest.approx(RATES[2::2])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["pde", pytest.param("monte_carlo", marks=pytest.mark.long)])
def test_local_vol_reprices_its_own_vanillas_within_a_tenth_of_a_vol_point(tmp_path, engine):
    cases = [
        (30, 90),
        (30, 100),
        (91, 80),
        (91, 110),
        (182, 100),
        (250, 120),
        (365, 70),
        (730, 100),
        (730, 150),
    ]
    trades = [call(days, strike, option="put" if strike < 100 else "call") for days, strike in cases]
    settings = "[monte_carlo]\npaths = 65536\n"
    flat = priced(job(tmp_path, trades, top=FLAT))
    local = priced(
        job(tmp_path, trades, settings, 'model = "local_vol"\nmeasures = ["price"]'), engine=engine
    ).sort_index()
    assert (abs(local["price"] - flat["price"]) / flat["vega"] < 0.001).all()


EXOTICS = [
    call(300, 100, product="barrier", barrier_type="up_out", barrier=125, rebate=1),
    call(300, 100, product="barrier", option="put", barrier_type="down_in", barrier=85),
    dict(product="touch", barrier_type="out", barrier=80, upper_barrier=120, payout=10, expiry=day(200)),
    dict(product="touch", barrier_type="down_in", barrier=90, payout=10, expiry=day(100)),
    call(
        300,
        100,
        product="digital_barrier",
        barrier_type="down_out",
        barrier=90,
        payout=5,
        monitoring="monthly",
    ),
]
LOOKBACKS = [
    dict(product="floating_lookback", option="put", running_extreme=104, expiry=day(300)),
    call(200, 105, product="fixed_lookback", monitoring="weekly"),
]


def assert_within_error_bars(found, expected):
    for name in GREEKS:
        assert (
            abs(found[name] - expected[name]) <= 5 * found[f"{name}_stderr"] + 2e-3 * abs(expected[name])
        ).all(), name
    assert (found["price_stderr"] < 0.02 * found["price"]).all()


@pytest.mark.long
def test_local_vol_collapses_to_the_closed_form_on_a_flat_surface(tmp_path):
    level = dict(curves_csv=curves(0.04, 0.01), surfaces_csv=surface(lambda *_: 0.22))
    trades, settings = [*EXOTICS[:4], LOOKBACKS[0]], "[monte_carlo]\npaths = 16384\n"
    exact = priced(job(tmp_path, trades, top=FLAT, **level))
    local = job(tmp_path, trades, settings, 'model = "local_vol"', **level)
    found = priced(local).sort_index()
    limits = dict.fromkeys(GREEKS, 2e-4) | dict(price=1.5e-6, vanna=1e-3, volga=5e-4)
    for name, limit in limits.items():
        assert abs(found[name] - exact[name])[:4].max() < limit * abs(exact[name]).max(), name
    assert_within_error_bars(priced(local, engine="monte_carlo").sort_index(), exact)


@pytest.mark.long
def test_the_pde_and_monte_carlo_agree_under_local_vol(tmp_path):
    settings = "[grid]\nspot = [-0.04]\nvol = [0.02]\nrate = [0.01]\n[monte_carlo]\npaths = 32768\n"
    flat = priced(job(tmp_path, EXOTICS, top=FLAT)).sort_index()
    local = job(tmp_path, EXOTICS, settings, 'model = "local_vol"')
    by_pde, by_paths = (priced(local, engine=engine).sort_index() for engine in ("pde", "monte_carlo"))
    assert_within_error_bars(by_paths, by_pde)
    assert np.stack(by_paths["grid"]) == pytest.approx(np.stack(by_pde["grid"]), rel=0.02)
    assert by_pde["price"].iloc[0] > 1.1 * flat["price"].iloc[0]  # the skew makes the barrier harder to reach


def test_lookbacks_under_local_vol_go_to_the_pde_and_may_be_simulated(tmp_path):
    path = job(tmp_path, [trade | {"model": "local_vol"} for trade in LOOKBACKS])
    by_pde, by_paths = priced(path).sort_index(), priced(path, engine="monte_carlo").sort_index()
    assert "price_stderr" not in by_pde
    assert (abs(by_paths["price"] - by_pde["price"]) < 4 * by_paths["price_stderr"]).all()


@pytest.mark.parametrize(
    ("days", "strikes", "added", "said"),
    [
        (182, [110], 0.08, "at expiry 2027-06-18, strike 110, butterfly arbitrage"),
        (365, STRIKES, -0.07, "at expiry 2027-12-18, strike 130, calendar arbitrage"),
    ],
)
def test_arbitrage_is_reported_with_its_place(tmp_path, days, strikes, added, said):
    trades = [call(300, 100, model="flat"), call(300, 100)]
    assert not read(job(tmp_path, trades)).warnings
    bent = surface(lambda d, strike: smile(d, strike) + added * (d == days and strike in strikes))
    found = read(job(tmp_path, trades, surfaces_csv=bent))
    assert said in found.warnings[0] and found.problems["trade"].tolist() == ["01"]


@pytest.mark.parametrize(
    ("files", "said"),
    [
        (dict(surfaces_csv=surface(lambda *_: 20)), "surfaces.csv row 2: vol is 20"),
        (dict(surfaces_csv=surface().replace(60.0, 50.0)), "row 3: strike is 50.0, which an earlier row has"),
        (dict(curves_csv=curves().replace(0.031, None)), "curves.csv row 4: rate is empty"),
        (
            dict(curves_csv=curves().replace(day(30), day(-3))),
            "expiry is 2026-12-15, which is not after",
        ),
        (dict(curves_csv=curves().replace("USD", "EUR")), "market.csv row 2: rate is empty"),
    ],
)
def test_a_bad_curve_or_surface_rejects_the_trades_on_it(tmp_path, files, said):
    assert said in priced(job(tmp_path, [call(300, 100)], **files))["message"].iloc[0]


def test_explain_puts_a_moved_surface_under_vol(tmp_path, command):
    trades = [EXOTICS[0] | {"model": "flat"}, EXOTICS[1]]
    command("run", job(tmp_path / "old", trades))
    command(
        "run",
        job(
            tmp_path / "new",
            trades,
            surfaces_csv=surface(lambda d, k: smile(d, k) + (k < 100) * 0.001 + 0.01),
        ),
    )
    found = json.loads(
        command("explain", tmp_path / "old/cube.zarr", tmp_path / "new/cube.zarr", "--json")[1]
    )
    assert {name: value for name, value in found["causes"].items() if abs(value) > 1e-12} == pytest.approx(
        {"vol": found["change"]}
    )


def test_a_notebook_gets_the_numbers_of_a_job(tmp_path):
    market = dict(
        vol=Surface(DAYS[:, None] / 365, STRIKES, smile(DAYS[:, None], STRIKES)),
        rate=Curve(DAYS / 365, RATES),
        dividend=Curve(DAYS / 365, DIVIDENDS),
    )
    trades = [*EXOTICS[:4], LOOKBACKS[0], EXOTICS[1] | {"model": "local_vol"}]
    in_job = priced(job(tmp_path, trades, top=FLAT)).sort_index()
    for trade, expected in zip(trades, in_job[GREEKS].to_numpy(), strict=True):
        terms = {name: value for name, value in trade.items() if name != "model"}
        found = price(Contract(**terms), spot=100, **market, model=trade.get("model", "flat"), as_of=AS_OF)
        rounding = 1e-4 if "model" in trade else 1e-7  # local vol's small bumps magnify that of the files
        assert [getattr(found, name) for name in GREEKS] == pytest.approx(expected, rel=rounding)


@pytest.mark.parametrize("model", ["flat", "local_vol"])
def test_as_a_stresss_days_pass_an_option_keeps_its_implied_vol_and_zero_rates(tmp_path, run, model):
    stress = '[[stress]]\nname = "later"\ndays = 120\nspot = -0.05\nvol = 0.02\nrate = 0.01\n'
    cube = run(job(tmp_path, [call(365, 110)], stress, f'model = "{model}"\nmeasures = ["price"]')).cube
    older = Contract(product="vanilla", option="call", strike=110, expiry=245 / 365)
    expected = price(older, spot=95, vol=smile(365, 110) + 0.02, rate=RATES[3] + 0.01, dividend=DIVIDENDS[3])
    limit = 1e-12 if model == "flat" else 2e-4 * expected.vega  # the fit may miss a quote by 0.02 vol points
    assert open_cube(cube, "stress").price.values.item() == pytest.approx(expected.price, abs=limit)


def test_the_chance_of_a_touch_depends_on_the_barrier_and_not_on_the_option(tmp_path):
    barrier = dict(product="barrier", barrier_type="down_out", barrier=90)
    trades = [call(365, 70, **barrier), call(365, 130, **barrier), call(730, 100, **barrier)]
    found = priced(job(tmp_path, trades, top=FLAT)).sort_index()

    def chance(days, vol, carry):
        return laws.passage_probability(np.log(0.9), days / 365, drift=carry - vol**2 / 2, vol=vol)

    def short_vol(days):
        """The first quotes hold for all shorter times, at each ratio of strike to forward."""
        return smile(30, 90 * np.exp((RATES[0] - DIVIDENDS[0]) * (30 - days) / 365))

    assert found["distance"].tolist() == pytest.approx([-np.log(0.9) / short_vol(1) * 365**0.5] * 3, rel=1e-4)
    expected = chance(10, short_vol(10), RATES[0] - DIVIDENDS[0])
    assert found["chance_10d"].tolist() == pytest.approx([expected] * 3, rel=1e-3)
    by_expiry = chance(365, smile(365, 90), RATES[3] - DIVIDENDS[3])
    assert found["chance_expiry"].iloc[:2].tolist() == pytest.approx([by_expiry] * 2)

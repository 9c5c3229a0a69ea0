"""What `explain` makes of curves and surfaces. Expected values blend the made-up smiles by hand."""

import datetime
import json
import shutil

import numpy as np
import pandas as pd
import pytest
import zarr

from pricing import Contract, price
from pricing.market.smile.spline import smile_through
from scenarios.cube.reader import Cube
from tests.jobs import AS_OF, cube_of, write_job

EXPIRY, QUANTITY = datetime.date(2027, 3, 8), 1000
STRIKES, SKEW = (90, 100, 110), (0.03, 0.0, -0.02)
VOLS, RATES = np.array([0.16, 0.2, 0.23, 0.25]), np.array([0.02, 0.025, 0.035, 0.04])
TENORS = ["1W", "2W", "1M", "3M"]
DATES = [
    datetime.date(2026, 12, 25),
    datetime.date(2027, 1, 1),
    datetime.date(2027, 1, 18),
    datetime.date(2027, 3, 18),
]


def pillar_days(expiries, day):
    def end(tenor):
        return day + pd.DateOffset(**{{"W": "weeks", "M": "months"}[tenor[-1]]: int(tenor[:-1])})

    return np.array([(pd.Timestamp(end(e) if e in TENORS else e) - pd.Timestamp(day)).days for e in expiries])


def value(day, expiries, strike=100, added_vol=0.0, added_rate=0.0):
    days, pillars = (EXPIRY - day).days, pillar_days(expiries, day)
    rates = (RATES + added_rate) * pillars
    rate = np.interp(days, pillars, rates) / days
    variances = []
    # Each pillar is read at this ratio of strike to forward.
    for vol, pillar, interest in zip(VOLS, pillars, rates, strict=True):
        forward = 100 * np.exp(interest / 365)
        smile = smile_through(
            max(pillar, 1) / 365, forward, np.array(STRIKES), vol + np.array(SKEW) + added_vol
        )
        variances.append(smile.vol([strike * forward / (100 * np.exp(rate * days / 365))])[0] ** 2 * pillar)
    vol = np.sqrt(np.interp(days, pillars, variances) / days)
    call = Contract(product="vanilla", option="call", strike=strike, expiry=days / 365)
    return QUANTITY * float(price(call, spot=100, vol=vol, rate=rate).price)


@pytest.fixture
def cube(run, tmp_path):
    def make(name, day, expiries, strike=100, added_vol=0.0, added_rate=0.0, model="flat", **terms):
        quoted = pillar_days(expiries, day) > 0
        curves = pd.DataFrame({"currency": "USD", "expiry": expiries, "rate": RATES + added_rate})[quoted]
        surfaces = pd.concat(
            pd.DataFrame(
                {"underlying": "ACME", "expiry": expiries, "strike": k, "vol": VOLS + skew + added_vol}
            )[quoted]
            for k, skew in zip(STRIKES, SKEW, strict=True)
        )
        trade = dict(trade_id="A", underlying="ACME", product="vanilla", option="call", strike=strike)
        job = write_job(
            tmp_path / name,
            "",
            book=pd.DataFrame([trade | terms | dict(expiry=EXPIRY, quantity=QUANTITY)]),
            market="underlying,spot,currency\nACME,100,USD\n",
            top=f'curves = "curves.csv"\nsurfaces = "surfaces.csv"\nmodel = "{model}"',
            as_of=day,
            curves_csv=curves,
            surfaces_csv=surfaces,
        )
        return run(job).cube

    return make


@pytest.fixture
def explain(command):
    def between(old, new):
        found = json.loads(command("explain", old, new, "--json")[1])
        return {name: amount for name, amount in found["causes"].items() if amount}, found["by_greeks"]

    return between


def forget_tenors(cube):
    """Make it as the first release wrote it."""
    for group in ("curves", "surfaces"):
        shutil.rmtree(f"{cube}/{group}/tenor")
    with pytest.warns(UserWarning):
        zarr.consolidate_metadata(cube)


@pytest.mark.slow
@pytest.mark.parametrize("recorded", [True, False], ids=["tenors recorded", "tenors inferred"])
@pytest.mark.parametrize(
    "expiries", [TENORS, DATES, [*DATES[:2], *TENORS[2:]]], ids=["tenors", "dates", "both"]
)
@pytest.mark.parametrize("days", [7, 16])
def test_where_no_quote_moved_all_the_change_is_time(cube, explain, expiries, days, recorded):
    """A week on, 2W falls on the date that 1W did, and a dated quote expires. Later, 3M has another length."""
    later = AS_OF + datetime.timedelta(days)
    old, new = cube("old", AS_OF, expiries), cube("new", later, expiries)
    if not recorded:
        forget_tenors(old)
    causes, by_greeks = explain(old, new)
    assert causes == pytest.approx({"time": value(later, expiries) - value(AS_OF, expiries)}, rel=1e-9)
    assert by_greeks["vol"] == by_greeks["rate"] == 0
    assert by_greeks["time"] == pytest.approx(causes["time"], rel=0.07)


def test_vol_and_rate_are_what_the_quotes_moved_after_the_slide(cube, explain):
    monday = datetime.date(2026, 12, 21)
    causes, _ = explain(
        cube("old", AS_OF, TENORS), cube("new", monday, TENORS, added_vol=0.01, added_rate=0.002)
    )
    path = [value(AS_OF, TENORS), value(monday, TENORS), value(monday, TENORS, 100, 0.01)]
    path.append(value(monday, TENORS, 100, 0.01, 0.002))
    assert causes == pytest.approx(dict(zip(("time", "vol", "rate"), np.diff(path), strict=True)), rel=1e-9)


def test_under_local_vol_too_unmoved_tenors_are_time(cube, explain):
    monday, model = datetime.date(2026, 12, 21), "local_vol"
    causes, _ = explain(cube("old", AS_OF, TENORS, model=model), cube("new", monday, TENORS, model=model))
    assert causes == pytest.approx({"time": value(monday, TENORS) - value(AS_OF, TENORS)}, rel=0.01)


def test_an_amended_strike_is_an_amendment_though_it_reads_another_vol(cube, explain):
    causes, by_greeks = explain(cube("old", AS_OF, TENORS), cube("new", AS_OF, TENORS, strike=90))
    assert causes == pytest.approx({"amended": value(AS_OF, TENORS, 90) - value(AS_OF, TENORS)}, rel=1e-9)
    assert by_greeks["vol"] == 0


def test_a_new_model_is_a_change_of_method(cube, explain):
    knock_out = dict(product="barrier", barrier_type="up_out", barrier=130)
    causes, _ = explain(
        *(cube(model, AS_OF, TENORS, model=model, **knock_out) for model in ("flat", "local_vol"))
    )
    assert list(causes) == ["method"]


def test_an_extreme_that_moves_along_the_smile_is_spot_in_the_estimate_too(run, explain, tmp_path):
    def at(spot):
        trade = dict(trade_id="A", underlying="ACME", product="floating_lookback", option="put")
        job = write_job(
            tmp_path / str(spot),
            "",
            book=pd.DataFrame([trade | dict(running_extreme=100, expiry="2027-12-18")]),
            market=f"underlying,spot,rate,currency\nACME,{spot},0.03,USD\n",
            top='surfaces = "surfaces.csv"\nmodel = "flat"',
            surfaces_csv="underlying,expiry,strike,vol\nACME,1Y,90,0.28\nACME,1Y,100,0.25\nACME,1Y,110,0.21\n",
        )
        return run(job).cube

    def lookback(spot, vol):
        put = Contract(product="floating_lookback", option="put", running_extreme=spot, expiry=1.0)
        return float(price(put, spot=spot, vol=vol, rate=0.03).price)

    smile = smile_through(1.0, 101 * np.exp(0.03), np.array([90.0, 100, 110]), np.array([0.28, 0.25, 0.21]))
    change = lookback(101, smile.vol([101])[0]) - lookback(100, 0.25)
    causes, by_greeks = explain(at(100), at(101))
    assert causes == pytest.approx({"spot": change}, rel=1e-9)
    # Gamma holds the extreme still, which leaves 0.016. Without the smile's part, 0.35 would be left.
    assert by_greeks["spot"] == pytest.approx(change, abs=0.02) and by_greeks["vol"] == 0


BY_DELTA = "underlying,expiry,ATM,25D RR,25D BF\nUSDJPY,1M,10%,-1.2%,{fly}\nUSDJPY,6M,9.6%,-0.8%,0.3%\n"
BY_MONEYNESS = "underlying,expiry,strike,vol\nUSDJPY,6M,95%,11%\nUSDJPY,6M,100%,10%\nUSDJPY,6M,105%,9.7%\n"


def yen_digital(folder, day, spot, rate, surfaces, butterfly="smile", smile="sticky_strike"):
    job = write_job(
        folder,
        "[grid]\nspot = [0]\nvol = [0]\nrate = [0]\n",
        book=f"trade_id,underlying,product,option,strike,payout,expiry\nD,USDJPY,digital,put,148,1e9,{EXPIRY}\n",
        market=f"underlying,spot,rate,dividend,butterfly\nUSDJPY,{spot},{rate},3.6%,{butterfly}\n",
        top=f'surfaces = "surfaces.csv"\nsmile = "{smile}"',
        as_of=day,
        surfaces_csv=surfaces,
    )
    return cube_of(job)


@pytest.mark.parametrize(
    "quotes",
    [
        dict(surfaces=BY_DELTA.format(fly="0.25%")),
        dict(surfaces=BY_DELTA.format(fly="0.25%"), butterfly="broker"),
        dict(surfaces=BY_DELTA.format(fly="0.25%"), smile="sticky_moneyness"),
        dict(surfaces=BY_MONEYNESS),
    ],
    ids=["by delta", "brokers' butterflies", "sticky moneyness", "by moneyness"],
)
def test_a_smile_that_rides_with_the_spot_and_the_rates_is_no_change_of_vol(explain, tmp_path, quotes):
    monday = datetime.date(2026, 12, 21)
    states = [(AS_OF, 152.3, 0.0075), (monday, 152.3, 0.0075), (monday, 149.5, 0.0075), (monday, 149.5, 0.01)]
    cubes = [yen_digital(tmp_path / str(n), *state, **quotes) for n, state in enumerate(states)]
    in_yen = [Cube(cube).read("base/price")[0] for cube in cubes]
    causes, by_greeks = explain(cubes[0], cubes[-1])
    assert "vol" not in causes and by_greeks["vol"] == 0
    # With brokers' butterflies, the smiles on the way are not solved for again.
    error = 1e-4 if "butterfly" in quotes else 1e-9
    steps = [causes[step] * 152.3 for step in ("time", "spot", "rate")]
    assert steps == pytest.approx(np.diff(in_yen), abs=error * in_yen[0])


def test_a_brokers_butterfly_that_moves_is_vol(explain, tmp_path):
    old, new = (
        yen_digital(tmp_path / fly, AS_OF, 152.3, 0.0075, BY_DELTA.format(fly=fly), butterfly="broker")
        for fly in ("0.0025", "0.004")
    )
    assert list(explain(old, new)[0]) == ["vol"]

"""Cash, P&L and the backtest. Everything here is made up."""

import datetime
import json
import math
from itertools import pairwise

import pandas as pd
import pytest
from scipy.stats import binom, norm

from scenarios.pnl.backtest import zone
from tests import jobs
from tests.scenarios.test_risk import history as made_up

RATE, VOL = 0.03, 0.25
# From a Wednesday to the next. ACME goes ex 2.00 on Friday, and falls through 92 on Monday.
SPOTS = {
    "2026-12-09": 100.0,
    "2026-12-10": 101.5,
    "2026-12-11": 98.0,
    "2026-12-14": 90.0,
    "2026-12-15": 93.0,
    "2026-12-16": 95.0,
}
EURO = dict(zip(SPOTS, (1.10, 1.11, 1.09, 1.12, 1.13, 1.10), strict=True))  # ACME is priced in euros
FAR = "2027-06-18"
WEEK = (
    pd.DataFrame(
        [
            dict(
                trade_id="touch",
                product="touch",
                barrier_type="down_in",
                barrier=92,
                payout=5,
                expiry=FAR,
                quantity=-1000,
            ),
            dict(
                trade_id="friday",
                product="vanilla",
                option="put",
                strike=100,
                expiry="2026-12-11",
                quantity=300,
            ),
            dict(
                trade_id="saturday",
                product="vanilla",
                option="call",
                strike=95,
                expiry="2026-12-12",
                quantity=-200,
            ),
            dict(trade_id="stock", product="spot", quantity=400),
            dict(
                trade_id="late",
                product="forward",
                strike=97,
                expiry="2026-12-10",
                payment="2026-12-15",
                quantity=150,
            ),
            dict(
                trade_id="bought",
                product="vanilla",
                option="call",
                strike=90,
                expiry=FAR,
                quantity=500,
                premium=7.25,
                start="2026-12-14",
            ),
        ]
    )
    .fillna({"start": "2026-12-09"})
    .assign(underlying="ACME")
)
FIXINGS = "date,underlying,close\n" + "".join(f"{day},ACME,{spot}\n" for day, spot in SPOTS.items())


def years(start, end):
    return (datetime.date.fromisoformat(end) - datetime.date.fromisoformat(start)).days / 365


def black_scholes(side, spot, strike, time):
    if time == 0:
        return max(side * (spot - strike), 0)
    d1 = (math.log(spot / strike) + RATE * time) / (VOL * time**0.5) + VOL * time**0.5 / 2
    d2 = d1 - VOL * time**0.5
    return side * (spot * norm.cdf(side * d1) - strike * math.exp(-RATE * time) * norm.cdf(side * d2))


def one_touch(spot, barrier, time):
    """Paid at the hit, below the spot (Reiner and Rubinstein, 1991)."""
    mu = RATE / VOL**2 - 0.5
    root = math.sqrt(mu**2 + 2 * RATE / VOL**2)
    z = math.log(barrier / spot) / (VOL * time**0.5) + root * VOL * time**0.5
    ratio = barrier / spot
    return ratio ** (mu + root) * norm.cdf(z) + ratio ** (mu - root) * norm.cdf(
        z - 2 * root * VOL * time**0.5
    )


def ledger(day):
    """By trade: what its holder has that evening, in dollars: its value, and all the cash that it has paid.

    Cash is sold for dollars on the first evening that it is due. Options are on STEADY, which pays no dividend.
    """
    spot, euro = SPOTS[day], EURO[day]
    held = {"stock": 400 * spot * euro + (400 * 2.0 * EURO["2026-12-11"] if day >= "2026-12-11" else 0)}
    if day < "2026-12-14":
        held["touch"] = -5000 * one_touch(spot, 92, years(day, FAR)) * euro
        held["saturday"] = -200 * black_scholes(1, spot, 95, years(day, "2026-12-12")) * euro
        held["friday"] = 300 * black_scholes(-1, spot, 100, years(day, "2026-12-11")) * euro
    else:
        held["touch"] = -5000 * EURO["2026-12-14"]
        held["saturday"] = -200 * (98 - 95) * EURO["2026-12-14"]
        held["friday"] = 300 * (100 - 98) * EURO["2026-12-11"]
        held["bought"] = 500 * (
            black_scholes(1, spot, 90, years(day, FAR)) * euro - 7.25 * EURO["2026-12-14"]
        )
    fixed = 101.5 if day >= "2026-12-10" else spot * math.exp(RATE / 365)
    paid_on = min(day, "2026-12-15")
    held["late"] = 150 * (fixed - 97) * math.exp(-RATE * years(paid_on, "2026-12-15")) * EURO[paid_on]
    return pd.Series(held)


def history():
    """A hundred days, of which the worst moves 3%."""
    days = pd.bdate_range(end="2026-12-09", periods=101).strftime("%Y-%m-%d")
    spots = [100 * (0.97 if number == 50 else 1 + 0.002 * (number % 3)) for number in range(101)]
    return pd.concat(
        pd.DataFrame(dict(date=days, underlying=name, spot=own))
        for name, own in (("ACME", spots), ("STEADY", spots), ("EURUSD", [spot / 91 for spot in spots]))
    )


def write_day(folder, day, *, drops_the_dead):
    book = WEEK[WEEK["start"] <= day]
    book = book.assign(underlying=book["product"].map({"spot": "ACME"}).fillna("STEADY"))
    if drops_the_dead:
        is_paid = book["payment"].fillna(book["expiry"]) < day
        book = book[~is_paid & ~((book["trade_id"] == "touch") & (day >= "2026-12-14"))]
    market = f"underlying,spot,vol,rate,currency,fx\nEURUSD,{EURO[day]},0.1,0.04,USD,\n"
    market += "".join(f"{name},{SPOTS[day]},{VOL},{RATE},EUR,EURUSD\n" for name in ("ACME", "STEADY"))
    return jobs.write_job(
        folder,
        '[history]\nfile = "h.csv"',
        top='fixings = "f.csv"\ndividends = "d.csv"\nout = "{as_of}.zarr"',
        as_of=day,
        book=book,
        market=market,
        f_csv=FIXINGS.replace("ACME", "STEADY"),
        d_csv="underlying,date,amount\nACME,2026-12-11,2\n",
        h_csv=history(),
    )


@pytest.mark.parametrize("drops_the_dead", [False, True])
def test_a_week_of_pnl_is_that_of_a_ledger(command, tmp_path, drops_the_dead):
    days = list(SPOTS)
    for day in days:
        jobs.cube_of(write_day(tmp_path, day, drops_the_dead=drops_the_dead), f"{day}.zarr")
    cubes = [tmp_path / f"{day}.zarr" for day in days]
    gains = [ledger(new).sub(ledger(old), fill_value=0) for old, new in pairwise(days)]
    explained = []
    for old, new, gain in zip(cubes, cubes[1:], gains, strict=False):
        found = json.loads(
            command("explain", old, new, "--json", "--out", tmp_path / "t.csv", "--overwrite")[1]
        )
        by_trade = pd.read_csv(tmp_path / "t.csv", index_col="trade")["pnl"]
        assert by_trade.reindex(gain.index, fill_value=0).to_dict() == pytest.approx(gain.to_dict(), abs=1e-8)
        assert found["pnl"] == pytest.approx(gain.sum()) == found["change"] + found["cash"]
        assert found["change"] == pytest.approx(sum(found["causes"].values()))
        explained.append(found)
    monday = explained[2]
    assert (monday["barriers_hit"], monday["expired"]) == (["touch"], ["friday", "saturday"])
    assert monday["cash_by_kind"] == pytest.approx(
        dict(rebates=0, touches=-5600, expiries=600 * 1.09 - 600 * 1.12, dividends=0, premiums=-3625 * 1.12)
        | dict(funding=0, balances=0)
    )
    assert explained[1]["cash_by_kind"]["dividends"] == pytest.approx(800 * 1.09)

    tested = json.loads(command("backtest", *reversed(cubes), "--json")[1])
    gains[2] = gains[2].drop("bought")  # which Friday's VaR did not know of
    assert [day["pnl"] for day in tested["days"]] == pytest.approx([gain.sum() for gain in gains])
    risks = [json.loads(command("show", cube, "--json")[1])["var"]["0.99"] for cube in cubes[:-1]]
    assert [day["var"] for day in tested["days"]] == risks
    exceptions = [-gain.sum() > var for gain, var in zip(gains, risks, strict=True)]
    assert [day["exception"] for day in tested["days"]] == exceptions and exceptions[2]
    assert tested["exceptions"] == sum(exceptions) and tested["zone"] != "green"
    assert "EXCEPTION" in command("backtest", *cubes)[1]


@pytest.fixture
def between(command, tmp_path):
    """Runs two days, a Friday and the next Tuesday by default, and gives what a command prints of their cubes."""

    def run(old_book, new_book, old_market=jobs.MARKET, new_market=None, *, new_day="2026-12-22", **files):
        top = 'fixings = "f.csv"' if files else ""
        for name, day, book, market in (
            ("old", "2026-12-18", old_book, old_market),
            ("new", new_day, new_book, new_market or old_market),
        ):
            rows = [dict(trade_id="stays", underlying="ACME", product="spot", quantity=0), *book]
            jobs.cube_of(
                jobs.write_job(
                    tmp_path / name, "", top=top, as_of=day, book=pd.DataFrame(rows), market=market, **files
                ),
            )
        cubes = [tmp_path / name / "cube.zarr" for name in ("old", "new")]
        code, out, _ = command("explain", *cubes, "--json")
        assert code == 0
        return json.loads(out), cubes

    return run


CALL = dict(
    trade_id="T",
    underlying="ACME",
    product="vanilla",
    option="call",
    strike=90,
    expiry="2026-12-21",
    quantity=10,
)


def test_cash_whose_fixing_is_missing_is_named_and_not_0(between, command):
    found, cubes = between([CALL], [CALL])
    assert found["cash"] is None and found["pnl"] is None and found["cash_by_kind"]["expiries"] is None
    assert found["missing_cash"] == {"T": "there is no fixing for its expiry, 2026-12-21"}
    table = cubes[0].with_name("by_trade.csv")
    _, out, err = command("explain", *cubes, "--out", table)
    assert "not known for T" in out and "T (there is no fixing for its expiry" in err
    assert pd.read_csv(table, index_col="trade").at["T", "doubt"] == found["missing_cash"]["T"]


def fixings(monday, underlying="ACME"):
    return dict(
        f_csv=f"date,underlying,close,low\n2026-12-18,{underlying},100,100\n2026-12-21,{underlying},{monday}\n"
    )


DOWN = dict(product="barrier", barrier=95, start="2026-12-18")


@pytest.mark.parametrize(
    ("terms", "monday", "kind", "cash"),
    [
        ({}, "104,99", "expiries", 140),
        (DOWN | dict(barrier_type="down_out", rebate=2), "104,94", "rebates", 20),
        (DOWN | dict(barrier_type="down_out", rebate=2, pay_at="expiry"), "104,94", "expiries", 20),
        (DOWN | dict(barrier_type="down_out", rebate=2, monitoring="daily"), "104,94", "expiries", 140),
        (DOWN | dict(barrier_type="down_in", rebate=2), "104,96", "expiries", 20),
        (DOWN | dict(barrier_type="down_in", monitoring="expiry"), "94,94", "expiries", 40),
        (
            dict(product="floating_lookback", strike=None, running_extreme=97, start="2026-12-18"),
            "104,93",
            "expiries",
            110,
        ),
        (dict(product="digital", payout=3), "104,99", "expiries", 30),
        (dict(product="future", option=None, strike=105), "104,99", "expiries", -10),
        (
            dict(
                product="kiko",
                barrier_type="up_out",
                barrier=120,
                in_barrier_type="down_in",
                in_barrier=95,
                start="2026-12-18",
            ),
            "104,94",
            "expiries",
            140,
        ),
    ],
)
def test_what_each_kind_pays_once_it_has_left_the_book(between, terms, monday, kind, cash):
    found, _ = between([CALL | terms], [], **fixings(monday))
    assert {name: amount for name, amount in found["cash_by_kind"].items() if amount} == pytest.approx(
        {kind: cash}
    )


def test_a_touch_that_pays_dollars_on_usdjpy_pays_just_that(between):
    touch = dict(
        trade_id="T", underlying="USDJPY", product="touch", barrier_type="down_in", barrier=145, expiry=FAR
    )
    touch |= dict(payout=1, payout_currency="USD", quantity=-1e6)
    found, _ = between(
        [touch], [touch | dict(knocked="yes")], new_market=jobs.MARKET.replace("USDJPY,150", "USDJPY,140")
    )
    assert found["cash"] == pytest.approx(-1e6) and found["barriers_hit"] == ["T"]


def test_a_rebate_that_is_still_in_the_value_is_not_cash_yet(between):
    rebated = CALL | DOWN | dict(barrier_type="down_out", rebate=2, expiry=FAR, start=None)
    found, _ = between([rebated], [rebated], new_market=jobs.MARKET.replace("ACME,100", "ACME,94"))
    assert (found["cash"], found["new_value"], found["barriers_hit"]) == (0, 20, ["T"])


REBATED = CALL | DOWN | dict(barrier_type="down_out", rebate=2, expiry=FAR)
HIT = dict(knocked="yes")
LATE = CALL | dict(payment="2026-12-30")
AT_EXPIRY = REBATED | dict(pay_at="expiry", start=None)


@pytest.mark.parametrize(
    ("old", "new", "cash"),
    [
        ([REBATED], [REBATED | HIT | dict(strike=-1)], dict(rebates=20)),
        ([REBATED], [REBATED | HIT | dict(quantity=0)], dict(rebates=20)),
        ([CALL], [CALL | dict(expiry=FAR, start="2026-12-21", premium=5)], dict(expiries=140, premiums=-50)),
        (
            [CALL | dict(expiry="2026-12-18")],
            [CALL | dict(expiry=FAR, strike=100, premium=5)],
            dict(expiries=100, premiums=-50),
        ),
        ([CALL], [CALL | dict(expiry=FAR)], {}),
        ([], [CALL | dict(premium=5)], dict(expiries=140, premiums=-50)),
        ([LATE], [], dict(expiries=140)),
        ([AT_EXPIRY | HIT], [], dict(expiries=20)),
        ([AT_EXPIRY | HIT | dict(barrier_type="down_in")], [], {}),
    ],
    ids=[
        "rejected when hit", "closed when hit", "rolled", "struck anew", "corrected", "came and went",
        "dropped before payment", "dropped before its rebate", "sold once knocked in",
    ],
)  # fmt: skip
def test_cash_is_counted_however_the_book_is_kept(between, old, new, cash):
    found, _ = between(old, new, **fixings("104,99"))
    assert {kind: amount for kind, amount in found["cash_by_kind"].items() if amount != 0} == pytest.approx(
        cash
    )


def test_the_dividend_of_a_stock_that_had_no_value_is_not_known(command, tmp_path):
    stock = dict(trade_id="S", underlying="ACME", product="spot")
    for day, quantity in (("2026-12-18", "many"), ("2026-12-22", 10)):
        book = pd.DataFrame([stock | dict(quantity=quantity), CALL | dict(expiry=FAR)])
        dividends = dict(top='dividends = "d.csv"', d_csv="underlying,date,amount\nACME,2026-12-21,2\n")
        jobs.cube_of(jobs.write_job(tmp_path / day, "", as_of=day, book=book, **dividends))
    found = json.loads(
        command("explain", *tmp_path.glob("*18/*.zarr"), *tmp_path.glob("*22/*.zarr"), "--json")[1]
    )
    assert found["cash"] is None and list(found["missing_cash"]) == ["S"]


def test_the_backtest_counts_the_hit_of_a_trade_that_the_book_then_closes(command, tmp_path):
    """No fixing shows the hit."""
    rebated = REBATED | dict(start=None)
    rest = '[history]\nfile = "h.csv"'
    old = jobs.cube_of(jobs.write_job(tmp_path / "old", rest, book=pd.DataFrame([rebated]), h_csv=made_up()))
    closed = pd.DataFrame([rebated | HIT | dict(quantity=0)])
    new = jobs.cube_of(jobs.write_job(tmp_path / "new", "", book=closed, as_of="2026-12-21"))
    [day] = json.loads(command("backtest", old, new, "--json", "--confidence", "99")[1])["days"]
    assert day["pnl"] == pytest.approx(20 - json.loads(command("show", old, "--json")[1])["value"])


@pytest.mark.parametrize(
    ("terms", "cash"),
    [
        (dict(premium=4, multiplier=100), -4000),
        (dict(premium=4, quantity=-10, start="2026-12-21"), 40),
        (dict(premium=4, start="2026-12-01"), 0),
        (dict(premium=4, premium_date="2026-12-24"), -40),
        (dict(premium=500, underlying="DAX", strike=18000), -5000 * 1.08),
        (dict(premium=0.02, underlying="EURUSD", strike=1.1, premium_currency="EUR"), -0.2 * 1.08),
        (dict(premium=0.03, underlying="USDEUR", strike=0.9), -0.3 * 1.08),
        (dict(premium="1.5%"), None),
    ],
)
def test_a_premium_is_paid_on_its_day_and_in_its_currency(between, terms, cash):
    free = CALL | dict(trade_id="free", expiry=FAR, premium=0)
    found, _ = between([], [CALL | dict(expiry=FAR) | terms, free])
    assert found["cash"] == pytest.approx(cash) and list(found["missing_cash"]) == (
        ["T"] if cash is None else []
    )


def test_the_backtest_keeps_the_positions_that_the_var_was_of(command, tmp_path):
    """On the second day one trade is sold, one doubled, one struck anew, and another bought."""
    later = datetime.date(2026, 12, 21)
    moved = jobs.MARKET.replace("ACME,100", "ACME,97").replace("EURUSD,1.08", "EURUSD,1.09")
    book = jobs.table(jobs.BOOK)
    traded = book.drop(index=0).replace(
        {"quantity": {-2500: -5000}, "strike": {148: 150}, "trade_id": {"G": "H"}}
    )
    rest = '[history]\nfile = "h.csv"'
    jobs.cube_of(jobs.write_job(tmp_path / "old", rest, h_csv=made_up()))
    jobs.cube_of(jobs.write_job(tmp_path / "new", "", book=traded, market=moved, as_of=later))
    old, new = (tmp_path / name / "cube.zarr" for name in ("old", "new"))
    [day] = json.loads(command("backtest", old, new, "--json")[1])["days"]
    kept = sum(jobs.position(row, market=moved, as_of=later) - jobs.position(row) for row in jobs.rows())
    assert day["pnl"] == pytest.approx(kept, rel=1e-12)
    assert "needs the cubes of two days" in command("backtest", old)[2]
    assert "has no VaR at 0.9" in command("backtest", old, new, "--confidence", "0.9")[2]


def test_the_zones_are_basels():
    assert [zone(count, 250, 0.99) for count in (0, 4, 5, 9, 10)] == [
        "green",
        "green",
        "yellow",
        "yellow",
        "red",
    ]
    assert zone(0, 3, 0.99) == "green"
    first_yellow = int(binom.ppf(0.95, 100, 0.025))
    assert [zone(count, 100, 0.975) for count in (first_yellow - 1, first_yellow)] == ["green", "yellow"]

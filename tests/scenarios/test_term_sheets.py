"""A made-up desk's blotter: its headers, its past, its watch list and its P&L from day to day."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pricing import Contract, price
from scenarios import InputError
from tests import jobs
from tests.jobs import AS_OF, read, write_job
from tests.pricing import quadrature
from tests.pricing.smiles import in_days

ACME = dict(spot=100.0, vol=0.24, rate=0.04, dividend=0.015)
EXPIRY = in_days(182)
CALL = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=115, expiry=EXPIRY)
KIKO = CALL | dict(product="kiko", in_barrier_type="down_in", in_barrier=92)
DIVIDENDS = f"Ticker,Ex-Date,Amount\nACME,{in_days(-40)},1\nacme,{in_days(3)},1.5\nACME,{in_days(3)},0.5\n"


def job(folder, *trades, rest="", top="", **files):
    book = pd.DataFrame([dict(trade_id=f"T{i}", underlying="ACME") | trade for i, trade in enumerate(trades)])
    top += "".join(f'\n{name[:-4]} = "{name[:-4]}.csv"' for name in files if name.endswith("_csv"))
    return write_job(folder, rest, book=book, top=top, **files)


def priced(path):
    return jobs.priced(path).sort_index()


def worth(terms, **market):
    return float(price(Contract(**terms), **ACME | market, as_of=AS_OF).price)


def fixings(**closes):
    """Each day of the last forty closes at 100, but for those given by how many days ago they were."""
    days = np.arange(40, 0, -1)
    rows = pd.DataFrame(
        {"date": [in_days(-int(day)) for day in days], "underlying": "ACME", "close": 100.0}, days
    )
    for day, close in closes.items():
        rows.loc[int(day.removeprefix("ago_")), "close"] = close
    return rows.dropna()


def test_a_desks_headers_are_terms_and_no_labels(tmp_path):
    trades = [
        CALL | {"Barrier Style": "European", "Contract Size": 10},
        CALL | {"Barrier Style": "American", "Barrier End Date": in_days(60), "Payment Date": "N/A"},
        CALL | {"Barrier Style": "Discrete", "Observation Dates": "15/01/2027; 16/04/2027"},
        CALL
        | {"Barrier Style": "American", "monitoring": "Every Day", "expiry": in_days(5), "engine": "pde"},
    ]
    found = priced(job(tmp_path, *trades))
    assert found["monitoring"].tolist() == ["1", "continuous", "2027-01-15 2027-04-16", "every_day"]
    assert found["quantity"].tolist() == [10, 1, 1, 1]
    terms = [
        dict(monitoring=(EXPIRY,)),
        dict(window_end=in_days(60)),
        dict(monitoring=quadrature.dates(28, 119)),
    ]
    expected = [quadrature.price(Contract(**CALL | own), **ACME)[0] for own in terms]
    assert found["price"][:3].tolist() == pytest.approx(expected, rel=1e-4)
    assert read(tmp_path / "job.toml").book.labels.columns.empty


def test_a_desks_spellings_of_the_knock_out_are_its_terms(tmp_path):
    trade = {name: CALL[name] for name in ("product", "option", "strike", "expiry")}
    found = priced(job(tmp_path, trade | {"KO Type": "UO", "KO Barrier": 115, "Pay Date": in_days(255)}))
    assert found.at["T0", "price"] == pytest.approx(worth(CALL) * np.exp(-0.04 * 73 / 365))


def test_two_headers_for_one_term_stop_the_run_until_the_job_chooses(tmp_path):
    trade = CALL | {"Pay Date": in_days(184), "Delivery Date": in_days(190)}
    with pytest.raises(InputError, match=r"\(Pay Date\) and .* both mean payment; .* under \[columns\]"):
        read(job(tmp_path, trade))
    inputs = read(job(tmp_path, trade, rest='[columns]\n"Pay Date" = "label"\n'))
    assert inputs.book.columns["payment"].tolist() == [str(in_days(190))]


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (
            {"Barrier Style": "European", "monitoring": "daily"},
            "barrier_style is European, but monitoring says",
        ),
        ({"Barrier Style": "Discrete"}, "does not say on which days"),
        ({"Barrier Style": "Window"}, "there is no window_start or window_end"),
        ({"Barrier Style": "Parisian"}, "barrier_style is Parisian, which is none of"),
        ({"monitoring": "01/02/2027 03/04/2027"}, "the day or the month may come first"),
        ({"monitoring": "2027-01-15 2027-02-30"}, "monitoring is 2027-01-15 2027-02-30, which is none of"),
        ({"Payout Ccy": "EUR"}, "payout_currency is EUR, which is not a currency of the underlying"),
        ({"Payout Ccy": "€"}, "which is not a currency's code"),
        ({"KI Barrier": 90}, "in_barrier is 90.0, which only a kiko has"),
        (
            dict(monitoring="weekly", window_start=in_days(8), window_end=in_days(10)),
            "holds none of the days",
        ),
        ({"multiplier": 0}, "multiplier is 0.0; it must be a positive number"),
    ],
)
def test_a_term_that_cannot_be_followed_rejects_its_row_alone(tmp_path, terms, cause):
    found = priced(job(tmp_path, CALL | terms, CALL))
    assert cause in found.at["T0", "message"] and found.at["T1", "price"] == pytest.approx(worth(CALL))


@pytest.mark.parametrize(
    ("header", "cell", "cause"),
    [
        ("Payment", "Cash", "payment is Cash, which is not a date"),
        ("Pay Date", "2026-11-03", "payment is 2026-11-03, before expiry"),
        ("Expiry Fixing", "NY 10am", "expiry_fixing is NY 10am, which is not a number"),
        ("Contract Size", "Mini", "multiplier is Mini, which is not a number"),
    ],
)
def test_a_terms_column_that_holds_something_else_rejects_its_rows_and_gives_the_cure(
    tmp_path, header, cell, cause
):
    cure = f'"{header}" = "label"'
    [message] = read(job(tmp_path, CALL | {header: cell})).book.columns["message"]
    assert cause in message and f"set {cure} under [columns]" in message

    cured = read(job(tmp_path, CALL | {header: cell}, rest=f"[columns]\n{cure}\n"))
    assert cured.book.priceable.all() and cured.book.labels[header].tolist() == [cell] and not cured.warnings


def test_a_premium_column_of_words_is_warned_of_and_rejects_no_trade(tmp_path):
    inputs = read(job(tmp_path, CALL | {"Premium": "paid"}))
    [warning] = inputs.warnings
    assert "premium is paid, which is no amount per unit" in warning and '"Premium" = "label"' in warning
    assert inputs.book.priceable.all() and inputs.book.columns["premium"].isna().all()


def test_one_bad_cell_among_good_ones_is_no_reason_to_drop_the_column(tmp_path):
    inputs = read(job(tmp_path, CALL | {"Payment": "Cash"}, CALL | {"Payment": in_days(184)}))
    assert (
        inputs.book.priceable.tolist() == [False, True] and "label" not in inputs.book.columns["message"][0]
    )


@pytest.mark.parametrize(("header", "term"), [("Multipler", "multiplier"), ("Settlement Date", "payment")])
def test_a_header_that_only_may_be_a_term_stops_the_run_to_ask(tmp_path, header, term):
    with pytest.raises(InputError, match=f'set "{header}" = "{term}" if so, or "label" if not'):
        read(job(tmp_path, CALL | {header: 100}))


def test_a_barrier_style_that_only_describes_the_barrier_changes_nothing(tmp_path):
    found = priced(job(tmp_path, CALL | {"Barrier Style": "Reverse"}))
    assert found.at["T0", "price"] == pytest.approx(worth(CALL))


def test_a_quantity_in_the_second_currency_is_divided_by_the_strike(tmp_path):
    put = dict(underlying="USDJPY", product="vanilla", option="put", strike=145, expiry=EXPIRY)
    trades = [put | {"quantity": 1450, "Notional Ccy": currency} for currency in ("JPY", "usd", "")]
    assert priced(job(tmp_path, *trades))["quantity"].tolist() == pytest.approx([10, 1450, 1450])


def test_a_book_of_stock_alone_needs_no_expiry_column(tmp_path):
    assert priced(job(tmp_path, dict(product="Stock")))["price"].tolist() == [100]
    with pytest.raises(InputError, match="has no column for expiry"):
        read(job(tmp_path, dict(product="forward", strike=100)))


@pytest.mark.parametrize(
    ("terms", "knocked"),
    [
        (dict(start=in_days(-30)), True),
        (dict(window_start=in_days(-10)), True),
        (dict(start=in_days(-30), window_start=in_days(-9)), False),
        (dict(start=in_days(-30), window_end=in_days(-10)), True),
        (dict(start=in_days(-30), window_end=in_days(-11)), False),
        (dict(start=in_days(-30), window_start=in_days(5)), False),
        (dict(monitoring=f"{in_days(-10)} {in_days(50)}"), True),
        (dict(monitoring=f"{in_days(-11)} {in_days(-9)} {in_days(50)}"), False),
    ],
    ids=str,
)
def test_only_the_fixings_of_its_own_dates_knock_a_trade(tmp_path, terms, knocked):
    found = priced(job(tmp_path, CALL | terms, fixings_csv=fixings(ago_10=116))).loc["T0"]
    assert found["knocked"] == knocked and (found["price"] == 0) == knocked and not found["message"]


def test_a_listed_date_with_no_fixing_rejects_the_trade(tmp_path):
    listed = CALL | dict(monitoring=f"{in_days(-10)} {in_days(50)}")
    found = priced(job(tmp_path, listed, listed | dict(knocked="no"), fixings_csv=fixings(ago_10=None)))
    assert "monitoring lists a past date that has no fixing" in found.at["T0", "message"]
    assert found.at["T1", "price"] > 0 and "fixings are missing on 1" in found.at["T1", "message"]


def test_a_weekend_close_through_a_daily_barrier_is_warned_of(tmp_path):
    assert in_days(-5).strftime("%A") == "Sunday"
    trades = [
        CALL | dict(start=in_days(-30), expiry=in_days(9), monitoring=rule) for rule in ("daily", "every_day")
    ]
    found = priced(job(tmp_path, *trades, fixings_csv=fixings(ago_5=116)))
    assert found["knocked"].tolist() == [False, True]
    assert "a close on a weekend or holiday touches its barrier" in found.at["T0", "message"]


@pytest.mark.parametrize(
    ("closes", "expected"),
    [({}, KIKO), (dict(ago_9=91), CALL), (dict(ago_9=91, ago_20=115), CALL | {"knocked": True})],
)
def test_the_fixings_knock_a_kiko_in_and_out(tmp_path, closes, expected):
    found = priced(job(tmp_path, KIKO | dict(start=in_days(-30)), fixings_csv=fixings(**closes))).loc["T0"]
    assert found["price"] == pytest.approx(worth(expected), rel=1e-12) and found["knocked_in"] == bool(closes)


UNPAID = dict(start=in_days(-30), expiry=in_days(-2), payment=in_days(73))


@pytest.mark.parametrize(
    ("terms", "closes", "amount"),
    [
        (CALL, dict(ago_2=108, ago_1=120), 8),
        (CALL | dict(rebate=3, pay_at="expiry"), dict(ago_2=None, ago_9=115), 3),
        (CALL | dict(rebate=3), dict(ago_9=115), 0),  # paid at the hit
        (CALL | dict(rebate=3, monitoring="expiry"), dict(ago_2=115), 3),
        (CALL | dict(window_end=in_days(-5)), dict(ago_2=120), 20),
        (KIKO, dict(ago_2=108), 0),
        (KIKO, dict(ago_2=108, ago_9=90), 8),
        (dict(product="forward", strike=110), dict(ago_2=108), -2),
        (dict(product="floating_lookback", option="put"), dict(ago_2=108, ago_9=113, ago_1=130), 5),
    ],
    ids=str,
)
def test_an_expired_trade_takes_its_amount_from_the_fixings(tmp_path, terms, closes, amount):
    found = priced(job(tmp_path, terms | UNPAID, rest=jobs.GRID, fixings_csv=fixings(**closes))).loc["T0"]
    by_rate = amount * np.exp(-np.array([0.04, 0.05]) * 0.2)
    assert found["grid"].reshape(-1, 2) == pytest.approx(np.tile(by_rate, (15, 1)), rel=1e-12)


def test_an_expired_trade_whose_amount_is_unknown_is_rejected(tmp_path):
    no_start = CALL | UNPAID | dict(start=None, expiry=in_days(-3))
    trades = CALL | UNPAID, no_start, no_start | dict(knocked="no"), CALL | UNPAID | dict(payment=in_days(-1))
    found = priced(job(tmp_path, *trades, fixings_csv=fixings(ago_2=None, ago_3=104)))
    assert "the fixings have no close for its expiry" in found.at["T0", "message"]
    assert "its past is unknown" in found.at["T1", "message"]
    assert found["price"][2:].tolist() == pytest.approx([4 * np.exp(-0.04 * 0.2), 0])


def test_a_shock_touches_only_while_the_window_is_open(tmp_path):
    stresses = "".join(
        f'[[stress]]\nname = "{days}"\nspot = "20%"\ndays = {days}\n' for days in (0, 9, 10, 30)
    )
    window = dict(window_start=in_days(10), window_end=in_days(20))
    values = stressed(job(tmp_path, CALL | window, rest=stresses))["T0"]
    later = Contract(**CALL | dict(window_start=in_days(1), window_end=in_days(11), expiry=in_days(173)))
    assert values[0] > 0.5 and values[2:] == [0, 0]
    assert values[1] == pytest.approx(quadrature.price(later, **ACME | {"spot": 120.0})[0], abs=1e-3)


def stressed(path):
    """By trade: its price in each stress."""
    plan = jobs.Plan(read(path))
    prices = jobs.revalue(plan.batch(slice(None))).sets["stress"].value["price"]
    return dict(zip(plan.book.columns["trade_id"], prices.tolist(), strict=True))


def test_days_that_pass_an_ex_date_drop_the_spot_but_leave_the_stocks_holder_whole(tmp_path):
    touch = dict(product="touch", payout=1, pay_at="expiry", expiry=EXPIRY)
    trades = [
        dict(product="spot"),
        dict(product="forward", strike=100, expiry=EXPIRY),
        touch | dict(barrier_type="down_in", barrier=103.5, window_start=in_days(1)),  # 105 drops to 103
        touch | dict(barrier_type="up_in", barrier=104.5, monitoring=f"{in_days(3)}"),
        touch | dict(barrier_type="up_in", barrier=104.5),
        KIKO | dict(in_barrier_type="up_in", in_barrier=104.5),
    ]
    rest = '[[stress]]\nname = "s"\nspot = "5%"\ndays = 3\n'
    found = stressed(job(tmp_path, *trades, rest=rest, dividends_csv=DIVIDENDS))
    discount, prepaid = np.exp(-np.array([0.04, 0.015]) * 179 / 365)
    knock_out = worth(CALL | dict(expiry=in_days(179)), spot=103)
    expected = [105, 103 * prepaid - 100 * discount, discount, 0, discount, knock_out]
    assert [found[f"T{i}"][0] for i in range(6)] == pytest.approx(expected, abs=1e-4)


def test_a_trade_on_the_inverse_pair_that_expires_today_is_a_fixed_sum(tmp_path):
    digital = dict(
        underlying="JPYUSD", product="digital", option="call", strike=0.0064, payout=1, expiry=AS_OF
    )
    found = stressed(job(tmp_path, digital, rest='[[stress]]\nname = "s"\nspot = "-10%"\n'))
    assert found["T0"] == pytest.approx([135])  # a dollar, in yen


@pytest.mark.parametrize(
    ("terms", "doubt"),
    [
        (
            CALL | dict(window_end=in_days(-5)),
            "its window was open before as_of, but nothing says if it touched",
        ),
        (KIKO | dict(in_barrier=101), "at or beyond a barrier but not marked knocked"),
        (
            dict(product="digital", option="call", strike=150, payout=1, expiry=EXPIRY)
            | dict(underlying="USDJPY", quantity_currency="JPY"),
            "a digital's quantity in its pair's second currency is divided by the strike",
        ),
    ],
)
def test_what_is_priced_on_an_assumption_is_warned_of(tmp_path, terms, doubt):
    inputs = read(job(tmp_path, terms))
    [warning] = inputs.warnings
    assert doubt in warning and inputs.book.priceable.all()


def test_the_watch_list_knows_windows_dividends_and_a_kikos_knock_in(tmp_path):
    window = dict(window_start=in_days(5), window_end=in_days(60))
    trades = (
        CALL | window,
        KIKO | dict(in_barrier_type="up_in", in_barrier=105),
        CALL | dict(window_end=in_days(-1)),
    )
    found = priced(job(tmp_path, *trades, dividends_csv=DIVIDENDS))
    dividends = {in_days(3): 2.0}

    def chance(days, **terms):
        touch = Contract(product="touch", payout=1, barrier_type="up_in", expiry=in_days(days), **terms)
        return quadrature.price(touch, **ACME, dividends=dividends)[0] * np.exp(0.04 * days / 365)

    expected = [0, chance(10, barrier=115, window_start=in_days(5)), chance(182, barrier=115, **window)]
    assert found.loc["T0", ["chance_1d", "chance_10d", "chance_expiry"]].tolist() == pytest.approx(
        expected, abs=2e-5
    )
    assert found.at["T1", "level"] == 105
    assert found.at["T1", "chance_expiry"] == pytest.approx(chance(182, barrier=105), abs=1e-4)
    at_barrier = ACME | dict(spot=105 - 1e-6, as_of=AS_OF, dividends=dividends)
    after, before = (price(Contract(**terms), **at_barrier).delta for terms in (CALL, trades[1]))
    assert found.at["T1", "delta_jump"] == pytest.approx(after - before, rel=2e-3)
    assert np.isnan(found.at["T2", "level"])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("ACME,2027-03-01,-1", "row 2: amount is -1; it must be cash of 0 or more"),
        ("ACME,2027-03-01,150", "row 2: amount is 150, which is not below the spot"),
        ("ACME,2027-03-01,", "row 2: amount is empty"),
        ("ACME,2027-03-01,2%", "it must be an amount"),
        ("ACME,soon,1", "row 2: date is soon"),
        (
            "ACME,2027-03-01,1\nACME,2027-03-01,1",
            "row 3: date is 2027-03-01, which this underlying has already",
        ),
        ("EURUSD,2027-03-01,0.01", "a currency pair, which pays no cash dividend"),
    ],
)
def test_a_bad_dividend_rejects_the_trades_on_its_underlying(tmp_path, rows, cause):
    trade = CALL | dict(underlying=rows.partition(",")[0])
    [found] = read(job(tmp_path, trade, dividends_csv=f"underlying,date,amount\n{rows}\n")).problems["cause"]
    assert cause in found


def test_a_dividend_under_a_name_that_the_market_lacks_is_warned_of(tmp_path):
    [warning] = read(
        job(tmp_path, CALL, dividends_csv="underlying,date,amount\nACEM,2027-03-01,1\n")
    ).warnings
    assert "the dividends of ACEM are not used" in warning


@pytest.mark.parametrize("model", ["flat", "local_vol"])
def test_a_hedged_book_has_no_delta_and_no_loss(tmp_path, command, model):
    """In plus out is a call, less a put is a forward; and a future, like the stock, hedges the rest."""
    window = dict(window_start=in_days(30), window_end=in_days(120), quantity=1000)
    put = dict(product="vanilla", option="put", strike=100, expiry=EXPIRY, quantity=-1000)
    forward = dict(product="forward", strike=100, expiry=EXPIRY, quantity=-1000)
    future = forward | dict(product="future", quantity=5, multiplier=100)
    stock = dict(product="spot", quantity=-500 * np.exp(0.025 * 182 / 365))
    trades = CALL | window, CALL | window | dict(barrier_type="up_in"), put, forward, future, stock
    skew = "underlying,expiry,strike,vol\n" + "".join(
        f"ACME,1Y,{k},{0.34 - k / 1000}\n" for k in (70, 100, 130)
    )
    rest = "[grid]\nspot = [-0.2, 0, 0.2]\nvol = [0, 0.05]\n"
    path = job(
        tmp_path, *trades, rest=rest, top=f'model = "{model}"', dividends_csv=DIVIDENDS, surfaces_csv=skew
    )
    assert command("run", path)[0] == 0
    cube = xr.open_zarr(tmp_path / "cube.zarr")
    assert abs((cube["delta"] * cube["quantity"]).sum("trade")).max() < 0.1
    values = (cube["price"] * cube["quantity"]).sum("trade")
    assert values.max() - values.min() < 1
    stored = xr.open_zarr(tmp_path / "cube.zarr", group="terms")
    assert {"window_end", "multiplier"} <= set(stored) and not {"payment", "knocked_in", "in_barrier"} & set(
        stored
    )


def test_explain_follows_each_new_kind_through_its_events(tmp_path, command):
    listed = CALL | dict(monitoring=f"{in_days(4)} {in_days(90)}")
    expiring = dict(product="vanilla", option="call", strike=90, expiry=in_days(3), payment=in_days(10))
    trades = [
        dict(product="spot"),
        KIKO | dict(in_barrier=99),
        listed,
        expiring,
        CALL | dict(window_end=in_days(4)),
    ]
    trades.append(expiring | dict(expiry=in_days(2), strike=50))  # before the ex-date
    closes = f"date,underlying,close\n{in_days(2)},ACME,98\n{in_days(3)},ACME,97\n{in_days(4)},ACME,96.5\n"
    files = dict(dividends_csv=DIVIDENDS, fixings_csv=closes)
    command("run", job(tmp_path / "old", *trades, **files))
    later = dict(as_of=in_days(5), market=jobs.MARKET.replace("ACME,100", "ACME,97.5"))
    command("run", job(tmp_path / "new", *trades, **files, **later))
    cubes = [tmp_path / name / "cube.zarr" for name in ("old", "new")]
    found = json.loads(command("explain", *cubes, "--json", "--out", tmp_path / "steps.parquet")[1])
    steps = pd.read_parquet(tmp_path / "steps.parquet").set_index("trade")

    assert found["causes"]["method"] == found["causes"]["amended"] == found["causes"]["matured"] == 0
    assert steps.loc["T0", ["time", "spot"]].tolist() == pytest.approx([-2, -0.5])
    assert steps.loc["T0", ["time_by_greeks", "vol_by_greeks"]].tolist() == pytest.approx([-2, 0])
    dividends = {in_days(3): 2.0}
    knock_in = worth(CALL, dividends=dividends) - worth(trades[1], dividends=dividends)
    assert steps["barrier"].tolist() == pytest.approx([0, knock_in, 0, 0, 0, 0])
    assert steps.at["T3", "new_value"] == pytest.approx(7 * np.exp(-0.04 * 5 / 365))
    assert steps.at["T5", "spot"] == pytest.approx(-2 * np.exp(-0.04 * 5 / 365))
    assert steps.at["T3", "spot"] == pytest.approx(-np.exp(-0.04 * 5 / 365))


@pytest.mark.parametrize(
    ("flags", "terms", "market"),
    [
        (
            "--window-end 2m --dividends 2027-02-01=1.5",
            dict(window_end=in_days(61)),
            dict(dividends={in_days(45): 1.5}),
        ),
        ("--monitoring European --multiplier 100", dict(monitoring=1, multiplier=100), {}),
        ("--monitoring 2027-01-15,2027-04-16", dict(monitoring=quadrature.dates(28, 119)), {}),
        (
            "--rebate 1 --payout-currency EUR --underlying EUR/USD --payment 2027-06-22",
            dict(rebate=1, payout_currency="EUR", payment=in_days(186)),
            dict(underlying="EURUSD"),
        ),
    ],
)
def test_the_terms_are_flags_of_price(command, flags, terms, market):
    call = "--product barrier --option call --strike 100 --barrier-type up_out --barrier 115 --expiry 26w"
    quotes = f"--spot 100 --vol 24% --rate 4% --dividend 1.5% --as-of {AS_OF} --json"
    found = json.loads(command("price", *f"{call} {quotes} {flags}".split())[1])
    assert found["price"] == pytest.approx(worth(CALL | terms, **market), rel=1e-9)


def test_price_takes_a_hedge_with_no_vol_and_hedge_refuses_what_it_does_not_model(command):
    found = json.loads(
        command("price", *["--product", "spot", "--strike", "104", "--spot", "100", "--rate", "0", "--json"])[
            1
        ]
    )
    assert (found["price"], found["delta"]) == (-4, 1)
    flags = "--product touch --payout 1 --barrier-type up_in --barrier 110 --expiry 1y --window-end 1m"
    code, _, error = command("hedge", *f"{flags} --spot 100 --vol 0.2 --rate 0".split())
    assert code == 2 and "hedge does not model a barrier window" in error

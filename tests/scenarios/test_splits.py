"""Splits and adjusted prices. The prices are made up, and each vendor's file is written from those that traded."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.jobs import AS_OF
from tests.series import fixings, names

DAYS = pd.bdate_range(end=AS_OF, periods=60, name="Date")
START, EX_DATE, SPLIT, NEXT_SPLIT = (str(DAYS[at].date()) for at in (5, 20, 30, 45))
# In today's shares: 100 at the start and today, with a low of 96 and a high of 104 between.
CLOSE = pd.Series(np.interp(range(60), [0, 5, 12, 25, 59], [101, 100, 96, 104, 100]), DAYS)
CLOSE += np.where(np.isin(range(60), [5, 12, 25, 59]), 0, 0.01 * (-1) ** np.arange(60))
LEVELS = ["strike", "barrier", "upper_barrier", "in_barrier", "running_extreme", "rebate"]
PUT = dict(product="barrier", option="put", strike=100, barrier_type="down_in", barrier=70)
CALL = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=125, rebate=2)
TRADES = {
    "put": PUT,
    "knocked": PUT | dict(barrier=97),
    "call": CALL,
    "kiko": CALL | dict(product="kiko", in_barrier_type="down_in", in_barrier=85),
    "no-touch": dict(product="touch", barrier_type="out", barrier=85, upper_barrier=115, payout=5),
    "lookback": dict(product="floating_lookback", option="put", running_extreme=104),
    "fixed": dict(product="fixed_lookback", option="call", strike=100),
    "vanilla": dict(product="vanilla", option="call", strike=102, premium=6),
    "forward": dict(product="forward", strike=101),
}


def book(ratio=1.0, **trades):
    """The trades, in shares that are each `ratio` of today's."""
    common = dict(underlying="ACME", start=START, expiry="2027-06-18", quantity=600.0)
    table = pd.DataFrame([dict(trade_id=name) | common | terms for name, terms in (trades or TRADES).items()])
    table[table.columns.intersection([*LEVELS, "premium"])] *= ratio
    table.loc[table["product"] != "touch", "quantity"] /= ratio
    return table


def traded(splits):
    return CLOSE * np.prod([np.where(day > DAYS, ratio, 1) for day, ratio in splits.items()], axis=0)


def on_days(values, otherwise):
    return [values.get(str(day.date()), otherwise) for day in DAYS]


def less_dividends(dividends):
    """By Yahoo's rule, a dividend multiplies the prices before it by 1 − itself / the last of them."""
    adjusted = CLOSE.copy()
    for day, amount in dividends.items():
        adjusted[day > DAYS] *= 1 - amount / CLOSE[day > DAYS].iloc[-1]
    return adjusted


def yfinance(splits, dividends=None):
    actions = {"Dividends": on_days(dividends or {}, 0.0), "Stock Splits": on_days(splits, 0.0)}
    return pd.DataFrame({"Close": less_dividends(dividends or {}), "Volume": 1000} | actions)


def yfinance_unadjusted(splits):
    return yfinance(splits, {EX_DATE: 3.0}).rename(columns={"Close": "Adj Close"}).assign(Close=CLOSE)


def tiingo(splits):
    actions = dict(divCash=0.0, splitFactor=on_days(splits, 1.0))
    return pd.DataFrame(dict(close=traded(splits), adjClose=CLOSE, adjHigh=CLOSE) | actions)


def alpha_vantage(splits):
    table = tiingo(splits).drop(columns="adjHigh").rename_axis("timestamp")[::-1]
    return table.set_axis(["close", "adjusted_close", "dividend_amount", "split_coefficient"], axis="columns")


def wide(splits):
    both = {"ACME": yfinance(splits), "CRUX": yfinance({}) * 0.4}
    return pd.concat(both, axis="columns", names=["Ticker", "Price"], sort=False).swaplevel(axis="columns")


def read(folder, prices, trades, rest="", **choices):
    files = prices if isinstance(prices, dict) else {"ACME.csv": prices.to_csv()}
    return fixings(folder, files, rest, book=trades, **choices)


def with_a_file_of_splits(splits):
    listed = pd.DataFrame(dict(date=list(splits), underlying="ACME", split_ratio=list(splits.values())))
    return {"ACME.csv": traded(splits).rename("Close").to_csv(), "splits.csv": listed}


def causes(found):
    return dict(zip(found.problems["trade"], found.problems["cause"], strict=True))


def assert_in_todays_shares(found):
    expected, columns = book().set_index("trade_id"), found.book.columns.set_index("trade_id")
    expected.loc["fixed", "running_extreme"] = 104
    names = [*LEVELS, "premium"]
    assert causes(found) == {}
    assert columns[names].fillna(0).to_numpy() == approx(expected[names].fillna(0).to_numpy())
    assert columns.index[columns["knocked"]].tolist() == ["knocked"] and not columns["knocked_in"].any()
    assert found.book.holdings.quantity == approx(600)
    assert found.fixings.query("underlying == 'ACME'")["close"].to_numpy() == approx(CLOSE.to_numpy())


VENDORS = {
    "yfinance": yfinance,
    "yfinance with dividends": lambda splits: yfinance(splits, {EX_DATE: 3.0, NEXT_SPLIT: 2.0}),
    "yfinance unadjusted": yfinance_unadjusted,
    "wide": wide,
    "tiingo": tiingo,
    "alpha vantage": alpha_vantage,
    "an adjusted close alone shows it": lambda splits: tiingo(splits)[["close", "adjClose"]],
    "a file of splits": with_a_file_of_splits,
}


@pytest.mark.parametrize("vendor", VENDORS)
def test_a_book_comes_to_the_same_whether_or_not_it_was_restated(tmp_path, vendor):
    prices = VENDORS[vendor]({SPLIT: 2})
    found = read(tmp_path, prices, book(1))
    assert_in_todays_shares(found)
    assert not found.warnings

    found = read(tmp_path, prices, book(2))
    assert_in_todays_shares(found)
    assert names(found) == [f"split:ACME:{SPLIT}"]
    assert f"2-for-1 split of {SPLIT}" in found.book.columns["message"][0]


@pytest.mark.parametrize(
    ("splits", "ratio"),
    [
        ({SPLIT: 0.1}, 0.1),
        ({SPLIT: 1.5}, 1.5),
        ({SPLIT: 2, NEXT_SPLIT: 3}, 6),
        ({SPLIT: 2, NEXT_SPLIT: 3}, 3),
    ],
    ids=["reverse", "3-for-2", "two", "restated for the first of two"],
)
def test_other_splits(tmp_path, splits, ratio):
    assert_in_todays_shares(read(tmp_path, tiingo(splits), book(ratio)))


@pytest.mark.parametrize("day", [str(DAYS[2].date()), START])
def test_a_split_before_a_trade_began_is_harmless(tmp_path, day):
    found = read(tmp_path, tiingo({day: 2}), book(far=TRADES["vanilla"] | dict(strike=200), put=PUT))
    assert found.book.columns["strike"].tolist() == [200, 100] and found.problems.empty
    assert not any(name.startswith("split") for name in names(found))


def test_a_trade_that_fits_both_is_rejected_until_it_says_which(tmp_path):
    put = TRADES["vanilla"] | dict(option="put", strike=120)  # 20% in the money, or 40% out of it
    trades = book(silent=put, new=put | dict(terms_as_of=SPLIT), old=put | dict(terms_as_of=START))
    found = read(tmp_path, yfinance({SPLIT: 2}), trades)
    assert list(causes(found)) == ["silent"] and "add a column terms_as_of" in causes(found)["silent"]
    assert found.book.columns["strike"][1:].tolist() == [120, 60]
    assert found.book.holdings.quantity[1:].tolist() == [600, 1200]


def test_the_clear_trades_of_a_book_speak_for_the_others(tmp_path):
    others = dict(
        leaning=TRADES["vanilla"] | dict(strike=150), bare=dict(product="floating_lookback", option="put")
    )
    assert causes(read(tmp_path, yfinance({SPLIT: 2}), book(put=PUT, **others))) == {}
    mixed = pd.concat([book(2, put=PUT), book(**others)])
    assert list(causes(read(tmp_path, yfinance({SPLIT: 2}), mixed))) == ["leaning", "bare"]


def test_a_far_strike_in_a_restated_book_is_not_restated_again(tmp_path):
    trades = book(put=PUT, call=CALL, far=TRADES["vanilla"] | dict(strike=200))
    assert list(causes(read(tmp_path, yfinance({SPLIT: 2}), trades))) == ["far"]


def test_a_trade_with_no_start_is_rejected_if_it_looks_old(tmp_path):
    undated = TRADES["vanilla"] | dict(start="")
    trades = pd.concat([book(1, new=undated), book(2, old=undated)])
    assert list(causes(read(tmp_path, yfinance({SPLIT: 2}), trades))) == ["old"]


def test_what_a_download_took_off_after_as_of_is_put_back(tmp_path):
    day, later = str(DAYS[25].date()), yfinance({SPLIT: 2}, {NEXT_SPLIT: 4.0})
    market = "underlying,spot,vol,rate,dividend,currency\nACME,208,20%,3%,0,USD\n"
    found = read(tmp_path, later, book(2, put=PUT | dict(barrier=95)), as_of=day, market=market)
    assert found.fixings["close"].to_numpy() == approx(2 * CLOSE[:day].to_numpy())
    assert found.book.columns[["strike", "knocked"]].to_numpy().tolist() == [[200, False]]
    assert found.problems.empty and not found.warnings


def test_dividends_are_put_back_in_the_lows_too(tmp_path):
    prices = yfinance({}, {EX_DATE: 3.0})
    trades = book(missed=PUT | dict(barrier=95), hit=PUT | dict(barrier=95.1))  # the low is 95.04
    found = read(tmp_path, prices.assign(Low=0.99 * prices["Close"]), trades)
    assert found.book.columns["knocked"].tolist() == [False, True] and not found.warnings


def test_an_adjusted_close_with_no_dividends_knocks_nothing_from_below(tmp_path):
    prices = less_dividends({EX_DATE: 3.0}).rename("Adj Close")
    trades = book(near=PUT | dict(barrier=95), far=PUT, low=dict(product="floating_lookback", option="call"))
    found = read(tmp_path, prices, trades, '[columns.fixings]\n"Adj Close" = "close"\n')
    assert list(causes(found)) == ["near", "low"] and "give unadjusted prices" in causes(found)["near"]


def test_a_jump_that_no_column_states_is_a_split_if_the_book_was_restated_for_it(tmp_path):
    for ratio in (2, 1.5):
        assert_in_todays_shares(read(tmp_path, traded({SPLIT: ratio}).rename("Close"), book(1)))


def test_such_a_jump_rejects_old_terms_until_the_fixings_say_what_it_was(tmp_path):
    files = with_a_file_of_splits({SPLIT: 2})
    found = read(tmp_path, {"ACME.csv": files["ACME.csv"]}, book(2))
    assert list(causes(found)) == list(TRADES) and "a split_ratio of 2, or of 1" in causes(found)["put"]

    files["splits.csv"]["split_ratio"] = 1
    found = read(tmp_path, files, book(2, put=PUT))
    assert found.problems.empty and found.book.columns["knocked"].all()


def test_a_fall_of_a_third_knocks_as_it_should(tmp_path):
    trades = book(1.5, put=PUT, deep=PUT | dict(strike=70, barrier=68))
    found = read(tmp_path, traded({SPLIT: 1.5}).rename("Close"), trades)
    assert found.problems.empty and found.book.columns["knocked"].all()


def test_a_split_since_the_last_fixing(tmp_path):
    stale = (2 * CLOSE[:-1]).rename("Close")
    found = read(tmp_path, stale, book(1, call=CALL))
    assert found.problems.empty and not found.book.columns["knocked"].any()
    assert f"2-for-1 split of {AS_OF}" in causes(read(tmp_path, stale, book(2, put=PUT)))["put"]


def test_a_trade_that_is_through_its_barrier_on_its_first_day_is_rejected(tmp_path):
    old = {name: TRADES[name] for name in ("put", "kiko", "no-touch", "lookback")}
    old["at expiry"] = PUT | dict(monitoring="expiry")
    found = read(tmp_path, CLOSE.rename("Close"), book(2, **old, admitted=PUT | dict(knocked="yes")))
    assert found.problems["trade"].tolist() == list(old)
    assert found.problems["column"].tolist() == [
        "barrier",
        "in_barrier",
        "barrier",
        "running_extreme",
        "barrier",
    ]
    assert found.problems["cause"].str.contains("split_ratio").all()


def test_a_trade_may_knock_on_its_first_day_if_the_price_fell_to_it(tmp_path):
    found = read(tmp_path, CLOSE.rename("Close"), book(put=PUT | dict(barrier=100.1)))
    assert found.problems.empty and found.book.columns["knocked"].all()


@pytest.mark.parametrize("ratio", [1, 2])
def test_a_direction_is_read_from_the_first_close_in_the_trades_own_shares(tmp_path, ratio):
    found = read(tmp_path, yfinance({SPLIT: 2}), book(ratio, put=PUT | dict(barrier_type="KI")))
    assert found.book.columns[["barrier_type", "barrier", "knocked"]].to_numpy().tolist() == [
        ["down_in", 70, False]
    ]
    assert found.problems.empty


@pytest.mark.parametrize("written", ["2:1", "2-for-1", "0.5", "two"])
def test_a_ratio_as_people_write_it(tmp_path, written):
    prices = pd.DataFrame({"Close": traded({SPLIT: 2}), "Split": on_days({SPLIT: written}, "")})
    found = read(tmp_path, prices, book(2))
    if written == "two":
        assert "such as 2, 0.1 or 3:2" in " ".join(found.problems["cause"]) and not found.book.priceable.any()
    else:
        assert_in_todays_shares(found)

"""Made-up fixings and holidays."""

import numpy as np
import pandas as pd
import pytest

from pricing import Contract
from tests.jobs import AS_OF, priced, read, write_job
from tests.pricing import references

UP_OUT = dict(product="barrier", option="call", strike=100, barrier_type="up_out", barrier=110)
MAXIMUM = dict(product="floating_lookback", option="put")


def fixings():
    """The close peaks at 108 on Wednesday 2 December, and the day's high at 111."""
    days = pd.bdate_range("2026-11-02", "2026-12-17").strftime("%Y-%m-%d")
    rows = pd.DataFrame({"underlying": "ACME", "close": 101.0, "high": 102.0, "low": None}, days)
    rows.loc["2026-12-02", ["close", "high"]] = 108, 111
    rows.loc["2026-11-27", ["close", "high"]] = 104, 104
    return rows.rename_axis("date")


def job(folder, trade, rows=None, holidays=""):
    book = pd.DataFrame(
        [dict(trade_id="T", underlying="ACME", expiry="2027-06-18", start="2026-11-02") | trade]
    )
    files = dict(
        fixings_csv=(fixings() if rows is None else rows).reset_index(),
        holidays_csv=f"date,currency\n{holidays}",
    )
    return write_job(
        folder,
        "",
        book=book,
        top='fixings = "fixings.csv"\nholidays = "holidays.csv"\naccept = "spike"',
        **files,
    )


@pytest.mark.parametrize(
    ("terms", "knocked", "extreme"),
    [
        ({}, True, 111),
        (dict(monitoring="daily"), False, 108),
        (dict(monitoring="weekly"), False, 104),
        (dict(monitoring="monthly"), False, 101),
        (dict(start="2026-12-02"), False, 108),
        (dict(start="2026-12-03"), False, 102),
    ],
)
def test_fixings_count_from_the_start_on_the_trades_own_observations(tmp_path, terms, knocked, extreme):
    barrier, lookback = (priced(job(tmp_path, trade | terms)).loc["T"] for trade in (UP_OUT, MAXIMUM))
    assert (barrier["knocked"], barrier["price"] == 0, lookback["running_extreme"]) == (
        knocked,
        knocked,
        extreme,
    )
    assert barrier["message"] == lookback["message"] == ""


@pytest.mark.parametrize(
    ("trade", "column", "used", "said"),
    [
        (UP_OUT | dict(knocked="no"), "knocked", True, "the book says not knocked, but the fixings touch"),
        (UP_OUT | dict(knocked="yes", barrier=115), "knocked", True, "the book says knocked, but no fixing"),
        (MAXIMUM | dict(running_extreme=105), "running_extreme", 111, "is 105, but the fixings give 111"),
        (MAXIMUM | dict(running_extreme=113), "running_extreme", 113, "is 113, but the fixings give 111"),
    ],
)
def test_a_conflict_with_the_book_is_reported(tmp_path, trade, column, used, said):
    found = read(job(tmp_path, trade))
    assert (
        found.book.columns[column][0] == used
        and said in found.book.columns["message"][0]
        and said in found.warnings[0]
    )


def test_a_gap_is_reported_unless_it_is_a_holiday_and_a_long_one_rejects(tmp_path):
    short, long = fixings().drop("2026-11-26"), fixings().iloc[10:]
    assert (
        "missing on 1 of its observation dates, the first 2026-11-26"
        in read(job(tmp_path, MAXIMUM, short)).warnings[0]
    )
    assert not read(job(tmp_path, MAXIMUM, short, "2026-11-26,USD\n")).warnings
    assert "a long gap" in read(job(tmp_path, MAXIMUM, long)).problems["cause"][0]
    assert read(job(tmp_path, MAXIMUM | dict(running_extreme=111), long)).problems.empty


def test_fixings_after_as_of_are_not_seen(tmp_path):
    assert not read(job(tmp_path, UP_OUT), as_of="2026-12-01").book.columns["knocked"][0]


def test_a_bad_fixing_rejects_the_trades_that_read_it(tmp_path):
    rows = fixings()
    rows.loc["2026-11-10", "high"] = 100
    [cause] = read(job(tmp_path, MAXIMUM, rows)).problems["cause"]
    assert "fixings.csv row 8 (ACME): high is 100, below the close" in cause
    for unread in (dict(monitoring="daily"), dict(start="2026-11-10")):
        assert read(job(tmp_path, MAXIMUM | unread, rows)).problems.empty

    rows.loc["2026-11-10", "close"] = -1  # a Tuesday
    assert "close is -1" in read(job(tmp_path, MAXIMUM | dict(monitoring="daily"), rows)).problems["cause"][0]
    assert read(job(tmp_path, MAXIMUM | dict(monitoring="weekly"), rows)).problems.empty


def test_daily_monitoring_skips_the_holidays_of_its_own_currency(tmp_path):
    terms = UP_OUT | dict(barrier=103, monitoring="daily")
    trade = terms | dict(expiry="2026-12-29", start=AS_OF, engine="pde")
    found = priced(job(tmp_path, trade, holidays="2026-12-24,\n2026-12-25,USD\n2026-12-28,EUR\n"))[
        "price"
    ].iloc[0]
    market = dict(spot=np.array([100.0]), vol=0.24, rate=0.04, dividend=0.015)
    expected = references.discrete_barrier(
        Contract(**terms | dict(expiry=11 / 365, monitoring=5)), np.array([3, 4, 5, 10, 11]) / 365, **market
    )
    assert found == pytest.approx(expected[0], rel=1e-4)

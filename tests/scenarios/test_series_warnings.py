"""Faults in history and fixings are named, and real crashes are not."""

import numpy as np
import pandas as pd
import pytest

from scenarios.inputs.checks import patterns
from tests.series import ARCH, DAYS, MARKET, fixings, history, long, moves, names, prices, puts

CLOSE = prices()
DAY = DAYS[180]
DATE = str(DAY.date())


def scaled(factor, rows):
    table = CLOSE.copy()
    table.loc[rows, "ACME"] *= factor
    return table


@pytest.mark.parametrize("read", [history, fixings])
@pytest.mark.parametrize(("factor", "rows"), [(0.1, 1), (100, 1), (0.85, 1), (1.3, 3)])
def test_a_spike_is_named_by_its_row(tmp_path, read, factor, rows):
    found = read(tmp_path, long(scaled(factor, DAYS[180 : 180 + rows])))
    assert names(found) == [f"spike:ACME:{DATE}"] and f"row {3 * 180 + 2} (ACME)" in found.warnings[0]


@pytest.mark.parametrize("apart", [2, 5, 8])
def test_two_spikes_close_together_do_not_hide_each_other(tmp_path, apart):
    days = DAYS[[180, 180 + apart]]
    assert names(history(tmp_path, long(scaled(0.8, days)))) == [f"spike:ACME:{day.date()}" for day in days]


def test_a_spike_says_which_trades_it_alone_knocks(tmp_path):
    lowest = CLOSE["ACME"].min()
    book = (
        puts({"ACME": 100.0})
        .loc[[0, 0]]
        .assign(trade_id=["NEAR", "FAR"], barrier=[0.99 * lowest, 0.7 * lowest], start="2026-01-02")
    )
    table = CLOSE.copy()
    table.loc[DAY, "ACME"] = 0.8 * lowest
    found = fixings(tmp_path, long(table), book=book)
    assert found.book.columns["knocked"].tolist() == [True, False]
    assert "That alone knocks, or sets the extreme of, 1 trade (NEAR)" in found.warnings[0]

    with_lows = long(CLOSE).assign(low=long(table)["close"])
    [warning] = fixings(tmp_path, with_lows, book=book).warnings
    assert f"the low on {DATE} spikes" in warning and "1 trade (NEAR)" in warning
    assert not fixings(tmp_path, with_lows, book=book.assign(monitoring="daily")).warnings


def test_a_smaller_spike_is_named_only_if_it_knocks_a_trade(tmp_path):
    table = long(
        pd.DataFrame({"ACME": 100 + np.arange(251) % 2 * 1.25}, DAYS).rename_axis(
            index="Date", columns="Ticker"
        )
    )
    table.loc[181, "close"] = 92.5
    for barrier, expected in ((93, [f"spike:ACME:{DAYS[181].date()}"]), (92, [])):
        assert (
            names(fixings(tmp_path, table, book=puts({"ACME": 100.0}, barrier=barrier, start="2026-06-01")))
            == expected
        )


@pytest.mark.parametrize("read", [history, fixings])
@pytest.mark.parametrize(
    "ratio", ["2-for-1", "3-for-2", "4-for-3", "5-for-4", "7-for-1", "20-for-1", "1-for-10"]
)
def test_a_split_of_any_usual_ratio(tmp_path, read, ratio):
    new, old = map(int, ratio.split("-for-"))
    found = read(tmp_path, long(scaled(new / old, DAYS < DAY)))
    assert names(found) == [f"split:ACME:{DATE}"] and f"like a {ratio} split" in found.warnings[0]


def test_a_fall_that_the_market_shares_is_no_split_and_one_of_no_ratio_is_a_jump(tmp_path):
    assert not history(tmp_path, long(CLOSE.mul(np.where(DAYS < DAY, 1.25, 1), axis="index"))).warnings
    on_a_bad_day = scaled(1.5, DAYS < DAY).mul(np.where(DAYS < DAY, 1.01, 1), axis="index")
    on_a_bad_day.loc[DAYS < DAY, "BOLT"] *= 1.15
    assert names(history(tmp_path, long(on_a_bad_day))) == [f"split:ACME:{DATE}"]
    assert names(history(tmp_path, long(scaled(1.82, DAYS < DAY)))) == [f"jump:ACME:{DATE}"]


def test_a_fault_that_nothing_reads_is_not_warned_of(tmp_path):
    table = long(scaled(2, DAYS[50] > DAYS))
    assert not history(tmp_path, table, "window = 150").warnings and not fixings(tmp_path, table).warnings


@pytest.mark.parametrize(
    ("kept", "filled", "said"),
    [
        (DAYS.day_of_week == 4, False, "has weekly rows"),
        ((DAYS.day_of_week == 4) | (DAYS.month > 5), False, "a row a week or fewer from 2026-01-02 to"),
        (DAYS.isin(DAYS[::-21]), False, "has monthly rows"),
        (DAYS.day_of_week == 4, True, "changes only weekly"),
    ],
)
def test_weekly_or_monthly_rows_among_daily_ones_are_priced_with_a_warning(tmp_path, kept, filled, said):
    table = scaled(np.nan, ~kept)
    found = history(tmp_path, long(table.ffill() if filled else table))
    assert names(found) == ["not_daily:ACME"] and said in found.warnings[0] and len(moves(found)) == 250


def test_weekly_fixings_are_suspect_only_for_trades_that_watch_more_often(tmp_path):
    fridays = long(CLOSE[DAYS.day_of_week == 4])
    book = puts(start="2026-06-05")[:1]
    assert names(fixings(tmp_path, fridays, book=book))[0] == "not_daily:ACME"
    assert not fixings(tmp_path, fridays, book=book.assign(monitoring="weekly")).warnings


@pytest.mark.parametrize("read", [history, fixings])
@pytest.mark.parametrize(("days", "said"), [(1, "a day after"), (-1, "a day before")])
def test_the_series_that_is_a_day_out_of_step(tmp_path, read, days, said):
    found = read(tmp_path, long(CLOSE.assign(BOLT=CLOSE["BOLT"].shift(days).ffill().round(0))))
    assert names(found) == ["out_of_step:BOLT"] and said in found.warnings[0]


def test_a_lone_series_is_out_of_step_if_its_weeks_start_on_sunday(tmp_path):
    found = history(
        tmp_path, long(CLOSE.set_axis(DAYS - pd.Timedelta(days=1)).rename_axis("Date")), book=puts()[:1]
    )
    assert names(found) == ["out_of_step:ACME"] and "Sundays and none on Fridays" in found.warnings[0]


@pytest.mark.parametrize(
    ("settings", "warns"), [("window = 99", True), ("window = 100", False), ("confidence = 0.999", True)]
)
def test_too_few_days_for_the_confidence(tmp_path, settings, warns):
    assert names(history(tmp_path, long(CLOSE), settings)) == ["few_days:history"] * warns


@pytest.mark.parametrize("read", [history, fixings])
@pytest.mark.parametrize("written", ["ACNE", "ACME Corp", "AKMY"])
def test_a_misspelt_name_is_no_holiday(tmp_path, read, written):
    table = long(CLOSE)
    table.loc[3 * 180, "Ticker"] = written
    found = read(tmp_path, table)
    assert names(found)[0] == f"misspelt:{written}" and f"row {3 * 180 + 2}" in found.warnings[0]


def test_another_underlying_with_a_like_name_is_no_misspelling(tmp_path):
    table = CLOSE.assign(ACNE=CLOSE["ACME"])
    table.loc[DAY, "ACME"] = np.nan
    assert not history(tmp_path, long(table)).warnings


@pytest.mark.parametrize("read", [history, fixings])
@pytest.mark.parametrize(
    ("spot", "last_day", "said"),
    [
        (106, DAYS[-1], "is one of them stale"),
        (115, DAYS[-2], "is one of them stale"),
        (1, DAYS[-1], "pence"),
        (CLOSE["ACME"].iloc[-2], DAYS[-1], "is the market a day old"),
        (101, DAYS[-1], None),
        (105, DAYS[-2], None),
    ],
)
def test_a_spot_beside_the_last_row(tmp_path, read, spot, last_day, said):
    book = puts({"ACME": spot}, start=str(DAYS[-1].date()))
    found = read(tmp_path, long(CLOSE[:last_day]), book=book, market=MARKET.replace("100.0", str(spot)))
    assert names(found) == ["spot:ACME"] * bool(said)
    assert not said or (said in found.warnings[0] and "market.csv row 2" in found.warnings[0])


def test_a_feed_that_stopped(tmp_path):
    frozen = scaled(np.nan, DAYS[181:195]).ffill()
    assert names(history(tmp_path, long(frozen))) == [f"frozen:ACME:{DATE}"]
    assert names(history(tmp_path, long(scaled(np.nan, DAYS[-9:])))) == ["stale:ACME"]
    assert names(history(tmp_path, long(CLOSE[:-20]))) == ["stale:history"]


def test_a_vol_or_a_rate_in_per_cent_without_its_sign(tmp_path):
    table = long(CLOSE[["ACME"]]).assign(vol=0.2, rate=0.03)
    assert names(history(tmp_path, table.assign(rate=0.3), book=puts()[:1])) == ["percent:ACME:history"]
    assert names(history(tmp_path, table.assign(rate=0.0003), book=puts()[:1])) == ["percent:ACME:history"]
    table.loc[180, "vol"] = 2
    assert names(history(tmp_path, table, book=puts()[:1])) == [f"spike:ACME:{DATE}"]


def real(name):
    return pd.read_csv(
        ARCH / name / f"{name}.csv.gz", index_col="Date", parse_dates=True, na_values="."
    ).dropna()


@pytest.mark.parametrize("as_of", ["2001-09-17", "2008-10-15", "2018-02-05", "2018-12-28"])
def test_real_crashes_raise_no_warning(tmp_path, as_of):
    indices = {name: real(name)[:as_of] for name in ("sp500", "nasdaq")}
    spots = {name: table["Close"].iloc[-1] for name, table in indices.items()} | {
        "wti": real("wti").loc[as_of].iloc[0]
    }
    market = pd.DataFrame(
        {"underlying": list(spots), "spot": list(spots.values()), "vol": 0.12, "rate": 0.02}
    )
    files = {f"{name}.csv.gz": (ARCH / name / f"{name}.csv.gz").read_bytes() for name in spots}
    book = puts(spots, expiry="2019-06-21", knocked="no")
    found = history(tmp_path, files, "start = 1999-01-05", book=book, market=market, as_of=as_of)
    assert not found.warnings and moves(found)["nasdaq"].min() < -0.09

    lookbacks = puts(
        spots, product="floating_lookback", option="call", expiry="2019-06-21", start="1999-01-04"
    )
    lookbacks = lookbacks.drop(columns=["strike", "barrier", "barrier_type"])[:2].assign(running_extreme=1.0)
    found = fixings(tmp_path, files, book=lookbacks, market=market, as_of=as_of)
    assert [name for name in names(found) if "the past of" not in name] == []  # the job lists no holidays


@pytest.mark.parametrize("name", ["sp500", "nasdaq"])
def test_no_real_day_is_a_spike_even_for_a_trade_that_it_knocks(name):
    table = real(name)
    close = table["Close"].to_numpy()
    usual = 0.1 / 252**0.5  # a calm market's vol, which makes the crashes look largest
    assert patterns.spikes_and_steps(close, usual, patterns.KNOCKING_DEVIATIONS) == ([], [])
    for extreme in ("High", "Low"):
        assert not patterns.range_spikes(
            close, table[extreme].to_numpy(), usual, patterns.KNOCKING_DEVIATIONS
        )

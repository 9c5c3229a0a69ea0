"""History, fixings and curves in the layouts that they are downloaded in. The prices are made up, but for arch's."""

import gzip
import io
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from pytest import approx

from pricing import Contract, price
from scenarios import InputError, size_limits
from tests.jobs import read, write_job
from tests.series import ARCH, DAYS, MARKET, SPOTS, fixings, history, long, moves, names, prices, puts

CLOSE = prices()
EXPECTED = CLOSE.pct_change().iloc[1:].to_numpy()
FIELDS = {"Open": CLOSE, "High": (CLOSE * 1.01).round(4), "Low": (CLOSE * 0.99).round(4), "Close": CLOSE}
BARS = pd.concat(
    FIELDS | {"Volume": (0 * CLOSE).astype(int) + 120_000}, axis="columns", names=["Price"], sort=False
)


def bars(name):
    return BARS.xs(name, axis="columns", level="Ticker")


def zipped(files):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return saved.getvalue()


def workbook(sheets):
    with pd.ExcelWriter(saved := io.BytesIO()) as writer:
        pd.DataFrame({"About": ["Made up"]}).to_excel(writer, sheet_name="README")
        for title, table in sheets.items():
            table.to_excel(writer, sheet_name=title)
    return saved.getvalue()


def stooq(name):
    table = bars(name).rename(columns={"Volume": "vol"}).reset_index()
    table = table.assign(Date=table["Date"].dt.strftime("%Y%m%d"), ticker=f"{name}.US", per="D", openint=0)
    return table.rename(columns=lambda header: f"<{header.upper()}>").to_csv(index=False)


def in_polish(name):
    headers = ["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie", "Wolumen"]
    return bars(name).set_axis(headers, axis="columns").rename_axis("Data").to_csv()


def each(path, content):
    return {path.format(name=name, lower=name.lower()): content(name) for name in SPOTS}


def flat(form):
    return BARS.set_axis(
        [form.format(field=field, name=name) for field, name in BARS], axis="columns"
    ).to_csv()


DELISTED = {"data/gone.us.txt": "<TICKER>,<DATE>,<CLOSE>\n"}
WITH_RANGES = {
    "yfinance": lambda: {"p.csv": BARS.to_csv()},
    "yfinance by ticker": lambda: {"p.csv": BARS.swaplevel(axis="columns").sort_index(axis="columns").to_csv()},
    "two header rows": lambda: {"p.csv": BARS.rename_axis(index=None, columns=[None, None]).to_csv()},
    "titles above": lambda: {"p.csv": "Closes, made up\nAs of,2026-12-18\n\n" + BARS.to_csv() + "Source: made up\n"},
    "german excel": lambda: {"p.csv": BARS.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y").encode("utf-16")},
    "merged cells": lambda: {"p.xlsx": workbook({"Daily": BARS})},
    "parquet": lambda: {"p.parquet": BARS.to_parquet()},
    "name and field": lambda: {"p.csv": flat("{name}.{field}")},
    "field and name": lambda: {"p.csv": flat("{field}_{name}")},
    "yahoo": lambda: each("{name}.csv", lambda name: bars(name).to_csv(date_format="%Y-%m-%d 00:00:00-05:00")),
    "stooq": lambda: each("{lower}_us_d.csv", lambda name: bars(name).to_csv()),
    "stooq in polish": lambda: each("{lower}_d.csv", in_polish),
    "stooq in bulk": lambda: {"d.zip": zipped(each("data/daily/{lower}.us.txt", stooq) | DELISTED)},
    "a sheet each": lambda: {"p.xlsx": workbook({name: bars(name) for name in SPOTS})},
    "gzip": lambda: each("{name} (1).csv.gz", lambda name: gzip.compress(bars(name).to_csv().encode())),
}  # fmt: skip
CLOSES_ALONE = {
    "wide, newest first": lambda: {"p.csv": CLOSE.assign(OTHER="N/A", **{"": ""})[::-1].to_csv()},
    "no corner, and a total": lambda: {
        "p.csv": CLOSE.rename_axis(None).to_csv(sep="\t") + "Total\t1\t2\t3\n"
    },
    "fred": lambda: each(
        "{lower}/fredgraph.csv", lambda name: CLOSE[name].rename_axis("observation_date").to_csv()
    ),
    "fred zipped": lambda: {"fredgraph.zip": zipped({"README.txt": "Made up", "daily.csv": CLOSE.to_csv()})},
    "overlapping years": lambda: {"a.csv": CLOSE[:150].to_csv(), "b.csv": long(CLOSE[140:])},
}


@pytest.mark.parametrize("layout", WITH_RANGES | CLOSES_ALONE)
def test_each_layout_gives_the_same_history_and_fixings(tmp_path, layout):
    files = (WITH_RANGES | CLOSES_ALONE)[layout]()
    found = history(tmp_path, files)
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-15) and not found.warnings

    book = puts(
        product="floating_lookback", strike=None, barrier_type=None, barrier=None, start=DAYS[0].date()
    )
    found = fixings(tmp_path, files, book=book)
    highest = np.maximum(FIELDS["High"][1:].max(), CLOSE.max()) if layout in WITH_RANGES else CLOSE.max()
    assert found.book.columns["running_extreme"].tolist() == highest.tolist() and not found.warnings


@pytest.mark.parametrize("pattern", ["*/px-*.csv", "**/px-{underlying}.csv", "all.zip#px-{underlying}.csv"])
def test_a_pattern_finds_the_files(tmp_path, pattern):
    files = each("data/px-{name}.csv", lambda name: bars(name).to_csv()) | {"data/px-GONE.csv": "No data"}
    found = history(tmp_path / "[1]", files | {"all.zip": zipped(files)}, file=pattern)
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-15)
    assert ["px-GONE.csv" in warning for warning in found.warnings] == [True] * ("{" not in pattern)


def test_a_lone_file_that_names_no_underlying_serves_a_book_on_one(tmp_path):
    found = history(tmp_path, bars("ACME").to_csv(), book=puts()[:1])
    assert moves(found)["ACME"].to_numpy() == approx(EXPECTED[:, 0], abs=1e-15) and not found.warnings
    anothers = {"MSFT.csv": bars("ACME").to_csv()}
    assert names(history(tmp_path, anothers, book=puts()[:1])) == ["misspelt:MSFT"]
    assert not history(tmp_path, anothers, '[series]\nACME = "MSFT"', book=puts()[:1]).warnings


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"history.csv": bars("ACME").to_csv()}, "no history .* for ACME, BOLT, CRUX"),
        (
            {"p.csv": CLOSE.rename(columns={"ACME": "ACMEE"}).to_csv()},
            r"for ACME; did you mean ACMEE\?.*\[series\]",
        ),
        ({"ACME.csv": bars("ACME").drop(columns="Close").to_csv()}, "no column for spot"),
        (
            {"p.csv": CLOSE.to_csv(), "q.csv": (2 * CLOSE).to_csv()},
            r"q.csv row 2 \(ACME\): spot is .* gives another",
        ),
        ({"p.csv.gz": gzip.compress(CLOSE.to_csv().encode())[:-50]}, "p.csv.gz is not a readable gzip"),
        ({"p.zip": zipped({"p.csv": CLOSE.to_csv()})[:-50]}, "p.zip is not a readable zip"),
        ({"p.zip": zipped({"README": ""})}, "p.zip has no table; it holds README"),
    ],
)
def test_what_cannot_be_read_says_why(tmp_path, files, said):
    with pytest.raises(InputError, match=said):
        history(tmp_path, files)


def test_a_pattern_that_matches_nothing_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"no file matches .*\*.txt"):
        history(tmp_path, {}, file="*.txt")


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped({"book.csv": data})])
def test_any_table_may_be_packed_up_to_the_limit(tmp_path, monkeypatch, pack):
    job = write_job(tmp_path, book=puts(note=" " * 9000), market=MARKET)
    book = tmp_path / "book.csv"
    book.write_bytes(pack(book.read_bytes()))
    assert read(job).book.priceable.sum() == 3
    monkeypatch.setattr(size_limits, "FILE_BYTES", 9000)
    with pytest.raises(InputError, match="unpacks to more than 9,000 bytes"):
        read(job)


@pytest.mark.parametrize("table", [CLOSE, BARS], ids=["wide", "yfinance"])
@pytest.mark.parametrize("traded", [1, 3])
@pytest.mark.parametrize("symbols", [("LOW", "SPOT", "KEY"), ("ACME", "DAY", "SPOT")])
def test_shares_that_are_named_like_fields(tmp_path, table, traded, symbols):
    renamed = dict(zip(SPOTS, symbols, strict=True))
    spots = {renamed[name]: spot for name, spot in list(SPOTS.items())[:traded]}
    market = re.sub("ACME|BOLT|CRUX", lambda found: renamed[found[0]], MARKET)
    market = "\n".join(market.splitlines()[: traded + 1])
    found = history(tmp_path, table.rename(columns=renamed).to_csv(), book=puts(spots), market=market)
    assert moves(found).to_numpy() == approx(EXPECTED[:, :traded], abs=1e-15)


@pytest.mark.parametrize(
    "header",
    [
        "Date,ACME,Date,BOLT,Date,CRUX",
        "Date,ACME,Date.1,BOLT,Date.2,CRUX",
        "ACME Date,ACME Close,BOLT Date,BOLT Close,CRUX Date,CRUX Close",
        "ACME,,BOLT,,CRUX,\nDate,PX_LAST,Date,PX_LAST,Date,PX_LAST",
        "ACME,,BOLT,,CRUX,",
        "CRUX,Date,BOLT,Date,ACME,Date",
    ],
)
def test_downloads_side_by_side_each_keep_their_own_dates(tmp_path, header):
    with_holidays = CLOSE.copy()
    with_holidays.loc[DAYS[[20, 90]], "BOLT"] = np.nan
    pasted = pd.concat([with_holidays[name].dropna().reset_index() for name in SPOTS], axis="columns")
    pasted = pasted.iloc[:, ::-1] if header.endswith("Date") else pasted
    found = history(tmp_path, f"{header}\n{pasted.to_csv(index=False, header=False)}")
    expected = with_holidays.ffill().pct_change()[1:].to_numpy()
    assert moves(found).to_numpy() == approx(expected, abs=1e-15) and not found.warnings


@pytest.mark.parametrize("flag", [1, "Y", 0.5])
def test_a_flag_that_is_headed_adjusted_is_no_price(tmp_path, flag):
    found = history(tmp_path, long(CLOSE).assign(adjusted=flag))
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-15)


def test_fixings_with_only_an_adjusted_close_say_so(tmp_path):
    with pytest.raises(InputError, match="no column for close; its headers are date, Adj Close"):
        fixings(tmp_path, BARS[["Close"]].rename(columns={"Close": "Adj Close"}).to_csv())


def test_history_takes_the_adjusted_close_and_fixings_the_plain_one(tmp_path):
    plain = CLOSE.mul(np.where(DAYS < "2026-07-01", 2, 1), axis="index")
    table = long(plain).assign(**{"Adj Close": long(CLOSE)["close"]})
    found = history(tmp_path, table)
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-15) and not found.warnings
    assert moves(history(tmp_path, table, '[columns.history]\nclose = "spot"')).min().max() < -0.48

    book = puts(
        product="floating_lookback", strike=None, barrier_type=None, barrier=None, start=DAYS[0].date()
    )
    less_dividends = CLOSE.mul(np.where(DAYS < "2026-12-01", 0.97, 1), axis="index")
    found = fixings(tmp_path, long(CLOSE).assign(**{"Adj Close": long(less_dividends)["close"]}), book=book)
    assert found.book.columns["running_extreme"].tolist() == CLOSE.max().tolist() and not found.warnings


@pytest.mark.parametrize("mark", [".", "null", "N/A", "-", "", "#N/A", "ND"])
def test_a_missing_mark_is_a_day_with_no_row(tmp_path, mark):
    marked = CLOSE.astype(object)
    marked.iloc[200, 0] = mark
    expected = CLOSE.mask(marked == mark).ffill().pct_change()[1:].to_numpy()
    for table in (marked.to_csv(), long(marked)):
        found = history(tmp_path, table)
        assert moves(found).to_numpy() == approx(expected, abs=1e-15) and not found.warnings
    [warning] = fixings(tmp_path, marked.to_csv()).warnings
    assert f"ACME: fixings are missing on 1 of its observation dates, the first {DAYS[200].date()}" in warning


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "bad", ["{date},ACME,-37.63", "{date},ACME,oops", "2026-13-45,ACME,99", "{date},ACME,1,000"]
)
def test_a_bad_row_stops_a_history_only_if_it_is_read(tmp_path, bad, newest_first):
    def with_bad_row(at):
        lines = long(CLOSE[["ACME"]]).to_csv(index=False).splitlines()
        lines[at + 1] = bad.format(date=DAYS[at].date())
        return "\n".join([lines[0], *lines[1:][:: -1 if newest_first else 1], ""])

    found = history(tmp_path, with_bad_row(148), "window = 100", book=puts()[:1])
    assert moves(found)["ACME"].to_numpy() == approx(EXPECTED[-100:, 0], abs=1e-15) and not found.warnings
    with pytest.raises(InputError, match=rf"history.csv row {252 - 150 if newest_first else 152} \(ACME\): "):
        history(tmp_path, with_bad_row(150), "window = 100", book=puts()[:1])


def test_rows_from_before_1950_are_passed_over(tmp_path):
    header, rows = CLOSE.to_csv().split("\n", 1)
    assert len(moves(history(tmp_path, f"{header}\n1789-05-01,1,1,1\n1949-12-30,2,2,2\n{rows}"))) == 250


def test_a_bad_dividend_or_holiday_rejects_only_its_own_underlying(tmp_path):
    files = dict(
        d_csv="underlying,date,amount\nBOLT,2027-03-01,x\nELSE,?,1\n", h_csv="date,underlying\nsoon,CRUX\n"
    )
    job = write_job(
        tmp_path, book=puts(), market=MARKET, top='dividends = "d.csv"\nholidays = "h.csv"', **files
    )
    causes = read(job).problems.set_index("trade")["cause"]
    assert "d.csv row 2: amount is x" in causes["BOLT"] and "h.csv row 2: date is soon" in causes["CRUX"]
    assert len(causes) == 2


FX_MARKET = """\
underlying,spot,vol,rate,dividend,currency,fx
EURUSD,1.1,20%,4%,2%,USD,
USDJPY,150,20%,1%,4%,JPY,1/USDJPY
GBPUSD,1.25,20%,4%,4%,USD,
"""
FX_SPOTS = {"EURUSD": 1.1, "USDJPY": 150.0, "GBPUSD": 1.25}
PAIRS = (CLOSE / CLOSE.iloc[-1] * list(FX_SPOTS.values())).set_axis(list(FX_SPOTS), axis="columns")
PER_EURO = pd.DataFrame(
    {
        "USD": PAIRS["EURUSD"],
        "JPY": PAIRS["EURUSD"] * PAIRS["USDJPY"],
        "GBP": PAIRS["EURUSD"] / PAIRS["GBPUSD"],
    }
)
FX_FILES = {
    "yahoo": PAIRS.set_axis(["EURUSD=X", "JPY=X", "GBPUSD=X"], axis="columns").to_csv(),
    "fred": PAIRS.set_axis(["DEXUSEU", "DEXJPUS", "DEXUSUK"], axis="columns").to_csv(),
    "turned over": (1 / PAIRS).set_axis(["USDEUR", "JPY/USD", "USDGBP"], axis="columns").to_csv(),
    "ecb": zipped({"eurofxref-hist.csv": PER_EURO.assign(CYP="N/A", Note="x", **{"": ""})[::-1].to_csv()}),
    "ecb's portal": PER_EURO.rename(columns="Rate (EXR.D.{}.EUR.SP00.A)".format)
    .assign(**{"TIME PERIOD": DAYS.strftime("%d %b %Y")})
    .to_csv(),
    "ecb's api": long(PER_EURO.rename(columns="EXR.D.{}.EUR.SP00.A".format))
    .set_axis(["TIME_PERIOD", "KEY", "OBS_VALUE"], axis="columns")
    .assign(FREQ="D", CURRENCY_DENOM="EUR"),
}


@pytest.mark.parametrize("vendor", FX_FILES)
def test_pairs_under_each_vendors_names(tmp_path, vendor):
    found = history(tmp_path, FX_FILES[vendor], book=puts(FX_SPOTS), market=FX_MARKET)
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-12) and not found.warnings
    book = puts(
        FX_SPOTS,
        product="floating_lookback",
        strike=None,
        barrier_type=None,
        barrier=None,
        start="2026-01-02",
    )
    found = fixings(tmp_path, FX_FILES[vendor], book=book, market=FX_MARKET)
    assert found.book.columns["running_extreme"].tolist() == approx(PAIRS.max().tolist(), rel=1e-12)


def test_series_says_whose_spot_vol_and_rate_a_download_is(tmp_path):
    index = (20 - 30 * np.log(CLOSE["ACME"] / 100)).round(2)
    bills = pd.Series(3 + np.sin(np.arange(len(DAYS))) / 10, DAYS).round(2)
    table = pd.DataFrame({"^ACM": CLOSE["ACME"], "^VIX": index, "DGS3MO": bills}).rename_axis("Date")
    series = '[series]\nACME = { spot = "^ACM", vol = "^VIX" }\nUSD = { rate = "DGS3MO" }'
    found = history(tmp_path, table.to_csv(), series, book=puts()[:1])
    for quote, expected in (
        ("spot", EXPECTED[:, 0]),
        ("vol", np.diff(index) / 100),
        ("rate", np.diff(bills) / 100),
    ):
        assert moves(found, quote)["ACME"].to_numpy() == approx(expected, abs=1e-15)
    assert not found.warnings

    in_points = history(tmp_path, long(CLOSE[["ACME"]]).assign(vol=index.to_numpy()), book=puts()[:1])
    assert moves(in_points, "vol").equals(moves(found, "vol"))
    with pytest.raises(InputError, match=r"no series \^VIX, which \[series\] gives as the vol of ACME"):
        history(tmp_path, table.drop(columns="^VIX").to_csv(), series, book=puts()[:1])
    assert "[series] names ACNE" in history(tmp_path, CLOSE.to_csv(), '[series]\nACNE = "X"').warnings[0]


def test_columns_and_files_can_apply_to_one_file(tmp_path):
    table = long(CLOSE, "Kurs").assign(Date=lambda rows: rows["Date"].dt.strftime("%m/%d/%Y"))
    book = puts(expiry="01/12/2027").rename(columns={"strike": "Kurs"})
    settings = """
        [columns]
        Kurs = "strike"
        [columns."hist*.csv"]
        Kurs = "spot"
        [columns."old.csv"]
        Kurs = "spot"
        [files]
        day_first = true
        [files.history]
        day_first = false
    """
    found = history(tmp_path, table, settings, book=book)
    assert moves(found).to_numpy() == approx(EXPECTED, abs=1e-15)
    assert found.book.columns[["strike", "expiry"]].iloc[0].tolist() == [100, "2027-12-01"]
    assert ["a table for old.csv, but no such file" in warning for warning in found.warnings] == [True]


@pytest.mark.parametrize(
    ("tenor", "days"),
    [("ON", 1), ("T/N", 2), ("SN", 3), ("1 Wk", 7), ("1 Mo", 31), ("1.5 Month", 46),
     ("2 Yr", 731), ("1Y6M", 548), ("8.5E-02", 31.025)],
)  # fmt: skip
def test_tenors(tmp_path, tenor, days):
    curves = f"currency,expiry,rate\nUSD,{tenor},4%\n"
    found = read(write_job(tmp_path, book=puts(), market=MARKET, top='curves = "c.csv"', c_csv=curves))
    assert found.market_data.curves["years"].tolist() == approx([days / 365] * 3, rel=1e-15)


TREASURY = """\
Date,"1 Mo","1.5 Month","3 Mo","6 Mo","1 Yr","2 Yr","5 Yr","10 Yr"
12/21/2026,9,9,9,9,9,9,9,oops
12/18/2026,4.31,,4.25,4.12,3.98,3.71,3.85,4.30
12/17/2026,4.30,4.29,4.24,4.10,3.95,3.70,3.80,4.25
"""


def treasury(folder, text, **choices):
    return read(
        write_job(folder, book=puts()[:1], market=MARKET, top='curves = "c.csv"', c_csv=text, **choices)
    )


def test_the_treasurys_par_yields_give_quantlibs_zero_curve(tmp_path):
    ql.Settings.instance().evaluationDate = today = ql.Date(18, 12, 2026)
    no_holidays, actual = ql.NullCalendar(), ql.Actual365Fixed()
    helpers = [
        ql.DepositRateHelper(
            rate / 100, ql.Period(months, ql.Months), 0, no_holidays, ql.Unadjusted, False, actual
        )
        for months, rate in {1: 4.31, 3: 4.25, 6: 4.12}.items()
    ]
    for years, coupon in {1: 3.98, 2: 3.71, 5: 3.85, 10: 4.30}.items():
        dates = ql.MakeSchedule(today, today + ql.Period(years, ql.Years), ql.Period(6, ql.Months))
        par = ql.QuoteHandle(ql.SimpleQuote(100))
        helpers.append(
            ql.FixedRateBondHelper(par, 0, 100, dates, [coupon / 100], ql.Thirty360(ql.Thirty360.USA))
        )
    curve = ql.PiecewiseLogLinearDiscount(today, helpers, actual)

    found = treasury(tmp_path, TREASURY)
    pillars = found.market_data.curves.query("underlying == 'ACME'")
    assert pillars["zero"].tolist() == approx(
        [-np.log(curve.discount(t)) / t for t in pillars["years"]], abs=1e-11
    )
    assert len(pillars) == 7 and names(found) == ["par_yields:USD"]

    as_fred = "observation_date,DGS1MO,DGS3MO,DGS6MO,DGS1,DGS2,DGS5,DGS10\n"
    as_fred += "2026-12-18,4.31,4.25,4.12,3.98,3.71,3.85,4.30"
    assert treasury(tmp_path, as_fred).market_data.curves.equals(found.market_data.curves)
    assert "stale:curves:2026-12-17" in names(treasury(tmp_path, TREASURY.replace("12/18", "12/22")))
    with pytest.raises(InputError, match=r"c.csv row 2: 10 Yr is oops"):
        treasury(tmp_path, TREASURY, as_of="2026-12-21")


@pytest.mark.parametrize(
    ("headers", "cells", "said"),
    [
        ("5 YR,7 YR,10 YR", "1.5,1.7,1.9", "real yields"),
        ("1 Mo,1 Yr,10 Yr", "0.043,0.04,0.043", "too small to be in per cent"),
        ("1 Mo,1 Yr,10 Yr", "4.3,,", "has only 1 yield"),
        ("Currency,1 Mo,1 Yr,10 Yr", "EUR,2,2.1,2.5", "its Currency is not always USD"),
    ],
)
def test_a_table_that_only_looks_like_the_treasurys_is_refused(tmp_path, headers, cells, said):
    with pytest.raises(InputError, match=said):
        treasury(tmp_path, f"Date,{headers}\n12/18/2026,{cells}\n")


def test_archs_files_give_a_var_by_the_job_in_the_manual(tmp_path, run):
    manual = (Path(__file__).parents[2] / "docs/how-to/downloads.md").read_text(encoding="utf-8")
    example = manual[manual.index("## A VaR from real history") :]
    book, market = re.findall(r"```csv\n(.*?)```", example, re.DOTALL)
    [job] = re.findall(r"```toml\n(.*?)```", example, re.DOTALL)
    for name, text in {"job.toml": job, "book.csv": book, "market.csv": market}.items():
        (tmp_path / name).write_text(text)
    shutil.copytree(ARCH, tmp_path / "data")
    summary = run(tmp_path / "job.toml").summary

    def closes(name):
        table = pd.read_csv(ARCH / name / f"{name}.csv.gz", index_col="Date", parse_dates=True, na_values=".")
        return table.get("Adj Close", table.iloc[:, 0]).dropna()[:"2018-12-31"]

    levels = pd.DataFrame({name: closes(name) for name in ("sp500", "nasdaq", "wti", "vix")})
    levels = levels.dropna(subset=["sp500", "nasdaq", "wti"], how="all").ffill().tail(1001)
    changes = levels.pct_change().assign(vix=levels["vix"].diff() / 100).fillna(0)  # the first is today
    put = Contract(
        product="barrier", option="put", strike=2500, barrier_type="down_in", barrier=2000, expiry=354 / 365
    )
    puts_each = price(
        put, spot=2506.85 * (1 + changes["sp500"]), vol=0.2542 + changes["vix"], rate=0.025, dividend=0.02
    )
    values = (
        -400 * puts_each.price + 100 * 6635.28 * (1 + changes["nasdaq"]) - 5000 * 45.15 * (1 + changes["wti"])
    )
    var = -np.sort(values.iloc[1:] - values.iloc[0])[9]
    assert summary["var"]["0.99"] == approx(var, rel=1e-10) and f"{var:,.0f}" in example
    assert not summary["warnings"]

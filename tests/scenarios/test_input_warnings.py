"""Values that are legal but absurd: what is certainly wrong is rejected, and what is suspect is named."""

import json

import pandas as pd
import pytest
import xarray as xr

from flows.demo import write_demo
from scenarios import InputError
from tests.jobs import BOOK, MARKET, priced, read, write_job
from tests.series import names


def market(old, new, text=MARKET):
    assert text.count(old) == 1
    return text.replace(old, new)


def trade(folder, *, market=MARKET, top="", **terms):
    plain = dict(
        product="barrier", option="call", strike=1.1, barrier_type="up_out", barrier=1.2, quantity=1e6
    )
    book = pd.DataFrame([dict(trade_id="T", underlying="EURUSD", expiry="2027-06-18") | plain | terms])
    return read(write_job(folder, book=book, market=market, top=top))


def outcome(inputs):
    """The columns that rejected a trade, and the names of the warnings."""
    return inputs.problems["column"].tolist(), names(inputs)


def test_clean_data_raises_no_warning(tmp_path):
    assert outcome(read(write_job(tmp_path))) == ([], [])
    assert outcome(read(write_demo(tmp_path / "demo")[0])) == ([], [])


@pytest.mark.parametrize(
    ("old", "new", "name", "said"),
    [
        ("0.04,0.015", "0.04,0.44", "percent:ACME", "row 2 (ACME): dividend is 0.44, which is read as 44%"),
        ("0.04,0.015", "0.04,44%", "percent:ACME", "was 0.44% meant?"),
        ("0.11,0.005", "0.11,0.1", "percent:USDJPY", "row 5 (USDJPY): rate is 0.1"),
        ("0.11,0.005", "0.11,-0.1", "percent:USDJPY", "if -0.1% was meant"),
        ("100,0.24", "100,2.4", "percent:ACME", "vol is 2.4, which is read as 240%"),
        ("100,0.24", "100,0.24%", "percent:ACME", "was 24% meant?"),
        ("150,0.11", "150,0.9", "percent:USDJPY", "vol is 0.9"),
        ("0.24,0.04", "0.24,0.05", "two_rates:USD", "row 2 (ACME): rate gives USD a rate of 5.00%, but"),
        ("0.18,0.025", "0.18,0.035", "two_rates:EUR", "row 4 (DAX)"),
        (
            "EUR,EURUSD",
            "EUR,1.18",
            "fx:DAX",
            "row 4 (DAX): fx is 1.18, but EURUSD gives 1.08 USD for one EUR",
        ),
    ],
)
def test_a_suspect_quote_is_priced_and_named(tmp_path, old, new, name, said):
    found = read(write_job(tmp_path, market=market(old, new)))
    assert outcome(found) == ([], [name]) and said in found.warnings[0]


@pytest.mark.parametrize(
    ("old", "new"), [("0.04,0.015", "0.04,0.1"), ("0.04,0.015", "0.04,18%"), ("EUR,EURUSD", "EUR,1.1")]
)
def test_a_quote_that_is_only_high_is_not(tmp_path, old, new):
    unread = "IDLE,100,3,0.6,0.6,TRY,40\n"
    assert outcome(read(write_job(tmp_path, market=market(old, new) + unread))) == ([], [])


@pytest.mark.parametrize(
    ("rates", "said"),
    [
        ("0.05 0.09 0.17 0.66", "row 4 (GBP): rate is 0.17, which is read as 17%"),
        ("4% 0.04% 4% 4%", "row 3 (GBP): rate is 0.04%, between 4.00% and 4.00%"),
        ("0.05 0.06 0.07 0.08", None),
    ],
)
def test_a_curve_in_per_cent_without_its_sign(tmp_path, rates, said):
    curves = pd.DataFrame({"currency": "GBP", "expiry": ["1M", "6M", "1Y", "3Y"], "rate": rates.split()})
    quotes = market("0.04,0.015,USD,", ",0.015,GBP,1.3")
    found = read(write_job(tmp_path, market=quotes, top='curves = "c.csv"', c_csv=curves))
    assert names(found) == ["percent:GBP"] * bool(said) and (not said or said in found.warnings[0])


@pytest.mark.parametrize(
    ("old", "new", "rejected", "said"),
    [
        (
            "1/USDJPY",
            "150",
            "E",
            "row 5 (USDJPY): fx is 150, but 1/USDJPY gives 0.00666667 USD for one JPY; it is upside",
        ),
        ("EUR,EURUSD", "EUR,0.926", "C", "it is upside down"),
        ("EUR,EURUSD", "EUR,0.0067", "C", "another currency's"),
    ],
)
def test_an_fx_that_a_pair_contradicts_rejects_its_trades(tmp_path, old, new, rejected, said):
    found = read(write_job(tmp_path, market=market(old, new)))
    assert found.problems["trade"].tolist() == [rejected] and said in found.problems["cause"][0]
    assert not found.warnings


def test_an_fx_with_no_pair_is_set_beside_its_neighbours(tmp_path):
    def with_fx(one, other):
        rows = f"ACME,100,0.24,0.04,0,GBP,{one}\nDAX,18000,0.18,0.04,0,GBP,{other}\n"
        quotes = "".join(line for line in MARKET.splitlines(True) if not line.startswith(("ACME", "DAX")))
        return names(read(write_job(tmp_path, market=quotes + rows)))

    assert [with_fx(1.3, 1.3), with_fx(1.3, 0.77), with_fx(1.3, 130)] == [
        [],
        ["two_rates:GBP:fx"],
        ["fx:DAX"],
    ]


def test_a_cross_far_from_its_legs(tmp_path):
    assert names(read(write_job(tmp_path, market=MARKET + "EURJPY,170,0.1,0.005,0.025,JPY,1/USDJPY\n"))) == [
        "fx:EURJPY"
    ]


def test_a_pair_that_is_quoted_upside_down(tmp_path):
    quotes = "underlying,spot,vol,rate,dividend,currency,fx\nUSDJPY,0.0067,0.11,0.005,0.04,JPY,1/USDJPY\n"
    [warning] = trade(tmp_path, market=quotes, underlying="USDJPY", strike=0.0067, barrier=0.007).warnings
    assert "row 2 (USDJPY): spot is 0.0067, but one USD is worth roughly 140 JPY" in warning


@pytest.mark.parametrize(("spot", "warned"), [(200, ["level:T"]), (150, [])])
def test_a_strike_of_just_100_beside_a_barrier(tmp_path, spot, warned):
    terms = dict(underlying="ACME", strike=100, barrier_type="down_in", barrier=90)
    assert names(trade(tmp_path, market=market("ACME,100", f"ACME,{spot}"), **terms)) == warned


DAX = dict(underlying="DAX", quantity=100)
TOUCH = dict(product="touch", option=None, strike=None, barrier_type="up_in")


@pytest.mark.parametrize(
    ("terms", "rejected", "warned"),
    [
        (dict(rebate=5000), ["rebate"], []),
        (dict(rebate=5000, payout_currency="EUR"), ["rebate"], []),
        (dict(rebate=5000, quantity=1), [], ["cash:T"]),
        (dict(rebate=0.005), [], []),
        (DAX | dict(strike=18000, barrier=20000, rebate=50_000), [], ["cash:T"]),
        (DAX | dict(strike=18000, barrier=20000, rebate=500), [], []),
        (TOUCH | dict(payout=1e6), ["payout"], []),
        (TOUCH | dict(payout=5000, quantity=5000), [], ["cash:T"]),
        (TOUCH | dict(payout=1e6, quantity=-1), [], []),
        (TOUCH | dict(payout=1), [], []),
        (DAX | TOUCH | dict(barrier=20000, payout=50_000), [], ["cash:T"]),
        (dict(premium=0.0066), [], []),
        (dict(strike=100, barrier=110), ["strike"], []),
        (dict(product="vanilla", strike=100, barrier_type=None, barrier=None), [], ["level:T"]),
        (DAX | dict(strike=100, barrier=110, knocked="yes"), [], ["level:T"]),
        (DAX | dict(strike=1, barrier_type="down_in", barrier=0.7), [], ["level:T"]),
        (DAX | dict(strike=18000, barrier_type="down_in", barrier=70), [], ["level:T"]),
        (DAX | dict(strike=1_800_000, barrier=2_000_000), [], ["level:T"]),
        (DAX | dict(strike=9000, barrier=36000), [], []),
        (dict(underlying="ACME", strike=0.0001, barrier=999_999), [], ["level:T"]),
        (dict(underlying="ACME", strike=100, barrier_type="down_in", barrier=30), [], []),
        (dict(expiry="18-06-27"), [], []),
        (dict(expiry="27-06-18"), [], ["expiry:T"]),
        (dict(expiry="27-06-26"), [], ["expiry:T"]),
        (dict(expiry="2072-06-18"), [], ["expiry:T"]),
        (dict(expiry="2026-06-18"), [], []),
    ],
    ids=str,
)
def test_a_trades_sizes_and_expiry(tmp_path, terms, rejected, warned):
    assert outcome(trade(tmp_path, **terms)) == (rejected, warned)


def test_the_likely_cause_is_given(tmp_path):
    [warning] = trade(tmp_path, **DAX, strike=18000, barrier_type="down_in", barrier=70).warnings
    assert (
        "book.csv row 2 (T): barrier is 70, far from the spot of 18000; is it per cent" in warning
        and "12600" in warning
    )
    assert "if the year comes first, write 2027-06-18" in trade(tmp_path, expiry="27-06-18").warnings[0]


def test_years_read_from_the_wrong_end_that_all_fall_ahead(tmp_path):
    book = pd.DataFrame(dict(trade_id=list("ABCD"), expiry=["27-03-31", "27-06-30", "27-09-30", "28-01-31"]))
    book = book.assign(underlying="ACME", product="vanilla", option="call", strike=100)
    [warning] = read(write_job(tmp_path, book=book)).warnings
    assert "if the year comes first, write 2027-03-31" in warning


def test_a_rebate_per_unit_has_the_value_of_the_total(tmp_path):
    quotes = "underlying,spot,vol,rate,dividend,currency\nEURUSD,1.08,8%,4%,2.5%,USD\n"
    trade(tmp_path, market=quotes, rebate=5000 / 1e6)
    assert 1e6 * priced(tmp_path / "job.toml").at["T", "price"] == pytest.approx(11_595.62, abs=0.005)


def dated(header, date):
    lines = MARKET.splitlines()
    return "\n".join(
        [
            f"{lines[0]},{header}",
            *(f"{line},{date}" for line in lines[1:]),
            "IDLE,1,0.2,0.04,0,USD,,2020-01-01\n",
        ]
    )


@pytest.mark.parametrize(
    ("quotes", "said"),
    [
        (
            dated("Date", "2026-12-17"),
            "market.csv row 2: Date is 2026-12-17, but as_of is 2026-12-18 (4 such rows)",
        ),
        (dated("Last Updated", "17/12/2026 17:30"), "Last Updated is 17/12/2026 17:30"),
        ("Closing prices as of 17 Dec 2026\n" + MARKET, "its title has the date 17 Dec 2026"),
        (dated("Snap Date", "2026-12-17"), "Snap Date is 2026-12-17"),
        (dated("As Of", "18-Dec-2026"), None),
        (dated("Value Date", "2026-12-22"), None),
    ],
)
def test_a_market_of_another_day(tmp_path, quotes, said):
    found = read(write_job(tmp_path, market=quotes))
    assert names(found) == ["stale:market:2026-12-17"] * bool(said) and (
        not said or said in found.warnings[0]
    )


def test_a_date_in_a_files_name_or_in_the_book_and_fridays_market_on_a_sunday(tmp_path):
    job = write_job(tmp_path, m_20261217_csv=MARKET)
    assert names(read(job, market=tmp_path / "m_20261217.csv")) == ["stale:market:2026-12-17"]
    assert names(trade(tmp_path, **{"COB Date": "2026-12-11", "Trade Date": "2026-01-05"}, knocked="no")) == [
        "stale:book:2026-12-11"
    ]
    assert not read(write_job(tmp_path, market=dated("Date", "2026-12-18"), as_of="2026-12-20")).warnings


def test_a_shock_in_per_cent_without_its_sign(tmp_path):
    rest = '[grid]\nvol = [0, 1, 2]\n[[stress]]\nname = "Hike"\nrate = 0.25\n'
    assert names(read(write_job(tmp_path, rest))) == ["percent:grid", "percent:Hike"]


@pytest.mark.parametrize(
    ("rows", "idle"),
    [
        ("Crash,-25%,\nSource: the risk committee,,", "row 3 (Source: the risk committee)"),
        ("Crash,-25%,\nCrash,,DAX\nRally,,", "row 3 (Crash), row 4 (Rally)"),
        ("Crash,,\nCrash,-25%,DAX\nBase,0,", None),
    ],
)
def test_a_row_of_stresses_with_no_shock_is_named(tmp_path, rows, idle):
    stresses = f"name,spot,underlying\n{rows}\n"
    warnings = read(write_job(tmp_path, top='stress_file = "stresses.csv"', stresses_csv=stresses)).warnings
    expected = f"stresses.csv: no shock is given in {idle}, so nothing moves; write 0 if that is meant"
    assert list(warnings) == ([expected] if idle else [])


def test_many_of_a_kind_are_counted(tmp_path):
    book = pd.DataFrame(
        dict(trade_id=range(500), underlying="DAX", product="vanilla", option="call", strike=100)
    )
    warnings = read(
        write_job(tmp_path, book=book.assign(expiry="2027-06-18"), top='accept = "level:3"')
    ).warnings
    assert len(warnings) == 11 and warnings[-1].startswith(
        '489 more of the kind "level", starting with 11, 12'
    )


@pytest.mark.parametrize(
    ("accept", "left"),
    [
        (["percent"], []),
        (["Percent:acme"], ["percent:USDJPY"]),
        (["percent:ACM", "fx"], ["percent:ACME", "percent:USDJPY"]),
    ],
)
def test_a_job_accepts_a_kind_or_one_subject(tmp_path, accept, left):
    quotes = market("0.04,0.015", "0.04,0.44", market("150,0.11", "150,0.9"))
    found = read(write_job(tmp_path, market=quotes, top=f"accept = {accept}"))
    assert names(found) == left and len(found.accepted) == 2 - len(left)


@pytest.mark.parametrize(
    ("top", "said"),
    [
        (
            'accept = ["spkie:ACME"]',
            r"accept\[1\] is 'spkie:ACME', which names no kind of warning; did you mean spike",
        ),
        (f"repair_tolerance = {'9' * 400}", "too large"),
        ("[columns.book.csv]\nA = 'strike'", "a file's name needs quotes"),
        ("[files.history]\ndecimel = ','", "unknown key files.history.decimel; did you mean decimal"),
        ("[series]\nACME = { vols = 'VIX' }", "unknown key series.ACME.vols; did you mean vol"),
    ],
)
def test_a_mistake_in_these_settings(tmp_path, top, said):
    with pytest.raises(InputError, match=said):
        read(write_job(tmp_path, top=top))


def test_a_warning_reaches_the_console_the_cube_and_the_report_until_it_is_accepted(tmp_path, command):
    quotes = MARKET + "USDTRY,40,25%,45%,4%,TRY,1/USDTRY\n"
    book = BOOK + "L,FX,USDTRY,vanilla,call,45,,,,,,,2027-06-18,,1000,\n"
    said = "market.csv row 6 (USDTRY): rate is 45%"
    cube, report = tmp_path / "cube.zarr", tmp_path / "cube.html"
    code, _, errors = command("run", write_job(tmp_path, "", book=book, market=quotes))
    assert code == 0 and f"Warning: {said}" in errors and 'accept = ["percent:USDTRY"]' in errors
    assert (
        said in xr.open_zarr(cube).attrs["warnings"][0]
        and said in report.read_text().split("Data problems")[1]
    )

    job = write_job(tmp_path, "", book=book, market=quotes, top='accept = ["percent:USDTRY"]')
    code, _, errors = command("run", job, "--overwrite")
    shown = json.loads(command("show", cube, "--json")[1])
    assert code == 0 and "Warning" not in errors and shown["warnings"] == [] and said in shown["accepted"][0]
    assert "The job accepts 1 warning" in report.read_text() and "No data problems" in report.read_text()
    assert "Labels        book.csv: sector\n" in command("check", job)[1]

"""Shares that are quoted in hundredths of a currency."""

import pytest
from pytest import approx

from tests.fx import Run, call, calls, stress

IN_PENCE = call(500, 520, 0.3, 0.04, 0.02)
CABLE = "GBPUSD,1.25,8%,4%,4%,USD,\n"


def market(currency="GBp", fx="", spot=500, others=""):
    return f"underlying,spot,vol,rate,dividend,currency,fx\nVOD,{spot},30%,4%,2%,{currency},{fx}\n{others}"


def run(folder, rest="", *, strike=520, book=None, **job):
    return Run(folder, rest, book=calls({"VOD": strike}, **book or {}), **job)


@pytest.mark.parametrize(
    ("minor", "major"), [("GBp", "GBP"), ("GBX", "GBP"), ("gbx", "gbp"), ("ZAc", "ZAR"), ("ILA", "ILS")]
)
@pytest.mark.parametrize("fx", ["", 0.01])
def test_it_is_a_hundredth_of_its_currency_with_no_fx(tmp_path, minor, major, fx):
    found = run(tmp_path, market=market(minor, fx), currency=major)
    assert found.value["VOD"] == approx(IN_PENCE / 100, rel=1e-12)
    assert found.terms.at["VOD", "strike"] == 520 and not found.warnings


@pytest.mark.parametrize(
    ("fx", "others", "is_warned_of"),
    [
        ("GBPUSD", CABLE, False),
        ("1/USDGBP", "USDGBP,0.8,8%,4%,4%,GBP,1/USDGBP\n", False),
        ("GBXUSD", "GBXUSD,0.0125,8%,4%,4%,USD,\n", False),
        (0.0125, "", False),
        (1.25, "", True),
    ],
)
def test_an_fx_may_be_the_rate_of_a_penny_or_of_a_pound(tmp_path, fx, others, is_warned_of):
    found = run(tmp_path, market=market(fx=fx, others=others))
    assert found.value["VOD"] == approx(IN_PENCE * 0.0125, rel=1e-12)
    assert ("scaled by 100" in found.warnings) == is_warned_of


def test_an_fx_that_nothing_can_check_is_taken_as_written_with_a_warning(tmp_path):
    found = run(tmp_path, market=market(fx=1.1), currency="INR")
    assert found.value["VOD"] == approx(IN_PENCE * 1.1) and "taken as written" in found.warnings
    found = run(tmp_path, market=market(fx=110, others="FTSE,8000,15%,4%,3%,GBP,110\n"), currency="INR")
    assert found.value["VOD"] == approx(IN_PENCE * 1.1) and "scaled by 100" in found.warnings


def test_its_conversion_moves_with_the_pair(tmp_path):
    found = run(
        tmp_path, stress('underlying = "GBPUSD"; spot = -0.1'), market=market(fx="GBPUSD", others=CABLE)
    )
    assert found.stress.at["VOD", 0] == approx(-0.1 * IN_PENCE * 0.0125, rel=1e-12)


@pytest.mark.parametrize(
    ("asked", "others", "totals", "scale"),
    [("", "", "GBp", 1), ("", "FTSE,8000,15%,4%,3%,GBP,\n", "GBP", 0.01), ("gbx", "", "GBX", 1)],
)
def test_the_totals_are_in_pounds_unless_all_is_in_pence(tmp_path, asked, others, totals, scale):
    found = run(tmp_path, market=market(others=others), currency=asked)
    assert found.plan.inputs.market_data.currency == totals
    assert found.value["VOD"] == approx(IN_PENCE * scale, rel=1e-12)


def test_pounds_are_converted_into_totals_in_pence(tmp_path):
    found = run(tmp_path, market=market("GBP", spot=5), strike=5.2, currency="GBp")
    assert found.value["VOD"] == approx(IN_PENCE, rel=1e-12)


@pytest.mark.parametrize("owners", [["GBP"], ["GBX"], ["GBP", "GBX"]])
def test_it_uses_its_major_currencys_curve_and_holidays(tmp_path, owners):
    found = run(
        tmp_path,
        market=market(),
        currency="GBP",
        top='curves = "curves.csv"\nholidays = "holidays.csv"',
        curves_csv="currency,expiry,rate\n" + "".join(f"{owner},1Y,6%\n" for owner in owners),
        holidays_csv=f"currency,date\n{owners[0]},2026-12-25\n",
    )
    assert found.value["VOD"] == approx(call(500, 520, 0.3, 0.06, 0.02) / 100, rel=1e-12)
    assert list(found.plan.inputs.market_data.holidays["underlying"]) == ["VOD"]


@pytest.mark.parametrize(
    ("quoted", "spot", "booked", "unit"), [("GBp", 500, "GBP", 0.01), ("GBP", 5, "GBX", 1)]
)
def test_a_trade_in_the_other_unit_is_rescaled(tmp_path, quoted, spot, booked, unit):
    def knock_out(folder, unit, currency, quotes):
        terms = dict(product="barrier", barrier_type="up_out", barrier=700 * unit, rebate=20 * unit)
        book = terms | dict(price_currency=currency)
        return run(folder, strike=520 * unit, book=book, market=quotes, currency="GBP").value["VOD"]

    expected = knock_out(tmp_path, 0.01, "GBP", market("GBP", spot=5))
    assert knock_out(tmp_path, unit, booked, market(quoted, spot=spot)) == approx(expected, rel=1e-12)


def test_a_payout_in_pounds_on_a_share_in_pence_is_so_many_pounds(tmp_path):
    touch = dict(product="touch", barrier_type="up_in", barrier=600, knocked="yes", pay_at="expiry", payout=7)
    found = run(
        tmp_path, strike=None, book=touch | dict(payout_currency="GBP"), market=market(), currency="GBP"
    )
    assert found.value["VOD"] == approx(7 * 0.9607894391523232, rel=1e-12)  # e^−0.04


def test_levels_in_pence_under_the_code_for_pounds_are_left_with_a_warning(tmp_path):
    found = run(tmp_path, book=dict(price_currency="GBP"), market=market(fx=0.0125))
    assert (
        found.value["VOD"] == approx(IN_PENCE * 0.0125) and "near a spot in its minor unit" in found.warnings
    )


@pytest.mark.parametrize(
    ("quotes", "booked", "totals", "cause"),
    [
        (market(fx=0.5), "", "GBP", "units of one currency"),
        (market(), "", "USD", "fx is empty"),
        (market(), "EUR", "GBP", "prices the underlying in another"),
        (market("GBP"), "GBp", "GBP", "not in the units that the two files say"),
        (market("", spot=5), "GBp", "", "give the market a currency"),
    ],
)
def test_units_that_do_not_fit_are_rejected(tmp_path, quotes, booked, totals, cause):
    assert (
        cause
        in run(tmp_path, book=dict(price_currency=booked), market=quotes, currency=totals).message["VOD"]
    )

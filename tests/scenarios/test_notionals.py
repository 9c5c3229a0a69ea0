"""What a notional's currency says of a trade's side, and of what it pays."""

import math

import pandas as pd
import pytest

from scenarios import InputError
from tests import jobs

YEARS = 182 / 365
FORWARD = dict(underlying="USDJPY", product="forward", strike=140, expiry="2027-06-18")
TOUCH = dict(underlying="USDJPY", product="One Touch", barrier_type="Down", barrier=145, expiry="2027-06-18")
DIGITAL = dict(underlying="USDJPY", product="digital", option="put", strike=145, expiry="2027-06-18")
YEN, DOLLARS = {"Notional Ccy": "JPY"}, {"Notional Ccy": "USD"}
# In yen, at the market's spot and rates: 1.4bn yen to be received, and 10m dollars to be paid.
LONG_YEN = 1.4e9 * math.exp(-0.005 * YEARS) - 1e7 * 150 * math.exp(-0.04 * YEARS)


def job(folder, *rows):
    book = pd.DataFrame([dict(trade_id=f"T{at}") | row for at, row in enumerate(rows)])
    return jobs.write_job(folder, "", book=book)


def values(folder, *rows):
    found = jobs.priced(job(folder, *rows)).sort_index()
    return (found["price"] * found["quantity"]).tolist()


def test_a_hedge_buys_the_currency_that_its_notional_is_in(tmp_path):
    buy_yen = FORWARD | YEN | dict(side="Buy", quantity=1.4e9)
    same = [
        buy_yen,
        buy_yen | dict(product="NDF"),
        buy_yen | dict(product="FX Swap far"),
        buy_yen | DOLLARS | dict(side="Sell", quantity=1e7),
        buy_yen | dict(underlying="JPYUSD", strike=1 / 140),
        buy_yen | DOLLARS | dict(underlying="JPYUSD", strike=1 / 140, side="Sell", quantity=1e7),
        buy_yen | dict(side="Sell", side_currency="USD"),
        buy_yen | DOLLARS | dict(quantity=1e7, side_currency="jpy"),
    ]
    others = [buy_yen | dict(side="Sell"), buy_yen | dict(product="Spot", expiry="")]
    expected = [LONG_YEN] * len(same) + [-LONG_YEN, 1.4e9 - 1e7 * 150]
    assert values(tmp_path, *same, *others) == pytest.approx(expected)
    assert not jobs.read(tmp_path / "job.toml").warnings


def test_a_signed_notional_is_received(tmp_path):
    rows = [FORWARD | YEN | dict(quantity=sign * 1.4e9) for sign in (1, -1)]
    assert values(tmp_path, *rows) == pytest.approx([LONG_YEN, -LONG_YEN])


def test_an_option_is_bought_whatever_its_notional_is_in(tmp_path):
    call = FORWARD | YEN | dict(product="vanilla", option="call", side="Buy", quantity=1.4e9)
    assert jobs.read(job(tmp_path, call)).book.holdings.quantity.tolist() == [1e7]


def test_under_our_own_header_no_side_changes_in_silence(tmp_path):
    signed = FORWARD | dict(quantity=1.4e9, quantity_currency="JPY")
    found = jobs.read(
        job(tmp_path, *(signed | dict(side_currency=code) for code in ("", "EUR", "USD", "JPY")))
    )
    assert found.problems["column"].tolist() == ["quantity_currency", "side_currency"]
    assert "as side_currency" in found.problems["cause"][0]
    assert found.book.holdings.quantity[2:].tolist() == [1e7, -1e7] and not found.warnings

    found = jobs.read(job(tmp_path, signed | dict(side="buy")))
    assert found.book.holdings.quantity.tolist() == [-1e7] and "direction:T0" in found.warnings[0]


def test_a_dealt_currency_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="Dealt Ccy may mean quantity_currency"):
        jobs.read(job(tmp_path, FORWARD | {"quantity": 1.4e9, "Dealt Ccy": "JPY"}))


@pytest.mark.parametrize("trade", [TOUCH, DIGITAL], ids=["touch", "digital"])
@pytest.mark.parametrize("currency", ["USD", "JPY"])
def test_a_payout_of_one_pays_the_notional(tmp_path, trade, currency):
    by_notional, by_payout = values(
        tmp_path,
        trade | {"quantity": 1e6, "payout": 1, "Notional Ccy": currency},
        trade | dict(quantity=1, payout=1e6, payout_currency=currency),
    )
    assert by_notional == pytest.approx(by_payout) and by_payout > 0


def test_any_other_payout_of_a_touch_on_the_first_currency_must_name_its_own(tmp_path):
    touch = TOUCH | DOLLARS | dict(quantity=1, payout=1e6)
    found = jobs.read(job(tmp_path, touch, touch | dict(payout_currency="JPY")))
    assert found.problems["trade"].tolist() == ["T0"] and "as payout_currency" in found.problems["cause"][0]


CALL = dict(underlying="EURUSD", product="vanilla", option="call", strike=1.1, expiry="2027-06-18")


def premiums_received(found):
    return (-found.book.holdings.quantity * found.book.columns["premium"]).tolist()


@pytest.mark.parametrize("header", ["Premium", "Premium Amount", "Prem Amt", "Net Premium"])
def test_signed_totals_are_read_under_a_blotters_headers(tmp_path, header):
    rows = [
        CALL | {"side": "Buy", "quantity": 5e7, header: "(610,000.00)", "Prem Ccy": "EUR"},
        CALL | {"side": "Sell", "quantity": 4e7, header: "210,000.00", "Prem Ccy": "USD"},
        TOUCH | {"side": "Buy", "payout": 1e8, header: "-260,000.00"},
        FORWARD | YEN | {"side": "Buy", "quantity": 1.4e9, header: "-500"},
    ]
    found = jobs.read(job(tmp_path, *rows))
    assert premiums_received(found) == pytest.approx([-610_000, 210_000, -260_000, -500])
    assert found.book.columns["premium_currency"].tolist() == ["EUR", "USD", "", ""] and not found.warnings


def test_the_buyer_of_yen_pays_a_fee_that_has_no_sign(tmp_path):
    found = jobs.read(job(tmp_path, FORWARD | YEN | dict(side="Buy", quantity=1.4e9, premium_amount=500)))
    assert premiums_received(found) == pytest.approx([-500])


def test_premiums_that_may_be_totals_or_pips_are_missing_and_not_vast(tmp_path):
    rows = [CALL | dict(quantity=1e7, premium=amount) for amount in (120, 95, 0.8)]
    found = jobs.read(job(tmp_path, *rows))
    assert found.book.columns["premium"].isna().all() and found.problems.empty
    assert 'set "premium" = "premium_amount" under [columns]' in found.warnings[0]

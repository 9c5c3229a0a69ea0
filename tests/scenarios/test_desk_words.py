"""Products as desks name them, and terms under headers that would pass for labels."""

import pandas as pd
import pytest

from pricing.contracts.contract import FIELDS
from pricing.words import normalise
from scenarios.inputs.book.columns import LAYOUT
from scenarios.inputs.checks.labels import term_headers
from scenarios.text import suggestion
from tests.jobs import read, write_job
from tests.series import names

CALL = dict(option="call", strike=100)
UP, DOWN, BOTH = dict(barrier=120), dict(barrier=80), dict(barrier=80, upper_barrier=120)
PAYS = dict(payout=1)


def books(folder, *rows, rest=""):
    common = dict(underlying="ACME", expiry="2027-06-18")
    book = pd.DataFrame([dict(trade_id=f"T{number}") | common | row for number, row in enumerate(rows)])
    return read(write_job(folder, rest, book=book))


# The product and the barrier_type as written, the other terms, and what they come to.
WORDS = [
    ("One Touch", "up_in", UP | PAYS, "touch up_in"),
    ("One-Touch", "Down", DOWN | PAYS, "touch down_in"),
    ("No Touch", "Down", DOWN | PAYS, "touch down_out"),
    ("No Touch Up", "", UP | PAYS, "touch up_out"),
    ("Not Touch", "Up", UP | PAYS, "touch up_out"),
    ("Up-n-Out Call", "", UP | dict(strike=100), "barrier up_out call"),
    ("barrier", "KO", CALL | DOWN | {"Direction": "Down"}, "barrier down_out call"),
    ("barrier", "KO", CALL | BOTH, "barrier out call"),
    ("NT", "U", UP | PAYS, "touch up_out"),
    ("DNT", "", BOTH | PAYS, "touch out"),
    ("Double No-Touch", "N/A", BOTH | PAYS, "touch out"),
    ("Double One Touch", "KI", BOTH | PAYS, "touch in"),
    ("touch", "DNT", BOTH | PAYS, "touch out"),
    ("RKO", "", CALL | UP, "barrier up_out call"),
    ("RKI", "KI", DOWN | dict(option="P", strike=100), "barrier down_in put"),
    ("barrier", "Reverse Knock-Out", CALL | UP, "barrier up_out call"),
    ("KO", "Down", CALL | DOWN, "barrier down_out call"),
    ("DKO", "", CALL | BOTH, "barrier out call"),
    ("Down-and-In Put", "", DOWN | dict(strike=100), "barrier down_in put"),
    ("EKI", "Down", CALL | DOWN, "barrier down_in call 1"),
    ("Digital Knock-Out", "Up", CALL | UP | PAYS, "digital_barrier up_out call"),
    ("barrier", "Down", CALL | DOWN | {"Knock Type": "KnockIn"}, "barrier down_in call"),
    ("Knock Out", "", CALL | DOWN | {"Direction": "Down"}, "barrier down_out call"),
    ("American Put", "", dict(strike=100), "vanilla put american"),
    ("Call", "", dict(strike=100), "vanilla call"),
    ("Stock", "", dict(expiry=""), "spot"),
    ("ETF", "", dict(expiry=""), "spot"),
    ("barrier", "up_out", CALL | UP, "barrier up_out call"),
]


def test_products_as_desks_name_them(tmp_path):
    found = books(
        tmp_path, *(dict(product=product, barrier_type=kind) | rest for product, kind, rest, _ in WORDS)
    )
    terms = found.book.columns[["product", "barrier_type", "option", "monitoring", "exercise"]].astype(str)
    said = [
        " ".join(word for word in row if word not in ("", "continuous", "european"))
        for row in terms.to_numpy()
    ]
    assert said == [meaning for *_, meaning in WORDS] and found.problems.empty and not found.warnings


@pytest.mark.parametrize(
    ("product", "barrier_type", "rest", "said"),
    [
        ("No Touch", "down_in", DOWN | PAYS, "barrier_type is down_in, which does not agree with No Touch"),
        ("DNT", "Up", BOTH | PAYS, "does not agree with DNT"),
        ("DNT", "", DOWN | PAYS, "upper_barrier is empty"),
        ("touch", "Down", DOWN | PAYS, "nothing says whether the trade knocks in or out"),
        ("RKO", "down_out", CALL | DOWN, "a reverse barrier on a call is up"),
        (
            "barrier",
            "up_out",
            CALL | UP | {"Barrier Direction": "Down"},
            "does not agree with barrier and Down",
        ),
        ("Up-and-Out Put", "", CALL | UP, "option is call, but the product's name"),
        ("EKO", "Up", CALL | UP | dict(monitoring="daily"), "monitoring is daily, but the product's name"),
        ("One Touch", "", PAYS | dict(barrier=12_000), "nothing says whether the barrier is up or down"),
        ("touch", "up_ot", UP | PAYS, "may be a one touch or a typo for out"),
        ("NoT", "Up", UP | PAYS, "product is NoT, which is none of"),
        ("Double Digital", "", CALL | PAYS, "product is Double Digital, which is none of"),
        ("Digital Below", "", CALL | PAYS, "product is Digital Below, which is none of"),
        ("Double Barrier", "KO", CALL | DOWN, "upper_barrier is empty"),
        ("barrier", "out", CALL | DOWN, "upper_barrier is empty"),
        ("No Tuch", "down_out", DOWN | PAYS, "product is No Tuch, which is none of"),
    ],
)
def test_words_that_leave_the_trade_open_reject_it(tmp_path, product, barrier_type, rest, said):
    [message] = books(tmp_path, dict(product=product, barrier_type=barrier_type) | rest).book.columns[
        "message"
    ]
    assert said in message and "did you mean" not in message


def test_a_knock_outs_side_that_is_not_given_is_the_spots_with_a_warning(tmp_path):
    found = books(tmp_path, dict(product="KO") | UP | CALL, dict(product="No Touch") | DOWN | PAYS)
    assert found.book.columns["barrier_type"].tolist() == ["up_out", "down_out"]
    assert names(found) == ["direction:T0", "direction:T1"]


@pytest.mark.parametrize(
    ("column", "written", "offered"),
    [
        ("barrier_type", "Down", None),
        ("barrier_type", "down_no", None),
        ("barrier_type", "d_out", None),
        ("barrier_type", "Down Ou", "down_out"),
        ("option", "cal", "call"),
        ("product", "non touch", None),
        ("product", "lookback", None),
        ("product", "vanila", "vanilla"),
    ],
)
def test_a_suggestion_is_never_the_opposite_trade(column, written, offered):
    assert suggestion(written, FIELDS[column].choices) == (f"; did you mean {offered}?" if offered else "")


KNOCK_OUT = dict(product="barrier", barrier_type="up_out", rebate=2, quantity=1000) | CALL | UP


@pytest.mark.parametrize(
    ("header", "plain", "other"),
    [
        ("Averaging", "None", "Arithmetic"),
        ("IsAsian", "FALSE", "TRUE"),
        ("Cap", "Large", "115"),
        ("Floor Level", "0", "95"),
        ("Participation Rate", "100%", "150%"),
        ("Leverage", "1x", "2x"),
        ("Quanto", "N", "Y"),
        ("StrikeCurrency", "USD", "EUR"),
        ("Autocall Barrier", "-", "105"),
        ("Parisian Days", "", "5"),
        ("Strike Date", "2026-06-18", "2027-01-18"),
        ("Payoff Type", "Vanilla", "Asset-or-Nothing"),
        ("Payoff Type", "Standard", "Digital"),
        ("Strike Type", "Absolute", "% of spot"),
        ("optionEntitlement", "1", "100"),
        ("Barrier 2", "", "80"),
        ("Trigger Rate", "120.0", "125"),
        ("RebatePayTime", "atHit", "atExpiry"),
        ("PayOffAtExpiry", "false", "true"),
        ("Status", "Live", "Knocked Out"),
        ("Knock Date", "", "2026-11-02"),
        ("Quanto", "Non-Quanto", "Quanto"),
        ("Averaging", "No Averaging", "Monthly"),
        ("Callable", "Noncallable", "Nov 2027"),
        ("Average Type", "Final", "Geometric"),
        ("Asian Option", "Vanilla", "Yes"),
        ("Composite", "Global Equity", "Y"),
        ("Payment Ccy", "USD", "EUR"),
        ("Price Multiplier", "1", "50"),
        ("KO Price", "120", "125"),
        ("KI", "", "80"),
        ("Trigger Level", "120%", "110"),
        ("Trade State", "Open", "KO"),
        ("Fixing Frequency", "Continuous", "Daily"),
        ("L/S", "L", "S"),
        ("Buy/Sell Flag", "B", "S"),
        ("Sign", "1", "-1"),
        ("Position Type", "L", "S"),
        ("Rebate Payment Type", "At Hit", "At Expiry"),
    ],
)
def test_a_term_under_another_header_rejects_the_rows_that_have_it(tmp_path, header, plain, other):
    rows = [
        KNOCK_OUT | {header: plain},
        KNOCK_OUT | {header: other},
        KNOCK_OUT | {header: other, "expiry": "2026-12-01"},
    ]
    found = books(tmp_path, *rows)
    assert found.problems[["trade", "column"]].to_numpy().tolist() == [["T1", header]] and not found.warnings
    assert found.problems["cause"][0].startswith(f"is {other}, ")
    declared = books(tmp_path, *rows, rest=f'[columns.book]\n"{header.lower()}" = "label"')
    assert declared.problems.empty and not declared.warnings


@pytest.mark.parametrize(
    ("header", "plain", "other"),
    [
        ("Coupon", "0%", "8%"),
        ("Ratio", "1", "10"),
        ("Settlement Currency", "usd", "EUR"),
        ("Status", "Confirmed", "Cancelled"),
        ("Structure", "Single leg", "Autocall note"),
        ("Barrier Overhedge", "", "0.5%"),
        ("Barrier Level", "120", "125"),
        ("Notional", "110,000", "5,000,000"),
        ("Number of Options", "1000", "10"),
        ("Cap", "Mid", "5e9"),
        ("Gearing", "1", "7.34"),
        ("Target Profit", "", "50000"),
        ("Call/Put", "C", "P"),
        ("Payoff", "Call", "Put"),
        ("KO Flag", "0", "1"),
        ("Knock In", "No", "80 daily"),
        ("Knock In Date", "", "2026-11-02"),
        ("Trigger Date", "", "20261102"),
        ("Exercise Dates", "2027-06-18", "2027-03-18;2027-06-18"),
    ],
)
def test_a_column_that_only_may_be_a_term_is_warned_of(tmp_path, header, plain, other):
    found = books(tmp_path, KNOCK_OUT | {header: plain}, KNOCK_OUT | {header: other})
    assert found.problems.empty and names(found) == [f"label:{header}"]
    assert (
        f"book.csv row 3 (T1): {header} is {other}" in found.warnings[0]
        and "(1 such row)" in found.warnings[0]
    )


@pytest.mark.parametrize("header", ["Trigger", "Knock Level", "Cash Rebate"])
def test_a_barrier_or_a_rebate_beside_a_vanilla_rejects_it(tmp_path, header):
    found = books(tmp_path, dict(product="vanilla") | CALL | {header: 120}, dict(product="vanilla") | CALL)
    assert found.problems[["trade", "column"]].to_numpy().tolist() == [["T0", header]]


def test_a_side_beside_signed_quantities_is_warned_of_where_the_two_differ(tmp_path):
    sides = [("S", -1000), ("L", 1000), ("S", 1000)]
    found = books(tmp_path, *(KNOCK_OUT | {"L/S": side, "quantity": size} for side, size in sides))
    assert found.problems.empty and names(found) == ["label:L/S"] and "(T2)" in found.warnings[0]


def test_a_touch_that_settles_in_the_other_currency_of_its_pair_is_warned_of(tmp_path):
    touch = dict(underlying="EURUSD", product="touch", barrier_type="up_in", barrier=1.2) | PAYS
    rows = [{"Pay Ccy": "USD"}, {"Pay Ccy": "EUR", "payout_currency": "EUR"}, {"Pay Ccy": "EUR"}]
    [warning] = books(tmp_path, *(touch | row for row in rows)).warnings
    assert "(T2): Pay Ccy is EUR" in warning and "(1 such row)" in warning


def test_a_blotters_usual_labels_raise_nothing(tmp_path):
    labels = {
        "Counterparty": "Made-up Bank", "Trader": "desk 1", "Entry Date": "2026-03-02", "Market Cap": 5e9,
        "Average Cost": 3.2, "Premium Date": "2026-03-04", "Delta": 0.4,
        "Strategy": "Asian equities", "Direction": "Down", "Region": "Asia", "Type": "Option", "Currency": "USD",
        "Status Date": "2026-12-01",
    }  # fmt: skip
    found = books(tmp_path, KNOCK_OUT | labels)
    assert found.problems.empty and not found.warnings and found.labels == {"book.csv": list(labels)}


def test_no_listed_header_is_one_of_the_books_own():
    entries = (*term_headers.CERTAIN, *term_headers.POSSIBLE, *term_headers.RESTATEMENTS)
    listed = {normalise(header) for entry in entries for header in entry.headers.split()}
    assert LAYOUT.header_score(list(listed), {}) == 0

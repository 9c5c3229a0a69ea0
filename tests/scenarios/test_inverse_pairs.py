"""Trades on JPYUSD in a market that quotes USDJPY."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.fx import EXPIRY, Run, call, calls, stress

HEADER = "underlying,spot,vol,rate,dividend,currency,fx\n"
QUOTED = HEADER + "USDJPY,160,10%,0.5%,4%,JPY,1/USDJPY\n"
INVERSE = HEADER + "JPYUSD,0.00625,10%,4%,0.5%,USD,\n"
CALL, PUT = dict(option="call", strike=1 / 156.25), dict(option="put", strike=156.25)
LATER = dict(payment="2028-03-17")
WINDOW = dict(window_start="2027-03-18", window_end="2027-09-17")
IN_USD = dict(payout_currency="USD")


def on_both(product, barrier_type="", turned="", levels=(), **terms):
    """One trade, as written on JPYUSD and on USDJPY. Options are on 15,625 yen, which is 100 dollars."""
    inverse = dict(product=product, barrier_type=barrier_type, expiry=EXPIRY, quantity=1) | terms
    quoted = inverse | dict(barrier_type=turned or barrier_type)
    quoted |= dict(zip(("barrier", "upper_barrier"), levels, strict=False))
    inverse |= dict(zip(("barrier", "upper_barrier"), (1 / level for level in levels[::-1]), strict=False))
    if product != "touch":
        inverse, quoted = inverse | CALL, quoted | PUT
    if "payout" not in terms:
        inverse["quantity"], quoted["quantity"] = 15_625, 100
    if "rebate" in terms:
        quoted["rebate"] *= 156.25
    if terms.keys() & {"payout", "rebate"}:
        quoted = IN_USD | quoted
    if "payment" in terms:
        quoted["payment_currency"] = "USD"
    return inverse, quoted


def changed(trades, inverse, quoted):
    return trades[0] | inverse, trades[1] | quoted


def hedge(product, **terms):
    return changed(on_both(product, **terms), dict(option=""), dict(option="", quantity=-100))


TRADES = {
    "vanilla": on_both("vanilla"),
    "paid later": on_both("vanilla", **LATER),
    "american": on_both("vanilla", exercise="american"),
    "in dollars": changed(on_both("vanilla"), dict(quantity=50, multiplier=2, quantity_currency="USD"), {}),
    "digital": on_both("digital", payout=100),
    "digital in yen": on_both("digital", payout=100, payout_currency="JPY"),
    "out": on_both("barrier", "up_out", "down_out", [140], rebate=0.0001),
    "out, at expiry": on_both(
        "barrier", "down_out", "up_out", [175], rebate=0.0001, pay_at="expiry", **LATER
    ),
    "rebate in yen": on_both("barrier", "up_out", "down_out", [140], rebate=0.02, payout_currency="JPY"),
    "in": on_both("barrier", "down_in", "up_in", [170], rebate=0.0001),
    "knocked in": on_both("barrier", "down_in", "up_in", [170], knocked="yes"),
    "at expiry alone": on_both("barrier", "up_out", "down_out", [140], monitoring="expiry"),
    "window": on_both("barrier", "up_out", "down_out", [140], **WINDOW),
    "double": on_both("barrier", "out", levels=[135, 180]),
    "digital barrier": on_both("digital_barrier", "up_out", "down_out", [140], payout=100),
    "one-touch": on_both("touch", "up_in", "down_in", [145], payout=100),
    "double no-touch": on_both("touch", "out", levels=[140, 180], payout=100),
    "kiko": changed(
        on_both("kiko", "up_out", "down_out", [135]),
        dict(in_barrier_type="down_in", in_barrier=1 / 168),
        dict(in_barrier_type="up_in", in_barrier=168),
    ),
    "unpaid": changed(
        on_both("vanilla", expiry="2026-12-16", **LATER), dict(expiry_fixing=1 / 150), dict(expiry_fixing=150)
    ),
    "forward": hedge("forward"),
    "forward paid later": hedge("forward", **LATER),
    "spot": hedge("spot", expiry=""),
}


def book(side, underlying):
    rows = [trades[side] | dict(trade_id=name, underlying=underlying) for name, trades in TRADES.items()]
    return pd.DataFrame(rows)


def scenarios(name, power):
    """Three stresses of JPYUSD, and three days of this pair. The last stress crosses the barriers above."""
    moves = ["spot = 0.05; vol = 0.02; rate = 0.01", "spot = -0.03; dividend = 0.02; days = 30", "spot = 0.2"]
    rest = "".join(stress(f'underlying = "JPYUSD"; {move}', name=move) for move in moves)
    spots = np.array([150.0, 153, 149, 150]) ** power
    days = pd.DataFrame(dict(date=[f"2026-12-{day}" for day in range(15, 19)], underlying=name, spot=spots))
    rates = days.assign(underlying="USD", spot=None, rate=[0.04, 0.041, 0.039, 0.04])
    return dict(rest=rest + '[history]\nfile = "history.csv"\n', history_csv=pd.concat([days, rates]))


def figures(found):
    assert set(found.message) == {""} and found.stress.notna().all(axis=None)
    return pd.concat([found.value, found.stress, found.history], axis=1).loc[list(TRADES)]


@pytest.fixture(scope="module")
def restated(tmp_path_factory):
    return Run(
        tmp_path_factory.mktemp("job"), book=book(0, "JPY/USD"), market=QUOTED, **scenarios("USDJPY", 1)
    )


def test_a_trade_has_the_same_terms_and_risk_whichever_way_it_is_booked(tmp_path, restated):
    direct = Run(tmp_path, book=book(1, "USDJPY"), market=QUOTED, **scenarios("USDJPY", 1))
    pd.testing.assert_frame_equal(figures(restated), figures(direct), rtol=1e-9, atol=1e-11)
    assert set(restated.terms["booked_as"]) == {"JPY/USD"} and "booked_as" not in direct.terms
    terms = restated.terms.drop(columns="booked_as")
    pd.testing.assert_frame_equal(terms, direct.terms, check_categorical=False, check_like=True)


def test_it_has_the_value_and_the_risk_that_a_market_of_the_inverse_gives(tmp_path, restated):
    own_market = Run(tmp_path, book=book(0, "JPYUSD"), market=INVERSE, **scenarios("JPYUSD", -1))
    gaps = (figures(restated) - figures(own_market)).abs().max(axis=1)
    on_a_mesh = ["window", "american"]
    assert gaps.drop(on_a_mesh).max(skipna=False) < 1e-11 and gaps[on_a_mesh].max(skipna=False) < 5e-5
    assert restated.value["vanilla"] == approx(15_625 * call(0.00625, 0.0064, 0.1, 0.04, 0.005), rel=1e-12)


def test_the_quoted_pairs_fixings_knock_it_out(tmp_path):
    trade = TRADES["double"][0] | dict(trade_id="A", underlying="JPYUSD", start="2026-12-16")
    fixings = "date,underlying,close\n2026-12-16,USDJPY,160\n2026-12-17,USDJPY,181\n2026-12-18,USDJPY,160\n"
    found = Run(tmp_path, book=pd.DataFrame([trade]), market=QUOTED, top='fixings = "f.csv"', f_csv=fixings)
    assert found.terms.at["A", "knocked"] and found.value["A"] == 0


@pytest.mark.parametrize(("booked", "quoted"), [("USD/JPY", "USDJPY"), ("usdjpy", "USD/JPY")])
def test_a_pair_is_found_with_or_without_its_slash(tmp_path, booked, quoted):
    rest = stress(f'underlying = "{booked}"; spot = 0.1')
    found = Run(tmp_path, rest, book=calls({booked: 160}), market=QUOTED.replace("\nUSDJPY", f"\n{quoted}"))
    assert found.terms.at[booked, "underlying"] == quoted
    expected = call(176, 160, 0.1, 0.005, 0.04) / 176 - call(160, 160, 0.1, 0.005, 0.04) / 160
    assert found.stress.at[booked, 0] == approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("terms", "market", "cause"),
    [
        (dict(product="fixed_lookback"), QUOTED, "on which a fixed_lookback cannot be restated"),
        (dict(product="future"), QUOTED, "on which a future cannot be restated"),
        (dict(product="spot", strike=None, expiry=""), QUOTED, "strike is empty, but a spot on the inverse"),
        (dict(price_currency="JPY"), QUOTED, "priced in the second of its two currencies"),
        (dict(price_currency="USD"), QUOTED, ""),
        ({}, QUOTED.replace("JPY,1/USDJPY", "USD,"), "does not price in its second currency"),
    ],
)
def test_what_does_not_restate_exactly_is_rejected(tmp_path, terms, market, cause):
    message = Run(tmp_path, book=calls({"JPYUSD": 0.0064}, **terms), market=market).message["JPYUSD"]
    assert cause in message and bool(message) == bool(cause)

"""How trades end: delivery, exercise, cuts, balances and funding. Everything here is made up."""

import math
from itertools import pairwise
from types import SimpleNamespace

import pandas as pd
import pytest

from pricing import Contract, PricingError, price
from scenarios.cube.reader import Cube
from scenarios.pnl import matching
from scenarios.pnl.comparison import compare
from scenarios.pnl.from_cube import read_end_of_day
from scenarios.pnl.hypothetical import hypothetical_pnl
from tests.fx import Run, stress
from tests.jobs import cube_of, priced, write_job

FRIDAY, MONDAY, TUESDAY, WEDNESDAY, THURSDAY = (f"2026-12-{day}" for day in (18, 21, 22, 23, 24))
YEN, DOLLAR = 0.0075, 0.036
NO_GRID = "[grid]\nspot = [0]\nvol = [0]\nrate = [0]\n"
PUT = dict(product="vanilla", option="put", strike=155, expiry=TUESDAY, payment=THURSDAY, quantity=1e8)
PHYSICAL = PUT | dict(settlement="Physical")
EXERCISE = dict(product="spot", strike=155, payment=THURSDAY, quantity=-1e8)
KNOCK_OUT = PUT | dict(product="barrier", barrier_type="down_out", barrier=150, start=FRIDAY)
CLOSES = {FRIDAY: 152.3, MONDAY: 152.3, TUESDAY: 152.3, WEDNESDAY: 150.5, THURSDAY: 148.5}


def book(**trades):
    rows = [dict(trade_id=name, underlying="USDJPY") | terms for name, terms in trades.items()]
    return pd.DataFrame(rows)


def job(folder, day, trades, *, closes=CLOSES, lows=None, highs=None, rest=NO_GRID, dividend=DOLLAR):
    fixings = pd.DataFrame(dict(underlying="USDJPY", close=closes, low=closes | (lows or {})))
    fixings = fixings.assign(high=closes | (highs or {})).reset_index(names="date")
    market = (
        f"underlying,spot,vol,rate,dividend\nUSDJPY,{(CLOSES | closes).get(day, 147)},0.1,{YEN},{dividend}\n"
    )
    top = 'fixings = "fixings.csv"'
    return write_job(
        folder / day, rest, book=book(**trades), market=market, as_of=day, top=top, fixings_csv=fixings
    )


def forward(spot, strike, days):
    return spot * math.exp(-DOLLAR * days / 365) - strike * math.exp(-YEN * days / 365)


@pytest.fixture
def explain(tmp_path):
    def between(books, **choices):
        cubes = [Cube(cube_of(job(tmp_path, day, trades, **choices))) for day, trades in books.items()]
        frozen = hypothetical_pnl(*map(read_end_of_day, cubes))
        return SimpleNamespace(summary=compare(*cubes).summary, hypothetical=frozen["pnl"].sum(skipna=False))

    return between


# Delivery


@pytest.mark.parametrize(
    ("day", "days_left"), [(TUESDAY, 2), (WEDNESDAY, 1), (THURSDAY, 0), ("2026-12-28", 0)]
)
def test_an_exercised_put_is_a_short_forward_and_then_two_amounts(tmp_path, day, days_left):
    put = priced(job(tmp_path, day, dict(put=PHYSICAL))).loc["put"]
    assert put["price"] == pytest.approx(-forward(CLOSES.get(day, 147), 155, days_left), rel=1e-13)
    assert put["delta"] == pytest.approx(-math.exp(-DOLLAR * days_left / 365), rel=1e-13)


def test_a_physical_american_is_priced_with_a_delivery_date_and_delivers_on_it():
    terms = dict(product="vanilla", option="put", strike=155, expiry=TUESDAY, exercise="american")
    physical = Contract(**terms, settlement="physical", payment=THURSDAY)
    market = dict(underlying="USDJPY", spot=152.3, vol=0.1, rate=YEN, dividend=DOLLAR)
    assert (
        price(physical, as_of=FRIDAY, **market).price
        == price(Contract(**terms), as_of=FRIDAY, **market).price
    )
    exercised = price(physical, as_of=TUESDAY, spot_date=THURSDAY, **market)
    assert exercised.price == pytest.approx(2.7 * math.exp(-2 * YEN / 365))


def test_only_what_is_alive_and_in_the_money_is_exercised(tmp_path):
    knock_in = KNOCK_OUT | PHYSICAL | dict(product="barrier", barrier_type="down_in")
    kiko = knock_in | dict(product="kiko", barrier_type="up_out", barrier=170, in_barrier_type="down_in")
    lookback = dict(product="floating_lookback", strike=None, running_extreme=156, start=FRIDAY)
    trades = {
        "out of the money": PHYSICAL | dict(strike=152),
        "never knocked in": knock_in,
        "knocked in": knock_in | dict(barrier=152),
        "knocked out": knock_in | dict(barrier_type="down_out", barrier=152),
        "kiko, not in": kiko | dict(in_barrier=150),
        "kiko, in": kiko | dict(in_barrier=152),
        "digital": PHYSICAL | dict(product="digital", payout=1),
        "lookback": PHYSICAL | lookback,
        "cash": PUT,
    }
    later = job(tmp_path, "2026-12-28", trades, lows={MONDAY: 151.9})
    status = Cube(cube_of(later)).read("status")
    assert list(status).count("matured") == 6
    held = priced(later).query("delta == -1")["price"].to_dict()
    assert held == {"knocked in": 155 - 147, "kiko, in": 155 - 147, "lookback": 156 - 147}


def test_a_physical_forward_keeps_its_delta_on_its_value_date_and_needs_no_fixing(tmp_path):
    near = dict(product="FX Swap near", strike=150, payment=WEDNESDAY, quantity=1, settlement="Physical")
    trades = dict(
        today=near,
        past=near | dict(payment="2026-12-01"),
        late=near | dict(expiry="2026-12-01", payment=THURSDAY),
    )
    found = priced(job(tmp_path, WEDNESDAY, trades | dict(cash=near | dict(settlement=""))))
    assert found["price"].to_dict() == pytest.approx(
        dict(today=0.5, past=0.5, late=forward(150.5, 150, 1), cash=0.5)
    )
    assert found["delta"].round(3).to_dict() == dict(today=1, past=1, late=1, cash=0)


def test_a_physical_option_on_the_inverse_pair_delivers_the_same_amounts(tmp_path):
    call = PHYSICAL | dict(underlying="JPYUSD", option="call", strike=1 / 155, quantity=155e8)
    found = priced(job(tmp_path, WEDNESDAY, dict(call=call))).loc["call"]
    assert found["quantity"] * found["price"] == pytest.approx(-1e8 * forward(150.5, 155, 1))


@pytest.mark.parametrize("terms", [dict(product="NDF"), dict(product="forward", settlement="Cash USD")])
def test_an_ndf_or_cash_in_the_first_currency_is_owed_in_that(tmp_path, terms):
    ndf = dict(strike=150, expiry=TUESDAY, payment=THURSDAY, quantity=1) | terms
    found = priced(job(tmp_path, WEDNESDAY, dict(ndf=ndf))).loc["ndf"]
    assert found["price"] / 150.5 == pytest.approx(2.3 / 152.3 * math.exp(-DOLLAR / 365))


@pytest.mark.parametrize(
    ("trade", "cause"),
    [
        (
            PHYSICAL | dict(expiry="2026-11-02", payment=""),
            "so the trade may have been exercised, but the fixings",
        ),
        (PHYSICAL | dict(product="NDO"), "settlement is Physical, but the trade is non-deliverable"),
        (PHYSICAL | dict(payment="2027-03-01"), "a physical option on a forward cannot be priced"),
        (PUT | dict(settlement="T+2"), 'set "settlement" = "label" under [columns]'),
        (
            dict(product="cash", underlying="CHF"),
            "CHF, but no row of market.csv is priced in such a currency",
        ),
        (dict(product="cash"), "any other holding is a spot"),
        (dict(product="cash", underlying="JPY", strike=150), "but a cash has no such term"),
        (dict(product="cash", underlying="JPY", payment=THURSDAY), "a balance is cash that is held today"),
        (
            dict(product="cash", underlying="JPY", quantity_currency="USD"),
            "the balance is in another currency",
        ),
    ],
)
def test_what_cannot_be_settled_is_rejected_with_its_cause(tmp_path, trade, cause):
    assert cause in priced(job(tmp_path, MONDAY, dict(trade=trade))).loc["trade", "message"]


def test_one_contract_is_exercised_as_a_trade_is():
    terms = {name: value for name, value in PHYSICAL.items() if name != "quantity"}
    market = dict(vol=0.1, rate=YEN, dividend=DOLLAR)
    today = price(Contract(**terms), spot=152.3, as_of=TUESDAY, **market)
    assert today.price == pytest.approx(-forward(152.3, 155, 2))
    fixed = price(
        Contract(**terms, expiry_fixing=152.3, cut="TOK 15:00"), spot=[150, 160], as_of=WEDNESDAY, **market
    )
    assert fixed.price == pytest.approx([-forward(150, 155, 1), -forward(160, 155, 1)])
    with pytest.raises(PricingError, match="expiry_fixing is not given"):
        price(Contract(**terms), spot=[150, 160], as_of=TUESDAY, **market)


# An exercise that is booked as a deal


@pytest.mark.parametrize(
    ("option", "deals"),
    [
        (PHYSICAL, [EXERCISE]),
        (PUT, [EXERCISE | dict(payment="")]),
        (PHYSICAL, [EXERCISE | dict(quantity=-3e7), EXERCISE | dict(quantity=-7e7)]),
    ],
    ids=["physical", "settlement not said", "in two deals"],
)
def test_an_exercise_that_replaces_its_option_counts_once(explain, option, deals):
    # The call has the same strike and side, but lapses.
    old = dict(put=option, call=option | dict(option="call", quantity=-1e8))
    found = explain({MONDAY: old, TUESDAY: {f"deal {n}": deal for n, deal in enumerate(deals)}})
    summary = found.summary
    assert (summary["cash"], summary["remarks"]["exercise_booked"]) == (0, ["put"])
    assert summary["pnl"] == pytest.approx(1e8 * 2.7 / 152.3 - summary["old_value"])
    held = -1e8 * forward(152.3, 155, 2) if option is PHYSICAL else 1e8 * 2.7 * math.exp(-2 * YEN / 365)
    assert found.hypothetical == pytest.approx(held / 152.3 - summary["old_value"])


@pytest.mark.parametrize(
    ("option", "deal", "share_paid"),
    [
        (PHYSICAL, EXERCISE | dict(quantity=-4e7), 0.6),
        (PHYSICAL, EXERCISE | dict(quantity=1e8), 1),
        (PHYSICAL, EXERCISE | dict(strike=155.01), 1),
        (PHYSICAL, EXERCISE | dict(product="forward", payment="2027-06-18"), 1),
    ],
    ids=["a part", "the other side", "another strike", "a later delivery"],
)
def test_what_no_deal_has_taken_over_is_cash(explain, option, deal, share_paid):
    found = explain({MONDAY: dict(put=option), TUESDAY: dict(deal=deal)}).summary
    assert found["cash"] == pytest.approx(-share_paid * 1e8 * forward(152.3, 155, 2) / 152.3)


def test_an_option_that_becomes_its_deal_under_the_same_id_counts_once(explain):
    deal = EXERCISE | dict(product="forward", start=TUESDAY, settlement="Physical")
    found = explain({MONDAY: dict(put=PHYSICAL | dict(payment="")), TUESDAY: dict(put=deal)}).summary
    assert found["cash"] == 0


def test_a_book_that_lists_both_the_option_and_its_deal_counts_one(tmp_path):
    both = Cube(cube_of(job(tmp_path, TUESDAY, dict(put=PHYSICAL, deal=EXERCISE)))).attrs["summary"]
    assert both["value"] == pytest.approx(1e8 * 2.7 / 152.3)
    in_part = priced(job(tmp_path, TUESDAY, dict(put=PHYSICAL, deal=EXERCISE | dict(quantity=-4e7))))
    assert "the exercise of only a part of it" in in_part.loc["put", "message"]


@pytest.mark.parametrize("is_listed", [True, False], ids=["matured", "dropped"])
def test_an_option_that_outlasts_its_deal_still_counts_once(explain, monkeypatch, is_listed):
    monkeypatch.setattr(matching, "_QUICK_TRADES_A_PIECE", 1)
    deal = EXERCISE | dict(product="forward" if is_listed else "spot", start=TUESDAY)
    both = dict(put=PHYSICAL, deal=deal)
    later = both if is_listed else dict(put=PHYSICAL)
    found = explain({THURSDAY: both, "2026-12-25": later}, closes=CLOSES | {"2026-12-25": 148.5}).summary
    assert found["pnl"] == pytest.approx(0, abs=1e-6)


def test_an_older_deal_at_the_strike_is_no_exercise(tmp_path):
    found = priced(job(tmp_path, TUESDAY, dict(put=PHYSICAL, deal=EXERCISE | dict(start=FRIDAY))))
    assert found.loc["put", "price"] == pytest.approx(-forward(152.3, 155, 2))


# Cuts

AT_CUT = KNOCK_OUT | dict(cut="TOK 15:00", knocked="no", expiry_fixing=150.9)
THROUGH = dict(closes=CLOSES | {TUESDAY: 149.8}, lows={TUESDAY: 149.5}, highs={TUESDAY: 151})


@pytest.mark.parametrize(("day", "days_left"), [(TUESDAY, 2), (WEDNESDAY, 1)])
def test_what_trades_after_the_cut_does_not_touch(tmp_path, day, days_left):
    no_touch = dict(product="touch", option="", strike=None, payout=1, expiry_fixing=None)
    lookback = dict(product="fixed_lookback", barrier_type="", barrier=None, knocked="")
    trades = {
        "cut": AT_CUT,
        "fixing alone": AT_CUT | dict(cut=""),
        "daily": AT_CUT | dict(monitoring="daily"),
        "lookback": AT_CUT | lookback,
        "no-touch": AT_CUT | no_touch,
        "hit before the cut": AT_CUT | dict(knocked="yes"),
        "fixed through the barrier": AT_CUT | dict(expiry_fixing=149.9),
        "at the close": AT_CUT | dict(cut="Close", expiry_fixing=None, knocked=""),
    }
    found = priced(job(tmp_path, day, trades, **THROUGH)).loc[list(trades)]
    paid = found["price"] * math.exp(YEN * days_left / 365)
    assert paid.tolist() == pytest.approx([4.1, 4.1, 4.1, 4.1, 1, 0, 0, 0])
    assert set(found["message"].drop(["fixing alone", "fixed through the barrier"])) == {""}


def test_a_touch_before_the_last_day_still_counts(tmp_path):
    assert priced(job(tmp_path, TUESDAY, dict(cut=AT_CUT), lows={MONDAY: 149.5})).loc["cut", "price"] == 0


@pytest.mark.parametrize("day", [TUESDAY, WEDNESDAY])
def test_the_close_stands_for_a_missing_fixing_only_where_it_can(tmp_path, day):
    no_fixing = AT_CUT | dict(expiry_fixing=None)
    no_touch = dict(product="touch", option="", strike=None, payout=1)
    digital = PUT | dict(product="digital", payout=1, cut="TOK 15:00")
    trades = {
        "through": no_fixing,
        "crossed its strike": digital | dict(strike=149.6),
        "clear of its strike": digital,
        "clear": no_fixing | dict(barrier=149.6),
        "observed at the cut": no_fixing | no_touch | dict(barrier=149.6, monitoring="daily"),
        "through all day": no_fixing | no_touch | dict(barrier=151.5),
    }
    found = priced(job(tmp_path, day, trades, **THROUGH)).loc[list(trades)]
    assert found["price"].round(2).fillna(-1).tolist() == [-1, -1, 1, 5.2, -1, -1]
    assert found["message"].str.contains("give expiry_fixing").tolist() == [
        True,
        True,
        False,
        False,
        True,
        True,
    ]
    assert "settled on that day's close" in found.loc["clear", "message"]


def test_explain_settles_a_matured_trade_at_its_cut_too(explain):
    paid_at_once = AT_CUT | dict(payment="")
    live = paid_at_once | dict(expiry_fixing=None)
    found = explain({MONDAY: dict(cut=live, gone=live), WEDNESDAY: dict(cut=paid_at_once)}, **THROUGH).summary
    assert found["known_cash"] == pytest.approx(1e8 * 4.1 / 150.5)
    assert list(found["missing_cash"]) == ["gone"] and found["barriers_hit"] == []


# Balances and funding

CURRENCIES = """\
underlying,spot,vol,rate,dividend,currency,fx
EURUSD,1.1,8%,4%,2%,USD,
USDJPY,150,10%,0.5%,4%,JPY,
EURCHF,0.9,5%,0,2%,CHF,
VOD,70,30%,4%,0,GBp,0.0125
"""


def test_a_balance_is_worth_its_rate_and_moves_with_it(tmp_path):
    names = ["USD", "eur", "JPY", "CHF", "GBP", "GBp"]
    balances = pd.DataFrame(dict(trade_id=names, underlying=names, product="cash", quantity=1000))
    run = Run(tmp_path, stress(top='spot = "10%"'), book=balances, market=CURRENCIES)
    assert run.value[names].tolist() == pytest.approx([1000, 1100, 1000 / 150, 1100 / 0.9, 1250, 12.5])
    moves = run.stress[0] / run.value
    assert moves[names].tolist() == pytest.approx([0, 0.1, 1 / 1.1 - 1, 0, 0, 0], abs=1e-12)
    assert run.terms.loc["JPY", ["underlying", "booked_as"]].tolist() == ["USDJPY", "JPY"]


def test_a_balance_in_a_blotter_needs_no_side(tmp_path):
    overdraft = {"product": "Cash", "underlying": "JPY", "quantity": -1e8, "Notional Ccy": "JPY"}
    found = priced(job(tmp_path, MONDAY, dict(put=PUT | dict(side="Buy"), overdraft=overdraft)))
    assert found.loc["overdraft", ["quantity", "price", "message"]].tolist() == [-1e8, 1, ""]


def test_both_legs_of_a_spot_and_each_balance_earn_interest(explain):
    hedge = dict(product="spot", strike=150, quantity=1e6)
    trades = dict(
        hedge=hedge,
        yen=dict(product="cash", underlying="JPY", quantity=-2e8),
        dollars=dict(product="cash", underlying="USD", quantity=3e6),
        not_yet=hedge | dict(payment=TUESDAY),
        no_strike=dict(product="spot", quantity=1e6),
    )
    found = explain({FRIDAY: trades, MONDAY: trades})
    interest = 4e6 * math.expm1(3 * DOLLAR / 365) - 3.5e8 * math.expm1(3 * YEN / 365) / 152.3
    assert [
        found.summary["cash_by_kind"]["funding"],
        found.summary["pnl"],
        found.hypothetical,
    ] == pytest.approx([interest] * 3)


def test_funding_with_no_foreign_rate_is_not_known(explain):
    trades = dict(hedge=dict(product="spot", strike=150, quantity=1e6))
    found = explain({FRIDAY: trades, MONDAY: trades}, dividend="").summary
    assert found["pnl"] is None and "foreign rate" in found["missing_cash"]["hedge"]


def test_a_deposit_is_no_profit(explain):
    def yen(amount):
        return dict(product="cash", underlying="JPY", quantity=amount)

    old, new = dict(grows=yen(1e8), closed=yen(5e7)), dict(grows=yen(3e8), opened=yen(7e8))
    found = explain({TUESDAY: old, WEDNESDAY: new}).summary
    assert found["pnl"] == pytest.approx(1.5e8 * (math.exp(YEN / 365) / 150.5 - 1 / 152.3))
    assert not any(found["remarks"].values())


@pytest.mark.parametrize("pair", ["USDTRY", "EURTRY"])
def test_a_hedged_forward_makes_next_to_nothing_as_its_spot_date_rolls(tmp_path, pair):
    """Against the dollar the lira's spot date jumps the weekend on a Friday, and against the euro on a Thursday."""
    days = ["2026-12-09", "2026-12-10", "2026-12-11", "2026-12-14"]
    spot_dates = {"USDTRY": [*days[1:], "2026-12-15"], "EURTRY": [*days[2:], "2026-12-15", "2026-12-16"]}[
        pair
    ]
    trades = book(
        forward=dict(underlying=pair, product="forward", strike=53.9, expiry="2027-03-18", quantity=-2e7),
        hedge=dict(underlying=pair, product="spot", strike=50.5, quantity=19.81e6),
    )
    cubes = []
    for day, spot_date in zip(days, spot_dates, strict=True):
        market = f"underlying,spot,rate,dividend,fx,spot_date\n{pair},50.5,29%,3.6%,0.02,{spot_date}\n"
        cubes.append(Cube(cube_of(write_job(tmp_path / day, NO_GRID, book=trades, market=market, as_of=day))))
    days_pnl = [compare(old, new).summary for old, new in pairwise(cubes)]
    assert min(day["cash"] for day in days_pnl) < -40_000
    assert max(abs(day["pnl"]) for day in days_pnl) < 300


def test_delivered_stock_gets_its_dividends_and_pays_for_its_strike(tmp_path):
    call = dict(
        underlying="ACME", product="vanilla", option="call", strike=90, expiry=FRIDAY, expiry_fixing=100
    )
    cubes = [
        cube_of(
            write_job(
                tmp_path / day,
                NO_GRID,
                book=book(call=call | dict(settlement="physical", quantity=1000)),
                market=f"underlying,spot,vol,rate\nACME,{spot},0.2,0.04\n",
                as_of=day,
                top='dividends = "dividends.csv"',
                dividends_csv=f"underlying,date,amount\nACME,{MONDAY},2\n",
            )
        )
        for day, spot in {FRIDAY: 100, MONDAY: 98}.items()
    ]
    found = compare(*map(Cube, cubes)).summary
    assert found["cash_by_kind"]["dividends"] == 2000
    assert found["pnl"] == pytest.approx(-90_000 * math.expm1(0.04 * 3 / 365))


def test_an_option_that_expires_is_left_out_of_the_estimate_by_greeks(explain):
    at_the_money = PUT | dict(strike=152.3, expiry=WEDNESDAY)
    trades = dict(put=at_the_money, hedge=dict(product="spot", quantity=1e6))
    found = explain({TUESDAY: trades, WEDNESDAY: trades}).summary
    assert found["by_greeks"] == pytest.approx(dict(time=0, spot=1e6 * -1.8 / 152.3, vol=0, rate=0))


def test_an_exercise_meets_its_deal_however_the_book_is_cut(explain, monkeypatch):
    monkeypatch.setattr(matching, "_QUICK_TRADES_A_PIECE", 1)
    found = explain({MONDAY: dict(put=PHYSICAL), TUESDAY: dict(deal=EXERCISE)}).summary
    assert (found["cash"], found["remarks"]["exercise_booked"]) == (0, ["put"])


def test_a_run_says_what_delta_is_about_to_leave(tmp_path):
    near = dict(product="FX Swap near", strike=152.3, payment=WEDNESDAY, quantity=5e7)
    trades = dict(
        put=PHYSICAL,
        near=near,
        later=near | dict(payment="2026-12-28"),
        delivered=near | dict(payment=MONDAY, settlement="Physical"),
        fixed=PUT,
    )
    assert Cube(cube_of(job(tmp_path, TUESDAY, trades))).attrs["summary"]["delta_leaving"] == [
        dict(
            underlying="USDJPY",
            way="delivering",
            delta=pytest.approx(-1e8 * math.exp(-2 * DOLLAR / 365)),
            trades=1,
        ),
        dict(
            underlying="USDJPY", way="expiring", delta=pytest.approx(5e7 * math.exp(-DOLLAR / 365)), trades=1
        ),
    ]


def test_a_split_between_two_days_is_no_pnl(tmp_path):
    """The same two days, with and without a 2-for-1 split between them. One trade expires and leaves."""
    call = dict(
        underlying="ACME", product="vanilla", option="call", strike=190.0, start=FRIDAY, quantity=100.0
    )
    trades = book(
        stays=call
        | dict(product="barrier", barrier_type="down_out", barrier=150.0, rebate=4.0, expiry="2027-06-18"),
        leaves=call | dict(expiry=MONDAY),
        digital=call | dict(product="digital", payout=10.0, expiry="2027-06-18"),
        balance=dict(underlying="USD", product="cash", start=FRIDAY, quantity=1e6),
    )

    def cube(day, ratio, listed):
        spot = {FRIDAY: 200, MONDAY: 204}[day] / ratio
        fixings = f"date,underlying,close,split_ratio\n{FRIDAY},ACME,200,\n"
        fixings += f"{MONDAY},ACME,{spot},{ratio}\n" * (day == MONDAY)
        market = f"underlying,spot,vol,rate\nACME,{spot},0.2,0.04\n"
        files = dict(book=listed.assign(terms_as_of=FRIDAY), market=market, fixings_csv=fixings)
        return Cube(
            cube_of(
                write_job(
                    tmp_path / f"{day}-{ratio}", NO_GRID, as_of=day, top='fixings = "fixings.csv"', **files
                )
            )
        )

    friday = cube(FRIDAY, 1, trades)
    plain, split = (compare(friday, cube(MONDAY, ratio, trades.drop(1))).summary for ratio in (1, 2))
    assert plain["cash_by_kind"]["expiries"] == 1400
    for key in ("pnl", "causes", "by_greeks", "cash_by_kind"):
        assert split[key] == pytest.approx(plain[key], abs=1e-9), key

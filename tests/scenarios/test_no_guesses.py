"""Where the inputs leave a value open, the trade is rejected with the cure. Its neighbours are priced."""

import math

import numpy as np
import pandas as pd
import pytest

from flows.cli import main
from scenarios import open_cube
from tests import fx
from tests.jobs import AS_OF, cube_of, priced, read, write_job

EARLIER = "2026-11-02"
CALL = dict(option="call", strike=100)
VANILLA = dict(product="vanilla") | CALL
KNOCK_IN = dict(product="barrier", barrier_type="up_in", barrier=120) | CALL
KNOCK_OUT = KNOCK_IN | dict(barrier_type="up_out")
KIKO = (
    dict(product="kiko", barrier_type="up_out", barrier=130, in_barrier_type="down_in", in_barrier=90) | CALL
)
ONE_TOUCH = dict(product="touch", barrier_type="up_in", barrier=120, payout=1)
LOOKBACK = dict(product="floating_lookback", option="put")


def job(folder, *trades, underlying="ACME", top="", **files):
    common = dict(underlying=underlying, expiry=fx.EXPIRY)
    book = pd.DataFrame([dict(trade_id=f"T{number}") | common | row for number, row in enumerate(trades)])
    named = [name.removesuffix("_csv") for name in files if name != "market"]
    top += "".join(f'\n{name} = "{name}.csv"' for name in named)
    return write_job(folder, "", book=book, top=top, **files)


def rejection(path):
    problems = read(path).problems
    return "".join(problems["column"] + " " + problems["cause"])


def closes(first=EARLIER, underlying="ACME", at_start=100.0, later=100.0):
    """From the first close to the `later` ones in a few even steps."""
    days = pd.bdate_range(first, "2026-12-17")
    close = np.interp(range(len(days)), [0, 10], [at_start, later])
    return pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "underlying": underlying, "close": close})


# A pair with no foreign rate.

NO_COLUMN = "underlying,spot,vol,rate,currency\nEURUSD,1.1,8%,4%,USD\n"
BLANK = "underlying,spot,vol,rate,dividend,currency\nEURUSD,1.1,8%,4%,,USD\n"
FX_CALL = VANILLA | dict(strike=1.1)
HIT = dict(barrier=1.2, knocked="yes")
UNPAID = FX_CALL | dict(expiry="2026-12-17", payment="2026-12-21", expiry_fixing=1.15)


@pytest.mark.parametrize("market", [NO_COLUMN, BLANK], ids=["no column", "blank"])
@pytest.mark.parametrize(
    "trade",
    [
        FX_CALL,
        FX_CALL | dict(underlying="USDEUR"),
        dict(product="forward", strike=1.1),
        dict(product="future", strike=1.1),
        KNOCK_IN | HIT | dict(strike=1.1),
        ONE_TOUCH | HIT | dict(pay_at="expiry", payout_currency="EUR"),
        UNPAID | dict(payment_currency="EUR"),
    ],
)
def test_a_trade_that_needs_a_missing_foreign_rate_is_rejected(tmp_path, market, trade):
    said = rejection(job(tmp_path, trade, underlying="EURUSD", market=market))
    assert "market.csv row 2: dividend is" in said
    assert (
        "EURUSD has no foreign rate; write the EUR rate there, even if it is 0, or give a EUR curve" in said
    )


@pytest.mark.parametrize("market", [NO_COLUMN, BLANK], ids=["no column", "blank"])
def test_trades_that_need_no_foreign_rate_are_priced_without_one(tmp_path, market):
    expected = [
        (dict(product="spot", strike=1.05, expiry=None), 0.05),
        (FX_CALL | dict(expiry="2026-12-01"), 0),
        (FX_CALL | dict(expiry=AS_OF, strike=1.08), 0.02),
        (KNOCK_OUT | HIT | dict(strike=1.1), 0),
        (ONE_TOUCH | HIT | dict(pay_at="expiry"), math.exp(-0.04)),
        (ONE_TOUCH | HIT | dict(payout_currency="EUR"), 0),
        (UNPAID, 0.05 * math.exp(-0.04 * 3 / 365)),
    ]
    trades, prices = zip(*expected, strict=True)
    found = priced(job(tmp_path, *trades, underlying="EURUSD", market=market)).sort_index()
    assert found["price"].tolist() == pytest.approx(prices, abs=1e-14) and not found["message"].any()


def test_a_foreign_rate_of_0_is_a_rate(tmp_path):
    found = priced(job(tmp_path, FX_CALL, underlying="EURUSD", market=BLANK.replace(",,", ",0,")))
    assert found.at["T0", "price"] == pytest.approx(fx.call(1.1, 1.1, 0.08, 0.04, 0), rel=1e-12)


def test_a_cube_holds_no_made_up_foreign_rate_for_a_proposed_trade_to_use(tmp_path, capsys):
    smile = "underlying,expiry,strike,vol\nEURUSD,1Y,ATM,8%\nEURUSD,1Y,25C,8%\n"
    spot = dict(product="spot", expiry=None)
    cube = cube_of(job(tmp_path, spot, FX_CALL, underlying="EURUSD", market=NO_COLUMN, surfaces_csv=smile))
    assert all(open_cube(cube, group)["dividend"].isnull().all() for group in ("market", "terms"))
    assert not (cube / "surfaces").exists()  # with no forward, a delta has no strike
    main(["what-if", str(cube), "--book", str(tmp_path / "book.csv")])
    assert "the cube has no foreign rate for it" in "".join(capsys.readouterr())


# A past that nothing gives.


@pytest.mark.parametrize(
    ("trade", "column", "stated"),
    [
        (KNOCK_IN, "knocked", "no"),
        (KNOCK_IN | dict(barrier_type="in", barrier=80, upper_barrier=120), "knocked", "no"),
        (KNOCK_IN | dict(product="digital_barrier", payout=1), "knocked", "yes"),
        (KNOCK_IN | dict(monitoring="weekly"), "knocked", "no"),
        (KNOCK_IN | dict(monitoring="12"), "knocked", "no"),
        (KNOCK_IN | dict(start=None, window_start=EARLIER), "knocked", "no"),
        (KNOCK_IN | dict(start=None, window_end="2026-12-01"), "knocked", "no"),
        (KNOCK_IN | dict(start=None, monitoring="2026-12-01 2027-06-01"), "knocked", "no"),
        (ONE_TOUCH, "knocked", "no"),
        (ONE_TOUCH | dict(barrier=99), "knocked", "yes"),  # whether it still has to pay is not known
        (KIKO | dict(knocked="no"), "knocked_in", "no"),
        (KIKO | dict(knocked_in="N/A"), "knocked_in", "yes"),
        (LOOKBACK, "running_extreme", 104),
        (LOOKBACK | dict(product="fixed_lookback", strike=100, knocked="no"), "running_extreme", 96),
    ],
)
def test_a_lookback_or_a_knock_in_that_began_earlier_needs_its_past(tmp_path, trade, column, stated):
    trade = dict(start=EARLIER) | trade
    said = rejection(job(tmp_path, trade))
    assert said.startswith(column) and "the trade began before as_of, and no fixing gives its past" in said
    assert rejection(job(tmp_path, trade | {column: stated})) == ""


@pytest.mark.parametrize("trade", [KNOCK_IN, ONE_TOUCH, KIKO, LOOKBACK])
def test_only_its_own_fixings_give_a_trade_a_past(tmp_path, trade):
    trade = trade | dict(start="2026-12-15")  # too recent for a long gap
    assert rejection(job(tmp_path, trade, fixings_csv=closes())) == ""
    assert "give its start and the fixings" in rejection(
        job(tmp_path, trade, fixings_csv=closes(underlying="DAX"))
    )


def test_a_lookback_is_not_excused_a_long_gap_by_a_knocked_that_it_has_no_use_for(tmp_path):
    trade = LOOKBACK | dict(start=EARLIER, knocked="no")
    assert "a long gap" in rejection(job(tmp_path, trade, fixings_csv=closes("2026-12-01")))


@pytest.mark.parametrize(
    "trade",
    [
        KNOCK_IN | dict(start=AS_OF),
        LOOKBACK | dict(start=AS_OF),
        KNOCK_IN | dict(monitoring="expiry"),
        KNOCK_IN | dict(window_start="2027-01-04"),
        KNOCK_IN | dict(start="2026-12-01", monitoring="monthly"),  # its first observation is today's
        KNOCK_IN | dict(barrier=99),  # it is in, whatever came before
        KIKO | dict(in_barrier=101),
        KIKO | dict(knocked="yes"),
        KNOCK_IN | dict(expiry="2026-12-01"),
        KNOCK_OUT,
    ],
)
def test_a_past_that_cannot_change_the_value_or_a_knock_outs_is_not_asked_for(tmp_path, trade):
    assert rejection(job(tmp_path, dict(start=EARLIER) | trade)) == ""


# A barrier with no side.

KI = dict(product="KI", barrier=95) | CALL


@pytest.mark.parametrize(
    "trade",
    [
        KI,
        KI | dict(start=EARLIER, knocked="no"),
        dict(product="One Touch", barrier=95, payout=1),
        KI | dict(product="EKO"),
        KI | dict(product="KO", window_start="2027-01-04"),
        KI | dict(product="KO", monitoring="monthly"),
    ],
)
def test_a_barrier_that_the_spot_may_have_crossed_needs_its_side(tmp_path, trade):
    assert "does not say whether the barrier is up or down" in rejection(job(tmp_path, trade))
    assert rejection(job(tmp_path, trade | {"Barrier Direction": "Down"})) == ""


def test_the_fixing_on_the_start_day_gives_the_side_though_the_spot_has_crossed_since(tmp_path):
    trades = [KI | dict(start=EARLIER), KI | dict(product="KO", start=EARLIER), KI | dict(start=AS_OF)]
    path = job(tmp_path, *trades, fixings_csv=closes(at_start=90))
    found = priced(path).sort_index()
    assert found["barrier_type"].tolist() == ["up_in", "up_out", "down_in"] and not read(path).warnings
    assert found["price"].iloc[:2].tolist() == pytest.approx([fx.call(100, 100, 0.24, 0.04, 0.015), 0])


def test_a_side_on_the_inverse_pair_is_taken_from_the_inverse_of_the_fixing(tmp_path):
    trade = KI | dict(strike=0.93, barrier=1 / 1.06, start=EARLIER)
    fixings = closes(underlying="EURUSD", at_start=1.04, later=1.08)
    found = priced(job(tmp_path, trade, underlying="USDEUR", fixings_csv=fixings)).loc["T0"]
    assert (found["underlying"], found["barrier_type"], found["knocked"]) == ("EURUSD", "up_in", True)


def test_a_matured_knock_in_needs_no_side(tmp_path):
    assert rejection(job(tmp_path, KI | dict(expiry="2026-12-01"))) == ""


# Others.


@pytest.mark.parametrize(
    "files",
    [
        dict(curves_csv="underlying,expiry,forward\nUSDEUR,1Y,0.91\n"),
        dict(surfaces_csv="underlying,expiry,strike,vol\nUSDEUR,1Y,0.91,12%\n"),
    ],
)
def test_quotes_on_the_inverse_of_the_markets_pair_are_not_passed_over(tmp_path, files):
    said = rejection(job(tmp_path, FX_CALL, underlying="EURUSD", **files))
    assert (
        "row 2: underlying is USDEUR, the inverse of the market's EURUSD; quote the pair the same way" in said
    )

    [(name, text)] = files.items()
    both = {name: text + text.splitlines()[1].replace("USDEUR", "EURUSD").replace("0.91", "1.1")}
    assert rejection(job(tmp_path, FX_CALL, underlying="EURUSD", **both)) == ""


def test_a_payout_in_the_totals_currency_on_a_converted_spot_is_a_quanto(tmp_path):
    market = "underlying,spot,vol,rate,fx\nACME,100,24%,4%,1.08\n"
    assert "a quanto" in rejection(job(tmp_path, ONE_TOUCH | dict(payout_currency="USD"), market=market))
    assert rejection(job(tmp_path, ONE_TOUCH | dict(payout_currency="EUR"), market=market)) == ""


def test_each_cure_that_is_named_for_an_unsound_surface_works(tmp_path):
    def surface(at_the_money):
        vols = {80: 0.2, 90: 0.2, 100: at_the_money, 110: 0.2, 120: 0.2}
        return pd.DataFrame({"underlying": "ACME", "expiry": "1Y", "strike": [*vols], "vol": vols.values()})

    said = rejection(job(tmp_path, KNOCK_OUT, surfaces_csv=surface(0.3)))
    assert said.endswith('mend the quote, raise repair_tolerance in the job, or set model = "flat"')
    assert rejection(job(tmp_path, KNOCK_OUT, surfaces_csv=surface(0.2))) == ""
    for cure in ("repair_tolerance = 0.1", 'model = "flat"'):
        assert rejection(job(tmp_path, KNOCK_OUT, surfaces_csv=surface(0.3), top=cure)) == ""

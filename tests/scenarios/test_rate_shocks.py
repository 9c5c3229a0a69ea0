"""Moves of one currency's rates, and of dividend yields."""

import pytest
from pytest import approx

from scenarios import InputError, open_cube
from tests.fx import DERIVED, Run, call, calls, stress
from tests.jobs import write_job

MARKET = DERIVED + "ACME,100,20%,4%,1%,USD,\nVOD,500,30%,4%,2%,GBp,0.0125\n"
# Spot, strike, vol, rate and dividend, and then the fx.
QUOTES = {
    "EURUSD": (1.1, 1.1, 0.08, 0.04, 0.02, 1),
    "USDJPY": (150, 150, 0.1, 0.005, 0.04, 1 / 150),
    "ACME": (100, 100, 0.2, 0.04, 0.01, 1),
    "VOD": (500, 500, 0.3, 0.04, 0.02, 0.0125),
}
BOOK = calls({name: quotes[1] for name, quotes in QUOTES.items()})
DOLLAR_RATES_UP = dict(EURUSD=(0.01, 0), USDJPY=(0, 0.01), ACME=(0.01, 0))


def pnl(**moves):
    """By trade, for moves of (rate, dividend)."""
    found = {}
    for name, (spot, strike, vol, rate, dividend, fx) in QUOTES.items():
        rate_move, dividend_move = moves.get(name, (0, 0))
        moved = call(spot, strike, vol, rate + rate_move, dividend + dividend_move)
        found[name] = fx * (moved - call(spot, strike, vol, rate, dividend))
    return approx(found, rel=1e-10, abs=1e-15)


def stressed(folder, rest="", book=BOOK, **files):
    return Run(folder, rest, book=book, market=MARKET, **files).stress[0].to_dict()


@pytest.mark.parametrize(
    ("override", "moves"),
    [
        ('currency = "USD"; rate = "100bp"', DOLLAR_RATES_UP),
        ('rates_of = "usd"; rate = "100bp"', DOLLAR_RATES_UP),
        ('currency = ["GBP", "EUR"]; rate = -0.02', dict(VOD=(-0.02, 0), EURUSD=(0, -0.02))),
        ('currency = "USD"; underlying = "USDJPY"; rate = 0.01', dict(USDJPY=(0, 0.01))),
        ('underlying = "ACME"; dividend = "-50bp"', dict(ACME=(0, -0.005))),
        ('underlying = "ACME"; dividend_shock = 0.01', dict(ACME=(0, 0.01))),
    ],
)
def test_an_override_moves_a_currencys_rates_or_a_yield(tmp_path, override, moves):
    assert stressed(tmp_path, stress(override)) == pnl(**moves)


def test_a_stress_moves_every_yield_but_where_it_is_overridden(tmp_path):
    rest = stress('currency = "EUR"; rate = 0', top='dividend = "1%"')
    assert stressed(tmp_path, rest) == pnl(USDJPY=(0, 0.01), ACME=(0, 0.01), VOD=(0, 0.01))


def test_the_stress_file_has_both_columns(tmp_path):
    table = "name,rate,dividend,currency,underlying\nS,,,,\nS,100bp,,USD,\nS,,2%,,VOD\n"
    found = stressed(tmp_path, top='stress_file = "stresses.csv"', stresses_csv=table)
    assert found == pnl(**DOLLAR_RATES_UP, VOD=(0, 0.02))


def test_names_that_differ_only_in_case_are_warned_of(tmp_path):
    files = dict(top='stress_file = "stresses.csv"', stresses_csv="name,rate,currency\nFed,0,\nFED,1%,USD\n")
    assert "Fed, FED are separate stresses" in Run(tmp_path, book=BOOK, market=MARKET, **files).warnings


def test_a_books_own_columns_of_those_names_still_select(tmp_path):
    book = BOOK.assign(Currency=["", "", "", "USD"], dividend=["", "", "high", ""])
    rest = stress('currency = "USD"; rate = 0.01', 'dividend = "high"; rate = 0.02')
    expected = pnl(VOD=(0.01, 0), ACME=(0.02, 0))
    assert stressed(tmp_path, rest, book) == expected
    table = "name,rate,dividend,currency\nS,1%,,USD\nS,2%,high,\n"
    assert stressed(tmp_path, "", book, top='stress_file = "stresses.csv"', stresses_csv=table) == expected
    assert stressed(tmp_path, stress('rates_of = "USD"; rate = 0.01'), book) == pnl(**DOLLAR_RATES_UP)
    assert "rates_of moves a currency's rates" in Run(tmp_path, rest, book=book, market=MARKET).warnings


@pytest.mark.parametrize(
    ("override", "error"),
    [
        ('rates_of = "USD"; spot = 0.1', "must give a rate, and no other shock"),
        ('underlying = "ACME"; dividend = 2', "dividend is 2; a dividend shock must be above -50%"),
        ('underlying = "ACME"; dividend = 0.01; dividend_shock = 0.01', "both dividend and dividend_shock"),
        ('curency = "USD"; rate = 0.01', "did you mean currency"),
    ],
)
def test_a_bad_override_is_refused(tmp_path, override, error):
    with pytest.raises(InputError, match=error):
        stressed(tmp_path, stress(override))


def test_a_currency_that_moves_nothing_or_may_miss_something_is_warned_of(tmp_path):
    market = MARKET.replace("GBp,", ",")
    found = Run(tmp_path, stress('currency = "CHF"; rate = 0.01'), book=BOOK, market=market)
    assert "currency = CHF selects no trade" in found.warnings and "no currency for VOD" in found.warnings


def history(folder, rows):
    spots = "".join(
        f"2026-12-{day},{name},1,\n" for name in QUOTES for day in (16, 18) if f"{name}," not in rows
    )
    table = f"date,underlying,spot,rate\n{spots}{rows}"
    return Run(folder, '[history]\nfile = "history.csv"\n', book=BOOK, market=MARKET, history_csv=table)


def test_a_currencys_history_reaches_both_legs_and_adds_no_scenario(tmp_path):
    found = history(tmp_path, "2026-12-16,USD,,3%\n2026-12-17,USD,,9%\n2026-12-18,usd,,4%\n")
    assert found.history.shape[1] == 1 and found.history[0].to_dict() == pnl(**DOLLAR_RATES_UP)
    assert "no rate for USDJPY, VOD" in found.warnings and "no rate for EUR, so as a pair's" in found.warnings


def test_an_underlyings_own_rates_win_over_its_currencys(tmp_path):
    rows = "2026-12-16,USD,,3%\n2026-12-18,USD,,4%\n2026-12-16,ACME,1,3%\n2026-12-18,ACME,1,5%\n"
    found = history(tmp_path, rows)
    assert found.history[0].to_dict() == pnl(**DOLLAR_RATES_UP | dict(ACME=(0.02, 0)))
    assert "its own are used" in found.warnings


def test_the_cube_has_dividend_shocks_only_if_there_are_any(tmp_path, run):
    def stresses(folder, override):
        job = write_job(folder, stress(override), book=BOOK.assign(Dividends="x"), market=MARKET)
        cube = run(job).cube
        assert "Dividends" in open_cube(cube)  # the name is reserved only beside a table of dividends
        return open_cube(cube, "stress")

    found = stresses(tmp_path / "with", 'currency = "USD"; rate = 0.01')
    selection = int(found["selection_of_trade"].sel(trade="USDJPY"))
    assert found["shock_dividend"].values[selection].tolist() == [0.01]
    assert "shock_dividend" not in stresses(tmp_path / "without", 'underlying = "ACME"; rate = 0.01')

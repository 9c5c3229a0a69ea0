"""Risk by currency, held to whole jobs that are run again on markets in which one currency has moved.

Each market here is written from one table of what the currencies are worth, so its pairs, crosses and fx agree.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from flows import headline
from scenarios.cube.reader import Cube
from scenarios.errors import InputError
from scenarios.risk.currency_exposure import exposures_by_position
from tests import jobs

WORTH = {"USD": 1.0, "EUR": 1.08, "GBP": 1.25, "JPY": 1 / 150, "CHF": 1.1, "XAU": 2600.0, "SEK": 0.095}
BOOK = """\
trade_id,book,underlying,product,option,strike,barrier_type,barrier,expiry,quantity,counterparty
EURO,FX,EURUSD,barrier,call,1.05,up_out,1.13,2027-06-18,3000000,Alder
YEN,FX,USDJPY,vanilla,put,148,,,2027-06-18,-2000000,Birch
INVERSE,FX,JPYUSD,vanilla,call,0.0068,,,2027-03-19,90000000,Alder
CABLE,FX,GBPUSD,forward,,1.2,,,2027-12-17,-700000,Birch
DERIVED,FX,EURJPY,vanilla,call,160,,,2027-06-18,1500000,Alder
QUOTED,FX,EURCHF,spot,,0.95,,,,-400000,Birch
GOLD,FX,XAUUSD,vanilla,call,2500,,,2027-06-18,300,Alder
PENCE,Equity,VOD,vanilla,call,70,,,2027-06-18,900000,Birch
FIXED,Equity,VOLVO,spot,,,,,,8000,Alder
HOME,Equity,ACME,vanilla,put,105,,,2027-06-18,5000,Birch
"""
GRID = '[grid]\nspot = ["-5%", 0, "5%"]\nvol = [0, "2%"]\n'


def market(totals="USD", **moves):
    """The krona has no pair, so its fx is a number. The franc's takes two pairs if the totals are in dollars."""
    worth = {name: value * (1 + moves.get(name, 0)) for name, value in WORTH.items()}
    pairs = ["EURUSD", "USDJPY", "GBPUSD", "EURCHF", "XAUUSD"]
    rows = [(name, worth[name[:3]] / worth[name[3:]], name[3:], "") for name in pairs]
    rows += [
        ("EURJPY", "EURUSD*USDJPY", "JPY", ""),
        ("VOD", 72.5, "GBp", ""),
        ("VOLVO", 270, "SEK", worth["SEK"] / worth[totals]),
        ("ACME", 100, "USD", ""),
    ]
    table = pd.DataFrame(rows, columns=["underlying", "spot", "currency", "fx"])
    return table.assign(vol=0.1, rate=0.03, dividend=0.03)


def write(folder, rest=GRID, *, totals="USD", book=BOOK, moves=None, **choices):
    choices.setdefault("market", market(totals, **(moves or {})))
    job = jobs.write_job(folder, rest, book=book, **choices)
    job.write_text(job.read_text(encoding="utf-8").replace('"USD"', f'"{totals}"', 1), encoding="utf-8")
    return job


def cube_of(folder, *arguments, **choices):
    return Cube(jobs.cube_of(write(folder, *arguments, **choices)))


def values(folder, **choices):
    """Each trade's value, from a whole job that is read and priced."""
    plan = jobs.Plan(jobs.read(write(folder, "", **choices)))
    prices = jobs.revalue(plan.batch(slice(None))).sets["base"].value["price"][:, 0]
    return pd.Series(prices * plan.book.holdings.weight, plan.book.columns["trade_id"])


def bumped(folder, currency, step=1e-5, **choices):
    """Each trade's exposure to a currency, by a central difference."""
    up, down = (values(folder, moves={currency: move}, **choices) for move in (step, -step))
    return (up - down) / (2 * step)


@pytest.fixture(scope="module", params=["USD", "EUR"])
def cube(request, tmp_path_factory):
    return cube_of(tmp_path_factory.mktemp("currencies"), totals=request.param)


def test_exposure_is_the_change_in_value_as_one_currency_moves(cube, tmp_path):
    totals = cube.attrs["currency"]
    expected = {name: bumped(tmp_path, name, totals=totals).sum() for name in WORTH if name != totals}
    assert cube.attrs["summary"]["currency_exposure"] == approx(expected, rel=1e-6)
    assert exposures_by_position(cube).groupby("currency")["exposure"].sum().to_dict() == approx(expected)


def test_the_ladder_is_the_book_valued_again_with_the_totals_currency_moved(cube, tmp_path):
    totals = cube.attrs["currency"]
    today = values(tmp_path, totals=totals).sum()
    ladder = {rung["move"]: rung["pnl"] for rung in cube.attrs["summary"]["currency_ladder"]}
    for move in (-0.1, -0.02, 0.05):  # one end knocks the barrier out
        assert ladder[move] == approx(values(tmp_path, totals=totals, moves={totals: move}).sum() - today)


def test_booking_the_flattening_trades_leaves_only_the_currency_that_has_no_pair(cube, tmp_path):
    totals, summary = cube.attrs["currency"], cube.attrs["summary"]
    hedges = pd.DataFrame(summary["currency_hedges"]).set_index("pair")
    tradable = hedges[hedges["in_market"]]
    spots = pd.DataFrame(
        {
            "trade_id": tradable.index,
            "underlying": tradable.index,
            "product": "spot",
            "strike": [WORTH[name[:3]] / WORTH[name[3:]] for name in tradable.index],
            "quantity": (tradable["amount"] * tradable["side"].map({"buy": 1, "sell": -1})).array,
        }
    )
    hedged = cube_of(tmp_path, totals=totals, book=pd.concat([jobs.table(BOOK), spots])).attrs["summary"]
    kronor = 8000 * 270 * WORTH["SEK"] / WORTH[totals]
    flat = dict.fromkeys(summary["currency_exposure"], 0) | {"SEK": kronor}
    assert hedged["currency_exposure"] == approx(flat, abs=1e-6)
    [left] = hedged["currency_hedges"]
    assert (left["pair"], left["side"], left["unit"], left["in_market"]) == (
        f"{totals}SEK",
        "buy",
        totals,
        False,
    )
    assert left["amount"] == approx(kronor)


def test_each_underlying_is_taken_at_its_own_worst_cell(tmp_path):
    book = "trade_id,book,underlying,product,strike,quantity\n"
    book += "A,One,USDJPY,spot,150,3e6\nB,Two,USDJPY,spot,150,-2e6\nC,One,EURUSD,spot,1.08,-1e6\n"
    status = cube_of(tmp_path, book=book).status()
    on_yen, on_euro = 1e6 * (1 - 1 / 0.95), -1e6 * 1.08 * 0.05
    assert status["worst_by_underlying"] == approx(on_yen + on_euro)
    assert status["worst_grid_pnl"] == approx(1e6 * (1 - 1 / 1.05) + on_euro)
    assert headline.text(status).splitlines()[2:8] == [
        "Worst cells   -106,632 USD with each underlying at its own worst",
        "Same way      -6,381 USD with every quoted spot moved alike, at spot +5%, vol 0 pts, rate 0bp",
        "Exposure      -1,080,000 USD in EUR",
        "Exposure      -1,000,000 USD in JPY",
        "To flatten    buy 1,000,000 EUR on EURUSD",
        "To flatten    sell 1,000,000 USD on USDJPY",
    ]


def test_on_one_underlying_both_worst_cases_have_the_same_error(tmp_path):
    book = jobs.BOOK.splitlines()[0] + "\n" + jobs.SIMULATED.splitlines()[0]
    summary = Cube(jobs.cube_of(jobs.write_job(tmp_path, GRID, book=book), engine="monte_carlo")).attrs[
        "summary"
    ]
    assert summary["worst_by_underlying_stderr"] == approx(summary["worst_grid_pnl_stderr"])
    assert summary["worst_by_underlying_stderr"] > 0


def test_a_job_that_asks_for_no_delta_still_has_its_exposure(tmp_path):
    summary = cube_of(tmp_path, top='measures = ["price"]').attrs["summary"]
    assert summary["greeks"] == {}
    assert summary["currency_exposure"]["JPY"] == approx(bumped(tmp_path, "JPY").sum())


def test_a_book_with_no_currency_risk_is_priced_in_no_ladder(tmp_path):
    at_home = jobs.table(BOOK).query("underlying == 'ACME'")
    assert [shocks.name for shocks in jobs.read(write(tmp_path, book=at_home)).sets] == ["base", "grid"]


@pytest.mark.parametrize(("setting", "moves"), [('["3%", 0, "-20%"]', [-0.2, 0.03]), ("[]", [])])
def test_the_job_chooses_the_moves_of_the_ladder(tmp_path, setting, moves):
    sets = jobs.read(write(tmp_path, top=f"currency_ladder = {setting}")).sets
    assert [move for shocks in sets for move in shocks.axes.get("currency_shock", ())] == moves


def test_an_fx_names_the_currencies_that_the_market_does_not_and_what_is_left_is_flagged(tmp_path):
    quotes = """\
underlying,spot,vol,rate,dividend,currency,fx,asset_class
CABLE,1.25,0.1,0,0,USD,,
EURUSD,1.08,0.1,0,0,,,
WTIUSD,70,0.3,0,0,USD,,commodity
BP,4,0.2,0,0,GBP,CABLE,
SAP,200,0.2,0,0,,EURUSD,
NOKIA,5,0.2,0,0,,1.08,
"""
    names = ["CABLE", "WTIUSD", "BP", "SAP", "NOKIA"]
    book = pd.DataFrame({"trade_id": names, "underlying": names, "product": "spot", "quantity": 1000})
    status = cube_of(tmp_path, book=book, market=quotes).status()
    assert status["currency_exposure"] == approx({"GBP": 1250 + 4000 * 1.25, "EUR": 200_000 * 1.08})
    assert status["currency_incomplete"] == {"GBP": 1, "EUR": 1}
    assert "leaves out NOKIA, for which the market names no currency" in headline.text(status)
    abroad = 1250 + 4000 * 1.25 + 205_000 * 1.08
    assert status["currency_ladder"][0]["pnl"] == approx(abroad * (1 / 0.9 - 1))


def test_a_missing_delta_flags_the_currencies_of_its_pair_alone(tmp_path, monkeypatch):
    from pricing.engines import evaluate
    from pricing.measures import DELTA

    value = evaluate.value

    def without_some_deltas(trades, *others):
        found = value(trades, *others)
        found.value[DELTA, np.isin(trades.terms["strike"], (2500, 160, 70))] = np.nan
        return found

    monkeypatch.setattr(evaluate, "value", without_some_deltas)
    status = cube_of(tmp_path).status()
    assert status["currency_incomplete"] == {"XAU": 1, "EUR": 1, "JPY": 1}
    assert status["currency_exposure"]["XAU"] is None
    assert status["currency_exposure"]["GBP"] == approx(bumped(tmp_path, "GBP").sum())
    assert "XAUUSD" not in [hedge["pair"] for hedge in status["currency_hedges"]]
    assert "USD in EUR (lacks figures of 1 trade)" in headline.text(status)


def test_a_currency_whose_only_trade_is_rejected_is_not_known(tmp_path):
    status = cube_of(tmp_path, book=BOOK.replace("call,2500", "call,")).status()
    assert status["currency_exposure"]["XAU"] is None
    assert "USD in EUR (leaves out 1 trade with no value)" in headline.text(status)
    assert "EUR on EURUSD (leaves out 1 trade with no value)" in headline.text(status)


def with_limits(folder, rows, rest=GRID, **choices):
    return write(
        folder, rest, top='limits = "limits.csv"', limits_csv=f"measure,scope,amount\n{rows}", **choices
    )


def test_limits_hold_for_a_label_as_they_would_for_a_book_of_its_trades_alone(tmp_path):
    rows = """\
worst by underlying,counterparty = alder,1000
currency exposure,counterparty = alder,1000
Ladder,counterparty = alder,1000
currency ladder -5%,counterparty = alder,1000
exposure: TRY,all,1000
GBP exposure,each book,1000
"""
    found = Cube(jobs.cube_of(with_limits(tmp_path, rows))).attrs["summary"]["limits"]
    alone = cube_of(tmp_path / "alone", book=jobs.table(BOOK).query("counterparty == 'Alder'")).attrs[
        "summary"
    ]
    ladder = {rung["move"]: rung["pnl"] for rung in alone["currency_ladder"]}
    pounds = bumped(tmp_path, "GBP")
    of_alder = {f"Exposure to {name}": amount for name, amount in alone["currency_exposure"].items()}
    of_alder["Worst loss by underlying"] = -alone["worst_by_underlying"]
    of_alder |= {"Worst ladder loss": -min(ladder.values()), "Ladder loss at -5%": -ladder[-0.05]}
    expected = {(measure, "counterparty alder"): level for measure, level in of_alder.items()}
    expected["Exposure to TRY", "All"] = 0
    expected |= {("Exposure to GBP", "FX"): pounds["CABLE"], ("Exposure to GBP", "Equity"): pounds["PENCE"]}
    assert {(row["measure"], row["scope"]): row["level"] for row in found} == approx(expected)
    assert pounds["CABLE"] < -1000
    assert [row["status"] for row in found[-3:]] == ["within", "breached", "breached"]


@pytest.mark.parametrize(("stress_only", "ladder"), [(False, "within"), (True, "not run")])
def test_a_book_with_no_currency_risk_uses_none_of_its_limits_on_it(tmp_path, stress_only, ladder):
    at_home = jobs.table(BOOK).query("underlying == 'ACME'")
    rows = "currency ladder,all,1\ncurrency exposure,all,1\n"
    job = with_limits(tmp_path, rows, "[[stress]]\nname = 'Up'\nspot = 0.1\n", book=at_home)
    found = Cube(jobs.cube_of(job, stress_only=stress_only)).attrs["summary"]["limits"]
    assert [row["status"] for row in found] == [ladder, "within"]


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("exposure USD,all", "USD is the currency of the totals"),
        ("exposure JYP,all", "JYP is no currency"),
        ("exposure,each currency", "a currency goes in the measure"),
        ("ladder 3%,all", r"currency_ladder has -10%, -5%"),
    ],
)
def test_a_limit_on_currency_risk_that_cannot_be_measured_is_refused(tmp_path, row, why):
    with pytest.raises(InputError, match=why):
        jobs.read(with_limits(tmp_path, f"{row},1000\n"))


def test_a_stress_named_ladder_keeps_its_limit(tmp_path):
    job = with_limits(tmp_path, "Ladder,all,1\n", "[[stress]]\nname = 'Ladder'\nspot = 0.1\n")
    assert [limit.title for limit in jobs.read(job).limits] == ["Loss in Ladder"]


STRESSES = """
[[stress]]
name = "Dollar"
[[stress.override]]
currency = "USD"
spot = "-5%"
[[stress]]
name = "Europe"
[[stress.override]]
spot_of = ["EUR", "sek"]
spot = "4%"
[[stress.override]]
spot_of = "GBp"
spot = "-12%"
"""
STRESS_TABLE = (
    "name,spot,currency,spot_of\nDollar,-5%,USD,\nEurope,4%,EUR,\nEurope,4%,,SEK\nEurope,-12%,,GBP\n"
)


@pytest.mark.parametrize(
    "job",
    [
        dict(rest=STRESSES),
        dict(rest="", top='stress_file = "stresses.csv"', stresses_csv=STRESS_TABLE, totals="EUR"),
    ],
    ids=["in the job", "in a table"],
)
def test_a_stress_moves_currencies_as_a_market_written_with_them_moved_would(tmp_path, job):
    cube = cube_of(tmp_path, **job)
    totals = cube.attrs["currency"]
    today = values(tmp_path, totals=totals)
    found = pd.DataFrame(cube.read("stress/pnl"), cube.read("trade"), cube.read("stress/scenario"))
    for name, moves in {"Dollar": {"USD": -0.05}, "Europe": {"EUR": 0.04, "SEK": 0.04, "GBP": -0.12}}.items():
        expected = values(tmp_path, totals=totals, moves=moves) - today
        assert found[name].to_dict() == approx(expected.to_dict(), abs=1e-6)
    assert not [warning for warning in cube.attrs["warnings"] if "stress" in warning]


def test_beside_a_currencys_move_the_stresss_own_spot_is_for_shares_and_a_named_pair_keeps_its_own(tmp_path):
    stress = """[[stress]]
name = "Flight"
spot = "-20%"
override = [{ underlying = "XAUUSD", spot = "7%" }, { currency = "JPY", spot = "25%", rate = "1%" }]
"""
    inputs = jobs.read(write(tmp_path, stress))
    shocks = inputs.sets[-1]
    factors = dict(zip(inputs.book.columns["underlying"], shocks.spot_factors()[:, 0], strict=True))
    moved = {"USDJPY": 0.8, "EURJPY": 0.8, "XAUUSD": 1.07, "VOD": 0.8, "VOLVO": 0.8, "ACME": 0.8}
    assert factors == approx(dict.fromkeys(factors, 1.0) | moved)
    assert set(inputs.book.columns["underlying"][shocks.table.rate[shocks.rows, 0] == 0.01]) == {
        "USDJPY",
        "EURJPY",
    }


@pytest.mark.parametrize(
    ("override", "why"),
    [
        ('spot_of = "USD", rate = 0.01', "must give a spot, and no other shock"),
        ('currency = "USD", spot = 0.1, vol = 0.01', "must give a rate or a spot"),
        ('currency = "USD", spot = 0.1, book = "FX"', "cannot also select by book"),
    ],
)
def test_a_currency_moves_in_the_whole_market_or_not_at_all(tmp_path, override, why):
    with pytest.raises(InputError, match=why):
        jobs.read(write(tmp_path, f"[[stress]]\nname = 'S'\noverride = [{{ {override} }}]\n"))


@pytest.mark.parametrize(
    ("override", "warning"),
    [
        ('spot_of = "JYP"', "the move of JYP against other currencies moves no trade"),
        ('currency = "USD"', "so those trades' own spots move; spot_of moves a currency"),
    ],
)
def test_a_stress_that_may_not_move_the_currency_that_it_names_is_warned_of(tmp_path, override, warning):
    stress = f"[[stress]]\nname = 'S'\noverride = [{{ {override}, spot = 0.1 }}]\n"
    job = write(tmp_path, stress, book=jobs.table(BOOK).assign(currency="USD"))
    assert warning in "\n".join(jobs.read(job).warnings)


def test_a_label_named_ladder_is_not_taken_for_one(tmp_path):
    at_home = jobs.table(BOOK).query("underlying == 'ACME'").assign(ladder="short end")
    assert (
        "currency_ladder"
        not in cube_of(tmp_path, '[columns]\nladder = "label"\n', book=at_home).attrs["summary"]
    )

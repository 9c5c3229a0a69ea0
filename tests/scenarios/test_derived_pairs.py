"""Crosses that follow their legs, and stresses that pull quoted pairs apart."""

import pytest
from pytest import approx

from flows.report import sections
from scenarios import InputError
from scenarios.cube.reader import Cube
from scenarios.reverse_stress import worst_move
from tests.fx import DERIVED, TRIANGLE, Run, call, calls, stress
from tests.jobs import write_job

CROSS = calls({"EURJPY": 160}, desk_name="FX")
HISTORY = '[history]\nfile = "history.csv"\n'
LEGS = """\
date,underlying,spot,vol
2026-12-17,EUR/USD,1.00,
2026-12-18,EUR/USD,1.02,
2026-12-17,USDJPY,100,
2026-12-18,USDJPY,95,
"""


def dollars(cross=1.0, usdjpy=1.0, vol=0.11):
    """The call on EURJPY, with the two spots multiplied by these."""
    return call(165 * cross, 160, vol, 0.005, 0.02) / (150 * usdjpy)


@pytest.mark.parametrize(
    "formula",
    ["EURUSD*USDJPY", "usd/jpy * EUR/USD", "EURUSD/JPYUSD", "EUR/USD/JPY/USD", "1/JPYEUR", "EURGBP*GBPJPY"],
)
def test_a_spot_is_the_product_of_its_legs(tmp_path, formula):
    others = "GBPUSD,1.25\nJPYEUR,1/USDJPY/EURUSD\nEURGBP,EURUSD/GBPUSD\nGBPJPY,GBPUSD*USDJPY\n"
    market = TRIANGLE.format(cross=formula) + others.replace("\n", ",,1%,1%,,1\n")
    rise = stress('underlying = "EURUSD"; spot = 0.1')
    # The others are all at 1%.
    found = Run(tmp_path, rise, book=CROSS, market=market, top='accept = "two_rates"')
    assert found.value["EURJPY"] == approx(dollars(), rel=1e-12)
    assert found.stress.at["EURJPY", 0] == approx(dollars(1.1) - dollars(), rel=1e-12)
    assert not found.warnings


@pytest.mark.parametrize(
    ("formula", "others", "cause"),
    [
        ("EURUSD*USDJPX", "", "USDJPX is not an underlying in this file; did you mean USDJPY?"),
        ("EURUSD/USDJPY", "", "do not chain from EUR to JPY"),
        ("1/EURUSD/USDJPY", "", "gives JPYEUR, the inverse of EURJPY"),
        ("EURUSD*150", "", "neither a number nor a product of pairs"),
        ("1/JPYEUR", "JPYEUR,1/EURJPY", "lead round in a circle"),
        ("1/JPYUSD*EURUSD", "JPYUSD,EURUSD/EURJPY", "lead round in a circle"),
        ("1/JPYEUR", "JPYEUR,-1", "the row of JPYEUR is unusable"),
    ],
)
def test_a_bad_formula_rejects_its_trades_by_name(tmp_path, formula, others, cause):
    market = TRIANGLE.format(cross=formula) + (others and f"{others},,1%,1%,,1\n")
    message = Run(tmp_path, book=CROSS, market=market).message["EURJPY"]
    assert f"market.csv row 4: spot is {formula}" in message and cause in message


@pytest.mark.parametrize(
    ("top", "overrides", "cross", "usdjpy"),
    [
        ("", ['underlying = "USDJPY"; spot = -0.1'], 0.9, 0.9),
        ("spot = -0.1", [], 0.81, 0.9),
        ("spot = -0.1", ['underlying = "EURJPY"; spot = 0.05'], 1.05, 0.9),
        ("", ['underlying = "EURJPY"; spot = 0', 'underlying = "USDJPY"; spot = -0.1'], 1, 0.9),
        ("spot = -0.1", ['underlying = "EURJPY"; days = 0'], 0.81, 0.9),
        ("", ['desk_name = "FX"; spot = -0.1'], 0.81, 1),
        ("", ['desk_name = "FX"; underlying = "EURUSD"; spot = -0.1'], 0.9, 1),
    ],
)
def test_it_follows_its_legs_in_a_stress_unless_it_is_named(tmp_path, top, overrides, cross, usdjpy):
    found = Run(tmp_path, stress(*overrides, top=top), book=CROSS, market=DERIVED)
    assert found.stress.at["EURJPY", 0] == approx(dollars(cross, usdjpy) - dollars(), rel=1e-12)
    assert "selects no trade" not in found.warnings


def test_on_the_grid_it_moves_along_the_axis(tmp_path):
    found = Run(tmp_path, "[grid]\nspot = [-0.1]\n", book=CROSS, market=DERIVED)
    assert found.results.sets["grid"].value["price"].item() == approx(150 * dollars(0.9), rel=1e-12)


def test_an_fx_that_names_it_follows_too(tmp_path):
    market = DERIVED + "JPYUSD,1/USDJPY,,4%,0.5%,USD,\nNKY,100,20%,1%,0,JPY,JPYUSD\n"
    rest = stress('underlying = "USDJPY"; spot = -0.05') + HISTORY
    history = LEGS + "2026-12-17,NKY,1,\n2026-12-18,NKY,1,\n"
    found = Run(tmp_path, rest, book=calls({"NKY": 100}), market=market, history_csv=history)
    expected = call(100, 100, 0.2, 0.01, 0) / 150 * (1 / 0.95 - 1)
    assert [found.stress.at["NKY", 0], found.history.at["NKY", 0]] == approx([expected] * 2, rel=1e-12)


@pytest.mark.parametrize(
    ("own_rows", "moved"),
    [
        ("", dict(cross=1.02 * 0.95)),
        ("2026-12-17,EURJPY,,10%\n2026-12-18,EURJPY,,12%\n", dict(cross=1.02 * 0.95, vol=0.13)),
        ("2026-12-17,EURJPY,100,\n2026-12-18,EURJPY,103,\n", dict(cross=1.03)),
    ],
    ids=["no rows", "vols", "spots"],
)
def test_it_follows_its_legs_in_history_unless_it_has_spots(tmp_path, own_rows, moved):
    found = Run(tmp_path, HISTORY, book=CROSS, market=DERIVED, history_csv=LEGS + own_rows)
    assert found.history.at["EURJPY", 0] == approx(dollars(usdjpy=0.95, **moved) - dollars(), rel=1e-12)


def test_a_leg_needs_history_though_no_trade_is_on_it(tmp_path):
    with pytest.raises(InputError, match=r"no history .* for EURUSD; a derived pair follows EURUSD"):
        Run(tmp_path, HISTORY, book=CROSS, market=DERIVED, history_csv=LEGS.replace("EUR/USD", "GBPUSD"))


def test_the_reverse_stress_on_a_leg_moves_the_cross(tmp_path):
    plan = Run(tmp_path, "[grid]\nspot = [-0.1, 0.1]\n[reverse]\n", book=CROSS, market=DERIVED).plan
    found = dict(
        zip(plan.reverse_underlyings, map(worst_move.search, worst_move.searches(plan, [])), strict=True)
    )
    assert {name: finding.worst_pnl + dollars() for name, finding in found.items()} == approx(
        {"EURJPY": dollars(0.9), "EURUSD": dollars(0.9), "USDJPY": dollars(0.9, 0.9)}, rel=1e-12
    )


def test_the_reverse_stress_finds_a_barrier_on_a_pair_that_moves_against_the_leg(tmp_path):
    market = DERIVED + "JPYUSD,1/USDJPY,10%,4%,0.5%,USD,\n"
    book = calls({"JPYUSD": 0.0065}, product="barrier", barrier_type="up_in", barrier=0.0071, option="put")
    book = book.assign(quantity=-1)
    plan = Run(tmp_path, "[grid]\nspot = [-0.1, 0.1]\n[reverse]\n", book=book, market=market).plan
    _, on_the_leg = map(worst_move.search, worst_move.searches(plan, []))
    assert on_the_leg.worst_shock == approx(1 / 0.0071 / 150 - 1, rel=1e-12)


def test_the_report_says_that_a_legs_search_lacks_a_rejected_cross(tmp_path, run):
    book = calls({"EURJPY": -1, "EURUSD": 1.1, "USDJPY": 150})
    job = write_job(tmp_path, "[grid]\nspot = [-0.1, 0.1]\n[reverse]\n", book=book, market=DERIVED)
    rows = sections.worst_by_underlying(Cube(run(job).cube)).shown
    assert {row["name"]: row["missing"] for row in rows} == {"EURJPY": 1, "EURUSD": 1, "USDJPY": 1}


def test_a_stress_that_pulls_a_triangle_apart_is_warned_of(tmp_path):
    rest = stress('underlying = "USDJPY"; spot = -0.1', name="Yen") + stress(
        'underlying = ["USDJPY", "EURJPY"]; spot = -0.1', name="Tied"
    )
    assert Run(tmp_path, rest, book=CROSS, market=TRIANGLE.format(cross=165)).warnings == (
        "stress Yen: EURJPY is pulled apart from EURUSD and USDJPY. It moves +0.00% where EURUSD*USDJPY moves "
        "-10.00%; to tie them, write the spot of EURJPY in the market as EURUSD*USDJPY"
    )


def test_both_directions_stay_apart_with_a_warning(tmp_path):
    market = DERIVED + "JPYUSD,0.0066,10%,4%,0.5%,USD,\n"
    rest = stress('underlying = "USDJPY"; spot = -0.1')
    found = Run(tmp_path, rest, book=calls({"JPYUSD": 0.0066}), market=market)
    assert found.stress.at["JPYUSD", 0] == 0
    assert "quotes both JPYUSD and USDJPY" in found.warnings and "as 1/USDJPY" in found.warnings

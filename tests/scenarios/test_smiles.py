"""Jobs on a made-up skew: repairs, the warning where no model is named, the dynamics and the watch list."""

import json
import re

import numpy as np
import pytest

from scenarios import InputError, open_cube
from tests.jobs import priced, read
from tests.scenarios.test_markets import MARKET, call, day, job, smile, surface

KNOCK_IN = call(365, 100, product="barrier", option="put", barrier_type="down_in", barrier=70, quantity=-1000)
KNOCK_OUT = call(365, 100, product="barrier", barrier_type="up_out", barrier=125, quantity=500)
LOCAL_VOL = 'model = "local_vol"\n'


def bent(days, strike, added):
    return surface(lambda d, k: smile(d, k) + added * (d == days and k == strike))


def test_a_small_arbitrage_is_repaired_and_the_run_says_where_and_by_how_much(tmp_path, run):
    path = job(tmp_path, [KNOCK_IN], top=LOCAL_VOL, surfaces_csv=bent(365, 110, 0.016))
    result = run(path)
    [warning] = open_cube(result.cube).attrs["warnings"]
    quotes = open_cube(result.cube, "surfaces").to_pandas()
    moves = 100 * (quotes["fitted_vol"] - quotes["vol"])
    most = moves.abs().idxmax()
    assert result.exit_code == 0 and quotes["years"][most] == 1 and 0.1 < abs(moves[most]) < 1
    assert f"at expiry 2027-12-18, strike {quotes['strike'][most]:g}, butterfly" in warning
    assert f"moves the vol by {moves[most]:+.2f} points" in warning
    assert moves[quotes["years"] != 1].abs().max() < 1e-5


def test_a_large_one_rejects_only_the_local_vol_trades_that_depend_on_it(tmp_path):
    trades = {
        "runs into it": call(300, 100),
        "runs past it": call(730, 100),
        "ends before it": call(182, 100),
        "is knocked out first": KNOCK_OUT | {"barrier": 105, "strike": 95},
        "flat": call(300, 100, model="flat"),
    }
    book = [trade | {"quantity": 1} for trade in trades.values()]
    files = dict(surfaces_csv=bent(365, 120, 0.06))
    found = read(job(tmp_path, book, top=LOCAL_VOL, **files))
    assert (
        found.problems["trade"].tolist() == ["00", "01"] and "past the repair_tolerance" in found.warnings[0]
    )
    assert re.search(r"strike 120, butterfly.* repair_tolerance allows 0.75", found.problems["cause"][0])
    assert read(job(tmp_path, book, top=LOCAL_VOL + 'repair_tolerance = "6%"', **files)).problems.empty


@pytest.mark.parametrize(
    ("top", "said"),
    [
        ('smile = "sticky"', "smile is 'sticky'; it should be 'sticky_strike'"),
        ("repair_tolerance = 2", 'one point is 0.01 or "1%"'),
    ],
)
def test_bad_settings_are_refused(tmp_path, top, said):
    with pytest.raises(InputError, match=said):
        read(job(tmp_path, [KNOCK_IN], top=top))


def test_a_shock_that_puts_arbitrage_into_a_surface_is_warned_of(tmp_path):
    trades = [call(3650, 100)]
    assert not read(
        job(tmp_path, trades, "[grid]\nspot = [-0.2, 0.2]\nvol = [-0.05, 0.05]\n", LOCAL_VOL)
    ).warnings
    stress = '[[stress]]\nname = "wild"\nvol = 2.0\nvol_shift = "relative"\n'
    [warning] = read(job(tmp_path, trades, stress, LOCAL_VOL)).warnings
    assert "ACME (spot +0%, vol +200% of itself)" in warning


def test_a_digital_comes_from_the_book_and_the_command_line(tmp_path, command):
    digital = call(365, 90, product="Digital", option="put", payout=1)
    below, above = (call(365, strike, option="put") for strike in (89.99, 90.01))
    found = priced(job(tmp_path, [digital, below, above])).sort_index()["price"]
    assert found["00"] == pytest.approx((found["02"] - found["01"]) / 0.02, rel=1e-6)
    flags = (
        "--product digital --option call --strike 100 --payout 2 --expiry 1y --spot 100 --vol 0.2 --rate 0.02"
    )
    assert json.loads(command("price", *flags.split(), "--json")[1])["price"] == pytest.approx(np.exp(-0.02))


def test_the_watch_list_takes_its_chances_from_the_trades_own_model(tmp_path):
    touch = dict(product="touch", barrier_type="down_in", barrier=92, payout=1, pay_at="expiry", quantity=1)
    trades = [KNOCK_IN | {"barrier": 92}, touch | {"expiry": day(10)}, touch | {"expiry": day(365)}]
    flat, local = (
        priced(job(tmp_path, trades, top=top)).sort_index() for top in ('model = "flat"', LOCAL_VOL)
    )
    chances = (local["price"] * np.exp(local["rate"] * np.array([0, 10 / 365, 1])))[1:]
    assert local[["chance_10d", "chance_expiry"]].iloc[0].tolist() == pytest.approx(
        chances.tolist(), rel=1e-9
    )
    assert local["chance_expiry"].iloc[0] < flat["chance_expiry"].iloc[0] - 0.02
    assert 0 < local["chance_1d"].iloc[0] < 1e-4  # by Monday


@pytest.mark.parametrize("model", ["flat", "local_vol"])
def test_under_sticky_moneyness_a_smile_that_moves_with_the_spot_is_explained_by_the_spot(
    tmp_path, command, model
):
    top = f'model = "{model}"\nsmile = "sticky_moneyness"'
    command("run", job(tmp_path / "old", [KNOCK_IN, KNOCK_OUT], "[grid]\nspot = [-0.05]\n", top))
    moved = dict(
        market=MARKET.replace("100", "95"),
        surfaces_csv=surface().assign(strike=lambda rows: 0.95 * rows["strike"]),
    )
    command("run", job(tmp_path / "new", [KNOCK_IN, KNOCK_OUT], top=top, **moved))
    found = json.loads(
        command("explain", tmp_path / "old/cube.zarr", tmp_path / "new/cube.zarr", "--json")[1]
    )
    assert found["causes"]["spot"] == pytest.approx(found["change"], rel=1e-6)
    on_the_grid = open_cube(tmp_path / "old/cube.zarr", "totals")["grid_pnl"].values.sum()
    assert found["change"] == pytest.approx(on_the_grid, rel=1e-3)


def test_other_dynamics_are_other_inputs(tmp_path, run):
    assert open_cube(run(job(tmp_path, [KNOCK_IN], top=LOCAL_VOL)).cube).attrs["smile"] == "sticky_strike"
    with pytest.raises(InputError, match="scenarios"):
        run(job(tmp_path, [KNOCK_IN], top=LOCAL_VOL + 'smile = "sticky_local_vol"'))

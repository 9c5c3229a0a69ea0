"""Totals, stresses, VaR and the watch list against a plain loop over single prices."""

import datetime
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from flows.report.sections import worst_by_underlying
from pricing import price
from pricing.measures import DEFAULT_MEASURES
from scenarios import InputError, open_cube
from scenarios.cube.reader import Cube
from scenarios.risk.value_at_risk import var_and_es
from scenarios.valuation.grouped_sum import Groups
from tests import jobs
from tests.jobs import BOOK, GRID, everywhere, pnl, position, rows, write_job

ACME = dict(vol=0.24, rate=0.04, dividend=0.015, as_of=jobs.AS_OF)


def test_totals_by_book_and_underlying(run, tmp_path):
    result = run(write_job(tmp_path))
    totals = open_cube(result.cube, "totals").load()
    for i in range(totals.sizes["position"]):
        found = totals.isel(position=i).sel(spot_shock=0.1, vol_shock=-0.05, rate_shock=0.01)
        held = [row for row in rows() if (row["book"], row["underlying"]) == (found.book, found.underlying)]
        moves = everywhere(0.1, -0.05, 0.01)
        assert found.value == pytest.approx(sum(map(position, held)))
        assert found.grid_pnl == pytest.approx(sum(pnl(row, moves) for row in held))
        for name in DEFAULT_MEASURES[1:]:
            assert found[name] == pytest.approx(sum(position(row, measure=name) for row in held))
            assert found[f"grid_{name}"] == pytest.approx(sum(position(r, moves, measure=name) for r in held))
    assert result.summary["worst_grid_pnl"] == pytest.approx(totals.grid_pnl.sum("position").min())


@pytest.mark.parametrize("shape", [(), (3,), (2, 2)])
def test_a_grouped_sum_leaves_out_what_is_missing_and_a_sum_of_nothing_is_missing(shape):
    random = np.random.default_rng(0)
    codes = np.array([0, 0, 2, -1, 2, 0, 3, 3])  # group 1 has no row, and one row has no group
    values = random.normal(size=(len(codes), *shape))
    values[[0, 6, 7]] = np.nan
    table = pd.DataFrame(values.reshape(len(codes), -1))
    expected = table.groupby(codes).sum(min_count=1).reindex(range(4)).to_numpy().reshape(4, *shape)

    by_codes = Groups.from_codes(codes, 4)
    by_members = Groups.from_members([np.flatnonzero(codes == group) for group in range(4)])
    np.testing.assert_allclose(by_codes.sum_known(values), expected)
    np.testing.assert_allclose(by_members.sum_known(values), expected)
    overlapping = Groups.concatenate([by_codes, by_members])
    np.testing.assert_allclose(overlapping.sum_known(values), np.concatenate([expected, expected]))


def test_a_weighted_sum_skips_the_rows_of_no_group():
    values = np.array([[1.0], [2.0], [np.nan], [4.0], [8.0]])
    weights = np.array([[10.0], [100.0], [1.0], [1000.0], [-1.0]])
    groups = Groups.from_codes(np.array([0, 0, -1, 0, 1]), 2)
    assert groups.sum(values, weights).tolist() == [[4210], [-8]]


STRESS = """
[[stress]]
name = "crash"
spot = "-25%"
vol = "15%"
rate = "-50bp"
[[stress.override]]
underlying = "EURUSD"
spot = "-6%"
vol = "2%"
[[stress.override]]
sector = "industry"
spot = "-40%"
[[stress.override]]
underlying = ["eurusd", "USDJPY"]
vol = "3%"
"""
STRESS_TABLE = """name,underlying,sector,spot,vol,rate
crash,,,-25%,15%,-50bp
crash,EURUSD,,-6%,3%,
crash,,industry,-40%,,
crash,USDJPY,,,3%,
"""


@pytest.mark.parametrize("how", [dict(rest=STRESS), dict(top='stress_file = "s.csv"', s_csv=STRESS_TABLE)])
def test_the_last_override_wins_field_by_field_and_moves_fx_too(run, tmp_path, how):
    moves = everywhere(-0.25, 0.15, -0.005) | {"ACME": (-0.4, 0.15, -0.005), "EURUSD": (-0.06, 0.03, -0.005)}
    moves["USDJPY"] = (-0.25, 0.03, -0.005)
    result = run(write_job(tmp_path, **how), stress_only=True)
    assert result.summary["stress"]["crash"] == pytest.approx(sum(pnl(row, moves) for row in rows()))
    assert result.cube.endswith("cube-stress.zarr") and "price" not in open_cube(result.cube)


def test_as_days_pass_trades_age_expire_and_are_observed(run, tmp_path):
    job = write_job(tmp_path, '[[stress]]\nname = "s"\ndays = 14\nspot = 0.25', book=BOOK + jobs.SIMULATED)
    found = open_cube(run(job).cube, "stress").price.sel(scenario="s").to_pandas()
    later = ACME | {"as_of": jobs.AS_OF + datetime.timedelta(14)}
    assert found["B"] == pytest.approx(price(jobs.contract(rows()[1]), spot=125, **later).price)
    assert found["F"] == pytest.approx(1.08 * 1.25 - 1.1)
    assert (found["007"], found["M"]) == (1.5, 0)


def test_basel_adds_each_underlyings_own_worst_loss(run, command, tmp_path):
    found = run(write_job(tmp_path, top='presets = ["basel"]')).summary["basel"]
    assert "pass --totals" in command("export", tmp_path / "cube.zarr", "--group", "basel")[2]
    expected = {}
    for name, vol in jobs.table(jobs.MARKET)[["underlying", "vol"]].to_numpy():
        held = [row for row in rows() if row["underlying"] == name]
        cells = product(np.linspace(-0.08, 0.08, 7), (-0.25 * vol, 0, 0.25 * vol))
        expected[name] = -min(sum(pnl(row, {name: (*cell, 0)}) for row in held) for cell in cells)
    assert found["by_underlying"] == pytest.approx(expected)
    assert found["total"] == pytest.approx(sum(expected.values()))


def history(days=41):
    random, dates = np.random.default_rng(3), pd.bdate_range(end="2026-12-22", periods=days + 2)
    series = [
        {
            "date": dates,
            "underlying": name,
            "spot": np.exp(random.normal(0, 0.02, len(dates)).cumsum()),
            "vol": 0.2 + random.normal(0, 0.004, len(dates)),
            "rate": 0.03 + random.normal(0, 0.001, len(dates)),
        }
        for name in everywhere()
    ]
    return pd.concat(map(pd.DataFrame, series), ignore_index=True).drop(index=[20, 21])  # ACME's holidays


def test_var_and_shortfall(run, tmp_path):
    table = history()
    job = write_job(tmp_path, '[history]\nfile = "h.csv"\nconfidence = 0.9\nwindow = 30', h_csv=table)
    result = run(job)
    levels = table.pivot(index="date", columns="underlying").ffill().loc[:"2026-12-18"].tail(31)
    moves = np.stack([levels["spot"].pct_change(), levels["vol"].diff(), levels["rate"].diff()], axis=2)[1:]
    days = [dict(zip(levels["spot"], day, strict=True)) for day in moves]
    losses = pd.DataFrame({row["trade_id"]: [-pnl(row, day) for day in days] for row in rows()})
    for found, ids in ((result.summary, losses.columns), (result.summary["books"]["FX"], list("DEF"))):
        worst = losses[ids].sum(axis=1).nlargest(3)
        assert (found["var"]["0.9"], found["es"]["0.9"]) == pytest.approx((worst.min(), worst.mean()))
    shares = open_cube(result.cube, "history").es_contribution.sel(confidence=0.9).to_pandas().to_dict()
    assert shares == pytest.approx(losses.loc[losses.sum(axis=1).nlargest(3).index].mean().to_dict())


def test_the_tail_is_counted_in_exact_arithmetic():
    assert var_and_es(-np.arange(1.0, 501), 0.99) == (496, 498)  # 500 × (1 − 0.99) is 5.000000000000004


@pytest.mark.parametrize(
    ("kept", "said"),
    [
        ("underlying != 'DAX'", "no history .* for DAX"),
        ("underlying != 'DAX' or date > '2026-12-01'", "the history of DAX starts on 2026-12-02"),
        ("underlying != 'DAX' or date < '2026-11-15'", "DAX has no spot within 14 days"),
    ],
)
def test_missing_history_is_an_error_and_never_a_zero(run, tmp_path, kept, said):
    with pytest.raises(InputError, match=said):
        run(write_job(tmp_path, '[history]\nfile = "h.csv"', h_csv=history().query(kept)))


def test_the_watch_list(command, tmp_path):
    twin = BOOK.splitlines()[1].replace("007", "twin").replace(",1000,", ",-400,")
    command("run", write_job(tmp_path, book=f"{BOOK}{twin}\n"))
    found = jobs.table(command("export", tmp_path / "cube.zarr", "--group", "levels")[1])
    assert len(found) == 5 and found["distance"].is_monotonic_increasing
    level, gap, drift = found[found["level"] == 115].iloc[0], np.log(1.15), 0.025 - 0.24**2 / 2
    assert level["trades"] == 2 and level["distance"] == pytest.approx(gap / 0.24 * 365**0.5)
    for name, days in (("chance_1d", 3), ("chance_10d", 10), ("chance_expiry", 182)):  # as_of is a Friday
        law = norm(drift * days / 365, 0.24 * (days / 365) ** 0.5)
        assert level[name] == pytest.approx(law.sf(gap) + np.exp(2 * drift * gap / 0.24**2) * law.cdf(-gap))
    before = price(jobs.contract(rows()[0]), spot=115 - 1e-7, **ACME).delta
    assert level["delta_jump"] == pytest.approx(-600 * before, rel=1e-6)


def test_reverse_stress_finds_the_worst_at_a_barrier_between_grid_points(run, tmp_path):
    row = rows()[0] | {"product": "barrier", "barrier_type": "up_in", "barrier": 113.37, "option": "put"}
    row |= {"strike": 110, "rebate": 0, "quantity": -1000}
    result = run(write_job(tmp_path, GRID + "[reverse]\nloss = 2000", book=pd.DataFrame([row])))
    found = open_cube(result.cube, "reverse").sel(name="ACME").load()
    spots = np.linspace(80, 120, 400_001)
    prices = price(jobs.contract(row), spot=spots, **ACME).price
    curve = -1000 * (prices - prices[200_000])
    assert found.worst_shock == pytest.approx(0.1337) and found.worst_pnl == pytest.approx(curve.min())
    assert (
        found.worst_pnl < 1.2 * open_cube(result.cube, "totals").grid_pnl.sel(vol_shock=0, rate_shock=0).min()
    )
    assert found.loss_shock == pytest.approx(spots[curve <= -2000][0] / 100 - 1, abs=2e-6)


def test_reverse_stress_moves_the_positions_that_an_underlying_converts(run, tmp_path):
    book = [row for row in rows() if row["trade_id"] in "CF"]
    in_yen = rows()[2] | {"trade_id": "Y", "underlying": "NIKKEI"}
    market = jobs.MARKET + "NIKKEI,18000,0.2,0.005,0,JPY,1/USDJPY\n"
    lost = in_yen | {"trade_id": "Z", "running_extreme": -1}
    job = write_job(
        tmp_path, GRID + "[reverse]\nloss = 10", book=pd.DataFrame([*book, in_yen, lost]), market=market
    )
    result = run(job)
    found, yen = open_cube(result.cube, "reverse").load(), jobs.position(in_yen, market=market)
    assert found.worst_pnl.sel(name="EURUSD") == pytest.approx(
        sum(jobs.pnl(row, {"EURUSD": (-0.2, 0, 0)}) for row in book)
    )
    assert found.worst_pnl.sel(name="USDJPY") == pytest.approx(yen / 1.2 - yen)
    assert found.loss_shock.sel(name="USDJPY") == pytest.approx(yen / (yen - 10) - 1, abs=1e-6)
    lacking = {row["name"]: row["missing"] for row in worst_by_underlying(Cube(result.cube)).shown}
    assert lacking == {"DAX": 0, "EURUSD": 0, "NIKKEI": 1, "USDJPY": 1}


@pytest.mark.parametrize(("selection", "warnings"), [('book = "FX"', 1), ('underlying = "EURUSD"', 0)])
def test_an_exchange_rate_with_two_values_in_one_stress_is_named(tmp_path, selection, warnings):
    stress = f'[[stress]]\nname = "x"\nspot = -0.2\n[[stress.override]]\n{selection}\nspot = 0\n'
    found = jobs.read(write_job(tmp_path, stress)).warnings
    assert len(found) == warnings and all("EURUSD" in text for text in found)


def test_one_day_is_to_the_next_day_on_which_the_market_is_open(tmp_path):
    near = rows()[0] | {"barrier": 101, "monitoring": "daily", "engine": "pde"}
    book = pd.DataFrame([near, near | {"trade_id": "always", "monitoring": "every_day"}])
    job = write_job(tmp_path, "", book=book, top='holidays = "h.csv"', h_csv="date\n2026-12-21\n")
    days = np.array([4, 1]) / 365  # from Friday, past a Monday off
    expected = norm.sf(np.log(1.01), (0.025 - 0.24**2 / 2) * days, 0.24 * days**0.5)
    assert jobs.priced(job).loc[["007", "always"], "chance_1d"].tolist() == pytest.approx(expected)


def test_a_hedges_cash_is_converted_at_its_barrier(command, tmp_path):
    touch = dict(trade_id="T", underlying="USDJPY", product="touch", barrier_type="down_in", barrier=140)
    book = pd.DataFrame([touch | dict(payout=1, expiry="2027-06-18", quantity=-1e8)])
    cube = jobs.cube_of(write_job(tmp_path, "", book=book))
    [level] = jobs.table(command("export", cube, "--group", "levels")[1]).to_dict("records")
    assert level["cash_jump"] == pytest.approx(level["delta_jump"])  # its units are dollars already


def test_export_gives_each_trades_pnl_in_a_cell(command, tmp_path):
    cell = ("--spot-shock", "-10%", "--vol-shock", "5%", "--rate-shock", "100bp")
    found = jobs.table(command("export", jobs.cube_of(write_job(tmp_path)), *cell, "--measures", "pnl")[1])
    expected = {row["trade_id"]: pnl(row, everywhere(-0.1, 0.05, 0.01)) for row in rows()}
    assert dict(zip(found["trade"], found["pnl"], strict=True)) == pytest.approx(expected)

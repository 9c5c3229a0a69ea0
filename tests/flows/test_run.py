import json
import os
import pty
import subprocess
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

from pricing import price
from pricing.measures import DEFAULT_MEASURES
from scenarios import InputError, open_cube
from tests import jobs
from tests.jobs import BOOK, GRID, SIMULATED, write_job
from tests.processes import Started


@pytest.mark.quick
def test_plain_xarray_opens_the_cube_and_finds_the_single_prices(run, tmp_path):
    result = run(write_job(tmp_path, book=BOOK + SIMULATED))
    with warnings.catch_warnings(action="error"):
        cube = xr.open_zarr(result.cube).load()
    assert cube.price.dims == ("trade", "spot_shock", "vol_shock", "rate_shock")
    assert cube.attrs["complete"] and cube.attrs["format_version"] == 1 and result.exit_code == 0
    assert cube.sector.sel(trade="007") == "industry" and cube.engine.sel(trade="M") == "monte_carlo"
    for row in (row for row in jobs.rows(BOOK + SIMULATED) if row["underlying"] == "ACME"):
        cell = cube.sel(trade=row["trade_id"], spot_shock=-0.1, vol_shock=0.05, rate_shock=0.01)
        market = dict(spot=90, vol=0.29, rate=0.05, dividend=0.015, as_of=jobs.AS_OF)
        expected = price(jobs.contract(row), **market, monte_carlo=jobs.SETTINGS)
        for name in DEFAULT_MEASURES:
            assert cell[name].item() == pytest.approx(getattr(expected, name), rel=1e-7)
            assert (cell[f"{name}_stderr"].item() > 0) == (row["trade_id"] == "M")


def test_what_a_scenario_does_to_each_stage_of_a_trades_life(run, tmp_path, capfd):
    book = """trade_id,underlying,product,option,strike,barrier_type,barrier,rebate,knocked,expiry,monitoring
live,ACME,barrier,call,100,up_out,110,2,no,2027-06-18,
through,ACME,barrier,call,90,up_out,95,2,no,2027-06-18,
knocked,ACME,barrier,call,100,up_out,110,2,yes,2027-06-18,
unobserved,ACME,barrier,call,90,up_out,110,0,no,2027-06-30,monthly
today,ACME,barrier,call,97,up_out,110,2,no,2026-12-18,
old,GONE,vanilla,call,100,,,,,2026-12-17,
"""
    cube = open_cube(run(write_job(tmp_path, book=book)).cube).sel(vol_shock=0, rate_shock=0).load()
    prices = cube.price.to_pandas()
    assert prices.loc["live", 0.1] == 2 and prices.loc["live", 0.0] != 2
    assert (prices.loc["through"] == 2).all() and "not marked knocked" in capfd.readouterr().err
    assert (prices.loc[["knocked", "old"]] == 0).all(axis=None) and cube.status.sel(trade="old") == "matured"
    assert prices.loc["unobserved", 0.1] > 0.5
    assert (prices.loc["today"] == 3).all() and not cube.delta.sel(trade="today").any()


def test_a_floored_vol_is_counted(run, tmp_path):
    assert run(write_job(tmp_path, "[grid]\nvol = [-0.1, 0]")).summary["floored_cells"] == 2


def test_numbers_do_not_depend_on_order_or_other_trades(run, tmp_path):
    book = jobs.table(BOOK + SIMULATED)
    job = write_job(tmp_path, book=book)
    whole = open_cube(run(job).cube)
    some = open_cube(run(job, book=book.iloc[[8, 0, 7]], out=tmp_path / "some.zarr").cube)
    for name in some.data_vars:
        np.testing.assert_array_equal(some[name], whole[name].sel(trade=some.trade))


def test_no_shock_gives_exactly_no_pnl_even_when_simulated(run, tmp_path):
    job = write_job(tmp_path, GRID + '[[stress]]\nname = "none"', book=BOOK + SIMULATED)
    result = run(job, engine="monte_carlo")
    assert result.summary["stress"] == result.summary["stress_stderr"] == {"none": 0}
    assert not open_cube(result.cube, "totals").grid_pnl.sel(spot_shock=0, vol_shock=0, rate_shock=0).any()


def test_a_totals_error_bar_allows_for_shared_paths(run, tmp_path):
    trade = jobs.table(BOOK + SIMULATED).iloc[[7]]

    def error(name, *quantities):
        book = trade.iloc[[0] * len(quantities)].assign(quantity=quantities, trade_id=range(len(quantities)))
        return run(write_job(tmp_path / name, "", book=book)).summary["value_stderr"]

    one = error("one", 1)
    assert error("four", 1, 1, 1, 1) == pytest.approx(4 * one, rel=1e-5)
    assert error("hedged", 1, -1) < one  # the noise cancels, and the bounds on bias remain
    assert not open_cube(tmp_path / "hedged/cube.zarr", "totals").value_noise.any()


def test_trades_that_miss_the_tolerance_are_named(command, tmp_path):
    job = write_job(tmp_path, "[monte_carlo]\ntolerance = 0.002\nmax_paths = 16384", book=BOOK + SIMULATED)
    code, out, _ = command("run", job)
    assert code == 0 and "not reached for 1 trade: N" in out
    assert open_cube(tmp_path / "cube.zarr").price_stderr.sel(trade="M").max() < 0.002


@pytest.mark.quick
def test_a_bad_row_is_rejected_by_place_and_the_rest_is_priced(command, tmp_path):
    job = write_job(tmp_path, book=BOOK.replace("put,98", "put,ninety"))
    place = "book.csv row 3 (trade B): strike is ninety, which is not a number"
    code, _, err = command("run", job, "--strict")
    assert code == 2 and place in err and not (tmp_path / "cube.zarr").exists()
    code, out, err = command("run", job)
    assert code == 3 and place in err and "leaves out 1 trade" in out and "6 ok, 1 rejected" in out
    cube = open_cube(tmp_path / "cube.zarr")
    assert cube.price.sel(trade="B").isnull().all() and cube.price.drop_sel(trade="B").notnull().all()
    assert place in str(cube.message.sel(trade="B").values) and command("check", job)[0] == 3


@pytest.mark.parametrize(
    ("rest", "said"),
    [
        ("[grid]\nspto = [0]", "unknown key grid.spto; did you mean spot?"),
        ("[grid]\nspot = [-20, 20]", 'write 5% as 0.05 or "5%"'),
        ("[grid]\nspot = [5%]", "put a percentage in quotes"),
        ("[grid]\nvol = [0, 0]", "has a point twice"),
        ("[monte_carlo]\npaths = 0", "paths is 0"),
        ('[history]\nfile = "none.csv"', "none.csv does not exist"),
        (
            "[grid]\nspot = {from=-0.5, to=0.5, points=9999}\nvol = {from=0, to=1, points=9999}",
            "the limit is",
        ),
    ],
)
def test_an_unusable_job_gives_one_message_and_writes_nothing(command, tmp_path, rest, said):
    code, out, err = command("run", write_job(tmp_path, rest))
    assert (code, out) == (2, "") and said in err and err.count("\n") == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["book.csv", "job.toml", "market.csv"]


def test_a_cube_is_replaced_only_when_asked(command, tmp_path):
    command("run", write_job(tmp_path))
    before = jobs.files_of(tmp_path / "cube.zarr")
    assert "nothing to do" in command("run", tmp_path / "job.toml")[2]
    job = write_job(tmp_path, market=jobs.MARKET.replace("ACME,100", "ACME,101"))
    code, _, err = command("run", job)
    assert code == 2 and "changed: market." in err and jobs.files_of(tmp_path / "cube.zarr") == before
    assert command("run", job, "--overwrite")[0] == 0
    assert open_cube(tmp_path / "cube.zarr", "market").spot.sel(name="ACME") == 101


def test_a_folder_that_is_no_cube_is_never_replaced(run, tmp_path):
    job = write_job(tmp_path / "in")
    with pytest.raises(InputError, match="is not a Nightcube cube"):
        run(job, out=tmp_path / "in", overwrite=True)
    assert job.exists()


def test_float32_storage_keeps_totals_in_double(run, tmp_path):
    double = run(write_job(tmp_path / "a"))
    single = run(write_job(tmp_path / "b", top='precision = "float32"\nmeasures = ["dividend_rho"]'))
    assert single.summary["worst_grid_pnl"] == double.summary["worst_grid_pnl"]
    assert set(open_cube(single.cube).data_vars) == {"price", "dividend_rho"}
    np.testing.assert_array_equal(
        open_cube(single.cube).price, open_cube(double.cube).price.astype("float32")
    )


def test_check_and_show(command, tmp_path):
    job = write_job(tmp_path, book=BOOK + SIMULATED)
    code, out, _ = command("check", job)
    assert code == 0 and "7 closed_form, 2 monte_carlo" in out and "270 grid" in out
    assert command("show", tmp_path / "cube.zarr")[0] == 2
    command("run", job)
    shown = json.loads(command("show", tmp_path / "cube.zarr", "--json")[1])
    assert shown["complete"] and shown["trades"]["ok"] == 9
    assert shown["value"] == pytest.approx(sum(map(jobs.position, jobs.rows(BOOK + SIMULATED))), rel=1e-10)


def test_price_starts_neither_prefect_nor_dask():
    flags = "--product barrier --option C --strike 100 --barrier-type Up-and-Out --barrier 115 --rebate 1.5"
    flags += (
        " --expiry 2027-06-18 --as-of 2026-12-18 --spot 100 --vol 24% --rate 400bp --dividend 0.015 --json"
    )
    script = "import sys, flows.cli; flows.cli.main(); assert not {'prefect', 'dask'} & set(sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", script, "price", *flags.split()])
    assert json.loads(out)["price"] == pytest.approx(jobs.position(jobs.rows()[0]) / 1000, rel=1e-12)


def test_help_loads_nothing_heavy():
    script = "import sys, flows.cli; flows.cli.parser().format_help(); print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar(tmp_path):
    screen, terminal = pty.openpty()
    words = ("run", write_job(tmp_path), "--no-prefect")
    with Started(tmp_path, "nightcube", *words, stderr=terminal, env={"TERM": "xterm"}) as started:
        assert started.wait() == 0
    shown = os.read(screen, 100_000).decode()
    os.close(screen), os.close(terminal)
    assert "━" in shown and "7/7" in shown


def test_a_refused_run_and_a_check_leave_the_cubes_list_of_problems_alone(command, tmp_path):
    job, listed = (
        write_job(tmp_path, book=BOOK.replace("98,down_in", "-1,down_in")),
        tmp_path / "cube.problems.csv",
    )
    assert command("run", job)[0] == 3
    before = listed.read_bytes()
    write_job(tmp_path, book=BOOK.replace("ACME", "NOSUCH"))
    assert command("run", job)[0] == 2 and command("check", job)[0] == 3
    assert listed.read_bytes() == before and b"NOSUCH" in (tmp_path / "cube.check.problems.csv").read_bytes()


def test_price_takes_a_quantity_and_names(command):
    flags = "--product vanilla --option put --strike 90 --expiry 1y --spot 100 --vol 0.2 --rate 0 --json"
    found = json.loads(command("price", *flags.split(), "--quantity", "-250", "--underlying", "ACME")[1])
    assert found["value"] == -250 * found["price"] < 0 and found["underlying"] == "ACME"


def test_labels_keep_their_own_names_and_never_pass_for_quotes(run, tmp_path):
    book = jobs.table(BOOK).assign(**{"a/b": "slash", "a_b": "bar", "Vol": 0.9})
    result = run(write_job(tmp_path, book=book))
    cube = open_cube(result.cube)
    assert set(cube.a_b.values) == {"bar"} and set(cube.label_a_b.values) == {"slash"}
    assert "Vol is kept as a label only" in result.summary["warnings"][0]


def test_a_label_may_have_any_name_that_the_run_uses_itself(command, tmp_path):
    own = ["floored", "short_of_tolerance", "price_noise", "price_bias", "pnl", "value", "level", "sets"]
    reserved = [
        "paths",
        "status",
        "message",
        "price",
        "price_stderr",
        "watch",
        "totals",
        "ledger",
        "spot_shock",
    ]
    book = jobs.table(BOOK + SIMULATED).assign(**{name: f"my {name}" for name in own + reserved})
    assert (
        command("run", write_job(tmp_path, book=book))[0] == command("verify", tmp_path / "cube.zarr")[0] == 0
    )
    cube = open_cube(tmp_path / "cube.zarr")
    for header, name in {name: name for name in own}.items() | {(name, f"label_{name}") for name in reserved}:
        assert set(cube[name].values) == {f"my {header}"}


@pytest.mark.parametrize(("monitoring", "simulates"), [("weekly", True), ("continuous", False)])
def test_another_seed_is_another_cube_if_only_the_watch_list_simulates(
    command, tmp_path, monitoring, simulates
):
    book = jobs.table(BOOK).head(1).assign(monitoring=monitoring, engine="pde")
    assert command("run", write_job(tmp_path, "[monte_carlo]\npaths = 2048\nseed = 1", book=book))[0] == 0
    code, _, err = command("run", write_job(tmp_path, "[monte_carlo]\npaths = 2048\nseed = 2", book=book))
    assert (code, "changed: monte_carlo." in err) == ((2, True) if simulates else (0, False))

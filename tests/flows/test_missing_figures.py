"""A figure that an engine cannot find costs only that figure. Expected values come from a loop over single prices."""

import datetime
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from flows import run_job
from flows.cli import main
from flows.report import write_report
from flows.run.result import RunResult
from pricing.engines import evaluate
from scenarios import InputError, open_cube
from scenarios.cube.reader import Cube
from tests import jobs
from tests.flows.test_report import open_page  # noqa: F401
from tests.jobs import everywhere, pnl, position
from tests.processes import Started
from tests.sabotage import Gap, with_gaps
from tests.scenarios.test_risk import history

ROWS = {row["trade_id"]: row for row in jobs.rows()}
REST = f"""{jobs.GRID}
[[stress]]
name = "<i>crash"
spot = "-25%"
[[stress]]
name = "rally"
spot = "15%"
[history]
file = "h.csv"
[reverse]
loss = 1000
[buckets]
tenors = ["1M", "1Y"]
"""
LIMITS = """name,measure,scope,amount
grid of all,grid loss,all,1e9
grid of FX,grid loss,FX,1e9
grid of a label,grid loss,sector = industry,1e9
grid of another,grid loss,sector = index,1e9
tight grid,grid loss,Equity,1
crash,stress: <i>crash,all,1e9
rally,stress: rally,all,1e9
any stress,stress,all,1e9
var of ACME,VaR,ACME,1e9
var of FX,VaR,FX,1e9
gamma of FX,gamma,FX,1e9
gamma of USDJPY,gamma,USDJPY,1e9
gamma of EURUSD,gamma,EURUSD,1e9
delta,delta,all,1e9
value,value,all,1e9
vega 1M,vega 1M,all,1e9
vega 1Y,vega 1Y,all,1e9
"""
PUT, YEN_CALL = 98, 148  # the strikes of B and of E, which is the only trade on USDJPY
FIRST_CELL = dict(spot_shock=-0.2, vol_shock=-0.05, rate_shock=0)
LEVELS = history().pivot(index="date", columns="underlying", values="spot")
MOVES = LEVELS["ACME"].pct_change().dropna()
GAPS = [
    Gap(PUT, "price", spot=-0.2, vol=-0.05),
    Gap(PUT, "price", spot=-0.25),
    Gap(PUT, "price", spot=MOVES.min(), vol=None, rate=None),
    Gap(PUT, "price", spot=0.08),
    Gap(YEN_CALL, "gamma"),
    Gap(105, "dividend_rho"),  # which the job does not keep
]


def plant(patch, *gaps):
    patch.setattr(evaluate, "value", with_gaps(evaluate.value, gaps))


def run_with(job, gaps, first="", **env):
    """The command `run`, in a process of its own that has these gaps. `first` is Python to run before it."""
    script = f"{first}\nimport runpy; runpy.run_module('tests.sabotage', run_name='__main__')"
    words = ("python", "-c", script, "run", job, "--no-prefect", "--workers", 1)
    env |= {"GAPS": json.dumps(gaps), "DASK_DISTRIBUTED__WORKER__PRELOAD": "['tests.sabotage']"}
    with Started(job.parent, *words, env=env) as driver:
        assert driver.wait() == 3 and "Incomplete    " in driver.output, driver.output
    cube = job.with_name("cube.zarr")
    return RunResult(str(cube), str(job.with_name("cube.html")), Cube(cube).status())


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    top = 'limits = "l.csv"\npresets = ["basel"]'
    job = jobs.write_job(tmp_path_factory.mktemp("job"), REST, top=top, l_csv=LIMITS, h_csv=history())
    return run_with(job, GAPS, LACKS_A_BUCKET=str(PUT))


@pytest.fixture
def say(capfd):
    """The command line with no cluster. Gives the exit code, the output and the error output."""

    def call(*words):
        capfd.readouterr()
        return main([*map(str, words)]), *capfd.readouterr()

    return call


def test_only_those_figures_are_missing_and_each_trade_names_its_own(result):
    cube = open_cube(result.cube).load()
    assert result.exit_code == 3 and (cube.status == "ok").all() and result.summary["missing"] == 0
    assert result.summary["value"] == approx(sum(map(position, ROWS.values())))
    assert cube.price.isnull().sum() == 1 and cube.price.sel(trade="B", **FIRST_CELL).isnull()
    assert cube.gamma.isnull().sum() == 1 and not cube.delta.isnull().any()
    messages = {
        "B": "price at spot -20%, vol -5 pts, rate 0bp could not be found, nor could 4 more figures",
        "E": "gamma with no shock could not be found, nor could 1 more figure",
    }
    assert (
        result.summary["incomplete"] == messages == cube.message.to_pandas().loc[lambda m: m != ""].to_dict()
    )
    lacking = ["grid_pnl", "stress_pnl", "history_pnl", "basel_pnl", "buckets_vega", "gamma", "grid_gamma"]
    assert result.summary["incomplete_totals"] == dict.fromkeys(lacking, 1)


def test_a_total_leaves_out_just_that_figure_and_a_sum_of_nothing_is_missing(result):
    totals = open_cube(result.cube, "totals").load().swap_dims(position="underlying")
    moves = everywhere(-0.2, -0.05)
    acme = totals.grid_pnl.sel(underlying="ACME")
    assert acme.sel(FIRST_CELL) == approx(pnl(ROWS["007"], moves) + pnl(ROWS["G"], moves))
    whole = sum(pnl(ROWS[trade], everywhere(-0.2, -0.05, 0.01)) for trade in ("007", "B", "G"))
    assert acme.sel(FIRST_CELL | {"rate_shock": 0.01}) == approx(whole)
    assert totals.gamma.isnull().to_pandas().to_dict() == dict(
        ACME=False, DAX=False, EURUSD=False, USDJPY=True
    )
    assert totals.incomplete.to_pandas().to_dict() == dict(ACME=1, DAX=0, EURUSD=0, USDJPY=1)

    summary = result.summary
    others = [row for trade, row in ROWS.items() if trade != "E"]
    assert summary["greeks"]["gamma"] == approx(sum(position(row, measure="gamma") for row in others))
    others = [row for trade, row in ROWS.items() if trade != "B"]
    assert summary["stress"]["<i>crash"] == approx(sum(pnl(row, everywhere(-0.25)) for row in others))
    assert summary["stress"]["rally"] == approx(sum(pnl(row, everywhere(0.15)) for row in ROWS.values()))
    assert summary["stress_incomplete"] == {"<i>crash": 1}
    assert {name: book["incomplete"] for name, book in summary["books"].items()} == {"Equity": 1, "FX": 0}


def test_a_limit_is_unknown_only_where_the_figure_bears_on_it(result):
    limits = {row["name"]: row for row in result.summary["limits"]}
    unknown = {name for name, row in limits.items() if row["status"] == "unknown"}
    assert unknown == {
        "grid of all", "grid of a label", "crash", "any stress", "var of ACME", "gamma of FX", "gamma of USDJPY",
        "vega 1Y",
    }  # fmt: skip
    assert limits["tight grid"]["status"] == "breached" and limits["tight grid"]["incomplete"] == 1
    assert limits["gamma of USDJPY"]["level"] is None
    assert limits["gamma of FX"]["level"] == approx(limits["gamma of EURUSD"]["level"])


def test_show_and_export_say_so(result, say):
    lines = say("show", result.cube)[1].splitlines()
    flagged = {line[:14].strip() for line in lines if "(lacks figures of 1 trade)" in line}
    assert flagged >= {
        "Worst cells",
        "Same way",
        "Worst stress",
        "Basel matrix",
        "VaR 99%",
        "Unknown",
        "BREACH",
    }
    assert "Book value" not in flagged
    assert any(line.startswith("Incomplete    E: gamma with no shock") for line in lines)
    assert "NaN" not in say("show", result.cube, "--json")[1]

    _, out, err = say("export", result.cube, "--totals", "--group", "base")
    table = jobs.table(out).set_index("underlying")
    assert np.isnan(table.at["USDJPY", "gamma"]) and table.at["USDJPY", "incomplete"] == 1
    assert "lacks figures of 2 trades" in err


def test_the_reverse_stress_skips_a_move_with_no_price(result, say):
    found = jobs.table(say("export", result.cube, "--group", "reverse")[1]).set_index("underlying")
    assert found["skipped_moves"].to_dict() == dict(ACME=1, DAX=0, EURUSD=0, USDJPY=0)  # at +8%
    moves = {"ACME": (found.at["ACME", "worst_shock"], 0, 0)}
    assert found.at["ACME", "worst_pnl"] == approx(
        sum(pnl(ROWS[trade], moves) for trade in ("007", "B", "G"))
    )
    assert "skips 1 move at which a trade has no price, on ACME" in say("show", result.cube)[1]


@pytest.mark.slow
def test_the_report_flags_each_total_under_each_filter(result, open_page):  # noqa: F811
    page = open_page(result.report)
    caveat = "lacks figures of 1 trade"
    assert page.inner_text("#headline").count(caveat) == 5  # all but the value
    assert "gamma with no shock could not be found" in page.inner_text("#problems")
    assert "<i>crash" in page.inner_text("#stresses") and page.inner_text("#stresses").count(caveat) == 2
    assert page.inner_text("#by-book").count(caveat) == 1 and "n/a" in page.inner_text("#by-underlying")
    assert "skips 1 move" in page.inner_text("#underlyings") and caveat in page.inner_text("#underlyings")
    assert "lacks figures of 2 trades" in page.inner_text("#spot")

    def flagged():
        sections = ("grid", "spot", "buckets", "stresses", "history")
        return [name for name in sections if caveat in page.inner_text(f"#{name} .view-lacks")]

    page.select_option("#book", label="Equity")
    assert len(flagged()) == 5 and page.inner_text("#filtered").count(caveat) == 4
    page.select_option("#book", label="FX")
    assert flagged() == ["spot"] and caveat not in page.inner_text("#filtered")
    # A trade that lacks the first cell is still listed behind the others.
    page.select_option("#book", label="Equity")
    page.click("#heat .worst")
    assert "B" in page.locator("#drill bdi").all_inner_texts()


def test_a_cube_that_has_lost_its_receipts_gives_no_unflagged_report(result, tmp_path):
    copy = Path(shutil.copytree(result.cube, tmp_path / "cube.zarr"))
    shutil.rmtree(copy / "ledger")
    with pytest.raises(InputError, match="which figures are missing"):
        write_report(Cube(copy))


def test_what_if_flags_the_figures_that_either_side_lacks(result, say, tmp_path, monkeypatch):
    plant(monkeypatch, Gap(97, "vega"))
    jobs.table(jobs.BOOK).iloc[[1]].assign(trade_id="P", strike=97).to_csv(tmp_path / "p.csv", index=False)
    code, out, err = say("what-if", result.cube, "--book", tmp_path / "p.csv", "--json")
    found = json.loads(out)
    assert code == 3 and "P is incomplete: vega with no shock" in err and "NaN" not in out
    assert found["proposed"]["greeks"]["vega"] is None
    assert found["proposed"]["value"] == approx(position(ROWS["B"] | {"strike": 97}))
    assert found["incomplete"]["before"]["stress"] == {"<i>crash": 1, "rally": 0}
    lines = say("what-if", result.cube, "--book", tmp_path / "p.csv")[1].splitlines()
    notes = {line.split(",")[0]: line[98:].strip() for line in lines}
    assert notes["Vega"] == "proposed lacks figures of 1 trade" and not notes["Delta"]
    assert notes["Gamma"] == "before lacks figures of 1 trade"


def alone(folder, rest=jobs.GRID, **choices):
    return jobs.write_job(folder, rest, book=jobs.table(jobs.BOOK).iloc[[1]], **choices)


@pytest.mark.parametrize(
    ("gap", "why"),
    [
        (Gap(PUT, "price"), "its price with no shock could not be found"),
        (Gap(PUT, "gamma", spot=0.1, value=np.inf), "the result is not a finite number"),
    ],
)
def test_a_trade_with_no_base_price_or_with_an_infinity_fails(tmp_path, monkeypatch, gap, why):
    plant(monkeypatch, gap)
    summary = Cube(jobs.cube_of(jobs.write_job(tmp_path))).status()
    assert summary["failed"] == {"B": f"pricing failed: {why}"} and not summary["incomplete"]
    assert summary["trades"]["ok"] == len(ROWS) - 1


def test_the_worst_cell_is_of_those_that_have_a_price(tmp_path, monkeypatch):
    plant(monkeypatch, Gap(PUT, "price", spot=-0.2, vol=None, rate=None))
    summary = Cube(jobs.cube_of(alone(tmp_path))).status()
    assert summary["worst_grid_pnl"] == approx(pnl(ROWS["B"], everywhere(-0.1, 0.05, 0)))


@pytest.mark.slow
def test_a_trade_with_no_shocked_price_at_all_keeps_its_value(tmp_path, monkeypatch, say, open_page):  # noqa: F811
    def value(trades, market, cells, settings, real=evaluate.value):
        found = real(trades, market, cells, settings)
        found.value[:, cells.spot != 100] = np.nan
        return found

    monkeypatch.setattr(evaluate, "value", value)
    rest = REST.replace('{ from = "-20%", to = "20%", points = 5 }', "[-0.1, 0.1]")
    cube = jobs.cube_of(alone(tmp_path, rest, h_csv=history()))
    shown = json.loads(say("show", cube, "--json")[1])
    assert shown["value"] == approx(position(ROWS["B"]))
    assert shown["worst_grid_pnl"] is None and {*shown["stress"].values(), *shown["var"].values()} == {None}
    assert open_cube(cube, "reverse").worst_pnl.isnull().all() and shown["reverse_skipped"]["ACME"] > 0
    assert "Worst cells   n/a USD (lacks figures of 1 trade)" in say("show", cube)[1]
    assert open_page(write_report(Cube(cube))).inner_text("#headline").count("lacks figures") == 3


def test_a_missing_figure_of_the_watch_list_is_named_and_is_not_netted_as_zero(tmp_path, monkeypatch, say):
    plant(monkeypatch, Gap(PUT, "delta", spot=-0.12))  # at its barrier
    cube = jobs.cube_of(alone(tmp_path))
    assert Cube(cube).status()["incomplete"] == {"B": "delta_jump of the lower barrier could not be found"}
    [level] = jobs.rows(say("export", cube, "--group", "levels")[1])
    assert np.isnan(level["cash_jump"]) and level["incomplete"] == 1 and 0 < level["chance_expiry"] < 1
    assert "lacks figures of 1 trade" in Path(write_report(Cube(cube))).read_text().split('id="watch"')[1]


@pytest.mark.slow
def test_parts_reuse_and_resuming_keep_the_gap_and_its_name(tmp_path, monkeypatch):
    gap = Gap(100, "price", spot=0.1)
    rest = '[grid]\nspot = [-0.1, 0, 0.1]\n[monte_carlo]\npaths = 2048\nmethod = "stepping"\n'
    book = jobs.table(jobs.BOOK + jobs.SIMULATED).iloc[[7]]
    job = jobs.write_job(tmp_path, rest, book=book, top='measures = ["price"]')
    with monkeypatch.context() as patch:
        plant(patch, gap)
        whole = jobs.cube_of(job, "whole.zarr")
    stderr = open_cube(whole).price_stderr.values.ravel()
    assert np.isnan(stderr).tolist() == [False, False, True]

    cut_finely = (
        "from scenarios.valuation import parts as p; p._SECONDS_OF_SCENARIOS = p._SLOW_TRADE_SECONDS = 1e-4"
    )
    first = run_with(job, [gap], cut_finely)
    assert first.summary["incomplete"] == {"M": "price at spot +10%, vol 0 pts, rate 0bp could not be found"}
    assert jobs.files_of(first.cube) == jobs.files_of(whole)
    # These runs have no gap of their own, so they would fill it if they priced the trade again.
    Path(first.cube, "ledger/risk.json").unlink()
    for choices in ({}, dict(out=tmp_path / "again.zarr", reuse=whole)):
        again = run_job(job, prefect=False, workers=1, **choices)
        assert again.exit_code == 3 and jobs.files_of(again.cube) == jobs.files_of(whole)


def test_explain_and_the_backtest_say_what_they_lack(result, tmp_path, monkeypatch, say):
    monday = datetime.date(2026, 12, 21)
    market = jobs.MARKET.replace("ACME,100,0.24", "ACME,103,0.25")
    book = jobs.table(jobs.BOOK).replace({"strike": {105: 106}})
    new = jobs.cube_of(jobs.write_job(tmp_path, "", as_of=monday, market=market, book=book))
    whole = json.loads(say("explain", result.cube, new, "--json", "--out", tmp_path / "whole.csv")[1])
    assert whole["lacks_greeks"] == ["E"] and not whole["unpriced"]

    def value(trades, market, cells, settings, real=evaluate.value):
        found = real(trades, market, cells, settings)
        after_spot_step = (trades.terms["strike"] == PUT)[:, None] & (cells.spot == 103) & (cells.vol == 0.24)
        found.value[:, after_spot_step | (trades.terms["strike"] == 105)[:, None] & (cells.spot == 103)] = (
            np.nan
        )
        return found

    monkeypatch.setattr(evaluate, "value", value)
    out = say("explain", result.cube, new, "--json")[1]
    found, steps = json.loads(out), pd.read_csv(tmp_path / "whole.csv", index_col="trade").loc["B"]
    assert "NaN" not in out and found["unpriced"] == ["B"] and found["pnl"] == whole["pnl"]
    assert found["causes"]["unpriced"] == approx(steps["spot"] + steps["vol"])
    assert sum(found["causes"].values()) == approx(found["change"])
    out = say("explain", result.cube, new)[1]
    assert "A step has no price for: B" in out and "The estimates by Greeks lack a figure of: E" in out

    [day] = json.loads(say("backtest", result.cube, new, "--json")[1])["days"]
    assert day["pnl"] is None and day["unknown"] == {"G": "its price on the new market could not be found"}
    assert "the VaR lacks figures of 1 trade" in say("backtest", result.cube, new)[1]

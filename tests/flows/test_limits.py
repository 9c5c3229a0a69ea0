"""Limits and `what-if`, against a plain loop over single prices. The book is made up."""

import json
import tarfile
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flows import headline
from scenarios import InputError
from scenarios.cube.reader import Cube
from tests import jobs
from tests.jobs import everywhere, pnl, position, rows
from tests.scenarios.test_risk import STRESS, history

OUT_OF_ORDER = '[[stress]]\nname = "a rally"\nspot = "10%"\n'
REST = f'{jobs.GRID}{STRESS}{OUT_OF_ORDER}[history]\nfile = "h.csv"\n[buckets]\ntenors = ["1M", "1Y"]\n'


def job_with(folder, limits, **files):
    text = limits if limits.startswith(("measure", "name")) else f"measure,scope,amount\n{limits}"
    return jobs.write_job(
        folder, REST, top='limits = "limits.csv"', **{"limits_csv": text, "h_csv": history()} | files
    )


def usage_of(folder, limits, **files):
    return Cube(jobs.cube_of(job_with(folder, limits, **files))).attrs["summary"]["limits"]


def those(**wanted):
    return [row for row in rows() if all(row[name] == value for name, value in wanted.items())]


def test_each_measure_is_that_of_its_scope(tmp_path):
    def vega(**wanted):
        return sum(position(row, measure="vega") for row in those(**wanted)) / 100

    def worst(held):
        cells = product((-0.2, -0.1, 0, 0.1, 0.2), (-0.05, 0, 0.05), (0, 0.01))
        return -min(sum(pnl(row, everywhere(*cell)) for row in held) for cell in cells)

    def delta(held):
        """Each trade's own spot moves. That moves the fx of USDJPY, and not that of the DAX."""
        moved = [sum(pnl(row, {row["underlying"]: (step, 0, 0)}) for row in held) for step in (1e-6, -1e-6)]
        return (moved[0] - moved[1]) / 2e-4

    crash = dict.fromkeys(("ACME",), (-0.4, 0.15, -0.005))
    expected = {
        "vega,,1e9": vega(),
        "Vega,fx,1e9": vega(book="FX"),
        "vega,USD/EUR,1e9": vega(underlying="EURUSD"),
        'vega,"Equity, DAX",1e9': vega(underlying="DAX"),
        "vega,sector = industry,1e9": vega(sector="industry"),
        "vega,product: barrier; book = FX,1e9": vega(trade_id="E"),
        "delta,all,1e9": delta(rows()),
        "delta,product = barrier,1e9": delta(those(product="barrier")),
        "grid loss,Equity,1e9": worst(those(book="Equity")),
        "grid_loss,sector = index,1e9": worst(those(sector="index")),
        "stress:crash,ACME,1e9": -sum(pnl(row, crash) for row in those(underlying="ACME")),
        "Net delta,book = all; DAX,1e9": delta(those(underlying="DAX")),
        "1Y\xa0vega,EURUSD,1e9": 0.0,
        "vega (12M),EURUSD,1e9": 0.0,
        "value,DAX,1e9": position(those(underlying="DAX")[0]),
    }
    found = usage_of(tmp_path, "\n".join(expected) + "\nVaR,,1e9\nes 97.5%,FX,1e9\n")
    summary = Cube(tmp_path / "cube.zarr").attrs["summary"]
    levels = [*expected.values(), summary["var"]["0.99"], summary["books"]["FX"]["es"]["0.975"]]
    assert [row["level"] for row in found] == pytest.approx(levels, rel=1e-7)
    assert {row["status"] for row in found} == {"within"}


def test_one_row_can_set_a_limit_on_each_and_columns_can_stand_for_the_scope(tmp_path):
    found = usage_of(
        tmp_path, "name,measure,book,underlying,limit,note\nsmall,vega,FX,*,1e9,x\n,rho,each,,1e9,\n"
    )
    assert [row["scope"] for row in found] == ["FX, EURUSD", "FX, USDJPY", "Equity", "FX"]


def test_a_breach_heads_the_console_and_the_artifact_and_exits_with_4(command, tmp_path):
    vega = abs(sum(position(row, measure="vega") for row in rows())) / 100
    code, out, _ = command("run", job_with(tmp_path, f"delta,,1e9\nvega,,{vega / 1.004}\n"))
    assert code == 4 and out.splitlines()[1].split() == ["Limits", "1", "breached,", "1", "within"]
    assert out.splitlines()[2].startswith("BREACH        100.4% of")
    assert "| BREACH | 100.4% of" in headline.markdown(Cube(tmp_path / "cube.zarr").status())
    assert command("run", tmp_path / "job.toml")[0] == 4  # with nothing to do
    assert "changed: limits" in command("run", job_with(tmp_path, "delta,,1e9\n"))[2]
    assert command("run", tmp_path / "job.toml", "--overwrite")[0] == 0


def test_a_scope_that_lacks_a_trade_is_never_within(command, tmp_path):
    book = jobs.table(jobs.BOOK)
    book.loc[6, "strike"], book.loc[5, "underlying"] = -1, "EURSUD"
    limits = "vega,Equity,1e9\nvega,ACME,1\nvega,USDJPY,1e9\nvega,sector = index,1e9\nvega,Rates,1\n"
    code, out, err = command("run", job_with(tmp_path, limits, book=book))
    found = Cube(tmp_path / "cube.zarr").attrs["summary"]["limits"]
    assert [row["status"] for row in found] == ["unknown", "breached", "unknown", "unknown", "no trades"]
    assert code == 3 and "Unknown       0% of 1,000,000,000 for Vega, Equity (leaves out 1 trade" in out
    assert "limits.csv row 6: no trade is in the scope Rates" in err


def test_a_run_with_no_grid_does_not_call_a_grid_limit_kept(command, tmp_path):
    code, out, _ = command("stress", job_with(tmp_path, "grid loss,,1\n"))
    assert code == 0 and "1 not run" in out


@pytest.mark.parametrize(
    ("row", "error"),
    [
        ("veg,,1", "row 2: measure is veg, which is none of delta.*did you mean vega"),
        ("stress: crush,,1", "measure is stress: crush, but the job has no such stress; did you mean crash"),
        ("vega 3M,,1", r"measure is vega 3M, but the job's \[buckets\] has 1M, 1Y"),
        ("dividend rho,,1", "but the job's measures leave out dividend_rho"),
        ("delta FX,,1", "a book or an underlying goes in scope"),
        ("vega,sektor = x,1", "scope is sektor = x, but the book has no column sektor; did you mean sector"),
        ("vega,,-5", "amount is -5; a limit is a size above 0"),
        ("vega,,", "amount is empty"),
        ("measure,amount,trader\nvega,1,x", "the header trader is no column of the book"),
    ],
)
def test_a_limit_that_cannot_be_watched_is_refused(tmp_path, row, error):
    with pytest.raises(InputError, match=error):
        jobs.read(job_with(tmp_path, row))


LIMITS = "vega,,1e9\nvar,FX,1e9\ngrid loss,sector = industry,1e9\nvega 1Y,ACME,1e9\nstress,DAX,100\n"


@pytest.mark.parametrize("proposed", [["B", "M"], ["C", "N", "E"]])
def test_what_if_gives_what_a_run_with_those_trades_does(command, tmp_path, proposed):
    """The second lot are on underlyings that the cube has no trade on."""
    book = jobs.table(jobs.BOOK + jobs.SIMULATED)
    is_new = book["trade_id"].isin(proposed)
    book[is_new].to_csv(tmp_path / "new.csv", index=False)
    without, whole = (
        jobs.cube_of(job_with(tmp_path / name, LIMITS, book=own))
        for name, own in (("without", book[~is_new]), ("whole", book))
    )
    for path in without.parent.glob("*.*sv"):
        path.unlink()
    code, out, err = command("what-if", without, "--book", tmp_path / "new.csv", "--json")
    found = json.loads(out)
    for when, cube in (("before", without), ("after", whole)):
        summary = Cube(cube).attrs["summary"]
        for name in ("value", "worst_grid_pnl", "stress", "var", "es"):
            assert found[when][name] == pytest.approx(summary[name], rel=1e-12), (when, name)
        assert found[when]["greeks"]["vega"] == pytest.approx(summary["greeks"]["vega"] / 100)
    assert found["change"]["value"] == pytest.approx(found["proposed"]["value"])
    assert [row["usage"] for row in found["limits"]] == pytest.approx(
        [row["usage"] for row in summary["limits"]]
    )
    assert code == (4 if summary["breaches"] else 0)
    assert ("has a spot of 18" in err) == ("C" in proposed)  # as a run would warn of that history
    assert "VaR 99%" in command("what-if", without, "--book", tmp_path / "new.csv")[1]


def test_what_if_names_what_it_cannot_know(command, tmp_path):
    book = jobs.table(jobs.BOOK)
    quotes = history().query("underlying != 'DAX'")
    cube = jobs.cube_of(
        job_with(
            tmp_path,
            "vega,,1e9\nvar,Equity,1e9\nvar,FX,1e9\nvar,sector = x,1",
            book=book.drop(index=2),
            h_csv=quotes,
        )
    )
    book.loc[[2, 6]].drop(columns="sector").assign(trade_id=["C", "X"], strike=[None, -1]).to_csv(
        tmp_path / "new.csv", index=False
    )
    code, out, err = command("what-if", cube, "--book", tmp_path / "new.csv", "--json")
    found = json.loads(out)
    assert code == 3 and found["after"]["var"]["0.99"] is None and found["after"]["value"] is not None
    assert "no sound history of DAX" in err and "X is rejected" in err and "has no column sector" in err
    assert [row["status"] for row in found["limits"][:3]] == ["unknown", "unknown", "within"]


def test_what_if_watches_a_limit_on_each_for_a_book_that_is_new(command, tmp_path):
    cube = jobs.cube_of(job_with(tmp_path, "vega,each book,1e9\n"))
    jobs.table(jobs.BOOK)[:1].assign(trade_id="X", book="New", quantity=1e12).to_csv(
        tmp_path / "new.csv", index=False
    )
    code, out, _ = command("what-if", cube, "--book", tmp_path / "new.csv", "--json")
    found = {row["scope"]: (row["status_before"], row["status"]) for row in json.loads(out)["limits"]}
    assert code == 4 and found["New"] == ("no trades", "breached") and found["FX"] == ("within", "within")


def test_what_if_has_the_var_of_a_derived_pair_on_a_smile_with_its_currencies_rates(command, tmp_path):
    """Nothing in the cube is on the pair, its legs or their currencies."""
    market = (
        "underlying,spot,vol,rate,dividend,currency,fx\nACME,100,0.2,0.03,0,USD,\nEURUSD,1.08,0.1,0.03,0.02,USD,\n"
        "USDJPY,150,0.1,0.01,0.03,JPY,1/USDJPY\nEURJPY,EURUSD*USDJPY,,0.01,0.02,JPY,1/USDJPY\n"
    )
    surfaces = "underlying,tenor,strike,vol\nEURJPY,1Y,140,0.14\nEURJPY,1Y,160,0.11\nEURJPY,1Y,180,0.115\n"
    quotes = history()[["date", "underlying", "spot"]]
    days = quotes["date"].unique()
    rates = pd.DataFrame(dict(date=days, underlying="JPY", rate=0.01 + 0.001 * (np.arange(len(days)) % 7)))
    call = dict(product="vanilla", option="call", expiry="2027-12-20", quantity=1000)
    book = pd.DataFrame(dict(trade_id=["A", "B"], underlying=["ACME", "EURJPY"], strike=[100, 160]) | call)
    files = dict(market=market, h_csv=pd.concat([quotes, rates]), s_csv=surfaces, top='surfaces = "s.csv"')
    without, whole = (
        jobs.cube_of(jobs.write_job(tmp_path / name, REST.replace(STRESS, ""), book=own, **files))
        for name, own in (("without", book[:1]), ("whole", book))
    )
    book[1:].to_csv(tmp_path / "new.csv", index=False)
    code, out, _ = command("what-if", without, "--book", tmp_path / "new.csv", "--json")
    for name in ("value", "var", "es"):
        assert json.loads(out)["after"][name] == pytest.approx(Cube(whole).attrs["summary"][name], rel=1e-12)
    assert code == 0


def test_what_if_says_if_the_cube_has_no_market(command, tmp_path):
    cube = jobs.cube_of(jobs.write_job(tmp_path, market="underlying,spot,vol,rate\nACME,-1,0.2,0\n"))
    code, _, err = command("what-if", cube, "--book", tmp_path / "book.csv")
    assert code == 2 and "no usable underlying" in err


def test_what_if_works_on_a_cube_of_the_first_release(command, tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    book = pd.read_csv(tmp_path / "book.csv", dtype=str).head(2)
    book.to_csv(tmp_path / "new.csv", index=False)
    _, out, err = command("what-if", tmp_path / "cube.zarr", "--book", tmp_path / "new.csv", "--json")
    values = Cube(tmp_path / "cube.zarr").dataset("base").value
    assert json.loads(out)["proposed"]["value"] == pytest.approx(
        values.sel(trade=book["trade_id"].tolist()).sum().values
    )
    assert "too old to hold its stresses" in err and "is added beside it" in err


def test_what_if_follows_the_surface_if_the_cubes_job_named_no_model(command, tmp_path):
    surface = "underlying,expiry,strike,vol\nACME,1Y,90,0.28\nACME,1Y,100,0.25\nACME,1Y,110,0.23\n"
    book = jobs.table(jobs.BOOK).iloc[[0]]
    job = jobs.write_job(
        tmp_path, "[grid]\nspot = [0]\nvol = [0]\n", book=book, top='surfaces = "s.csv"', s_csv=surface
    )
    found = json.loads(command("what-if", jobs.cube_of(job), "--book", tmp_path / "book.csv", "--json")[1])
    assert found["proposed"]["value"] == pytest.approx(found["before"]["value"])

"""The terminal and exports, with ids that they or a spreadsheet might take for code."""

from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from flows import headline, run_job
from scenarios import open_cube
from tests import jobs
from tests.scenarios.test_risk import STRESS, history

SCRIPT, FORMULA, ESCAPE = "</script><script>alert(1)</script>", "=1+1", "\x1b[2Jbad"


@pytest.fixture(scope="module")
def result(cluster, tmp_path_factory):
    book = jobs.table(jobs.BOOK).replace({"007": SCRIPT, "B": FORMULA, "G": ESCAPE, "FX": SCRIPT})
    book.loc[6, "strike"] = -1
    rest = (
        f'{jobs.GRID}{STRESS.replace("crash", "<b>|crash")}[history]\nfile = "h.csv"\n[reverse]\nloss = 1000'
    )
    job = jobs.write_job(tmp_path_factory.mktemp("job"), rest, book=book, h_csv=history())
    return run_job(job, scheduler=cluster.address, prefect=False)


def test_report_writes_the_page_again(result, command):
    page = Path(result.report).read_bytes()
    Path(result.report).unlink()
    assert command("report", result.cube)[:2] == (0, f"{result.report}\n")
    assert Path(result.report).read_bytes() == page


def test_text_stays_text_in_the_terminal_and_the_artifact(result, command):
    _, out, _ = command("check", Path(result.cube).with_name("job.toml"))
    assert "\x1b" not in out and "\\x1b[2Jbad" in out
    assert "in &#60;b&#62;&#124;crash" in headline.markdown(result.summary)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_an_export_holds_the_selection(result, command, tmp_path, suffix):
    out = tmp_path / f"part.{suffix}"
    flags = ("--underlying", "ACME", "--spot-shock", "-10%", "--measures", "price,vega", "--out", out)
    code, _, err = command("export", result.cube, *flags)
    assert code == 0 and "no value for 1 trade" in err
    found = pd.read_excel(out, engine="openpyxl") if suffix == "xlsx" else getattr(pd, f"read_{suffix}")(out)
    mine = found[found["trade"] == ("'" if suffix == "csv" else "") + FORMULA]
    expected = open_cube(result.cube).vega.sel(trade=FORMULA, spot_shock=-0.1).values.ravel()
    assert len(found) == 18 and mine["vega"].tolist() == pytest.approx(expected, rel=1e-14)
    assert found[found["status"] == "rejected"]["price"].isna().sum() == 6
    if suffix == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook(out).active["A"]} == {"s"}
    assert "pass --overwrite" in command("export", result.cube, *flags)[2]


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        ("--group base", 7),
        ("--group terms", 7),
        ("--group stress --where sector=index", 1),
        ("--group history --totals", 4 * 40),
        ("--group shortfall", 14),
        ("--group watch", 5),
        ("--group reverse", 4),
        ("--totals --book Equity --rate-shock 0", 2 * 15),
    ],
)
def test_every_group_exports(result, command, flags, rows):
    assert len(jobs.table(command("export", result.cube, *flags.split())[1])) == rows


def test_a_selection_that_is_not_there_is_refused(result, command):
    assert "did you mean ACME?" in command("export", result.cube, "--underlying", "ACNE")[2]


def test_an_export_past_excels_limit_is_refused(command, tmp_path):
    grid = "[grid]\nspot = {from=-0.2, to=0.2, points=401}\nvol = {from=0, to=0.2, points=401}"
    command("run", jobs.write_job(tmp_path, grid, top='measures = ["price"]'))
    code, _, err = command("export", tmp_path / "cube.zarr", "--out", tmp_path / "all.xlsx")
    assert code == 2 and "1,125,607 rows" in err and not (tmp_path / "all.xlsx").exists()

"""A market row with no vol serves hedges, and no option."""

import datetime
import json
import math

import pytest
from pytest import approx

from scenarios import InputError, open_cube
from tests.fx import Run, stress
from tests.jobs import write_job

BLANK = "underlying,spot,vol,rate,dividend,currency,fx\nEURUSD,1.1,,4%,2%,USD,\nDAX,100,,2%,0,EUR,EURUSD\n"
NO_COLUMN = BLANK.replace("vol,", "").replace(",,", ",")
HEDGES = """\
trade_id,underlying,product,option,strike,expiry,quantity
F,EURUSD,forward,,1.2,2027-12-18,1000
S,DAX,spot,,,,10
"""
OPTION = "O,DAX,vanilla,call,100,2027-12-18,1\n"
VALUES = {"F": 1000 * (1.1 * math.exp(-0.02) - 1.2 * math.exp(-0.04)), "S": 1100}


@pytest.mark.parametrize(
    ("market", "cause"),
    [(BLANK, "vol is empty"), (BLANK.replace(",,", ",N/A,"), "vol is N/A"), (NO_COLUMN, "vol is missing")],
)
def test_hedges_are_priced_and_options_are_rejected(tmp_path, market, cause):
    found = Run(tmp_path, book=HEDGES + OPTION, market=market)
    assert found.value[["F", "S"]].to_dict() == approx(VALUES, rel=1e-12)
    assert f"whose market data is unusable: market.csv row 3: {cause}" in found.message["O"]


def test_a_book_of_options_alone_needs_the_column(tmp_path):
    with pytest.raises(InputError, match="has no column for vol"):
        Run(tmp_path, book=HEDGES.splitlines(keepends=True)[0] + OPTION, market=NO_COLUMN)


def test_a_whole_run_and_its_commands_do_without_a_vol(tmp_path, command):
    rest = "[grid]\nspot = [-0.1, 0, 0.1]\nvol = [-0.5, 0]\n[reverse]\nloss = 50\n" + stress(top="vol = -0.2")
    rest += '[history]\nfile = "history.csv"\n'
    rows = [f"2026-12-{day},{name},{day}0,\n" for day in (17, 18) for name in ("EURUSD", "DAX")]
    files = dict(book=HEDGES, market=BLANK, history_csv="date,underlying,spot,vol\n" + "".join(rows))
    top = 'presets = ["basel"]\naccept = ["spot", "few_days"]'  # two made-up days
    cubes = []
    for day in (18, 21):
        as_of = datetime.date(2026, 12, day)
        job = write_job(tmp_path / str(day), rest, top=top, as_of=as_of, **files)
        code, output, errors = command("run", job)
        assert code == 0 and "Warning" not in output + errors
        cubes.append(job.with_name("cube.zarr"))

    assert open_cube(cubes[0], "base")["value"].to_series().to_dict() == approx(VALUES, rel=1e-12)
    code, output, _ = command("explain", *cubes, "--json")
    causes = json.loads(output)["causes"]
    aged = 1000 * (1.1 * math.exp(-0.02 * 362 / 365) - 1.2 * math.exp(-0.04 * 362 / 365))
    assert code == 0 and causes["vol"] == 0 and causes["time"] == approx(aged - VALUES["F"], rel=1e-9)
    assert command("export", cubes[0], "--group", "terms")[0] == 0

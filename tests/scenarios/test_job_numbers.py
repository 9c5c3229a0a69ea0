"""Whole numbers in a job that are too large for any use."""

import re

import pytest

from scenarios import InputError
from tests.jobs import read, write_job

STRESS = '[[stress]]\nname = "x"\n'
# By the key as a message names it: the job's text, with N for the number.
KEYS = {
    "repair_tolerance": "repair_tolerance = N",
    "grid.spot[2]": "[grid]\nspot = [0, N]",
    "grid.vol.points": "[grid]\nvol = { from = 0, to = 0.1, points = N }",
    "stress[1].days": STRESS + "days = N",
    "stress[1].vol.1M": STRESS + "vol = { 1M = N }",
    "stress[1].override[1].skew": STRESS + '[[stress.override]]\nbook = "FX"\nskew = N',
    "history.window": '[history]\nfile = "h.csv"\nwindow = N',
    "history.confidence": '[history]\nfile = "h.csv"\nconfidence = N',
    "monte_carlo.seed": "[monte_carlo]\nseed = N",
    "monte_carlo.tolerance": "[monte_carlo]\ntolerance = N",
    "reverse.loss": "[reverse]\nloss = N",
    "cluster.workers": "[cluster]\nworkers = N",
    "cluster.wait": "[cluster]\nwait = N",
}


@pytest.mark.parametrize("key", KEYS)
def test_a_huge_integer_is_refused_with_its_key(tmp_path, key):
    for number in ["9" * 400, "-" + "9" * 400, "0x" + "f" * 5000, str(2**63)]:
        with pytest.raises(
            InputError, match=f"job.toml: {re.escape(key)} is a whole number that is too large"
        ):
            read(write_job(tmp_path, KEYS[key].replace("N", number)))


def test_an_integer_that_python_will_not_read_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"job\.toml has a whole number that is too large"):
        read(write_job(tmp_path, f"[reverse]\nloss = {'9' * 5000}"))


def test_the_largest_integer_of_toml_is_kept(tmp_path):
    assert read(write_job(tmp_path, f"[monte_carlo]\nseed = {2**63 - 1}")).monte_carlo.seed == 2**63 - 1

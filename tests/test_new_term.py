"""A term is declared once, and is refused until an engine declares it. Shown on a copy of the source."""

import os
import shutil
import subprocess
import sys
import tarfile

import pytest

from tests import jobs
from tests.processes import ROOT

DECLARATION = """\
    made_up: float = term(Kind.RATIO, "no real term", default=1.0, products=("vanilla",), headers="invented_term")

    def __post_init__"""
VANILLA = "--product vanilla --option call --strike 100 --expiry 1y --spot 100 --vol 0.2 --rate 0"


@pytest.fixture(scope="module")
def with_term(tmp_path_factory):
    """Runs Python on a Nightcube whose Contract has one more field, and no other change."""
    copy = tmp_path_factory.mktemp("source")
    for package in ("flows", "pricing", "scenarios"):
        shutil.copytree(ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__"))
    contract = copy / "pricing/contracts/contract.py"
    contract.write_text(contract.read_text("utf-8").replace("\n    def __post_init__", DECLARATION), "utf-8")

    def python(script, *words):
        settings = os.environ | {"PYTHONPATH": str(copy), "NIGHTCUBE_CACHE_DIR": str(copy / "kernels")}
        command = [sys.executable, "-c", script, *map(str, words)]
        return subprocess.run(command, cwd=copy, env=settings, capture_output=True, text=True)

    return python


NIGHTCUBE = "import sys, flows.cli; sys.exit(flows.cli.main())"


def test_it_is_a_flag_that_every_engine_refuses(with_term):
    done = with_term(NIGHTCUBE, "price", *VANILLA.split(), "--made-up", "150%")
    assert done.returncode == 2 and "none prices the term made_up" in done.stderr


def test_its_kind_checks_its_range(with_term):
    done = with_term(NIGHTCUBE, "price", *VANILLA.split(), "--made-up", 0)
    assert done.returncode == 2 and "it must be a positive number" in done.stderr


@pytest.mark.slow
def test_it_is_a_column_that_is_checked_and_rejects_only_the_rows_that_fill_it(with_term, tmp_path):
    book = jobs.table(jobs.BOOK).assign(**{"Invented Term": ["100%", "5", "", "", "", "50%", ""]})
    done = with_term(NIGHTCUBE, "check", jobs.write_job(tmp_path, book=book))
    assert done.returncode == 3 and "5 closed_form, 2 rejected" in done.stdout
    assert "(trade B): made_up is 5, but a barrier has no such term" in done.stdout
    assert "(trade F): engine cannot be found: none prices the term made_up" in done.stdout


@pytest.mark.slow
def test_it_is_blank_in_a_cube_from_before_its_time(with_term, tmp_path):
    with tarfile.open(ROOT / "tests/fixtures/format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    script = (
        "import sys; from scenarios.cube.reader import Cube; from scenarios.pnl.from_cube import read_end_of_day;"
        "print(read_end_of_day(Cube(sys.argv[1])).trades['made_up'].tolist())"
    )
    assert with_term(script, tmp_path / "cube.zarr").stdout.strip() == str([float("nan")] * 6)

"""The tutorial, followed from top to bottom. Its files, edits, commands and outputs are read from the page."""

import json
import re
import shlex
from pathlib import Path

from pytest import approx

from flows.cli.arguments import parser
from tests.manual import ROOT, follow

PAGE = (ROOT / "docs/getting-started/tutorial.md").read_text(encoding="utf-8")


def test_each_step_does_and_prints_what_the_page_says(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    assert "P&L since 2026-12-18" in follow(PAGE, command)
    assert Path("cube.html").exists() and Path("cubes/2026-12-21.html").exists()
    explained = json.loads(command("explain", "cubes/2026-12-18.zarr", "cubes/2026-12-21.zarr", "--json")[1])
    assert explained["pnl"] != 0 and explained["causes"]["time"] == approx(explained["pnl"])


def test_nightly_takes_the_flags_on_the_page():
    [line] = re.findall(r"^nightcube nightly .*", PAGE, re.MULTILINE)
    arguments = parser().parse_args(shlex.split(line)[1:])
    assert (arguments.command, arguments.job) == ("nightly", "job.toml")
    assert (arguments.cron, arguments.timezone) == ("0 22 * * 1-5", "Europe/London")

"""The tutorial, followed from top to bottom. Its files, edits, commands and outputs are read from the page."""

import json
import re
import shlex
import subprocess
from pathlib import Path

from pytest import approx

from flows.cli.arguments import parser

PAGE = (Path(__file__).parents[2] / "docs/getting-started/tutorial.md").read_text(encoding="utf-8")
# A block that is a file, or an edit of one, follows "`its name`:".
BLOCK = re.compile(
    r"(?:`(?P<file>[\w.]+)`:\n\n)?^```(?P<kind>\w+)\n(?P<text>.*?)^```", re.DOTALL | re.MULTILINE
)
BY_HAND, _, SCHEDULED = PAGE.partition("## 6. Every night")


def apply(diff, file):
    lines = diff.splitlines(keepends=True)
    before = "".join(line[1:] for line in lines if line[0] in " -")
    after = "".join(line[1:] for line in lines if line[0] in " +")
    assert file.read_text().count(before) == 1
    file.write_text(file.read_text().replace(before, after))


def type_in(line, command):
    """Run a line, hold it to the exit code in its comment, and give what Nightcube printed."""
    program, *words = shlex.split(line, comments=True)
    if program != "nightcube":
        subprocess.run([program, *words], check=True)
        return ""
    code, out, err = command(*words)
    promised = re.search(r"# exits with (\d)", line)
    assert code == (int(promised[1]) if promised else 0), f"{line}\n{out}{err}"
    return out + err


def test_each_step_does_and_prints_what_the_page_says(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    printed = ""
    for block in BLOCK.finditer(BY_HAND):
        lines = block["text"].splitlines()
        match block["kind"]:
            case "csv" | "toml":
                Path(block["file"]).write_text(block["text"])
            case "diff":
                apply(block["text"], Path(block["file"]))
            case "sh":
                printed = "".join(type_in(line, command) for line in lines)
            case _:
                assert set(lines) - {"..."} <= set(printed.splitlines()), printed

    assert "P&L since 2026-12-18" in printed
    assert Path("cube.html").exists() and Path("cubes/2026-12-21.html").exists()
    explained = json.loads(command("explain", "cubes/2026-12-18.zarr", "cubes/2026-12-21.zarr", "--json")[1])
    assert explained["pnl"] != 0 and explained["causes"]["time"] == approx(explained["pnl"])


def test_nightly_takes_the_flags_on_the_page():
    [line] = re.findall(r"^nightcube .*", SCHEDULED, re.MULTILINE)
    arguments = parser().parse_args(shlex.split(line)[1:])
    assert (arguments.command, arguments.job) == ("nightly", "job.toml")
    assert (arguments.cron, arguments.timezone) == ("0 22 * * 1-5", "Europe/London")

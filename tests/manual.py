"""Follows a page of the manual from top to bottom, in the current folder, as a reader would.

- A block that follows "`name`:" is saved as that file or, if it is a `diff`, applied to it.
- `sh` and `python` blocks are run, and `bash` blocks are not. A command must exit with 0, or as its comment says.
- A `text` block is what the last of those printed, in the same order. It may leave lines out.
"""

import io
import re
import shlex
import subprocess
from contextlib import redirect_stdout
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:`(?P<file>[\w-]+\.\w+)`:\n\n)?^```(?P<kind>\w+)\n(?P<text>.*?)^```", re.DOTALL | re.MULTILINE
)
TIME_OF_DAY = re.compile(r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d ", re.MULTILINE)
LONG_NUMBER = re.compile(r"\d+\.\d{9,}")


def follow(page, command):
    """Hold each output on the page to what is printed, and give the last thing that was."""
    printed, python_names = "", {}
    for block in BLOCK.finditer(page):
        if block["kind"] == "text":
            assert_shows(block["text"], printed)
        elif (output := act_on(block, command, python_names)) is not None:
            printed = output
    return printed


def act_on(block, command, python_names):
    """Give what the block prints, or None if it is not one to run."""
    if block["kind"] == "sh":
        return "".join(type_in(line, command) for line in block["text"].replace("\\\n", "").splitlines())
    if block["kind"] == "python":
        with redirect_stdout(io.StringIO()) as output:
            exec(block["text"], python_names)
        return output.getvalue()
    if block["kind"] == "diff":
        apply(block["text"], Path(block["file"]))
    elif block["file"] and block["kind"] != "bash":
        Path(block["file"]).write_text(block["text"], encoding="utf-8")
    return None


def apply(diff, file):
    """Lines that are added with no line around them go at the end of the file."""
    lines = diff.splitlines(keepends=True)
    before = "".join(line[1:] for line in lines if line[0] in " -")
    after = "".join(line[1:] for line in lines if line[0] in " +")
    text = file.read_text(encoding="utf-8")
    assert not before or text.count(before) == 1
    file.write_text(text.replace(before, after) if before else text + after, encoding="utf-8")


def type_in(line, command):
    """Run a line, hold it to the exit code in its comment, and give what Nightcube printed."""
    program, *words = shlex.split(line, comments=True)
    if program != "nightcube":
        subprocess.run([program, *words], check=True)
        return ""
    code, out, err = command(*words)
    promised = re.search(r"# exits with (\d)", line)
    assert code == (int(promised[1]) if promised else 0), f"{line}\n{err}{out}"
    return TIME_OF_DAY.sub("", err + out)


def assert_shows(shown, printed):
    still_to_come = iter(comparable_lines(printed))
    for line in comparable_lines(shown):
        assert line == "..." or line in still_to_come, f"The page shows\n{line}\nbut the output is\n{printed}"


def comparable_lines(text):
    """The last digits of an unrounded number depend on the processor."""
    rounded = LONG_NUMBER.sub(lambda number: f"{float(number[0]):.7g}", text)
    return [line.rstrip() for line in rounded.splitlines()]

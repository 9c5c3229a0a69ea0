"""An export that runs out of room. A limit on the size of a file stands in for the full disk."""

import os
import subprocess
import sys

EXPORTS = """
import gc, resource
import numpy as np, pandas as pd
from flows.export import export
from scenarios.errors import RunError
from scenarios.risk.selection import Selection

resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
# A workbook runs out of room as it is zipped, as its worksheet is closed, or among its rows.
for out, rows in [("a.xlsx", 1), ("a.xlsx", 50), ("a.xlsx", 5000), ("a.csv", 5000), ("a.parquet", 5000)]:
    try:
        export(Selection(rows, iter([pd.DataFrame({"price": np.arange(rows) / 7})])), out, overwrite=True)
    except RunError as error:
        print(error)
    gc.collect()
"""


def test_it_says_why_with_no_traceback_and_leaves_nothing_behind(tmp_path):
    (tmp_path / "a.xlsx").write_text("yesterday's")
    ended = subprocess.run(
        [sys.executable, "-B", "-c", EXPORTS],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert (ended.returncode, ended.stderr) == (0, "")
    outs = ["a.xlsx"] * 3 + ["a.csv", "a.parquet"]
    assert ended.stdout.splitlines() == [f"cannot write {out}: File too large" for out in outs]
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.xlsx": "yesterday's"}

"""Reading a book that does not fit, under a limit such as `ulimit -v` sets."""

import subprocess
import sys

import pytest

from tests.jobs import BOOK, write_job

READS = """
import resource, sys
import psutil
from tests.jobs import read

job, large_book = sys.argv[1:]
read(job)  # so that the libraries are loaded
for megabytes in (10, 50, 90, 130, 170):  # room for the bytes, then for their text, and so on
    limit = psutil.Process().memory_info().vms + megabytes * 10**6
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.getrlimit(resource.RLIMIT_AS)[1]))
    try:
        print(len(read(job, book=large_book).book))
    except MemoryError:
        print("out of memory")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_it_ends_in_a_memory_error_at_whichever_step_room_runs_out(tmp_path, pytestconfig):
    header, row, *_ = BOOK.splitlines()
    large_book = tmp_path / "large.csv"
    large_book.write_text(header + "".join(f"\n{number}{row}" for number in range(450_000)))
    command = [sys.executable, "-c", READS, write_job(tmp_path), large_book]
    ended = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    outcomes = ended.stdout.splitlines()
    assert outcomes[:2] == ["out of memory"] * 2 and set(outcomes) <= {"out of memory", "450000"}

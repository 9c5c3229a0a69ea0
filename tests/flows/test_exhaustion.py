"""A command that runs out of memory or disk space says so, and exits with 1."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from flows.cli import jobs, main
from tests.processes import Started

MORE_THAN_ANY_MACHINE = 2**60


@pytest.mark.parametrize("allocate", [bytearray, pa.allocate_buffer, lambda size: np.empty(size, np.uint8)])
def test_running_out_of_memory(allocate, monkeypatch, capfd):
    monkeypatch.setattr(jobs, "read_checked", lambda arguments: allocate(MORE_THAN_ANY_MACHINE))
    assert main(["check", "job.toml"]) == 1
    assert capfd.readouterr().err.startswith("nightcube: out of memory;")


def test_running_out_of_memory_while_a_library_loads(monkeypatch, capfd):
    def load(arguments):
        raise ImportError("libscipy_openblas.so: failed to map segment from shared object")

    monkeypatch.setattr(jobs, "read_checked", load)
    assert main(["check", "job.toml"]) == 1
    assert capfd.readouterr().err.startswith("nightcube: out of memory;")


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_output_to_a_full_disk(tmp_path):
    contract = "--product vanilla --option call --strike 100 --expiry 1 --spot 100 --vol 0.2 --rate 0"
    with (
        Path("/dev/full").open("w") as full,
        Started(tmp_path, "nightcube", "price", *contract.split(), stdout=full) as price,
    ):
        assert price.wait() == 1
    assert price.output == "nightcube: cannot write the output: No space left on device.\n"

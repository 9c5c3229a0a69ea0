"""The cache of compiled kernels, on folders that are damaged, full, read-only or shared."""

import errno
import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import numpy as np
import pytest
from filelock import FileLock

from pricing.engines.monte_carlo.random import generator
from pricing.numerics import kernel_cache
from pricing.numerics.jit import REAL, Kernel

DAMAGES = {
    "cut short": lambda file: file[: len(file) // 2],
    "emptied": lambda file: b"",
    "zeroed at its end": lambda file: file[:-99] + bytes(99),
    "one bit flipped": lambda file: file[:150] + bytes([file[150] ^ 1]) + file[151:],
}


def _double(x):
    return 2 * x


def doubled():
    """The kernel as a new process has it."""
    return Kernel(_double, (REAL,))


def is_read_from_the_cache():
    return bool(doubled().load().stats.cache_hits)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NIGHTCUBE_CACHE_DIR", str(tmp_path))
    return kernel_cache.cache_folder()


def test_a_kernel_is_compiled_and_announced_once(monkeypatch):
    announced = []
    monkeypatch.setattr(Kernel, "on_compile", lambda: announced.append(True))
    assert not doubled().is_compiled and not is_read_from_the_cache()
    assert doubled().is_compiled and is_read_from_the_cache() and doubled()(2.0) == 4.0
    assert len(announced) == 1


def test_an_edit_anywhere_in_the_package_leaves_the_old_kernels_unread(monkeypatch):
    doubled().load()
    monkeypatch.setattr(kernel_cache, "source_digest", lambda: "edited")
    assert not is_read_from_the_cache()


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_a_damaged_kernel_is_compiled_again(folder, pattern, damage):
    doubled().load()
    (file,) = folder.rglob(pattern)
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert not doubled().is_compiled and doubled()(3.0) == 6.0
    assert doubled().is_compiled and is_read_from_the_cache()


def test_a_damaged_kernel_that_cannot_be_deleted_is_not_read(folder, monkeypatch):
    doubled().load()
    (file,) = folder.rglob("*.nbc")
    file.write_bytes(b"")
    monkeypatch.setattr(shutil, "rmtree", lambda *_, **__: None)
    assert doubled()(3.0) == 6.0 and not doubled().is_compiled


def test_a_folder_that_cannot_be_written_costs_only_a_compilation(tmp_path, monkeypatch):
    (tmp_path / "a file").touch()  # which stops even root
    monkeypatch.setenv("NIGHTCUBE_CACHE_DIR", str(tmp_path / "a file" / "cache"))
    assert doubled()(3.0) == 6.0 and not doubled().is_compiled
    assert not [*Path(__file__).parent.rglob("*_double*.nb?")], "Numba fell back on __pycache__"
    assert generator.sobol_points.__wrapped__()[0, 1] == 1


def test_a_full_disk_costs_only_a_compilation(monkeypatch):
    def no_room(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "replace", no_room)
        assert doubled()(3.0) == 6.0 and not doubled().is_compiled
    assert doubled()(3.0) == 6.0 and is_read_from_the_cache()


def test_machines_with_different_processors_share_a_home(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_installation", kernel_cache._installation.__wrapped__)
    doubled().load()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(kernel_cache, "get_host_cpu_name", lambda: "another")
        assert not is_read_from_the_cache() and is_read_from_the_cache()
    assert is_read_from_the_cache()


def test_a_processor_whose_features_llvm_cannot_list_has_a_cache_too(monkeypatch):
    def unknown():
        raise RuntimeError("failed to get host cpu features.")

    monkeypatch.setattr(kernel_cache, "_installation", kernel_cache._installation.__wrapped__)
    monkeypatch.setattr(kernel_cache, "get_host_cpu_features", unknown)
    assert not is_read_from_the_cache() and is_read_from_the_cache()


def test_a_users_own_cached_function_stays_in_the_users_folder(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "theirs"))
    ours = doubled().load()
    theirs = numba.njit(cache=True)(_double)
    assert Path(ours.stats.cache_path).is_relative_to(folder)
    assert Path(theirs.stats.cache_path).is_relative_to(tmp_path / "theirs")
    assert not numba.config.CACHE_LOCATOR_CLASSES


def test_a_cold_worker_waits_for_the_one_that_is_compiling_and_reads_its_kernel(tmp_path):
    doubled().load()
    own = kernel_cache._kernel_folder(doubled().name)
    own.rename(tmp_path / "under way")
    with ThreadPoolExecutor(1) as worker:
        with FileLock(f"{own}.lock"):
            waiting = worker.submit(is_read_from_the_cache)
            time.sleep(0.2)
            (tmp_path / "under way").rename(own)
        assert waiting.result()


def test_a_stuck_compilation_elsewhere_is_not_waited_for_for_ever(monkeypatch):
    monkeypatch.setattr(kernel_cache, "_SECONDS_TO_WAIT_FOR_ANOTHER", 0.1)
    with FileLock(f"{kernel_cache._kernel_folder(doubled().name)}.lock"):
        assert doubled()(2.0) == 4.0


@pytest.mark.parametrize("damage", DAMAGES)
def test_sobol_points_are_made_once_and_again_if_their_file_is_damaged(folder, monkeypatch, damage):
    in_a_new_process = generator.sobol_points.__wrapped__
    made = in_a_new_process()
    assert made[0, :4].tolist() == [0, 0b1, 0b11, 0b10]  # 0, 1/2, 3/4 and 1/4, with their bits reversed

    (file,) = folder.iterdir()
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert np.array_equal(in_a_new_process(), made)

    monkeypatch.setattr(generator, "_make_sobol_points", lambda: pytest.fail("they were made again"))
    assert np.array_equal(in_a_new_process(), made)

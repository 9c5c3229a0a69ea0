"""Settings that make glibc keep freed memory, since faulting an array's pages in again costs more than pricing it."""

import ctypes
import platform

# As environment variables, for a process that is yet to start. With a heap for each thread, memory would double.
KEEP_MEMORY = {"MALLOC_ARENA_MAX": 1, "MALLOC_MMAP_THRESHOLD_": 2**25, "MALLOC_TRIM_THRESHOLD_": 2**28}
_NUMBERS_IN_MALLOC_H = {"MALLOC_ARENA_MAX": -8, "MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_TRIM_THRESHOLD_": -1}


def keep_memory() -> None:
    """Make those settings in this process."""
    if platform.libc_ver()[0] == "glibc":
        for name, value in KEEP_MEMORY.items():
            ctypes.CDLL(None).mallopt(_NUMBERS_IN_MALLOC_H[name], value)

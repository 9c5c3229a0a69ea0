"""Writing large files straight from memory to disk, past Linux's page cache.

zarr's own stores write through the cache. That was measured at 19 ms of CPU for a chunk of 8 MB against 4 ms,
which makes a run of closed forms half as long again. The zarrs pipeline can write directly, but each chunk must
then be read back for its receipt, and the two take 14 ms.
"""

import errno
import mmap
import os
import sys
from typing import BinaryIO

import numpy as np

from pricing.numerics.jit import aligned

_FEWEST_BYTES = 2**20  # a smaller file gains too little


def write_directly(file: BinaryIO, data: bytes | memoryview) -> int:
    """Write the data's whole pages to a new file, and return how many bytes were written.

    That is 0 wherever it cannot be done. The caller writes the rest in the ordinary way.
    """
    if sys.platform != "linux" or len(data) < _FEWEST_BYTES:
        return 0
    import fcntl

    whole_pages = len(data) - len(data) % mmap.PAGESIZE
    flags = fcntl.fcntl(file, fcntl.F_GETFL)
    try:
        fcntl.fcntl(file, fcntl.F_SETFL, flags | os.O_DIRECT)
        return os.write(file.fileno(), _starting_on_a_page(data)[:whole_pages])
    except OSError as error:
        if error.errno != errno.EINVAL:  # not every file system can
            raise
        return 0
    finally:
        fcntl.fcntl(file, fcntl.F_SETFL, flags)


def _starting_on_a_page(data: bytes | memoryview) -> memoryview:
    """A direct write needs that. Results are allocated so, and anything else is copied."""
    original = np.frombuffer(data, np.uint8)
    if original.ctypes.data % mmap.PAGESIZE == 0:
        return original.data
    copy = aligned(len(original), np.uint8, mmap.PAGESIZE, np.empty)
    copy[:] = original
    return copy.data

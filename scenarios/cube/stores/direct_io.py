"""Writing arrays straight from memory to disk. Copying them to the page cache costs more than pricing them."""

import errno
import mmap
import os
import sys
from typing import BinaryIO

import numpy as np

_FEWEST_BYTES = 2**20  # a smaller file gains too little


def write_directly(file: BinaryIO, data: bytes | memoryview) -> int:
    """Write the data's whole pages to a new file, past the page cache, and return how many bytes were written.

    That is 0 wherever it cannot be done. The caller writes the rest in the ordinary way.
    """
    if sys.platform != "linux" or len(data) < _FEWEST_BYTES or not _starts_on_a_page(data):
        return 0
    import fcntl

    whole_pages = len(data) - len(data) % mmap.PAGESIZE
    flags = fcntl.fcntl(file, fcntl.F_GETFL)
    try:
        fcntl.fcntl(file, fcntl.F_SETFL, flags | os.O_DIRECT)
        return os.write(file.fileno(), data[:whole_pages])
    except OSError as error:
        if error.errno != errno.EINVAL:  # not every file system can
            raise
        return 0
    finally:
        fcntl.fcntl(file, fcntl.F_SETFL, flags)


def _starts_on_a_page(data: bytes | memoryview) -> bool:
    address = np.frombuffer(data, np.uint8).ctypes.data
    return address % mmap.PAGESIZE == 0

"""Writing arrays straight from memory to disk. Copying them to the page cache costs more than pricing them."""

import errno
import mmap
import os
import sys
from typing import BinaryIO

import numpy as np

_WORTH_IT = 2**20  # bytes


def write_directly(file: BinaryIO, data: bytes | memoryview) -> int:
    """Start a new file with as much of the data as the system takes that way, and say how much that was."""
    if (
        sys.platform != "linux"
        or len(data) < _WORTH_IT
        or np.frombuffer(data, np.uint8).ctypes.data % mmap.PAGESIZE
    ):
        return 0
    import fcntl

    flags = fcntl.fcntl(file, fcntl.F_GETFL)
    try:
        fcntl.fcntl(file, fcntl.F_SETFL, flags | os.O_DIRECT)
        return os.write(file.fileno(), data[: len(data) - len(data) % mmap.PAGESIZE])
    except OSError as error:
        if error.errno != errno.EINVAL:  # not every file system can
            raise
        return 0
    finally:
        fcntl.fcntl(file, fcntl.F_SETFL, flags)

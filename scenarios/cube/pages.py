"""Writing arrays straight from memory to disk. Copying them to the page cache costs more than pricing them."""

import errno
import mmap
import os
import sys
from typing import BinaryIO

import numpy as np
from numpy.typing import DTypeLike

_WORTH_IT = 2**20  # bytes


def empty_pages(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """As np.empty, but starting on a page, which a direct write needs."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    spare = np.empty(size + mmap.PAGESIZE, np.uint8)
    start = -spare.ctypes.data % mmap.PAGESIZE
    return spare[start : start + size].view(dtype).reshape(shape)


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

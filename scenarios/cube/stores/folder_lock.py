"""A folder's lock: the system's own, which ends with its process, or a lease on a disk that has none."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from scenarios.cube.stores.location import LockCheck
from scenarios.errors import InputError

_NO_FLOCK = (errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOLCK)


@contextmanager
def locked(cube: Path) -> Iterator[LockCheck]:
    """Hold a folder's lock, or raise InputError if another run does."""
    lease_folder = cube.with_name(f".{cube.name}.lease")
    with ExitStack() as stack:
        try:
            cube.parent.mkdir(parents=True, exist_ok=True)
            has_system_lock = stack.enter_context(_system_lock(cube.with_name(f".{cube.name}.lock")))
        except BlockingIOError:
            raise InputError(f"another run is writing {cube}; wait for it, or choose another --out") from None
        except OSError as error:
            raise InputError(f"cannot write {cube}: {error}") from None
        if has_system_lock and not lease_folder.exists():  # else a host without flock may hold the cube
            yield lambda: None  # this lock cannot be lost
            return
        from scenarios.cube.stores.folder_lease import FolderLeaseStore
        from scenarios.cube.stores.lease import leased

        yield stack.enter_context(leased(FolderLeaseStore(lease_folder), str(cube)))


if sys.platform == "win32":

    @contextmanager
    def _system_lock(path: Path) -> Iterator[bool]:
        from filelock import FileLock, Timeout

        lock = FileLock(path, thread_local=False)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise BlockingIOError from None
        try:
            yield True
        finally:
            lock.release()

else:
    import fcntl

    _descriptors: set[int] = set()  # of the lock files that this process has open

    @contextmanager
    def _system_lock(path: Path) -> Iterator[bool]:
        """Lock a file, and yield whether its disk can. Raises BlockingIOError if another process has it."""
        owner = os.getpid()
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        _descriptors.add(descriptor)
        is_locked = False
        try:
            is_locked = _flock(descriptor)
            yield is_locked
        finally:
            if os.getpid() == owner:
                _descriptors.remove(descriptor)
                if is_locked:  # closing is not enough while a child that was just forked shares it
                    fcntl.flock(descriptor, fcntl.LOCK_UN)
                os.close(descriptor)

    def _flock(descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_FLOCK:
                return False
            if error.errno == errno.EACCES:  # as some disks say that it is taken
                raise BlockingIOError from None
            raise
        return True

    def _close_in_child() -> None:
        """A forked worker shares its driver's locks, and would keep them after the driver's death."""
        while _descriptors:
            os.close(_descriptors.pop())

    os.register_at_fork(after_in_child=_close_in_child)

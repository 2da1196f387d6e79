"""A file that one race holds at a time. The system frees it when the process ends, however that happens."""

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bai_gym.support.files import PathLike
from bai_gym.support.text import printable

_held: set[int] = set()

if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _let_go() -> None:
        """A pool's forked workers may outlive a killed race, and must not keep its lock."""
        while _held:
            os.close(_held.pop())

    os.register_at_fork(after_in_child=_let_go)


@contextmanager
def claim(path: PathLike) -> Iterator[int]:
    """The descriptor of the file, made if absent, for reading and for appending."""
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0), 0o666)
    except OSError as error:
        raise OSError(error.errno, f"cannot write {printable(path)}: {error.strerror}") from error
    _held.add(descriptor)
    try:
        if not stat.S_ISREG(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, f"cannot keep scores in {printable(path)}: it is not an ordinary file")
        try:
            _lock(descriptor)
        except (BlockingIOError, PermissionError):
            raise ValueError(f"another race is using {printable(path)}; wait for it, or name another file") from None
        except OSError as error:
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP):  # some network disks have no locks
                raise
        yield descriptor
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)

"""Running short of memory, open files or threads: making room where we can, and else saying so clearly."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sdrcoop.errors import ResourceError

_SPARE_FILES = 16
"""For the log, the tables, ZeroMQ's own threads, and modules as they are imported."""


def as_shortage(error: BaseException) -> ResourceError | None:
    """A message for `error` if it means that this computer ran short of something, or else None."""
    number = getattr(error, "errno", None)  # ZeroMQ's errors have one too
    if isinstance(error, MemoryError) or number == errno.ENOMEM:
        detail = f" ({error})" if str(error) else ""
        return ResourceError(
            f"the computer ran out of memory{detail}. Use fewer nodes or workers, close other programs, "
            "or raise `ulimit -v` if it is set."
        )
    if number in (errno.EMFILE, errno.ENFILE):
        return ResourceError("too many files and sockets are open. Raise the limit with `ulimit -n`.")
    if isinstance(error, RuntimeError) and "can't start new thread" in str(error):
        return ResourceError(
            "the computer cannot start another thread. Use fewer nodes, or raise `ulimit -u` or `ulimit -v`."
        )
    return None


@contextmanager
def explaining_shortages() -> Iterator[None]:
    """Turn a shortage within the block into a `ResourceError`. It also serves as a decorator."""
    try:
        yield
    except Exception as error:
        if shortage := as_shortage(error):
            raise shortage from error
        raise


def reserve_files(count: int, purpose: str) -> None:
    """Raise this process's limit on open files, if need be, so that `count` more fit.

    Raises:
        ResourceError: The hard limit is too low for `purpose`, which is a plural such as "24 nodes".
    """
    if sys.platform == "win32":  # which has no such limit on sockets
        return
    import resource

    needed = count + _SPARE_FILES
    with suppress(OSError):
        needed += len(os.listdir("/dev/fd"))
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # Twice as many leaves room to reconnect, and for macOS, where a ZeroMQ socket takes two files.
    wanted = 2 * needed if hard == resource.RLIM_INFINITY else min(2 * needed, hard)
    if soft == resource.RLIM_INFINITY or soft >= 2 * needed:
        return
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
        soft = wanted
    if soft < needed:
        raise ResourceError(
            f"{purpose} need about {needed} open files, and the limit is {soft}. "
            f"Raise it, as with `ulimit -n {2 * needed}` in a new shell."
        )

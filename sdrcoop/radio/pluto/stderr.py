"""Keeps libiio's own error lines, such as `ERROR: READ LINE: -32`, off the terminal.

libiio 0.x prints them with `fprintf(stderr, ...)`, and has no setting for that. Redirecting descriptor 2
would also take what Python prints on other threads. So the C library's `stderr` variable, which Python
does not print through, points at memory while libiio runs. glibc and macOS allow that; elsewhere the
lines still show.
"""

import ctypes
import functools
import logging
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_LIBIIO_PREFIXES = (b"ERROR: ", b"WARNING: ")
_CAPACITY = 1 << 16

log = logging.getLogger(__name__)


class _Diversion:
    def __init__(self, libc: ctypes.CDLL, variable: str) -> None:
        self._libc = libc
        self._stderr = ctypes.c_void_p.in_dll(libc, variable)
        self._original = self._stderr.value
        libc.malloc.restype = libc.fmemopen.restype = ctypes.c_void_p
        libc.ftell.restype = ctypes.c_long
        # Never freed: a thread may still be inside libiio when Python exits.
        self._memory = ctypes.c_void_p(libc.malloc(ctypes.c_size_t(_CAPACITY)))
        self._stream = ctypes.c_void_p(libc.fmemopen(self._memory, ctypes.c_size_t(_CAPACITY), b"w"))
        if not (self._memory and self._stream):
            raise OSError("no stream in memory")
        self._users = 0

    def begin(self) -> None:
        if not self._users:
            self._original, self._stderr.value = self._stderr.value, self._stream.value
        self._users += 1

    def end(self) -> bytes:
        """Return what has been printed since this was last called."""
        self._users -= 1
        if not self._users:
            self._stderr.value = self._original
        self._libc.flockfile(self._stream)
        self._libc.fflush(self._stream)
        text = ctypes.string_at(self._memory, min(max(self._libc.ftell(self._stream), 0), _CAPACITY))
        self._libc.rewind(self._stream)
        self._libc.funlockfile(self._stream)
        return text


_lock = threading.Lock()


@functools.cache
def _diversion() -> _Diversion | None:
    if os.name == "posix":
        with suppress(OSError, AttributeError, ValueError):
            libc = ctypes.PyDLL(None)  # these calls are too short to give up the GIL for
            if sys.platform == "darwin":
                return _Diversion(libc, "__stderrp")
            if hasattr(libc, "gnu_get_libc_version"):  # musl's variable is read-only
                return _Diversion(libc, "stderr")
    return None


@contextmanager
def libiio_errors_to_log() -> Iterator[None]:
    """Send libiio's lines to the debug log. What other C code prints meanwhile is passed on afterwards."""
    with _lock:
        if diversion := _diversion():
            diversion.begin()
    try:
        yield
    finally:
        with _lock:
            text = diversion.end() if diversion else b""
        for line in text.splitlines(keepends=True):
            if line.startswith(_LIBIIO_PREFIXES):
                log.debug("libiio: %s", line.decode(errors="replace").rstrip())
            else:
                with suppress(OSError):
                    os.write(2, line)

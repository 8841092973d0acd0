"""The signals and standard streams of sdrcoop's own processes. The Python API leaves both to its caller."""

import atexit
import errno
import io
import os
import signal
import stat
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TextIO

_REPEAT_S = 1.0
# A closed pipe gives EPIPE, or EINVAL on Windows.
_READER_GONE = (errno.EPIPE, errno.EINVAL, errno.ECONNRESET)


def handle_stop_signals(handler: Callable[[int], None]) -> None:
    """Call `handler` with each signal that asks us to stop. One that is ignored, as under nohup, stays so."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), lambda number, _: handler(number))


class Interruption:
    """Makes every stop signal unwind like Ctrl-C, so that the `finally` blocks that silence radios run.

    Attributes:
        signal: The last one that came, or None.
    """

    def __init__(self) -> None:
        self.signal: int | None = None
        self._when = 0.0
        self._fatal: int | None = None
        atexit.register(self._kill)  # now, so that it runs after the exit handlers that the command adds
        handle_stop_signals(self._unwind)

    def _unwind(self, number: int) -> None:
        # `timeout` and a closing terminal both signal twice. The second must not cut the cleaning up short.
        if self.signal is None or time.monotonic() - self._when > _REPEAT_S:
            self.signal, self._when = number, time.monotonic()
            raise KeyboardInterrupt

    def die(self) -> NoReturn:
        """End by the signal that came. On Windows, exit with 128 plus its number, as a shell reports it."""
        self._fatal = self.signal or signal.SIGINT
        sys.exit(128 + self._fatal)

    def _kill(self) -> None:
        if self._fatal is not None and sys.platform != "win32":
            sys.stdout.flush()
            sys.stderr.flush()
            signal.signal(self._fatal, signal.SIG_DFL)
            signal.raise_signal(self._fatal)


class GuardedStream:
    """A text stream that drops what it cannot write.

    Attributes:
        failure: Why text was dropped, such as a full disk. It stays None if only the reader has left.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
        except OSError as error:
            self._give_up(error)
        return len(text)

    def flush(self) -> None:
        try:
            self._stream.flush()
        except OSError as error:
            self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        if error.errno not in _READER_GONE:
            self.failure = error
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            if error.errno == errno.EIO and stat.S_ISCHR(os.fstat(self._stream.fileno()).st_mode):
                self.failure = None  # a terminal that has been closed
            # What is still buffered goes nowhere too, and so does the output of processes that start later.
            os.dup2(nowhere.fileno(), self._stream.fileno())


def guard_streams() -> GuardedStream:
    """Keep a closed pipe, a closed terminal or a full disk behind stdout or stderr from stopping the work.

    Returns:
        The new stdout.
    """
    # A standard descriptor that is closed would be given to the next file opened, and then be printed into.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
    os.close(descriptor)
    output = _guarded(sys.stdout)
    sys.stdout, sys.stderr = output, _guarded(sys.stderr)
    return output


def _guarded(stream: TextIO | None) -> GuardedStream:
    stream = stream or open(os.devnull, "w")  # noqa: SIM115
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")  # a name may not fit the terminal's encoding
    return GuardedStream(stream)

"""Runs a Pluto's calls on a thread of their own, with deadlines, and silences it after any fault.

libiio's own timeouts do not cover connecting or opening a buffer. The thread also means that Ctrl-C
never leaves a sequence half done.
"""

import atexit
import errno
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from msgspec import structs

from sdrcoop.config.testbed import NodeConfig, RadioConfig
from sdrcoop.errors import RadioError, SdrcoopError
from sdrcoop.radio.pluto.buffers import BUSY
from sdrcoop.radio.pluto.device import Device
from sdrcoop.radio.pluto.stderr import libiio_errors_to_log

T = TypeVar("T")

_POWER_CYCLE = "Check its cable and power, then unplug it and plug it in again."
_WRONG_ADDRESS = (
    "Check the address, and that no other Pluto shares its subnet. "
    "If both are right, unplug it and plug it in again."
)
_PROBLEMS = {
    errno.EBUSY: BUSY,
    errno.EACCES: "may not be opened by this user. On Linux, install the udev rules from `sdrcoop firmware`.",
    errno.ECONNREFUSED: "refused the connection. Check the address. If that is right, the radio's server "
    "has died: unplug the radio and plug it in again.",
    errno.EINVAL: "refused a setting. Check the frequency and sample rate, and that its firmware is recent.",
    errno.ENOMEM: "has too little memory for so many samples. Use shorter frames.",
    **dict.fromkeys(
        (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EHOSTUNREACH, errno.ENETUNREACH),
        "was not found. Check the address and the cable. A usb: address changes at each replug, "
        "so a serial is safer.",
    ),
}

_closing: dict[tuple[str | None, str | None], threading.Thread] = {}
"""The last thread to have held each radio. It may still be silencing it, so a new owner waits for it."""


@atexit.register
def _finish_closing() -> None:
    """Ctrl-C may have cut short the wait in `close`, and the threads die with the interpreter."""
    deadline_s = time.monotonic() + 1
    for thread in list(_closing.values()):
        thread.join(max(0, deadline_s - time.monotonic()))


class Supervisor:
    """Owns one `Device`, which only its thread touches."""

    def __init__(self, node: NodeConfig, config: RadioConfig) -> None:
        self._node = node
        self._config = config
        self._where = f"the Pluto at {node.uri}" if node.uri else f"the Pluto with serial {node.serial}"
        self._device: Device | None = None
        self._key = node.uri, node.serial
        self._earlier = _closing.get(self._key)
        self._may_radiate = False
        self._in_step = True
        self._rescue: Future[None] | None = None
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=f"pluto {node.name}", daemon=True)
        self.fault: str | None = None
        self.closed = False
        self._thread.start()

    def _work(self) -> None:
        while job := self._jobs.get():
            action, future = job
            result = problem = None
            with libiio_errors_to_log():
                try:
                    result = action()
                except Exception as error:
                    # After a timeout, a late reply would be taken for the next command's.
                    self._in_step &= isinstance(error, SdrcoopError)
                    # Only the words are kept: a traceback would keep the connection open.
                    problem = self._explain(error)
            if problem is None:
                future.set_result(result)
            else:
                future.set_exception(RadioError(problem))

    def _explain(self, error: Exception) -> str:
        if isinstance(error, SdrcoopError):
            return str(error)
        if not isinstance(error, OSError):  # pyadi-iio raises bare Exception, and KeyError on other firmware
            return f"{self._where} does not behave as stock firmware does ({error!r}). Upgrade its firmware."
        if error.errno in _PROBLEMS:
            return f"{self._where} {_PROBLEMS[error.errno]}"
        if not self._may_radiate:
            return f"{self._where} did not answer as a Pluto does ({error.strerror}). {_WRONG_ADDRESS}"
        return f"{self._where} stopped answering ({error.strerror}). {_POWER_CYCLE}"

    def _submit(self, action: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((action, future))
        return future

    def _result(self, future: Future[T], timeout_s: float) -> T:
        if not wait([future], timeout_s).done:
            late = f"{self._where} did not answer within {timeout_s:.3g} s (radio.timeout_s)."
            raise RadioError(f"{late} {_POWER_CYCLE if self._may_radiate else _WRONG_ADDRESS}")
        return future.result()

    def open(self) -> None:
        try:
            self._result(self._submit(self._connect), self._config.timeout_s + 0.5)
        except BaseException:
            self.close(0)
            raise

    def _connect(self) -> None:
        if self._earlier:
            self._earlier.join()
        if not self.closed:
            self._device = Device(self._node, self._config)
            self._may_radiate = True
            # A rescue must not silence some other radio that has since taken this address.
            self._node = structs.replace(self._node, serial=self._device.info.serial or None)

    def call(self, action: Callable[[Device], T], extra_s: float = 0) -> T:
        """Run `action`. If it fails or is late, the radio is silenced and must be opened again."""
        self.check()

        def job() -> T:
            if self._device is None or self.fault:
                raise RadioError(self.fault)
            return action(self._device)

        try:
            return self._result(self._submit(job), self._config.timeout_s + extra_s)
        except BaseException as error:
            self.fault = str(error) if isinstance(error, RadioError) else "a call to it was interrupted."
            self._rescue = self._submit(self._let_go)
            raise

    def check(self) -> None:
        if self.closed:
            raise RadioError("the radio is closed. Open it again.")
        if self.fault:
            raise RadioError(f"the radio must be closed and opened again, because {self.fault}")

    def _let_go(self) -> None:
        """Silence the radio and disconnect. If the connection has broken, try a new one."""
        device, self._device = self._device, None
        if device is not None:
            with suppress(OSError, ValueError, RadioError):
                if self._in_step:
                    device.hand_back()
                    self._may_radiate = False
                else:
                    device.mute()
            device.release()
        if self._may_radiate:
            device = Device(self._node, self._config)
            try:
                device.hand_back()
                self._may_radiate = False
            finally:
                device.release()

    def rescue(self) -> None:
        """After a fault, make sure that the radio is silent, or raise."""
        if self._rescue is None or self._rescue.done():
            self._rescue = self._submit(self._let_go)
        self._result(self._rescue, self._config.timeout_s + 0.5)

    def close(self, timeout_s: float) -> str | None:
        """Let go of the radio. Return why it may not be silent, if there is a reason."""
        if self.closed:
            return None
        self.closed = True
        done = self._submit(self._let_go)
        self._jobs.put(None)
        _closing[self._key] = self._thread
        try:
            self._result(done, timeout_s)
        except RadioError as error:
            return str(error)
        return None

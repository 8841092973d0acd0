"""The queue of blocks between a virtual Pluto's converters and its clients."""

import errno
import threading
import time
from collections import deque
from dataclasses import dataclass

from sdrcoop.radio import limits
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.resample import Waveform
from sdrcoop.radio.protocol import RadioSettings
from sdrcoop.radio.virtual.chip import refusal
from sdrcoop.radio.virtual.firmware import Firmware

FREEING_S = 0.002
"""iiod answers a close first, and frees the buffer afterwards. How long that takes on a radio is a guess."""
BUSY_WAIT_S = 0.05
"""How long iiod waits for a busy device."""


@dataclass
class Block:
    first: int
    """Its first sample, as counted by the node's clock."""
    size: int
    start_s: float
    stop_s: float
    settings: RadioSettings
    waveform: Waveform | None = None


class Dma:
    """One direction's buffer and its sticky flag: overflow when receiving, underflow when sending."""

    def __init__(self, lock: threading.Condition, firmware: Firmware) -> None:
        self._lock = lock
        self._firmware = firmware
        self._freed_at_s = 0.0
        self.kernel_blocks = 4
        self.clients = 0
        self.size = 0
        self.cyclic = False
        self.queue: deque[Block] = deque()
        self.scratch = 0
        self.selected_register = 0
        self._last: Block | None = None
        self._flag = True

    @property
    def freeing(self) -> bool:
        """Whether the last client has closed the buffer, and the kernel still holds it."""
        return not self.clients and time.monotonic() < self._freed_at_s

    def _wait_until_free(self, patience_s: float) -> bool:
        limit_s = time.monotonic() + patience_s
        while self.clients or self.freeing:
            if (now_s := time.monotonic()) >= limit_s:
                return False
            self._lock.wait((limit_s if self.clients else min(limit_s, self._freed_at_s)) - now_s)
        return True

    def set_kernel_blocks(self, count: int) -> None:
        if count < 1:
            raise refusal(errno.EINVAL)
        if self._wait_until_free(0 if self._firmware.old_iiod else BUSY_WAIT_S):
            self.kernel_blocks = count
        elif self._firmware.old_iiod:
            raise refusal(errno.EBUSY)

    def add_client(self, size: int, cyclic: bool) -> None:
        """Clients share a buffer, unless one of them wants it cyclic."""
        if not 0 < size <= limits.MAX_SAMPLES:
            raise refusal(errno.ENOMEM if size > 0 else errno.EINVAL)
        if (cyclic or self.cyclic) and not self._wait_until_free(BUSY_WAIT_S):
            raise refusal(errno.EBUSY)
        self.size, self.cyclic = max(size, self.size if self.clients else 0), cyclic
        self.clients += 1
        self.reset()

    def remove_client(self) -> None:
        self.clients -= 1
        if not self.clients:
            self.reset()
            self._freed_at_s = time.monotonic() + FREEING_S
            self._lock.notify_all()

    def reset(self) -> None:
        self.queue.clear()
        self._last = None
        self._flag = True

    def schedule(self, size: int, settings: RadioSettings, crystal: Crystal, now_s: float) -> Block:
        """Queue a block straight after the last, or after a gap if that one has already ended."""
        rate_hz, last = settings.sample_rate_hz, self._last
        self._flag = self.flagged(now_s)
        if last is None or last.stop_s < now_s:
            first = crystal.count(now_s, rate_hz) + 1
        elif last.settings.sample_rate_hz == rate_hz:
            first = last.first + last.size
        else:
            first = crystal.count(last.stop_s, rate_hz) + 1
        start_s, stop_s = crystal.time_of(first, rate_hz), crystal.time_of(first + size, rate_hz)
        self._last = Block(first, size, start_s, stop_s, settings)
        self.queue.append(self._last)
        return self._last

    def retune(self, settings: RadioSettings, crystal: Crystal, now_s: float) -> None:
        """Give new settings to the blocks that have yet to begin."""
        waiting = 0
        while len(self.queue) > 1 and self.queue[-1].start_s > now_s and self.queue[-1].settings != settings:
            self.queue.pop()
            self._last = self.queue[-1]
            waiting += 1
        for _ in range(waiting):
            self.schedule(self.size, settings, crystal, now_s)

    def flagged(self, now_s: float) -> bool:
        """The converter never stops, so it sets the flag whenever it has no block, idle time included."""
        return self._flag or self._last is None or (not self.cyclic and self._last.stop_s < now_s)

    def set_flag(self, flag: bool) -> None:
        self._flag = flag

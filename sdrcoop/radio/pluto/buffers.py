"""A Pluto's two buffers: the cyclic TX buffer, which is also the lock on the radio, and the RX buffer."""

import errno
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from sdrcoop.errors import RadioError
from sdrcoop.radio import limits
from sdrcoop.radio.pluto import library

T = TypeVar("T")

STATUS, OVERFLOW = 0x80000088, 4
SCRATCH, OWNED = 0x80000008, 0x5D2C00F
"""A DAC register with no function, and the mark that sdrcoop keeps in it while it holds the radio."""
DAC_SOURCE = 0x80000418
FROM_DDS, FROM_BUFFER, FROM_ZERO = 0, 2, 3
"""What the low four bits of `DAC_SOURCE` select."""

MIN_BLOCK = 8192
"""Smaller blocks lose samples at 2 MS/s."""
SETTLING = 256
"""Samples dropped from the start of a block, in case the FPGA's queues held older ones."""
QUEUE_S = 0.1
MAX_BLOCKS = 64
MAX_PARTS = 2
MAX_QUEUE = 1 << 25
CLOSING_S = 0.1
"""iiod answers a close before it frees the buffer, so a device may look busy for this long afterwards."""
POLL_S = 0.002
REFUSAL_S = 0.3
"""Longer than iiod keeps a client waiting for a busy buffer before it refuses."""
BUSY = "is in use by another program. Stop that one, or check that two nodes do not name the same radio."


def _retry_while_busy(action: Callable[[], T]) -> T:
    deadline_s = time.monotonic() + CLOSING_S
    while True:
        last_try = time.monotonic() > deadline_s
        try:
            return action()
        except OSError as error:
            if error.errno != errno.EBUSY or last_try:
                raise
        time.sleep(POLL_S)


def _selected_register(device: Any) -> int:
    """Read the register that any client addressed last. That takes one round trip, and `reg_read` two."""
    return int(device.debug_attrs["direct_reg_access"].value, 0)


class TxBuffer:
    """Over IP a Pluto serves any number of clients, but only one cyclic TX buffer.

    So that buffer is the lock, and it is freed when its holder dies. While the radio is silent it is open
    and empty, and the DAC sends zeros. Each new frame needs a new buffer, so the lock lapses for an instant.
    """

    def __init__(self, iio: Any, dac: Any) -> None:
        self._iio = iio
        self._dac = dac
        self._buffer: Any = None
        self._size = MIN_BLOCK
        self._shows_source = False
        self.words: NDArray[np.int16] | None = None
        """What is being repeated."""

    @property
    def held(self) -> bool:
        return self._buffer is not None

    def _source(self) -> int:
        return int(self._dac.reg_read(DAC_SOURCE)) & 0xF

    def check_free(self) -> None:
        """Fail if another program transmits. Only registers are read.

        Asking for the buffer would not do: iiod would hand it over between two of an owner's frames.
        A radio with sdrcoop's mark must stay free for a while, which shows that the mark's owner has died.
        """
        needed_s = CLOSING_S if self._dac.reg_read(SCRATCH) else 0.0
        began_s = free_since_s = time.monotonic()
        while True:
            now_s = time.monotonic()
            if self._source() == FROM_BUFFER:
                if now_s - began_s >= CLOSING_S:
                    raise RadioError(f"the Pluto {BUSY}")
                free_since_s = time.monotonic()
            elif now_s - free_since_s >= needed_s:
                return
            time.sleep(POLL_S)

    def take(self) -> None:
        self._buffer = self._iio.Buffer(self._dac, self._size, True)
        self._dac.reg_write(SCRATCH, OWNED)
        self._shows_source = self._source() == FROM_BUFFER  # another bitstream may lack the register

    def connected(self) -> bool:
        """Whether the DAC still plays this buffer. Any write to a DDS's `raw` switches it away."""
        if not self._shows_source or _selected_register(self._dac) == FROM_BUFFER:
            return True
        # Another client may only have addressed another register, and may do so again in mid-read.
        return any(self._source() == FROM_BUFFER for _ in range(3))

    def load(self, words: NDArray[np.int16] | None, *, reconnect: bool = False) -> None:
        """Repeat `words`, or nothing. An empty buffer keeps its size, ready for a frame like the last."""
        size = self._size if words is None else words.size // 2
        if reconnect or self.words is not None or size != self._size:
            self.drop()
            self._buffer = _retry_while_busy(lambda: self._iio.Buffer(self._dac, size, True))
            self._size = size
        if words is not None:
            self.words = words
            self._buffer.write(bytearray(words.data))
            self._buffer.push()

    def give_up(self) -> None:
        self._dac.reg_write(SCRATCH, 0)
        self.drop()

    def drop(self, *, wait: bool = True) -> None:
        buffer, self._buffer, self.words = self._buffer, None, None
        if buffer is not None:
            if not wait:
                buffer.cancel()
            library.destroy(buffer)


class RxBuffer:
    """A buffer holds what arrived since it was opened, so each capture opens one and takes its first blocks.

    A capture is split in two, so that the first half crosses the bus while the second is on the air. Both
    are queued before sampling starts, so they join up however slow the host is. At a high sample rate there
    is no air time to gain, and a capture is one block. The other blocks only keep the overflow flag clear
    until it has been read.
    """

    def __init__(self, iio: Any, adc: Any) -> None:
        self._iio = iio
        self._adc = adc
        self._blocks = 0
        self._queue_s = QUEUE_S

    def check_free(self) -> None:
        """Fail with EBUSY if another program receives. iiod shares any buffer but a cyclic one."""
        library.destroy(_retry_while_busy(lambda: self._iio.Buffer(self._adc, MIN_BLOCK, True)))

    @staticmethod
    def block_size(count: int) -> int:
        return min(max(MIN_BLOCK, (count + SETTLING + 7) // 8 * 8), limits.MAX_SAMPLES)

    def capture(self, count: int, sample_rate_hz: float) -> NDArray[np.int16] | None:
        """The ADC's interleaved codes, or None if it flagged an overflow."""
        size = self.block_size(count)
        whole_s = size / sample_rate_hz
        parts = max(min(MAX_PARTS, size // MIN_BLOCK, int(whole_s * MAX_BLOCKS / self._queue_s)), 1)
        part = math.ceil(size / parts / 8) * 8
        size, block_s = parts * part, part / sample_rate_hz
        blocks = min(max(4 * parts, math.ceil(self._queue_s / block_s)), MAX_BLOCKS, MAX_QUEUE // part)
        if blocks != self._blocks:
            _retry_while_busy(lambda: self._adc.set_kernel_buffers_count(blocks))
            self._blocks = blocks
        buffer = _retry_while_busy(lambda: self._iio.Buffer(self._adc, part, False))
        try:
            self._adc.reg_write(STATUS, OVERFLOW)  # idle time sets it, so it is cleared once samples flow
            received = bytearray()
            for _ in range(parts):
                buffer.refill()
                received += buffer.read()
                if lost := _selected_register(self._adc) & OVERFLOW:
                    break
            codes = np.frombuffer(received, dtype="<i2")
        except BaseException:
            buffer.cancel()  # or else closing it would wait on a dead radio again
            raise
        finally:
            library.destroy(buffer)
        if lost:
            self._queue_s = 2 * blocks * block_s
            return None
        if codes.size != 2 * size:
            raise RadioError(f"the radio sent {codes.size // 2} samples of {size}. Power-cycle it.")
        self._queue_s = max(QUEUE_S, 0.99 * self._queue_s)
        first = min(SETTLING, size - count)
        return codes[2 * first : 2 * (first + count)]

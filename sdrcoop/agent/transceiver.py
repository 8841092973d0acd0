"""An agent's hold on its radio: opening it, its gains, automatic ranging, and silence come what may."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from msgspec import structs

from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.errors import InputError, RadioError, SdrcoopError
from sdrcoop.radio.protocol import Radio, RadioInfo, RadioSettings
from sdrcoop.radio.safety import GuardedRadio, check_settings

_CLIPPED = 2
"""Samples at the rails that a capture may hold."""


@dataclass(frozen=True)
class UnclippedCapture:
    """A capture that did not clip, taken `backoff_db` under the reference RX gain."""

    raw: Samples
    backoff_db: float

    @property
    def samples(self) -> Samples:
        """As they would be at the reference gain."""
        return self.raw * np.float32(10 ** (self.backoff_db / 20))


class Transceiver:
    """One thread works the radio. Another may set `forbidden` and call `force_silence` at any time."""

    def __init__(self, open_radio: Callable[[], Radio], limits: RadioConfig) -> None:
        self._open_radio = open_radio
        self._limits = limits
        self._lock = threading.RLock()
        self._radio: GuardedRadio | None = None
        self._reference: RadioSettings | None = None
        self._asked: RadioSettings | None = None
        self._boost = 1.0
        self._lowest_rx_gain_db = 0.0
        self._sim_step: tuple[int, int] | None = None
        self._overflows = 0
        self.forbidden = False
        """Nothing is transmitted while this is set."""

    @property
    def is_open(self) -> bool:
        return self._radio is not None

    @property
    def reference(self) -> RadioSettings:
        if self._reference is None:
            raise RadioError("the radio has not been configured.")
        return self._reference

    def open(self) -> GuardedRadio:
        """Opening a radio silences it."""
        with self._lock:
            if self._radio is None:
                self._radio = GuardedRadio(self._open_radio(), self._limits)
            return self._radio

    def close(self) -> None:
        with self._lock:
            radio, self._radio, self._reference = self._radio, None, None
            if radio is not None:
                with suppress(SdrcoopError):
                    radio.close()

    def silence(self) -> None:
        with self._lock:
            if self._radio is not None:
                self._radio.silence()

    def force_silence(self) -> None:
        """Silence the radio without fail. One that does not answer is closed, to be opened again."""
        try:
            self.silence()
        except SdrcoopError:
            self.close()

    def configure(self, reference: RadioSettings) -> tuple[RadioSettings, RadioInfo]:
        check_settings(self._limits, reference)
        with self._lock:
            radio = self.open()
            radio.silence()
            taken = self._apply(reference)
            info = radio.info()
            self._reference = structs.replace(reference, rx_gain_db=taken.rx_gain_db)
            self._lowest_rx_gain_db = info.rx_gain_db[0]
            self._sim_step = None
            return taken, info

    def seek(self, sim_step: tuple[int, int] | None) -> None:
        if sim_step is not None and sim_step != self._sim_step and self._radio is not None:
            self._radio.seek(*sim_step)
            self._sim_step = sim_step

    def set_gains(self, power_db: float = 0.0) -> None:
        """Transmit `power_db` over the reference, and begin ranging again from the reference RX gain."""
        wanted = structs.replace(self.reference, tx_gain_db=self.reference.tx_gain_db + power_db)
        if wanted != self._asked:
            self._apply(wanted)

    def _apply(self, settings: RadioSettings) -> RadioSettings:
        with self._lock:
            taken = self.open().configure(settings)
            self._asked = settings
            # The attenuator has steps, and rounds down. The frame's level makes up the rest.
            self._boost = 10 ** ((settings.tx_gain_db - taken.tx_gain_db) / 20)
            return taken

    def transmit(self, frame: Samples | None) -> None:
        with self._lock:
            if self.forbidden:
                raise RadioError("the radio was silenced, because the controller was lost.")
            if frame is None:
                self.silence()
            else:
                self.open().transmit(frame * np.float32(self._boost))

    def capture(self, count: int) -> UnclippedCapture:
        """Capture, and lower the RX gain until nothing clips. It stays there until `set_gains`."""
        while True:
            with self._lock:
                reference = self.reference
                asked = self._asked or reference
                capture = self.open().capture(count)
            self._overflows += capture.overflows
            gain_db = round(asked.rx_gain_db)
            if capture.clipped <= _CLIPPED:
                return UnclippedCapture(capture.samples, reference.rx_gain_db - gain_db)
            if gain_db <= self._lowest_rx_gain_db:
                raise InputError(
                    "the receiver clips even at its lowest gain. Lower tx_gain_db, or add attenuators."
                )
            step_db = 3 if capture.clipped < 0.05 * count else 9
            self._apply(structs.replace(asked, rx_gain_db=max(gain_db - step_db, self._lowest_rx_gain_db)))

    def take_overflows(self) -> int:
        """How many captures were taken again after lost samples, since this was last asked."""
        count, self._overflows = self._overflows, 0
        return count

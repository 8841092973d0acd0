"""RF safety: the power limit and the ISM bands, on every path to a transmitter."""

import math
import threading
from typing import Any

from msgspec import structs

from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.errors import InputError, RadioError
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL
from sdrcoop.radio.limits import check_frame
from sdrcoop.radio.protocol import Capture, Diagnosable, Radio, RadioInfo, RadioSettings, Seekable

ISM_BANDS_HZ = (
    (433.05e6, 434.79e6),
    (863e6, 870e6),
    (902e6, 928e6),
    (2400e6, 2483.5e6),
    (5725e6, 5875e6),
)
"""Licence-free somewhere. Which of them is, and on what terms, depends on the country."""
CRYSTAL_TOLERANCE = 25e-6


def check_settings(config: RadioConfig, settings: RadioSettings) -> None:
    """Refuse a TX gain above the limit, and a signal that would reach outside the ISM bands."""
    for key, value in structs.asdict(settings).items():
        if not math.isfinite(value):
            raise InputError(f"{key} must be a finite number, not {value}.")
    if settings.tx_gain_db > config.max_tx_gain_db + 1e-10:  # sums of decimals may be a hair over
        raise InputError(
            f"a TX gain of {settings.tx_gain_db:g} dB is above max_tx_gain_db = {config.max_tx_gain_db:g}. "
            "Lower the power, or raise that limit if your antennas, cables and licence allow it."
        )
    half_hz = abs(settings.sample_rate_hz) / SAMPLES_PER_SYMBOL * (1 + ROLL_OFF) / 2
    half_hz += abs(settings.frequency_hz) * CRYSTAL_TOLERANCE
    low_hz, high_hz = settings.frequency_hz - half_hz, settings.frequency_hz + half_hz
    lowest_hz, highest_hz = config.frequency_range_hz or (-math.inf, math.inf)
    if low_hz < lowest_hz or high_hz > highest_hz:
        raise InputError(
            f"the signal would occupy {low_hz / 1e6:.2f} to {high_hz / 1e6:.2f} MHz, outside "
            f"frequency_range_hz ({lowest_hz / 1e6:g} to {highest_hz / 1e6:g} MHz). Change frequency_hz."
        )
    if not (config.allow_outside_ism or any(low <= low_hz and high_hz <= high for low, high in ISM_BANDS_HZ)):
        bands = ", ".join(f"{low / 1e6:g}-{high / 1e6:g}" for low, high in ISM_BANDS_HZ)
        raise InputError(
            f"the signal would occupy {low_hz / 1e6:.2f} to {high_hz / 1e6:.2f} MHz, which is not within a "
            f"common ISM band ({bands} MHz). Change frequency_hz, or set allow_outside_ism = true under "
            "[radio] if you use cables or hold a licence."
        )


class GuardedRadio:
    """Any radio, held to a node's limits. Any thread may call it, and calls take turns."""

    def __init__(self, radio: Radio, config: RadioConfig) -> None:
        self._radio = radio
        self._config = config
        self._lock = threading.RLock()
        self._configured = False

    def info(self) -> RadioInfo:
        with self._lock:
            return self._radio.info()

    def configure(self, settings: RadioSettings) -> RadioSettings:
        check_settings(self._config, settings)
        with self._lock:
            was_configured, self._configured = self._configured, False
            try:
                taken = self._radio.configure(settings)
            except InputError:
                self._configured = was_configured  # a refusal changes nothing; any other fault may have
                raise
            try:
                check_settings(self._config, taken)
            except InputError as error:
                self._radio.silence()
                raise RadioError(f"the radio took other settings than it was given: {error}") from None
            self._configured = True
            return taken

    def transmit(self, frame: Samples) -> None:
        frame = check_frame(frame)
        with self._lock:
            if not self._configured:
                raise RadioError("the radio must be configured before it transmits.")
            self._radio.transmit(frame)

    def capture(self, count: int) -> Capture:
        with self._lock:
            return self._radio.capture(count)

    def silence(self) -> None:
        with self._lock:
            self._radio.silence()

    def close(self) -> None:
        with self._lock:
            self._configured = False
            self._radio.close()

    def seek(self, step: int, stream: int = 0) -> None:
        """Pass the step on to a simulated radio. Any other has no use for it."""
        with self._lock:
            if isinstance(self._radio, Seekable):
                self._radio.seek(step, stream)

    def diagnostics(self) -> dict[str, Any] | None:
        """The radio's description of itself in JSON values, or None if its backend offers none."""
        with self._lock:
            return self._radio.diagnostics() if isinstance(self._radio, Diagnosable) else None

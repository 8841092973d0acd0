"""A radio in the simulated air."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdrcoop.arrays import Samples
from sdrcoop.config.air import STEP_S as STEP_S
from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio import limits
from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.medium import Medium
from sdrcoop.radio.model.resample import Waveform
from sdrcoop.radio.protocol import Capture, RadioInfo, RadioSettings

LATENCY_S = 5e-3
"""A capture begins up to this long after it is asked for."""


class SimulatedRadio:
    """A `Radio` that is also `Seekable`. `Air.radio` makes one."""

    def __init__(self, medium: Medium, node: int, on_air: Callable[[], list[Emission]]) -> None:
        self._medium = medium
        self._node = node
        self._on_air = on_air
        self._rng = medium.radio_rng(node)
        self.settings: RadioSettings | None = None
        self.emission: Emission | None = None
        self.time_s = 0.0
        self.closed = False

    def info(self) -> RadioInfo:
        frequency_hz = self.settings.frequency_hz if self.settings else limits.FREQUENCY_HZ[0]
        return RadioInfo(
            kind="simulated",
            model="sdrcoop simulated radio",
            serial=f"simulated-{self._node + 1}",
            firmware="",
            frequency_hz=self._medium.frequency_range_hz,
            sample_rate_hz=limits.SAMPLE_RATE_HZ,
            tx_gain_db=limits.TX_GAIN_DB,
            rx_gain_db=limits.rx_gain_range_db(frequency_hz),
        )

    def seek(self, step: int, stream: int = 0) -> None:
        if step < 0 or stream < 0:
            raise InputError(f"a step and a stream cannot be negative, as in ({step}, {stream}).")
        self._rng = self._medium.radio_rng(self._node, step, stream)
        self.time_s = step * STEP_S

    def configure(self, settings: RadioSettings) -> RadioSettings:
        self._check_open()
        taken = limits.fit_settings(
            settings, self._medium.frequency_range_hz, widen="`ad9364 = true` in [sim]"
        )
        self.settings = taken
        if self.emission:
            stays = limits.same_tuning(self.emission.settings, taken)
            self.emission = replace(self.emission, settings=taken) if stays else None
        return taken

    def transmit(self, frame: Samples) -> None:
        settings = self._configured()
        front_end = self._medium.transmitter(self._node)
        samples = front_end.modulate(limits.to_codes(limits.check_frame(frame)))
        samples += np.complex64(front_end.lo_leakage)
        origin = int(self._rng.integers(samples.size))
        self.emission = Emission(self._node, Waveform(samples), settings, origin, self._rng.random())

    def capture(self, count: int) -> Capture:
        settings = self._configured()
        limits.check_count(count)
        crystal, rate_hz = self._medium.crystals[self._node], settings.sample_rate_hz
        first = crystal.count(self.time_s + self._rng.uniform(0, LATENCY_S), rate_hz) + 1
        start_s = crystal.time_of(first, rate_hz)
        self.time_s = start_s + count / rate_hz
        codes = self._medium.receive(self._node, settings, start_s, count, self._on_air(), self._rng)
        return limits.to_capture(codes)

    def silence(self) -> None:
        self.emission = None

    def close(self) -> None:
        self.silence()
        self.closed = True

    def _check_open(self) -> None:
        if self.closed:
            raise RadioError("the radio is closed. Open it again.")

    def _configured(self) -> RadioSettings:
        self._check_open()
        if self.settings is None:
            raise RadioError("the radio has not been configured yet.")
        return self.settings

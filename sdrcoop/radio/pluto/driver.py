"""The `Radio` protocol on an ADALM-PLUTO."""

import logging
import math
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import NodeConfig, RadioConfig
from sdrcoop.errors import InputError, RadioError
from sdrcoop.radio import limits
from sdrcoop.radio.pluto import diagnostics
from sdrcoop.radio.pluto.address import check_node
from sdrcoop.radio.pluto.buffers import MIN_BLOCK, REFUSAL_S
from sdrcoop.radio.pluto.device import Device
from sdrcoop.radio.pluto.library import check_libiio
from sdrcoop.radio.pluto.supervisor import Supervisor
from sdrcoop.radio.protocol import Capture, RadioInfo, RadioSettings
from sdrcoop.radio.safety import check_settings

T = TypeVar("T")

CAPTURE_ATTEMPTS = 6
TUNING_S = 5.0
"""Added to the deadline of a retune, which is some forty commands, several of them slow."""
SLOWEST_LINK_HZ = 1e6
"""Samples a second that a deadline allows for, on a crowded USB bus."""
TIMED_SAMPLES = 1 << 15

log = logging.getLogger(__name__)


def _dac_words(frame: Samples) -> NDArray[np.int16]:
    """The DAC takes the top 12 of 16 bits. Whole repeats make up a block of a length that the DMA takes."""
    step = 4 // math.gcd(frame.size, 4)
    repeats = step * math.ceil(MIN_BLOCK / frame.size / step)
    if frame.size * repeats > limits.MAX_SAMPLES:
        raise InputError(f"a frame of {frame.size} samples is too long, unless it is a multiple of 4.")
    return np.tile(limits.to_codes(frame) << 4, repeats).astype("<i2", copy=False)


def _is_real_valued(frame: Samples) -> bool:
    """Whether the frame lies mostly along one line of the IQ plane, as BPSK does."""
    return bool(abs(np.sum(frame * frame)) > 0.5 * np.sum(np.square(frame.view(np.float32))))


def _close(supervisor: Supervisor, name: str, timeout_s: float) -> None:
    if problem := supervisor.close(timeout_s):
        log.warning("node %r may still be radiating: %s", name, problem)


class PlutoRadio:
    """A Pluto, real or virtual, which opening silences and keeps from other programs.

    It has the methods of `Radio`. It is silenced again after a fault, when it is dropped, and when Python
    exits. `transmit`, `capture` and `silence` raise `RadioError` if another program has changed a setting
    that they depend on. Opening the radio again puts that setting right.

    Args:
        node: The node, whose `uri` or `serial` names the radio.
        config: That node's limits and deadline.

    Raises:
        RadioError: The radio cannot be reached, or another program is using it.
    """

    def __init__(self, node: NodeConfig, config: RadioConfig) -> None:
        check_node(node)
        check_libiio()
        self._name = node.name
        self._config = config
        self._supervisor = Supervisor(node, config)
        self._close = weakref.finalize(self, _close, self._supervisor, node.name, config.timeout_s + 0.5)
        self._supervisor.open()
        self._info = self._supervisor.call(lambda device: device.info)
        self._asked: RadioSettings | None = None
        self._taken: RadioSettings | None = None

    def info(self) -> RadioInfo:
        return self._info

    def xo_correction_hz(self) -> int:
        """The crystal frequency that the radio assumes: its `xo_correction`, or else the factory's figure."""
        return self._supervisor.call(Device.xo_correction_hz)

    def set_dc_tracking(self, on: bool) -> None:
        """Switch the receiver's RF and baseband DC tracking. Opening and closing the radio turn both on."""
        self._supervisor.call(lambda device: device.set_dc_tracking(on))

    def diagnostics(self) -> dict[str, Any]:
        """Describe the radio for a report, in JSON values. Nothing is transmitted, and no setting changes.

        Returns:
            `firmware`, `iiod` and `libiio`: versions. `context`: the model, serial and other identity.
            `attributes`: by device, each attribute's text, or None if it cannot be read.
            `latency_ms`: the `median` and `max` time of each kind of command. A configured radio adds
            `capture`, for 32768 samples.
        """
        report = self._supervisor.call(lambda device: diagnostics.describe(device.context), TUNING_S)
        latencies = self._supervisor.call(lambda d: diagnostics.command_latencies_ms(d.context), TUNING_S)
        if self._taken is not None:
            latencies["capture"] = diagnostics.time_ms(lambda: self.capture(TIMED_SAMPLES), 3)
        return report | {"latency_ms": latencies}

    def _call(self, action: Callable[[Device], T], extra_s: float = 0) -> T:
        """Run `action`, then report a frame that was cut off. It is mended by then, so the radio is kept."""

        def job(device: Device) -> tuple[T, bool]:
            result = action(device)
            was_muted, device.was_muted = device.was_muted, False
            return result, was_muted

        result, was_muted = self._supervisor.call(job, extra_s + REFUSAL_S)
        if was_muted:
            raise RadioError(
                "another program tried to transmit with this radio, which cut off the frame that was on the "
                "air. Stop that program."
            )
        return result

    def configure(self, settings: RadioSettings) -> RadioSettings:
        fitted = limits.fit_settings(settings, self._info.frequency_hz, self._info.sample_rate_hz)
        check_settings(self._config, structs.replace(settings, tx_gain_db=fitted.tx_gain_db))
        taken = self._taken
        if taken is None or not any(old and limits.same_tuning(old, fitted) for old in (self._asked, taken)):
            self._taken = None  # a retune that fails must not be taken for the old tuning
            frequency_hz, rate_hz = self._call(lambda device: device.tune(fitted), TUNING_S)
            self._info = structs.replace(
                self._info, rx_gain_db=self._supervisor.call(Device.rx_gain_range_db)
            )
            self._asked = fitted
        else:
            frequency_hz, rate_hz = taken.frequency_hz, taken.sample_rate_hz
        self._supervisor.call(lambda device: device.set_gains(fitted))
        self._taken = structs.replace(fitted, frequency_hz=frequency_hz, sample_rate_hz=rate_hz)
        return self._taken

    def _configured(self) -> RadioSettings:
        self._supervisor.check()
        if self._taken is None:
            raise RadioError("the radio has not been configured yet.")
        return self._taken

    def transmit(self, frame: Samples) -> None:
        self._configured()
        frame = limits.check_frame(frame)
        words, real_valued = _dac_words(frame), _is_real_valued(frame)
        self._call(lambda device: device.transmit(words, real_valued), frame.size / SLOWEST_LINK_HZ)

    def capture(self, count: int) -> Capture:
        rate_hz = self._configured().sample_rate_hz
        limits.check_count(count)
        extra_s = count / rate_hz + count / SLOWEST_LINK_HZ
        for overflows in range(CAPTURE_ATTEMPTS):
            codes = self._call(lambda device: device.capture(int(count), rate_hz), extra_s)
            if codes is not None:
                return limits.to_capture(codes, overflows)
            log.info("node %r flagged an overflow, so its capture is taken again", self._name)
        raise RadioError(
            f"the radio flagged lost samples in {CAPTURE_ATTEMPTS} captures in a row. "
            "Lower sample_rate_hz, or give the radio a USB bus of its own."
        )

    def silence(self) -> None:
        if self._supervisor.closed:
            return
        if self._supervisor.fault:
            self._supervisor.rescue()
        else:
            self._call(Device.silence)

    def close(self) -> None:
        self._close()

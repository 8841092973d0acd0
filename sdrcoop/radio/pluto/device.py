"""One connection to a Pluto, and the order in which things must be done to it.

Calls block, and libiio's errors pass through: `supervisor` adds the deadlines and the remedies.
pyadi-iio does the tuning. Gains and buffers, which change every block, go straight to libiio:
`tx()` and the gain properties spend round trips on state that is already known here.
"""

import errno
import math
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdrcoop.config.testbed import NodeConfig, RadioConfig
from sdrcoop.errors import RadioError
from sdrcoop.radio import limits
from sdrcoop.radio.pluto import library
from sdrcoop.radio.pluto.address import locate
from sdrcoop.radio.pluto.attributes import confirm, mismatch, numbers_in, range_of
from sdrcoop.radio.pluto.buffers import REFUSAL_S, RxBuffer, TxBuffer
from sdrcoop.radio.pluto.watches import Watches
from sdrcoop.radio.protocol import RadioInfo, RadioSettings

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
VIRTUAL = "sdrcoop,virtual"
"""A context attribute that only a virtual Pluto has."""
_REFUSED = (errno.EINVAL, errno.EOPNOTSUPP, 95)
"""The radio sends Linux's error numbers, whatever this host's are."""


class Device:
    """A Pluto that this process has to itself. Nothing on it is changed until its TX buffer is held."""

    def __init__(self, node: NodeConfig, config: RadioConfig) -> None:
        self._config = config
        self._timeout_ms = 0
        self._lo_on = self._used = False
        self._tx_gain_db: float | None = None
        self._rx_gain_db: float | None = None
        self.was_muted = False
        """Set when another program has cut a frame off. The caller reports that, and clears this."""

        iio = library.load_iio()
        self.context = iio.Context(locate(node))
        self._set_timeout(config.timeout_s)
        self._identify(node)
        self._tx_buffer, self._rx_buffer = TxBuffer(iio, self._dac), RxBuffer(iio, self._adc)
        try:
            self._tx_buffer.check_free()
            self._rx_buffer.check_free()
            self._tx_buffer.take()
            self._quieten()
            self._prepare()
        except BaseException:
            self.release()
            raise

    def _set_timeout(self, timeout_s: float) -> None:
        if (timeout_ms := math.ceil(timeout_s * 1000)) != self._timeout_ms:
            self.context.set_timeout(timeout_ms)
            self._timeout_ms = timeout_ms

    def _identify(self, node: NodeConfig) -> None:
        devices = [self.context.find_device(name) for name in (PHY, ADC, DAC)]
        if None in devices:
            raise RadioError(f"the device at {node.uri or node.serial} is not a Pluto. Check the address.")
        serial = self.context.attrs.get("hw_serial", "")
        if node.serial and node.serial.casefold() != serial.casefold():
            raise RadioError(
                f"the Pluto at {node.uri} has the serial {serial!r}, not {node.serial!r}. "
                "Check the cables, and that each Pluto has its own subnet."
            )
        self._phy, self._adc, self._dac = devices
        self._sdr = library.load_adi().Pluto(self.context)
        self._rx = self._phy.find_channel("voltage0", False).attrs
        self._tx = self._phy.find_channel("voltage0", True).attrs
        self._rx_lo = self._phy.find_channel("altvoltage0", True).attrs
        self._tx_lo = self._phy.find_channel("altvoltage1", True).attrs
        self._watches = Watches(*devices)
        self._rails = [
            device.find_channel(rail, output)
            for device, output in ((self._adc, False), (self._dac, True))
            for rail in ("voltage0", "voltage1")
        ]
        for rail in self._rails:
            rail.enabled = True

    def _quieten(self) -> None:
        """Turn off all that can radiate. A Pluto boots with its LO on, and keeps its last user's tones."""
        if self._phy.attrs["ensm_mode"].value != "fdd":
            # Asleep, it refuses LO and gain settings. In `alert` it takes them, and sends nothing.
            self._phy.attrs["ensm_mode"].value = "alert"
        self._set_lo(False)
        for channel in self._phy.channels:
            if channel.output and "hardwaregain" in channel.attrs:
                channel.attrs["hardwaregain"].value = str(limits.TX_GAIN_DB[0])
        self._tx_gain_db = None
        self._stop_tones()
        confirm("TX LO powerdown", 1, self._tx_lo["powerdown"].value)

    def _stop_tones(self) -> None:
        """The DAC plays the DDS whenever it has no buffer, as between two frames."""
        for channel in self._dac.channels:
            if channel.id.startswith("altvoltage"):
                channel.attrs["scale"].value = "0"

    def _prepare(self) -> None:
        attrs = self.context.attrs
        if "manual_tx_quad" not in self._phy.attrs["calib_mode_available"].value.split():
            raise RadioError(
                f"firmware {attrs.get('fw_version', '?')} cannot hold back its calibration tones. Upgrade it."
            )
        self._phy.attrs["calib_mode"].value = "manual_tx_quad"
        self._rx_lo["powerdown"].value = "0"
        self._phy.attrs["ensm_mode"].value = "fdd"
        self._sdr.loopback = 0
        self._restore_tracking()
        self._xo_at_opening_hz = self.xo_correction_hz()
        for rail in self._rails:
            for name, neutral in (("calibscale", "1.0"), ("calibphase", "0.0")):
                if name in rail.attrs:
                    rail.attrs[name].value = neutral
        (rx_low, rx_high), (tx_low, tx_high) = (
            range_of(lo["frequency_available"]) for lo in (self._rx_lo, self._tx_lo)
        )
        # The lowest rate on offer depends on the filter that is loaded, which pyadi-iio replaces.
        rates_hz = limits.SAMPLE_RATE_HZ[0], range_of(self._rx["sampling_frequency_available"])[1]
        self.info = RadioInfo(
            kind="virtual" if VIRTUAL in attrs else "real",
            model=attrs.get("hw_model", ""),
            serial=attrs.get("hw_serial", ""),
            firmware=attrs.get("fw_version", ""),
            frequency_hz=(max(rx_low, tx_low), min(rx_high, tx_high)),
            sample_rate_hz=rates_hz,
            tx_gain_db=limits.TX_GAIN_DB,
            rx_gain_db=self.rx_gain_range_db(),
        )

    def rx_gain_range_db(self) -> tuple[float, float]:
        return range_of(self._rx["hardwaregain_available"])

    def xo_correction_hz(self) -> int:
        return round(numbers_in(self._phy.attrs["xo_correction"].value)[0])

    def _set_tracking(self, loop: str, on: bool) -> None:
        name = f"{loop}_tracking_en"
        self._write(self._rx[name], text := str(int(on)))
        self._watches.rx.expected[name] = text

    def set_dc_tracking(self, on: bool) -> None:
        for loop in ("bb_dc_offset", "rf_dc_offset"):
            self._set_tracking(loop, on)

    def _restore_tracking(self) -> None:
        self._set_tracking("quadrature", True)
        self.set_dc_tracking(True)

    def tune(self, settings: RadioSettings) -> tuple[float, float]:
        """Return the frequency and the sample rate that were taken. The gains must be set afterwards.

        The LO stays off, because users report that a change of rate can reset the TX gain.
        """
        self.silence()
        self._tx_gain_db = self._rx_gain_db = None
        sdr, frequency_hz, rate_hz = self._sdr, round(settings.frequency_hz), round(settings.sample_rate_hz)
        bandwidth_hz = min(rate_hz, 20_000_000)
        # In any other mode the chip would power the LO up by itself, and calibrate at each step below.
        self._write(self._phy.attrs["calib_mode"], "manual_tx_quad")
        sdr.sample_rate = rate_hz
        for rail in self._rails[::2]:
            if "sampling_frequency_available" in rail.attrs:  # some bitstreams have no filters of factor 8
                unfiltered_hz = max(range_of(rail.attrs["sampling_frequency_available"]))
                rail.attrs["sampling_frequency"].value = str(round(unfiltered_hz))
                confirm("FPGA sample rate", rate_hz, rail.attrs["sampling_frequency"].value, 10)
        sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = bandwidth_hz
        sdr.rx_lo = sdr.tx_lo = frequency_hz
        sdr.gain_control_mode_chan0 = "manual"
        taken = self._watches.accept_tuning(frequency_hz, rate_hz, bandwidth_hz)
        if self._config.calibrates:
            self._calibrate(settings.tx_gain_db)
        return taken

    def _calibrate(self, tx_gain_db: float) -> None:
        """Null the TX image and LO leakage. Users report that the tones come at full power, at any gain."""
        self._watches.tx.expected["hardwaregain"] = self._set_gain("TX gain", self._tx, tx_gain_db)
        self._set_lo(True)
        self._phy.attrs["calib_mode"].value = "tx_quad"
        self._set_lo(False)

    def _write(self, attribute: Any, text: str) -> None:
        try:
            attribute.value = text
        except OSError as error:
            if error.errno in _REFUSED:  # as when another program has put the radio to sleep, or on AGC
                if (mode := self._phy.attrs["ensm_mode"].value) == "sleep":
                    raise mismatch("ensm_mode", "fdd", mode) from None
                self._watches.check_receiver()
            raise

    def _set_gain(self, what: str, channel: Any, gain_db: float) -> str:
        self._write(channel["hardwaregain"], f"{gain_db:.2f}")
        confirm(what, gain_db, text := str(channel["hardwaregain"].value))
        return text

    def set_gains(self, settings: RadioSettings) -> None:
        watches = self._watches
        if settings.tx_gain_db != self._tx_gain_db:
            if self._lo_on:
                watches.tx.check()
            watches.tx.expected["hardwaregain"] = self._set_gain("TX gain", self._tx, settings.tx_gain_db)
            self._tx_gain_db = settings.tx_gain_db
        if settings.rx_gain_db != self._rx_gain_db:
            watches.rx.expected["hardwaregain"] = self._set_gain("RX gain", self._rx, settings.rx_gain_db)
            self._rx_gain_db = settings.rx_gain_db

    def _set_lo(self, on: bool) -> None:
        text = "0" if on else "1"
        self._write(self._tx_lo["powerdown"], text)
        self._watches.tx_lo.expected["powerdown"], self._lo_on = text, on

    def _outlast_intruder(self) -> bool:
        """If another program has switched the DAC away from our buffer, wait until it has been refused.

        pyadi-iio does that just before it asks for the buffer, and would get it if we let go now.
        """
        if self._tx_buffer.connected():
            return False
        self.was_muted |= self._tx_buffer.words is not None
        self._stop_tones()
        time.sleep(REFUSAL_S)
        return True

    def _load(self, words: NDArray[np.int16] | None) -> None:
        self._tx_buffer.load(words, reconnect=self._outlast_intruder())

    def transmit(self, words: NDArray[np.int16], real_valued: bool) -> None:
        """Repeat the DAC's interleaved 16-bit words."""
        if self._tx_gain_db is None:
            raise RadioError("the radio must be configured before it transmits.")
        self._used = True
        if self._watches.rx.expected["quadrature_tracking_en"] != str(int(not real_valued)):
            # RX quadrature tracking takes a real-valued signal on its own carrier for an imbalance.
            self._set_tracking("quadrature", not real_valued)
        self._load(words)
        self._watches.check_transmitter()
        if not self._lo_on:
            self._set_lo(True)

    def capture(self, count: int, sample_rate_hz: float) -> NDArray[np.int16] | None:
        """The ADC's interleaved codes, or None if it flagged an overflow."""
        self._used = True
        block_s, timeout_s = RxBuffer.block_size(count) / sample_rate_hz, self._config.timeout_s
        # The radio waits for a block only half as long as its client does.
        self._set_timeout(timeout_s + (2 * block_s if block_s > timeout_s / 4 else 0))
        codes = self._rx_buffer.capture(count, sample_rate_hz)
        self._watches.check_receiver()
        if self._lo_on:
            self._watches.check_transmitter()
            if self._outlast_intruder():
                self._tx_buffer.load(self._tx_buffer.words, reconnect=True)
        return codes

    def silence(self) -> None:
        """Every burst and every probe ends here, so this checks all that was used since the last call."""
        try:
            self._watches.tx_lo.check()
        except RadioError:
            self._set_lo(False)
            raise
        if self._lo_on:
            self._set_lo(False)
            self._load(None)
        if self._used:
            self._watches.check_all_but_tx_lo()
            self._used = False

    def hand_back(self) -> None:
        """Leave the radio silent, and calibrating itself as other programs expect."""
        self._quieten()
        self._phy.attrs["calib_mode"].value = "auto"
        self._restore_tracking()
        if self.xo_correction_hz() != self._xo_at_opening_hz:  # the next opener could not know that
            self._phy.attrs["xo_correction"].value = str(self._xo_at_opening_hz)
        self._tx_buffer.give_up()

    def mute(self) -> None:
        """One last command on a failing connection. A frozen radio obeys it when it thaws."""
        if self._tx_buffer.held:  # without it, the radio may have another owner by now
            self._set_lo(False)

    def release(self) -> None:
        """Drop the connection without waiting for the radio. The buffer must go before its context."""
        self._tx_buffer.drop(wait=False)
        vars(self).clear()

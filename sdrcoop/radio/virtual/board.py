"""What a virtual Pluto sends and hears, given its settings and its buffers."""

import copy
import errno
import math
import threading
import time
from dataclasses import replace

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import Testbed
from sdrcoop.radio import limits
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.emission import Emission
from sdrcoop.radio.model.frontend import FrontEnd
from sdrcoop.radio.model.medium import Medium
from sdrcoop.radio.model.resample import MAX_TAPS, Waveform
from sdrcoop.radio.pluto.buffers import FROM_BUFFER, FROM_DDS
from sdrcoop.radio.virtual.bus import Bus
from sdrcoop.radio.virtual.chip import DDS_PERIOD, Chip, corrected, fir_loss_db, refusal
from sdrcoop.radio.virtual.dma import Block, Dma
from sdrcoop.radio.virtual.firmware import Firmware
from sdrcoop.radio.virtual.live_air import LiveAir

CALIBRATION_S = 0.005
AGC_TARGET_DBFS = -13.0
LOST_SAMPLES = 1001
FAULTS = ("gain-reset", "failed-calibration", "slow-lock")
SLOW_LOCK_S = 0.05


class Board:
    """One virtual Pluto. Callers hold `lock`, except around the methods that say they wait."""

    def __init__(
        self, air: LiveAir, node: int, testbed: Testbed, serial: str, firmware: Firmware, bus: Bus
    ) -> None:
        self.lock = threading.Condition()
        self.serial = serial
        self.firmware = firmware
        self.faults: set[str] = set()
        self.overflows_due = 0
        self.peak_tx_gain_db = -math.inf
        self._bus = bus
        self._air = air
        self._medium = air.medium
        self._node = node
        self._rng = self._medium.radio_rng(node)
        # SNRs are stated at the testbed's sample rate, with whatever loss its filter has.
        self._stated_loss_db = fir_loss_db(4 if testbed.radio.sample_rate_hz <= 20e6 else 2)
        self._trim_ppm = 0.0
        self.boot()

    def boot(self) -> None:
        self.powered = True
        self.chip = Chip(frequency_range_hz=self._medium.frequency_range_hz)
        self.rx, self.tx = Dma(self.lock, self.firmware), Dma(self.lock, self.firmware)
        self.last_rssi_db = 0.0
        self._booted_s = self._locked_s = self._air.now_s()
        self.timeout_s = 2.5
        self._frame: tuple[NDArray[np.int16], int] | None = None
        self._cached: tuple[object, Waveform] | None = None
        self._lock_state: tuple[bool, float] | None = None
        self._turns = 0.0
        self.refresh()

    def power_off(self) -> None:
        self.powered = False
        self.rx.reset()
        self.tx.reset()
        self.refresh()

    @property
    def radiating(self) -> bool:
        """Whether anything leaves the TX port, if only the LO."""
        return self.powered and self.chip.ensm_mode == "fdd" and not self.chip.tx_lo_down

    @property
    def dac_source(self) -> int:
        return FROM_BUFFER if self.tx.freeing else self.chip.dac_source

    @property
    def temperature_c(self) -> float:
        """The chip warms from 25 to 41 degrees after a boot. Nothing in the air depends on it."""
        return 41 - 16 * math.exp((self._booted_s - self._air.now_s()) / 120)

    @property
    def _crystal(self) -> Crystal:
        return self._medium.crystals[self._node]

    def pull_crystal(self, step_ppm: float, ppm_per_minute: float | None = None) -> None:
        self._medium.crystals[self._node] = self._crystal.pulled(self._air.now_s(), step_ppm, ppm_per_minute)

    def refresh(self, now_s: float | None = None) -> None:
        """Bring the air into line with the settings and buffers, after any change."""
        chip, now_s = self.chip, now_s or self._air.now_s()
        trim_ppm = (limits.CRYSTAL_HZ / chip.xo_correction_hz - 1) * 1e6
        if trim_ppm != self._trim_ppm:
            self.pull_crystal(trim_ppm - self._trim_ppm)
            self._trim_ppm = trim_ppm
        if self._lock_state != (self.radiating, chip.tx_lo_hz):
            self._lock_state, self._turns = (self.radiating, chip.tx_lo_hz), self._rng.random()
            self._locked_s = now_s + SLOW_LOCK_S * ("slow-lock" in self.faults)
        self.rx.retune(chip.receiving, self._crystal, now_s)
        self._keep_unread()
        while self.tx.queue and self.tx.queue[0].stop_s < now_s:
            self.tx.queue.popleft()
        if self.radiating:
            self.peak_tx_gain_db = max(self.peak_tx_gain_db, chip.tx_gain_db)
        self._air.radiate(self._node, self._emissions() if self.radiating else (), now_s)

    def _front_end(self) -> FrontEnd:
        return self._medium.transmitter(self._node, self.chip.calibrated)

    def _emission(self, waveform: Waveform, origin: int, gain_db: float) -> Emission:
        gain_db += self._stated_loss_db - fir_loss_db(self.chip.factor)
        settings = structs.replace(self.chip.sending, tx_gain_db=gain_db)
        return Emission(
            self._node,
            waveform,
            settings,
            origin,
            self._turns,
            self._locked_s,
            calibrated=self.chip.calibrated,
        )

    def _emissions(self) -> list[Emission]:
        gain_db, origin = self.chip.tx_gain_db, self._frame[1] if self._frame else 0
        emissions = [self._emission(self._steady(), origin, gain_db)]
        for block in self.tx.queue:
            if block.waveform and self.chip.dac_source == FROM_BUFFER:
                # A block that plays once lies between two guards of zeros, which hold the filter's tails.
                guard_s = MAX_TAPS / 2 / block.settings.sample_rate_hz
                once = self._emission(block.waveform, block.first - MAX_TAPS, gain_db)
                emissions.append(
                    replace(once, start_s=block.start_s - guard_s, stop_s=block.stop_s + guard_s)
                )
        return emissions

    def _steady(self) -> Waveform:
        """What repeats: the LO's leakage, with a cyclic frame or the DDS's tones."""
        chip = self.chip
        dds, frame = chip.dac_source == FROM_DDS, self._frame if chip.dac_source == FROM_BUFFER else None
        tones = [(n // 2, t.step, t.phase_mdeg, t.scale) for n, t in enumerate(chip.tones) if dds and t.scale]
        key = (frame and frame[1], tones, chip.calibrated, repr(chip.tx_correction))
        if self._cached is None or self._cached[0] != key:
            if frame:
                codes = frame[0]
            else:
                rails = np.zeros((DDS_PERIOD if tones else 1, 2), np.float32)
                for rail, step, phase_mdeg, scale in tones:
                    turns = np.arange(DDS_PERIOD) * step / DDS_PERIOD + phase_mdeg / 360_000
                    rails[:, rail] += scale * np.sin(2 * np.pi * turns)
                codes = limits.to_codes(rails.view(np.complex64).ravel())
            front_end, codes = self._front_end(), corrected(codes, chip.tx_correction)
            self._cached = key, Waveform(front_end.modulate(codes) + np.complex64(front_end.lo_leakage))
        return self._cached[1]

    def calibrate(self) -> None:
        """TX quadrature calibration: a tone at full power, whatever the gain.

        The chip's driver powers the LO up for it, and does not report a failure.
        """
        tone: Samples = (0.5 * np.exp(2j * np.pi * np.arange(8) / 8)).astype(np.complex64)
        self.peak_tx_gain_db = limits.TX_GAIN_DB[1]
        emission = self._emission(Waveform(tone), 0, self.peak_tx_gain_db)
        self._air.radiate(self._node, [replace(emission, start_s=-math.inf)], self._air.now_s())
        time.sleep(CALIBRATION_S)
        self.chip.calibrated_hz = self.chip.tx_lo_hz
        self.chip.calibration_stale = "failed-calibration" in self.faults

    def open(self, dma: Dma, size: int, cyclic: bool) -> None:
        dma.add_client(size, cyclic)
        if dma is self.rx:
            now_s = self._air.now_s()
            self._air.keep(self._node, [(now_s, math.inf)])
            for _ in range(min(dma.kernel_blocks, 1024, 4 * limits.MAX_SAMPLES // dma.size)):
                dma.schedule(dma.size, self.chip.receiving, self._crystal, now_s)
        else:
            self.chip.dac_source = FROM_BUFFER
        self.refresh()

    def close(self, dma: Dma) -> None:
        """Queued blocks are thrown away, and the DAC goes back to the DDS."""
        dma.remove_client()
        if dma is self.tx and not dma.clients:
            self._frame, self.chip.dac_source = None, FROM_DDS
        self.refresh()

    def _keep_unread(self) -> None:
        self._air.keep(self._node, [(block.start_s, block.stop_s) for block in self.rx.queue])

    def _wait(self, until_s: float) -> None:
        limit_s = self._air.now_s() + (self.timeout_s or math.inf)
        self._air.sleep_until(min(until_s, limit_s))
        if until_s > limit_s:
            raise refusal(errno.ETIMEDOUT)

    def read(self, returning: bool) -> NDArray[np.int16]:
        """Wait for the oldest block and render it. `returning` hands the last one back to be filled."""
        with self.lock:
            rx, asked_s = self.rx, self._air.now_s()
            if returning or not rx.queue:
                rx.schedule(rx.size, self.chip.receiving, self._crystal, asked_s)
                self._keep_unread()
            block = rx.queue[0]
        self._wait(block.stop_s)
        crossed_s = self._bus.book(block.size, max(asked_s, block.stop_s))
        with self.lock:
            emissions = self._heard(block.start_s, block.stop_s)
            if rx.queue and rx.queue[0] is block:
                rx.queue.popleft()
            self._keep_unread()
            if lost := LOST_SAMPLES * (self.overflows_due > 0):
                self.overflows_due -= 1
                rx.set_flag(True)
            rng = self._rng.spawn(1)[0]
        codes = self._medium_as_heard().receive(
            self._node, block.settings, block.start_s, block.size + lost, emissions, rng
        )
        if lost:
            codes = np.delete(codes, np.s_[block.size // 2 * 2 : (block.size // 2 + lost) * 2])
        self._control_gain(block, codes)
        self._measure_rssi(codes[-2048:], block.settings.rx_gain_db)
        self._air.sleep_until(crossed_s)
        return corrected(codes, self.chip.rx_correction)

    def _medium_as_heard(self) -> Medium:
        """The air, less the DC notch if both of this receiver's tracking loops are off."""
        if self.chip.rf_dc_tracking or self.chip.bb_dc_tracking:
            return self._medium
        medium = copy.copy(self._medium)
        medium.room = replace(medium.room, dc_notch_hz=0.0)
        return medium

    def _heard(self, start_s: float, stop_s: float) -> list[Emission]:
        return self._air.during(start_s, stop_s) if self.chip.hears else []

    def _control_gain(self, block: Block, codes: NDArray[np.int16]) -> None:
        """A rough AGC, which moves once a block."""
        with self.lock:
            if self.chip.gain_control_mode != "manual":
                level_dbfs = 10 * math.log10(float(np.mean(np.abs(limits.from_codes(codes)) ** 2)) + 1e-12)
                self.chip.fit_rx_gain(block.settings.rx_gain_db + AGC_TARGET_DBFS - level_dbfs)
                self.refresh()

    def write(self, words: NDArray[np.int16]) -> None:
        """Queue a block of interleaved words, then wait until the queue has room for another."""
        size, codes = words.size // 2, words >> 4
        self._air.sleep_until(self._bus.book(size, self._air.now_s()))
        with self.lock:
            tx = self.tx
            if tx.cyclic and self._frame:
                raise refusal(errno.EBUSY)
            once = None
            if not tx.cyclic:
                samples = self._front_end().modulate(corrected(codes, self.chip.tx_correction))
                once = Waveform(np.pad(samples, MAX_TAPS))
            now_s = self._air.now_s()
            block = tx.schedule(size, self.chip.sending, self._crystal, now_s)
            block.waveform = once
            if tx.cyclic:
                self._frame = codes, block.first
            self.refresh(now_s)
            full = not tx.cyclic and len(tx.queue) >= tx.kernel_blocks
            until_s = tx.queue[0].stop_s if full else 0.0
        self._wait(until_s)

    def flagged(self, dma: Dma) -> bool:
        return dma.flagged(self._air.now_s())

    def rssi_db(self) -> float:
        """The level at the RX port against full scale at 0 dB of gain. As on the chip, larger is weaker."""
        now_s, tuning = self._air.now_s(), self.chip.receiving
        emissions = self._heard(now_s, math.inf)
        codes = self._medium.receive(self._node, tuning, now_s, 1024, emissions, self._rng)
        self._measure_rssi(codes, tuning.rx_gain_db)
        return self.last_rssi_db

    def _measure_rssi(self, codes: NDArray[np.int16], rx_gain_db: float) -> None:
        self.last_rssi_db = rx_gain_db - 10 * math.log10(float(np.var(limits.from_codes(codes))) + 1e-12)

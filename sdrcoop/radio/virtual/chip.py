"""A virtual Pluto's settings, and the rules by which it takes or refuses them."""

import errno
import os
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from sdrcoop.radio import limits
from sdrcoop.radio.pluto.buffers import FROM_DDS
from sdrcoop.radio.protocol import RadioSettings

BOOT_TX_GAIN_DB = -10.0
LO_STEP_HZ = 2.384
UNFILTERED_RATE_HZ = 2_083_333
"""The lowest sample rate without the FIR, which divides it by its factor."""
RECALIBRATION_HZ = 100e6
DDS_PERIOD = 1 << 16


def refusal(code: int) -> OSError:
    """An error for the client, which gets its number."""
    return OSError(code, os.strerror(code))


def within(value: float, bounds: tuple[float, float]) -> float:
    if not bounds[0] <= value <= bounds[1]:
        raise refusal(errno.EINVAL)
    return value


def fir_loss_db(factor: int) -> float:
    """The taps that pyadi-iio loads up to 20 MS/s sum to half of what a factor of 4 needs."""
    return 6.0 if factor == 4 else 0.0


@dataclass
class Tone:
    """One of the DDS's four oscillators: two for each rail."""

    step: int = 19_800
    """The frequency, in cycles a `DDS_PERIOD`."""
    phase_mdeg: int = 0
    scale: float = 0.0


@dataclass
class IqCorrection:
    """The FPGA makes each rail from `scale` times itself and `phase` times the other rail."""

    scale: float = 1.0
    phase: float = 0.0


def corrected(codes: NDArray[np.int16], rails: tuple[IqCorrection, IqCorrection]) -> NDArray[np.int16]:
    i, q = rails
    if i == q == IqCorrection():
        return codes
    mixed = codes.reshape(-1, 2) @ np.array([[i.scale, q.phase], [i.phase, q.scale]])
    return np.asarray(np.rint(mixed).clip(-limits.FULL_SCALE, limits.FULL_SCALE - 1), np.int16).ravel()


@dataclass
class Chip:
    """As it is after a boot: tuned near 2.4 GHz, with the TX LO on."""

    frequency_range_hz: tuple[float, float] = limits.FREQUENCY_HZ
    sample_rate_hz: int = 30_720_000
    rx_lo_hz: float = 2.4e9
    tx_lo_hz: float = 2.45e9
    rx_bandwidth_hz: int = 18_000_000
    tx_bandwidth_hz: int = 18_000_000
    rx_gain_db: float = 71.0
    tx_gain_db: float = BOOT_TX_GAIN_DB
    gain_control_mode: str = "slow_attack"
    quadrature_tracking: bool = True
    rf_dc_tracking: bool = True
    bb_dc_tracking: bool = True
    ensm_mode: str = "fdd"
    rx_lo_down: bool = False
    tx_lo_down: bool = False
    tuned: bool = False
    calib_mode: str = "auto"
    calibrated_hz: float = 2.45e9
    calibration_stale: bool = False
    fir_taps: int = 0
    fir_factor: int = 1
    fir_on: bool = False
    decimation: int = 1
    interpolation: int = 1
    xo_correction_hz: int = limits.CRYSTAL_HZ
    dds_on: bool = True
    dac_source: int = FROM_DDS
    rx_correction: tuple[IqCorrection, IqCorrection] = field(
        default_factory=lambda: (IqCorrection(), IqCorrection())
    )
    tx_correction: tuple[IqCorrection, IqCorrection] = field(
        default_factory=lambda: (IqCorrection(), IqCorrection())
    )
    tones: list[Tone] = field(default_factory=lambda: [Tone(phase_mdeg=p) for p in (90_000, 90_000, 0, 0)])

    @property
    def model(self) -> str:
        return "ad9363a" if self.frequency_range_hz == limits.FREQUENCY_HZ else "ad9364"

    @property
    def factor(self) -> int:
        return self.fir_factor if self.fir_on else 1

    @property
    def sample_rates_hz(self) -> tuple[float, float]:
        return UNFILTERED_RATE_HZ // self.factor, limits.SAMPLE_RATE_HZ[1]

    @property
    def calibrated(self) -> bool:
        return not self.calibration_stale and abs(self.tx_lo_hz - self.calibrated_hz) <= RECALIBRATION_HZ

    @property
    def hears(self) -> bool:
        return self.ensm_mode == "fdd" and not self.rx_lo_down

    @property
    def receiving(self) -> RadioSettings:
        return RadioSettings(self.rx_lo_hz, self.sample_rate_hz / self.decimation, 0.0, self.rx_gain_db)

    @property
    def sending(self) -> RadioSettings:
        return RadioSettings(self.tx_lo_hz, self.sample_rate_hz / self.interpolation, self.tx_gain_db, 0.0)

    def set_rate(self, rate_hz: int) -> None:
        self.sample_rate_hz = int(within(rate_hz, self.sample_rates_hz))
        self.calibration_stale = True

    def load_fir(self, text: str) -> None:
        """Take a filter file: a line for each direction that ends in its factor, then a line for each tap."""
        lines = [line.split() for line in text.splitlines() if line.strip() and not line.startswith("#")]
        factors = {int(words[-1]) for words in lines if words[0] in ("RX", "TX")}
        taps = sum(words[0].lstrip("-")[:1].isdigit() for words in lines)
        if len(factors) != 1 or not factors <= {1, 2, 4} or taps not in range(16, 129, 16):
            raise refusal(errno.EINVAL)
        self.fir_taps, self.fir_factor = taps, factors.pop()

    def switch_fir(self, on: bool) -> None:
        if (on and not self.fir_taps) or (not on and self.sample_rate_hz < UNFILTERED_RATE_HZ):
            raise refusal(errno.EINVAL)
        self.fir_on = on

    def set_rx_lo(self, frequency_hz: int) -> None:
        self.rx_lo_hz = self._on_lo_grid(frequency_hz)
        self.fit_rx_gain(self.rx_gain_db)

    def set_tx_lo(self, frequency_hz: int) -> None:
        self.tx_lo_hz, self.tuned = self._on_lo_grid(frequency_hz), True

    def set_tx_gain(self, gain_db: float) -> None:
        steps = int(within(gain_db, limits.TX_GAIN_DB) / limits.TX_GAIN_STEP_DB)
        self.tx_gain_db = steps * limits.TX_GAIN_STEP_DB

    def set_rx_gain(self, gain_db: float) -> None:
        if self.gain_control_mode != "manual":
            raise refusal(errno.EOPNOTSUPP)
        self.rx_gain_db = float(int(within(gain_db, limits.rx_gain_range_db(self.rx_lo_hz))))

    def fit_rx_gain(self, gain_db: float) -> None:
        low, high = limits.rx_gain_range_db(self.rx_lo_hz)
        self.rx_gain_db = float(round(min(max(gain_db, low), high)))

    def _on_lo_grid(self, frequency_hz: int) -> float:
        return within(frequency_hz, self.frequency_range_hz) // LO_STEP_HZ * LO_STEP_HZ

"""What one node's transmitter and receiver do to a signal."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats32, Samples
from sdrcoop.config.air import SimConfig
from sdrcoop.phy.waveform import FRAME_RMS
from sdrcoop.radio.limits import FULL_SCALE, from_codes, to_codes
from sdrcoop.radio.model.crystal import REFERENCE_HZ
from sdrcoop.radio.model.resample import shifted

NOISE_AT_0_DB_DBFS = -98.3
"""Thermal noise at an RX gain of 0 dB. With the ADC's own, that makes -58 dBFS at 40 dB."""
ADC_NOISE_DBFS = -70.0
QUANTISATION_NOISE = 2 / 12 / FULL_SCALE**2
SPREAD_DB = 2.0
"""Images, leakage and DC offset differ by up to this from their stated sizes."""
LOOP_BANDWIDTH_HZ = 150e3
JITTER_SAMPLES = 1 << 18
FRAME_KURTOSIS = 1.200
"""E|x|⁴ / (E|x|²)² of a root-raised-cosine QPSK frame."""
FRAME_CUBE_POWER = 0.102
"""The power of x·|x|² within the sample rate, for such a frame of unit power, less its copy of x."""


def _phasor(level_db: float, rng: np.random.Generator) -> complex:
    return complex(
        10 ** ((level_db + rng.uniform(-SPREAD_DB, SPREAD_DB)) / 20) * np.exp(2j * np.pi * rng.random())
    )


def gaussian(count: int, power: float, rng: np.random.Generator) -> Samples:
    rails = rng.standard_normal(2 * count, dtype=np.float32)
    rails *= math.sqrt(power / 2)
    return rails.view(np.complex64)


def cubic_coefficient(distortion_dbc: float) -> float:
    """The c of y = x - c·x·|x|² that gives a QPSK frame this much distortion."""
    return math.sqrt(10 ** (distortion_dbc / 10) / FRAME_CUBE_POWER) / FRAME_RMS**2


def _distortion(samples: Samples, cubic: float) -> Samples:
    """What third-order compression adds to a repeating signal. A QPSK frame keeps its level."""

    def added(x: Samples) -> Samples:
        # Past this power a cubic's output would fall again, which no amplifier's does.
        power = np.minimum(x.real**2 + x.imag**2, np.float32(1 / (3 * cubic)))
        return np.asarray(x * (np.float32(cubic) * (np.float32(FRAME_KURTOSIS * FRAME_RMS**2) - power)))

    # It is three times as wide as the signal, so it is made at twice the sample rate and then filtered.
    return np.asarray((added(samples) + shifted(added(shifted(samples, 0.5)), -0.5)) * np.float32(0.5))


@dataclass(frozen=True)
class FrontEnd:
    noise_figure_db: float
    """Against the typical node's."""
    tx_image: complex
    rx_image: complex
    lo_leakage: complex
    dc_offsets: tuple[complex, ...]
    """One for each RX gain step, since the chip nulls each step on its own."""
    cubic: float = 0.0
    """The transmitter's third-order compression: see `cubic_coefficient`."""

    @classmethod
    def draw(cls, sim: SimConfig, rng: np.random.Generator) -> Self:
        return cls(
            noise_figure_db=sim.noise_figure_spread_db * rng.uniform(-1, 1),
            tx_image=_phasor(sim.iq_image_dbc, rng),
            rx_image=_phasor(sim.iq_image_dbc, rng),
            lo_leakage=FRAME_RMS * _phasor(sim.lo_leakage_dbc, rng),
            dc_offsets=tuple(_phasor(sim.dc_offset_dbfs, rng) for _ in range(90)),
        )

    def uncalibrated(self, sim: SimConfig) -> Self:
        """The same, before the transmitter has nulled its image and leakage at this tuning."""
        worse = 10 ** (sim.uncalibrated_db / 20)
        return replace(self, tx_image=self.tx_image * worse, lo_leakage=self.lo_leakage * worse)

    def with_noise(self, noise_dbfs: float, rx_gain_db: float) -> Self:
        """The same, with the noise figure that gives this much noise in all. The ADC's floor remains."""
        thermal = self.thermal_noise(rx_gain_db)
        wanted = 10 ** (noise_dbfs / 10) - (self.noise(rx_gain_db) - thermal)
        change_db = 10 * math.log10(max(wanted / thermal, 1e-6))
        return replace(self, noise_figure_db=self.noise_figure_db + change_db)

    def thermal_noise(self, rx_gain_db: float, bandwidth: float = 1.0) -> float:
        """Power a sample, against full scale. `bandwidth` is the sample rate over the testbed's."""
        return bandwidth * 10 ** ((NOISE_AT_0_DB_DBFS + self.noise_figure_db + rx_gain_db) / 10)

    def noise(self, rx_gain_db: float, bandwidth: float = 1.0) -> float:
        """All the noise in a capture: thermal, the ADC's own, and rounding."""
        return self.thermal_noise(rx_gain_db, bandwidth) + 10 ** (ADC_NOISE_DBFS / 10) + QUANTISATION_NOISE

    def modulate(self, codes: NDArray[np.int16]) -> Samples:
        """The DAC's codes with their image and distortion. LO leakage is apart, because it outlasts them."""
        samples = from_codes(codes)
        samples += np.complex64(self.tx_image) * samples.conj()
        if self.cubic:
            samples += _distortion(samples, self.cubic)
        return samples

    def digitise(
        self,
        samples: Samples,
        rx_gain_db: float,
        bandwidth: float,
        rng: np.random.Generator,
        gain_error_db: float = 0.0,
    ) -> NDArray[np.int16]:
        """The ADC's codes for `samples`, which already have the RX gain and its error in them."""
        noise = self.noise(rx_gain_db + gain_error_db, bandwidth)
        total = gaussian(samples.size, noise - QUANTISATION_NOISE, rng)
        total += samples
        total += np.complex64(self.rx_image) * samples.conj()
        total += np.complex64(self.dc_offsets[round(rx_gain_db) % len(self.dc_offsets)])
        return to_codes(total)


@functools.lru_cache(maxsize=4)
def _jitter_table(seed: int, sample_rate_hz: float) -> Floats32:
    """One long cycle of noise with unit variance, flat up to the synthesiser's loop bandwidth."""
    white = np.fft.rfft(np.random.default_rng(seed).standard_normal(JITTER_SAMPLES))
    offset_hz = np.fft.rfftfreq(JITTER_SAMPLES, 1 / sample_rate_hz)
    noise = np.fft.irfft(white / (1 + 1j * offset_hz / LOOP_BANDWIDTH_HZ))
    return np.asarray(noise / noise.std(), dtype=np.float32)


def phase_noise(
    sim: SimConfig, frequency_hz: float, sample_rate_hz: float, count: int, rng: np.random.Generator
) -> Floats32:
    """One synthesiser's fast noise in radians. A random excerpt of a table costs far less than a draw."""
    table = _jitter_table(sim.seed, sample_rate_hz)
    start = int(rng.integers(table.size))
    excerpt = table[start : start + count]
    if excerpt.size < count:
        excerpt = np.resize(np.roll(table, -start), count)
    # Nearly in proportion to the carrier: 0.15 degrees at 915 MHz is 0.37 at 2.4 GHz.
    rms = math.radians(sim.phase_noise_deg) * (0.1 + 0.9 * frequency_hz / REFERENCE_HZ)
    return excerpt * np.float32(rms)

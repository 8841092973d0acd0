"""A capture's power by time and frequency, and the background that narrowband interference stands out of."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from sdrcoop.arrays import Flags, Floats, Floats32, Samples
from sdrcoop.jit import bits_of, float_of, kernel
from sdrcoop.phy.kernels import rails

BINS = 256
"""A LoRa chirp of 125 kHz stays within a few bins for this many samples, at 2 MS/s."""

FREQUENCIES = np.asarray(fft.fftfreq(BINS))
"""Each bin's, in cycles per sample."""

IN_BAND = np.abs(FREQUENCIES + 0.5 / BINS) < 0.25
"""The bins of the symbol-rate band."""

_HOT = 18.0
"""A cell this far over the background holds interference. Noise gets there about once in 1e7."""


@cache
def window() -> Floats32:
    """The power-sine window, on interleaved rails. Its squares add to 1 when frames overlap by half."""
    sine = np.sin(np.pi * (np.arange(BINS) + 0.5) / BINS)
    return np.repeat(np.sin(np.pi / 2 * sine**2), 2).astype(np.float32)


@dataclass(frozen=True)
class Spectrogram:
    """Powers are those of a cell, where white noise of power 1 a sample gives `BINS / 2`."""

    cells: Samples
    """[frame, bin]."""
    powers: Floats32
    hot: Flags
    """The cells that stand far over both their frame and their bin: a chirp, or a passing tone."""
    frame_levels: Floats32
    """Each frame's background, against the others'. It is high under a wideband pulse."""
    bin_levels: Floats32
    """Each bin's background, to be multiplied by a frame's. None is under the band's median."""
    steady: Floats
    """The mean spectrum, without pulses and hot cells."""
    level: float
    """The median of `steady` over the symbol-rate band."""


def spectrogram(samples: Samples, hop: int = BINS) -> Spectrogram:
    """Analyse frames of `BINS` samples, one every `hop`."""
    frames = (len(samples) - BINS) // hop + 1
    cells = np.empty((frames, BINS), np.complex64)
    _cut(rails(samples), window(), hop, cells.view(np.float32))
    cells = fft.fft(cells, overwrite_x=True)
    powers, hot = np.empty(cells.shape, np.float32), np.empty(cells.shape, np.bool_)
    frame_levels, bin_levels = np.empty(frames, np.float32), np.zeros(BINS, np.float32)
    _geometric_means(cells.view(np.float32), powers, frame_levels, bin_levels)

    # The geometric mean of noise's power is 1.78 times under its mean.
    typical = np.exp(np.log(frame_levels).mean())
    calm = np.partition(frame_levels, frames // 5)[frames // 5] * np.float32(1.1)
    frame_levels = np.maximum(frame_levels / calm, np.float32(1))
    bin_levels = np.maximum(bin_levels, np.float32(_median(bin_levels))) * np.float32(1.78 * calm / typical)
    weights = np.minimum(np.float32(1.3) / frame_levels, np.float32(1)) ** 2
    total = np.zeros(BINS, np.float32)
    _sift(powers, frame_levels, bin_levels, weights / weights.sum(), hot, total)
    return Spectrogram(cells, powers, hot, frame_levels, bin_levels, total.astype(np.float64), _median(total))


def _median(spectrum: Floats32) -> float:
    return float(np.partition(spectrum[IN_BAND], BINS // 4)[BINS // 4])


@kernel
def _cut(source: Floats32, taper: Floats32, hop: int, frames: Floats32) -> None:
    for t in range(len(frames)):
        x, y = source[2 * t * hop :], frames[t]
        for i in range(2 * BINS):
            y[i] = x[i] * taper[i]


@kernel
def _geometric_means(cells: Floats32, powers: Floats32, by_frame: Floats32, by_bin: Floats32) -> None:
    """A float's bits are nearly its logarithm. A frame's mean is over the symbol-rate band alone."""
    for t in range(len(cells)):
        x, p = cells[t], powers[t]
        for f in range(BINS):
            p[f] = x[2 * f] * x[2 * f] + x[2 * f + 1] * x[2 * f + 1] + np.float32(1e-25)
            by_bin[f] += np.float32(bits_of(p[f]))
        total = np.float32(0)
        for f in range(BINS // 4):
            total += np.float32(bits_of(p[f])) + np.float32(bits_of(p[f + 3 * BINS // 4]))
        by_frame[t] = float_of(np.int32(total / (BINS // 2)))
    for f in range(BINS):
        by_bin[f] = float_of(np.int32(by_bin[f] / len(cells)))


@kernel
def _sift(
    powers: Floats32, by_frame: Floats32, by_bin: Floats32, weights: Floats32, hot: Flags, steady: Floats32
) -> None:
    for t in range(len(powers)):
        p, flags, level, weight = powers[t], hot[t], by_frame[t], weights[t]
        for f in range(BINS):
            background = level * by_bin[f]
            over = p[f] > np.float32(_HOT) * background
            flags[f] = over
            steady[f] += weight * (background if over else p[f])

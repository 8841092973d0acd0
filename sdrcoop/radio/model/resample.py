"""Reads a repeating waveform on another node's clock, through a link's taps."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Floats32, Samples
from sdrcoop.jit import kernel

HALF_WIDTH = 10
KAISER_BETA = 8.0
"""With `HALF_WIDTH`, an error under -70 dB out to 0.37 of the sample rate."""
PHASES = 128
MAX_RUN = 256
MAX_SLIP = 1.7e-3
"""In samples. One filter serves a run of outputs, over which the clocks slip by no more than this."""
MAX_TAPS = 64


class Waveform:
    """One period of a signal, laid out for `mix`."""

    def __init__(self, samples: Samples) -> None:
        self.samples = samples
        unrolled = np.concatenate([samples, np.resize(samples[: MAX_RUN + MAX_TAPS], MAX_RUN + MAX_TAPS)])
        self.rails = np.stack([unrolled.real, unrolled.imag])
        self._last_plus: tuple[complex, Waveform] | None = None

    def plus(self, level: complex) -> "Waveform":
        """This waveform with a constant added. Every receiver asks for the same, so the last is kept."""
        last = self._last_plus
        if last is None or last[0] != level:
            last = self._last_plus = level, Waveform(self.samples + np.complex64(level))
        return last[1]

    def within(self, low: float, high: float) -> "Waveform":
        """The part between two frequencies, in cycles a sample."""
        frequency = np.fft.fftfreq(self.samples.size)
        kept = np.fft.fft(self.samples) * ((low <= frequency) & (frequency <= high))
        return Waveform(np.fft.ifft(kept).astype(np.complex64))

    def through(self, bank: NDArray[np.complex64]) -> "Waveform":
        """This waveform after a bank's rays, by FFT: for a bank with more taps than `mix` takes."""
        response = np.zeros(self.samples.size, np.complex64)
        np.add.at(response, (np.arange(bank.shape[1]) - HALF_WIDTH) % response.size, bank[0, ::-1])
        return Waveform(np.fft.ifft(np.fft.fft(self.samples) * np.fft.fft(response)).astype(np.complex64))


def run_length(ratio: float) -> int:
    """How many outputs can share a filter, when the input advances by `ratio` for each."""
    longest = MAX_SLIP / max(abs(ratio - 1), MAX_SLIP / MAX_RUN)
    return 1 << max(0, math.floor(math.log2(longest)))


def _pulse(offset: Floats) -> Floats:
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(0, 1 - (offset / HALF_WIDTH) ** 2))) / np.i0(KAISER_BETA)
    return np.where(np.abs(offset) < HALF_WIDTH, np.sinc(offset) * window, 0)


@functools.cache
def _pulse_table() -> Floats:
    return _pulse(np.arange(-HALF_WIDTH * PHASES, HALF_WIDTH * PHASES + 1) / PHASES)


def filter_bank(gains: NDArray[np.complex128], delays: Floats) -> NDArray[np.complex64]:
    """Filters that read a waveform through rays with these gains, and these delays in samples, from 0 up.

    Row p holds the taps for a position p / PHASES past a sample; the last tap is HALF_WIDTH past it.
    """
    taps = 2 * HALF_WIDTH + math.ceil(delays.max())
    offset = np.arange(PHASES + 1)[:, None] / PHASES - (np.arange(taps) + HALF_WIDTH + 1 - taps)
    if delays.size <= 2:
        rays = (gain * _pulse(offset - delay) for gain, delay in zip(gains, delays, strict=True))
        return np.asarray(sum(rays), dtype=np.complex64)
    # The window is dear, so each of many rays is shared between the two nearest shifts of one table.
    table, response = _pulse_table(), np.zeros(taps * PHASES + 2, np.complex128)
    for gain, delay in zip(gains, delays * PHASES, strict=True):
        first, late = int(delay), delay % 1
        response[first : first + table.size] += gain * (1 - late) * table
        response[first + 1 : first + 1 + table.size] += gain * late * table
    return np.asarray(response[np.rint((offset + HALF_WIDTH) * PHASES).astype(int)], dtype=np.complex64)


@functools.cache
def plain_bank() -> NDArray[np.complex64]:
    """The filters of one ray, with no delay."""
    return filter_bank(np.ones(1, np.complex128), np.zeros(1))


def shifted(samples: Samples, by: float) -> Samples:
    """A repeating signal, read `by` samples later."""
    out = np.zeros(samples.size, np.complex64)
    positions = (np.arange(0, samples.size, MAX_RUN, dtype=np.float64) + by) % samples.size
    ramp = np.array([np.ones(MAX_RUN), np.zeros(MAX_RUN)], dtype=np.float32)
    rotors, still = np.ones(positions.size, np.complex64), np.zeros(samples.size, np.float32)
    rails = Waveform(samples).rails
    mix(out.view(np.float32), rails, samples.size, plain_bank(), positions, rotors, ramp, still)
    return out


@kernel
def mix(
    total: Floats32,
    rails: Floats32,
    period: int,
    bank: NDArray[np.complex64],
    positions: Floats,
    rotors: Samples,
    ramp: Floats32,
    jitter: Floats32,
) -> None:
    """Add a waveform to the interleaved I and Q of `total`, one run of outputs at a time.

    Output i of run r is the waveform at `positions[r] + i`, times `rotors[r] * ramp[i] * (1 + j * jitter)`.
    Positions lie in [0, period]. Unsigned indices and separate rails let the loops become vector code.
    """
    run, taps = ramp.shape[1], bank.shape[1]
    real = np.empty(run, np.float32)
    imag = np.empty(run, np.float32)
    for r in range(positions.size):
        whole = int(positions[r])
        phase = (positions[r] - whole) * PHASES
        row = int(phase)
        blend = np.float32(phase - row)
        first = (whole + HALF_WIDTH + 1 - taps) % period
        for i in range(run):
            real[i] = 0
            imag[i] = 0
        for k in range(taps):
            tap = (bank[row, k] + (bank[row + 1, k] - bank[row, k]) * blend) * rotors[r]
            for i in range(run):
                at = np.uint64(first + k + i)
                real[i] += tap.real * rails[0, at] - tap.imag * rails[1, at]
                imag[i] += tap.real * rails[1, at] + tap.imag * rails[0, at]
        for i in range(min(run, jitter.size - r * run)):
            n = r * run + i
            x = real[i] * ramp[0, i] - imag[i] * ramp[1, i]
            y = real[i] * ramp[1, i] + imag[i] * ramp[0, i]
            total[np.uint64(2 * n)] += x - y * jitter[np.uint64(n)]
            total[np.uint64(2 * n + 1)] += y + x * jitter[np.uint64(n)]

"""The pulse on the air, and the filters that send, receive and delay it.

The pulse has unit energy. So a signal of power P per sample leaves the matched filter as symbols of
power 2·P, and white noise keeps its variance: half of either is the power in the symbol-rate band.
"""

import hashlib
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Floats32, Samples
from sdrcoop.phy import kernels

SAMPLES_PER_SYMBOL = 2
ROLL_OFF = 0.35

FRAME_RMS = 0.25
"""Every frame's level against full scale. 12 dB of back-off leaves room for superposed layers' peaks."""

HALF_SPAN = 20
"""Samples that a filter reaches on each side."""

ROUGH_HALF_SPAN = 8

_PHASES = 2048
_DRIFT = 0.0032
"""How far the true delay may move while a filter holds its own, in samples. The error is then 60 dB down."""


def root_raised_cosine(samples: Floats) -> Floats:
    """The pulse at times in samples, tapered so that cutting it off adds nothing out of band."""
    t = samples / SAMPLES_PER_SYMBOL + 1e-7  # steps off the removable singularities
    b = ROLL_OFF
    pulse = (np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))) / (
        np.pi * t * (1 - (4 * b * t) ** 2)
    )
    edge = np.clip(2 * np.abs(samples) / HALF_SPAN - 1, 0, 1)
    shaped: Floats = pulse * np.cos(np.pi / 2 * edge) ** 2 / np.sqrt(SAMPLES_PER_SYMBOL)
    return shaped


def raised_cosine(samples: Floats) -> Floats:
    """The pulse after its matched filter, at times in samples."""
    t = samples / SAMPLES_PER_SYMBOL + 1e-7
    return np.asarray(np.sinc(t) * np.cos(np.pi * ROLL_OFF * t) / (1 - (2 * ROLL_OFF * t) ** 2))


def raised_cosine_spectrum(frequencies: Floats) -> Floats:
    """The signal's power spectrum, 1 at its centre, at frequencies in cycles per sample."""
    edge = (np.abs(frequencies) * SAMPLES_PER_SYMBOL - (1 - ROLL_OFF) / 2) / ROLL_OFF
    return np.asarray(np.cos(np.pi / 2 * np.clip(edge, 0, 1)) ** 2)


def _tap_times(half_span: int = HALF_SPAN) -> Floats:
    return np.arange(1 - half_span, half_span + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]


@cache
def pulse_table(half_span: int = HALF_SPAN) -> Floats32:
    """The pulse's taps, with a row for each fractional delay from 0 to 1."""
    return root_raised_cosine(_tap_times(half_span)).astype(np.float32)


@cache
def _sinc_table() -> Floats32:
    t = _tap_times()
    return np.asarray(np.sinc(t) * np.cos(np.pi / 2 * t / HALF_SPAN) ** 2, np.float32)


def _run(step: float, drift: float) -> int:
    """For how many samples a filter's delay can be held, if it may `drift` by so many samples meanwhile."""
    if not abs(step - 1) < 1e-3:
        raise ValueError("the filter would read outside the samples")
    return 64 * int(min(max(drift / (64 * abs(step - 1) + 1e-12), 1), 8))


def _filter(samples: Samples, table: Floats32, start: float, step: float, count: int, run: int) -> Samples:
    slack = HALF_SPAN + 1
    if not slack <= start <= len(samples) - slack - count * step:
        raise ValueError("the filter would read outside the samples")
    out = np.empty(count, np.complex64)
    kernels.polyphase(kernels.rails(samples), table, float(start), float(step), run, out.view(np.float32))
    return out


def matched(samples: Samples, start: float, step: float, count: int, *, rough: bool = False) -> Samples:
    """The matched filter's output at times `start + step·m`, for a `step` near 1.

    A `rough` filter is shorter and three times as fast. Its errors, 30 dB down, spare a weak signal.
    """
    if rough:
        return _filter(samples, pulse_table(ROUGH_HALF_SPAN), start, step, count, _run(step, 0.05))
    return _filter(samples, pulse_table(), start, step, count, _run(step, _DRIFT))


def interpolate(samples: Samples, start: float, step: float, count: int) -> Samples:
    """The samples themselves at times `start + step·m`, for a `step` near 1."""
    return _filter(samples, _sinc_table(), start, step, count, _run(step, _DRIFT))


def shape(symbols: Samples, start: float = 0.0, step: float = 1.0, count: int | None = None) -> Samples:
    """The waveform of `symbols` repeated for ever, at times `start + step·m`. Symbol k peaks at 2·k."""
    count = len(symbols) * SAMPLES_PER_SYMBOL if count is None else count
    run = _run(step, _DRIFT)
    out = np.empty(-(-count // run) * run, np.complex64)
    first = int(start // SAMPLES_PER_SYMBOL) - HALF_SPAN
    source = cyclic(symbols, first, int(len(out) * step / SAMPLES_PER_SYMBOL) + 2 * HALF_SPAN)
    start -= first * SAMPLES_PER_SYMBOL
    kernels.upsample(
        kernels.rails(source), pulse_table(), float(start), float(step), run, out.view(np.float32)
    )
    return out[:count]


def cyclic(period: Samples, first: int, count: int) -> Samples:
    """`count` values of `period` repeated for ever, from index `first`."""
    head = period[first % len(period) :][:count]
    repeats, rest = divmod(count - len(head), len(period))
    return np.concatenate([head, *[period] * repeats, period[:rest]])


def to_frame(symbols: Samples) -> Samples:
    """One period of the waveform to transmit, for symbols of unit mean energy."""
    return shape(symbols * np.float32(FRAME_RMS * np.sqrt(SAMPLES_PER_SYMBOL)))


def carrier(cycles_per_sample: float, count: int) -> Samples:
    """exp(2πj·f·n), as a product of two short tables."""
    turn = 2j * np.pi * cycles_per_sample
    coarse = np.exp(turn * np.arange(0, count, 256)).astype(np.complex64)
    fine = np.exp(turn * np.arange(256)).astype(np.complex64)
    turning: Samples = np.multiply.outer(coarse, fine).ravel()[:count]
    return turning


def power(samples: Samples) -> float:
    """Mean |x|²."""
    return kernels.inner(samples, samples).real / len(samples)


def hashed(label: str, count: int) -> NDArray[np.uint8]:
    """Pseudo-random bytes. They come from a hash, so that no library's generator can change them."""
    return np.frombuffer(hashlib.shake_128(label.encode()).digest(count), np.uint8)


def quarter_turns(label: str, count: int) -> Samples:
    """Pseudo-random powers of j."""
    return np.array([1, 1j, -1, -1j], np.complex64).take(hashed(label, count) & 3)

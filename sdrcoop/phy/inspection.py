"""Views of a capture for a person to look at: its spectrum, and a link's constellation and echoes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sdrcoop.arrays import Floats, Ints, Samples
from sdrcoop.phy.sounding import probe
from sdrcoop.phy.tracking import smooth_gain
from sdrcoop.phy.waveform import (
    HALF_SPAN,
    SAMPLES_PER_SYMBOL,
    carrier,
    matched,
    quarter_turns,
    root_raised_cosine,
)

SPECTRUM_BINS = 256
_DELAYS = np.arange(-16, 48)
_EDGE = 2 * HALF_SPAN


@dataclass(frozen=True)
class LinkView:
    """What one capture of a probe shows.

    Attributes:
        constellation: One period's symbols after a linear MMSE equaliser, turned to QPSK points.
        delays: In samples after the strongest path.
        response: The magnitude of the impulse response at those delays, with a peak of 1.
    """

    constellation: Samples
    delays: Ints
    response: Floats


def power_spectrum(samples: Samples) -> Floats:
    """The mean power in each of `SPECTRUM_BINS` bins, lowest frequency first. They add up to the total."""
    window = np.hanning(SPECTRUM_BINS + 1)[:-1]
    frames = np.lib.stride_tricks.sliding_window_view(samples, SPECTRUM_BINS)[:: SPECTRUM_BINS // 2]
    powers = np.mean(np.abs(fft.fft(frames * window.astype(np.float32))) ** 2, axis=0, dtype=np.float64)
    return np.asarray(fft.fftshift(powers) / (SPECTRUM_BINS * np.sum(window**2)))


def view_link(samples: Samples, identity: int, cfo: float, slip_per_cfo: float) -> LinkView:
    """Look at probe `identity`, which `measure_link` has found at `cfo` cycles a sample.

    The channel is taken from the other periods, so the one that is shown keeps all of its noise.
    """
    sent = fft.fft(probe(identity))
    size = len(sent)
    step = 1 / (1 + cfo * slip_per_cfo)
    count = int((len(samples) - 2 * _EDGE) / step) // size
    steady = (samples - samples.mean()) * carrier(-cfo, len(samples))
    periods = fft.fft(matched(steady, _EDGE, step, count * size).reshape(count, size))
    # Periods under a pulse of interference count for less.
    energies = np.sum(np.abs(periods) ** 2, axis=1, dtype=np.float64) + 1e-30
    weights = np.minimum(np.quantile(energies, 0.25) / energies, 1) ** 2
    wander, _ = smooth_gain(weights * (periods @ (weights @ periods).conj()), weights)
    periods *= np.exp(-1j * np.angle(wander))[:, None]
    shown = int(np.argsort(energies)[count // 2])
    weights[shown] = 0
    mean = weights @ periods / weights.sum()

    pulse = fft.fft(fft.ifftshift(_pulse(size))).real
    symbols = fft.ifft(sent * pulse)[::SAMPLES_PER_SYMBOL]
    response = fft.ifft(mean / np.tile(fft.fft(symbols), SAMPLES_PER_SYMBOL))
    peak = int(np.argmax(np.abs(response)))
    span = (peak + _DELAYS) % size
    channel = fft.fft(response * np.isin(np.arange(size), span))

    noise = np.mean(np.abs(periods[shown] - mean) ** 2) / np.mean(np.abs(fft.fft(symbols)) ** 2)
    combined = (periods[shown] * channel.conj()).reshape(SAMPLES_PER_SYMBOL, -1).sum(axis=0)
    gains = (np.abs(channel) ** 2).reshape(SAMPLES_PER_SYMBOL, -1).sum(axis=0)
    regularised = gains + SAMPLES_PER_SYMBOL * noise + 1e-30
    equalised = fft.ifft(combined / regularised) / np.mean(gains / regularised)
    points = quarter_turns("sdrcoop constellation", len(symbols)) * np.exp(0.25j * np.pi)
    errors = (equalised - symbols) * np.exp(-1j * np.angle(symbols)) / np.sqrt(np.mean(np.abs(symbols) ** 2))
    return LinkView(
        (points * (1 + errors)).astype(np.complex64), _DELAYS, np.abs(response[span] / response[peak])
    )


def _pulse(size: int) -> Floats:
    return root_raised_cosine(np.arange(size, dtype=np.float64) - size // 2)

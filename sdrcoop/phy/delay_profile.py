"""What a link's impulse response says: its rays, delay spread, coherence bandwidth and frequency response.

A response is sampled twice a symbol, and is seen through the transmit pulse. Delays are in samples, and
frequencies in cycles a sample. The statistics are those of Recommendation ITU-R P.1407.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from sdrcoop.arrays import Floats, Samples
from sdrcoop.phy.rays import Rays, dense_echoes, separate_rays
from sdrcoop.phy.tracking import strongest_tone
from sdrcoop.phy.waveform import ROLL_OFF, SAMPLES_PER_SYMBOL, raised_cosine_spectrum

OCCUPIED = (1 + ROLL_OFF) / SAMPLES_PER_SYMBOL
"""The probe's whole width, as a share of the sample rate."""
USABLE = 0.6
"""The width over which the probe is within 10 dB of its centre."""

OVER_NOISE_DB = 10.0
UNDER_PEAK_DB = 35.0
"""An echo counts if it is over the noise by the first, and under the strongest by less than the second."""
RANGE_DB = 20.0
"""A profile whose peak is less than this over its threshold hides too much to give a delay spread."""
FLAT = 0.5
"""A delay spread under this many samples is not resolved."""

_LEAST_PRODUCT = 1 / 6
"""Of any coherence bandwidth and delay spread (Fleury, IEEE Transactions on Information Theory, 1996)."""
_MARGIN = 8
_SHORT = 7.0
"""Beyond this delay spread, in samples, a response has echoes enough to speak for itself."""
_PENALTY = 2.5
"""What each free value gains in log-likelihood by fitting chance. Dense echoes gave 1.2 to 2.4."""
_MODEL_ERROR = 1e-5
"""The share of a response's energy that each tap is trusted to, however little noise it has."""


class Response(NamedTuple):
    """Taps of unit energy, the first one's delay after the strongest, and each one's noise variance."""

    taps: Samples
    first: int
    noise: float


class Bounded(NamedTuple):
    """A value, or else what is known of it."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def combine(periods: Sequence[Samples]) -> Response:
    """Average the cyclic responses of several captures, and keep the delays that hold echoes.

    Each capture has its own delay and phase, so it is first aligned with the sum of those before it.
    """
    size = len(periods[0])
    frequencies, total = fft.fftfreq(size), np.zeros(size, np.complex128)
    spectra = [fft.fft(period) for period in periods]
    # Interference may have left one capture noisier than the rest.
    for noise, spectrum in sorted(zip(map(_noise, periods), spectra, strict=True), key=lambda pair: pair[0]):
        if total.any():
            turned = spectrum * np.exp(2j * np.pi * frequencies * _lag(spectrum * total.conj()))
            spectrum = turned * np.exp(-1j * np.angle(np.sum(turned * total.conj())))
        total += spectrum / noise
    mean = fft.ifft(total)
    before = size // 4
    mean = np.roll(mean, before - int(np.argmax(np.abs(mean))))
    noise = _noise(mean)
    low, high = _extent(mean[: 3 * before], noise)
    low = max(low - _MARGIN, 0)
    taps = mean[low : high + _MARGIN + 1]
    energy = float(np.sum(np.abs(taps) ** 2))
    taps = taps * np.exp(-1j * np.angle(mean[before])) / math.sqrt(energy)
    return Response(taps.astype(np.complex64), low - before, noise / energy)


def _lag(cross_spectrum: NDArray[np.complex128]) -> float:
    """The delay that a spectrum's phase slope stands for."""
    return -strongest_tone(fft.fftshift(cross_spectrum).astype(np.complex64)) * len(cross_spectrum)


def _noise(period: NDArray[np.complexfloating]) -> float:
    """The mean power in the quarter of a cyclic response that lies beyond every echo that is kept."""
    powers, quarter = np.abs(period).astype(np.float64) ** 2, len(period) // 4
    far = np.roll(powers, quarter - int(np.argmax(powers)))[-quarter:]
    return float(max(far.mean(), 1e-12 * powers.max(), 1e-300))


def threshold(taps: NDArray[np.complexfloating], noise: float) -> float:
    """The power under which a tap is taken for noise."""
    return max(
        noise * 10 ** (OVER_NOISE_DB / 10), float(np.abs(taps).max()) ** 2 / 10 ** (UNDER_PEAK_DB / 10)
    )


def _extent(taps: NDArray[np.complexfloating], noise: float) -> tuple[int, int]:
    """The first and last tap over the threshold. The strongest always counts."""
    powers = np.abs(taps) ** 2
    clear = np.convolve(powers, np.ones(3) / 3, "same") > threshold(taps, noise)
    clear[np.argmax(powers)] = True
    found = np.flatnonzero(clear)
    return int(found[0]), int(found[-1])


def fit_rays(taps: Samples, noise: float) -> Rays:
    """The rays of a response of unit energy, by whichever of the models in `rays` explains it better."""
    floor = max(noise / OCCUPIED, _MODEL_ERROR)  # the noise fills only the probe's band
    separate = separate_rays(taps, floor, *_extent(taps, noise))
    if FLAT <= separate.rays.spread <= _SHORT:
        dense = dense_echoes(taps, floor)
        if dense.evidence > separate.evidence - _PENALTY * separate.freedom:
            return dense.rays
    return separate.rays


def _half_correlation(rays: Rays) -> float | None:
    """The least shift in frequency at which the channel's correlation is 0.5, if the probe spans it."""
    shifts = np.geomspace(min(0.99 * _LEAST_PRODUCT / rays.spread, OCCUPIED), OCCUPIED, 128)
    correlation = (
        np.abs(np.exp(-2j * np.pi * shifts[:, None] * rays.delays) @ rays.powers) / rays.powers.sum()
    )
    if not (under := np.flatnonzero(correlation <= 0.5)).size:
        return None
    pair = [under[0], max(under[0] - 1, 0)]
    return float(np.interp(0.5, correlation[pair], shifts[pair]))


def spread_and_coherence(taps: Samples, noise: float) -> tuple[Bounded, Bounded]:
    """The RMS delay spread and the coherence bandwidth, or bounds for a link that is too flat or too weak."""
    rays = fit_rays(taps, noise)
    spread = rays.spread
    range_db = 10 * math.log10(float(np.abs(taps).max()) ** 2 / threshold(taps, noise))
    if spread < FLAT:
        if range_db < RANGE_DB / 2:
            return Bounded(low=0.0), Bounded(low=0.0)
        return Bounded(high=spread + FLAT), Bounded(low=_LEAST_PRODUCT / (spread + FLAT))
    width = _half_correlation(rays)
    if range_db < RANGE_DB:
        return Bounded(low=spread), Bounded(high=width) if width else Bounded(low=0.0)
    return Bounded(spread), Bounded(width) if width else Bounded(low=_LEAST_PRODUCT / spread)


def spread_interval(spread: float) -> tuple[float, float]:
    """The 95% interval of a measured delay spread.

    Echoes within a symbol of each other add as amplitudes, so one response shows their powers only roughly,
    and the more symbols it spans, the better. The factor is fitted to Rayleigh echoes, 12 to 400 of them,
    under flat and exponential profiles. It is wider than a few separate rays need.

    >>> [round(end, 1) for end in spread_interval(10)]
    [8.1, 12.3]
    """
    factor = math.exp(0.5 / spread**0.38)
    return spread / factor, spread * factor


def frequency_response(taps: Samples, first: int, frequencies: Floats) -> NDArray[np.complex128]:
    """The channel's gain at frequencies within `USABLE`. A flat link's has a magnitude of 1."""
    spectrum = np.exp(-2j * np.pi * frequencies[:, None] * (first + np.arange(len(taps)))) @ taps
    return np.asarray(spectrum / np.sqrt(SAMPLES_PER_SYMBOL * raised_cosine_spectrum(frequencies)))


def power_delay_profile(taps: Samples, points: int = 4) -> Floats:
    """The power at `points` delays a sample, with a peak of 1.

    A cosine-cubed window takes the place of the transmit pulse, whose side lobes would look like echoes.
    """
    size = fft.next_fast_len(2 * len(taps))
    frequencies = fft.fftfreq(size)
    window = np.cos(np.pi * frequencies / OCCUPIED) ** 3 * (np.abs(frequencies) < OCCUPIED / 2)
    spectrum = fft.fft(taps, size) * window / np.sqrt(raised_cosine_spectrum(frequencies) + 1e-12)
    padded = np.zeros(points * size, np.complex128)
    padded[np.rint(frequencies * size).astype(int)] = spectrum
    powers = np.abs(fft.ifft(padded)[: points * (len(taps) - 1) + 1]) ** 2
    return np.asarray(powers / powers.max())

"""What a receiver hears when nobody sends: its noise floor, and each kind of interference apart from it.

Levels are over the noise in the symbol-rate band, as SNRs are. Frequencies are from the receiver's tuning.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from sdrcoop.arrays import Flags, Floats, Floats32, Samples
from sdrcoop.phy.excision import Tone, overlapped, remove_tones, swept
from sdrcoop.phy.spectrogram import BINS, FREQUENCIES, IN_BAND
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL, raised_cosine_spectrum

_PASSBAND = raised_cosine_spectrum(FREQUENCIES)

_PULSE = 1.5
"""A frame this far over the quietest fifth is under a pulse. Steady noise gets there once in 1e4."""

_HUMP = 1.5
"""A bin this far over the median holds steady interference."""


@dataclass(frozen=True)
class Pulses:
    """Wideband interference that comes and goes, as Wi-Fi does.

    Attributes:
        duty: The share of the time that it is on.
        level_db: Its mean power while it is on.
    """

    duty: float
    level_db: float


@dataclass(frozen=True)
class Line:
    """A tone, or a transmitter's carrier leakage.

    Attributes:
        offset_hz: Its frequency.
        level_db: Its power.
    """

    offset_hz: float
    level_db: float


@dataclass(frozen=True)
class Band:
    """Narrowband interference that is not a line.

    Attributes:
        duty: The share of the time that it is on.
        level_db: Its mean power while it is on.
        low_hz: The lower edge of the frequencies that it visited.
        high_hz: The upper edge.
    """

    duty: float
    level_db: float
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Survey:
    """One silent capture. It lasts milliseconds, so average duties over many.

    Attributes:
        noise: The floor's power against full scale, in the symbol-rate band.
        pulses: None if there were none.
        lines: The strongest first.
        sweeps: Narrowband power that moves or hops, as LoRa's chirps do. None if there was none.
        bands: Narrowband power that stays where it is, lowest frequency first.
        frequencies_hz: Those of `spectrum_db`, rising.
        spectrum_db: The mean spectrum of everything but DC, over the floor.
    """

    noise: float
    pulses: Pulses | None
    lines: tuple[Line, ...]
    sweeps: Band | None
    bands: tuple[Band, ...]
    frequencies_hz: Floats
    spectrum_db: Floats

    @property
    def rise_db(self) -> float:
        """How far all of the interference lifts the mean power that the matched filter passes."""
        return _db(np.average(10 ** (self.spectrum_db / 10), weights=fft.fftshift(_PASSBAND)))


@dataclass(frozen=True)
class _Sorted:
    """A spectrogram's cells by what they hold. In these units, white noise has its power a sample."""

    tones: list[Tone]
    powers: Floats32
    swept: Flags
    frame_levels: Floats
    """Each frame's power outside sweeps and humps."""
    pulsed: Flags
    spectrum: Floats
    """Of the calm frames."""
    humps: Flags
    floor: float


def measure_noise(samples: Samples) -> float:
    """The noise floor in the symbol-rate band, without DC, pulses, lines, chirps and narrow bands.

    Wideband interference that never pauses cannot be told from noise, and counts as noise.

    >>> noise = np.random.default_rng(1).standard_normal(65536, np.float32).view(np.complex64)
    >>> round(measure_noise(noise + 10 * np.exp(0.3j * np.arange(32768))), 1)
    1.0
    """
    return _sort(samples).floor / SAMPLES_PER_SYMBOL


def survey(samples: Samples, sample_rate_hz: float) -> Survey:
    """Tell the noise floor of a silent capture from its interference.

    Args:
        samples: A capture of some 30,000 samples or more, with every transmitter of the testbed off.
        sample_rate_hz: Its sample rate.

    >>> noise = np.random.default_rng(1).standard_normal(65536, np.float32).view(np.complex64)
    >>> (line,) = survey(noise + 10 * np.exp(0.1j * np.pi * np.arange(32768)), 2e6).lines
    >>> round(line.offset_hz), round(line.level_db)
    (100000, 20)
    """
    cells = _sort(samples)
    noise = cells.floor / SAMPLES_PER_SYMBOL
    hertz, half_bin_hz = FREQUENCIES * sample_rate_hz, sample_rate_hz / BINS / 2
    pulses = sweeps = None
    # A pulse lifts the frames that its edges fall in by less, so only those near its own level count as on.
    if np.count_nonzero(cells.pulsed) > 1:
        excess = np.where(cells.pulsed, cells.frame_levels / cells.floor - 1, 0)
        on = excess > np.minimum(ndimage.maximum_filter1d(excess, 5) / 2, excess.max())
        pulses = Pulses(float(on.mean()), _db(excess.sum() / on.sum()))
    if np.count_nonzero(on := cells.swept.any(axis=1)) > 2:
        by_bin = (cells.powers * cells.swept).sum(axis=0)
        visited = hertz[by_bin > 0.02 * by_bin.max()]
        level_db = _db(by_bin.sum() / BINS / on.sum() / noise)
        sweeps = Band(float(on.mean()), level_db, float(visited.min()), float(visited.max()))
    bands = []
    rising, excess = fft.fftshift(hertz), fft.fftshift(cells.spectrum) - cells.floor
    for (run,) in ndimage.find_objects(ndimage.label(fft.fftshift(cells.humps))[0]):
        if excess[run].max() > cells.floor and excess[run].sum() / BINS > 0.1 * noise:
            edges = float(rising[run][0] - half_bin_hz), float(rising[run][-1] + half_bin_hz)
            bands.append(Band(1.0, _db(excess[run].sum() / BINS / noise), *edges))
    # Taking out the DC offset under strong pulses leaves a trace at 0 Hz.
    tones = sorted((t for t in cells.tones if abs(t.frequency) > 1 / len(samples)), key=lambda t: -t.power)
    lines = tuple(Line(tone.frequency * sample_rate_hz, _db(tone.power / noise)) for tone in tones)
    whole = overlapped(samples - samples.mean()).powers[1:-2].mean(axis=0, dtype=np.float64) / (BINS / 2)
    spectrum_db = 10 * np.log10(fft.fftshift(whole) / cells.floor)
    return Survey(noise, pulses, lines, sweeps, tuple(bands), rising, spectrum_db)


def _db(ratio: float) -> float:
    return 10 * math.log10(max(float(ratio), 1e-30))


def _sort(samples: Samples) -> _Sorted:
    if samples.ndim != 1 or len(samples) < 32 * BINS or not np.isfinite(samples).all():
        raise ValueError(f"noise is measured on at least {32 * BINS} finite samples")
    samples, tones, _ = remove_tones((samples - samples.mean()).astype(np.complex64))
    view = overlapped(samples - samples.mean())
    # The first frame and the last two reach past the capture.
    powers, sweeping = (view.powers[1:-2] / (BINS / 2)).astype(np.float32), swept(view)[1:-2]
    humps = view.steady > _HUMP * view.level
    counted = np.where(humps, 0, _PASSBAND).astype(np.float32)
    levels = np.einsum("tf,f->t", powers, counted) / counted.sum()
    busy = sweeping.any(axis=1)
    clear = np.ones_like(sweeping)
    if busy.any():
        clear = ~ndimage.maximum_filter(sweeping, (3, 9), mode=("nearest", "wrap"))
        weights = clear[busy] * counted
        levels[busy] = (powers[busy] * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-9)
    smooth = ndimage.uniform_filter1d(levels, 5)
    quiet = float(np.quantile(smooth, 0.1))
    pulsed = levels > _PULSE * 1.07 * quiet
    calm = ~ndimage.maximum_filter1d(pulsed | (smooth > 1.3 * quiet), 3)
    calm = calm if calm.any() else smooth <= quiet
    # A strong chirp splatters, so its frames are used only if there are few others.
    apart = calm & ~ndimage.maximum_filter1d(busy, 3)
    calm = apart if apart.mean() > 0.2 else calm
    counts = clear[calm].sum(axis=0)
    spectrum = (powers[calm] * clear[calm]).sum(axis=0, dtype=np.float64) / np.maximum(counts, 1)
    floor = float(np.average(spectrum, weights=counted * counts + 1e-9 * IN_BAND)) + 1e-30
    return _Sorted(tones, powers, sweeping, levels, pulsed, spectrum, humps, floor)

"""Estimating narrowband interference, so that it can be subtracted.

A spectral line, such as a tone or a sender's carrier leakage, is fitted as a carrier with a slowly varying
gain, which takes almost none of the signal with it. What is left, such as chirps and modulated narrowband
signals, is cut out of the spectrogram.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from sdrcoop.arrays import Flags, Floats, Floats32, Samples
from sdrcoop.phy.blanking import pulse_weights
from sdrcoop.phy.kernels import SEGMENT, inner, inner_products, modulate, moments
from sdrcoop.phy.spectrogram import BINS, FREQUENCIES, IN_BAND, Spectrogram, spectrogram, window
from sdrcoop.phy.tracking import smooth_gain, strongest_tone
from sdrcoop.phy.waveform import carrier

HOP = BINS // 2

_PASSES = 3
"""A line that a strong one hides is found in a later pass."""

_BINS_A_PASS = 8
_LINES_A_BIN = 4

_PROMINENCE = 1.8
"""A line is sought in a bin this far over the band and over its neighbours: one of -22 dB gets there."""

_EVIDENCE = 20.0
"""A line's coherent power must be this many times what chance gives."""

_BAND, _PEAK = 5.0, 20.0
"""A steady spectrum is cut where it is over `_BAND` times the noise plus `_PEAK` times the signals' median.
Multipath alone does not reach that, and the equaliser deals with lower humps."""

_GUARD = (np.abs(FREQUENCIES) > 0.39) & (np.abs(FREQUENCIES) < 0.44)
"""Bins beyond the signal's band, and within a Pluto's filters."""

_SIDES = (np.arange(BINS) + np.array([[-1], [1], [-4], [-3], [3], [4]])) % BINS


@dataclass(frozen=True)
class Tone:
    frequency: float
    """Cycles per sample."""
    power: float
    freedom: float
    """About how many free values its fit spent."""


@dataclass(frozen=True)
class Narrowband:
    """The narrowband interference of one capture."""

    cleaned: Samples
    """The capture without it. If there is none, this is the capture's own array."""
    tones: list[Tone]
    excised: float
    """The share of the symbol-rate band's cells that were cut out, with whatever signal they held."""
    coloured: bool
    """Whether the spectrum of what is left is uneven."""


def has_narrowband(samples: Samples) -> bool:
    """Whether `excise` is likely to find anything, from a look at a third of the capture."""
    view = spectrogram(samples, 3 * BINS)
    return int(np.count_nonzero(view.hot)) > 1 or float(view.steady.max()) > 2.1 * view.level


def excise(samples: Samples, *, comb: bool = False, bands: bool = True) -> Narrowband:
    """Take lines, chirps and, with `bands`, steady bands out of `samples`. `remove_tones` explains `comb`."""
    samples, tones, view = remove_tones(samples, comb=comb)
    noise = min(float(np.median(view.steady[_GUARD])), view.level)
    limit = _BAND * noise + _PEAK * (view.level - noise) if bands else float(view.steady.max()) * 1e3
    if np.count_nonzero(view.hot) < 3 and view.steady.max() < limit:
        return Narrowband(samples, tones, 0.0, float(view.steady.max()) > _PROMINENCE * view.level)
    view = overlapped(samples)
    cuts = np.maximum(swept(view), (1 - limit / (view.steady + 1e-30)).astype(np.float32))
    active = np.flatnonzero(cuts.any(axis=1))
    frames = fft.ifft(view.cells[active] * cuts[active], overwrite_x=True)
    frames.view(np.float32)[:] *= window()
    found = np.zeros((len(cuts) + 1, HOP), np.complex64)
    found[active] = frames[:, :HOP]
    found[active + 1] += frames[:, HOP:]
    excised = float(cuts.mean(axis=0)[IN_BAND].mean())
    return Narrowband(samples - found.ravel()[HOP : HOP + len(samples)], tones, excised, True)


def overlapped(samples: Samples) -> Spectrogram:
    """The spectrogram in which two frames cover each sample. Frame t is centred on sample `t·HOP`."""
    padded = np.zeros((-(-len(samples) // HOP) + 2) * HOP, np.complex64)
    padded[HOP : HOP + len(samples)] = samples
    return spectrogram(padded, HOP)


def swept(view: Spectrogram) -> Flags:
    """The hot cells with their skirts: the cells beside them that are well over the background too."""
    cuts = np.zeros_like(view.hot)
    frames = np.flatnonzero(view.hot.any(axis=1))
    background: Floats32 = view.frame_levels[frames, None] * np.float32(view.level)
    grown, warm = view.hot[frames], view.powers[frames] > 2 * background
    for _ in range(3):
        grown |= warm & (np.roll(grown, 1, axis=1) | np.roll(grown, -1, axis=1))
    cuts[frames] = grown
    return cuts


def remove_tones(samples: Samples, *, comb: bool = False) -> tuple[Samples, list[Tone], Spectrogram]:
    """Subtract spectral lines. Returns what is left, the lines, and the spectrogram of what is left.

    With `comb`, the capture may hold a probe, which is itself made of lines. Then only a line that towers
    over the band is taken, and its gain is held too steady to take the probe's teeth with it.
    """
    prominence, most, reach = (12.0, 1, 64) if comb else (_PROMINENCE, _LINES_A_BIN, 4)
    tones: list[Tone] = []
    view = spectrogram(samples)
    for _ in range(_PASSES):
        steady, before = view.steady, len(tones)
        if steady.max() <= prominence * view.level:
            break
        near, sides = steady[_SIDES[:2]].max(axis=0), steady[_SIDES[2:]].reshape(2, 2, -1).mean(axis=1)
        peaks = np.flatnonzero(
            (steady >= near) & (steady > prominence * np.maximum(sides.min(axis=0), view.level))
        )
        for peak in peaks[np.argsort(-steady[peaks])][:_BINS_A_PASS]:
            samples, found = _remove_cluster(samples, float(FREQUENCIES[peak]), most, reach)
            tones += found
        if len(tones) == before:
            break
        view = spectrogram(samples)
    return samples, tones, view


def _remove_cluster(samples: Samples, near: float, most: int, reach: int) -> tuple[Samples, list[Tone]]:
    """Subtract at `most` so many lines within a bin of `near`, averaging over `reach` segments or more."""
    weights = pulse_weights(moments(samples).powers)
    slow = moments(modulate(samples, -near)).means
    frequencies = [near + offset / SEGMENT for offset in _offsets(slow, weights, most)]
    carriers = [carrier(frequency, len(samples)) for frequency in frequencies]
    energies = weights * np.minimum(len(samples) - SEGMENT * np.arange(len(weights)), SEGMENT)
    # A gain would follow the beat of the neighbouring lines, so those go first, at constant gains.
    sizes = [np.complex64(0)]
    for turning in carriers[1:]:
        others = samples - carriers[0] * np.complex64(inner(samples, carriers[0]) / len(samples))
        sizes.append(
            np.complex64((inner_products(others, turning, SEGMENT) * weights).sum() / energies.sum())
        )
        samples = samples - sizes[-1] * turning
    tones: list[Tone] = []
    for frequency, turning, size in zip(frequencies, carriers, sizes, strict=False):
        gain, freedom = smooth_gain(inner_products(samples, turning, SEGMENT) * weights, energies, reach)
        samples = samples - modulate(turning, 0.0, gain, smooth=True)
        power = float((np.square(np.abs(gain + size)) * weights).sum() / weights.sum())
        # Summing over segments lets a little of a distant line through, and that is no line here.
        if not tones or power > 1e-3 * tones[0].power:
            tones.append(Tone(frequency, power, freedom))
    return samples, tones


def _offsets(slow: Samples, weights: Floats, most: int) -> list[float]:
    """The frequencies of the lines in `slow`, strongest first, in cycles a segment."""
    offsets: list[float] = []
    slow = slow * weights
    for _ in range(most):
        offset = strongest_tone(slow, SEGMENT / BINS)
        turning = carrier(offset, len(slow))
        total = complex((slow * turning.conj()).sum())
        if abs(total) ** 2 <= _EVIDENCE * np.square(np.abs(slow)).sum():
            break
        slow = slow - total / weights.sum() * weights * turning
        # What is this close to a line is that line's wander.
        if all(abs(offset - other) * len(slow) > 3 for other in offsets):
            offsets.append(offset)
    return offsets

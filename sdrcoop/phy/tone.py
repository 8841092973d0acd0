"""Measuring radios with a test tone: its power, the sender's carrier leakage, both IQ images, and its phase.

A tone at f, from a sender whose carrier is c away, arrives at c + f. The leakage lies at c, the sender's
image at c - f, the receiver's image at -(c + f), and its DC offset at 0. The tone has whole cycles in a
segment of 256 samples, so the sender's three lines do not disturb each other, however unequal they are.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from sdrcoop.arrays import Floats, Samples
from sdrcoop.phy.tracking import smooth_gain, strongest_tone
from sdrcoop.phy.waveform import FRAME_RMS, carrier

PERIOD = 256
WANDER_SPAN_S = 0.016

_DETECTION = 15.0
"""A line must stand this far over the noise of its estimate."""
_APART = 4
"""Two lines are told apart if they differ by this many cycles in the capture."""


@dataclass(frozen=True)
class ToneEstimate:
    """One capture of a test tone. A line that cannot be told from noise, or from another line, is None.

    Attributes:
        power: Per sample.
        variance: Of `power`, as far as noise and interference cause it.
        cfo: The sender's carrier offset, in cycles per sample.
        leakage_dbc: The sender's carrier, against the tone.
        tx_image_dbc: The sender's IQ image.
        rx_image_dbc: The receiver's.
        segments: The capture with the tone moved to 0 Hz, as [segment, sample].
        weights: Each segment's, which is 1 unless interference is on.
    """

    power: float
    variance: float
    cfo: float
    leakage_dbc: float | None
    tx_image_dbc: float | None
    rx_image_dbc: float | None
    segments: Samples
    weights: Floats


def tone_frame(cycles: int) -> Samples:
    """A tone of `cycles` in every `PERIOD` samples, with the power of any other frame."""
    return carrier(cycles / PERIOD, PERIOD) * np.float32(FRAME_RMS)


def cycles_for(cfo: float) -> int:
    """A tone whose lines all miss the receiver's DC offset, at `cfo` cycles a sample.

    It is close to the carrier, so that echoes treat all the lines alike.
    """
    return (2 if abs(abs(cfo) * PERIOD - 1) < 0.3 else 1) * (1 if cfo >= 0 else -1)


def measure_tone(samples: Samples, cycles: int, cfo: float, reach: float) -> ToneEstimate | None:
    """Measure the tone of a sender within `reach` of `cfo`, in cycles a sample. None if it is not there.

    >>> sent = np.tile(tone_frame(1), 128) + 0.025
    >>> tone = measure_tone(sent * carrier(0.0101, len(sent)), 1, cfo=0.01, reach=5e-4)
    >>> round(tone.power, 4), round(tone.cfo, 5), round(tone.leakage_dbc)
    (0.0625, 0.0101, -20)
    """
    count = len(samples) // PERIOD * PERIOD
    taper = np.hanning(count).astype(np.float32)
    samples = samples[:count] - np.complex64(np.sum(samples[:count] * taper) / taper.sum())
    offset = cycles / PERIOD
    # The search must stop short of the leakage, which may be the stronger line.
    cfo += strongest_tone(samples * taper * carrier(-cfo - offset, count), min(reach, 0.4 / PERIOD))
    segments = (samples * carrier(-cfo - offset, count)).reshape(-1, PERIOD)
    cells = fft.fft(segments, norm="forward")
    own = [0, -cycles, -2 * cycles]
    levels = np.delete(np.abs(cells) ** 2, own, axis=1).sum(axis=1, dtype=np.float64) + 1e-30
    weights = np.minimum(1.5 * np.quantile(levels, 0.2) / levels, 1)
    power, noise = _line(cells[:, 0], weights)
    if power <= _DETECTION * noise:
        return None

    rest = (segments - cells[:, :1]).ravel()
    mirrored = (rest * carrier(2 * (cfo + offset), count)).reshape(-1, PERIOD).mean(axis=1)
    # Every line wanders and drifts with the tone, and the receiver's image does so backwards.
    turning = np.exp(1j * np.angle(smooth_gain((cells[:, 0] * weights).astype(np.complex64), weights)[0]))
    steady = abs(np.average(cells[:, 0] / turning, weights=weights)) ** 2
    series = [cells[:, -cycles] / turning, cells[:, -2 * cycles] / turning, mirrored * turning]
    frequencies = np.array([cfo, cfo - offset, -cfo - offset, cfo + offset, 0.0])
    lines = []
    for values, frequency in zip(series, frequencies, strict=False):
        line, line_noise = _line(values, weights * taper[PERIOD // 2 :: PERIOD])
        alone = np.count_nonzero(np.abs(frequencies - frequency) * count < _APART) == 1
        lines.append(10 * math.log10(line / steady) if alone and line > _DETECTION * line_noise else None)
    return ToneEstimate(
        power, (2 * power + noise) * noise, cfo, lines[0], lines[1], lines[2], segments, weights
    )


def _line(values: Samples, weights: Floats) -> tuple[float, float]:
    """The power of the steady part of `values`, and the noise in its estimate, from the other frequencies."""
    mean = np.average(values, weights=weights)
    others = np.abs(fft.fft((values - mean) * weights / weights.sum())) ** 2
    noise = float(np.median(others)) / math.log(2)
    return float(abs(mean) ** 2) - noise, noise


def wander_deg(tone: ToneEstimate, sample_rate_hz: float) -> float | None:
    """How far the tone's phase moves in 16 ms, RMS, beyond what its frequency, drift and noise explain."""
    lag = round(WANDER_SPAN_S * sample_rate_hz / PERIOD)
    values, calm = tone.segments.mean(axis=1), tone.weights > 0.9
    if len(values) < 3 * lag:
        return None
    variances = []
    for span in (lag, 1):
        starts = np.flatnonzero(calm[span:] & calm[:-span])
        if len(starts) < lag:
            return None
        moves = np.unwrap(np.angle(values[starts + span] * values[starts].conj()).astype(np.float64))
        variances.append(np.var(moves - np.polyval(np.polyfit(starts, moves, 1), starts)))
    moved, jitter = variances
    return math.degrees(math.sqrt(moved - jitter)) if moved > 1.5 * jitter else None


def phase_noise_deg(tone: ToneEstimate) -> float | None:
    """The RMS of the phase within segments. Added noise moves phase and amplitude alike, so it cancels."""
    segments = tone.segments[tone.weights > 0.9]
    errors = segments / segments.mean(axis=1, keepdims=True) - 1
    excess = np.mean(errors.imag**2 - errors.real**2, axis=1, dtype=np.float64)
    if excess.mean() <= 4 * excess.std() / math.sqrt(len(segments)):
        return None
    return math.degrees(math.sqrt(excess.mean()))

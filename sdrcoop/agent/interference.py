"""Listening with every transmitter off: the noise floor, and each interferer over many captures."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.phy.sounding import CAPTURE_SAMPLES
from sdrcoop.phy.survey import Band, Survey, survey
from sdrcoop.phy.waveform import power, raised_cosine_spectrum
from sdrcoop.results.sounding_records import Interference, InterferenceKind
from sdrcoop.wire.sounding import NoiseSurvey

_CAPTURES = 4, 64
"""The fewest, which are all examined, and the most."""
_LIFTED = 1.03
"""A capture with this much more power than the quietest holds something. Noise alone gives 0.6%."""
_FAINTEST = 0.02
"""An interferer whose mean power is under this share of the noise is not reported."""
_SAME_LINE = 1e-3
"""Lines within this share of the sample rate are one tone."""
_MOST = 16


def listen(radio: Transceiver, listen_s: float) -> NoiseSurvey:
    """Interferers that are rarely on need a long wait, so captures that hold nothing get only a glance."""
    radio.set_gains()
    tuned_hz, rate_hz = radio.reference.frequency_hz, radio.reference.sample_rate_hz
    count = min(max(round(listen_s * rate_hz / CAPTURE_SAMPLES), _CAPTURES[0]), _CAPTURES[1])
    surveys: list[Survey] = []
    quietest, always_busy = math.inf, True
    for number in range(count):
        samples = radio.capture(CAPTURE_SAMPLES).samples
        total = power(samples - samples.mean())
        if number < _CAPTURES[0] or always_busy or not quietest / _LIFTED < total < quietest * _LIFTED:
            surveys.append(found := survey(samples, rate_hz))
            if not (found.pulses or found.lines or found.sweeps or found.bands):
                quietest, always_busy = min(quietest, total), False
    # A capture that interference filled from end to end says nothing of the receiver.
    lowest = min(each.noise for each in surveys)
    noise = statistics.fmean(each.noise for each in surveys if each.noise <= 1.2 * lowest)
    heard = [
        _summary(kind, sightings, count, tuned_hz, rate_hz)
        for kind, sightings in _gathered(surveys, noise, rate_hz)
    ]
    heard = [each for each in heard if 10 ** (each.level_db / 10) * each.duty >= _FAINTEST]
    heard.sort(key=lambda each: -each.mean_inr)
    return NoiseSurvey(radio.take_overflows(), noise, tuple(heard[:_MOST]), count * CAPTURE_SAMPLES / rate_hz)


def _gathered(
    surveys: Sequence[Survey], noise: float, rate_hz: float
) -> Iterator[tuple[InterferenceKind, list[Band]]]:
    """Each interferer with its sightings, whose levels are over `noise`."""
    sightings: dict[InterferenceKind, list[Band]] = {"pulses": [], "tone": [], "chirps": [], "band": []}
    edges_hz = -rate_hz / 2, rate_hz / 2
    for each in surveys:
        seen: list[tuple[InterferenceKind, Band]] = [("band", band) for band in each.bands]
        seen += [("tone", Band(1.0, k.level_db, k.offset_hz, k.offset_hz)) for k in each.lines]
        seen += [("chirps", each.sweeps)] if each.sweeps else []
        seen += [("pulses", Band(each.pulses.duty, each.pulses.level_db, *edges_hz))] if each.pulses else []
        rise_db = 10 * math.log10(each.noise / noise)
        for kind, band in seen:
            sightings[kind].append(Band(band.duty, band.level_db + rise_db, band.low_hz, band.high_hz))
        if each.noise > 2 * noise:
            sightings["pulses"].append(Band(1.0, 10 * math.log10(each.noise / noise - 1), *edges_hz))
    for kind, bands in sightings.items():
        groups: list[list[Band]] = []
        for band in sorted(bands, key=lambda band: band.low_hz):
            if groups and band.low_hz <= max(other.high_hz for other in groups[-1]) + _SAME_LINE * rate_hz:
                groups[-1].append(band)
            else:
                groups.append([band])
        # A piece of a chirp can pass for a line or a band in one capture.
        fewest = max(2, len(surveys) // 4) if kind in ("tone", "band") else 1
        yield from ((kind, group) for group in groups if len(group) >= fewest)


def _summary(
    kind: InterferenceKind, sightings: Sequence[Band], captures: int, tuned_hz: float, rate_hz: float
) -> Interference:
    duties = np.array([band.duty for band in sightings])
    energies = duties * np.array([10 ** (band.level_db / 10) for band in sightings])
    # A brief sighting shows only part of a sweep, and one that a pulse crossed shows too much.
    longest = [band for band in sightings if 2 * band.duty >= duties.max()]
    low_hz, high_hz = np.median([(band.low_hz, band.high_hz) for band in longest], axis=0).tolist()
    passed = raised_cosine_spectrum(np.linspace(low_hz, high_hz, 33) / rate_hz).mean()
    return Interference(
        kind=kind,
        level_db=10 * math.log10(energies.sum() / duties.sum()),
        duty=min(float(duties.sum()) / captures, 1.0),
        frequency_hz=tuned_hz + (low_hz + high_hz) / 2,
        bandwidth_hz=high_hz - low_hz,
        in_band=1.0 if kind == "pulses" else float(passed),
    )

"""The probe, and measuring a link with it.

The probe repeats every 512 samples, so its spectrum is a comb. Folding the capture's spectrum finds the
comb's offset, and a small search then finds which tooth is which. That covers every carrier offset that
two crystals can have, at little cost. Powers are per sample, in the symbol-rate band.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from sdrcoop.arrays import Ints, Samples
from sdrcoop.phy.blanking import pulse_weights
from sdrcoop.phy.excision import excise, has_narrowband
from sdrcoop.phy.frame import margin
from sdrcoop.phy.kernels import SEGMENT, inner_products, modulate, moments
from sdrcoop.phy.survey import measure_noise as measure_noise
from sdrcoop.phy.tracking import smooth_gain, strongest_tone
from sdrcoop.phy.waveform import (
    SAMPLES_PER_SYMBOL,
    carrier,
    cyclic,
    interpolate,
    power,
    quarter_turns,
    raised_cosine_spectrum,
    to_frame,
)

_PERIOD = 512
_PERIODS = 64
_LENGTH = _PERIOD * _PERIODS
_MARGIN = margin(_LENGTH)
CAPTURE_SAMPLES = _LENGTH + 2 * _MARGIN

MAX_SLIP = 120e-6
"""The widest difference between two crystals that is searched."""

_DETECTION = 25.0
_MAX_ROUNDS = 6

DETECTION_LIMIT_DB = -21.0
"""A link this strong is found in 99 captures of 100. Weaker ones are found less often."""

_SPANS = ((6, 6), (10, 16), (16, 32), (32, 64), (64, 128))
"""The spans that echoes are sought in: samples before the strongest path, and after it."""

_PULSE = raised_cosine_spectrum(fft.fftfreq(_PERIOD))
_BAND = _PULSE > 1e-4


@dataclass(frozen=True)
class LinkEstimate:
    """One link, from one capture of its sender's probe.

    Attributes:
        power: Per sample, with all of its echoes.
        variance: Of `power`, as far as noise and interference cause it.
        cfo: The carrier offset, in cycles per sample.
        delays: In samples after the strongest path, over the span that holds echoes.
        response: The impulse response at those delays, seen through the transmit pulse. Its phase is
            arbitrary, and the squares of its magnitudes add up to `power` and a little noise.
        response_noise: The variance of each element of `response`.
        whole: The same response over the probe's whole period, at an arbitrary delay.

    >>> frame = np.resize(probe(0), CAPTURE_SAMPLES)
    >>> link = measure_link(frame + np.roll(frame, 10) / 2, identity=0, slip_per_cfo=2e6 / 915e6)
    >>> paths = dict(zip(link.delays, np.abs(link.response), strict=True))
    >>> round(float(paths[10] / paths[0]), 1)
    0.5
    """

    power: float
    variance: float
    cfo: float
    delays: Ints
    response: Samples
    response_noise: float
    whole: Samples


@lru_cache(maxsize=256)
def probe(identity: int) -> Samples:
    """The frame that node number `identity` repeats to be measured.

    Its symbols have a flat spectrum and nearly one amplitude: the whole band counts alike, and none clips.
    """
    symbols = quarter_turns(f"sdrcoop probe {identity}", _PERIOD // SAMPLES_PER_SYMBOL)
    for _ in range(20):
        spectrum = fft.fft(np.exp(1j * np.angle(symbols)))
        symbols = fft.ifft(np.exp(1j * np.angle(spectrum)), norm="ortho")
    return to_frame(symbols.astype(np.complex64))


@lru_cache(maxsize=256)
def _teeth(identity: int) -> Samples:
    """The probe's spectrum, with each tooth in its band at a magnitude of 1."""
    return np.asarray(np.exp(1j * np.angle(fft.fft(probe(identity)))) * _BAND, np.complex64)


def measure_link(samples: Samples, identity: int, slip_per_cfo: float) -> LinkEstimate | None:
    """Measure probe `identity` in a capture of `CAPTURE_SAMPLES`. Returns None if it is not there.

    `slip_per_cfo` is the sample rate over the carrier frequency. Pulses, chirps and tones are left out.
    """
    samples = (samples - samples.mean()).astype(np.complex64)
    cleaned = excise(samples, comb=True, bands=False).cleaned
    cfo = _search(cleaned, identity, MAX_SLIP / slip_per_cfo)
    if cfo is None and (cut := excise(cleaned, comb=True).cleaned) is not cleaned:
        cfo = _search(cut, identity, MAX_SLIP / slip_per_cfo)
    if cfo is None:
        return None

    step = 1 / (1 + cfo * slip_per_cfo)
    steady = interpolate(modulate(samples, -cfo), _MARGIN, step, _LENGTH)
    fit = _fit(
        steady if cleaned is samples else interpolate(modulate(cleaned, -cfo), _MARGIN, step, _LENGTH),
        identity,
    )
    # Interference is best told once the probe has gone. Where it is cut out, the last fit fills the hole.
    for _ in range(_MAX_ROUNDS):
        rest = steady - fit.model
        if cleaned is samples and not has_narrowband(rest):
            break
        found = excise(rest, bands=False)
        before, fit = fit, _fit(found.cleaned + fit.model, identity)
        if not found.excised or abs(power(fit.model) / power(before.model) - 1) < 0.003:
            break

    delays, response, noise, tone, _, whole = fit
    total = max(float(np.sum(np.abs(response) ** 2)) - len(delays) * noise, noise)
    # The noise fills only the probe's band, so neighbouring delays share it.
    variance = (2 * total + len(delays) * noise) * noise / _BAND.mean()
    delays = delays - delays[np.argmax(np.abs(response))]
    return LinkEstimate(total, float(variance), cfo + tone / _PERIOD, delays, response, noise, whole)


class _Fit(NamedTuple):
    delays: Ints
    response: Samples
    noise: float
    tone: float
    """What is left of the carrier offset, in cycles a period."""
    model: Samples
    """The probe as it was received."""
    whole: Samples


def _fit(steady: Samples, identity: int) -> _Fit:
    """Fit the probe to whole periods, from which the carrier offset and the slip are nearly gone."""
    weights = pulse_weights(moments(steady).powers)
    periods = modulate(steady, 0.0, weights).reshape(_PERIODS, _PERIOD)
    by_place = weights.reshape(_PERIODS, -1)
    coverage = np.repeat(by_place.sum(axis=0), SEGMENT).astype(np.float32)
    teeth, turning, tone = _teeth(identity), np.ones(_PERIODS, np.complex64), 0.0
    for last in (False, True):
        mean = inner_products(periods.T.ravel(), np.tile(turning, _PERIOD), _PERIODS) / coverage
        whole = fft.ifft(fft.fft(mean) * teeth.conj()) / np.sqrt(_PERIOD)
        delays, response, noise = _echoes(whole)
        clear = np.zeros(_PERIOD, np.complex64)
        clear[delays % _PERIOD] = response * np.sqrt(_PERIOD)
        period = fft.ifft(fft.fft(clear) * teeth)
        if not last:
            # Each period's phase, against the probe as this channel shapes it, shows how the carrier wanders.
            products = inner_products(periods.ravel(), np.tile(period, _PERIODS), _PERIOD)
            tone = strongest_tone(products, 2 / _PERIODS)
            turning = carrier(tone, _PERIODS)
            wander, _ = smooth_gain(products * turning.conj(), by_place.mean(axis=1))
            turning *= np.exp(1j * np.angle(wander))
    return _Fit(delays, response, noise, tone, np.multiply.outer(turning, period).ravel(), whole)


def _echoes(response: Samples) -> tuple[Ints, Samples, float]:
    """The narrowest span of delays outside which `response` is only noise."""
    powers = np.abs(response) ** 2
    peak = int(np.argmax(powers))
    before, after = _SPANS[-1]
    powers = np.roll(powers, before - peak)
    noise = float(powers[before + after + 1 :].mean())
    best, chosen = -np.inf, _SPANS[0]
    for early, late in _SPANS:
        count = early + late + 1
        # A wider span must hold more than chance would put there.
        excess = powers[before - early : before + late + 1].sum() - noise * (count + 3 * np.sqrt(count))
        if excess > best:
            best, chosen = excess, (early, late)
    delays = peak + np.arange(-chosen[0], chosen[1] + 1)
    return delays, response[delays % _PERIOD], noise


def _search(samples: Samples, identity: int, max_cfo: float) -> float | None:
    """The carrier offset, to half a cycle a capture, at which the probe stands out of the noise."""
    periods = modulate(samples, 0.0, pulse_weights(moments(samples).powers))[_MARGIN:-_MARGIN].reshape(
        _PERIODS, _PERIOD
    )
    folds = fft.fft(periods, 2 * _PERIODS, axis=0)
    teeth = fft.fft(probe(identity)).conj()
    reach = min(int(max_cfo * _PERIOD) + 2, _PERIOD // 4)
    shifts = np.arange(-reach, reach + 1)
    energies = inner_products(folds.ravel(), folds.ravel(), _PERIOD).real
    for offset in np.argsort(-energies, kind="stable")[:4]:
        comb = fft.fft(folds[offset] * carrier(-offset / (2 * _LENGTH), _PERIOD))
        # No one tooth may count for much, or a tone would hide the probe.
        heights = np.abs(comb) + np.float32(1e-30)
        comb *= np.minimum(4 * np.median(heights[_BAND]) / heights, 1)
        shifted = np.lib.stride_tricks.sliding_window_view(cyclic(comb, -reach, _PERIOD + 2 * reach), _PERIOD)
        scores = np.abs(fft.ifft(shifted * teeth, overwrite_x=True)) ** 2
        if scores.max() > _DETECTION * scores.mean():
            shift = shifts[np.argmax(scores.max(axis=1))]
            return float((shift + offset / (2 * _PERIODS)) / _PERIOD)
    return None

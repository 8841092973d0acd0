"""Finding a sender in a capture by its pilots."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from sdrcoop.arrays import Floats, Floats32, Samples
from sdrcoop.jit import kernel
from sdrcoop.phy.frame import GROUP, Layout, margin, scrambler
from sdrcoop.phy.kernels import despread, modulate, rails
from sdrcoop.phy.tracking import strongest_tone
from sdrcoop.phy.waveform import (
    ROUGH_HALF_SPAN,
    SAMPLES_PER_SYMBOL,
    carrier,
    cyclic,
    matched,
    power,
    pulse_table,
    raised_cosine,
)

STRIDE = GROUP * SAMPLES_PER_SYMBOL
"""Samples from one pilot to the next."""

DETECTION = 20.0
"""Noise alone scores 1 on average at each delay, and passes this in one search of about 15,000."""

_RUN = 64
"""Pilots over which the carrier's phase and the delay are held while an arrival is refined."""

_NEARBY = 16
"""The strongest path is sought within this many samples of where a search ended."""


@dataclass(frozen=True)
class Arrival:
    """Sample n of the capture is time `(n - delay)·(1 + slip)` of the sender's frame."""

    delay: float
    cfo: float
    """Cycles per sample."""
    slip: float
    score: float


@lru_cache(maxsize=256)
def _pilot_spectrum(identity: int, symbols: int) -> Samples:
    spectrum: Samples = fft.fft(scrambler(identity, symbols)[:, 0]).conj()
    return spectrum


@cache
def _skew_by_delay() -> tuple[Floats, Floats]:
    """(late - early) / prompt on the raised-cosine pulse, against the delay of its peak in samples."""
    delay = np.linspace(-0.8, 0.8, 161)
    early, prompt, late = raised_cosine(np.array([[-1], [0], [1]]) - delay)
    return (late - early) / prompt, delay


def acquire(
    samples: Samples,
    layout: Layout,
    identity: int,
    cfo: float,
    slip_per_cfo: float,
    reach: int = 0,
    weights: Floats | None = None,
) -> Arrival | None:
    """Find stream `identity` near carrier offset `cfo`, or up to `reach` cycles a frame away from it.

    One crystal drives a radio's carrier and its sample clock, so the slip is `cfo·slip_per_cfo`,
    where `slip_per_cfo` is the sample rate over the carrier frequency. `weights` blank each segment.
    """
    slip, start = cfo * slip_per_cfo, margin(layout.samples)
    steady = modulate(samples, -cfo, weights)
    spectrum = _pilot_spectrum(identity, layout.symbols)
    arrival = _refine(steady, layout, identity, _glance(steady[start:], spectrum), cfo, slip)
    if arrival.score > 3 * DETECTION:
        return arrival

    filtered = matched(steady, start, 1 / (1 + slip), layout.samples, rough=True)
    floor = layout.groups * power(filtered) + 1e-30
    found = _search(filtered.reshape(layout.groups, STRIDE).T.copy(), spectrum, floor, reach)
    if found is None:
        return None
    peak, cycles = found
    shift = cycles / layout.samples
    return _refine(modulate(steady, -shift), layout, identity, peak, cfo + shift, slip)


def _glance(steady: Samples, pilots: Samples) -> int:
    """About the sample at which the pilots correlate best, from sums of 8 samples.

    That takes a fifth of a full search's time, and finds a sender down to about 12 dB under everything else.
    """
    sums = np.empty((4, len(pilots)), np.complex64)
    _boxcars(rails(steady[: len(pilots) * STRIDE + 4]), sums.view(np.float32))
    spectra = fft.fft(sums, overwrite_x=True)
    spectra *= pilots
    row, group = divmod(int(np.abs(fft.ifft(spectra, overwrite_x=True)).argmax()), len(pilots))
    return group * STRIDE + 4 * row + 4


@kernel
def _boxcars(source: Floats32, sums: Floats32) -> None:
    real, imag = np.float32(0), np.float32(0)
    for m in range(source.size // 8):
        x = source[8 * m :]
        a, b = (x[0] + x[2]) + (x[4] + x[6]), (x[1] + x[3]) + (x[5] + x[7])
        if m:
            row, group = (m - 1) & 3, (m - 1) >> 2
            sums[row, 2 * group], sums[row, 2 * group + 1] = real + a, imag + b
        real, imag = a, b


def _refine(steady: Samples, layout: Layout, identity: int, peak: int, cfo: float, slip: float) -> Arrival:
    """The strongest path near sample `peak` of the frame's period, in a capture from which `cfo` is gone.

    Correlating and filtering commute, so the matched filter runs on the few correlations, not on the capture.
    """
    start, step, runs = margin(layout.samples), 1 / (1 + slip), layout.groups // _RUN
    ahead, phase = divmod(peak, STRIDE)
    pilots = cyclic(scrambler(identity, layout.symbols)[:, 0], -ahead, layout.groups)
    middle = (_RUN - 1) * STRIDE / 2
    times = np.arange(runs) * (_RUN * STRIDE * step) + (start + phase * step + middle * (step - 1) - _NEARBY)
    whole = times.astype(np.int64)
    raw = despread(steady, pilots, whole + (1 - ROUGH_HALF_SPAN), STRIDE, 2 * (_NEARBY + ROUGH_HALF_SPAN))
    products = np.zeros((runs, 2 * _NEARBY + 1), np.complex64)
    _match(raw.view(np.float32), pulse_table(ROUGH_HALF_SPAN), times - whole, products.view(np.float32))

    energies = np.square(np.abs(products)).sum(axis=0)
    coherent = np.square(np.abs(products.sum(axis=0))) / runs
    # A strong path shows in the energy even if its carrier has moved. A weak one shows only in the sum.
    best = 1 + int((energies + 3 * coherent)[1:-1].argmax())
    tone = strongest_tone(products[:, best], 4 / runs)
    turning = np.exp(np.arange(runs) * (-2j * np.pi * tone))
    early, prompt, late = (products[:, best - 1 : best + 2].T * turning).sum(axis=1).tolist()
    fraction = np.interp(((late - early) / (prompt + 1e-30)).real, *_skew_by_delay())
    floor = float(np.partition(energies, _NEARBY)[_NEARBY]) + 1e-30
    delay = start + peak * step + best - _NEARBY + float(fraction)
    return Arrival(delay, cfo + tone / (_RUN * STRIDE), slip, abs(prompt) ** 2 / floor)


@kernel
def _match(raw: Floats32, table: Floats32, fractions: Floats, out: Floats32) -> None:
    for m in range(len(raw)):
        h, y = table[int(fractions[m] * (len(table) - 1) + 0.5)], out[m]
        for k in range(len(h)):
            x = raw[m][2 * k :]
            for i in range(y.size):
                y[i] += h[k] * x[i]


def _search(phases: Samples, pilots: Samples, floor: float, reach: int) -> tuple[int, float] | None:
    """The sample at which the pilots correlate best, and the nearest carrier offset where they stand out."""
    groups = phases.shape[1]
    for cycles in sorted(np.arange(-2 * reach, 2 * reach + 1) / 2, key=abs):
        turned = phases * carrier(-cycles / groups, groups)
        heights = np.abs(fft.ifft(fft.fft(turned, overwrite_x=True) * pilots, overwrite_x=True))
        phase, group = divmod(int(heights.argmax()), groups)
        if float(heights[phase, group]) ** 2 > DETECTION * floor:
            return group * STRIDE + phase, float(cycles)
    return None

"""A linear MMSE equaliser with two taps a symbol, trained on the pilots.

At the SINRs that relays work at, each tap costs something, because it is estimated from noisy pilots. So taps
are added one at a time, the most useful first, for as long as they explain more than chance would (orthogonal
least squares: Chen, Billings and Luo, 1989). On a flat channel that leaves the matched filter alone.
"""

import math
from dataclasses import dataclass

import numpy as np

from sdrcoop.arrays import Floats, Floats32, Ints, Samples
from sdrcoop.jit import kernel
from sdrcoop.phy.acquisition import STRIDE
from sdrcoop.phy.kernels import Complexes, add_filtered, despread, rails
from sdrcoop.phy.waveform import cyclic, raised_cosine

SPAN = 2 * STRIDE
"""Samples that the equaliser reaches on each side of the strongest path: 16 µs at 2 MS/s."""

_CANDIDATES = 2 * SPAN + 1
_MAX_TAPS = 48

_FIRST, _NEAR, _FAR = 8.0, 3.5, 11.0
"""How many times the error of one pilot a tap must explain: the first beside the main tap, any later one
among or beside those chosen, and one further off."""

_BARS = np.full(_CANDIDATES, _FAR)
_BARS[SPAN - 4 : SPAN + 5] = _FIRST
_BARS[[SPAN - 1, SPAN + 1]] = 0.6 * _FIRST  # the main tap already holds the rest of their energy


@dataclass(frozen=True)
class Equaliser:
    offsets: Ints
    """Each tap's place in samples, where the strongest path is at `SPAN`. That one comes first."""
    taps: Complexes
    response: Complexes
    """The channel and both pulses, at each offset, as the pilots show them."""
    response_noise: float
    """The variance of each element of `response`."""

    @property
    def sees_echoes(self) -> bool:
        """Whether `response` differs from that of a single path by more than chance."""
        echoes = self.response - self.response[SPAN] * raised_cosine(np.arange(-SPAN, SPAN + 1.0))
        sizes = np.square(np.abs(echoes)) / self.response_noise
        return bool(sizes.max() > _FAR or sizes[SPAN - 4 : SPAN + 5].sum() > 2 * _FIRST)

    def apply(self, filtered: Samples) -> Samples:
        """The symbols, from one period of the matched filter's output that begins on a symbol."""
        out = np.zeros(len(filtered) // 2, np.complex64)
        for odd in (0, 1):
            chosen = self.offsets % 2 == odd
            source = cyclic(filtered[odd::2], -SPAN // 2, len(out) + SPAN)
            add_filtered(out, source, self.offsets[chosen] // 2, self.taps[chosen])
        return out


def may_help(filtered: Samples, errors: Samples, power: float) -> bool:
    """Whether any tap is likely to pass `train`'s test, at a fraction of its cost.

    `errors` are the pilots' under the best single tap, and `power` is that of `filtered`.
    """
    edge = SPAN // STRIDE * 2
    inner = errors[edge:-edge]
    overlaps = despread(filtered, inner, np.array([edge * STRIDE - SPAN]), STRIDE, _CANDIDATES)[0]
    merits = np.square(np.abs(overlaps)) / _BARS
    return bool(merits.max() > power * np.square(np.abs(inner)).sum())


def train(filtered: Samples, wanted: Samples, trust: Floats) -> Equaliser:
    """Fit an equaliser to one period of the matched filter's output, which begins on a pilot.

    `wanted` is what each pilot should come out as, and `trust` is its weight in the fit.
    """
    groups, extra = len(wanted), SPAN // STRIDE
    by_group = filtered.reshape(groups, STRIDE)
    if trust.min() < 1:
        scale = np.sqrt(trust).astype(np.float32)
        by_group, wanted = by_group * scale[:, None], wanted * scale
    phases = np.empty((STRIDE, groups + 2 * extra), np.complex64)
    phases[:, extra:-extra] = by_group.T
    phases[:, :extra], phases[:, -extra:] = phases[:, groups : groups + extra], phases[:, extra : 2 * extra]
    powers = wanted.real**2 + wanted.imag**2
    energy = float(powers.sum(dtype=np.float64)) + 1e-30
    pilots = energy**2 / (float(np.square(powers, dtype=np.float64).sum()) + 1e-60)
    offsets, taps = np.empty(_MAX_TAPS, np.int64), np.empty(_MAX_TAPS, np.complex128)
    cross = np.empty(_CANDIDATES, np.complex128)
    count, heard = _choose(phases.view(np.float32), rails(wanted), energy, pilots, offsets, taps, cross)
    return Equaliser(offsets[:count], taps[:count], cross.conj() / energy, heard / (energy * pilots))


@kernel
def _overlaps(phases: Floats32, x: Floats32, out: Complexes) -> None:
    """Σ x·conj(y) for the pilots y at each offset."""
    turned = np.empty(x.size, np.float32)
    for i in range(x.size // 2):
        turned[2 * i], turned[2 * i + 1] = x[2 * i + 1], -x[2 * i]
    for offset in range(len(out)):
        y = phases[offset % STRIDE][2 * (offset // STRIDE) :]
        real, imag = np.float32(0), np.float32(0)
        for i in range(x.size):
            real += x[i] * y[i]
            imag += turned[i] * y[i]
        out[offset] = complex(real, imag)


@kernel
def _choose(
    phases: Floats32,
    wanted: Floats32,
    error: float,
    pilots: float,
    offsets: Ints,
    taps: Complexes,
    first: Complexes,
) -> tuple[int, float]:
    """Choose taps by a pivoted Cholesky factorisation. Returns how many, and the energy at the main tap."""
    cross, column = np.empty(_CANDIDATES, np.complex128), np.empty(_CANDIDATES, np.complex128)
    factor, left = np.empty((_MAX_TAPS, _CANDIDATES), np.complex128), np.empty(_CANDIDATES)
    _overlaps(phases, wanted, first)
    for offset in range(_CANDIDATES):
        cross[offset] = first[offset]
        if offset < STRIDE:
            y, energy = phases[offset], np.float32(0)
            for i in range(wanted.size):
                energy += y[i] * y[i]
            left[offset] = energy * (1 + 2e-5) + 1e-30  # the ridge outweighs rounding errors
        else:
            left[offset] = left[offset - STRIDE]
    heard, least = left[SPAN], 1e-5 * error
    count, chosen, low, high = 0, SPAN, SPAN, SPAN
    while chosen >= 0 and count < _MAX_TAPS:
        start = 2 * (chosen // STRIDE)
        _overlaps(phases, phases[chosen % STRIDE][start : start + wanted.size], column)
        scale = 1 / math.sqrt(left[chosen])
        offsets[count], taps[count] = chosen, cross[chosen] * scale
        error -= abs(taps[count]) ** 2
        for offset in range(_CANDIDATES):
            overlap = column[offset].conjugate()
            for k in range(count):
                overlap -= factor[k, chosen].conjugate() * factor[k, offset]
            overlap *= scale
            factor[count, offset] = overlap
            cross[offset] -= overlap.conjugate() * taps[count]
            left[offset] -= overlap.real**2 + overlap.imag**2
        factor[count, chosen], left[chosen] = 1 / scale, 0
        count, low, high = count + 1, min(low, chosen), max(high, chosen)
        chosen, best = -1, max(error, least) / pilots
        for offset in range(_CANDIDATES):
            if left[offset] > 1e-5 * heard:
                bar = _FAR if not low - 4 <= offset <= high + 4 else _NEAR if count > 1 else _FIRST
                merit = (cross[offset].real ** 2 + cross[offset].imag ** 2) / (left[offset] * bar)
                if merit > best:
                    chosen, best = offset, merit
    for k in range(count - 1, -1, -1):
        for later in range(k + 1, count):
            taps[k] -= factor[k, offsets[later]] * taps[later]
        taps[k] *= 1 / factor[k, offsets[k]].real
    return count, heard

"""The receiver's compiled loops over samples. They work on interleaved I and Q, which vectorises well."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Floats32, Ints, Samples
from sdrcoop.jit import kernel, operand

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
"""Sums and taps, in single or double precision."""

SEGMENT = 64
"""Samples over which a gain or a weight is estimated."""

_BLOCK = 1024
"""Samples that are worked on together, so that they stay in the first-level cache."""


def rails(samples: Samples) -> Floats32:
    """The samples as interleaved I and Q. It is a view, if they are contiguous complex64."""
    return operand(samples, np.complex64).view(np.float32)


@kernel
def polyphase(source: Floats32, table: Floats32, start: float, step: float, run: int, out: Floats32) -> None:
    """Filter with real taps, whose row of `table` follows the fractional delay from one `run` to the next."""
    phases, taps = table.shape[0] - 1, table.shape[1]
    for first in range(0, out.size // 2, run):
        time = start + first * step + (step - 1) * (run - 1) / 2
        whole = int(time)
        h = table[int((time - whole) * phases + 0.5)]
        y = out[2 * first : 2 * (first + run)]
        for i in range(y.size):
            y[i] = 0
        for k in range(0, taps, 8):
            x = source[2 * (whole + k + 1 - taps // 2) :]
            a, b, c, d, e, f, g, j = (
                h[k],
                h[k + 1],
                h[k + 2],
                h[k + 3],
                h[k + 4],
                h[k + 5],
                h[k + 6],
                h[k + 7],
            )
            for i in range(y.size):
                early = a * x[i] + b * x[i + 2] + c * x[i + 4] + d * x[i + 6]
                y[i] += early + e * x[i + 8] + f * x[i + 10] + g * x[i + 12] + j * x[i + 14]


@kernel
def upsample(symbols: Floats32, table: Floats32, start: float, step: float, run: int, out: Floats32) -> None:
    """`polyphase` on symbols with a zero after each, without the zeros' work. `out` holds whole runs."""
    phases, taps = table.shape[0] - 1, table.shape[1]
    halves = np.empty((2, run), np.float32)
    for first in range(0, out.size // 2, run):
        time = start + first * step + (step - 1) * (run - 1) / 2
        whole = int(time)
        h = table[int((time - whole) * phases + 0.5)]
        for odd in range(2):
            y = halves[odd]
            for i in range(run):
                y[i] = 0
            origin = whole + odd + 1 - taps // 2
            for k in range(origin & 1, taps, 10):
                x = symbols[origin + k :]
                a, b, c, d, e = h[k], h[k + 2], h[k + 4], h[k + 6], h[k + 8]
                for i in range(run):
                    y[i] += a * x[i] + b * x[i + 2] + c * x[i + 4] + d * x[i + 6] + e * x[i + 8]
        z, even, late = out[2 * first :], halves[0], halves[1]
        for i in range(run // 2):
            z[4 * i], z[4 * i + 1] = even[2 * i], even[2 * i + 1]
            z[4 * i + 2], z[4 * i + 3] = late[2 * i], late[2 * i + 1]


@kernel
def _modulate(source: Floats32, frequency: float, gains: Samples, smooth: bool, out: Floats32) -> None:
    fine = np.empty((3, SEGMENT), np.float32)
    cosine, sine, offset = fine[0], fine[1], fine[2]
    turn, phasor = np.exp(2j * np.pi * frequency), 1 + 0j
    for i in range(SEGMENT):
        cosine[i], sine[i], offset[i] = phasor.real, phasor.imag, (i + 0.5) / SEGMENT - 0.5
        phasor *= turn
    turn, phasor, last = phasor, 1 + 0j, len(gains) - 1
    for m in range(len(gains)):
        gain = np.complex64(gains[m] * phasor)
        slope = np.complex64((gains[min(m + 1, last)] - gains[max(m - 1, 0)]) * phasor * (0.5 * smooth))
        phasor *= turn
        x, y = source[2 * m * SEGMENT : 2 * (m + 1) * SEGMENT], out[2 * m * SEGMENT :]
        for i in range(x.size // 2):
            a, b = gain.real + slope.real * offset[i], gain.imag + slope.imag * offset[i]
            c, d = a * cosine[i] - b * sine[i], a * sine[i] + b * cosine[i]
            y[2 * i], y[2 * i + 1] = c * x[2 * i] - d * x[2 * i + 1], c * x[2 * i + 1] + d * x[2 * i]


def modulate(
    samples: Samples, frequency: float, gains: Samples | Floats | None = None, *, smooth: bool = False
) -> Samples:
    """`samples` times exp(2πj·frequency·n), and times each segment's gain: held, or sloping if `smooth`."""
    segments = -(-len(samples) // SEGMENT)
    factors = np.ones(segments, np.complex64) if gains is None else operand(gains, np.complex64)
    if factors.shape != (segments,):
        raise ValueError("there must be one gain for each segment")
    out = np.empty(len(samples), np.complex64)
    _modulate(rails(samples), float(frequency), factors, smooth, out.view(np.float32))
    return out


@kernel
def _inner_products(a: Floats32, b: Floats32, length: int, out: Floats32) -> None:
    for m in range(out.size // 2):
        x, y = a[2 * m * length : 2 * (m + 1) * length], b[2 * m * length :]
        real, imag = np.float32(0), np.float32(0)
        for i in range(x.size // 2):
            real += x[2 * i] * y[2 * i] + x[2 * i + 1] * y[2 * i + 1]
            imag += x[2 * i + 1] * y[2 * i] - x[2 * i] * y[2 * i + 1]
        out[2 * m], out[2 * m + 1] = real, imag


def inner_products(a: Samples, b: Samples, length: int) -> Samples:
    """Σ a·conj(b) over each run of `length` samples. BLAS would start threads for this."""
    if a.shape != b.shape or a.ndim != 1:
        raise ValueError("inner products need two vectors of one length")
    out = np.empty(-(-len(a) // length), np.complex64)
    _inner_products(rails(a), rails(b), length, out.view(np.float32))
    return out


def inner(a: Samples, b: Samples) -> complex:
    """Σ a·conj(b)."""
    return complex(inner_products(a, b, _BLOCK).sum(dtype=np.complex128))


class Moments(NamedTuple):
    """Each segment's mean of x, and of |x|²."""

    means: Samples
    powers: Floats


@kernel
def _moments(source: Floats32, means: Samples, powers: Floats) -> None:
    for m in range(len(powers)):
        x = source[2 * m * SEGMENT : 2 * (m + 1) * SEGMENT]
        real, imag, energy = np.float32(0), np.float32(0), np.float32(0)
        for i in range(x.size // 2):
            real += x[2 * i]
            imag += x[2 * i + 1]
            energy += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]
        share = 2 / x.size
        means[m], powers[m] = complex(real * share, imag * share), energy * share


def moments(samples: Samples) -> Moments:
    segments = -(-len(samples) // SEGMENT)
    out = Moments(np.empty(segments, np.complex64), np.empty(segments))
    _moments(rails(samples), *out)
    return out


@kernel
def _correlate(a: Floats32, b: Floats32, weights: Floats, stride: int, out: Complexes) -> None:
    both = np.empty((2, 2 * _BLOCK), np.float32)
    x, turned = both[0], both[1]
    for first in range(0, a.size // 2, _BLOCK * stride):
        count = min(_BLOCK, a.size // 2 - first)
        for start in range(0, count, SEGMENT):
            weight = np.float32(weights[(first + start) // SEGMENT])
            source, u, v = a[2 * (first + start) :], x[2 * start :], turned[2 * start :]
            for i in range(min(SEGMENT, count - start)):
                real, imag = weight * source[2 * i], weight * source[2 * i + 1]
                u[2 * i], u[2 * i + 1], v[2 * i], v[2 * i + 1] = real, imag, imag, -real
        for lag in range(len(out)):
            y = b[2 * (first + lag) :]
            real, imag = np.float32(0), np.float32(0)
            for i in range(2 * count):
                real += x[i] * y[i]
                imag += turned[i] * y[i]
            out[lag] += complex(real, imag)


def correlate(a: Samples, b: Samples, lags: int, weights: Floats, stride: int = 1) -> Complexes:
    """Σ w[n]·a[n]·conj(b[n + k]) for each k under `lags`, over one block of 1024 samples in `stride`.

    `weights` has one value for each segment of `a`.
    """
    if len(b) < len(a) + lags - 1 or len(weights) * SEGMENT < len(a):
        raise ValueError("the correlation would read outside the samples")
    out = np.zeros(lags, np.complex128)
    _correlate(rails(a), rails(b), operand(weights, np.float64), stride, out)
    return out


@kernel
def _add_filtered(source: Floats32, offsets: Ints, taps: Samples, out: Floats32) -> None:
    both = np.empty((2, 2 * _BLOCK), np.float32)
    p, q = both[0], both[1]
    for first in range(0, out.size // 2, _BLOCK):
        y = out[2 * first : 2 * (first + _BLOCK)]
        for i in range(y.size):
            p[i], q[i] = 0, 0
        for k in range(0, len(taps), 2):
            other = min(k + 1, len(taps) - 1)
            u, v = source[2 * (first + offsets[k]) :], source[2 * (first + offsets[other]) :]
            a, b = taps[k], taps[other] * np.float32(other - k)
            for i in range(y.size):
                p[i] += a.real * u[i] + b.real * v[i]
                q[i] += a.imag * u[i] + b.imag * v[i]
        for i in range(y.size // 2):
            y[2 * i] += p[2 * i] - q[2 * i + 1]
            y[2 * i + 1] += p[2 * i + 1] + q[2 * i]


def add_filtered(out: Samples, source: Samples, offsets: Ints, taps: Complexes) -> None:
    """Add Σ taps[k]·source[n + offsets[k]] to each out[n]."""
    if len(offsets) != len(taps):
        raise ValueError("there must be one offset for each tap")
    if len(taps):
        if offsets.min() < 0 or offsets.max() + len(out) > len(source):
            raise ValueError("the filter would read outside the samples")
        _add_filtered(
            rails(source), operand(offsets, np.int64), operand(taps, np.complex64), out.view(np.float32)
        )


@kernel
def _despread(source: Floats32, pilots: Samples, starts: Ints, stride: int, out: Floats32) -> None:
    run = len(pilots) // len(starts)
    both = np.empty((2, out.shape[1]), np.float32)
    p, q = both[0], both[1]
    for m in range(len(starts)):
        for i in range(p.size):
            p[i], q[i] = 0, 0
        for k in range(0, run, 4):
            first = 2 * (starts[m] + k * stride)
            u, v = source[first:], source[first + 2 * stride :]
            x, y = source[first + 4 * stride :], source[first + 6 * stride :]
            a, b, c, d = (
                pilots[m * run + k],
                pilots[m * run + k + 1],
                pilots[m * run + k + 2],
                pilots[m * run + k + 3],
            )
            for i in range(p.size):
                p[i] += a.real * u[i] + b.real * v[i] + c.real * x[i] + d.real * y[i]
                q[i] += a.imag * u[i] + b.imag * v[i] + c.imag * x[i] + d.imag * y[i]
        for i in range(p.size // 2):
            out[m, 2 * i], out[m, 2 * i + 1] = p[2 * i] + q[2 * i + 1], p[2 * i + 1] - q[2 * i]


def despread(samples: Samples, pilots: Samples, starts: Ints, stride: int, lags: int) -> Samples:
    """Correlate with pilots that are `stride` samples apart, as [run, lag].

    The pilots are cut into equal runs, one for each of `starts`, and a multiple of 4 long. Element [m, k] is
    Σ samples[starts[m] + k + stride·i]·conj(pilot i of run m).
    """
    run, rest = divmod(len(pilots), len(starts))
    if rest or run % 4 or starts.min() < 0 or starts.max() + (run - 1) * stride + lags > len(samples):
        raise ValueError("the correlation would read outside the samples")
    out = np.empty((len(starts), lags), np.complex64)
    _despread(rails(samples), operand(pilots, np.complex64), starts, stride, out.view(np.float32))
    return out

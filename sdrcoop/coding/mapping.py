"""Bits to symbols of unit mean energy, and noisy symbols to LLRs (TS 38.211, 5.1; BPSK is real here).

The kernels fold in rate matching. A redundancy version is cut into as many equal parts as a symbol has bits,
and symbol j takes bit j of each part, which is the standard's interleaver. A *segment* is a range of symbols
over which every part is contiguous in the word: a row of (first symbol, symbols, place of each part).
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Bits, Floats, Floats32, Ints
from sdrcoop.coding.elementary import exp, log
from sdrcoop.coding.graph import Graph
from sdrcoop.jit import exact_kernel

_QPSK = math.sqrt(1 / 2)
_QAM = math.sqrt(1 / 10)


@functools.lru_cache(maxsize=1024)
def make_segments(graph: Graph, start: int, symbols: int, order: int) -> Ints:
    parts = graph.stretch(start, symbols * order).reshape(order, symbols)
    firsts = np.r_[0, np.flatnonzero((np.diff(parts) != 1).any(axis=0)) + 1]
    return np.ascontiguousarray(np.column_stack([firsts, np.diff(firsts, append=symbols), parts.T[firsts]]))


@exact_kernel
def _map_bpsk(words: Bits, segments: Ints, rails: Floats32) -> None:
    for packet in range(len(words)):
        for s in range(len(segments)):
            first, place = segments[s, 0], segments[s, 2]
            for j in range(segments[s, 1]):
                bit = words[packet, np.uint64(place + j)]
                rails[packet, np.uint64(2 * (first + j))] = np.float32(-1) if bit else np.float32(1)
                rails[packet, np.uint64(2 * (first + j) + 1)] = 0


@exact_kernel
def _map_qpsk(words: Bits, segments: Ints, rails: Floats32) -> None:
    level = np.float32(_QPSK)
    for packet in range(len(words)):
        for s in range(len(segments)):
            first, real, imag = segments[s, 0], segments[s, 2], segments[s, 3]
            for j in range(segments[s, 1]):
                i, q = words[packet, np.uint64(real + j)], words[packet, np.uint64(imag + j)]
                rails[packet, np.uint64(2 * (first + j))] = -level if i else level
                rails[packet, np.uint64(2 * (first + j) + 1)] = -level if q else level


@exact_kernel
def _map_16qam(words: Bits, segments: Ints, rails: Floats32) -> None:
    inner, outer = np.float32(_QAM), np.float32(3 * _QAM)
    for packet in range(len(words)):
        for s in range(len(segments)):
            first = segments[s, 0]
            i_sign, q_sign, i_size, q_size = segments[s, 2], segments[s, 3], segments[s, 4], segments[s, 5]
            for j in range(segments[s, 1]):
                i = outer if words[packet, np.uint64(i_size + j)] else inner
                q = outer if words[packet, np.uint64(q_size + j)] else inner
                i = -i if words[packet, np.uint64(i_sign + j)] else i
                q = -q if words[packet, np.uint64(q_sign + j)] else q
                rails[packet, np.uint64(2 * (first + j))] = i
                rails[packet, np.uint64(2 * (first + j) + 1)] = q


@exact_kernel
def _demap_bpsk(rails: Floats32, sinr: Floats32, segments: Ints, llr: Floats32) -> None:
    for packet in range(len(rails)):
        if sinr[packet] > 0:
            gain = sinr[packet] * np.float32(4)
            for s in range(len(segments)):
                heard, sums = rails[packet, 2 * segments[s, 0] :], llr[packet, segments[s, 2] :]
                for j in range(segments[s, 1]):
                    sums[j] += gain * heard[2 * j]


@exact_kernel
def _demap_qpsk(rails: Floats32, sinr: Floats32, segments: Ints, llr: Floats32) -> None:
    for packet in range(len(rails)):
        if sinr[packet] > 0:
            gain = sinr[packet] * np.float32(4 * _QPSK)
            for s in range(len(segments)):
                heard = rails[packet, 2 * segments[s, 0] :]
                real, imag = llr[packet, segments[s, 2] :], llr[packet, segments[s, 3] :]
                for j in range(segments[s, 1]):
                    i, q = heard[2 * j], heard[2 * j + 1]
                    real[j] += gain * i
                    imag[j] += gain * q


@exact_kernel
def _log_sum(a: np.float32, b: np.float32) -> np.float32:
    """ln(exp(a) + exp(b)) to within 0.02, without a library function whose last bit depends on the CPU."""
    near = np.float32(1) - abs(a - b) * np.float32(1 / (8 * math.log(2)))
    near = near * near if near > 0 else np.float32(0)
    return (a if a > b else b) + np.float32(math.log(2)) * near * near


@exact_kernel
def _demap_16qam(rails: Floats32, sinr: Floats32, segments: Ints, llr: Floats32) -> None:
    """Max-log LLRs would be too coarse at the low SINRs that relays combine, so these sum over all points."""
    for packet in range(len(rails)):
        if sinr[packet] > 0:
            gain = sinr[packet] * np.float32(2 * _QAM)
            penalty = sinr[packet] * np.float32(8 * _QAM**2)
            for s in range(len(segments)):
                for rail in range(2):
                    heard = rails[packet, 2 * segments[s, 0] + rail :]
                    signs, sizes = llr[packet, segments[s, 2 + rail] :], llr[packet, segments[s, 4 + rail] :]
                    for j in range(segments[s, 1]):
                        inner = gain * heard[2 * j]
                        outer = np.float32(3) * inner
                        signs[j] += _log_sum(inner, outer - penalty) - _log_sum(-inner, -outer - penalty)
                        sizes[j] += _log_sum(inner, -inner) - _log_sum(outer, -outer) + penalty


def rail_amplitudes(order: int) -> Floats:
    """One rail of QAM with `order` bits a symbol, by label. Bit n of a label is the rail's nth bit."""
    labels = np.arange(2 ** (order // 2))
    amplitudes = np.zeros(len(labels))
    for depth, bit in enumerate(reversed(range(order // 2))):
        amplitudes = (1 - 2 * (labels >> bit & 1)) * (2**depth - amplitudes)
    return amplitudes / math.sqrt(2 * (2**order - 1) / 3)


@exact_kernel
def _map_qam(amplitudes: Floats32, words: Bits, segments: Ints, rails: Floats32) -> None:
    depth = (segments.shape[1] - 2) // 2
    for packet in range(len(words)):
        for s in range(len(segments)):
            for rail in range(2):
                for j in range(segments[s, 1]):
                    label = 0
                    for bit in range(depth):
                        label |= (words[packet, np.uint64(segments[s, 2 + 2 * bit + rail] + j)] != 0) << bit
                    rails[packet, np.uint64(2 * (segments[s, 0] + j) + rail)] = amplitudes[np.uint64(label)]


@exact_kernel
def _demap_qam(amplitudes: Floats32, rails: Floats32, sinr: Floats32, segments: Ints, llr: Floats32) -> None:
    """Exact LLRs, up to a size of about 80. Each inner loop runs along a packet, so that it vectorises."""
    depth, width = (segments.shape[1] - 2) // 2, rails.shape[1]
    nearest, likelihood = np.empty(width, np.float32), np.empty(width, np.float32)
    sums = np.empty((depth, 2, width), np.float32)
    for packet in range(len(rails)):
        if not sinr[packet] > 0:
            continue
        heard, gain = rails[packet], sinr[packet]
        nearest[:] = np.inf
        sums[:] = 0
        for amplitude in amplitudes:
            for n in range(width):
                distance = (heard[n] - amplitude) * (heard[n] - amplitude)
                nearest[n] = distance if distance < nearest[n] else nearest[n]
        for label in range(len(amplitudes)):
            amplitude = amplitudes[label]
            for n in range(width):
                likelihood[n] = exp(gain * (nearest[n] - (heard[n] - amplitude) * (heard[n] - amplitude)))
            for bit in range(depth):
                total = sums[bit, label >> bit & 1]
                for n in range(width):
                    total[n] += likelihood[n]
        for bit in range(depth):
            zeros, ones = sums[bit, 0], sums[bit, 1]
            for n in range(width):
                likelihood[n] = log(zeros[n] / ones[n])
            for s in range(len(segments)):
                for rail in range(2):
                    new = likelihood[2 * segments[s, 0] + rail :]
                    total = llr[packet, segments[s, 2 + 2 * bit + rail] :]
                    for j in range(segments[s, 1]):
                        total[j] += new[2 * j]


class Modulation(NamedTuple):
    order: int
    """Coded bits in a symbol."""
    map: Callable[[Bits, Ints, Floats32], None]
    demap: Callable[[Floats32, Floats32, Ints, Floats32], None]
    """Adds to the LLRs that are there."""


def _qam(order: int) -> Modulation:
    amplitudes = rail_amplitudes(order).astype(np.float32)
    return Modulation(
        order, functools.partial(_map_qam, amplitudes), functools.partial(_demap_qam, amplitudes)
    )


MODULATIONS = {
    "bpsk": Modulation(1, _map_bpsk, _demap_bpsk),
    "qpsk": Modulation(2, _map_qpsk, _demap_qpsk),
    "16qam": Modulation(4, _map_16qam, _demap_16qam),
    "64qam": _qam(6),
    "256qam": _qam(8),
}

"""LLRs of BPSK and QPSK that are heard under one QAM sender, whose constellation is known.

A symbol x is heard as z = x + amplitude · phase · u + noise. Its likelihood sums over the interferer's points
u. Turned back by the phase, that sum is a product over the two rails, so it stays short.
"""

from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Floats32, Ints, Samples
from sdrcoop.coding.elementary import exp, log
from sdrcoop.coding.mapping import MODULATIONS, rail_amplitudes
from sdrcoop.jit import exact_kernel, operand

_f = np.float32
_POINTS = {1: np.array([[1.0, 0], [-1, 0]]), 2: np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]]) * np.sqrt(0.5)}
"""The rails of each symbol, by order and label."""


class Interferer(NamedTuple):
    """A QAM sender whose symbols are aligned with the wanted ones, which are at unit gain."""

    modulation: str
    amplitudes: Floats32
    """In each packet."""
    phases: Samples
    """In each symbol, of magnitude 1."""
    sinr: Floats32
    """Each packet's SINR without this interferer."""

    def fits(self, wanted: str, shape: tuple[int, ...]) -> bool:
        """Whether it can be demapped with [packets, symbols] of the `wanted` modulation."""
        sizes = (*self.amplitudes.shape, *self.phases.shape)
        return sizes == shape and is_resolvable(wanted, self.modulation)


def is_resolvable(wanted: str, interferer: str) -> bool:
    """Whether that pair is demapped jointly. Others would take much longer, or gain little."""
    return MODULATIONS[wanted].order <= 2 < MODULATIONS[interferer].order


def demap_under(interferer: Interferer, rails: Floats32, segments: Ints, llr: Floats32) -> None:
    """Add the LLRs of the symbols in `rails` to `llr`, as a `Modulation`'s demapper does."""
    _demap(
        _POINTS[segments.shape[1] - 2].astype(np.float32),
        rail_amplitudes(MODULATIONS[interferer.modulation].order).astype(np.float32),
        operand(interferer.amplitudes, np.float32),
        operand(interferer.phases.real, np.float32),
        operand(interferer.phases.imag, np.float32),
        rails,
        np.minimum(interferer.sinr, 1e12).astype(np.float32),
        segments,
        llr,
    )


@exact_kernel
def _demap(
    points: Floats32,
    levels: Floats32,
    amplitudes: Floats32,
    cosines: Floats32,
    sines: Floats32,
    rails: Floats32,
    sinr: Floats32,
    segments: Ints,
    llr: Floats32,
) -> None:
    symbols = len(cosines)
    metrics, work = np.empty((len(points), symbols), np.float32), np.empty((4, symbols), np.float32)
    real, imag = work[0], work[1]
    for packet in range(len(rails)):
        if not sinr[packet] > 0:
            continue
        heard = rails[packet]
        metrics[:] = 0
        for label in range(len(points)):
            point_i, point_q = points[label, 0], points[label, 1]
            for n in range(symbols):
                i, q = heard[2 * n] - point_i, heard[2 * n + 1] - point_q
                real[n], imag[n] = i * cosines[n] + q * sines[n], q * cosines[n] - i * sines[n]
            for rail in range(2):
                _add_rail(
                    work[rail], levels, amplitudes[packet], sinr[packet], work[2], work[3], metrics[label]
                )
        for bit in range(len(points) // 2):
            if len(points) == 2:
                for n in range(symbols):
                    real[n] = metrics[0, n] - metrics[1, n]
            else:
                a, b, c, d = metrics[0], metrics[2 - bit], metrics[1 + bit], metrics[3]
                for n in range(symbols):
                    real[n] = _log_sum(a[n], b[n]) - _log_sum(c[n], d[n])
            for s in range(len(segments)):
                new, total = real[segments[s, 0] :], llr[packet, segments[s, 2 + bit] :]
                for j in range(segments[s, 1]):
                    total[j] += new[j]


@exact_kernel
def _add_rail(
    heard: Floats32,
    levels: Floats32,
    amplitude: np.float32,
    sinr: np.float32,
    nearest: Floats32,
    total: Floats32,
    metric: Floats32,
) -> None:
    """metric += ln Σ exp(-sinr · (heard - amplitude · level)²). `nearest` and `total` are room to work in."""
    nearest[:], total[:] = np.inf, 0
    for level in levels:
        at = amplitude * level
        for n in range(len(heard)):
            distance = (heard[n] - at) * (heard[n] - at)
            nearest[n] = distance if distance < nearest[n] else nearest[n]
    for level in levels:
        at = amplitude * level
        for n in range(len(heard)):
            total[n] += exp(sinr * (nearest[n] - (heard[n] - at) * (heard[n] - at)))
    for n in range(len(heard)):
        metric[n] += log(total[n]) - sinr * nearest[n]


@exact_kernel
def _log_sum(a: np.float32, b: np.float32) -> np.float32:
    return (a if a > b else b) + log(_f(1) + exp(-abs(a - b)))

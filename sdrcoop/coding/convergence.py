"""Predicts whether the decoder converges on given redundancy versions, heard at given SINRs.

This is density evolution on the base graph under the reciprocal channel approximation (Chung, 2000).
A message is a *strength* (see `information`). Strengths add at a bit; at a check, those of the channels of
complementary capacity add. It ranks choices of redundancy versions well, but is no measurement.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sdrcoop.arrays import Floats, Ints
from sdrcoop.coding.graph import CORE_ROWS
from sdrcoop.coding.information import SURE, binary_capacity, bit_information, bit_strengths
from sdrcoop.coding.packet import PacketCode, RedundancyVersion
from sdrcoop.jit import bits_of, exact_kernel, operand

_CELLS = 4
"""Parts of a column that are told apart, since a redundancy version may end inside one."""
_MOST_ITERATIONS = 12
_LOST = 0.01
"""The strength that a check's message loses to the decoder's 8-bit steps, fitted to its thresholds.

Without it, parity that is heard with almost none of the message looks several dB better than it is.
"""
_CONVERGED = 6.0
"""The strength at which a bit is wrong three times in 10,000."""

# Tables are indexed by the leading bits of a float32, which is a logarithmic scale that costs nothing.
_SHIFT = 15
_FIRST = int(np.float32(2.0**-24).view(np.int32)) >> _SHIFT
_LAST = int(np.float32(SURE).view(np.int32)) >> _SHIFT


class Predictor:
    """Predictions for `code`, on any of `versions`. A *choice* is an index into them."""

    def __init__(self, code: PacketCode, versions: Sequence[RedundancyVersion]) -> None:
        graph = code.graph
        self._code = code
        self._modulations = list(dict.fromkeys(version.modulation for version in versions))
        self._modulation_of = np.array([self._modulations.index(v.modulation) for v in versions])
        self._depth = max((version.order + 1) // 2 for version in versions)
        cells = np.arange(graph.columns * _CELLS)
        probes = (2 * cells + 1) * graph.lifting // (2 * _CELLS)
        self._covers = np.zeros((len(versions), self._depth, len(cells)))
        self._sizes = np.zeros((len(versions), self._depth))
        for choice, version in enumerate(versions):
            # QAM sends the first part of a version in its signs, and each later part in weaker bits.
            parts = graph.stretch(version.start, version.coded_bits).reshape((version.order + 1) // 2, -1)
            for level, places in enumerate(parts):
                self._covers[choice, level] = np.bincount(places, minlength=graph.word_bits)[probes]
                self._sizes[choice, level] = len(places) / code.info_bits
        self._fillers = SURE * graph.fillers()[probes]
        self._bounds = np.cumsum([0, *map(len, graph.rows)], dtype=np.int64)
        self._columns = np.array([column for row in graph.rows for column, _ in row], np.int64)

    def strengths(self, sinr: Floats) -> Floats:
        """For signals that are heard at `sinr`, the strengths by [signal, modulation, level of bits]."""
        strengths = np.zeros((len(sinr), len(self._modulations), self._depth))
        for index, modulation in enumerate(self._modulations):
            levels = bit_strengths(modulation, sinr)
            strengths[:, index, : levels.shape[1]] = levels
        return strengths

    def information(self, strengths: Floats, choices: Ints) -> Floats:
        """What each signal tells if it sends its choice, as a fraction of the message."""
        told: Floats = (bit_information(self._chosen(strengths, choices)) * self._sizes[choices]).sum(axis=1)
        return told

    def converges(self, strengths: Floats, choices: Ints) -> bool:
        """Whether the signals give the message, if each sends its choice."""
        chosen = self._chosen(strengths, choices).reshape(-1)
        channel = self._fillers + chosen @ self._covers[choices].reshape(len(chosen), -1)
        return _evolve(
            operand(channel.reshape(-1, _CELLS), np.float64),
            self._code.graph.info_columns,
            self._bounds,
            self._columns,
            min(self._code.iterations, _MOST_ITERATIONS),
            *_tables(),
            np.zeros((2, len(self._columns))),
            np.empty(self._code.graph.columns),
        )

    def _chosen(self, strengths: Floats, choices: Ints) -> Floats:
        if len(self._modulations) == 1:
            return strengths[:, 0]
        chosen: Floats = strengths[np.arange(len(choices)), self._modulation_of[choices]]
        return chosen


@functools.cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Capacity by strength, strength by capacity, and the reciprocal channel's strength."""
    grid, capacity = binary_capacity()
    keys = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _SHIFT).view(np.float32).astype(np.float64)
    keys[0] = 0
    capacities = np.interp(keys, grid, capacity)
    return capacities, np.interp(keys, capacity, grid), np.interp(1 - capacities, capacity, grid)


@exact_kernel
def _look_up(table: Floats, value: float) -> float:
    index = (bits_of(np.float32(value)) >> _SHIFT) - _FIRST
    return float(table[np.uint64(0 if index < 0 else _LAST - _FIRST if index > _LAST - _FIRST else index)])


@exact_kernel
def _evolve(
    channel: Floats,
    info_columns: int,
    bounds: Ints,
    columns: Ints,
    iterations: int,
    capacity_of: Floats,
    strength_of: Floats,
    reciprocal_of: Floats,
    edges: Floats,
    posterior: Floats,
) -> bool:
    """`edges` has room for each edge's message from its check, and for the reciprocal of the one to it."""
    for column in range(len(channel)):
        capacity = 0.0
        for cell in range(_CELLS):
            capacity += _look_up(capacity_of, channel[column, cell])
        posterior[column] = _look_up(strength_of, capacity / _CELLS)
    for _ in range(iterations):
        for row in range(len(bounds) - 1):
            first, last = bounds[row], bounds[row + 1]
            if row >= CORE_ROWS and posterior[columns[last - 1]] == 0:
                continue
            total = 0.0
            for edge in range(first, last):
                edges[1, edge] = _look_up(reciprocal_of, posterior[columns[edge]] - edges[0, edge])
                total += edges[1, edge]
            for edge in range(first, last):
                message = _look_up(reciprocal_of, total - edges[1, edge])
                message = message - _LOST if message > _LOST else 0.0
                posterior[columns[edge]] += message - edges[0, edge]
                edges[0, edge] = message
        weak = 0
        for column in range(info_columns):
            weak += posterior[column] < _CONVERGED
        if weak == 0:
            return True
    return False

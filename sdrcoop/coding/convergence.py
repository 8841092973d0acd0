"""Predicts whether the decoder converges on given redundancy versions, heard at given SINRs.

This is density evolution on the base graph under the reciprocal channel approximation (Chung, 2000).
A message is the Es/N0 of the binary Gaussian channel that carries as much information, here called its
*strength*. Strengths add at a bit; at a check, those of the channels of complementary capacity add. It
ranks choices of redundancy versions well, but is no measurement.
"""

import functools
from collections.abc import Sequence

import numpy as np

from sdrcoop.arrays import Floats, Ints
from sdrcoop.coding.graph import CORE_ROWS
from sdrcoop.coding.packet import PacketCode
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
_SURE = 32.0

# Tables are indexed by the leading bits of a float32, which is a logarithmic scale that costs nothing.
_SHIFT = 15
_FIRST = int(np.float32(2.0**-24).view(np.int32)) >> _SHIFT
_LAST = int(np.float32(_SURE).view(np.int32)) >> _SHIFT


class Predictor:
    """Predictions for `code`, on redundancy versions that begin at any of `starts`."""

    def __init__(self, code: PacketCode, starts: Sequence[int]) -> None:
        graph = code.graph
        self._code = code
        cells = np.arange(graph.columns * _CELLS)
        probes = (2 * cells + 1) * graph.lifting // (2 * _CELLS)
        # 16-QAM sends the first half of a version in its signs, and the second half in its weaker bits.
        halves = [np.array_split(graph.stretch(start, code.coded_bits), 2) for start in starts]
        self._covers = np.array(
            [[np.bincount(half, minlength=graph.word_bits)[probes] for half in pair] for pair in halves],
            np.float64,
        )
        self._fillers = _SURE * graph.fillers()[probes]
        self._bounds = np.cumsum([0, *map(len, graph.rows)], dtype=np.int64)
        self._columns = np.array([column for row in graph.rows for column, _ in row], np.int64)

    def strengths(self, sinr: Floats) -> Floats:
        """The strengths of each half of a redundancy version that is heard at `sinr`, in a new last axis."""
        if self._code.modulation == "16qam":
            grid, halves = _qam_strengths()
            return np.stack([np.interp(sinr, grid, half) for half in halves], axis=-1)
        return np.repeat(np.minimum(sinr / self._code.order, _SURE)[..., None], 2, axis=-1)

    def information(self, strengths: Floats) -> Floats:
        """What such a redundancy version tells, as a fraction of the message."""
        grid, capacity = _capacity()
        per_bit: Floats = np.interp(strengths, grid, capacity).mean(axis=-1)
        return per_bit * self._code.coded_bits / self._code.info_bits

    def converges(self, strengths: Floats, choices: Ints) -> bool:
        """Whether versions from `starts[choices]`, heard with these `strengths`, give the message."""
        channel = self._fillers + strengths.reshape(-1) @ self._covers[choices].reshape(strengths.size, -1)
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


def _normal_points() -> tuple[Floats, Floats]:
    """Points and weights that average a function of a standard normal variable."""
    points = np.linspace(-10, 10, 201)
    weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


@functools.cache
def _capacity() -> tuple[Floats, Floats]:
    """Strengths from nothing to sure, and their capacity in bits."""
    grid = np.r_[0, np.geomspace(2.0**-24, _SURE, 1024)]
    points, weights = _normal_points()
    llr = 4 * grid[:, None] + np.sqrt(8 * grid[:, None]) * points
    capacity = 1 - np.logaddexp(0, -llr) @ weights / np.log(2)
    return grid, np.r_[0, capacity[1:]]


@functools.cache
def _tables() -> tuple[Floats, Floats, Floats]:
    """Capacity by strength, strength by capacity, and the reciprocal channel's strength."""
    grid, capacity = _capacity()
    keys = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _SHIFT).view(np.float32).astype(np.float64)
    keys[0] = 0
    capacities = np.interp(keys, grid, capacity)
    return capacities, np.interp(keys, capacity, grid), np.interp(1 - capacities, capacity, grid)


@functools.cache
def _qam_strengths() -> tuple[Floats, list[Floats]]:
    """SINRs, and the strengths of 16-QAM's sign bits and size bits there."""
    sinr = np.geomspace(1e-5, 200, 200)
    points, weights = _normal_points()
    levels = np.array([1, 3, -1, -3]) / np.sqrt(10)
    heard = levels[:, None] + points / np.sqrt(2 * sinr[:, None, None])
    likelihood = np.exp(-sinr[:, None, None, None] * (heard[..., None] - levels) ** 2)
    grid, capacity = _capacity()
    halves = []
    for bit in np.array([[0, 0, 1, 1], [0, 1, 0, 1]]):
        right = (likelihood * (bit[:, None, None] == bit)).sum(axis=-1) / likelihood.sum(axis=-1)
        information = 1 + (np.log2(right) @ weights).mean(axis=-1)
        halves.append(np.r_[0, np.interp(information, capacity, grid)])
    return np.r_[0, sinr], halves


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

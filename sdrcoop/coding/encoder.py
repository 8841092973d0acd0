"""The LDPC encoder: each parity column is the sum of rotated earlier columns."""

import functools

import numpy as np

from sdrcoop.arrays import Bits, Ints
from sdrcoop.coding.graph import CORE_ROWS, Graph
from sdrcoop.coding.simd import LANES, Emitter, Value, aligned_zeros, copy, vector_code, whole_vectors
from sdrcoop.errors import InputError
from sdrcoop.jit import exact_kernel, operand


def encode(graph: Graph, messages: Bits) -> Bits:
    """Encode messages with the LDPC code of TS 38.212, 5.3.2.

    Args:
        graph: The code.
        messages: uint8[packets, graph.info_bits], with one bit in each element.

    Returns:
        uint8[packets, graph.word_bits]: each message, its fillers, and all its parity.

    >>> encode(Graph(2, 100), np.ones((3, 100), np.uint8)).shape
    (3, 936)
    """
    if messages.ndim != 2 or messages.shape[1] != graph.info_bits:
        raise InputError(f"messages must have shape (packets, {graph.info_bits}), not {messages.shape}")
    packets = len(messages)
    # Whole vectors overrun each word, into the next one before that is written.
    words = np.empty(packets * graph.word_bits + LANES, np.uint8)
    doubled = aligned_zeros(graph.core_columns * _pitch(graph), np.uint8)
    sizes = graph.lifting, graph.info_columns, _pitch(graph)
    _encode(operand(messages, np.uint8), *sizes, *_sums(graph), doubled, words)
    return words[:-LANES].reshape(packets, graph.word_bits)


def _pitch(graph: Graph) -> int:
    """The room for a column that is held twice over, so that rotating it is reading from an offset."""
    return 2 * whole_vectors(graph.lifting)


@functools.lru_cache(maxsize=64)
def _sums(graph: Graph) -> tuple[Ints, Ints]:
    """Parity column p is the sum of the doubled columns, read from offsets[bounds[p] : bounds[p + 1]]."""
    first = graph.info_columns
    core = [edge for row in graph.rows[:CORE_ROWS] for edge in row]
    # Adding the core rows cancels every parity column but one rotation of the first.
    turn = [shift for column, shift in core if column == first][1]
    sums = [[(column, shift - turn) for column, shift in core if column < first]]
    sums += [list(row[:-1]) for row in graph.rows[: CORE_ROWS - 1] + graph.rows[CORE_ROWS:]]
    offsets = [column * _pitch(graph) + shift % graph.lifting for terms in sums for column, shift in terms]
    return np.cumsum([0, *map(len, sums)], dtype=np.int64), np.array(offsets, np.int64)


@vector_code
def _add_up(
    v: Emitter,
    words: Value,
    to: Value,
    doubled: Value,
    offsets: Value,
    first: Value,
    last: Value,
    size: Value,
) -> None:
    with v.loop(0, size, LANES) as lane:
        total = v.variable(v.constant(0))
        with v.loop(first, last) as term:
            rotated = v.load(doubled, v.item(offsets, term), lane)
            v.builder.store(v.builder.xor(v.builder.load(total), rotated), total)
        v.store(v.builder.load(total), words, to, lane)


@exact_kernel
def _encode(
    messages: Bits,
    size: int,
    info_columns: int,
    pitch: int,
    bounds: Ints,
    offsets: Ints,
    doubled: Bits,
    words: Bits,
) -> None:
    columns = info_columns + len(bounds) - 1
    info_bits = messages.shape[1]
    for packet in range(len(messages)):
        word = packet * columns * size
        for bit in range(info_bits):
            words[np.uint64(word + bit)] = messages[packet, bit]
        for bit in range(info_bits, info_columns * size):
            words[np.uint64(word + bit)] = 0
        for column in range(columns):
            at = word + column * size
            parity = column - info_columns
            if parity >= 0:
                _add_up((words, at, doubled, offsets, bounds[parity], bounds[parity + 1], size))
            if parity < CORE_ROWS:
                copy((doubled, column * pitch, words, at, size))
                copy((doubled, column * pitch + size, words, at, size))

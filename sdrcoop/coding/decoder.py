"""The layered LDPC decoder, vectorised across the lifting size and, for short codes, across packets."""

from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Bits, Floats32, Ints
from sdrcoop.coding.graph import Graph
from sdrcoop.coding.layers import CERTAIN, INPUT_LIMIT, SCALE, decide, failed_checks, update_row
from sdrcoop.coding.memory import lay_out
from sdrcoop.coding.simd import LANES, aligned_zeros, copy, copy_exactly, fill, riffle, spread, unriffle
from sdrcoop.errors import InputError
from sdrcoop.jit import exact_kernel, operand

Bytes: TypeAlias = NDArray[np.int8]


class Decoder:
    """A layered LDPC decoder on 8-bit LLRs, which stops when a packet's checks hold.

    Args:
        graph: The code.
        received: The columns that were heard, in whole or in part. A row whose parity column was not
            received can say nothing, so it is left out, which changes no result.

    >>> from sdrcoop.coding import encode
    >>> graph = Graph(2, 100)
    >>> words = encode(graph, np.ones((1, 100), np.uint8))
    >>> decoder = Decoder(graph, range(graph.columns))
    >>> bits, iterations = decoder.decode(decoder.quantise(4 - 8 * words.astype(np.float32)), 20)
    >>> int(bits.sum()), iterations.tolist()
    (100, [1])
    """

    def __init__(self, graph: Graph, received: Iterable[int]) -> None:
        parity_columns = tuple(sorted({int(column) for column in received if column >= graph.core_columns}))
        if parity_columns and parity_columns[-1] >= graph.columns:
            raise InputError(f"base graph {graph.base_graph} has no column {parity_columns[-1]}")
        self._graph = graph
        self._memory = lay_out(graph, parity_columns)
        self._runs = _runs(graph, parity_columns)
        self._length = len(self._memory.homes) * graph.lifting

    def quantise(self, llr: Floats32) -> Bytes:
        """The input for `decode`, from float32[packets, word_bits] LLRs that are positive for a zero.

        NaN counts as not heard.
        """
        graph = self._graph
        if llr.ndim != 2 or llr.shape[1] != graph.word_bits:
            raise InputError(f"LLRs must have shape (packets, {graph.word_bits}), not {llr.shape}")
        soft = np.empty((len(llr), self._length), np.int8)
        _quantise(operand(llr, np.float32), self._runs, soft)
        soft[:, graph.info_bits : graph.message_columns * graph.lifting] = CERTAIN
        return soft

    def decode(self, soft: Bytes, iterations: int, *, early_stop: bool = True) -> tuple[Bits, Ints]:
        """The best guess at each message, uint8[packets, info_bits], and the iterations that it took."""
        if soft.dtype != np.int8 or soft.shape[1:] != (self._length,):
            raise InputError("decode takes what the same decoder's quantise returned")
        if iterations < 1:
            raise InputError(f"iterations must be at least 1, not {iterations}")
        bits = np.empty((len(soft), self._graph.info_bits), np.uint8)
        used = np.empty(len(soft), np.int64)
        state = aligned_zeros(self._memory.size, np.int8)
        first_check = 1 if early_stop else int(iterations)
        _decode(operand(soft, np.int8), int(iterations), first_check, state, bits, used, *self._memory)
        return bits, used


def _runs(graph: Graph, parity_columns: tuple[int, ...]) -> Ints:
    """(start, length) in the word of each run of neighbouring columns that the decoder uses."""
    columns = np.array(
        [*range(graph.message_columns), *range(graph.info_columns, graph.core_columns), *parity_columns]
    )
    runs = np.split(columns, np.flatnonzero(np.diff(columns) != 1) + 1)
    return np.array([(run[0], len(run)) for run in runs], np.int64) * graph.lifting


@exact_kernel
def _quantise(llr: Floats32, runs: Ints, soft: Bytes) -> None:
    limit = np.float32(INPUT_LIMIT)
    for packet in range(len(llr)):
        to = 0
        for run in range(len(runs)):
            start, length = runs[run, 0], runs[run, 1]
            for bit in range(length):
                value = llr[packet, np.uint64(start + bit)] * np.float32(SCALE)
                value = value if value == value else np.float32(0)
                value = value if value < limit else limit
                value = value if value > -limit else -limit
                soft[packet, np.uint64(to + bit)] = np.int32(np.rint(value))
            to += length


@exact_kernel
def _low_bits(count: int) -> int:
    return (1 << count) - 1 if count < 64 else -1


@exact_kernel
def _decode(
    soft: Bytes,
    iterations: int,
    first_check: int,
    state: Bytes,
    bits: Bits,
    used: Ints,
    group: int,
    width: int,
    homes: Ints,
    turns: Ints,
    bounds: Ints,
    owns: Ints,
    writes: Ints,
    reads: Ints,
    check_reads: Ints,
    messages: int,
    scratch: int,
    size: int,
) -> None:
    """The arguments from `group` on are a `MemoryLayout`."""
    packets, length = soft.shape
    info_bits = bits.shape[1]
    vectors = (width + LANES - 1) // LANES
    last_lanes = _low_bits(width - (vectors - 1) * LANES)
    fill((state, owns[0], CERTAIN, width))
    for base in range(0, packets, group):
        members = group if base + group <= packets else packets - base
        here, there = scratch, (scratch + size) // 2
        copy_exactly((state, here, soft, base * length, members * length))
        ways = 1
        while ways < group:
            riffle((state, there, here, group * length // 2))
            here, there, ways = there, here, 2 * ways
        for column in range(len(homes)):
            home, origin = homes[column], here + column * width
            if column < len(turns):
                turn = turns[column]
                copy((state, home, state, origin + turn, width - turn))
                copy((state, home + width - turn, state, origin, turn))
                copy((state, home + width, state, home, LANES))
            else:
                copy((state, home, state, origin, width))
        fill((state, messages, 0, scratch - messages))

        # Masks of lanes, of which lane i belongs to member i mod group.
        pending = spread((_low_bits(members), group))
        iteration = 0
        while pending:
            iteration += 1
            for row in range(len(owns)):
                first = bounds[row]
                update_row((state, reads, writes, first, bounds[row + 1] - first, owns[row], messages, width))
            if iteration < first_check:
                continue

            finished = pending
            row = 0
            while finished and iteration < iterations and row < len(owns):
                first = bounds[row]
                degree = bounds[row + 1] - first
                failing = 0
                for vector in range(vectors):
                    slot = first * vectors + vector * degree
                    failed = failed_checks((state, check_reads, slot, degree, owns[row] + vector * LANES))
                    failing |= failed if vector < vectors - 1 else failed & last_lanes
                if failing:
                    finished &= ~spread((failing, group))
                row += 1

            # Each packet is read out when its own checks hold, so its neighbours cannot change the result.
            if finished:
                for column in range((info_bits * group + width - 1) // width):
                    home, turn, to = homes[column], turns[column], here + column * width
                    decide((state, to, home + width - turn, turn, finished))
                    decide((state, to + turn, home, width - turn, finished))
                for member in range(members):
                    if finished >> member & 1:
                        used[base + member] = iteration
                pending &= ~finished

        while ways > 1:
            unriffle((state, there, here, group * info_bits // 2))
            here, there, ways = there, here, ways // 2
        copy_exactly((bits, base * info_bits, state, here, members * info_bits))

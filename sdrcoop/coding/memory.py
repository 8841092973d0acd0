"""The layout of the decoder's memory."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Ints
from sdrcoop.coding.graph import CORE_ROWS, Graph
from sdrcoop.coding.simd import LANES, whole_vectors


class MemoryLayout(NamedTuple):
    """Offsets into one block of bytes, for one graph and one set of received columns.

    `group` packets are interleaved bit by bit, which makes one code of `width` = group · Z lanes a column.
    A row writes a core column's posteriors in its own rotation, and repeats their first vector after their
    end. Any 64 lanes of the next row's rotation are then one unaligned read. Rows write to another buffer
    than they read, so they need only one pass.
    """

    group: int
    width: int
    homes: Ints
    """Where each column in use lies between iterations: core ones, then those of the extension rows."""
    turns: Ints
    """For the core columns, how far they are then rotated."""
    bounds: Ints
    """Row r has edges bounds[r] to bounds[r + 1], to core columns only."""
    owns: Ints
    """Where each row's own parity column lies. Core rows have a column of certain zeros."""
    writes: Ints
    """For each edge."""
    reads: Ints
    """For each row, each vector and each edge, in that order. Messages are in the same order."""
    check_reads: Ints
    """The same, between iterations."""
    messages: int
    scratch: int
    """Follows the messages: two halves, each with room for a group's input."""
    size: int


def lay_out(graph: Graph, parity_columns: tuple[int, ...]) -> MemoryLayout:
    """The layout of the core rows, and of the extension rows that end in `parity_columns`."""
    group = 1
    # Wider rows hide the wait for the row before; but a group iterates until its last packet is done.
    while group * graph.lifting < 4 * LANES and group < LANES:
        group *= 2
    width = group * graph.lifting
    padded = whole_vectors(width)
    pitch = padded + 2 * LANES
    extension = [graph.rows[column - graph.info_columns][:-1] for column in parity_columns]
    rows = [
        [(column, shift * group) for column, shift in row] for row in [*graph.rows[:CORE_ROWS], *extension]
    ]
    edges = [edge for row in rows for edge in row]
    turn = dict(sorted(dict(edges).items()))
    home = {column: index * 3 * pitch for index, column in enumerate(turn)}

    reads, check_reads, writes = [], [], []
    left = Counter(column for column, _ in edges)
    buffer, rotation = dict(home), dict(turn)
    for row in rows:
        for lane in range(0, width, LANES):
            reads += [buffer[column] + (lane + shift - rotation[column]) % width for column, shift in row]
            check_reads += [home[column] + (lane + shift - turn[column]) % width for column, shift in row]
        for column, shift in row:
            left[column] -= 1
            # Alternate between two buffers and end at home. An odd number of turns needs a third, once.
            target = home[column] + pitch * (left[column] % 2)
            buffer[column] = target if target != buffer[column] else home[column] + 2 * pitch
            rotation[column] = shift
            writes.append(buffer[column])

    certain = len(home) * 3 * pitch
    parity_homes = [certain + padded * (1 + index) for index in range(len(extension))]
    messages = certain + padded * (1 + len(extension))
    scratch = messages + len(edges) * padded
    half = whole_vectors((len(home) + len(extension)) * width) + 2 * LANES
    return MemoryLayout(
        group=group,
        width=width,
        homes=np.array([*home.values(), *parity_homes], np.int64),
        turns=np.array(list(turn.values()), np.int64),
        bounds=np.cumsum([0, *map(len, rows)], dtype=np.int64),
        owns=np.array([certain] * CORE_ROWS + parity_homes, np.int64),
        writes=np.array(writes, np.int64),
        reads=np.array(reads, np.int64),
        check_reads=np.array(check_reads, np.int64),
        messages=messages,
        scratch=scratch,
        size=scratch + 2 * half,
    )

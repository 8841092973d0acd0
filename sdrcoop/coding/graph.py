"""The structure of a 5G NR LDPC code (3GPP TS 38.212, 5.3.2 and 5.4.2)."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Flags, Ints
from sdrcoop.errors import InputError

CORE_ROWS = 4
"""The rows that every rate uses. Each later row adds one parity column that no other row touches."""

PUNCTURED_COLUMNS = 2
"""The first columns are never sent."""

_LIFTING_SETS = {a << j: index for index, a in enumerate((2, 3, 5, 7, 9, 11, 13, 15)) for j in range(8)}
LIFTING_SIZES = tuple(sorted(size for size in _LIFTING_SETS if size <= 384))


class _Shape(NamedTuple):
    info_columns: int
    columns: int
    rv_columns: tuple[int, int, int, int]


_SHAPES = {1: _Shape(22, 68, (0, 17, 33, 56)), 2: _Shape(10, 52, (0, 13, 25, 43))}


def choose_base_graph(payload_bits: int, info_bits: int, rate: float) -> int:
    """The rule of TS 38.212, 7.2.2. Where that would split a packet to fit graph 2, graph 1 is used."""
    fits = info_bits <= _SHAPES[2].info_columns * LIFTING_SIZES[-1]
    return 2 if fits and (payload_bits <= 292 or rate <= 0.67) else 1


@functools.cache
def _table(base_graph: int) -> Ints:
    text = (resources.files("sdrcoop.coding") / "tables" / f"bg{base_graph}.csv").read_text()
    return np.loadtxt(text.splitlines(), dtype=np.int64, delimiter=",")


@dataclass(frozen=True)
class Graph:
    """One 5G NR LDPC code: a base graph, lifted to hold a message (TS 38.212, 5.3.2).

    A *word* is `columns * lifting` bits: the message, zero fillers, then parity. The *circular buffer* is the
    word without its punctured columns; a redundancy version is read from it, skipping the fillers.

    Attributes:
        base_graph: 1 or 2.
        info_bits: The message's length, from 12 up to 8448 for graph 1, or 3840 for graph 2.

    >>> graph = Graph(2, 1024)
    >>> graph.lifting, graph.buffer_bits, graph.rv_start(2)
    (104, 5200, 2600)
    """

    base_graph: int
    info_bits: int

    def __post_init__(self) -> None:
        if self.base_graph not in _SHAPES:
            raise InputError(f"the base graph is 1 or 2, not {self.base_graph}")
        most = self.info_columns * LIFTING_SIZES[-1]
        if not 12 <= self.info_bits <= most:
            raise InputError(f"base graph {self.base_graph} takes 12 to {most} bits, not {self.info_bits}")

    @property
    def info_columns(self) -> int:
        """The columns that hold the message and its fillers."""
        return _SHAPES[self.base_graph].info_columns

    @property
    def core_columns(self) -> int:
        """Those, and the parity columns of the core rows."""
        return self.info_columns + CORE_ROWS

    @property
    def columns(self) -> int:
        """All the base graph's columns."""
        return _SHAPES[self.base_graph].columns

    @property
    def message_columns(self) -> int:
        """The standard's K_b. Any later information columns hold only fillers."""
        bits = self.info_bits
        return (
            22 if self.base_graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
        )

    @functools.cached_property
    def lifting(self) -> int:
        """Z, the bits in a column."""
        return next(size for size in LIFTING_SIZES if self.message_columns * size >= self.info_bits)

    @property
    def word_bits(self) -> int:
        """The length of a whole codeword."""
        return self.columns * self.lifting

    @property
    def buffer_bits(self) -> int:
        """The length of the circular buffer, fillers included."""
        return (self.columns - PUNCTURED_COLUMNS) * self.lifting

    @functools.cached_property
    def rows(self) -> tuple[tuple[tuple[int, int], ...], ...]:
        """Each row's (column, shift) pairs, without the information columns beyond `message_columns`.

        Check z of the row includes bit (z + shift) mod Z of the column.
        """
        rows: list[list[tuple[int, int]]] = [[] for _ in range(self.columns - self.info_columns)]
        for row, column, shift in _table(self.base_graph)[
            :, [0, 1, 2 + _LIFTING_SETS[self.lifting]]
        ].tolist():
            if not self.message_columns <= column < self.info_columns:
                rows[row].append((column, shift % self.lifting))
        return tuple(map(tuple, rows))

    def rv_start(self, rv: int) -> int:
        """Where redundancy version `rv` starts in the circular buffer."""
        if rv not in range(4):
            raise InputError(f"the redundancy version is 0 to 3, not {rv}")
        return _SHAPES[self.base_graph].rv_columns[rv] * self.lifting

    def stretch(self, start: int, bits: int) -> Ints:
        """The places in the word of the `bits` bits that are read from `start` in the circular buffer."""
        if not 0 <= start < self.buffer_bits or bits < 1:
            raise InputError(
                f"a redundancy version starts from 0 to {self.buffer_bits - 1} and is not empty; "
                f"got {bits} bits from {start}"
            )
        places = np.roll(np.arange(PUNCTURED_COLUMNS * self.lifting, self.word_bits), -start)
        return np.resize(places[~self.fillers()[places]], bits)

    def skips(self, start: int) -> bool:
        """Whether the circular buffer has a filler at `start`."""
        return self.info_bits <= start + PUNCTURED_COLUMNS * self.lifting < self.info_columns * self.lifting

    def fillers(self) -> Flags:
        """Which bits of a word are fillers."""
        fillers = np.zeros(self.word_bits, np.bool_)
        fillers[self.info_bits : self.info_columns * self.lifting] = True
        return fillers

    def recovers(self, places: Ints, iterations: int) -> bool:
        """Whether noiseless bits at `places` give the message in `iterations` passes over the rows."""
        known = self.fillers()
        known[places] = True
        heard = set((places // self.lifting).tolist())
        lanes = np.arange(self.lifting)
        checks = [
            np.array([column * self.lifting + (lanes + shift) % self.lifting for column, shift in row])
            for index, row in enumerate(self.rows)
            if index < CORE_ROWS or self.info_columns + index in heard
        ]
        for _ in range(iterations):
            before = known.sum()
            for bits in checks:
                known[bits[:, (~known[bits]).sum(axis=0) == 1]] = True
            if known[: self.info_bits].all() or known.sum() == before:
                break
        return bool(known[: self.info_bits].all())

"""A packet's whole code: CRC, LDPC, a redundancy version of the codeword, and symbols."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdrcoop.arrays import Bits, Flags, Floats32, Samples
from sdrcoop.coding.crc import CRC_BITS, append_crc, crc_holds
from sdrcoop.coding.decoder import Decoder
from sdrcoop.coding.encoder import encode
from sdrcoop.coding.graph import Graph, choose_base_graph
from sdrcoop.coding.mapping import MODULATIONS, make_segments
from sdrcoop.errors import InputError
from sdrcoop.jit import operand

_SINR_LIMIT = np.float32(1e12)
"""Keeps sums of LLRs finite."""


@dataclass(frozen=True)
class PacketCode:
    """`info_bits` bits, CRC included, sent as `info_bits / rate` coded bits.

    >>> code = PacketCode(1024, 0.5, "qpsk", 20)
    >>> payloads = np.random.default_rng(1).integers(0, 2, (3, code.payload_bits), dtype=np.uint8)
    >>> symbols = code.modulate(code.encode(payloads), start=0)
    >>> decoded, ok = code.decode([(0, symbols, np.full(3, 10, np.float32))], packets=3)
    >>> bool(ok.all() and (decoded == payloads).all())
    True
    """

    info_bits: int = 1024
    rate: float = 0.5
    modulation: str = "qpsk"
    iterations: int = 20

    def __post_init__(self) -> None:
        if self.modulation not in MODULATIONS:
            raise InputError(f"modulation is one of {', '.join(MODULATIONS)}, not {self.modulation!r}")
        if not 40 <= self.info_bits <= 8448:
            raise InputError(f"info_bits must be from 40 to 8448, not {self.info_bits}")
        if not 0.01 <= self.rate < 1:
            raise InputError(f"rate must be at least 0.01 and below 1, not {self.rate}")
        if self.iterations < 1:
            raise InputError(f"iterations must be at least 1, not {self.iterations}")
        if not _decodable(self.graph, self.coded_bits, self.iterations):
            raise InputError(
                f"{self.info_bits} bits at rate {self.rate} cannot be decoded in {self.iterations} "
                "iterations, even without noise; lower the rate, or raise info_bits or iterations"
            )

    @functools.cached_property
    def graph(self) -> Graph:
        return Graph(choose_base_graph(self.payload_bits, self.info_bits, self.rate), self.info_bits)

    @property
    def payload_bits(self) -> int:
        return self.info_bits - CRC_BITS

    @property
    def order(self) -> int:
        """Coded bits in a symbol."""
        return MODULATIONS[self.modulation].order

    @functools.cached_property
    def symbols(self) -> int:
        """The symbols that a node sends for one packet."""
        return round(self.info_bits / self.rate / self.order)

    @property
    def coded_bits(self) -> int:
        return self.symbols * self.order

    @property
    def bits_per_symbol(self) -> float:
        """Information bits, CRC included, in a symbol."""
        return self.info_bits / self.symbols

    def encode(self, payloads: Bits) -> Bits:
        """The whole codewords of `payloads`, uint8[packets, payload_bits]."""
        if payloads.ndim != 2 or payloads.shape[1] != self.payload_bits:
            raise InputError(f"payloads must have shape (packets, {self.payload_bits}), not {payloads.shape}")
        if payloads.dtype != np.uint8 or payloads.max(initial=0) > 1:
            raise InputError("payloads must be uint8, with one bit in each element")
        return encode(self.graph, append_crc(payloads))

    def modulate(self, words: Bits, start: int) -> Samples:
        """The redundancy version from `start` of each codeword, as complex64[packets, symbols]."""
        if words.ndim != 2 or words.shape[1] != self.graph.word_bits:
            raise InputError(f"words must have shape (packets, {self.graph.word_bits}), not {words.shape}")
        symbols = np.empty((len(words), self.symbols), np.complex64)
        segments = make_segments(self.graph, start, self.symbols, self.order)
        MODULATIONS[self.modulation].map(operand(words, np.uint8), segments, symbols.view(np.float32))
        return symbols

    def llr(
        self, heard: Iterable[tuple[int, Samples, Floats32]], packets: int
    ) -> tuple[Floats32, frozenset[int]]:
        """The summed LLRs of all that was `heard`, float32[packets, word_bits], and the columns they cover.

        Each entry is a redundancy version's start, z = x + noise as complex64[packets, symbols], and each
        packet's SINR, 1 / E|noise|². A packet whose SINR is not positive adds nothing.
        """
        llr = np.zeros((packets, self.graph.word_bits), np.float32)
        received: frozenset[int] = frozenset()
        demap = MODULATIONS[self.modulation].demap
        for start, estimates, sinr in heard:
            if estimates.shape != (packets, self.symbols) or sinr.shape != (packets,):
                raise InputError(
                    f"expected symbols of shape {(packets, self.symbols)} and {packets} SINRs, "
                    f"not {estimates.shape} and {sinr.shape}"
                )
            rails = operand(estimates, np.complex64).view(np.float32)
            segments = make_segments(self.graph, start, self.symbols, self.order)
            demap(rails, np.minimum(sinr, _SINR_LIMIT).astype(np.float32), segments, llr)
            received |= _columns(self.graph, start, self.coded_bits)
        return llr, received

    def decode(self, heard: Iterable[tuple[int, Samples, Floats32]], packets: int) -> tuple[Bits, Flags]:
        """Each packet's best-guess payload from what was `heard` (see `llr`), and whether its CRC holds."""
        llr, received = self.llr(heard, packets)
        decoder = _decoder(self.graph, received)
        messages, _ = decoder.decode(decoder.quantise(llr), self.iterations)
        return np.ascontiguousarray(messages[:, : self.payload_bits]), crc_holds(messages)


@functools.lru_cache(maxsize=256)
def _decoder(graph: Graph, received: frozenset[int]) -> Decoder:
    return Decoder(graph, received)


@functools.lru_cache(maxsize=64)
def _decodable(graph: Graph, bits: int, iterations: int) -> bool:
    return graph.recovers(graph.stretch(0, bits), iterations)


@functools.lru_cache(maxsize=1024)
def _columns(graph: Graph, start: int, bits: int) -> frozenset[int]:
    return frozenset((graph.stretch(start, bits) // graph.lifting).tolist())

"""A packet's whole code: CRC, LDPC, a redundancy version of the codeword, and symbols."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sdrcoop.arrays import Bits, Flags, Floats32, Samples
from sdrcoop.coding.crc import CRC_BITS, append_crc, crc_holds
from sdrcoop.coding.decoder import Decoder
from sdrcoop.coding.encoder import encode
from sdrcoop.coding.exact import decode_exactly, may_decode
from sdrcoop.coding.graph import Graph, choose_base_graph
from sdrcoop.coding.interference import Interferer, demap_under
from sdrcoop.coding.mapping import MODULATIONS, make_segments
from sdrcoop.errors import InputError
from sdrcoop.jit import operand

_SINR_LIMIT = np.float32(1e12)
"""Keeps sums of LLRs finite."""


_THOROUGH_ITERATIONS = 50
"""A code with this many asks for accuracy before speed, so its lost packets are decoded again, exactly."""

HIGHEST_RATE = 0.92
"""The highest code rate that is chosen automatically, which is about the highest that 5G NR uses."""


@dataclass(frozen=True)
class RedundancyVersion:
    """A run of a codeword's bits, and how it is sent. The decoder combines any number of them.

    Attributes:
        start: Where it starts in the circular buffer, in bits.
        symbols: Its length in symbols. It wraps around the buffer if it must.
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".

    >>> RedundancyVersion(0, 300, "64qam").coded_bits
    1800
    """

    start: int
    symbols: int
    modulation: str

    def __post_init__(self) -> None:
        _check_modulation(self.modulation)
        if self.symbols < 1:
            raise InputError(f"a redundancy version has at least one symbol, not {self.symbols}")

    @property
    def order(self) -> int:
        """Coded bits in a symbol."""
        return MODULATIONS[self.modulation].order

    @property
    def coded_bits(self) -> int:
        """The bits that it reads from the buffer."""
        return self.symbols * self.order


Heard: TypeAlias = Iterable[tuple[int | RedundancyVersion, Samples, Floats32 | Interferer]]


@dataclass(frozen=True)
class PacketCode:
    """A packet's CRC-24, its 5G NR LDPC code (3GPP TS 38.212) and its modulation (TS 38.211, 5.1).

    Attributes:
        info_bits: K, the payload and its CRC together, from 40 to 8448.
        rate: The code rate. A packet is sent as `info_bits / rate` coded bits, rounded to whole symbols.
        modulation: "bpsk", "qpsk", "16qam", "64qam" or "256qam".
        iterations: The largest number of decoder iterations. From 50 up, a packet that fails narrowly is
            decoded again by exact belief propagation, with as many.

    Raises:
        InputError: If a value is out of range, or the code could not be decoded even without noise.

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
        _check_modulation(self.modulation)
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
        """The LDPC code."""
        return Graph(choose_base_graph(self.payload_bits, self.info_bits, self.rate), self.info_bits)

    @property
    def payload_bits(self) -> int:
        """The information bits without the CRC."""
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
        """The bits in those symbols."""
        return self.symbols * self.order

    @property
    def bits_per_symbol(self) -> float:
        """Information bits, CRC included, in a symbol."""
        return self.info_bits / self.symbols

    @functools.cached_property
    def fewest_bits(self) -> int:
        """The shortest first redundancy version that is worth decoding alone, in coded bits."""
        bits = int(self.info_bits / HIGHEST_RATE)
        while bits < self.coded_bits and not _decodable(self.graph, bits, self.iterations):
            bits += 1 + bits // 50
        return min(bits, self.coded_bits)

    def version(self, start: int | RedundancyVersion) -> RedundancyVersion:
        """A bare start stands for the redundancy version of this code's own length and modulation."""
        if isinstance(start, RedundancyVersion):
            return start
        return RedundancyVersion(start, self.symbols, self.modulation)

    def encode(self, payloads: Bits) -> Bits:
        """The whole codewords of `payloads`, uint8[packets, payload_bits]."""
        if payloads.ndim != 2 or payloads.shape[1] != self.payload_bits:
            raise InputError(f"payloads must have shape (packets, {self.payload_bits}), not {payloads.shape}")
        if payloads.dtype != np.uint8 or payloads.max(initial=0) > 1:
            raise InputError("payloads must be uint8, with one bit in each element")
        return encode(self.graph, append_crc(payloads))

    def modulate(self, words: Bits, start: int | RedundancyVersion) -> Samples:
        """One redundancy version of each codeword, as complex64[packets, symbols] of unit mean energy.

        Args:
            words: What `encode` returned.
            start: The redundancy version, or only its start in the circular buffer (see `version`).
        """
        if words.ndim != 2 or words.shape[1] != self.graph.word_bits:
            raise InputError(f"words must have shape (packets, {self.graph.word_bits}), not {words.shape}")
        version = self.version(start)
        symbols = np.empty((len(words), version.symbols), np.complex64)
        segments = make_segments(self.graph, version.start, version.symbols, version.order)
        MODULATIONS[version.modulation].map(operand(words, np.uint8), segments, symbols.view(np.float32))
        return symbols

    def llr(self, heard: Heard, packets: int) -> tuple[Floats32, frozenset[int]]:
        """The summed LLRs of all that was `heard`, float32[packets, word_bits], and the columns they cover.

        An LLR is ln(P(0) / P(1)). Each entry of `heard` is a redundancy version or its start, z = x + noise
        as complex64[packets, symbols], and each packet's SINR, 1 / E|noise|². A packet whose SINR is not
        positive adds nothing. An `Interferer` may take the SINR's place, if the two are `is_resolvable`.
        Where the noise varies within a packet, there may be an SINR for each symbol.
        """
        llr = np.zeros((packets, self.graph.word_bits), np.float32)
        received: frozenset[int] = frozenset()
        for start, estimates, noise in heard:
            sinr = noise.sinr if isinstance(noise, Interferer) else noise
            version = self.version(start)
            if estimates.shape != (packets, version.symbols) or sinr.shape not in (
                (packets,),
                estimates.shape,
            ):
                raise InputError(
                    f"expected symbols of shape {(packets, version.symbols)} and {packets} SINRs, "
                    f"not {estimates.shape} and {sinr.shape}"
                )
            rails = operand(estimates, np.complex64).view(np.float32)
            segments = make_segments(self.graph, version.start, version.symbols, version.order)
            if sinr.ndim == 2:
                self._add_by_symbol(version, rails, sinr, llr)
            elif not isinstance(noise, Interferer):
                demap = MODULATIONS[version.modulation].demap
                demap(rails, np.minimum(sinr, _SINR_LIMIT).astype(np.float32), segments, llr)
            elif noise.fits(version.modulation, estimates.shape):
                demap_under(noise, rails, segments, llr)
            else:
                raise InputError(f"the interferer does not fit {packets} packets of {version}")
            received |= _columns(self.graph, version.start, version.coded_bits)
        return llr, received

    def _add_by_symbol(
        self, version: RedundancyVersion, rails: Floats32, sinr: Floats32, llr: Floats32
    ) -> None:
        """Each symbol is demapped as a packet of its own, and its LLRs are then put in their places."""
        alone = np.zeros((sinr.size, version.order), np.float32)
        segment = np.array([[0, 1, *range(version.order)]])
        limited = np.minimum(sinr, _SINR_LIMIT).astype(np.float32).ravel()
        MODULATIONS[version.modulation].demap(rails.reshape(-1, 2), limited, segment, alone)
        places = self.graph.stretch(version.start, version.coded_bits).reshape(version.order, -1).T.ravel()
        for sums, new in zip(llr, alone.reshape(len(llr), -1), strict=True):
            sums += np.bincount(places, new, len(sums)).astype(np.float32)

    def decode(self, heard: Heard, packets: int) -> tuple[Bits, Flags]:
        """Each packet's best-guess payload from what was `heard` (see `llr`), and whether its CRC holds."""
        llr, received = self.llr(heard, packets)
        decoder = _decoder(self.graph, received)
        messages, _ = decoder.decode(decoder.quantise(llr), self.iterations)
        ok = crc_holds(messages)
        # This runs even if no packet failed, so that the first decode compiles every kernel.
        if self.iterations >= _THOROUGH_ITERATIONS:
            again = np.flatnonzero(~ok)[may_decode(self.graph, llr[~ok])]
            retried = decode_exactly(self.graph, llr[again], received, self.iterations)
            ok[again] = crc_holds(retried)
            messages[again[ok[again]]] = retried[ok[again]]
        return np.ascontiguousarray(messages[:, : self.payload_bits]), ok


def _check_modulation(modulation: str) -> None:
    if modulation not in MODULATIONS:
        raise InputError(f"modulation is one of {', '.join(MODULATIONS)}, not {modulation!r}")


@functools.lru_cache(maxsize=256)
def _decoder(graph: Graph, received: frozenset[int]) -> Decoder:
    return Decoder(graph, received)


@functools.lru_cache(maxsize=64)
def _decodable(graph: Graph, bits: int, iterations: int) -> bool:
    return graph.recovers(graph.stretch(0, bits), iterations)


@functools.lru_cache(maxsize=1024)
def _columns(graph: Graph, start: int, bits: int) -> frozenset[int]:
    return frozenset((graph.stretch(start, bits) // graph.lifting).tolist())

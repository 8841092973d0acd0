"""A route node at sample level: frames to transmit, and captures to decode."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from sdrcoop.arrays import Bits, Flags, Floats32, Samples
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender
from sdrcoop.phy.waveform import hashed, to_frame
from sdrcoop.relay.node import Decision, Node
from sdrcoop.relay.plan import Plan, Stream
from sdrcoop.relay.schedule import Row

_CERTAIN = 12
"""A stream with this margin is always found, even if half of its packets were left out."""


class ExpectedSender(Struct, frozen=True):
    """What sounding told a receiver about the node at `position`, which may be itself."""

    position: int
    cfo_hz: float
    power: float
    """Expected, against full scale."""


def layout_of(plan: Plan) -> Layout:
    return Layout(plan.packet_code.symbols)


def payload_shape(plan: Plan) -> tuple[int, int, int]:
    """A burst's payloads are [message, packet, bit]."""
    return plan.messages, layout_of(plan).packets, plan.packet_code.payload_bits


def unpack_bits(packed: bytes, shape: tuple[int, ...]) -> Bits:
    """The inverse of `np.packbits(bits).tobytes()`."""
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=math.prod(shape)).reshape(shape)


def draw_payloads(plan: Plan, label: str) -> Bits:
    shape = payload_shape(plan)
    return unpack_bits(hashed(label, math.prod(shape) // 8 + 1).tobytes(), shape)


def _layer(stream: Stream) -> Layer:
    return Layer(stream.position, stream.position * 1024 + stream.layer, stream.share)


@dataclass
class MessageQuality:
    """How a node fared in reading one message."""

    nats: float = 0.0
    missed: set[int] = field(default_factory=set)
    """The positions that should have been found, and were not."""

    @property
    def sinr_db(self) -> float | None:
        """That of one link worth as much as all that was read. None if nothing was."""
        return 10 * math.log10(math.expm1(self.nats)) if self.nats else None


class _Heard:
    """The `Observation` of one capture. It notes how each message was read in `quality`."""

    def __init__(self, reception: Reception, row: Row, quality: dict[int, MessageQuality]) -> None:
        self._reception = reception
        self._messages = dict(row.transmissions)
        self._quality = quality

    def cancel(self, stream: Stream, symbols: Samples, known: Flags) -> None:
        self._reception.remove(_layer(stream), symbols, known)

    def equalised(self, streams: Sequence[Stream]) -> list[tuple[Stream, Samples, Floats32]]:
        found = []
        for stream in sorted(streams, key=lambda stream: -stream.share):
            quality = self._quality[self._messages[stream]]
            if packets := self._reception.read(_layer(stream)):
                found.append((stream, *packets))
                quality.nats += float(np.log1p(packets[1]).mean())
            elif self._reception.margin(_layer(stream)) > _CERTAIN:
                quality.missed.add(stream.position)
        return found


class AirNode:
    """The node at `position`, for one burst. It knows the plan, whom to expect, and its own messages."""

    def __init__(self, plan: Plan, position: int, frequency_hz: float, sample_rate_hz: float) -> None:
        self.plan = plan
        self.position = position
        self.layout = layout_of(plan)
        self._node = Node(plan, position, self.layout.packets)
        self._sample_rate_hz = sample_rate_hz
        self._slip_per_cfo = sample_rate_hz / frequency_hz
        self._senders: dict[int, Sender] = {}
        self.quality: dict[int, MessageQuality] = defaultdict(MessageQuality)
        """By message."""

    def load(self, payloads: Bits) -> None:
        self._node.load(payloads)

    def expect(self, expected: Sequence[ExpectedSender]) -> None:
        """Only these senders are looked for."""
        for sender in expected:
            trusted = sender.position in (0, self.position)
            gaps = not trusted and self.plan.on_failure == "silent"
            self._senders[sender.position] = Sender(
                sender.cfo_hz / self._sample_rate_hz, sender.power, gaps, trusted
            )

    def frame(self, block: int) -> Samples | None:
        """What to repeat on the air during `block`. None when there is nothing to send."""
        symbols = np.zeros(self.layout.symbols, np.complex64)
        for stream, packets, sent in self._node.outgoing(block):
            if sent.any():
                amplitude = np.float32(math.sqrt(stream.share))
                symbols += amplitude * self.layout.assemble(_layer(stream).identity, packets, sent)
        return to_frame(symbols) if symbols.any() else None

    def receive(self, block: int, samples: Samples) -> Decision | None:
        reception = Reception(samples, self.layout, self._slip_per_cfo, self._senders)
        return self._node.receive(block, _Heard(reception, self.plan.schedule.row(block), self.quality))

"""A route node at sample level: frames to transmit, and captures to decode."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from msgspec import Struct

from sdrcoop.arrays import Bits, Flags, Floats32, Samples
from sdrcoop.phy.frame import Layout
from sdrcoop.phy.reception import Layer, Reception, Sender, compile_kernels
from sdrcoop.phy.waveform import hashed, to_frame
from sdrcoop.relay.node import Decision, Node
from sdrcoop.relay.plan import Plan, Stream

_CERTAIN = 12
"""A stream with this margin is always found, even if half of its packets were left out."""


class ExpectedSender(Struct, frozen=True):
    """What sounding told a receiver about the node at `position`, which may be itself."""

    position: int
    cfo_hz: float
    power: float
    """Expected, against full scale."""


def layout_of(plan: Plan, block: int | None = None) -> Layout:
    """The frame of `block`, or else of the longest slot. All have one length, and equally many packets."""
    longest = max(plan.version(stream).symbols for stream in plan.streams)
    symbols = longest if block is None else plan.symbols_in(block)
    return Layout(symbols, longest if symbols < longest else 0)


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
    """How a node fared in reading one message, from what the receiver itself knows.

    The streams that carry a message add up in information, so each figure is that of one link worth as much
    as all of them. The three losses add up: `sinr_db` plus all of them is what the node would have had in a
    quiet room, without echoes and with its own transmitter off. Each is None if nothing was read.

    Attributes:
        nats: The information obtained, in nats a symbol.
        missed: The positions that should have been found, and were not.
        interference_nats: What blanking pulses and excising narrowband interference took.
        echo_nats: What the equaliser could not recover from the echoes of the wanted streams.
        self_interference_nats: What was lost to the phase noise and distortion of the node's own signal.

    >>> quality = MessageQuality(nats=math.log(2), interference_nats=math.log(3 / 2))
    >>> round(quality.sinr_db, 2), round(quality.interference_loss_db, 2), round(quality.echo_loss_db, 2)
    (0.0, 3.01, 0.0)
    """

    nats: float = 0.0
    missed: set[int] = field(default_factory=set)
    interference_nats: float = 0.0
    echo_nats: float = 0.0
    self_interference_nats: float = 0.0

    @property
    def sinr_db(self) -> float | None:
        """The SINR obtained. Under pulses, it is the steady SINR that would be worth as much."""
        return _sinr_db(self.nats) if self.nats else None

    @property
    def interference_loss_db(self) -> float | None:
        return self._loss_db(0.0, self.interference_nats)

    @property
    def echo_loss_db(self) -> float | None:
        return self._loss_db(self.interference_nats, self.echo_nats)

    @property
    def self_interference_loss_db(self) -> float | None:
        return self._loss_db(self.interference_nats + self.echo_nats, self.self_interference_nats)

    @property
    def losses_db(self) -> dict[str, float]:
        """The three losses by cause. It is empty if nothing was read."""
        losses = {
            "interference": self.interference_loss_db,
            "echo": self.echo_loss_db,
            "self_interference": self.self_interference_loss_db,
        }
        return {cause: float(db) for cause, db in losses.items() if db is not None}

    def _loss_db(self, counted: float, lost: float) -> float | None:
        return _sinr_db(self.nats + counted + lost) - _sinr_db(self.nats + counted) if self.nats else None


def _sinr_db(nats: float) -> float:
    return 10 * (nats + math.log(-math.expm1(-nats))) / math.log(10)


class _Heard:
    """The `Observation` of one capture. It notes how each message was read in `quality`."""

    def __init__(
        self, reception: Reception, plan: Plan, block: int, position: int, quality: dict[int, MessageQuality]
    ) -> None:
        self._reception = reception
        self._position = position
        self._plan, self._layout = plan, layout_of(plan, block)
        self._messages = dict(plan.schedule.row(block).transmissions)
        self._quality = quality

    def cancel(self, stream: Stream, symbols: Samples, known: Flags) -> None:
        self._reception.remove(_layer(stream), symbols, known)

    def equalised(self, streams: Sequence[Stream]) -> list[tuple[Stream, Samples, Floats32]]:
        found = []
        for stream in sorted(streams, key=lambda stream: -stream.share):
            quality = self._quality[self._messages[stream]]
            if heard := self._reception.read(_layer(stream)):
                symbols, sinr = heard.packets, heard.sinr
                version = self._plan.version(stream)
                if version.order > 2:
                    symbols, sinr = heard.by_symbol(self._layout, _layer(stream).identity)
                found.append((stream, symbols, sinr))
                worth = self._reception.information(heard, self._position, version.modulation)
                quality.nats += worth.obtained
                quality.interference_nats += max(worth.without_interference - worth.obtained, 0.0)
                quality.echo_nats += max(worth.without_echoes - worth.without_interference, 0.0)
                quality.self_interference_nats += worth.without_own_signal - worth.without_echoes
            elif self._reception.margin(_layer(stream)) > _CERTAIN:
                quality.missed.add(stream.position)
        return found


class AirNode:
    """The node at `position`, for one burst. It knows the plan, whom to expect, and its own messages."""

    def __init__(self, plan: Plan, position: int, frequency_hz: float, sample_rate_hz: float) -> None:
        compile_kernels()
        self.plan = plan
        self.position = position
        self.layout = layout_of(plan)
        self._node = Node(plan, position, self.layout.packets)
        self._sample_rate_hz = sample_rate_hz
        self._slip_per_cfo = sample_rate_hz / frequency_hz
        self._senders: dict[int, Sender] = {}
        self._narrowband = False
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
        layout = layout_of(self.plan, block)
        layers = [
            layout.assemble(_layer(stream).identity, packets, sent, math.sqrt(stream.share))
            for stream, packets, sent in self._node.outgoing(block)
            if sent.any()
        ]
        return to_frame(sum(layers[1:], layers[0])) if layers else None

    def receive(self, block: int, samples: Samples) -> Decision | None:
        reception = Reception(
            samples,
            layout_of(self.plan, block),
            self._slip_per_cfo,
            self._senders,
            narrowband=self._narrowband,
        )
        heard = _Heard(reception, self.plan, block, self.position, self.quality)
        decision = self._node.receive(block, heard)
        self._narrowband = reception.narrowband
        return decision

"""One node's part in one burst, on radios and in the simulator: what it sends, and its window decoder."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np

from sdrcoop.arrays import Bits, Flags, Floats32, Samples
from sdrcoop.coding import RedundancyVersion
from sdrcoop.coding.interference import Interferer, is_resolvable
from sdrcoop.errors import InputError
from sdrcoop.relay.plan import Plan, Stream


class Observation(Protocol):
    """One block as one node heard it, less what has been cancelled so far.

    The channel scrambles each stream and the observation undoes it: symbols here are the code's own.
    """

    def cancel(self, stream: Stream, symbols: Samples, known: Flags) -> None:
        """Remove the packets of `stream` that are `known`, unless the sender left them out.

        `symbols` is complex64[packets, symbols], and must not be changed. For the node's own streams, `known`
        is what it sent.
        """

    def equalised(self, streams: Sequence[Stream]) -> list[tuple[Stream, Samples, Floats32]]:
        """For the streams of one layer, z = x + noise at unit gain, and each packet's linear SINR.

        The SINR is 0 for a packet that was left out or not heard. It may be given for each symbol. A
        coherent channel gives one entry for the whole layer, and a stream that was not found may be missing.
        """


@runtime_checkable
class AlignedObservation(Protocol):
    """What an `Observation` may also offer, if it hears all senders' symbols at the same instants."""

    def interferer(self, stream: Stream) -> Interferer | None:
        """The strongest other signal that is left beside `stream`, if there is one."""


@dataclass(frozen=True)
class Decision:
    """What a node made of one message."""

    message: int
    payload: Bits
    """uint8[packets, payload_bits]. A failed packet has its best-guess bits."""
    ok: Flags
    """Whether each packet's CRC held."""


@dataclass
class _Held:
    """A message that a node holds. It is encoded when it is first needed, and each version mapped once."""

    payload: Bits
    ok: Flags
    words: Bits | None = None
    versions: dict[RedundancyVersion, Samples] = field(default_factory=dict)
    """The symbols of each redundancy version."""


class Node:
    """One node of a route, for one burst: what it sends, and what it makes of what it hears.

    In each block, first take `outgoing`; then, if the plan says that the node listens, call `receive`.

    Args:
        plan: What `make_plan` returned.
        position: The node's place in the route. The source is 0.
        packets: The packets in each message.

    >>> from sdrcoop.config import CodeConfig
    >>> from sdrcoop.relay import make_plan
    >>> source = Node(make_plan(np.ones((2, 2)), CodeConfig(), strategy="sh", messages=1), 0, packets=3)
    >>> source.load(np.zeros((1, 3, 1000), np.uint8))
    >>> [(stream.layer, symbols.shape) for stream, symbols, _ in source.outgoing(0)]
    [(0, (3, 1024))]
    """

    def __init__(self, plan: Plan, position: int, packets: int) -> None:
        if not 0 <= position < plan.nodes:
            raise InputError(f"a route of {plan.nodes} nodes has no position {position}")
        if packets < 1:
            raise InputError(f"a message has at least one packet, not {packets}")
        self.plan = plan
        self.position = position
        self.packets = packets
        self._code = plan.packet_code
        self._schedule = plan.schedule
        self._followed = {s for s in plan.streams if s.position != position and plan.follows(position, s)}
        self._versions = {
            s: plan.version(s) for s in plan.streams if s.position == position or s in self._followed
        }
        self._combined = {s for s in self._followed if s.layer in plan.layers_of(position)}
        self._to_hear = deque(b for b, row in enumerate(self._schedule.rows) if position in row.listeners)
        self._held: dict[int, _Held] = {}
        self._window: dict[int, Observation] = {}
        """The blocks that hold part of a message that this node has yet to decode."""

    def load(self, payloads: Bits) -> None:
        """Give the source its burst, uint8[messages, packets, payload_bits]."""
        if self.position != 0:
            raise InputError("only the source is given payloads")
        shape = (self.plan.messages, self.packets, self._code.payload_bits)
        if payloads.shape != shape:
            raise InputError(f"payloads must have shape {shape}, not {payloads.shape}")
        everything = np.ones(self.packets, np.bool_)
        self._held = {message: _Held(payload, everything) for message, payload in enumerate(payloads)}

    def outgoing(self, block: int) -> list[tuple[Stream, Samples, Flags]]:
        """Each stream of this node in `block`, its symbols at unit energy, and which packets are to be sent.

        The arrays are the node's own, and must not be changed.
        """
        # A message's bits are small beside its symbols, which can be made again if a block is repeated.
        for message, held in self._held.items():
            if held.words is not None and not self._still_needs(message, block):
                held.words = None
                held.versions.clear()
        return self._sending(block)

    def receive(self, block: int, observation: Observation) -> Decision | None:
        """Take in `block`, and decode the message that the schedule says it completes, if there is one."""
        if not self._to_hear or block != self._to_hear[0]:
            raise InputError(f"position {self.position} was given block {block} out of turn")
        self._to_hear.popleft()
        self._window[block] = observation
        row = self._schedule.row(block)
        for stream, symbols, sent in self._sending(block):
            observation.cancel(stream, symbols, sent)
        for stream, message in sorted(row.transmissions, key=lambda sent: sent.stream.layer):
            if message in self._held:
                self._cancel(block, stream, message)
        if self.position not in row.decisions:
            return None
        decision = self._decode(row.decisions[self.position])
        self._slide_window(decision.message)
        return decision

    def _decode(self, message: int) -> Decision:
        by_block: dict[int, list[Stream]] = defaultdict(list)
        for block, stream in self._schedule.carriers(message):
            if stream in self._combined:
                by_block[block].append(stream)
        heard = (
            (self._versions[stream], estimates, self._interferer(block, stream) or sinr)
            for block, streams in by_block.items()
            for stream, estimates, sinr in self._window[block].equalised(streams)
        )
        payload, ok = self._code.decode(heard, self.packets)
        self._held[message] = _Held(payload, ok)
        return Decision(message, payload, ok)

    def _interferer(self, block: int, stream: Stream) -> Interferer | None:
        """The sender whose constellation `stream` is demapped with. Otherwise all others count as noise."""
        observation, wanted = self._window[block], self._versions[stream].modulation
        if not (is_resolvable(wanted, self._code.modulation) and isinstance(observation, AlignedObservation)):
            return None
        # The limits of MH and local DF take interference to be Gaussian, and must not be beaten.
        if self.plan.rules.has_interference(self.plan.window):
            return None
        interferer = observation.interferer(stream)
        return interferer if interferer and is_resolvable(wanted, interferer.modulation) else None

    def _slide_window(self, decoded: int) -> None:
        """Drop the blocks that have nothing more to give, and cancel the `decoded` message in the rest."""
        for block in dict.fromkeys(block for block, _ in self._schedule.carriers(decoded)):
            if block not in self._window:
                continue
            transmissions = self._schedule.row(block).transmissions
            if any(s in self._combined and message not in self._held for s, message in transmissions):
                for stream, message in transmissions:
                    if message == decoded:
                        self._cancel(block, stream, message)
            else:
                del self._window[block]

    def _still_needs(self, message: int, block: int) -> bool:
        """Whether this node sends or cancels `message` in `block` or later."""
        return any(
            later >= block and (stream.position == self.position or stream in self._followed)
            for later, stream in reversed(self._schedule.carriers(message))
        )

    def _sending(self, block: int) -> list[tuple[Stream, Samples, Flags]]:
        sending = []
        for stream, message in self._schedule.row(block).transmissions:
            if stream.position == self.position:
                symbols = self._symbols(message, stream)
                ok = self._held[message].ok
                sending.append(
                    (stream, symbols, ok if self.plan.on_failure == "silent" else np.ones_like(ok))
                )
        return sending

    def _cancel(self, block: int, stream: Stream, message: int) -> None:
        """Remove from `block` what another node sent of `message`, as far as this node decoded it."""
        known = self._held[message].ok
        if stream in self._followed and known.any():
            self._window[block].cancel(stream, self._symbols(message, stream), known)

    def _symbols(self, message: int, stream: Stream) -> Samples:
        held = self._held.get(message)
        if held is None:
            raise InputError(
                f"position {self.position} is asked for message {message}, which it does not hold"
            )
        if held.words is None:
            held.words = self._code.encode(held.payload)
        version = self._versions[stream]
        if version not in held.versions:
            held.versions[version] = self._code.modulate(held.words, version)
        return held.versions[version]

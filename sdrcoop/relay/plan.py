"""What the nodes of a route agree on before a burst: the code, the strategy and each sender's streams."""

import functools
from collections.abc import Hashable
from typing import Literal, TypeAlias

from msgspec import Struct

from sdrcoop.coding import PacketCode, RedundancyVersion
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay.schedule import Schedule, schedule_of
from sdrcoop.strategies import STRATEGIES, Duplex, Rules, Strategy

OnFailure: TypeAlias = Literal["silent", "forward"]


class Stream(Struct, frozen=True, omit_defaults=True):
    """One sender's part of one layer. In half duplex it is that sender's slot."""

    position: int
    """The sender's place in the route. The source is 0."""
    layer: int
    """At least `position`. Layer l is meant for position l + 1, and is the last that this node waits for."""
    share: float
    """Of the sender's power."""
    start: int
    """Where its redundancy version starts in the codeword's circular buffer."""
    symbols: int | None = None
    """A packet's symbols in this slot, in half duplex. None stands for the code's own."""
    modulation: str | None = None
    """None stands for the code's own."""


class Plan(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """All that the nodes of a route must agree on. `make_plan` builds one."""

    nodes: int
    code: CodeConfig
    strategy: Strategy
    window: int | None
    on_failure: OnFailure
    messages: int
    """In a burst, after which the pipeline drains."""
    streams: tuple[Stream, ...]
    coherent: bool = False
    """Whether the streams of a layer add in amplitude. Otherwise each is a signal of its own."""
    duplex: Duplex = "full"

    def __post_init__(self) -> None:
        if self.strategy not in STRATEGIES:
            *others, last = map(repr, STRATEGIES)
            raise InputError(f"strategy is {', '.join(others)} or {last}, not {self.strategy!r}")
        if self.on_failure not in ("silent", "forward"):
            raise InputError(f"on_failure is 'silent' or 'forward', not {self.on_failure!r}")
        if self.nodes < 2 or (not self.rules.relays and self.nodes != 2):
            raise InputError(
                f"a route has at least two nodes, and a single hop exactly two; got {self.nodes}"
            )
        if self.messages < 1:
            raise InputError(f"a burst has at least one message, not {self.messages}")
        if self.window is not None and self.window < 1:
            raise InputError(f"window must be at least 1, not {self.window}")
        for stream in self.streams:
            if not (0 <= stream.position <= stream.layer < self.nodes - 1 and 0 < stream.share <= 1):
                raise InputError(f"{stream} does not fit a route of {self.nodes} nodes")
        if len({(stream.position, stream.layer) for stream in self.streams}) < len(self.streams):
            raise InputError("a sender has at most one stream in each layer")
        self._check_duplex()
        versions = {(stream.layer, (stream.start, stream.modulation)) for stream in self.streams}
        if self.coherent and len(versions) > len(dict(versions)):
            raise InputError("the streams of a coherent layer must send the same redundancy version")

    def _check_duplex(self) -> None:
        if self.duplex not in ("full", "half"):
            raise InputError(f"duplex is 'full' or 'half', not {self.duplex!r}")
        if self.duplex == "full":
            if any(stream.symbols is not None for stream in self.streams):
                raise InputError("in full duplex, every stream has the code's own length")
            return
        senders = [stream.position for stream in self.streams]
        if (
            senders[:1] != [0]
            or senders != sorted(senders)
            or any(s.layer != s.position for s in self.streams)
        ):
            raise InputError("in half duplex, the source and then the relays send their own layers, in order")
        if not self.rules.combines and len(senders) < self.nodes - 1:
            raise InputError(f"under {self.strategy!r}, every relay needs a slot")
        if self.window is not None:
            raise InputError("a window needs full duplex")
        if sum(self.version(stream).symbols for stream in self.streams) != self.packet_code.symbols:
            raise InputError(f"the slots must take the code's {self.packet_code.symbols} symbols together")

    @property
    def is_uniform(self) -> bool:
        """Whether all nodes send at once, in the code's own modulation.

        An agent of release 0.1.0 knows no other kind of plan, and would misread one.
        """
        return self.duplex == "full" and all(stream.modulation is None for stream in self.streams)

    @property
    def slots(self) -> tuple[float, ...] | None:
        """Each sender's share of the time in half duplex, which is 0 for a relay that is not needed."""
        if self.duplex == "full":
            return None
        symbols = {stream.position: self.version(stream).symbols for stream in self.streams}
        return tuple(symbols.get(sender, 0) / self.packet_code.symbols for sender in range(self.nodes - 1))

    def version(self, stream: Stream) -> RedundancyVersion:
        """What `stream` sends of each packet."""
        symbols = self.packet_code.symbols if stream.symbols is None else stream.symbols
        return RedundancyVersion(stream.start, symbols, stream.modulation or self.code.modulation)

    def symbols_in(self, block: int) -> int:
        """The symbols that one packet takes in `block`."""
        on_air = self.on_air(block)
        return self.version(on_air[0]).symbols if on_air else self.packet_code.symbols

    @property
    def rules(self) -> Rules:
        return STRATEGIES[self.strategy]

    @property
    def schedule(self) -> Schedule:
        return schedule_of(self)

    @property
    def blocks(self) -> int:
        return len(self.schedule.rows)

    @property
    def packet_code(self) -> PacketCode:
        return code_of(self.code)

    def on_air(self, block: int) -> tuple[Stream, ...]:
        return tuple(stream for stream, _ in self.schedule.row(block).transmissions)

    def signal_of(self, stream: Stream) -> Hashable:
        """A name that is shared by streams that add in amplitude, and by no others."""
        return stream.layer if self.coherent else (stream.position, stream.layer)

    def layers_of(self, position: int) -> range:
        """The layers whose LLRs the node at `position` adds."""
        return range(max(position - self.rules.span(self.window, position), 0), position)

    def listens(self, position: int, block: int) -> bool:
        """Whether `block` holds anything that the node at `position` decodes from."""
        return position in self.schedule.row(block).listeners

    def follows(self, position: int, stream: Stream) -> bool:
        """Whether the node at `position` ever decodes from or cancels `stream`. If not, it is noise there."""
        if stream.position > position and not self.rules.cancels:
            return False
        return (stream.layer if self.coherent else stream.position) >= self.layers_of(position).start


@functools.lru_cache(maxsize=64)
def code_of(code: CodeConfig) -> PacketCode:
    return PacketCode(code.info_bits, code.rate, code.modulation, code.iterations)

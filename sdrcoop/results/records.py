"""The rows of a run's log. Each record's fields are its table's columns."""

from typing import Literal

from msgspec import Struct

from sdrcoop.config.experiment import DuplexMode
from sdrcoop.routing import Codewords
from sdrcoop.strategies import STRATEGIES, Strategy

RunKind = Literal["measure", "run", "simulate"]
Role = Literal["chosen", "alternative", "search", "confirmation"]


class RadioRecord(Struct, frozen=True, kw_only=True):
    """A node's radio, and the settings that it really took.

    Attributes:
        node: The node's name.
        kind: "real", "virtual" or "simulated".
        model, serial, firmware: As the radio reports them.
        agent_version: The version of sdrcoop that the node's agent ran.
        frequency_hz, sample_rate_hz, tx_gain_db, rx_gain_db: The reference settings, read back.
    """

    node: str
    kind: str
    model: str
    serial: str
    firmware: str
    agent_version: str
    frequency_hz: float
    sample_rate_hz: float
    tx_gain_db: float
    rx_gain_db: float


class Event(Struct, frozen=True, kw_only=True):
    """Something that happened in a run.

    Attributes:
        time: Seconds since 1970.
        kind: A fixed word, such as "node_fault". docs/run-folder.md lists them.
        node: The node that it concerns, if it is one.
        message: What the user was told.

    >>> Event(time=0.0, kind="resumed", node=None, message="Resuming the run.").kind
    'resumed'
    """

    time: float
    kind: str
    node: str | None
    message: str


class Scheme(Struct, frozen=True, kw_only=True):
    """A strategy on one route.

    Attributes:
        id: Its number in the run, from 1.
        slot: The index of the `[[scheme]]` table that it serves. Re-routing gives one table several schemes.
        sounding: The id of the sounding that it was routed on.
        strategy, route, codewords, window: As in `SchemeConfig`.
        coherent: Whether a layer's streams add in amplitude, as on the ideal channel. On radios they do not.
        rate: The paper's rate at `power_db` 0, in bits per real channel use.
        limit_db: The lowest `power_db` at which a Gaussian code would work on that sounding, if any would.
            It allows for what relays cannot cancel of their own signals. Under `[channel]` fading, it is the
            power at which the outage probability is `target_per`.
        bottleneck: The node that sets the limit. Without a limit, it is the slowest at `power_db` 0.
        dropped: The relays that pruning removed.
        payload_bits, packet_symbols: The size of a packet.
        plan: What its nodes agreed on, as JSON. The schedule follows from it.
        clustered: Whether one lost packet makes later losses in its burst likely. None if that is not known.
        duplex: "full", "half" or "muted".
        code: Its code in words, if that is not the experiment's.
        role: "chosen", or "alternative" for one of the next best routes. In a rate sweep, each code that is
            tried is a scheme, first as a "search" and then, on fresh packets, as a "confirmation".
        power_db: In a rate sweep, the power that it was tried at.
        clean_limit_db: The limit if relays cancelled their own signals perfectly.
        code_loss_db: On radios, how far over that limit the same code and decoder work on the ideal channel.
        fading_db: How far its links were known to fade when it was routed: their deviation, in dB.
        beside_full: Whether another scheme is in true full duplex. A muted one's label then says so.
    """

    id: int = 0
    slot: int
    sounding: int
    strategy: Strategy
    route: tuple[str, ...]
    codewords: Codewords
    window: int | None
    coherent: bool
    rate: float
    limit_db: float | None
    bottleneck: str
    dropped: tuple[str, ...]
    payload_bits: int
    packet_symbols: int
    plan: str
    clustered: bool | None = None
    duplex: DuplexMode = "full"
    code: str | None = None
    role: Role = "chosen"
    power_db: float | None = None
    clean_limit_db: float | None = None
    code_loss_db: float | None = None
    fading_db: float = 0.0
    beside_full: bool = False

    @property
    def seed_index(self) -> int:
        """With the experiment's seed, this gives each scheme its own payloads and noise."""
        return self.slot if self.role == "chosen" else 10**6 + self.id

    @property
    def label(self) -> str:
        """Its name in tables and figures, such as "DF a>b>c"."""
        notes: list[str] = [self.codewords] if self.codewords != "independent" else []
        notes += [f"last {self.window}"] if self.window else []
        notes += ["half duplex"] if self.duplex == "half" and STRATEGIES[self.strategy].relays else []
        notes += ["muted"] if self.duplex == "muted" and self.beside_full and len(self.route) > 2 else []
        notes += [self.code] if self.code else []
        return f"{self.strategy.upper()} {'>'.join(self.route)}" + (f" ({', '.join(notes)})" if notes else "")


class Burst(Struct, frozen=True, kw_only=True):
    """A group of messages that pass down a route together. In `simulate`, the record is of a chunk of many.

    Attributes:
        id: Its number in the run, in order of time.
        scheme: The scheme's id.
        power_db: The power that each sender used.
        number: Its number among the complete bursts at its `nominal_db`. It seeds the payloads.
        time: When it began, in seconds since 1970.
        complete: Its blocks count only if this is true.
        duration_s: How long it took.
        next_step: The controller's count of steps when it ended.
        nominal_db: The power that the sweep asked for. An automatic sweep adds the channel's drift to it.
        limit_db: The scheme's clean limit by the probes before this burst, if there were any.
    """

    id: int = 0
    scheme: int
    power_db: float
    number: int
    time: float
    complete: bool = False
    duration_s: float = 0.0
    next_step: int = 0
    nominal_db: float | None = None
    limit_db: float | None = None


class Probe(Struct, frozen=True, kw_only=True):
    """One link, as the probe before a burst found it.

    Attributes:
        burst: The burst's id.
        tx, rx: The sender and the receiver.
        snr_db: Its power at the reference gain, over the last sounding's noise. None if it was not heard.
        snr_std_db: The standard deviation that noise gives that measurement.
        cfo_hz: The sender's carrier minus the receiver's.
    """

    burst: int = 0
    tx: str
    rx: str
    snr_db: float | None
    snr_std_db: float
    cfo_hz: float | None = None


class Block(Struct, frozen=True, kw_only=True):
    """One block at one receiving node, and the message that the node decided after it, if any.

    In `simulate` it holds a node's totals over a chunk.

    Attributes:
        burst: The burst's id.
        block: Its number in the burst, from 0.
        node: The receiver.
        message: The message that was decided.
        packets, packet_errors, bit_errors: That message's counts.
        bit_errors_squared: The sum over packets of the square of their bit errors.
        sinr_db: That of one link that would carry as much as the streams that the node combined.
        rx_gain_db: The RX gain that the capture was taken at.
        burst_packet_errors_squared, burst_bit_errors_squared: For a chunk, the sum over its bursts of the
            square of their errors.
        failed_bursts: For a chunk, how many of its bursts lost a packet.
        interference_loss_db, echo_loss_db, self_interference_loss_db: What each took from `sinr_db`, as far
            as the receiver can tell.
    """

    burst: int
    block: int
    node: str
    message: int | None = None
    packets: int = 0
    packet_errors: int = 0
    bit_errors: int = 0
    bit_errors_squared: int = 0
    sinr_db: float | None = None
    rx_gain_db: float | None = None
    burst_packet_errors_squared: int | None = None
    burst_bit_errors_squared: int | None = None
    failed_bursts: int | None = None
    interference_loss_db: float | None = None
    echo_loss_db: float | None = None
    self_interference_loss_db: float | None = None


class Point(Struct, frozen=True, kw_only=True):
    """The counts of one scheme at one power and one receiving node.

    Attributes:
        scheme: The scheme's id.
        power_db: The power of each sender.
        node: The receiver.
        bursts: How many `Burst` records it sums.
        duration_s: The time that they took.
        bits, bit_errors, packets, packet_errors: The counts. Bits are payload bits.
        ber_interval, per_interval: 95% intervals, which allow for errors that come in clusters.
        per_burst_interval: Another name for `per_interval`.
        sinr_db: The mean over its blocks.

    >>> where = {"scheme": 1, "power_db": 0.0, "node": "b", "bursts": 1, "duration_s": 0.5, "sinr_db": None}
    >>> ends = dict.fromkeys(("ber_interval", "per_interval", "per_burst_interval"), (0.0, 1.0))
    >>> point = Point(bits=8000, bit_errors=200, packets=8, packet_errors=2, **where, **ends)
    >>> point.per, point.ber
    (0.25, 0.025)
    """

    scheme: int
    power_db: float
    node: str
    bursts: int
    duration_s: float
    bits: int
    bit_errors: int
    packets: int
    packet_errors: int
    ber_interval: tuple[float, float]
    per_interval: tuple[float, float]
    per_burst_interval: tuple[float, float]
    sinr_db: float | None

    @property
    def ber(self) -> float:
        """The bit error rate."""
        return self.bit_errors / self.bits

    @property
    def per(self) -> float:
        """The packet error rate."""
        return self.packet_errors / self.packets

"""What a controller and an agent say to each other.

A message is two ZeroMQ frames: `PROTOCOL`, then a `Request` or a `Reply` in MessagePack. A request is
never sent twice. One that fails abandons its burst, which is then run again from the start.

Controllers and agents of different releases must understand each other. So a released message keeps its name
and its fields on the wire, and a released answer gains none: a new measurement is a new order with a new
answer. An order may gain a field with a default, which is then not sent. `Outcome` may gain fields too.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from sdrcoop.radio.protocol import RadioInfo, RadioSettings
from sdrcoop.relay import Plan
from sdrcoop.relay.on_air import ExpectedSender
from sdrcoop.wire.base import Index, Message
from sdrcoop.wire.base import Measured as Measured
from sdrcoop.wire.bench import BenchAnswer, BenchOrder
from sdrcoop.wire.sounding import SoundingAnswer, SoundingOrder

PROTOCOL = b"sdrcoop/1"
MAX_REQUEST_BYTES = 2 << 20
MAX_REPLY_BYTES = 32 << 20

HEARTBEAT_S = 0.25
LEASE_S = 3.0
"""An agent that hears nothing from its controller for this long silences its radio and lets go."""


class Hello(Message, frozen=True):
    """Take hold of the agent of this node. Answered by `Welcome`."""

    node: str


class Ping(Message, frozen=True):
    """Keep hold. Answered at once, even while the agent works."""


class Release(Message, frozen=True):
    """Silence the radio and let go."""


class Configure(Message, frozen=True):
    """Silence the radio, and set its tuning and reference gains. Answered by `Configured`."""

    settings: RadioSettings


class Silence(Message, frozen=True):
    pass


class MeasureNoise(Message, frozen=True):
    """Answered by `Noise`."""


class SendProbe(Message, frozen=True):
    """Transmit a probe, `power_db` over the reference gain."""

    identity: Index
    power_db: Annotated[float, Meta(le=0)] = 0.0


class MeasureLink(Message, frozen=True):
    """Answered by `LinkReading`. If `precise`, a weak link is captured again and again."""

    identity: Index
    precise: bool


class MeasureSelf(Message, frozen=True):
    """Transmit at the reference gain, listen, and cancel. Answered by `SelfReading`."""


class PrepareBurst(Message, frozen=True):
    """Only the source is sent `payloads`."""

    plan: Plan
    position: Index
    payloads: bytes | None
    muted: bool
    keep_captures: bool
    features: tuple[str, ...] = ()
    """What the plan uses that the first release lacks. Its agents ignore unknown fields of a plan, and would
    run another one. They refuse this field."""


class StartBurst(Message, frozen=True):
    power_db: float
    expected: tuple[ExpectedSender, ...] = field(name="hints")


class Send(Message, frozen=True):
    """Put this block's frame on the air. Answered by `Progress`."""

    block: Index


class Listen(Message, frozen=True):
    """Capture this block. `Progress` comes as soon as the samples are in, and decoding follows it."""

    block: Index


class FinishBurst(Message, frozen=True):
    """Silence the radio. Answered by the last `Progress`."""


class FetchCapture(Message, frozen=True):
    """Answered by `Recording`, after a burst that kept its captures."""

    block: Index


class Done(Message, frozen=True):
    pass


class Welcome(Message, frozen=True):
    version: str


class Configured(Message, frozen=True):
    settings: RadioSettings
    info: RadioInfo


class Noise(Measured, frozen=True):
    power: float


class LinkReading(Measured, frozen=True):
    power: float | None
    """None if the probe was not heard."""
    deviation: float = 0.0
    cfo_hz: float = 0.0
    backoff_db: float = 0.0


class SelfReading(Measured, frozen=True):
    power: float | None
    residual: float
    """What is left after cancelling, noise included."""
    backoff_db: float


class Outcome(Struct, frozen=True):
    """What came of one capture. `payload` and `ok` are packed bits, and empty without a `message`."""

    block: int
    rx_gain_db: float
    message: int | None = None
    payload: bytes = b""
    ok: bytes = b""
    sinr_db: float | None = None
    missed: tuple[int, ...] = ()
    """The positions whose part of the message should have been found, and was not."""
    losses_db: dict[str, float] = {}
    """What each impairment took from `sinr_db`, as far as the receiver can tell."""


class Progress(Measured, frozen=True):
    """What is new since the last `Progress`."""

    outcomes: tuple[Outcome, ...]
    seconds: dict[str, float]
    """Spent on each kind of work."""


class Recording(Message, frozen=True):
    samples: bytes
    """complex64, as the radio gave them."""
    backoff_db: float
    """How far the RX gain truly was under the reference."""


class Refusal(Message, frozen=True):
    """`input`: asking again will not help. `busy`: another controller holds the agent."""

    cause: Literal["input", "busy", "protocol", "fault"]
    problem: str


Order = (
    Hello
    | Ping
    | Release
    | Configure
    | Silence
    | MeasureNoise
    | SendProbe
    | MeasureLink
    | MeasureSelf
    | PrepareBurst
    | StartBurst
    | Send
    | Listen
    | FinishBurst
    | FetchCapture
    | BenchOrder
    | SoundingOrder
)
Answer = (
    Done
    | Welcome
    | Configured
    | Noise
    | LinkReading
    | SelfReading
    | Progress
    | Recording
    | Refusal
    | BenchAnswer
    | SoundingAnswer
)


class Request(Struct, frozen=True, forbid_unknown_fields=True):
    controller: Annotated[str, Meta(min_length=1, max_length=64)]
    sequence: Index
    order: Order
    sim_step: tuple[Index, Index] | None = field(default=None, name="moment")
    """The step and stream that a simulated radio seeks to. Hardware ignores it."""


class Reply(Struct, frozen=True):
    sequence: int | None
    """None when the request could not be read."""
    answer: Answer

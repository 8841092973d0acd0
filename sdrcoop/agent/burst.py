"""An agent's part in one burst."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from sdrcoop.agent.transceiver import Transceiver, UnclippedCapture
from sdrcoop.arrays import Samples
from sdrcoop.config.code import CodeConfig
from sdrcoop.errors import InputError
from sdrcoop.relay import Plan, Stream
from sdrcoop.relay.on_air import AirNode, ExpectedSender, draw_payloads, payload_shape, unpack_bits
from sdrcoop.wire.messages import Outcome, PrepareBurst, Progress, Recording, StartBurst

_MAX_NODES = 256
_MAX_MESSAGES = 64


@lru_cache(maxsize=16)
def _warm_up(code: CodeConfig, modulation: str | None) -> None:
    """Decode one frame of our own. Compiling in mid-burst would give the crystals time to drift."""
    streams = (Stream(0, 0, 1.0, 0, None, modulation),)
    plan = Plan(
        nodes=2, code=code, strategy="sh", window=None, on_failure="silent", messages=1, streams=streams
    )
    source, sink = (AirNode(plan, position, 1e9, 1e6) for position in (0, 1))
    source.load(draw_payloads(plan, ""))
    sink.expect([ExpectedSender(0, 0.0, 1.0)])
    sink.receive(0, np.resize(np.asarray(source.frame(0)), sink.layout.capture_samples))


class BurstRole:
    def __init__(self, radio: Transceiver, order: PrepareBurst) -> None:
        plan = order.plan
        if plan.nodes > _MAX_NODES or plan.messages > _MAX_MESSAGES or plan.coherent:
            raise InputError(
                f"radios take up to {_MAX_NODES} nodes and {_MAX_MESSAGES} messages, incoherent."
            )
        if unknown := set(order.features) - {"slots"}:
            raise InputError(f"its agent does not know {min(unknown)!r}. Upgrade sdrcoop on that host.")
        for modulation in {stream.modulation for stream in plan.streams}:
            _warm_up(plan.code, modulation)
        self._radio = radio
        self._order = order
        self._node = AirNode(
            plan, order.position, radio.reference.frequency_hz, radio.reference.sample_rate_hz
        )
        if order.payloads is not None:
            shape = payload_shape(plan)
            if len(order.payloads) != math.ceil(math.prod(shape) / 8):
                raise InputError("the payloads do not fit the plan.")
            self._node.load(unpack_bits(order.payloads, shape))
        self._on_air: Samples | None = None
        self._ready: dict[int, Samples | None] = {}
        self._undecoded: tuple[int, UnclippedCapture] | None = None
        self._next_block = 0
        self._captures: dict[int, UnclippedCapture] = {}
        self._outcomes: list[Outcome] = []
        self._seconds: dict[str, float] = defaultdict(float)

    def start(self, order: StartBurst) -> None:
        self._radio.silence()
        self._radio.set_gains(order.power_db if self._order.position < self._order.plan.nodes - 1 else 0.0)
        self._node.expect(order.expected)

    def send(self, block: int) -> None:
        frame = self._ready.pop(block) if block in self._ready else self._build(block)
        with self._timing("transmit"):
            if frame is not None or self._on_air is not None:
                self._radio.transmit(frame)
        self._on_air, self._next_block = frame, block + 1

    def listen(self, block: int) -> None:
        mute = self._order.muted and self._on_air is not None
        with self._timing("capture"):
            if mute:
                self._radio.silence()
            capture = self._radio.capture(self._node.layout.capture_samples)
            if mute:
                self._radio.transmit(self._on_air)
        self._undecoded = block, capture
        if self._order.keep_captures:
            self._captures[block] = capture

    def work_ahead(self) -> None:
        """Do what needs no radio, while other nodes use theirs: decode, or build the source's next frame."""
        if self._undecoded is not None:
            (block, capture), self._undecoded = self._undecoded, None
            with self._timing("decode"):
                self._outcomes.append(self._decode(block, capture))
        elif self._order.position == 0 and self._next_block not in self._ready:
            self._ready = {self._next_block: self._build(self._next_block)}

    def progress(self) -> Progress:
        progress = Progress(self._radio.take_overflows(), tuple(self._outcomes), dict(self._seconds))
        self._outcomes.clear()
        self._seconds.clear()
        return progress

    def recording(self, block: int) -> Recording:
        if block not in self._captures:
            raise InputError(f"no capture of block {block} was kept.")
        capture = self._captures[block]
        return Recording(capture.raw.astype("<c8").tobytes(), capture.backoff_db)

    def _build(self, block: int) -> Samples | None:
        with self._timing("encode"):
            return self._node.frame(block)

    def _decode(self, block: int, capture: UnclippedCapture) -> Outcome:
        rx_gain_db = self._radio.reference.rx_gain_db - capture.backoff_db
        decision = self._node.receive(block, capture.samples)
        if decision is None:
            return Outcome(block, rx_gain_db)
        payload, ok = (np.packbits(bits).tobytes() for bits in (decision.payload, decision.ok))
        quality = self._node.quality[decision.message]
        missed = tuple(sorted(quality.missed))
        return Outcome(
            block, rx_gain_db, decision.message, payload, ok, quality.sinr_db, missed, quality.losses_db
        )

    @contextmanager
    def _timing(self, work: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[work] += time.perf_counter() - began

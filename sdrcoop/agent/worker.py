"""The two threads that touch an agent's radio, so that the thread that serves its socket never waits for it.

One carries out orders. The other silences the radio when a lease lapses, even during a long decode.
"""

import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

import msgspec
import zmq

from sdrcoop.agent.orders import OrderHandler
from sdrcoop.agent.transceiver import Lease, Transceiver
from sdrcoop.errors import SdrcoopError
from sdrcoop.wire import messages as m

logger = logging.getLogger(__name__)

_REOPEN_S = 1.0
_STOP_S = 8.0


def reply_frames(peer: bytes, sequence: int | None, answer: m.Answer) -> list[bytes]:
    return [peer, m.PROTOCOL, msgspec.msgpack.encode(m.Reply(sequence, answer))]


class Worker:
    """Takes work from the serving thread, and hands replies back to it on the socket `replies`."""

    def __init__(self, node: str, radio: Transceiver, context: zmq.Context[zmq.Socket[bytes]]) -> None:
        self._node = node
        self._radio = radio
        self._orders: queue.SimpleQueue[tuple[Lease, bytes, m.Request] | None] = queue.SimpleQueue()
        self._silences: queue.SimpleQueue[Callable[[m.Answer], None] | None] = queue.SimpleQueue()
        self._sending = threading.Lock()
        address = f"inproc://replies-{uuid.uuid4()}"
        with ExitStack() as stack:
            self.replies = stack.enter_context(context.socket(zmq.PULL))
            self._outbox = stack.enter_context(context.socket(zmq.PUSH))
            self._outbox.linger = 0
            self.replies.bind(address)
            self._outbox.connect(address)
            self._sockets = stack.pop_all()
        # They are daemons, so that a frozen backend cannot keep the process from ending.
        self._working = threading.Thread(target=self._work, name=f"worker {node}", daemon=True)
        self._silencing = threading.Thread(target=self._silence, name=f"silencer {node}", daemon=True)

    def start(self) -> None:
        self._silencing.start()
        self._working.start()

    @property
    def waiting(self) -> int:
        return self._orders.qsize()

    def obey(self, lease: Lease, peer: bytes, request: m.Request) -> None:
        """Carry out the order in its turn, unless `lease` has lapsed by then."""
        self._orders.put((lease, peer, request))

    def end(self, lease: Lease, reply_to: tuple[bytes, int] | None = None) -> None:
        """Forbid transmitting under `lease` at once, and silence the radio as soon as it is free."""
        lease.lapsed = True
        self._silences.put(partial(self._reply, *reply_to) if reply_to else lambda _: None)

    def stop(self) -> bool:
        """Wait a few seconds at most for the radio to be closed. Returns False if it may be radiating."""
        self._silences.put(None)
        self._orders.put(None)
        deadline = time.monotonic() + _STOP_S
        for thread in (self._silencing, self._working):
            if thread.is_alive():
                thread.join(max(0.0, deadline - time.monotonic()))
        if self._silencing.is_alive():
            logger.warning("node %r may still be radiating: its radio has frozen. Unplug it.", self._node)
        return not self._silencing.is_alive()

    def close(self) -> None:
        with self._sending:
            self._sockets.close()

    def _reply(self, peer: bytes, sequence: int, answer: m.Answer) -> None:
        try:
            frames = reply_frames(peer, sequence, answer)
        except (TypeError, ValueError, OverflowError) as error:
            problem = f"the agent cannot encode its answer, which is a bug in sdrcoop: {error!a}"
            frames = reply_frames(peer, sequence, m.Refusal("input", problem))
        with self._sending:
            if not self._outbox.closed:
                self._outbox.send_multipart(frames)

    def _silence(self) -> None:
        while reply := self._silences.get():
            silent = self._radio.silence_if_lapsed()
            reply(m.Done() if silent else m.Refusal("fault", "its radio may still be radiating."))

    def _work(self) -> None:
        handler = OrderHandler(self._radio)
        try:
            while True:
                try:
                    item = self._orders.get(timeout=_REOPEN_S)
                except queue.Empty:
                    self._reopen()
                    continue
                if item is None:
                    return
                lease, peer, request = item
                if not lease.lapsed:
                    self._radio.work_under(lease)
                    handler.serve(request, partial(self._reply, peer, request.sequence))
        finally:
            self._radio.close()

    def _reopen(self) -> None:
        """A radio that failed, or that a killed agent left, may still be radiating. Opening it ends that."""
        try:
            self._radio.open()
        except SdrcoopError as error:
            logger.debug("node %r cannot open its radio: %s", self._node, error)

"""The controller's connection to one agent, with its heartbeat."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import zmq
from zmq.utils.monitor import recv_monitor_message

from sdrcoop.errors import InputError, NodeError
from sdrcoop.wire import messages as m
from sdrcoop.wire.keys import KeyPair

_DECODER = msgspec.msgpack.Decoder(m.Reply)
_HANDSHAKE = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@dataclass(frozen=True)
class Endpoint:
    address: str
    agent_key: bytes | None = None
    key: KeyPair | None = None
    inproc_address: str | None = None
    """For the heartbeats of an agent that is a thread of this process."""


class BusyError(NodeError):
    """Another controller holds the agent."""


class NoAnswerError(NodeError):
    """The agent has died, or cannot be reached. Only its host knows what to advise."""


class OutdatedAgentError(InputError):
    """The agent is of an earlier release, and does not know the order. The connection is still good."""


class Connection:
    """One attempt at a connection. After a fault it is closed, and nothing that was queued on it survives."""

    def __init__(self, node: str, endpoint: Endpoint, controller: str) -> None:
        self.node = node
        self._endpoint = endpoint
        self._controller = controller
        self.socket = self._open()
        self._monitor: zmq.Socket[bytes] | None = None
        self._closing = threading.Event()
        self._heart: threading.Thread | None = None
        try:
            if endpoint.inproc_address is None:  # a thread of ours has no keys to refuse
                self._monitor = self.socket.get_monitor_socket(_HANDSHAKE)
            self.socket.connect(endpoint.address)
        except zmq.ZMQError:
            self.close()
            raise
        self._order = ""
        self._heard = time.monotonic()
        self._sequence = 0
        self._deadline = 0.0
        self._timeout_s = 0.0

    def _open(self) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        socket.linger = 0
        socket.maxmsgsize = m.MAX_REPLY_BYTES
        socket.ipv6 = "[" in self._endpoint.address
        if self._endpoint.key and self._endpoint.agent_key:
            socket.curve_publickey = self._endpoint.key.public
            socket.curve_secretkey = self._endpoint.key.secret
            socket.curve_serverkey = self._endpoint.agent_key
        return socket

    def close(self) -> None:
        self._closing.set()
        if self._heart is not None:
            self._heart.join()
        self._close_monitor()
        self.socket.close()

    def _close_monitor(self) -> None:
        if self._monitor is not None:
            self.socket.disable_monitor()
            self._monitor.close(0)
            self._monitor = None

    def _start_heart(self) -> None:
        self._close_monitor()  # it explains only a failed handshake, and costs two open files
        heart = threading.Thread(
            target=self._beat, args=(self._open(),), name=f"heartbeat {self.node}", daemon=True
        )
        heart.start()
        self._heart = heart

    def _beat(self, socket: zmq.Socket[bytes]) -> None:
        """Heartbeats have a connection of their own, so that they never queue behind a large message."""
        ping = [m.PROTOCOL, msgspec.msgpack.encode(m.Request(self._controller, 0, m.Ping()))]
        with socket:
            socket.connect(self._endpoint.inproc_address or self._endpoint.address)
            while not self._closing.wait(m.HEARTBEAT_S):
                with suppress(zmq.Again):
                    socket.send_multipart(ping, zmq.NOBLOCK)
                while socket.poll(0):
                    socket.recv_multipart()
                    self._heard = time.monotonic()

    def send(self, sequence: int, order: m.Order, sim_step: tuple[int, int] | None, timeout_s: float) -> None:
        self._sequence, self._order, self._timeout_s = sequence, type(order).__name__, timeout_s
        self._deadline = time.monotonic() + timeout_s
        request = msgspec.msgpack.encode(m.Request(self._controller, sequence, order, sim_step))
        try:
            self.socket.send_multipart([m.PROTOCOL, request], zmq.NOBLOCK)
        except zmq.Again:
            self._deadline = 0.0  # `answer` says why

    def answer(self) -> m.Answer | None:
        """The answer to the last request, if it has come. Raises if it is a refusal, or will not come."""
        while self.socket.poll(0):
            reply = self._read(self.socket.recv_multipart())
            self._heard = time.monotonic()
            if reply.sequence in (self._sequence, None):
                return self._accept(reply.answer)
        now = time.monotonic()
        if now - self._heard > m.LEASE_S or not self._deadline:
            raise self._why_no_answer()
        if now > self._deadline:
            raise NodeError(
                self.node,
                f"its agent took over {self._timeout_s:g} s to answer. If the radio has frozen, it may still "
                "be radiating. Unplug it and plug it in again, and restart the agent.",
            )
        return None

    def _read(self, frames: list[bytes]) -> m.Reply:
        if len(frames) != 2 or frames[0] != m.PROTOCOL:
            raise InputError(
                f"node {self.node!r}: its agent speaks protocol {frames[0][:20].decode(errors='replace')!r}, "
                f"and this controller {m.PROTOCOL.decode()!r}. Install the same sdrcoop on both."
            )
        try:
            return _DECODER.decode(frames[1])
        except (msgspec.MsgspecError, ValueError) as error:
            raise NodeError(self.node, f"its agent's answer is malformed: {error}") from error

    def _accept(self, answer: m.Answer) -> m.Answer:
        if isinstance(answer, m.Refusal):
            if answer.cause == "input":
                raise InputError(f"node {self.node!r}: {answer.problem}")
            if answer.cause == "protocol":
                raise OutdatedAgentError(
                    f"node {self.node!r}: its agent's sdrcoop is older than this one, and does not "
                    f"understand the order {self._order}. Upgrade sdrcoop on the host of "
                    f"{self._endpoint.address}, and restart the agent. It said: {answer.problem}"
                )
            raise (BusyError if answer.cause == "busy" else NodeError)(self.node, answer.problem)
        if isinstance(answer, m.Welcome) and self._heart is None:
            self._start_heart()
        return answer

    def _why_no_answer(self) -> NodeError:
        address = self._endpoint.address
        events = set()
        while self._monitor is not None and self._monitor.poll(0):
            events.add(recv_monitor_message(self._monitor)["event"])
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            problem = f"the agent at {address} refused this controller's key. Add it to the agent's --allow."
        elif events:
            problem = f"the handshake with {address} failed. Check `agent_key` against the agent's --key."
        else:
            return NoAnswerError(self.node, f"no answer from its agent at {address}.")
        return NodeError(self.node, problem)

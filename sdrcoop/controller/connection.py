"""The controller's connection to one agent, with its heartbeat."""

import threading
import time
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


class BusyError(NodeError):
    """Another controller holds the agent."""


class Connection:
    """One attempt at a connection. After a fault it is closed, and nothing that was queued on it survives."""

    def __init__(self, node: str, endpoint: Endpoint, controller: str) -> None:
        self.node = node
        self._endpoint = endpoint
        self._controller = controller
        self.socket = self._open()
        self._monitor = self.socket.get_monitor_socket(_HANDSHAKE)
        self.socket.connect(endpoint.address)
        self._closing = threading.Event()
        self._heart = threading.Thread(target=self._beat, name=f"heartbeat {node}", daemon=True)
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
        if self._heart.ident is not None:
            self._heart.join()
        self.socket.disable_monitor()
        self._monitor.close(0)
        self.socket.close()

    def _beat(self) -> None:
        ping = [m.PROTOCOL, msgspec.msgpack.encode(m.Request(self._controller, 0, m.Ping()))]
        with self._open() as socket:
            socket.connect(self._endpoint.address)
            while not self._closing.wait(m.HEARTBEAT_S):
                if socket.poll(0, zmq.POLLOUT):
                    socket.send_multipart(ping)
                while socket.poll(0):
                    socket.recv_multipart()
                    self._heard = time.monotonic()

    def send(self, sequence: int, order: m.Order, sim_step: tuple[int, int] | None, timeout_s: float) -> None:
        self._sequence, self._timeout_s = sequence, timeout_s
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
            raise self._silence()
        if now > self._deadline:
            raise NodeError(self.node, f"its agent took over {self._timeout_s:g} s to answer. Restart it.")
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
            raise (BusyError if answer.cause == "busy" else NodeError)(self.node, answer.problem)
        if isinstance(answer, m.Welcome) and self._heart.ident is None:
            self._heart.start()
        return answer

    def _silence(self) -> NodeError:
        address = self._endpoint.address
        events = set()
        while self._monitor.poll(0):
            events.add(recv_monitor_message(self._monitor)["event"])
        if zmq.EVENT_HANDSHAKE_FAILED_AUTH in events:
            problem = f"the agent at {address} refused this controller's key. Add it to the agent's --allow."
        elif events and self._heart.ident is None:
            problem = f"the handshake with {address} failed. Check `agent_key` against the agent's --key."
        else:
            problem = (
                f"no answer from its agent at {address}. Check that `sdrcoop agent` runs, and the network."
            )
        return NodeError(self.node, problem)

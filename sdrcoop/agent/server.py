"""The agent: one radio, served to one controller at a time.

The serving thread owns the socket, checks keys, answers heartbeats and keeps the watchdog. It never touches
the radio, so that neither a long decode nor a frozen radio stops the agent from answering.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Collection
from contextlib import ExitStack, closing

import msgspec
import zmq
from zmq.utils import z85

from sdrcoop.agent.transceiver import Lease, Transceiver
from sdrcoop.agent.worker import Worker, reply_frames
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.radio.protocol import Radio
from sdrcoop.resources import as_shortage
from sdrcoop.results.provenance import package_version
from sdrcoop.wire import messages as m
from sdrcoop.wire.keys import KeyPair, is_loopback

logger = logging.getLogger(__name__)

ANY_PORT = "tcp://127.0.0.1:*"
DEFAULT_ADDRESS = "tcp://127.0.0.1:5710"
_TICK_S = 0.05
_MAX_WAITING = 8
_DECODER = msgspec.msgpack.Decoder(m.Request)


class Agent:
    """Binds `address` at once. `serve` then runs until `stop`.

    `limits` holds whatever a controller asks. A `transient` agent ends when its controller is gone.
    """

    def __init__(
        self,
        node: str,
        open_radio: Callable[[], Radio],
        limits: RadioConfig,
        address: str = DEFAULT_ADDRESS,
        *,
        key: KeyPair | None = None,
        allowed: Collection[bytes] = (),
        transient: bool = False,
    ) -> None:
        if bool(key) != bool(allowed) or not (is_loopback(address) or key):
            raise InputError(
                f"to serve on {address} the agent needs both its own key (--key) and the public keys of "
                "the controllers that it allows (--allow). `sdrcoop keys` makes them."
            )
        self._node = node
        self._transient = transient
        self._allowed = allowed
        self._stopping = threading.Event()
        self._lease: Lease | None = None
        self._sequence = 0
        self._heard = 0.0
        self._key_checks: zmq.Socket[bytes] | None = None
        self._resources = ExitStack()
        self.inproc_address = f"inproc://agent-{uuid.uuid4()}"
        """Where other threads of this process can reach an agent without keys, at no cost in open files."""
        try:
            # Keys are checked for a whole context, so an agent with keys needs one of its own.
            self._context = self._resources.enter_context(zmq.Context()) if key else zmq.Context.instance()
            self._socket = self._bind(address.replace("//localhost:", "//127.0.0.1:"), key)
            worker = Worker(node, Transceiver(open_radio, limits), self._context)
            self._worker = self._resources.enter_context(closing(worker))
        except zmq.ZMQError as error:
            self._resources.close()
            problem = f"cannot serve on {address}: {zmq.strerror(error.errno or 0)}."
            raise as_shortage(error) or SdrcoopError(problem) from error
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _bind(self, address: str, key: KeyPair | None) -> zmq.Socket[bytes]:
        if key:  # first, since ZeroMQ admits any key while nobody checks them
            self._key_checks = self._resources.enter_context(self._context.socket(zmq.REP))
            self._key_checks.linger = 0
            self._key_checks.bind("inproc://zeromq.zap.01")
        socket: zmq.Socket[bytes] = self._resources.enter_context(self._context.socket(zmq.ROUTER))
        socket.linger = 100
        socket.maxmsgsize = m.MAX_REQUEST_BYTES
        socket.rcvhwm = socket.sndhwm = 32
        socket.ipv6 = "[" in address
        socket.tcp_keepalive = 1  # so that the connections of vanished controllers do not pile up
        if key:
            socket.curve_publickey, socket.curve_secretkey = key.public, key.secret
            socket.curve_server = True
        socket.bind(self.inproc_address)
        socket.bind(address)
        return socket

    def stop(self) -> None:
        self._stopping.set()

    def serve(self) -> bool:
        """However this ends, the radio is silenced and closed. Returns False if it has frozen instead."""
        with self._resources:
            try:
                self._worker.start()
                self._poll_until_stopped()
            finally:
                self._let_go()
                silent = self._worker.stop()
                while self._worker.replies.poll(0):  # such as the answer to the `Release` that ended this
                    self._socket.send_multipart(self._worker.replies.recv_multipart())
        return silent

    def _poll_until_stopped(self) -> None:
        poller = zmq.Poller()
        for socket in filter(None, (self._socket, self._worker.replies, self._key_checks)):
            poller.register(socket, zmq.POLLIN)
        while not self._stopping.is_set():
            ready = dict(poller.poll(int(_TICK_S * 1000)))
            if self._worker.replies in ready:
                self._socket.send_multipart(self._worker.replies.recv_multipart())
            if self._key_checks is not None and self._key_checks in ready:
                self._key_checks.send_multipart(self._check_key(self._key_checks.recv_multipart()))
            if self._socket in ready:
                self._receive(*self._socket.recv_multipart())
            if self._lease is not None and time.monotonic() - self._heard > m.LEASE_S:
                logger.warning("node %r lost its controller, and is silencing its radio", self._node)
                self._let_go()

    def _check_key(self, request: list[bytes]) -> list[bytes]:
        """Answer a request of ZeroMQ's authentication protocol (RFC 27).

        pyzmq's own authenticator runs on asyncio, whose default loop on Windows cannot wait on its sockets.
        """
        version, number, _domain, _address, _identity, mechanism, *keys = request
        if mechanism == b"CURVE" and z85.encode(keys[0]) in self._allowed:
            return [version, number, b"200", b"OK", b"", b""]
        logger.warning("refused a controller whose key is not allowed")
        return [version, number, b"400", b"Unknown key", b"", b""]

    def _let_go(self, reply_to: tuple[bytes, int] | None = None) -> None:
        lease, self._lease = self._lease, None
        if lease is not None:
            self._worker.end(lease, reply_to)
        if self._transient:
            self.stop()

    def _receive(self, peer: bytes, *frames: bytes) -> None:
        try:
            request = _read(frames)
        except SdrcoopError as error:
            self._socket.send_multipart(reply_frames(peer, None, m.Refusal("protocol", str(error))))
            return
        if (answer := self._admit(peer, request)) is not None:
            self._socket.send_multipart(reply_frames(peer, request.sequence, answer))

    def _admit(self, peer: bytes, request: m.Request) -> m.Answer | None:
        """The answer, or None if the request has gone to the worker, which will give one."""
        order = request.order
        if self._lease is not None and self._lease.controller != request.controller:
            return m.Refusal("busy", "another controller holds its agent. Stop that one, or wait for it.")
        if isinstance(order, m.Hello):
            if order.node != self._node:
                return m.Refusal("input", f"the agent at that address serves {self._node!r}. Check `agent`.")
            self._lease, self._sequence = self._lease or Lease(request.controller), request.sequence
            self._heard = time.monotonic()
            return m.Welcome(package_version())
        if self._lease is None:
            return m.Refusal("fault", "its agent lost touch with this controller, and silenced the radio.")
        self._heard = time.monotonic()
        if isinstance(order, m.Ping):
            return m.Done()
        if isinstance(order, m.Release):
            self._let_go((peer, request.sequence))
            return None
        if request.sequence <= self._sequence or self._worker.waiting >= _MAX_WAITING:
            return m.Refusal("fault", "a request came twice, out of order, or on top of too many others.")
        self._sequence = request.sequence
        self._worker.obey(self._lease, peer, request)
        return None


def _read(frames: tuple[bytes, ...]) -> m.Request:
    if len(frames) != 2 or not frames[0].startswith(b"sdrcoop/"):
        raise SdrcoopError("the message is not one of sdrcoop's.")
    if frames[0] != m.PROTOCOL:
        theirs = frames[0][:20].decode(errors="replace")
        raise SdrcoopError(f"the agent speaks protocol {m.PROTOCOL.decode()}, and the controller {theirs!r}.")
    try:
        return _DECODER.decode(frames[1])
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise SdrcoopError(f"the message is malformed: {str(error)[:200]}") from error

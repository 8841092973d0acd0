"""The agent: one radio, served to one controller at a time.

The serving thread owns the socket, answers heartbeats and keeps the watchdog. A worker thread carries out
orders, so that a long decode or a frozen radio never stops the agent from answering.
"""

import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import msgspec
import zmq
from zmq.auth.thread import ThreadAuthenticator

from sdrcoop.agent.orders import OrderHandler
from sdrcoop.agent.transceiver import Transceiver
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.radio.protocol import Radio
from sdrcoop.results.provenance import package_version
from sdrcoop.wire import messages as m
from sdrcoop.wire.keys import KeyPair, is_loopback

logger = logging.getLogger(__name__)

ANY_PORT = "tcp://127.0.0.1:*"
DEFAULT_ADDRESS = "tcp://127.0.0.1:5710"
_TICK_S = 0.05
_REOPEN_S = 1.0
_MAX_WAITING = 8
_DECODER = msgspec.msgpack.Decoder(m.Request)


class _AllowList:
    """The credentials provider that pyzmq's authenticator asks."""

    def __init__(self, keys: Collection[bytes]) -> None:
        self._keys = keys

    def callback(self, domain: str, key: bytes) -> bool:
        if key not in self._keys:
            logger.warning("refused a controller whose key is not allowed")
        return key in self._keys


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
        self._radio = Transceiver(open_radio, limits)
        self._orders: queue.Queue[tuple[bytes, m.Request] | None] = queue.Queue()
        self._stopping = threading.Event()
        self._holder: str | None = None
        self._sequence = 0
        self._heard = 0.0
        self._resources = ExitStack()
        # The authenticator serves a whole context, so an agent with keys needs one of its own.
        self._context = self._resources.enter_context(zmq.Context()) if key else zmq.Context.instance()
        try:
            self._socket = self._bind(address.replace("//localhost:", "//127.0.0.1:"), key, allowed)
        except zmq.ZMQError as error:
            self._resources.close()
            raise SdrcoopError(f"cannot serve on {address}: {zmq.strerror(error.errno or 0)}.") from error
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def _bind(self, address: str, key: KeyPair | None, allowed: Collection[bytes]) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self._resources.enter_context(self._context.socket(zmq.ROUTER))
        socket.linger = 100
        socket.maxmsgsize = m.MAX_REQUEST_BYTES
        socket.rcvhwm = socket.sndhwm = 32
        socket.ipv6 = "[" in address
        socket.tcp_keepalive = 1  # so that the connections of vanished controllers do not pile up
        if key:
            authenticator = ThreadAuthenticator(self._context)
            authenticator.start()
            self._resources.callback(authenticator.stop)
            authenticator.configure_curve_callback("*", _AllowList(allowed))
            socket.curve_publickey, socket.curve_secretkey = key.public, key.secret
            socket.curve_server = True
        socket.bind(address)
        return socket

    def stop(self) -> None:
        self._stopping.set()

    def serve(self) -> None:
        """However this ends, the radio is silenced and closed."""
        with self._resources, self._worker() as answers:
            poller = zmq.Poller()
            poller.register(self._socket, zmq.POLLIN)
            poller.register(answers, zmq.POLLIN)
            while not self._stopping.is_set():
                ready = dict(poller.poll(int(_TICK_S * 1000)))
                if answers in ready:
                    self._socket.send_multipart(answers.recv_multipart())
                if self._socket in ready:
                    self._receive(*self._socket.recv_multipart())
                if self._holder is not None and time.monotonic() - self._heard > m.LEASE_S:
                    logger.warning("node %r lost its controller, and is silencing its radio", self._node)
                    self._let_go()

    @contextmanager
    def _worker(self) -> Iterator[zmq.Socket[bytes]]:
        address = f"inproc://answers-{uuid.uuid4()}"
        with self._context.socket(zmq.PULL) as answers:
            answers.bind(address)
            thread = threading.Thread(target=self._work, args=(address,), name=f"worker {self._node}")
            thread.start()
            try:
                yield answers
            finally:
                self._let_go()
                self._orders.put(None)
                thread.join()

    def _work(self, address: str) -> None:
        handler = OrderHandler(self._radio)
        with self._context.socket(zmq.PUSH) as answers:
            answers.linger = 0
            answers.connect(address)
            try:
                while True:
                    try:
                        item = self._orders.get(timeout=_REOPEN_S)
                    except queue.Empty:
                        self._reopen()
                        continue
                    if item is None:
                        return
                    peer, request = item
                    if request.controller == self._holder:
                        handler.serve(request, partial(_reply, answers, peer, request.sequence))
            finally:
                self._radio.close()

    def _reopen(self) -> None:
        """A radio that failed, or that a killed agent left, may still be radiating. Opening it ends that."""
        if not self._radio.is_open:
            try:
                self._radio.open()
            except Exception as error:
                logger.debug("node %r cannot open its radio: %s", self._node, error)

    def _let_go(self) -> None:
        self._holder = None
        self._radio.forbidden = True
        self._radio.force_silence()
        if self._transient:
            self.stop()

    def _receive(self, peer: bytes, *frames: bytes) -> None:
        try:
            request = _read(frames)
        except SdrcoopError as error:
            _reply(self._socket, peer, None, m.Refusal("protocol", str(error)))
            return
        answer = self._admit(request)
        if answer is None:
            self._orders.put((peer, request))
        else:
            _reply(self._socket, peer, request.sequence, answer)

    def _admit(self, request: m.Request) -> m.Answer | None:
        """The answer to anything that the worker need not see."""
        order = request.order
        if self._holder not in (None, request.controller):
            return m.Refusal("busy", "another controller holds its agent. Stop that one, or wait for it.")
        if isinstance(order, m.Hello):
            if order.node != self._node:
                return m.Refusal("input", f"the agent at that address serves {self._node!r}. Check `agent`.")
            self._holder, self._sequence = request.controller, request.sequence
            self._heard = time.monotonic()
            self._radio.forbidden = False
            return m.Welcome(package_version())
        if self._holder is None:
            return m.Refusal("fault", "its agent lost touch with this controller, and silenced the radio.")
        self._heard = time.monotonic()
        if isinstance(order, m.Ping):
            return m.Done()
        if isinstance(order, m.Release):
            self._let_go()
            return m.Done()
        if request.sequence <= self._sequence or self._orders.qsize() >= _MAX_WAITING:
            return m.Refusal("fault", "a request came twice, out of order, or on top of too many others.")
        self._sequence = request.sequence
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


def _reply(socket: zmq.Socket[bytes], peer: bytes, sequence: int | None, answer: m.Answer) -> None:
    socket.send_multipart([peer, m.PROTOCOL, msgspec.msgpack.encode(m.Reply(sequence, answer))])

"""Where a node's agent runs: in a thread, in a process of ours, or as somebody's service."""

import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Protocol

import msgspec

from sdrcoop.agent.server import ANY_PORT, Agent
from sdrcoop.config.testbed import NodeConfig, Testbed
from sdrcoop.controller.connection import Endpoint
from sdrcoop.errors import InputError, NodeError, SdrcoopError
from sdrcoop.radio import check_backend, open_radio
from sdrcoop.radio.air import Air
from sdrcoop.wire.keys import is_loopback, load_key_pair, load_public_key

_START_S = 60.0
_EXIT_S = 10.0


class Host(Protocol):
    def start(self) -> None:
        """Begin to start the agent, unless it is running."""

    def endpoint(self) -> Endpoint:
        """Wait until it serves."""

    def stop(self) -> None: ...


class ThreadHost:
    """Simulated radios share one air, so their agents are threads. They still speak over TCP."""

    def __init__(self, testbed: Testbed, name: str, air: Air) -> None:
        self._make = partial(Agent, name, partial(air.radio, name), testbed.radio_of(name), ANY_PORT)
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._thread is None or not self._thread.is_alive():
            self.agent = self._make()
            self._thread = threading.Thread(target=self.agent.serve, name="agent", daemon=True)
            self._thread.start()

    def endpoint(self) -> Endpoint:
        return Endpoint(self.agent.address)

    def stop(self) -> None:
        if self._thread is not None:
            self.agent.stop()
            self._thread.join()


class ProcessHost:
    """An agent that holds hardware is its own process, so that it outlives the controller to silence it."""

    def __init__(self, testbed: Testbed, name: str) -> None:
        self._testbed = testbed
        self._name = name
        self._setup = msgspec.json.encode((testbed, name)) + b"\n"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        if self.process is not None and self.process.poll() is None:
            return
        self.stop()
        # Its own session keeps Ctrl-C from it. -P keeps files in the user's folder from being imported.
        command = [sys.executable, "-P", "-m", "sdrcoop.agent.child"]
        pipe = subprocess.PIPE
        self.process = process = subprocess.Popen(command, stdin=pipe, stdout=pipe, start_new_session=True)
        self._address: Future[bytes] = Future()
        threading.Thread(target=self._greet, args=(process, self._address), daemon=True).start()

    def _greet(self, process: subprocess.Popen[bytes], address: Future[bytes]) -> None:
        line = b""
        with suppress(OSError, ValueError):
            if process.stdin and process.stdout:
                process.stdin.write(self._setup)
                process.stdin.flush()
                line = process.stdout.readline()
        address.set_result(line)

    def endpoint(self) -> Endpoint:
        with suppress(TimeoutError):
            if line := self._address.result(_START_S):
                return Endpoint(line.decode().strip())
        raise NodeError(self._name, "its agent's process did not start. Run `sdrcoop doctor`.")

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            try:
                process.communicate(timeout=_EXIT_S)  # the end of its input tells it to silence and exit
            except subprocess.TimeoutExpired:
                process.kill()
                process.communicate()
            if process.returncode:
                # A killed agent leaves its radio's LO on.
                with suppress(SdrcoopError):
                    open_radio(self._testbed, self._name).close()


class ServiceHost:
    """An `sdrcoop agent` that somebody else keeps running."""

    def __init__(self, testbed: Testbed, node: NodeConfig, address: str) -> None:
        if "*" in address or not (is_loopback(address) or node.agent_key):
            raise InputError(
                f"node {node.name!r}: {address} must name one host and port, and off this machine it needs "
                "`agent_key` on the node and `key` under [control]. `sdrcoop keys` makes them."
            )
        self._endpoint = Endpoint(address)
        if node.agent_key:
            if not testbed.control.key:
                raise InputError(f"node {node.name!r} has an `agent_key`, so [control] needs a `key`.")
            self._endpoint = Endpoint(
                address, load_public_key(node.agent_key), load_key_pair(testbed.control.key)
            )

    def start(self) -> None:
        pass

    def endpoint(self) -> Endpoint:
        return self._endpoint

    def stop(self) -> None:
        pass


def hosts_for(testbed: Testbed, air: Air | None = None) -> dict[str, Host]:
    """On the "sim" backend every address is ignored, so that a lab's file can be rehearsed as it is."""
    if testbed.radio.backend == "sim":
        air = air or Air(testbed)
        return {name: ThreadHost(testbed, name, air) for name in testbed.names}
    if not all(node.agent for node in testbed.nodes):
        check_backend(testbed.radio.backend)
    return {
        node.name: ServiceHost(testbed, node, node.agent) if node.agent else ProcessHost(testbed, node.name)
        for node in testbed.nodes
    }

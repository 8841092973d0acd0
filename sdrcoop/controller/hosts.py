"""Where a node's agent runs: in a thread, in a process of ours, or as somebody's service."""

import logging
import subprocess
import sys
import threading
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, Protocol

import msgspec

from sdrcoop.agent.backend import CheckedRadio
from sdrcoop.agent.server import ANY_PORT, Agent
from sdrcoop.config.testbed import NodeConfig, Testbed
from sdrcoop.controller.connection import Endpoint
from sdrcoop.errors import InputError, NodeError, SdrcoopError
from sdrcoop.radio import check_backend, open_radio
from sdrcoop.radio.air import Air
from sdrcoop.resources import reserve_files
from sdrcoop.wire.keys import is_loopback, load_key_pair, load_public_key

logger = logging.getLogger(__name__)

_START_S = 60.0
_EXIT_S = 10.0
_FILES_A_NODE = 6
"""Open files: two sockets with a connection each, and two pipes to an agent's process."""
_FILES_A_SIMULATED_NODE = 8
"""The controller's two sockets, the agent's three and its port, and both ends of one TCP connection."""


class Host(Protocol):
    def start(self) -> None:
        """Begin to start the agent, unless it is running."""

    def endpoint(self) -> Endpoint:
        """Wait until it serves."""

    def advice(self) -> str:
        """Why the agent may not be answering, and what to do."""

    def stop(self) -> None: ...


class ThreadHost:
    """Simulated radios share one air, so their agents are threads. Their orders still go over TCP."""

    def __init__(self, testbed: Testbed, name: str, air: Air) -> None:
        self._make = partial(Agent, name, partial(air.radio, name), testbed.radio_of(name), ANY_PORT)
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        if self._thread is None or not self._thread.is_alive():
            self.agent = self._make()
            self._thread = threading.Thread(target=self.agent.serve, name="agent", daemon=True)
            self._thread.start()

    def endpoint(self) -> Endpoint:
        return Endpoint(self.agent.address, inproc_address=self.agent.inproc_address)

    def advice(self) -> str:
        return "It is a thread of this program, which has stopped or is short of CPU time."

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
        # -P keeps files in the user's folder from being imported.
        command = [sys.executable, "-P", "-m", "sdrcoop.agent.child"]
        pipe = subprocess.PIPE
        self.process = process = subprocess.Popen(command, stdin=pipe, stdout=pipe, **_detached())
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

    def advice(self) -> str:
        status = self.process.poll() if self.process else None
        if status is None:
            return "Its process on this computer is stuck, or is short of CPU time or memory."
        ending = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
        return f"Its process on this computer {ending}."

    def stop(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            try:
                process.communicate(timeout=_EXIT_S)  # the end of its input tells it to silence and exit
            except subprocess.TimeoutExpired:
                process.kill()
                process.communicate()
            if process.returncode:
                self._silence_radio()

    def _silence_radio(self) -> None:
        """A killed agent leaves its radio's LO on. Opening the radio ends that, unless it has frozen."""
        problem: Future[str | None] = Future()

        def reopen() -> None:
            try:
                CheckedRadio(partial(open_radio, self._testbed, self._name)).close()
                problem.set_result(None)
            except SdrcoopError as error:
                problem.set_result(str(error))

        threading.Thread(target=reopen, daemon=True).start()
        try:
            cause = problem.result(_EXIT_S + 2 * self._testbed.radio.timeout_s)
        except TimeoutError:
            cause = "the radio does not answer. Unplug it."
        if cause is not None:
            logger.warning("node %r may still be radiating: its agent died, and %s", self._name, cause)


def _detached() -> dict[str, Any]:
    """Options for `Popen` that keep Ctrl-C, and the closing of the terminal, from the new process."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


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

    def advice(self) -> str:
        return "Check that `sdrcoop agent` runs, and the network."

    def stop(self) -> None:
        pass


def hosts_for(testbed: Testbed, air: Air | None = None) -> dict[str, Host]:
    """On the "sim" backend every address is ignored, so that a lab's file can be rehearsed as it is."""
    count, simulated = len(testbed.nodes), testbed.radio.backend == "sim"
    reserve_files(count * (_FILES_A_SIMULATED_NODE if simulated else _FILES_A_NODE), f"{count} nodes")
    if simulated:
        air = air or Air(testbed)
        return {name: ThreadHost(testbed, name, air) for name in testbed.names}
    if not all(node.agent for node in testbed.nodes):
        check_backend(testbed.radio.backend)
    return {
        node.name: ServiceHost(testbed, node, node.agent) if node.agent else ProcessHost(testbed, node.name)
        for node in testbed.nodes
    }

"""All of a testbed's agents, commanded at once."""

import itertools
import logging
import time
import uuid
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from typing import Self, TypeVar

import zmq

from sdrcoop.config.testbed import Testbed
from sdrcoop.controller.connection import BusyError, Connection, NoAnswerError, OutdatedAgentError
from sdrcoop.controller.hosts import Host, ServiceHost, hosts_for
from sdrcoop.errors import NodeError, SdrcoopError
from sdrcoop.radio.protocol import RadioSettings
from sdrcoop.radio.safety import check_settings
from sdrcoop.resources import as_shortage
from sdrcoop.wire import messages as m

logger = logging.getLogger(__name__)

REQUEST_S = 180.0
"""The deadline of a request whose agent still answers heartbeats. It covers compiling on a small host."""

_RELEASE_S = 2.0
_TICK_MS = 50
_MAY_RADIATE = (
    "If the agent was killed, the radio may still be radiating. Restart the agent, or unplug the radio."
)

A = TypeVar("A", bound=m.Answer)


class Agents:
    """Leaving its `with` block, in any way, silences every radio and ends the agents that it started."""

    def __init__(self, testbed: Testbed, hosts: Mapping[str, Host] | None = None) -> None:
        self.testbed = testbed
        self.hosts = hosts_for(testbed) if hosts is None else hosts
        self.configured: dict[str, m.Configured] = {}
        self.versions: dict[str, str] = {}
        self.overflows: dict[str, int] = dict.fromkeys(testbed.names, 0)
        """Captures taken again after lost samples, for the caller to log and reset."""
        self.sim_step: tuple[int, int] | None = None
        """Sent with each request, for simulated radios."""
        self.rounds = 0
        self._connections: dict[str, Connection] = {}
        self._controller = uuid.uuid4().hex
        self._sequence = itertools.count(1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        with ExitStack() as stack:  # each step is taken, even if an earlier one fails or is interrupted
            for host in self.hosts.values():
                stack.callback(host.stop)
            stack.callback(self._drop_all)
            self._release()
        if error is not None and (shortage := as_shortage(error)):
            raise shortage from error

    def _release(self) -> None:
        _, faults = self.gather(dict.fromkeys(self._connections, m.Release()), _RELEASE_S)
        for name, fault in faults.items():
            # An agent that has let go already refuses too, but without this word.
            if "radiating" in str(fault) and self._may_outlive_agent(name):
                logger.warning("node %r may still be radiating: its agent did not say that it stopped.", name)

    def _drop_all(self) -> None:
        for name in list(self._connections):
            self._drop(name)

    def _may_outlive_agent(self, name: str) -> bool:
        """Whether this node's radio may have been keyed, and only its agent can silence it."""
        return name in self.configured and isinstance(self.hosts[name], ServiceHost)

    def settings_of(self, name: str, frequency_hz: float) -> RadioSettings:
        radio = self.testbed.radio_of(name)
        settings = RadioSettings(frequency_hz, radio.sample_rate_hz, radio.tx_gain_db, radio.rx_gain_db)
        check_settings(radio, settings)
        return settings

    def join(self, names: Iterable[str], frequency_hz: float) -> dict[str, SdrcoopError]:
        """Connect where needed, then silence and configure each radio. Returns what went wrong, by node."""
        orders = {name: m.Configure(self.settings_of(name, frequency_hz)) for name in names}
        faults = self._connect([name for name in orders if name not in self._connections])
        answers, refused = self.gather({name: order for name, order in orders.items() if name not in faults})
        self.configured |= {name: a for name, a in answers.items() if isinstance(a, m.Configured)}
        return faults | refused

    def _connect(self, names: list[str]) -> dict[str, SdrcoopError]:
        faults: dict[str, SdrcoopError] = {}
        for name in names:
            self.hosts[name].start()
        endpoints = {}
        for name in names:
            try:
                endpoints[name] = self.hosts[name].endpoint()
            except NodeError as error:
                faults[name] = error
        # A controller that was killed just now holds its agents until their leases lapse.
        patience = time.monotonic() + m.LEASE_S + 1
        while True:
            for name, endpoint in endpoints.items():
                self._connections[name] = Connection(name, endpoint, self._controller)
            answers, refused = self.gather({name: m.Hello(name) for name in endpoints})
            self.versions |= {name: a.version for name, a in answers.items() if isinstance(a, m.Welcome)}
            faults = {name: fault for name, fault in (faults | refused).items() if name not in answers}
            endpoints = {name: endpoints[name] for name in refused if isinstance(refused[name], BusyError)}
            if not endpoints or time.monotonic() > patience:
                return faults
            time.sleep(m.HEARTBEAT_S)

    def ask(self, orders: Mapping[str, m.Order], kind: type[A]) -> dict[str, A]:
        """Give each node its order, and wait for all. Raises the first fault."""
        answers, faults = self.gather(orders)
        for fault in faults.values():
            raise fault
        checked: dict[str, A] = {}
        for name, answer in answers.items():
            if not isinstance(answer, kind):
                raise NodeError(name, f"its agent answered {type(answer).__name__}, not {kind.__name__}.")
            checked[name] = answer
        return checked

    def gather(
        self, orders: Mapping[str, m.Order], timeout_s: float = REQUEST_S
    ) -> tuple[dict[str, m.Answer], dict[str, SdrcoopError]]:
        """The answers and the faults, in the order of `orders`. A node with a fault must `join` again."""
        self.rounds += bool(orders)
        faults: dict[str, SdrcoopError] = {
            name: NodeError(name, "it is not connected.") for name in orders if name not in self._connections
        }
        waiting = [self._connections[name] for name in orders if name not in faults]
        for connection in waiting:
            connection.send(next(self._sequence), orders[connection.node], self.sim_step, timeout_s)
        answers: dict[str, m.Answer] = {}
        while waiting:
            zmq.select([connection.socket for connection in waiting], [], [], _TICK_MS / 1000)
            for connection in waiting:
                try:
                    if (answer := connection.answer()) is not None:
                        answers[connection.node] = answer
                except OutdatedAgentError as error:
                    faults[connection.node] = error  # it stays connected, to be silenced and released
                except SdrcoopError as error:
                    faults[connection.node] = self._with_advice(error)
                    self._drop(connection.node)
            waiting = [
                connection
                for connection in waiting
                if connection.node not in answers and connection.node not in faults
            ]
        for name, answer in answers.items():
            self.overflows[name] += answer.overflows if isinstance(answer, m.Measured) else 0
        return {name: answers[name] for name in orders if name in answers}, {
            name: faults[name] for name in orders if name in faults
        }

    def _with_advice(self, fault: SdrcoopError) -> SdrcoopError:
        if not isinstance(fault, NoAnswerError):
            return fault
        problem = f"{fault.problem} {self.hosts[fault.node].advice()}"
        if self._may_outlive_agent(fault.node):
            problem += f" {_MAY_RADIATE}"
        return NoAnswerError(fault.node, problem)

    def _drop(self, name: str) -> None:
        self._connections.pop(name).close()

"""One node of the bench, with a thread of its own, so that a node that hangs holds up no other's silence."""

import logging
import queue
import threading
from concurrent.futures import Future
from contextlib import suppress

from msgspec import structs

from sdrcoop.config import Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.connection import OutdatedAgentError
from sdrcoop.controller.hosts import Host, ProcessHost
from sdrcoop.monitor.permit import Permit
from sdrcoop.radio.limits import TX_GAIN_STEP_DB
from sdrcoop.wire import messages as m

logger = logging.getLogger(__name__)

_POLL_S = 0.05
_RETRY_S = 1.0
_KEYING = (m.SendProbe, m.MeasureSelf)
_WOULD_CALIBRATE = (
    "With max_tx_gain_db at 0, tuning this radio sends calibration tones. "
    "It is tuned when you press Transmit."
)

_Request = tuple[m.Order, tuple[int, int], Future[m.Answer | None]]


class Node:
    """Keeps hold of one agent, and takes hold again after a fault. Nothing is sent without the permit.

    Attributes:
        configured: What the radio last said of itself, or None if it has never answered.
        present: Whether it is taking orders.
        joins: How often it has become present.
        problem: Why it is not present, or empty before the first try has ended.
        keyed: Whether it was told to transmit, and has not confirmed silence since.
        outdated: The orders that its agent is too old to know.
    """

    def __init__(self, testbed: Testbed, name: str, host: Host, permit: Permit) -> None:
        self.name = name
        self.configured: m.Configured | None = None
        self.present = False
        self.joins = 0
        self.problem = ""
        self.keyed = False
        self.outdated: set[type[m.Order]] = set()
        self._testbed, self._host, self._permit = testbed, host, permit
        self._calibrates = testbed.radio.backend == "pluto" and testbed.radio_of(name).calibrates
        self._requests: queue.SimpleQueue[_Request] = queue.SimpleQueue()
        self._last: Future[m.Answer | None] | None = None
        self._closing = threading.Event()
        self.thread = threading.Thread(target=self._work, name=f"node {name}", daemon=True)

    @property
    def ready(self) -> bool:
        """Whether it is present, and has answered every order."""
        return self.present and (self._last is None or self._last.done())

    def ask(self, order: m.Order, sim_step: tuple[int, int]) -> Future[m.Answer | None]:
        """The answer is None if the order failed, or was not allowed."""
        answer: Future[m.Answer | None] = Future()
        self._last = answer
        self._requests.put((order, sim_step, answer))
        if not self.present:
            self._give_up_orders()
        return answer

    def close(self) -> None:
        """Have the thread silence the radio, let go of it and end."""
        self._closing.set()

    def _work(self) -> None:
        while not self._closing.is_set():
            try:
                if not self._would_radiate():
                    self._hold(self._testbed, self._host, uncalibrated=False)
                elif isinstance(self._host, ProcessHost):
                    testbed = _without_calibration(self._testbed, self.name)
                    self._hold(testbed, ProcessHost(testbed, self.name), uncalibrated=True)
                else:
                    self._fail(_WOULD_CALIBRATE)
            except Exception as error:  # such as a shortage of open files, which may pass
                logger.debug("node %r failed", self.name, exc_info=True)
                self._fail(str(error) or repr(error))

    def _would_radiate(self) -> bool:
        """Whether tuning the radio now would transmit without permission."""
        return self._calibrates and self._permit.current() is None

    def _hold(self, testbed: Testbed, host: Host, *, uncalibrated: bool) -> None:
        """Serve orders until it is time to close, or to change between a calibrating agent and the other."""
        with Agents(testbed, {self.name: host}) as agents:
            while not self._closing.is_set():
                if uncalibrated and self._permit.current() is not None:
                    break
                if self.present:
                    self._serve(agents, uncalibrated=uncalibrated)
                elif self._would_radiate() and not uncalibrated:
                    break
                else:
                    self._join(agents)
            self.present = False
            self._give_up_orders()

    def _join(self, agents: Agents) -> None:
        if faults := agents.join([self.name], self._testbed.radio.frequency_hz):
            self._fail(str(faults[self.name]))
            return
        self.configured = agents.configured[self.name]
        self.outdated, self.joins = set(), self.joins + 1
        self.keyed, self.problem, self.present = False, "", True

    def _serve(self, agents: Agents, *, uncalibrated: bool) -> None:
        if self.keyed and self._permit.current() is None:
            self._order(agents, m.Silence())
            return
        with suppress(queue.Empty):
            order, agents.sim_step, answer = self._requests.get(timeout=_POLL_S)
            forbidden = isinstance(order, _KEYING) and (uncalibrated or self._permit.current() is None)
            try:
                answer.set_result(None if forbidden else self._order(agents, order))
            finally:
                if not answer.done():
                    answer.set_result(None)
        if not self.present:
            self._fail(self.problem)

    def _order(self, agents: Agents, order: m.Order) -> m.Answer | None:
        self.keyed |= isinstance(order, _KEYING)
        answers, faults = agents.gather({self.name: order})
        if isinstance(faults.get(self.name), OutdatedAgentError):
            self.outdated = self.outdated | {type(order)}
        elif faults:
            self.present, self.problem = False, str(faults[self.name])
        elif isinstance(order, m.Silence | m.MeasureSelf):
            self.keyed = False
        return answers.get(self.name)

    def _fail(self, problem: str) -> None:
        """Pause before the next try."""
        self.present, self.problem = False, problem
        self._give_up_orders()
        self._closing.wait(_RETRY_S)

    def _give_up_orders(self) -> None:
        """An order that waited for the node to come back would finish a turn that had been broken."""
        with suppress(queue.Empty):
            while True:
                self._requests.get_nowait()[-1].set_result(None)


def _without_calibration(testbed: Testbed, name: str) -> Testbed:
    """The testbed with that node's limit just under 0 dB, where a Pluto is tuned without sending tones."""
    limit_db = -TX_GAIN_STEP_DB
    gains = {"max_tx_gain_db": limit_db, "tx_gain_db": min(testbed.radio_of(name).tx_gain_db, limit_db)}
    nodes = tuple(structs.replace(node, **gains) if node.name == name else node for node in testbed.nodes)
    return structs.replace(testbed, nodes=nodes)

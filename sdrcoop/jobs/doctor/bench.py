"""The radios while `doctor` examines them. A node that fails is reported, and the others go on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from msgspec import structs

from sdrcoop.controller.connection import OutdatedAgentError
from sdrcoop.controller.session import Session
from sdrcoop.controller.sounding import sound
from sdrcoop.errors import SdrcoopError
from sdrcoop.jobs.doctor.finding import Finding
from sdrcoop.results import Sounding, read_run
from sdrcoop.wire import messages as m

A = TypeVar("A", bound=m.Answer)


class NodeFailedError(SdrcoopError):
    """A check cannot go on. `Bench.troubles` has the cause."""


class Bench:
    def __init__(self, session: Session) -> None:
        self.session = session
        self.testbed = session.testbed
        self._outdated: set[str] = set()
        self._troubles: list[Finding] = []

    @property
    def able(self) -> list[str]:
        """The nodes that are present, and whose agents know the bench orders."""
        return [name for name in self.session.present if name not in self._outdated]

    def troubles(self) -> list[Finding]:
        """What has gone wrong with nodes since this was last asked."""
        troubles, self._troubles = self._troubles, []
        return troubles

    def ask(self, orders: Mapping[str, m.Order], kind: type[A]) -> dict[str, A]:
        """The answers of the nodes that gave one."""
        agents, present = self.session.agents, self.session.present
        answers, faults = agents.gather({name: order for name, order in orders.items() if name in present})
        for name, fault in faults.items():
            if not isinstance(fault, OutdatedAgentError):
                present.remove(name)
                self._troubles.append(Finding("fault", str(fault)))
            elif name not in self._outdated:
                self._outdated.add(name)
                text = (
                    f"node {name!r}: its agent (sdrcoop {agents.versions[name]}) is too old for the checks "
                    "of interference and gains, which leave it out. Upgrade sdrcoop on its host."
                )
                self._troubles.append(Finding("note", text))
        return {name: answer for name, answer in answers.items() if isinstance(answer, kind)}

    def ask_one(self, name: str, order: m.Order, kind: type[A]) -> A:
        if answers := self.ask({name: order}, kind):
            return answers[name]
        raise NodeFailedError(name)

    @contextmanager
    def adjusted(self, name: str, tx_db: float = 0.0, rx_db: float = 0.0) -> Iterator[float]:
        """Move a node's reference gains for a while. Gives the change in RX gain that the radio took."""
        agents = self.session.agents
        home = agents.settings_of(name, self.session.frequency_hz)
        moved = structs.replace(home, tx_gain_db=home.tx_gain_db + tx_db, rx_gain_db=home.rx_gain_db + rx_db)
        taken = self.ask_one(name, m.Configure(moved), m.Configured).settings
        try:
            yield taken.rx_gain_db - agents.configured[name].settings.rx_gain_db
        finally:
            self.ask({name: m.Configure(home)}, m.Configured)

    def tune(self, frequency_hz: float) -> None:
        orders = {
            name: m.Configure(self.session.agents.settings_of(name, frequency_hz)) for name in self.able
        }
        self.ask(orders, m.Configured)

    def sound(self) -> Sounding | None:
        """Sound every link. The session retries a node that fails, and its log says what went wrong."""
        sounding = stopped = None
        try:
            sounding = sound(self.session, "check")
        except SdrcoopError as error:
            stopped = Finding("fault", str(error))
        events = read_run(self.session.journal.log.folder).events
        for name in self.testbed.names:
            own = [event for event in events if event.node == name]
            faults = [event.message.removeprefix("Retrying ") for event in own if event.kind == "node_fault"]
            if lost := [event.message for event in own if event.kind == "node_lost"]:
                last = lost[-1].partition("Its last fault: ")[2]
                text = f"node {name!r} failed while it was measured. Its last fault: {last}"
                if faults and last not in faults[0]:
                    text += f" Before that: {faults[0].removeprefix(f'node {name!r}: ')}"
                self._troubles.append(Finding("fault", text))
            elif faults:
                self._troubles.append(Finding("warning", f"A node failed, and then came back. {faults[-1]}"))
        self._troubles += [stopped] if stopped else []
        return sounding

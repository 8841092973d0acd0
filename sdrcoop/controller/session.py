"""The testbed while a job uses it: which nodes are there, the clock, and recovery from faults."""

import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

from sdrcoop.controller.agents import Agents
from sdrcoop.controller.connection import OutdatedAgentError
from sdrcoop.controller.journal import Journal
from sdrcoop.errors import InputError, NodeError, SdrcoopError
from sdrcoop.radio.simulated import STEP_S
from sdrcoop.results import RadioRecord
from sdrcoop.wire import messages as m
from sdrcoop.wire.sounding import CorrectGains, GainErrors

T = TypeVar("T")
A = TypeVar("A", bound=m.Answer)
_RETRY_S = 0.5
_MOST_LOSSES = 3
"""A node that is lost in this many bursts, and completes none in between, is not asked back."""


class NodeLostError(NodeError):
    """A node that the work needs stayed away for the whole of `rejoin_s`."""


class Session:
    def __init__(self, agents: Agents, journal: Journal) -> None:
        self.agents = agents
        self.journal = journal
        self.testbed = agents.testbed
        self.frequency_hz = self.testbed.radio.frequency_hz
        self.present = list(self.testbed.names)
        self.step = journal.log.next_step()
        self.gain_errors: dict[str, GainErrors] = {}
        """The RX gain errors that each agent corrects. One that is configured again is told them again."""
        self._told: set[tuple[str, str]] = set()
        self._losses: Counter[str] = Counter()
        self._stream = 0
        self._simulated = self.testbed.radio.backend == "sim"

    def start(self, frequency_hz: float) -> None:
        """Take hold of every node. In a new run a missing one is probably a mistake, and stops it at once."""
        self.frequency_hz = frequency_hz
        if self.journal.log.last_sounding():
            self.journal.event("resumed", "Resuming the run.")
            if last := self.journal.log.last_sounding(frequency_hz):
                self.gain_errors = {n.node: n.rx_gain_errors_db for n in last.levels if n.rx_gain_errors_db}
            self.tune(frequency_hz)
            return
        faults = self._join(self.present)
        if len(faults) > 1:
            raise SdrcoopError("\n".join(map(str, faults.values())))
        for fault in faults.values():
            raise fault

    def tune(self, frequency_hz: float) -> None:
        """Configure every node, before any is measured: retuning may radiate. Lost nodes get one try."""
        if frequency_hz != self.frequency_hz:
            self.gain_errors = {}
        self.frequency_hz = frequency_hz
        absent = [name for name in self.testbed.names if name not in self.present]
        lost = [name for name in absent if self._losses[name] < _MOST_LOSSES]
        if lost:
            back = set(lost) - self._join(lost).keys()
            self.present = [name for name in self.testbed.names if name in back or name in self.present]
            for name in sorted(back):
                self.journal.event("node_rejoined", f"Node {name!r} is back.", name)
        self.attempt(self.configure)

    def configure(self) -> None:
        """Put every radio that is present at the run's settings. Raises the first fault."""
        for fault in self._join(self.present).values():
            raise fault

    def correct_gains(self, errors: Mapping[str, GainErrors]) -> None:
        """Have the agents correct these RX gain errors, and no others."""
        changed = [name for name in self.present if errors.get(name) != self.gain_errors.get(name)]
        self.gain_errors = dict(errors)
        self.ask_upgraded({name: CorrectGains(errors.get(name, ())) for name in changed}, m.Done)

    def ask_upgraded(self, orders: Mapping[str, m.Order], kind: type[A]) -> dict[str, A]:
        """As `Agents.ask`, but an agent that is too old for its order is left out of the answers."""
        answers, faults = self.agents.gather(orders)
        for name, fault in faults.items():
            if not isinstance(fault, OutdatedAgentError):
                raise fault
            self._tell_once(
                "outdated_agent",
                f"The agent of node {name!r} is of an earlier release, so it gives no impulse responses, "
                "counts steady interference as noise, and does not correct its RX gain steps. Upgrade it.",
                name,
            )
        checked: dict[str, A] = {name: answer for name, answer in answers.items() if isinstance(answer, kind)}
        for name in answers.keys() - checked.keys():
            raise NodeError(name, f"its agent answered {type(answers[name]).__name__}, not {kind.__name__}.")
        return checked

    def _tell_once(self, kind: str, message: str, name: str) -> None:
        if (kind, name) not in self._told:
            self._told.add((kind, name))
            self.journal.event(kind, message, name)

    def tick(self) -> None:
        """Begin a step. On simulated radios, all that happens in it follows from its number."""
        self.step += 1
        self.agents.sim_step = self.step, self._stream

    @contextmanager
    def off_the_clock(self) -> Iterator[None]:
        """Work that leaves the simulated clock as it was, so that a resumed run equals an unbroken one."""
        step, self._stream = self.step, 1
        try:
            yield
        finally:
            self.step, self._stream = step, 0

    @property
    def elapsed_s(self) -> float:
        return self.step * STEP_S if self._simulated else time.time() - self.journal.log.created

    def wait_until(self, elapsed_s: float) -> None:
        """Simulated time passes at once."""
        if self._simulated:
            self.step = max(self.step, round(elapsed_s / STEP_S))
        while not self._simulated and self.elapsed_s < elapsed_s:
            time.sleep(max(0.0, min(1.0, elapsed_s - self.elapsed_s)))  # by the clock: the host may sleep

    def require(self, names: Iterable[str], problems: Mapping[str, str] | None = None) -> None:
        """Raise for the first of `names` that is lost, with what `problems` says of it."""
        for name in names:
            if name not in self.present:
                raise NodeLostError(name, f"it is lost. {(problems or {}).get(name, '')}".strip())

    def attempt(self, work: Callable[[], T], needs: Collection[str] = ()) -> T:
        """Do `work`, again from its start after each fault. Nodes that stay away leave `present`."""
        step = self.step
        deadlines: dict[str, float] = {}
        problems: dict[str, str] = {}
        while True:
            self.require(needs, problems)
            self.step = step
            try:
                result = work()
                break
            except NodeError as fault:
                self._recover(fault, needs, deadlines, problems)
        for name in deadlines:
            if name in self.present:
                self.journal.event("node_rejoined", f"Node {name!r} is back, and the run goes on.", name)
        for name in needs:
            del self._losses[name]
        self._log_overflows()
        return result

    def _recover(
        self, fault: NodeError, needs: Collection[str], deadlines: dict[str, float], problems: dict[str, str]
    ) -> None:
        faults = {fault.node: fault}
        self.agents.gather(dict.fromkeys(self.present, m.Silence()))
        if fault.node in deadlines:  # the user has been told, but the log must have every fault
            self.journal.log.add_event("node_fault", f"Retrying {fault}", fault.node)
        while faults:
            for name, error in faults.items():
                problems[name] = f"Its last fault: {error.problem}"
                if name not in deadlines:
                    deadlines[name] = time.monotonic() + self.testbed.control.rejoin_s
                    self.journal.event("node_fault", f"Retrying {error}", name)
                elif time.monotonic() > deadlines[name]:
                    self.present.remove(name)
                    self._losses[name] += name in needs
                    given_up = " again, and is given up" * (self._losses[name] == _MOST_LOSSES)
                    self.journal.event(
                        "node_lost", f"Node {name!r} is lost{given_up}. {problems[name]}", name
                    )
                else:
                    time.sleep(_RETRY_S / len(faults))
            faults = self._join(self.present)

    def _join(self, names: list[str]) -> dict[str, NodeError]:
        faults = self.agents.join(names, self.frequency_hz)
        for fault in faults.values():
            if not isinstance(fault, NodeError):
                raise fault
        joined = [name for name in names if name not in faults]
        self._record_radios(joined)
        orders = {name: CorrectGains(self.gain_errors[name]) for name in joined if name in self.gain_errors}
        faults |= self.agents.gather(orders)[1]
        return {name: fault for name, fault in faults.items() if isinstance(fault, NodeError)}

    def _record_radios(self, names: list[str]) -> None:
        known = {radio.node: radio for radio in self.journal.log.radios()}
        records: list[RadioRecord] = []
        for name in names:
            info, took = self.agents.configured[name].info, self.agents.configured[name].settings
            before = known.get(name)
            if before and before.kind != info.kind:
                raise InputError(
                    f"node {name!r} was a {before.kind} radio in this run, and is now {info.kind}."
                )
            if before and before.serial != info.serial:
                message = f"Node {name!r} is now the radio {info.serial}, and was {before.serial}."
                self.journal.event("radio_changed", message, name)
                self.gain_errors.pop(name, None)
            twin = next((r.node for r in records if info.serial and r.serial == info.serial), None)
            if twin is not None:
                self._check_twins(twin, name, info.serial)
            records.append(
                RadioRecord(
                    node=name,
                    kind=info.kind,
                    model=info.model,
                    serial=info.serial,
                    firmware=info.firmware,
                    agent_version=self.agents.versions[name],
                    frequency_hz=took.frequency_hz,
                    sample_rate_hz=took.sample_rate_hz,
                    tx_gain_db=took.tx_gain_db,
                    rx_gain_db=took.rx_gain_db,
                )
            )
        self.journal.log.add_radios(records)
        if any(record.kind != "real" for record in records):
            self.journal.describe_rehearsal(self.testbed)

    def _check_twins(self, one: str, other: str, serial: str) -> None:
        """The Pluto driver keeps its radio to itself, so two that are open at once are two radios."""
        if self.testbed.radio.backend != "pluto":
            raise InputError(f"nodes {one!r} and {other!r} are one radio, {serial}. Give each its own.")
        message = (
            f"The Plutos of nodes {one!r} and {other!r} report one serial, {serial}, as some firmware makes "
            "them do. They are two radios, but a swap of their cables would go unnoticed."
        )
        self._tell_once("shared_serial", message, other)

    def _log_overflows(self) -> None:
        for name, count in self.agents.overflows.items():
            if count:
                message = f"Node {name!r} lost samples in {count} capture(s), which were taken again."
                self.journal.event("overflow", message, name)
                self.agents.overflows[name] = 0

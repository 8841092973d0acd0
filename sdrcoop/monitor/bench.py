"""Watching a bench: all nodes listen, and while the user permits it they take turns to send a probe."""

import itertools
import logging
import time
from collections.abc import Iterable, Mapping
from concurrent import futures
from typing import Self, TypeVar

from sdrcoop.config import Testbed
from sdrcoop.controller.agents import Agents
from sdrcoop.controller.links import decibels
from sdrcoop.monitor.bench_view import BenchView
from sdrcoop.monitor.node import Node
from sdrcoop.monitor.permit import Permit
from sdrcoop.monitor.prediction import Prediction, predict
from sdrcoop.monitor.readings import Readings
from sdrcoop.monitor.view import Status, View
from sdrcoop.radio.simulated import STEP_S
from sdrcoop.wire import messages as m
from sdrcoop.wire.bench import InspectLink, LinkDetail, MeasureSpectrum, Spectrum

logger = logging.getLogger(__name__)

A = TypeVar("A", bound=m.Answer)

_TURN_S = 0.2
"""The shortest time from one sender's turn to the next."""
_LISTEN_S = 0.5
_NOISE_EVERY = 3
"""Noise takes several captures, and is measured with one spectrum in this many."""
_PATIENCE_S = 10.0
"""The others go on without a node that takes longer than this to answer."""
_WATCHED_S = 2.0
_CLOSE_S = 20.0


class BenchSource:
    """Holds the agents during its `with` block, and silences them when that ends. Call `step` in a loop."""

    def __init__(self, testbed: Testbed, title: str) -> None:
        agents = Agents(testbed)
        for name in testbed.names:  # unsafe settings are refused now, before the page is served
            agents.settings_of(name, testbed.radio.frequency_hz)
        self.permit = Permit()
        self._testbed, self._title = testbed, title
        self._nodes = {name: Node(testbed, name, agents.hosts[name], self.permit) for name in testbed.names}
        self._readings = Readings()
        first, last = testbed.names[0], testbed.names[-1]
        source, destination = testbed.sounding.source or first, testbed.sounding.destination or last
        self._choices = {"source": source, "destination": destination, "tx": source, "rx": destination}
        self._predictions: list[Prediction] | None = None
        self._joins: dict[str, int] = {}
        self._senders = itertools.cycle(testbed.names)
        self._turns = self._listens = self._step = 0
        self._began = time.monotonic()
        self._listen_at = self._predict_at = self._watched_until = 0.0
        self.view = self._look()

    def __enter__(self) -> Self:
        for node in self._nodes.values():
            node.thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.permit.revoke()
        for node in self._nodes.values():
            node.close()
        deadline = time.monotonic() + _CLOSE_S
        for node in self._nodes.values():
            node.thread.join(max(deadline - time.monotonic(), 0))
            if node.keyed and (node.problem or node.thread.is_alive()):
                logger.warning("node %r may still be radiating: it never said that it stopped.", node.name)

    def status(self) -> Status:
        self._watched_until = time.monotonic() + _WATCHED_S
        nodes = self._nodes.values()
        alerts = [
            f"Node {node.name!r} failed while it was sending. If it has power, it may still be radiating."
            for node in nodes
            if node.keyed and not node.present
        ]
        serials = [(node.configured.info.serial, node.name) for node in nodes if node.configured]
        alerts += [
            f"Nodes {one!r} and {other!r} are one radio, {serial}. Give each its own."
            for (serial, one), (same, other) in itertools.combinations(serials, 2)
            if serial and serial == same
        ]
        if self.permit.current() is not None:
            return Status("transmitting", "Transmitting", alerts)
        if any(node.keyed and node.present for node in nodes):
            return Status("transmitting", "Falling silent", alerts)
        if any(node.present for node in nodes):
            return Status("listening", "Listening only", alerts)
        return Status("starting", "Waiting for the radios", alerts)

    def choose(self, choices: Mapping[str, str]) -> None:
        old = self._choices
        new = old | {key: name for key, name in choices.items() if key in old and name in self._nodes}
        if new["source"] == new["destination"]:  # the user is turning the route round
            new["source"], new["destination"] = old["destination"], old["source"]
        if new["tx"] != new["rx"]:
            self._choices, self._predict_at = new, 0.0

    def step(self) -> None:
        """Take the measurements that are due, and renew the view. With no page open, the radios rest."""
        began = time.monotonic()
        if began < self._watched_until:
            self._forget_the_lost()
            if began >= self._listen_at:
                self._listen()
                self._listen_at = time.monotonic() + max(_LISTEN_S, 2 * (time.monotonic() - began))
            if (grant := self.permit.current()) is not None:
                self._take_turn(self._next_sender(), grant)
            self._forget_the_lost()
            if time.monotonic() >= self._predict_at:
                self._predict()
            self.view = self._look()
        pause_s = _TURN_S if self.permit.current() is not None else _LISTEN_S
        time.sleep(max(began + pause_s - time.monotonic(), 0.0))

    def _forget_the_lost(self) -> None:
        for name, node in self._nodes.items():
            if not node.present or node.joins != self._joins.get(name):
                self._readings.forget(name)
                self._joins[name] = node.joins

    def _look(self) -> View:
        measuring = self.permit.current() is not None
        view = BenchView(self._testbed, self._nodes, self._readings, self._choices, measuring)
        return view.whole(self._title, self._predictions)

    def _ready(self) -> list[str]:
        return [name for name, node in self._nodes.items() if node.ready]

    def _ask(self, names: Iterable[str], order: m.Order, kind: type[A]) -> dict[str, A]:
        """The answers that came in time. Each node keeps its own faults."""
        nodes = [self._nodes[name] for name in names if type(order) not in self._nodes[name].outdated]
        asked = {node.name: node.ask(order, (self._step, 0)) for node in nodes}
        futures.wait(asked.values(), _PATIENCE_S)
        answers = {name: answer.result() for name, answer in asked.items() if answer.done()}
        return {name: answer for name, answer in answers.items() if isinstance(answer, kind)}

    def _tick(self) -> None:
        """Simulated radios keep to the wall clock here, so that their room changes at its true pace."""
        self._step = max(self._step + 1, round((time.monotonic() - self._began) / STEP_S))

    def _listen(self) -> None:
        if any(node.keyed and node.present for node in self._nodes.values()):
            return  # a slow node's probe would be taken for noise
        self._tick()
        self._readings.spectra |= self._ask(self._ready(), MeasureSpectrum(), Spectrum)
        # Noise is measured as a sounding measures it, so that the SNRs are those that a run would find.
        self._listens += 1
        known = self._readings.noise_dbfs
        due = [name for name in self._ready() if name not in known or self._listens % _NOISE_EVERY == 0]
        # An agent refuses to measure noise that clips at the lowest gain.
        clipped = [name for name, spectrum in self._readings.spectra.items() if spectrum.clipped]
        for name, noise in self._ask(set(due).difference(clipped), m.MeasureNoise(), m.Noise).items():
            known[name] = decibels(noise.power)

    def _next_sender(self) -> str:
        """The chosen link's sender has every third turn, so that its figure keeps up on a large bench."""
        self._turns += 1
        return self._choices["tx"] if self._turns % 3 == 1 else next(self._senders)

    def _take_turn(self, sender: str, grant: int) -> None:
        if not self._nodes[sender].ready:
            return
        joins = self._nodes[sender].joins
        identity, choices = self._testbed.names.index(sender), self._choices
        links: dict[str, m.LinkReading] = {}
        details: dict[str, LinkDetail] = {}
        self._tick()
        if self._ask([sender], m.SendProbe(identity), m.Done):
            receivers = [name for name in self._ready() if name != sender]
            links = self._ask(receivers, m.MeasureLink(identity, precise=False), m.LinkReading)
            if sender == choices["tx"] and choices["rx"] in links:
                details = self._ask([choices["rx"]], InspectLink(identity), LinkDetail)
        self._tick()
        own = self._ask([sender], m.MeasureSelf(), m.SelfReading)  # this ends in silence
        # A probe that was cut short would make good links look weak.
        if own and (self.permit.current(), self._nodes[sender].joins) == (grant, joins):
            self._readings.add_self(sender, own[sender])
            for name, reading in links.items():
                self._readings.add_link((sender, name), reading)
            for name, detail in details.items():
                self._readings.detail = (sender, name), detail

    def _predict(self) -> None:
        began, choices = time.monotonic(), self._choices
        names = [name for name in self._nodes if name in self._readings.levels]
        present = sum(node.present for node in self._nodes.values())
        # A node that has only just come back is left out, until it has had its turn.
        whole = len(names) == present or self._predictions is not None
        network = self._readings.network(names) if whole else None
        ends = choices["source"], choices["destination"]
        if network is None or not set(ends) <= set(names):
            self._predictions = None
        else:
            levels = list(self._readings.levels.values())
            self._predictions = predict(network, levels, *ends, self._predictions or ())
        self._predict_at = time.monotonic() + max(0.5, 5 * (time.monotonic() - began))

"""`sweep = "rate"`: at each power, each scheme's highest code that meets `target_per`.

Each search tries codes on a few packets, first in growing strides and then by bisection. The highest that
passed is confirmed on fresh packets, and if it fails there, so is the next lower one. The searches advance in
rounds whose bursts are interleaved. Every choice follows from the log, so a resumed run makes the same.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import msgspec
import numpy as np
from msgspec import structs

from sdrcoop.coding.ladder import code_ladder
from sdrcoop.config import CodeConfig
from sdrcoop.controller.interleaving import RunBurst, interleave
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.precision import load_sweep
from sdrcoop.controller.routes import Task
from sdrcoop.controller.schemes import build
from sdrcoop.controller.self_interference import deafened
from sdrcoop.controller.sweep import Sweep
from sdrcoop.errors import InputError
from sdrcoop.relay.plan import code_of
from sdrcoop.results.plans import plan_of
from sdrcoop.results.rates import Search
from sdrcoop.results.records import Role, Scheme
from sdrcoop.routing import Network, noncoherent_rate, outage_probability

_FIRST_GAP_DB = 2.0
"""The search begins with the code whose Gaussian limit is this far under the predicted SINR."""
_FIRST_STRIDE = 2
EXPECTED_TRIALS = 2
"""A search and its confirmations take about this many times `packets`."""
_SEARCH_ERRORS = 30
"""A code is tried on as many packets as would lose this many at the target."""


def sweep_rates(
    journal: Journal, tasks: Sequence[Task], run_burst: RunBurst, begin: Callable[[Sequence[Sweep]], None]
) -> None:
    """`begin` is first shown sweeps as long as the whole job is expected to be."""
    begun = False
    by_index = {task.index: task for task in tasks}
    searches = [search for task in tasks for search in _searches(journal, task)]
    while True:
        known = journal.log.schemes()
        steps = [_Climb(journal, by_index[search.slot], search, known).next_step() for search in searches]
        searches = [s if isinstance(s, Search) else old for s, old in zip(steps, searches, strict=True)]
        journal.log.set(searches=msgspec.to_builtins(searches))
        trials = [step for step in steps if isinstance(step, Sweep)]
        if not trials:
            return
        if not begun:
            packets = EXPECTED_TRIALS * tasks[0].experiment.packets
            begin(
                [
                    replace(t, experiment=structs.replace(t.experiment, packets=packets, packet_errors=None))
                    for t in trials
                ]
            )
            begun = True
        # Confirmations wait for the last search, so that all of them meet the same channel.
        interleave([t for t in trials if t.scheme.role == "search"] or trials, run_burst, journal.observer)


def _searches(journal: Journal, task: Task) -> Iterator[Search]:
    """A search keeps its route for as long as the route keeps its nodes."""
    stored = msgspec.convert(journal.log.get("searches", ()), list[Search])
    for power_db in task.experiment.power_db or ():
        before = [search for search in stored if (search.slot, search.power_db) == (task.index, power_db)]
        if before and all(set(search.route) <= set(task.network.names) for search in before):
            yield from (Search(s.slot, s.power_db, s.route, s.predicted) for s in before)
            continue
        network = deafened(task.network, task.relays, power_db).scaled(power_db)
        route, bits = task.config.route or task.search(network, None).best.route, None
        if task.fading:  # The best route for outage depends on the rate, which depends on the route.
            bits = _predicted(task, network, route) or None
            route = task.config.route or task.search(network, bits).best.route
        for nodes in [route, *task.alternatives(network, route, bits)]:
            yield Search(
                task.index, power_db + 0.0, nodes, _predicted(task, task.network.scaled(power_db), nodes)
            )


def _predicted(task: Task, network: Network, route: Sequence[str]) -> float:
    rate = task.rate(route, network)
    if not task.fading:
        return 2 * (rate.rate if task.coherent else noncoherent_rate(network, rate))
    low, high = 1e-6, 64.0
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        shared = task.for_outage(rate, middle, network)
        met = outage_probability(network, shared, middle, task.fading) <= task.experiment.target_per
        low, high = (middle, high) if met else (low, middle)
    return low


class _Climb:
    """One search, replayed from the trials in the log as far as the first that is not complete."""

    def __init__(self, journal: Journal, task: Task, search: Search, known: Sequence[Scheme]) -> None:
        self._journal, self._task, self._search = journal, task, search
        self._ladder = [
            msgspec.convert(
                {**structs.asdict(task.code), "rate": code.rate, "modulation": code.modulation}, CodeConfig
            )
            for code in code_ladder(task.code.info_bits, task.code.iterations, blanked=task.blanked)
        ]
        own = (
            s for s in known if (s.slot, s.power_db, s.route) == (search.slot, search.power_db, search.route)
        )
        self._trials = {(scheme.role, plan_of(scheme).code): scheme for scheme in own}

    def next_step(self) -> Sweep | Search:
        """The trial that is to be run next, or else the search with its outcome."""
        try:
            rung = highest_passing(len(self._ladder), self._first_rung(), lambda k: self._passes(k, "search"))
            while rung >= 0 and not self._passes(rung, "confirmation"):
                rung -= 1
        except _UnfinishedError as unfinished:
            return unfinished.trial
        code = self._ladder[max(rung, 0)]
        scheme = self._trials.get(("confirmation", code)) or self._trials["search", code]
        return structs.replace(self._search, outcome=scheme.id, passed=rung >= 0, at_top=self._is_top(rung))

    def _is_top(self, rung: int) -> bool:
        return rung >= 0 and (rung + 1 == len(self._ladder) or self._scheme(rung + 1, "search") is None)

    def _first_rung(self) -> int:
        bits = math.log2(1 + (2**self._search.predicted - 1) * 10 ** (-_FIRST_GAP_DB / 10))
        return int(np.searchsorted([code_of(code).bits_per_symbol for code in self._ladder[1:]], bits))

    def _scheme(self, rung: int, role: Role) -> Scheme | None:
        """None if the slots of half duplex cannot carry that code."""
        code, search = self._ladder[rung], self._search
        if (role, code) not in self._trials:
            try:
                tried = self._trials.get(("search", code))
                scheme = tried or build(self._task, search.route, code, role, power_db=search.power_db)
            except InputError:
                if rung == 0:
                    raise
                return None
            self._trials[role, code] = self._journal.log.add_scheme(structs.replace(scheme, role=role))
        return self._trials[role, code]

    def _passes(self, rung: int, role: Role) -> bool:
        if (scheme := self._scheme(rung, role)) is None:
            return False
        experiment, power_db = self._task.experiment, self._search.power_db
        packets, target = experiment.packets, experiment.target_per
        if role == "search":
            packets = min(
                packets,
                math.ceil(_SEARCH_ERRORS / target) * (experiment.burst if self._task.fading_db else 1),
            )
        # A trial ends as soon as it has lost too many to pass.
        hopeless = math.floor(1.5 * target * packets) + 1
        settings = structs.replace(experiment, power_db=(power_db,), packets=packets, packet_errors=hopeless)
        trial = load_sweep(self._journal, settings, scheme, (power_db, power_db))
        if not trial.finished:
            raise _UnfinishedError(trial)
        return trial.tallies[power_db].per <= target


class _UnfinishedError(Exception):
    def __init__(self, trial: Sweep) -> None:
        self.trial = trial


def highest_passing(count: int, first: int, passes: Callable[[int], bool]) -> int:
    """The highest of `count` rungs that passes, if all under it do, or -1. The search starts at `first`."""
    good, bad, rung, stride = -1, count, first, _FIRST_STRIDE
    while bad - good > 1:
        good, bad = (rung, bad) if passes(rung) else (good, rung)
        if good >= 0 and bad < count:
            rung = (good + bad) // 2
        else:
            rung = min(good + stride, count - 1) if good >= 0 else max(bad - stride, 0)
        stride *= 2
    return good

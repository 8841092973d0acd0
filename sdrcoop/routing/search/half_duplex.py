"""Exact searches for half duplex. The best route is the one that delivers a bit in the least time.

MH is a shortest path. In the best DF route each relay sends from the moment that it decodes until the next
one does, so the set of relays fixes their order and their times (Urgaonkar and Neely, "Optimal routing with
mutual information accumulation in wireless networks", 2012). The search is therefore over sets.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Flags, Floats
from sdrcoop.routing.network import MAX_SNR_DB
from sdrcoop.routing.rates import Path, route_gains
from sdrcoop.routing.search.base import Budget, Search
from sdrcoop.routing.timeshare import ACCURACY, least_times, link_bits
from sdrcoop.strategies import STRATEGIES

_FEW_NODES = 100
"""Up to here, a search by rounds is quicker than loading SciPy's shortest paths."""


class _Prefix(NamedTuple):
    """A route so far, at the moment when its last node decodes."""

    path: Path
    time: float
    missing: Floats
    """How much of the bit each node still lacks."""
    waiting: Flags
    """The nodes that have yet to decode. No other can join the route."""


class HalfDuplexSearch(Search):
    def ceiling(self) -> float:
        if self.objective.needed_snr is not None:
            # No route beats its first or its last link, even if that had all the time.
            return float(min(self.snr[self.start].max(), self.snr[:, self.end].max()))
        bits = link_bits(self.snr)
        time = _optimistic_time(bits, self._beginning(), self.end, math.inf, Budget(math.inf))
        return math.expm1(math.log(2) / time)

    def _promising(self, max_nodes: int, budget: Budget) -> Iterator[Path]:
        needed = self.objective.needed_snr
        if needed is None:
            to_beat = 1 / float(link_bits(np.array(self.floor))) if self.floor > 0 else math.inf
            yield from self._quicker(link_bits(self.snr), to_beat, max_nodes, budget)
            return
        # A route works at a lower power than the best so far if, and only if, it is quicker at that power.
        floor = -1.0
        while floor < self.floor:
            floor = self.floor
            bits = link_bits(self.snr * (needed / max(floor, needed * 10 ** (-MAX_SNR_DB / 10))))
            yield from self._quicker(bits, math.log(2) / math.log1p(needed), max_nodes, budget)

    def _beginning(self) -> _Prefix:
        nodes = np.arange(len(self.snr))
        return _Prefix((self.start,), 0.0, np.ones(len(nodes)), nodes != self.start)

    def _quicker(self, bits: Floats, to_beat: float, max_nodes: int, budget: Budget) -> Iterator[Path]:
        """Ever quicker routes, of which the last is the quickest if that takes less than `to_beat`."""
        hops = _shortest_path(bits, self.start, self.end, max_nodes, budget)
        if hops is None:
            return
        if not STRATEGIES[self.objective.strategy].combines:
            yield hops
            return
        for path in self._nearby(bits, hops, max_nodes, budget):
            path, time = _without_idle(bits, path)
            if time < to_beat * (1 - ACCURACY):
                to_beat = time
                yield path
        for path in self._branch(bits, to_beat, max_nodes, budget):
            yield _without_idle(bits, path)[0]

    def _nearby(self, bits: Floats, path: Path, max_nodes: int, budget: Budget) -> Iterator[Path]:
        """`path`, and what adding or dropping one relay at a time makes of it. That sets a good bound."""
        yield path
        nodes = np.arange(len(bits))
        best = self._through(bits, np.isin(nodes, path), budget)
        before = None
        while best is not before:
            before = best
            for node in nodes[(nodes != self.start) & (nodes != self.end)]:
                trial = self._through(bits, np.isin(nodes, best.path) ^ (nodes == node), budget)
                if trial.time < best.time * (1 - ACCURACY) and len(trial.path) <= max_nodes:
                    best = trial
                    yield best.path

    def _through(self, bits: Floats, members: Flags, budget: Budget) -> _Prefix:
        """The route on which each of `members` takes over as soon as it decodes."""
        prefix = self._beginning()
        while prefix.path[-1] != self.end:
            budget.scan(len(bits))
            waits = _waits(prefix.missing, bits[prefix.path[-1]], prefix.waiting & members)
            node = int(waits.argmin())
            if math.isinf(waits[node]):
                return prefix._replace(time=math.inf)
            prefix = _extended(bits, prefix, self.end if waits[self.end] == waits[node] else node)
        return prefix

    def _branch(self, bits: Floats, to_beat: float, max_nodes: int, budget: Budget) -> Iterator[Path]:
        stack = [(self._beginning(), self.start)]
        while stack:
            prefix, node = stack.pop()
            if node != self.start:
                prefix = _extended(bits, prefix, node)
            if _optimistic_time(bits, prefix, self.end, to_beat, budget) >= to_beat * (1 - ACCURACY):
                continue
            waits = _waits(prefix.missing, bits[node], prefix.waiting)
            if prefix.time + waits[self.end] < to_beat * (1 - ACCURACY):
                to_beat = prefix.time + waits[self.end]
                yield (*prefix.path, self.end)
            if len(prefix.path) + 2 <= max_nodes:
                relays = np.flatnonzero(waits < min(waits[self.end], to_beat - prefix.time))
                # A relay is of no use unless some waiting node hears it better than it hears this sender.
                relays = relays[((bits[relays] > bits[node]) & prefix.waiting).any(axis=1)]
                stack += [(prefix, int(relay)) for relay in relays[np.argsort(bits[relays, self.end])]]


def _waits(missing: Floats, bits: Floats, waiting: Flags) -> Floats:
    """How long each waiting node takes to decode, if it gains `bits` in each symbol."""
    waits = np.full(len(bits), np.inf)
    np.divide(missing, bits, out=waits, where=waiting & (bits > 0))
    return waits


def _extended(bits: Floats, prefix: _Prefix, node: int) -> _Prefix:
    heard = bits[prefix.path[-1]]
    wait = prefix.missing[node] / heard[node]
    missing = prefix.missing - wait * heard
    # A node that decodes at the same moment may still join, which lets a route choose between the two.
    waiting = prefix.waiting & (missing > -ACCURACY)
    waiting[node] = False
    return _Prefix((*prefix.path, node), prefix.time + wait, np.maximum(missing, 0), waiting)


def _optimistic_time(bits: Floats, prefix: _Prefix, end: int, enough: float, budget: Budget) -> float:
    """A lower bound on the time of any route that begins so: every node hears its own best sender at once."""
    time, missing, waiting = prefix.time, prefix.missing, prefix.waiting.copy()
    heard = bits[prefix.path[-1]]
    while time < enough and waiting[end]:
        budget.scan(len(bits))
        waits = _waits(missing, heard, waiting)
        node = int(waits.argmin())
        if math.isinf(waits[node]):
            return math.inf
        time, missing = time + waits[node], np.maximum(missing - waits[node] * heard, 0)
        heard, waiting[node] = np.maximum(heard, bits[node]), False
    return float(time)


def _without_idle(bits: Floats, path: Path) -> tuple[Path, float]:
    """`path` without the relays that the linear program gives no time, and its total time."""
    while True:
        times = least_times(route_gains(bits, path))
        if times.all():
            return path, float(times.sum())
        path = (*(node for node, time in zip(path, times, strict=False) if time > 0), path[-1])


def _shortest_path(bits: Floats, start: int, end: int, max_nodes: int, budget: Budget) -> Path | None:
    """The least Σ 1 / bits over at most `max_nodes` nodes, by Bellman and Ford. Round n adds the nth hop."""
    if len(bits) > _FEW_NODES:
        path = _unlimited_path(bits, start, end)
        if path is None or len(path) <= max_nodes:
            return path
    time = np.full(len(bits), np.inf)
    time[start] = 0
    paths: dict[int, Path] = {start: (start,)}
    changed = np.array([start])
    for _ in range(max_nodes - 1):
        budget.scan(len(changed) * len(bits))
        with np.errstate(divide="ignore", over="ignore"):
            through = time[changed, None] + 1 / bits[changed]
        best, senders = through.min(axis=0), changed[through.argmin(axis=0)]
        changed = np.flatnonzero(best < np.minimum(time, time[end]) * (1 - ACCURACY))
        if not len(changed):
            break
        time[changed] = best[changed]
        paths |= {node: (*paths[senders[node]], node) for node in changed.tolist()}
    return paths.get(end)


def _unlimited_path(bits: Floats, start: int, end: int) -> Path | None:
    from scipy.sparse.csgraph import dijkstra

    with np.errstate(divide="ignore", over="ignore"):
        times, senders = dijkstra(1 / bits, indices=start, return_predecessors=True)
    if math.isinf(times[end]):
        return None
    path = [end]
    while path[-1] != start:
        path.append(int(senders[path[-1]]))
    return tuple(reversed(path))

"""Chooses the redundancy version that each signal sends: where it starts, and perhaps its modulation.

New parity helps a node that hears several senders, but a node that hears little except its neighbour cannot
decode most versions at any SNR. So no fixed order serves. From a few regular patterns, each
signal in turn takes the version that most lowers the predicted thresholds of the nodes that hear it.
"""

import bisect
import math
from collections.abc import Hashable

import numpy as np
from msgspec.structs import replace

from sdrcoop.arrays import Floats, Ints
from sdrcoop.coding import RedundancyVersion
from sdrcoop.coding.convergence import Predictor
from sdrcoop.coding.mapping import MODULATIONS
from sdrcoop.relay.plan import Plan, Stream

_LEVELS_DB = np.linspace(-10, 30, 1601)
"""The powers that are tried, relative to the given SNRs."""
_SOFTNESS = 10
"""In levels. A node whose threshold is this much lower than another's weighs e times less."""
_AUDIBLE = 0.005
"""The least fraction of what a node learns for which a signal's start is worth choosing."""
_MOST_SIGNALS = 48
_SWEEPS = 4
_WORTHWHILE = 0.9
"""A later descent must cut the cost by this factor, or the plainer, earlier choice stands."""
_BUDGET = 25_000
"""Predictions, of some 30 µs each. A count keeps the search repeatable where a clock would not."""


def choose_versions(plan: Plan, snr: Floats, fades: bool, mixed_modulation: bool) -> tuple[Stream, ...]:
    """The plan's streams, each with its start and, under `mixed_modulation`, its modulation."""
    streams = {plan.signal_of(stream): stream for stream in plan.streams}
    if not plan.rules.combines or len(streams) < 2:
        return plan.streams
    graph = plan.packet_code.graph
    starts = [start for start in range(0, graph.buffer_bits, graph.lifting) if not graph.skips(start)]
    numbers: dict[RedundancyVersion, int] = {}
    options = []
    for stream in streams.values():
        own = plan.version(stream)
        lower = [name for name, other in MODULATIONS.items() if other.order < own.order]
        modulations = [own.modulation, *(lower if mixed_modulation and stream.layer else ())]
        allowed = [[RedundancyVersion(start, own.symbols, name) for start in starts] for name in modulations]
        options.append(np.array([[numbers.setdefault(v, len(numbers)) for v in row] for row in allowed]))
    versions = list(numbers)
    predictor = Predictor(plan.packet_code, versions)
    receivers = [
        _receiver(plan, snr, list(streams), position, predictor) for position in range(1, plan.nodes)
    ]
    if fades:
        receivers += [
            _Receiver(predictor, np.array([s]), np.ones(1), np.zeros(1)) for s in range(len(options))
        ]
    spans = np.array([round(plan.version(stream).coded_bits / graph.lifting) for stream in streams.values()])
    choices = _Search(receivers, options, fades).run(spans)
    chosen = {signal: versions[choice] for signal, choice in zip(streams, choices, strict=True)}

    def sending(stream: Stream, version: RedundancyVersion) -> Stream:
        same = version.modulation == plan.version(stream).modulation
        return replace(
            stream, start=version.start, modulation=stream.modulation if same else version.modulation
        )

    return tuple(sending(stream, chosen[plan.signal_of(stream)]) for stream in plan.streams)


class _Receiver:
    """A node that hears `signals` with these powers, each under its own interference."""

    def __init__(self, predictor: Predictor, signals: Ints, power: Floats, interference: Floats) -> None:
        self.signals = signals
        self._predictor = predictor
        self._power = power
        self._interference = interference
        self._strengths: dict[int, Floats] = {}

    def scaled(self, db: float) -> "_Receiver":
        gain = 10 ** (db / 10)
        return _Receiver(self._predictor, self.signals, gain * self._power, gain * self._interference)

    def converges(self, level: int, choices: Ints) -> bool:
        return self._predictor.converges(self._at(level), choices[self.signals])

    def information(self, level: int, options: list[Ints]) -> Floats:
        """What each signal tells in its best modulation, as a fraction of the message."""
        told = np.zeros(len(self.signals))
        for row in range(max((len(options[signal]) for signal in self.signals), default=0)):
            choices = np.array([options[signal][row % len(options[signal]), 0] for signal in self.signals])
            told = np.maximum(told, self._predictor.information(self._at(level), choices))
        return told

    def limit(self, options: list[Ints]) -> int:
        """The lowest level at which the node hears a whole message's worth, or one past the highest."""
        return bisect.bisect_left(range(len(_LEVELS_DB)), 1, key=lambda n: self.information(n, options).sum())

    def _at(self, level: int) -> Floats:
        if level not in self._strengths:
            sinr = self._power / (10 ** (-_LEVELS_DB[level] / 10) + self._interference)
            self._strengths[level] = self._predictor.strengths(sinr)
        return self._strengths[level]


def _receiver(
    plan: Plan, snr: Floats, signals: list[Hashable], position: int, predictor: Predictor
) -> _Receiver:
    """What `position` hears of a message in mid-burst, if all earlier ones were decoded."""
    number = {signal: index for index, signal in enumerate(signals)}
    amplitude, layer = np.zeros(len(signals)), np.zeros(len(signals), np.int64)
    followed = np.zeros(len(signals), np.bool_)
    for stream in plan.streams:
        index = number[plan.signal_of(stream)]
        amplitude[index] += math.sqrt(stream.share * snr[stream.position, position])
        layer[index], followed[index] = stream.layer, plan.follows(position, stream)
    power = amplitude**2
    wanted = np.flatnonzero(followed & (layer < position) & (power > 0))
    interferes = (~followed | (layer <= layer[wanted, None])) & (plan.duplex == "full")
    interferes[np.arange(len(wanted)), wanted] = False
    interference = interferes @ power
    best = np.argsort(-power[wanted] / (1 + interference), kind="stable")[:_MOST_SIGNALS]
    return _Receiver(predictor, wanted[best], power[wanted[best]], interference[best])


class _Search:
    """Coordinate descent on the soft maximum of the receivers' thresholds, which are counted in levels.

    `options[signal]` holds that signal's choices, by [modulation, start].
    """

    def __init__(self, receivers: list[_Receiver], options: list[Ints], fades: bool) -> None:
        self._options = options
        self._choices = np.zeros(len(options), np.int64)
        self._budget = _BUDGET
        # A node that never hears enough is past helping, and must not spoil the choice for the others.
        limits = {r: limit for r in receivers if (limit := r.limit(options)) < len(_LEVELS_DB)}
        self._receivers = list(limits)
        # No choice makes the route work below this level.
        self._floor = max(limits.values(), default=0)
        if fades:  # Any node may then be the weakest, so each counts from its own limit.
            self._floor = int(np.searchsorted(_LEVELS_DB, 0))
            self._receivers = [r.scaled(_LEVELS_DB[limit]) for r, limit in limits.items()]
        self._weights = np.zeros((len(options), len(self._receivers)))
        for index, receiver in enumerate(self._receivers):
            information = receiver.information(self._floor, options)
            self._weights[receiver.signals, index] = information / information.sum()

    def run(self, spans: Ints) -> list[int]:
        """The best of several descents. `spans` is the number of starts that each signal's version covers."""
        best, best_cost = self._choices, math.inf
        for spacing, cycle in ((0, 1), (spans, 2), (spans, 3), (spans // 2, 4), (2 * spans, 2)):
            steps = np.broadcast_to(spacing, spans.shape)
            starts = [steps[signal - signal % cycle : signal].sum() for signal in range(len(spans))]
            self._choices = np.array(
                [row[0, start % row.shape[1]] for row, start in zip(self._options, starts, strict=True)]
            )
            self._descend()
            cost = sum(self._cost(self._threshold(r, len(_LEVELS_DB) - 1)) for r in self._receivers)
            if cost < best_cost * _WORTHWHILE:
                best, best_cost = self._choices, cost
            if self._budget <= 0:
                break
        choices: list[int] = best.tolist()
        return choices

    def _descend(self) -> None:
        # The strongest come first, in case the budget ends, but the source last: its own version is the one
        # that its neighbour can decode alone.
        weakest = self._weights.max(axis=1, initial=0) < 0.1
        order = sorted(range(len(self._choices)), key=lambda signal: (weakest[signal], signal == 0))
        for _ in range(_SWEEPS):
            before = self._choices.copy()
            for signal in order:
                if self._budget > 0:
                    self._improve(signal)
            if (self._choices == before).all():
                break

    def _improve(self, signal: int) -> None:
        hearers = [self._receivers[i] for i in np.flatnonzero(self._weights[signal] > _AUDIBLE)]
        thresholds = [self._threshold(receiver, len(_LEVELS_DB) - 1) for receiver in hearers]
        hearers = [hearers[i] for i in np.argsort(thresholds, kind="stable")[::-1]]
        best_cost = sum(map(self._cost, thresholds))
        best = self._choices[signal]
        for choice in self._options[signal].flat:
            self._choices[signal] = choice
            cost = 0.0
            for receiver in hearers:
                # The highest threshold that would still leave this choice the best so far.
                ceiling = self._floor + math.ceil(_SOFTNESS * math.log1p(best_cost - cost)) - 1
                cost += self._cost(self._threshold(receiver, min(ceiling, len(_LEVELS_DB) - 1)))
                if cost >= best_cost * (1 - 1e-9):
                    break
            else:
                if hearers:
                    best, best_cost = choice, cost
        self._choices[signal] = best

    def _cost(self, threshold: int) -> float:
        return math.expm1((threshold - self._floor) / _SOFTNESS)

    def _threshold(self, receiver: _Receiver, ceiling: int) -> int:
        """The lowest level from the floor up at which `receiver` decodes, or `ceiling` + 1."""
        if ceiling < self._floor or not self._converges(receiver, ceiling):
            return ceiling + 1
        if self._converges(receiver, self._floor):
            return self._floor
        fails, works = self._floor, ceiling
        while works - fails > 1:
            middle = (fails + works) // 2
            fails, works = (fails, middle) if self._converges(receiver, middle) else (middle, works)
        return works

    def _converges(self, receiver: _Receiver, level: int) -> bool:
        self._budget -= 1
        return receiver.converges(level, self._choices)

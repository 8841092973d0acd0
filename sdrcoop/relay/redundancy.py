"""Chooses the redundancy version that each signal sends: where it starts to read the codeword.

New parity helps a node that hears several senders, but a node that hears little except its neighbour cannot
decode most versions at any SNR. So no fixed order serves. From a few regular patterns, each
signal in turn takes the start that most lowers the predicted thresholds of the nodes that hear it.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from sdrcoop.arrays import Floats, Ints
from sdrcoop.coding.convergence import Predictor
from sdrcoop.relay.plan import Plan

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


@dataclass(frozen=True)
class _Receiver:
    signals: Ints
    strengths: Floats
    """[level, signal, half of the version]"""
    information: Floats
    """[level, signal], in messages."""


def choose_starts(plan: Plan, snr: Floats) -> dict[Hashable, int]:
    """The start for each of the plan's signals. The starts that `plan` has are ignored."""
    signals = list(dict.fromkeys(map(plan.signal_of, plan.streams)))
    graph = plan.packet_code.graph
    if not plan.rules.combines or len(signals) < 2:
        return dict.fromkeys(signals, 0)
    starts = [start for start in range(0, graph.buffer_bits, graph.lifting) if not graph.skips(start)]
    predictor = Predictor(plan.packet_code, starts)
    receivers = [_receiver(plan, snr, signals, position, predictor) for position in range(1, plan.nodes)]
    stride = round(plan.packet_code.coded_bits / graph.lifting)
    choices = _Search(predictor, receivers, len(signals), len(starts)).run(stride)
    return {signal: starts[choice] for signal, choice in zip(signals, choices, strict=True)}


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
    interferes = ~followed | (layer <= layer[wanted, None])
    interferes[np.arange(len(wanted)), wanted] = False
    interference = interferes @ power
    best = np.argsort(-power[wanted] / (1 + interference), kind="stable")[:_MOST_SIGNALS]
    sinr = power[wanted[best]] / (10 ** (-_LEVELS_DB[:, None] / 10) + interference[best])
    strengths = predictor.strengths(sinr)
    return _Receiver(wanted[best], strengths, predictor.information(strengths))


class _Search:
    """Coordinate descent on the soft maximum of the receivers' thresholds, which are counted in levels."""

    def __init__(self, predictor: Predictor, receivers: list[_Receiver], signals: int, starts: int) -> None:
        self._predictor = predictor
        self._starts = starts
        self._choices = np.zeros(signals, np.int64)
        self._budget = _BUDGET
        limits = [int(np.searchsorted(receiver.information.sum(axis=1), 1)) for receiver in receivers]
        # A node that never hears enough is past helping, and must not spoil the choice for the others.
        self._receivers = [r for r, limit in zip(receivers, limits, strict=True) if limit < len(_LEVELS_DB)]
        # No choice of starts makes the route work below this level.
        self._floor = max((limit for limit in limits if limit < len(_LEVELS_DB)), default=0)
        self._weights = np.zeros((signals, len(self._receivers)))
        for index, receiver in enumerate(self._receivers):
            information = receiver.information[self._floor]
            self._weights[receiver.signals, index] = information / information.sum()

    def run(self, stride: int) -> list[int]:
        """The best of several descents. `stride` is the number of starts that one version spans."""
        signals = np.arange(len(self._choices))
        best, best_cost = self._choices, math.inf
        for spacing, cycle in ((0, 1), (stride, 2), (stride, 3), (stride // 2, 4), (2 * stride, 2)):
            self._choices = signals % cycle * spacing % self._starts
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
        for choice in range(self._starts):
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
        return self._predictor.converges(receiver.strengths[level], self._choices[receiver.signals])

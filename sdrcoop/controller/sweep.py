"""Which powers one scheme still wants measured, and how many packets each is to get.

Every choice follows from the counts so far, so a resumed sweep makes the choices of an unbroken one. Powers
here are *nominal*: they refer to the channel on which the scheme was routed.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import NamedTuple

from sdrcoop.config import Experiment
from sdrcoop.results import Scheme

FINEST_DB = 1 / 16
"""The closest that two powers of an automatic sweep come. DF on radios can fall tenfold in twice this."""

_STEP_DB = 0.5
_TAIL_STEP_DB = 0.25
_REACH_DB = 15.0
"""How far from the limit a waterfall is looked for."""
_FADING_STEP_DB, _FADING_REACH_DB = 2.0, 50.0
_NEAR = 0.5
"""On the probit scale. For a target of 10%, a PER from 4% to 22% is near it."""
_PLAIN_ERRORS, _PLAIN_BURSTS = 60, 6
"""Enough to show that a point is far above the target."""


@dataclass
class Tally:
    """One point's counts at the destination."""

    bursts: int = 0
    packets: int = 0
    errors: int = 0

    @property
    def per(self) -> float:
        return self.errors / self.packets


class Need(NamedTuple):
    """A point, and the packets that it is expected to have when it is complete."""

    power_db: float
    tally: Tally
    packets: int

    @property
    def is_open(self) -> bool:
        return self.tally.packets < self.packets


@dataclass
class Sweep:
    """One scheme's points. `span_db` is the range of powers that its senders allow."""

    scheme: Scheme
    experiment: Experiment
    span_db: tuple[float, float]
    tallies: dict[float, Tally] = field(default_factory=dict)
    quotas: Mapping[float, int] = field(default_factory=dict)
    """The packets that some points must have, whatever their errors, to reach `precision_db`."""

    def needs(self) -> list[Need]:
        """Every point that the sweep wants as things stand, complete or not."""
        listed, target = self.experiment.power_db, self.experiment.target_per
        pers = {power_db: tally.per for power_db, tally in self.tallies.items()}
        wanted = []
        for power_db in listed or self._waterfall(pers):
            wanted.append(power_db + 0.0)  # no -0.0
            if not listed and power_db not in pers:
                break
        failing = [power_db for power_db in wanted if pers.get(power_db, 0) > target]
        needs = []
        for power_db in dict.fromkeys([*wanted, *self.quotas]):
            tally = self.tallies.get(power_db, Tally())
            # The highest failing point may lie beside the crossing, and only those under it are cut short.
            far = not listed and power_db in failing and power_db < max(failing)
            packets = self._quota(tally, far) if power_db in wanted else 0
            needs.append(Need(power_db, tally, max(packets, self.quotas.get(power_db, 0))))
        return needs

    @property
    def finished(self) -> bool:
        return not any(need.is_open for need in self.needs())

    def count(self, power_db: float, packets: int, errors: int) -> None:
        tally = self.tallies.setdefault(power_db, Tally())
        tally.bursts += 1
        tally.packets += packets
        tally.errors += errors

    def _quota(self, tally: Tally, far: bool) -> int:
        experiment = self.experiment
        enough = experiment.packet_errors or math.inf
        # One deep fade can lose many packets at any power.
        plain = tally.bursts >= _PLAIN_BURSTS or not self.scheme.fading_db
        if far and plain and tally.per > min(5 * experiment.target_per, (1 + experiment.target_per) / 2):
            enough = min(enough, _PLAIN_ERRORS)
        if tally.errors >= enough or tally.packets >= experiment.packets:
            return tally.packets
        return math.ceil(min(experiment.packets, enough / tally.per if tally.errors else math.inf))

    def _waterfall(self, pers: Mapping[float, float]) -> Iterator[float]:
        scheme, step_db = self.scheme, None
        if self.experiment.channel.scattered_share:
            step_db = _FADING_STEP_DB
        elif scheme.fading_db:
            step_db = min(max(2.0 ** math.floor(math.log2(scheme.fading_db)), _STEP_DB), _FADING_STEP_DB)
        target = self.experiment.target_per
        return waterfall(scheme.clean_limit_db, self.span_db, pers, target, fading_step_db=step_db)


def waterfall(
    limit_db: float | None,
    span_db: tuple[float, float],
    pers: Mapping[float, float],
    target: float,
    *,
    fading_step_db: float | None = None,
) -> Iterator[float]:
    """The powers of an automatic sweep. Each must have its PER in `pers` before the next is taken.

    They rise from the limit until a point has no error. The step across `target` is then halved until a point
    is near it, and other steep steps are halved too. Under fading the curve is shallow, and steps are long.
    """
    low, high = span_db
    if limit_db is None or limit_db > high:
        # It cannot work. One point shows that.
        yield min(high, max(low, 0.0)) if limit_db is None else high
        return
    fading = fading_step_db is not None
    step, reach = (fading_step_db, _FADING_REACH_DB) if fading_step_db else (_STEP_DB, _REACH_DB)
    powers = [max(math.floor(limit_db / step) * step, low)]
    yield powers[0]
    # This is only reached with short bursts, or if the channel is better than its sounding.
    while pers[powers[0]] < (1 + target) / 2 and powers[0] - step >= max(low, limit_db - reach):
        powers.insert(0, powers[0] - step)
        yield powers[0]
    while pers[powers[-1]] > 0 and powers[-1] < min(high, limit_db + reach):
        powers.append(min(high, powers[-1] + (step if fading or powers[-1] < limit_db + 4 else 2 * step)))
        yield powers[-1]
    while gap := next((g for g in itertools.pairwise(powers) if _halves(*g, pers, target, fading)), None):
        powers = sorted([*powers, sum(gap) / 2])
        yield sum(gap) / 2


def _halves(low_db: float, high_db: float, pers: Mapping[float, float], target: float, fading: bool) -> bool:
    worse, better = pers[low_db], pers[high_db]
    if worse > target >= better and high_db - low_db >= 2 * FINEST_DB:
        probit = NormalDist().inv_cdf
        if not any(0 < per < 1 and abs(probit(per) - probit(target)) < _NEAR for per in (worse, better)):
            return True
    steep = worse > 10 * better and (better > 0 or worse > target / 5)
    return steep and not fading and high_db - low_db >= 2 * _TAIL_STEP_DB

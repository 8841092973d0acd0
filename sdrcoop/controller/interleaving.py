"""One loop that serves every scheme's sweep, burst by burst.

A real channel moves. So that all schemes and all their points meet the same channel, the next burst goes to
the one that is furthest behind, as a share of what it needs. They all advance together, and end together.
A hash of the seed shuffles the order within each round, so that nothing periodic can favour one scheme.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

from sdrcoop.controller.observer import Observer
from sdrcoop.controller.sweep import Need, Sweep

WHOLE_RUN = "Whole run"
"""The task under which an observer is told of the progress of all schemes together, in packets."""


class Turn(NamedTuple):
    """A point that wants another burst."""

    sweep: Sweep
    need: Need


RunBurst: TypeAlias = Callable[[Sequence[Turn]], tuple[int, int]]
"""Runs and logs a burst for the first turn, and returns its packets and errors. The others are to come."""


def interleave(sweeps: Sequence[Sweep], run_burst: RunBurst, observer: Observer) -> None:
    """Run bursts until every sweep is finished."""
    needs = [sweep.needs() for sweep in sweeps]
    while turns := _turns(sweeps, needs):
        sweep, need = turns[0]
        everything = [each for own in needs for each in own]
        observer.progress(WHOLE_RUN, _sent(everything), _planned(everything))
        _show(observer, sweep, need)
        sweep.count(need.power_db, *run_burst(turns))
        place = next(k for k, each in enumerate(sweeps) if each is sweep)
        before, needs[place] = needs[place], sweep.needs()
        pers = {power_db: tally.per for power_db, tally in sorted(sweep.tallies.items())}
        observer.curve(sweep.scheme.label, pers, _sent(needs[place]) / _planned(needs[place]))
        were_open = {n.power_db for n in before if n.is_open} | {need.power_db}
        for now in needs[place]:
            if now.power_db in were_open and not now.is_open:
                _show(observer, sweep, now)


def _turns(sweeps: Sequence[Sweep], needs: Sequence[Sequence[Need]]) -> list[Turn]:
    ranked = []
    for sweep, own in zip(sweeps, needs, strict=True):
        label = f"{sweep.experiment.seed} {sweep.scheme.seed_index}"
        progress = _progress(own, label)
        ranked += [
            ((progress, _progress([need], f"{label} {need.power_db}")), Turn(sweep, need))
            for need in own
            if need.is_open
        ]
    return [turn for _, turn in sorted(ranked, key=lambda entry: entry[0])]


def _sent(needs: Sequence[Need]) -> int:
    return sum(need.tally.packets for need in needs)


def _planned(needs: Sequence[Need]) -> int:
    return sum(max(need.packets, need.tally.packets) for need in needs)


def _progress(needs: Sequence[Need], label: str) -> float:
    """The share of the planned packets that will be done at a seeded moment within the next burst."""
    bursts, packets = sum(need.tally.bursts for need in needs), _sent(needs)
    draw = int.from_bytes(hashlib.blake2b(f"{label} {bursts}".encode(), digest_size=4).digest()) / 2**32
    return packets * (1 + draw / bursts) / _planned(needs) if bursts else draw - 1


def _show(observer: Observer, sweep: Sweep, need: Need) -> None:
    tally = need.tally
    detail = f"{need.power_db:+.2f} dB, {tally.errors} of {tally.packets} packets lost"
    observer.progress(
        sweep.scheme.label, tally.packets, need.packets if need.is_open else tally.packets, detail
    )

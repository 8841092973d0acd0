"""Which powers to measure, and when a point has enough packets.

Every choice follows from the counts in the log, so a resumed sweep makes the choices of an unbroken one.
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass

from sdrcoop.config import Experiment
from sdrcoop.controller.journal import Journal
from sdrcoop.results import Scheme

STEP_DB = 0.5
FINEST_DB = 0.25
REACH_DB = 15.0
"""How far from the limit a waterfall is looked for."""


@dataclass
class Tally:
    """One point's counts at the destination."""

    bursts: int = 0
    packets: int = 0
    errors: int = 0


Bursts = Callable[[float, Tally], Generator[tuple[int, int], None, None]]
"""Given a power and the tally so far, logs one burst after another and yields its packets and errors."""


def sweep(
    journal: Journal, experiment: Experiment, scheme: Scheme, span_db: tuple[float, float], bursts: Bursts
) -> None:
    """Measure the experiment's powers, or else find the waterfall within `span_db`."""
    logged = {
        point.power_db: Tally(point.bursts, point.packets, point.packet_errors)
        for point in journal.log.points(scheme)
        if point.node == scheme.route[-1]
    }
    pers: dict[float, float] = {}
    for power_db in experiment.power_db or waterfall(scheme.limit_db, span_db, pers):
        power_db += 0.0  # no -0.0
        tally = logged.get(power_db, Tally())
        with closing(bursts(power_db, tally)) as results:
            while not _enough(experiment, tally):
                _show(journal, experiment, scheme, power_db, tally)
                packets, errors = next(results)
                tally.bursts += 1
                tally.packets += packets
                tally.errors += errors
                journal.export_if_due()
        _show(journal, experiment, scheme, power_db, tally)
        pers[power_db] = tally.errors / tally.packets


def waterfall(
    limit_db: float | None, span_db: tuple[float, float], pers: dict[float, float]
) -> Iterator[float]:
    """Powers to measure. The caller enters each one's PER in `pers` before it takes the next.

    They rise from the limit until a point has no error. Then the steep steps are halved.
    """
    low, high = span_db
    if limit_db is None or limit_db > high:
        # It cannot work. One point shows that.
        yield min(high, max(low, 0.0)) if limit_db is None else high
        return
    start = power = max(math.floor(limit_db / STEP_DB) * STEP_DB, low)
    yield start
    # This is only reached if the channel has become better than its sounding.
    while pers[power] < 0.5 and power - STEP_DB >= max(low, limit_db - REACH_DB):
        power -= STEP_DB
        yield power
    power = start
    while pers[power] > 0 and power < min(high, limit_db + REACH_DB):
        power = min(high, power + (STEP_DB if power < limit_db + 4 else 2 * STEP_DB))
        yield power
    while steep := [
        (a + b) / 2
        for a, b in itertools.pairwise(sorted(pers))
        if b - a >= 2 * FINEST_DB and (pers[a] > 10 * pers[b] or pers[a] > 0.1 >= pers[b])
    ]:
        yield steep[0]


def _enough(experiment: Experiment, tally: Tally) -> bool:
    return tally.packets >= experiment.packets or tally.errors >= (experiment.packet_errors or math.inf)


def _show(journal: Journal, experiment: Experiment, scheme: Scheme, power_db: float, tally: Tally) -> None:
    total = tally.packets if _enough(experiment, tally) else experiment.packets
    detail = f"{power_db:+.2f} dB, {tally.errors} of {tally.packets} packets lost"
    journal.observer.progress(scheme.label, tally.packets, total, detail)

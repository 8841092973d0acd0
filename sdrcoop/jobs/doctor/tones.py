"""Measuring a link's gain steps with a test tone.

Each reading is taken between two at a reference gain, so that a channel that moves is not taken for an error.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from sdrcoop.controller.links import decibels
from sdrcoop.jobs.doctor.bench import Bench
from sdrcoop.phy.tone import cycles_for
from sdrcoop.results import Link, Sounding
from sdrcoop.wire import messages as m
from sdrcoop.wire.bench import MeasureTone, SendTone, ToneReading, ToneSent

_UNCLIPPED_DBFS = -9.0
_AMPLE_SNR_DB = 30.0


@dataclass(frozen=True)
class Step:
    """One gain setting, `change_db` from the node's reference. `error_db` is None if the tone was lost."""

    change_db: float
    error_db: float | None = None
    """The received power less what the setting predicts."""
    margin_db: float = math.inf
    """How much of that error noise and a moving channel could explain."""
    leakage_dbc: float | None = None

    def errs(self, tolerance_db: float) -> bool:
        return abs(self.error_db or 0.0) > tolerance_db + self.margin_db


def best_link(
    bench: Bench, sounding: Sounding, name: str, *, sent: bool, power_db: float = 0.0
) -> Link | None:
    """A node's strongest link, unless a weaker one is ample at `power_db`, and further from clipping."""
    able = bench.able
    links = [
        link
        for link in sounding.links
        if link.snr_db is not None
        and (link.tx if sent else link.rx) == name
        and {link.tx, link.rx} <= {*able}
    ]
    return min(links, key=lambda link: abs((link.snr_db or 0.0) + power_db - _AMPLE_SNR_DB), default=None)


class ToneLink:
    """A tone from one node to another. `top_db` is the highest `power_db` at which it does not clip."""

    def __init__(self, bench: Bench, link: Link) -> None:
        self._bench = bench
        self._link = link
        self._cfo_hz = link.cfo_hz or 0.0
        self._cycles = cycles_for(self._cfo_hz / bench.testbed.radio.sample_rate_hz)
        lowest_db = bench.session.agents.configured[link.tx].info.tx_gain_db[0]
        self.bottom_db = lowest_db - bench.testbed.radio_of(link.tx).tx_gain_db
        self.top_db = self.within(math.floor(_UNCLIPPED_DBFS - (link.rx_power_dbfs or 0.0)), 0.0)
        self._sent_db: float | None = None

    def within(self, power_db: float, top_db: float | None = None) -> float:
        return float(min(max(power_db, self.bottom_db), self.top_db if top_db is None else top_db))

    def read(self, power_db: float, *, phase: bool = False) -> ToneReading:
        bench, link = self._bench, self._link
        bench.session.tick()
        if power_db != self._sent_db:
            bench.ask_one(link.tx, SendTone(self._cycles, power_db), ToneSent)
            self._sent_db = power_db
        reading = bench.ask_one(link.rx, MeasureTone(self._cycles, self._cfo_hz, phase), ToneReading)
        if reading.power is not None and power_db == self.top_db:
            self._cfo_hz = reading.cfo_hz
        return reading

    def tx_steps(self, powers_db: Sequence[float]) -> list[Step]:
        return self._steps(powers_db, lambda power_db: (self.read(power_db), power_db - self.top_db))

    def rx_steps(self, changes_db: Sequence[float]) -> list[Step]:
        def read(change_db: float) -> tuple[ToneReading, float]:
            with self._bench.adjusted(self._link.rx, rx_db=change_db) as taken_db:
                return self.read(self.top_db), taken_db

        return self._steps(changes_db, read)

    def _steps(
        self, changes_db: Sequence[float], read: Callable[[float], tuple[ToneReading, float]]
    ) -> list[Step]:
        """`read` makes a change, and gives its reading and the difference that it should make."""
        references = [self.read(self.top_db) for _ in range(max(4 - len(changes_db), 1))]
        first, readings = len(references) - 1, []
        for change_db in changes_db:
            readings.append(read(change_db))
            references.append(self.read(self.top_db))
        levels_db = np.array([_level_db(reference) for reference in references])
        # The references are twice as far apart as a reading is from them, so this overstates the movement.
        moved_db = float(np.abs(np.diff(levels_db, 2)).max() / 2)
        steps = []
        for index, (change_db, (reading, due_db)) in enumerate(zip(changes_db, readings, strict=True), first):
            error_db = _level_db(reading) - due_db - float(levels_db[index : index + 2].mean())
            if reading.power is None or math.isnan(error_db + moved_db):
                steps.append(Step(change_db, leakage_dbc=reading.leakage_dbc))
            else:
                margin_db = 3 * decibels(1 + reading.deviation / reading.power) + moved_db
                steps.append(Step(change_db, error_db, margin_db, reading.leakage_dbc))
        return steps


def _level_db(reading: ToneReading) -> float:
    """NaN if the tone was lost, or the RX gain moved, which would bring its own error."""
    return math.nan if reading.power is None or reading.backoff_db else decibels(reading.power)


@contextmanager
def tone_on(bench: Bench, link: Link) -> Iterator[ToneLink]:
    try:
        yield ToneLink(bench, link)
    finally:
        bench.ask({link.tx: m.Silence()}, m.Done)

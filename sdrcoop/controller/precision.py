"""Measuring on, where it narrows the intervals, until they are within `precision_db`."""

import math
from collections.abc import Sequence

from sdrcoop.config import Experiment
from sdrcoop.controller.interleaving import RunBurst, interleave
from sdrcoop.controller.journal import Journal
from sdrcoop.controller.sweep import FINEST_DB, Sweep, Tally
from sdrcoop.results import Scheme, Standing, read_run

_GROWTH = 1.3, 3.0
"""The least and the most by which one round multiplies the packets near a threshold."""
_MOST_PACKETS, _MOST_TIMES = 50_000, 200
"""A scheme is given up after the larger of this many packets, and this many times `packets`."""


def load_sweep(
    journal: Journal, experiment: Experiment, scheme: Scheme, span_db: tuple[float, float]
) -> Sweep:
    """A scheme's sweep, as far as the log has it."""
    tallies = {power_db: Tally(*counts) for power_db, counts in journal.log.tallies(scheme).items()}
    quotas = dict(journal.log.get("quotas", {}).get(str(scheme.id), ()))
    return Sweep(scheme, experiment, span_db, tallies, quotas)


def complete(journal: Journal, experiment: Experiment, sweeps: Sequence[Sweep], run_burst: RunBurst) -> None:
    """Finish the sweeps, and then add rounds of packets near the thresholds whose intervals are too wide.

    Each round's quotas are logged before it begins, so that a resumed run finishes the same round.
    """
    while True:
        interleave(sweeps, run_burst, journal.observer)
        if experiment.precision_db is None:
            return
        rows = {row.scheme.id: row for row in read_run(journal.log.folder).standings if row.current}
        for sweep in sweeps:
            allowed_db = _allowed_db(rows[sweep.scheme.id], list(rows.values()), experiment.precision_db)
            sweep.quotas = {**sweep.quotas, **more_packets(sweep, rows[sweep.scheme.id], allowed_db)}
        if all(sweep.finished for sweep in sweeps):
            return
        quotas = {str(sweep.scheme.id): list(sweep.quotas.items()) for sweep in sweeps}
        journal.log.set(quotas=journal.log.get("quotas", {}) | quotas)


def _allowed_db(row: Standing, rows: Sequence[Standing], precision_db: float) -> float:
    """How wide a threshold's interval may be. Two schemes share the width that their gain is allowed."""
    measured = [other for other in rows if other is not row and other.threshold.db is not None]
    if not measured:
        return precision_db
    partners = [
        other
        for other in measured
        if (row.leads or other.leads) and precision_db < max(row.behind.margin_db, other.behind.margin_db)
    ]
    used_db = [min(other.threshold.margin_db, precision_db / math.sqrt(2)) for other in partners]
    return min((math.sqrt(precision_db**2 - db**2) for db in used_db), default=math.inf)


def more_packets(sweep: Sweep, row: Standing, allowed_db: float) -> dict[float, int]:
    """New quotas: at the estimated threshold, or at the listed powers on either side of it."""
    if row.threshold.db is None or row.threshold.margin_db <= allowed_db:
        return {}
    nominal_db = row.threshold.db - row.drift_db
    if listed := sweep.experiment.power_db:
        nominal_db = row.threshold.db
    below = [power_db for power_db in listed or sweep.tallies if power_db <= nominal_db]
    above = [power_db for power_db in listed or sweep.tallies if power_db > nominal_db]
    beside = sorted(below)[-1:] + sorted(above)[:1]
    had = {power_db: tally.packets for power_db, tally in sweep.tallies.items()}
    growth = min(max((row.threshold.margin_db / allowed_db) ** 2, _GROWTH[0]), _GROWTH[1])
    extra = (growth - 1) * sum(had[power_db] for power_db in beside)
    # A wide interval needs points on both sides. Within a narrow one, the estimate itself is the best place.
    step_db = FINEST_DB * 2 ** max(math.floor(math.log2(row.threshold.margin_db / FINEST_DB)), 0)
    around = {round(nominal_db / step_db + side) * step_db for side in (-0.5, 0.5)}
    low_db, high_db = sweep.span_db
    powers = beside if listed else sorted({min(max(power_db, low_db), high_db) + 0.0 for power_db in around})
    most = max(_MOST_PACKETS, _MOST_TIMES * sweep.experiment.packets)
    if sum(sweep.quotas.values()) >= most:
        return {}
    return {db: had.get(db, 0) + math.ceil(extra / len(powers)) for db in powers}

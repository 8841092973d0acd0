"""Decoding a run's recorded IQ again, with no radio."""

import os
from collections import defaultdict
from dataclasses import dataclass

import msgspec
import numpy as np

from sdrcoop.agent.transceiver import UnclippedCapture
from sdrcoop.controller.observer import Observer
from sdrcoop.controller.scoring import Counts, payloads_of, score
from sdrcoop.errors import InputError
from sdrcoop.relay.on_air import AirNode, ExpectedSender
from sdrcoop.resources import explaining_shortages
from sdrcoop.results import Burst, Scheme, captures, read_run
from sdrcoop.results.plans import plan_of


@dataclass(frozen=True)
class Replayed:
    """One scheme, power and node, over the bursts that were recorded there."""

    scheme: Scheme
    power_db: float
    node: str
    replayed: Counts
    live: Counts


@explaining_shortages()
def replay(folder: str | os.PathLike[str], *, observer: Observer | None = None) -> list[Replayed]:
    """Decode each capture as its node did, with no radio. The folder is not changed.

    Args:
        folder: A run that was made with `capture = "all"` or `"failed"`.
        observer: Is told of progress.

    Returns:
        For each scheme, power and node, the counts of this decoding beside those of the live run.

    Raises:
        InputError: The folder holds no captures, or a damaged one.
    """
    run = read_run(folder)
    total = len(captures.recording_paths(run.folder))
    if not total or run.experiment is None:
        raise InputError(
            f'{run.folder} holds no captures. Run with capture = "all" or "failed" to keep some.'
        )
    schemes = {scheme.id: scheme for scheme in run.schemes}
    bursts = {burst.id: burst for burst in run.bursts() if burst.complete}
    totals: dict[tuple[int, float, int], np.ndarray] = defaultdict(lambda: np.zeros((2, 4), np.int64))
    recorded = {}
    for done, recording in enumerate(captures.load_recordings(run.folder), 1):
        if burst := bursts.get(recording.burst):
            scheme = schemes[burst.scheme]
            key = scheme.id, burst.power_db, recording.position
            totals[key][0] += _decode(recording, scheme, burst, run.experiment["seed"])
            recorded[burst.id, scheme.route[recording.position]] = key
        (observer or Observer()).progress("Replaying", done, total)
    for block in run.blocks():
        if (block.burst, block.node) in recorded:
            totals[recorded[block.burst, block.node]][1] += [getattr(block, name) for name in Counts._fields]
    return [
        Replayed(
            schemes[number], power_db, schemes[number].route[position], *map(Counts._make, rows.tolist())
        )
        for (number, power_db, position), rows in sorted(totals.items())
    ]


def _decode(recording: captures.IqRecording, scheme: Scheme, burst: Burst, seed: int) -> Counts:
    plan = plan_of(scheme)
    node = AirNode(plan, recording.position, recording.frequency_hz, recording.sample_rate_hz)
    node.expect(msgspec.convert(recording.expected, tuple[ExpectedSender, ...]))
    decisions = [
        node.receive(segment.block, UnclippedCapture(segment.samples, segment.backoff_db).samples)
        for segment in recording.segments
    ]
    payloads = payloads_of(plan, seed, scheme.seed_index, burst.nominal_db or 0.0, burst.number)
    counts = [score(payloads[d.message], d.payload, d.ok) for d in decisions if d is not None]
    return Counts._make(map(sum, zip(*counts, strict=True)))

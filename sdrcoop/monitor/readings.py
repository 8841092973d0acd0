"""What has been measured of a bench lately. Every history has a fixed length."""

import itertools
import math
import statistics
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sdrcoop.controller.links import decibels
from sdrcoop.monitor.view import Pair
from sdrcoop.results import NodeLevels
from sdrcoop.routing import Network
from sdrcoop.wire import messages as m
from sdrcoop.wire.bench import LinkDetail, Spectrum

_LINK_READINGS = 120
_RECENT_S = 3.0


@dataclass(frozen=True)
class LinkSample:
    """`time` is monotonic. `snr_db` is None if the probe was not heard."""

    time: float
    snr_db: float | None
    cfo_hz: float
    backoff_db: float


@dataclass
class Readings:
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    levels: dict[str, NodeLevels] = field(default_factory=dict)
    links: dict[Pair, deque[LinkSample]] = field(default_factory=dict)
    detail: tuple[Pair, LinkDetail] | None = None
    noise_dbfs: dict[str, float] = field(default_factory=dict)

    def add_link(self, pair: Pair, reading: m.LinkReading) -> None:
        if (noise_dbfs := self.noise_dbfs.get(pair[1])) is not None:
            snr_db = None if reading.power is None else decibels(reading.power) - noise_dbfs
            sample = LinkSample(time.monotonic(), snr_db, reading.cfo_hz, reading.backoff_db)
            self.links.setdefault(pair, deque(maxlen=_LINK_READINGS)).append(sample)

    def add_self(self, name: str, reading: m.SelfReading) -> None:
        if (noise_dbfs := self.noise_dbfs.get(name)) is not None:
            self.levels[name] = NodeLevels(
                node=name,
                noise_dbfs=noise_dbfs,
                self_snr_db=None if reading.power is None else decibels(reading.power) - noise_dbfs,
                self_noise_rise_db=decibels(reading.residual) - noise_dbfs,
                self_backoff_db=reading.backoff_db,
            )

    def forget(self, name: str) -> None:
        """A node that comes back may be another radio, or stand somewhere else."""
        for by_node in (self.spectra, self.levels, self.noise_dbfs):
            by_node.pop(name, None)
        self.links = {pair: samples for pair, samples in self.links.items() if name not in pair}
        if self.detail and name in self.detail[0]:
            self.detail = None

    def network(self, names: Sequence[str]) -> Network | None:
        """The SNRs among `names`, or None until every link among them has been tried.

        Each is the median of its last few seconds, so that a fade does not change the route.
        """
        snr_db = np.full((len(names), len(names)), np.nan)
        for i, j in itertools.permutations(range(len(names)), 2):
            if not (samples := self.links.get((names[i], names[j]))):
                return None
            recent = [sample.snr_db for sample in samples if sample.time > samples[-1].time - _RECENT_S]
            median_db = statistics.median_low(-math.inf if db is None else db for db in recent)
            snr_db[i, j] = median_db if math.isfinite(median_db) else np.nan
        return Network.from_db(names, snr_db) if len(names) > 1 else None

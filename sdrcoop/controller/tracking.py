"""Following the links between soundings, from the probes that go before each burst."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sdrcoop.results import Probe, Sounding
from sdrcoop.routing import Network

_WALK_DB = 0.03
"""How far a link is expected to move between two probes. Weak links are averaged over about that span."""
_CHANGED_DB = 0.1


class _Level(NamedTuple):
    snr_db: float
    variance: float


class LinkTracker:
    """Each link's present SNR: a Kalman filter, which starts afresh on a change that noise cannot explain.

    Its state follows from a sounding and the probes logged since, so a resumed run has the same.
    """

    def __init__(self, sounding: Sounding, probes: Iterable[Probe] = ()) -> None:
        self._levels = {
            (link.tx, link.rx): _Level(link.snr_db, (link.snr_std_db or 0.0) ** 2)
            for link in sounding.links
            if link.snr_db is not None
        }
        self.cfo_hz = {(link.tx, link.rx): link.cfo_hz for link in sounding.links if link.cfo_hz is not None}
        """Each link's carrier offset when it was last heard."""
        self.update(list(probes))

    def has_changed(self, probe: Probe) -> bool:
        """Whether `probe` differs from what is known of its link by enough to matter."""
        known = self._levels[probe.tx, probe.rx]
        return probe.snr_db is not None and _excess_db(known, probe.snr_db, probe.snr_std_db) > _CHANGED_DB

    def update(self, probes: Sequence[Probe]) -> None:
        self._levels |= self._with(probes)
        self.cfo_hz |= {(probe.tx, probe.rx): probe.cfo_hz for probe in probes if probe.cfo_hz is not None}

    def network(self, names: tuple[str, ...], probes: Iterable[Probe]) -> Network:
        """The links among `names`, as they would be known with `probes`. The tracker stays as it is."""
        levels, unheard = self._levels | self._with(probes), _Level(math.nan, 0)
        snr_db = [[levels.get((tx, rx), unheard).snr_db for rx in names] for tx in names]
        return Network.from_db(names, np.array(snr_db))

    def _with(self, probes: Iterable[Probe]) -> dict[tuple[str, str], _Level]:
        fresh: dict[tuple[str, str], _Level] = {}
        for probe in probes:
            key = probe.tx, probe.rx
            if probe.snr_db is None:
                continue
            known, noise = fresh.get(key, self._levels[key]), probe.snr_std_db**2
            doubt = known.variance + _WALK_DB**2
            weight = 1 if _excess_db(known, probe.snr_db, probe.snr_std_db) > 0 else doubt / (doubt + noise)
            fresh[key] = _Level(known.snr_db + weight * (probe.snr_db - known.snr_db), weight * noise)
        return fresh


def _excess_db(known: _Level, snr_db: float, std_db: float) -> float:
    return abs(snr_db - known.snr_db) - 3 * math.sqrt(known.variance + std_db**2)

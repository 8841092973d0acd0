"""What the probes before each burst say of the channel: each link's level, and each scheme's limit."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from msgspec import structs

from sdrcoop.controller.journal import Journal
from sdrcoop.controller.links import CHECKED_DB, level_of
from sdrcoop.controller.sweep import FINEST_DB
from sdrcoop.controller.tracking import LinkTracker
from sdrcoop.results import Link, Probe, Scheme, Sounding, network_of
from sdrcoop.results.drift import STEADY_DB, slow_part
from sdrcoop.results.plans import plan_of, rate_of
from sdrcoop.results.soundings import moved_links
from sdrcoop.routing import RouteRate
from sdrcoop.routing import limit_db as gaussian_limit_db
from sdrcoop.wire.messages import LinkReading

_REMEMBERED_BURSTS = 256


class ChannelWatch:
    """Follows the channel from one sounding on, for all schemes."""

    def __init__(self, journal: Journal, sounding: Sounding) -> None:
        self._journal = journal
        self.links = {(link.tx, link.rx): link for link in sounding.links if link.snr_db is not None}
        """Those that the sounding heard."""
        self.levels = {levels.node: levels for levels in sounding.levels}
        self.tracker = LinkTracker(sounding, journal.log.probes_since(sounding))
        self._flagged: set[tuple[str, str]] = set()
        self._schemes: dict[int, tuple[RouteRate, deque[tuple[float, int]]]] = {}

    def probe_of(self, link: Link, reading: LinkReading) -> Probe:
        """Turn an agent's reading into a record, and tell the user if the link has moved."""
        snr_db, std_db = level_of(reading, 10 ** (self.levels[link.rx].noise_dbfs / 10))
        cfo_hz = None if snr_db is None else reading.cfo_hz
        probe = Probe(tx=link.tx, rx=link.rx, snr_db=snr_db, snr_std_db=std_db, cfo_hz=cfo_hz)
        if (link.snr_db or 0) >= CHECKED_DB:
            now = structs.replace(link, snr_db=probe.snr_db, snr_std_db=probe.snr_std_db)
            for change in moved_links([link], [now]):
                self.flag(link, change)
        return probe

    def flag(self, link: Link, change: str) -> None:
        """The user is told of the first link that moves. The log has the first move of each."""
        if (link.tx, link.rx) not in self._flagged:
            tell = self._journal.log.add_event if self._flagged else self._journal.event
            tell("channel_moved", f"The channel has moved: {change}.", link.rx)
            self._flagged.add((link.tx, link.rx))

    def limit_db(self, scheme: Scheme, probes: Sequence[Probe]) -> float | None:
        """The scheme's clean limit on the links as they are now."""
        network, bits = (
            self.tracker.network(scheme.route, probes),
            plan_of(scheme).packet_code.bits_per_symbol,
        )
        limit_db = gaussian_limit_db(network, self._about(scheme)[0], bits, coherent=False)
        return limit_db if math.isfinite(limit_db) else None

    def drift_db(self, scheme: Scheme, limit_db: float | None, step: int) -> float:
        """How much more power the scheme needs now than when it was routed, with fast fading left out."""
        limits = [*self._about(scheme)[1], *([] if limit_db is None else [(limit_db, step)])]
        if scheme.clean_limit_db is None or not limits:
            return 0.0
        drift_db = float(slow_part(*np.transpose(limits))[-1]) - scheme.clean_limit_db
        # Under fading the average is rough, and following it finely would only scatter the powers.
        grain_db = FINEST_DB * 2 ** math.ceil(math.log2(max(scheme.fading_db / FINEST_DB, 1)))
        return round(drift_db / grain_db) * grain_db if abs(drift_db) > STEADY_DB else 0.0

    def accept(self, scheme: Scheme, probes: Sequence[Probe], limit_db: float | None, step: int) -> None:
        """Take in the probes of a burst that is complete. One that was abandoned leaves no trace."""
        self.tracker.update(probes)
        if limit_db is not None:
            self._about(scheme)[1].append((limit_db, step))

    def _about(self, scheme: Scheme) -> tuple[RouteRate, deque[tuple[float, int]]]:
        if scheme.id not in self._schemes:
            log = self._journal.log
            rate = rate_of(network_of(log.sounding(scheme.sounding)), scheme)
            recent = deque(log.recent_limits(scheme, _REMEMBERED_BURSTS), _REMEMBERED_BURSTS)
            self._schemes[scheme.id] = rate, recent
        return self._schemes[scheme.id]

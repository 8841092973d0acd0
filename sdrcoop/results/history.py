"""One scheme's bursts at its destination, in order of time, with the limit that held at each."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.results import drift
from sdrcoop.results.intervals import BurstCounts
from sdrcoop.results.thresholds import Estimate, Sample, threshold, waterfall_width

_CLUSTERED = 0.6
"""The design effect of errors that run from a random packet to the end of their group, over its size."""
_ROOM = 1.5
_TELLING_PROBES = 20
_BIN_DB = 1 / 16
"""In a moving channel, bursts this close in power over their limits are pooled."""


class History:
    """Each of `rows` is a burst's id, step, power, probed limit (or None), and then its `BurstCounts`.

    `routed_db` is the clean limit on the sounding that the scheme was routed on. `group` is how many packets
    can fail together. If errors do not `cascade`, the bursts are trusted to show whether they really do.
    `fading_db` is how far the links were known to fade beforehand.
    """

    def __init__(
        self,
        rows: Sequence[Sequence[float | None]],
        routed_db: float | None,
        group: int,
        cascade: bool,
        fading_db: float = 0.0,
    ) -> None:
        table = np.array(rows, np.float64).reshape(-1, 4 + len(BurstCounts._fields))
        self.ids, self.steps, self.powers_db, self.probed_db = table[:, :4].T
        self._counts = table[:, 4:]
        self._routed_db = routed_db or 0.0
        self._group, self._cascade, self._fading_db = group, cascade, fading_db
        self.followed = routed_db is not None and bool(np.isfinite(self.probed_db).any())
        """Whether probes followed the channel. They do not in `simulate`, nor in a format-1 folder."""

    @cached_property
    def drift_db(self) -> Floats:
        """At each burst, how much more power the scheme needed than on the sounding that it was routed on."""
        if not self.followed:
            return np.zeros(len(self.steps))
        known = np.isfinite(self.probed_db)
        slow = drift.slow_part(self.probed_db[known], self.steps[known]) - self._routed_db
        if np.ptp(slow) == 0 and abs(slow[0]) < drift.STEADY_DB:
            return np.zeros(len(self.steps))  # a sounding is more precise than probes are
        return np.interp(np.arange(len(known)), np.flatnonzero(known), slow)

    @cached_property
    def cluster(self) -> float:
        """As in `intervals.worst_design_effect`."""
        worst = max(_CLUSTERED * self._group, 1)
        telling = [counts for _, counts in self.samples if counts.rate < 0.5]
        seen = sum(counts.freedom * counts.design_effect for counts in telling) + worst
        seen /= sum(counts.freedom for counts in telling) + 1
        return worst if self._cascade else min(worst, max(_ROOM * seen, 1))

    @cached_property
    def width(self) -> float:
        """As in `thresholds.threshold`. Where there are probes enough, they say how far the limit fades."""
        fading_db = self._fading_db
        fast_db = (self.probed_db - self.drift_db)[np.isfinite(self.probed_db)]
        if len(fast_db) >= _TELLING_PROBES:
            fading_db = float(np.diff(np.quantile(fast_db, [0.16, 0.84]))[0]) / 2
        return waterfall_width(fading_db) if fading_db > drift.FADING_DB else 1.0

    def threshold(self, per: float) -> Estimate:
        """The power at which the PER falls to `per`, with the drift taken out."""
        return threshold(self.samples, per, self.cluster, self.width)

    @property
    def moved_db(self) -> float:
        """The span of the drift."""
        return float(np.ptp(self.drift_db)) if len(self.steps) else 0.0

    def mean_drift_db(self, span: tuple[float, float] | None = None) -> float:
        """Over the time from one step to another, or else over the scheme's own."""
        if not self.moved_db:
            return float(self.drift_db[0]) if len(self.steps) else 0.0
        first, last = span or (self.steps[0], self.steps[-1])
        times = np.linspace(first, last, 4 * len(self.steps))
        return float(np.interp(times, self.steps, self.drift_db).mean())

    @cached_property
    def samples(self) -> list[Sample]:
        """The counts by rising power, with the drift taken out of each burst's power."""
        powers_db, counts = self.powers_db - self.drift_db, self._counts
        if self.moved_db:
            sure = ~drift.before_jumps(self.drift_db)
            powers_db, counts = powers_db[sure], counts[sure]
        pooled = self.moved_db or (self.followed and self.width > 1)
        keys = np.round(powers_db / _BIN_DB / self.width) if pooled else powers_db
        return [
            Sample(float(np.median(powers_db[keys == key])), BurstCounts(*counts[keys == key].sum(axis=0)))
            for key in np.unique(keys)
        ]

"""How often the 95% intervals hold the truth. `python -m tests.results.coverage` prints the manual's table.

Real runs are too slow to repeat by the thousand, so bursts are drawn from recordings of real ones, which
`record_bursts` makes. The sweep, the stopping rules and the estimators are the product's own. The truth is
that of the recordings, and is worked out here by plain averaging.
"""

import functools
import sys
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from sdrcoop import Experiment, Observer
from sdrcoop.controller.interleaving import interleave
from sdrcoop.controller.precision import more_packets
from sdrcoop.controller.sweep import Sweep
from sdrcoop.fading import Fading
from sdrcoop.results import intervals
from sdrcoop.results.thresholds import Sample, threshold, waterfall_width

RECORDINGS = Path(__file__).parent / "bursts.npz"
BITS = 1000
SPREAD = (np.arange(4000) + 0.5) / 4000


class Source:
    """One scheme's bursts at any power. Between recorded powers, quantiles are interpolated in probit."""

    fading_db = 0.0

    def __init__(self, name):
        with np.load(RECORDINGS) as file:
            table, (self.size, self.cluster, self.limit_db) = file[name], file[f"{name}-about"]
        self.size = int(self.size)
        self.powers = np.unique(table[:, 0])
        self.rows = [table[table[:, 0] == power, 1:] for power in self.powers]
        self.sorted = np.array([np.quantile(rows[:, 0], SPREAD, method="inverted_cdf") for rows in self.rows])

    @functools.cache  # noqa: B019
    def errors_at(self, power_db):
        """Equally likely counts of a burst's lost packets."""
        k = int(np.clip(np.searchsorted(self.powers, power_db) - 1, 0, len(self.powers) - 2))
        share = (power_db - self.powers[k]) / (self.powers[k + 1] - self.powers[k])
        ends = self.sorted[k : k + 2]
        probits = ndtri(np.clip(ends.mean(axis=1) / self.size, 1e-6, 1 - 1e-6))
        if not 0 <= share <= 1:  # beyond the recordings, the default code's slope goes on
            end = int(share > 1)
            per = ndtr(probits[end] - 4 * (power_db - self.powers[k + end]))
            lost = ends[end] / max(ends[end].mean(), 1e-9) * per * self.size
            kept = (self.size - ends[end]) / max(self.size - ends[end].mean(), 1e-9) * (1 - per) * self.size
            mixed = lost if end else self.size - kept
        else:
            mean = ndtr(probits @ [1 - share, share]) * self.size
            weight = np.clip((ends[0].mean() - mean) / (ends[0].mean() - ends[1].mean() + 1e-12), 0, 1)
            mixed = (1 - weight) * ends[0] + weight * ends[1]
        return np.floor(mixed + np.random.default_rng(0).random(len(mixed))).clip(0, self.size).astype(int)

    @functools.cached_property
    def true_db(self):
        powers = np.arange(self.powers[0] - 0.5, self.powers[-1], 1 / 256)
        return np.interp(-0.1, [-self.errors_at(power).mean() / self.size for power in powers], powers)

    def counts(self, errors, scale=1):
        errors = np.asarray(errors, float)
        trials = len(errors) * self.size * scale
        return intervals.BurstCounts(len(errors), trials, errors.sum(), errors @ errors, np.sum(errors > 0))


class Faded:
    """A recorded scheme on one link with Rician fading, which is new in each burst."""

    def __init__(self, name, k_db):
        self.steady, fading = source(name), Fading("rician", k_db)
        self.size, self.limit_db, self.counts = self.steady.size, self.steady.limit_db, self.steady.counts
        self.cluster, self.fading_db = 0.6 * self.size, fading.deviation_db
        scatter = np.random.default_rng(5).standard_normal(2 * len(SPREAD)).view(complex) / np.sqrt(2)
        self.fades_db = np.round(20 * np.log10(abs(fading.gain(scatter))) * 16) / 16

    @functools.cache  # noqa: B019
    def errors_at(self, power_db):
        return np.array(
            [self.steady.errors_at(power_db + db)[37 * k % 4000] for k, db in enumerate(self.fades_db)]
        )

    @functools.cached_property
    def true_db(self):
        powers = self.steady.true_db + np.arange(0, 12, 1 / 4)
        return np.interp(-0.1, [-self.errors_at(power).mean() / self.size for power in powers], powers)


@functools.cache
def source(name):
    """A recording's name, which may end in a K factor in dB, as "radio-sh8@6" does."""
    recording, _, k_db = name.partition("@")
    return Faded(recording, float(k_db)) if k_db else Source(name)


def rates(name, packets, packet_errors, seeds):
    """For PER and then BER: the lowest coverage at any recorded power, and the widest over the need."""
    scheme, rng = source(name), np.random.default_rng(1)
    coverages, widths = [], []
    for rows in scheme.rows:
        truth = rows[:, :2].mean(axis=0) / [scheme.size, scheme.size * BITS]
        found = []
        for _ in range(seeds):
            drawn = rows[rng.integers(len(rows), size=-(-packets // scheme.size))]
            drawn = drawn[: np.searchsorted(drawn[:, 0].cumsum(), packet_errors or np.inf) + 1]
            lost, wrong = scheme.counts(drawn[:, 0]), scheme.counts(drawn[:, 1], BITS)
            per = intervals.per_interval(lost, scheme.cluster)
            ber = intervals.ber_interval(wrong, lost, drawn[:, 2].sum(), scheme.cluster)
            found.append([(lost.rate, *per), (wrong.rate, *ber)])
        coverage, width = zip(*(_judge(np.array(found)[:, k], truth[k]) for k in (0, 1)), strict=True)
        coverages.append(coverage)
        widths += [width] * bool(0.02 < truth[0] < 0.7)
    return np.min(coverages, axis=0), np.max(widths, axis=0)


def swept(scheme, experiment, rng, precision_db=None):
    """The threshold that the product would report."""
    record = SimpleNamespace(limit_db=scheme.limit_db, clean_limit_db=scheme.limit_db, seed_index=0, label="")
    record.fading_db = scheme.fading_db
    sweep, seen = Sweep(record, experiment, (-99, 99)), defaultdict(list)

    def run_burst(turns):
        power_db = turns[0].need.power_db
        bursts = 1 if scheme.fading_db else max(min(experiment.packets, 256) // scheme.size, 1)
        errors = rng.choice(scheme.errors_at(power_db), bursts)
        seen[power_db].extend(errors)
        return len(errors) * scheme.size, errors.sum()

    while not sweep.finished:
        interleave([sweep], run_burst, Observer())
        samples = [Sample(power_db, scheme.counts(seen[power_db])) for power_db in sorted(seen)]
        estimate = threshold(samples, 0.1, scheme.cluster, waterfall_width(scheme.fading_db))
        if precision_db:
            row = SimpleNamespace(threshold=estimate, drift_db=0)
            sweep.quotas = {**sweep.quotas, **more_packets(sweep, row, precision_db)}
    return estimate


def thresholds(name, baseline, packets, packet_errors, seeds, precision_db=None):
    """For the threshold and then the gain over `baseline`: the coverage, and the width over the need."""
    schemes, found = (source(name), source(baseline)), []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        experiment = Experiment(
            source="", destination="", packets=packets, packet_errors=packet_errors, seed=seed
        )
        own, other = (swept(scheme, experiment, rng, precision_db) for scheme in schemes)
        found.append([(e.db, e.low_db, e.high_db) for e in (own, other.minus(own))])
    truths = schemes[0].true_db, schemes[1].true_db - schemes[0].true_db
    judged = [_judge(np.array(found, float)[:, k], truths[k]) for k in (0, 1)]
    return np.array(judged).T


def _judge(found, truth):
    """The need is the narrowest fixed interval about the estimate that holds the truth 95% of the time."""
    estimate, low, high = found.T
    need = 2 * np.nanquantile(np.abs(estimate - truth), 0.95)
    return np.mean(~((truth < low) | (truth > high))), np.nanmedian(high - low) / max(need, 1e-12)


CASES = {
    f"{channel} {scheme}": (f"{channel}-{scheme}", f"{channel}-mh8")
    for channel in ("radio", "ideal")
    for scheme in ("df1", "df8", "df64", "sh8")
}
FADED_CASES = "radio-sh8@15", "radio-df1@10", "radio-sh8@6"

if __name__ == "__main__":
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| Bursts | Packets | PER | BER | Threshold | Gain |\n|---|---|---|---|---|---|")
    for title, (name, baseline) in CASES.items():
        for packets, packet_errors in ((100, None), (500, None), (2000, None), (2000, 20)):
            by_point = rates(name, packets, packet_errors, 5 * seeds)
            coverage, width = np.hstack([by_point, thresholds(name, baseline, packets, packet_errors, seeds)])
            shown = packets == 2000 and not packet_errors
            cells = [f"{c:.0%}" + f" ({w:.1f})" * shown for c, w in zip(coverage, width, strict=True)]
            count = f"{packets:,}" + f", to {packet_errors} errors" * bool(packet_errors)
            print(f"| {title} | {count} | {' | '.join(cells)} |", flush=True)

"""The power at which a PER curve crosses its target, with a 95% interval.

Near the target, a waterfall is close to a straight line on a probit scale:

    Φ⁻¹(PER) = Φ⁻¹(target) - slope · (power - threshold)

The points around the crossing give a likelihood for the threshold and the slope. Each point counts as fewer
packets than it has, by its design effect (see `intervals`), and by how far the line may be bent that far from
the target. The estimate and the interval are quantiles of the posterior, with a flat prior on the threshold
and a broad one on the slope.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import log_ndtr, ndtri

from sdrcoop.arrays import Floats
from sdrcoop.results.intervals import (
    TAIL,
    BurstCounts,
    binomial_interval,
    independent_trials,
    worst_design_effect,
)

COARSE_DB = 1.0
"""A waterfall that falls between points further apart than this is only bracketed."""

_STEEP = 1.5
"""A fall of this much on the probit scale, such as from 30% to 2%, hides the curve's shape."""
_TYPICAL_SLOPE = 4.0
"""For each dB: that of the default code. The prior on the slope's logarithm is Student's t about it."""
_BEND = 0.015, 0.15
"""A point d from the target on the probit scale is off the line by about a + b·d²."""
_NEAR, _NEAR_DB = 0.7, 0.5
"""Points this near the crossing, on both scales, are always used."""
_GRID = 160


@dataclass(frozen=True)
class Estimate:
    """A figure in dB, with its 95% interval.

    Attributes:
        db: The best estimate. It is None where the measured points only bracket the figure, or bound it.
        low_db: The interval's lower end, or None if nothing bounds the figure from below.
        high_db: The upper end, likewise.

    >>> print(Estimate(2.04, 1.97, 2.11), Estimate(None, 5, 10), Estimate(None, None, -3), sep="; ")
    2.04 dB (1.97 to 2.11); between 5.00 and 10.00 dB; under -3.00 dB
    """

    db: float | None = None
    low_db: float | None = None
    high_db: float | None = None

    def __str__(self) -> str:
        if self.db is not None:
            return f"{self.db:z.2f} dB ({self.interval_text})"
        if self.low_db is not None and self.high_db is not None:
            return f"between {self.low_db:z.2f} and {self.high_db:z.2f} dB"
        return f"{self.interval_text} dB" if self.interval_text else "not measured"

    @property
    def interval_text(self) -> str:
        """The interval or the bound, for a table. It is empty if there is neither."""
        if self.low_db is None:
            return "" if self.high_db is None else f"under {self.high_db:z.2f}"
        return (
            f"over {self.low_db:z.2f}"
            if self.high_db is None
            else f"{self.low_db:z.2f} to {self.high_db:z.2f}"
        )

    @property
    def margin_db(self) -> float:
        """The longer arm of the interval. It is infinite without an estimate."""
        if self.db is None or self.low_db is None or self.high_db is None:
            return math.inf
        return max(self.db - self.low_db, self.high_db - self.db)

    def plus(self, db: float) -> "Estimate":
        """The same, moved by a known amount."""
        return Estimate(*(None if end is None else end + db for end in (self.db, self.low_db, self.high_db)))

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent figure.

        The intervals' arms add in quadrature (Zou and Donner, 2008). Brackets and bounds add in full.
        """
        low = None if self.low_db is None or other.high_db is None else self.low_db - other.high_db
        high = None if self.high_db is None or other.low_db is None else self.high_db - other.low_db
        if self.db is None or other.db is None or low is None or high is None:
            return Estimate(None, low, high)
        (own_down, own_up), (its_down, its_up) = self._arms(), other._arms()
        db = self.db - other.db
        return Estimate(db, db - math.hypot(own_down, its_up), db + math.hypot(own_up, its_down))

    def _arms(self) -> tuple[float, float]:
        assert self.db is not None and self.low_db is not None and self.high_db is not None  # noqa: PT018
        return self.db - self.low_db, self.high_db - self.db


class Sample(NamedTuple):
    """The destination's packets at one power."""

    power_db: float
    counts: BurstCounts


def waterfall_width(fading_db: float) -> float:
    """About how many times wider a waterfall is, where the limit fades with this deviation.

    Fades are deeper than peaks are high, so near a PER of 10% the curve is flatter than the deviation says.
    """
    return math.hypot(1, 1.5 * _TYPICAL_SLOPE * fading_db)


def threshold(samples: Sequence[Sample], per: float, cluster: float, width: float = 1.0) -> Estimate:
    """The power above which the PER stays at or under `per`, from samples in rising power.

    `cluster` is as in `intervals.worst_design_effect`, and `width` as `waterfall_width` gives it. Nothing is
    extrapolated: without points on both sides of `per`, the result is at most a bound.
    """
    scaled = [Sample(power_db / width, counts) for power_db, counts in samples]
    found = _threshold(scaled, per, cluster, fades=width > 1)
    return Estimate(
        *(None if end is None else end * width for end in (found.db, found.low_db, found.high_db))
    )


def _threshold(samples: Sequence[Sample], per: float, cluster: float, fades: bool) -> Estimate:
    if not samples:
        return Estimate()
    powers = np.array([sample.power_db for sample in samples])
    rates = np.array([sample.counts.rate for sample in samples])
    trials = _worth([sample.counts for sample in samples], cluster)
    # A PER that plainly rises again, as where a receiver overloads, voids the crossings under that power.
    # A fade can take a whole burst at any power, so it then takes several.
    sure = np.array([max(sample.counts.bursts - 1, 0.5) for sample in samples]) if fades else trials
    failing = [k for k in range(len(rates)) if binomial_interval(rates[k] * sure[k], sure[k])[0] > per]
    falling = isotonic_regression(rates, weights=trials, increasing=False).x
    first_good = max(int(np.count_nonzero(falling > per)), max(failing, default=-1) + 1)
    below, low_db = _side(range(first_good - 1, -1, -1), powers, rates, trials, per)
    above, high_db = _side(range(first_good, len(rates)), powers, rates, trials, per)
    if not below or not above:
        return Estimate(None, low_db, high_db)
    window = sorted(below + above)
    ends = [below[0], above[0]]
    fall = -np.diff(_probit(rates[ends], trials[ends]))[0]
    if np.diff(powers[ends])[0] <= COARSE_DB + 1e-9 or (fall <= _STEEP and rates[above[0]] > 0):
        low, _, high = _posterior(powers[window], rates[window], trials[window], per)
        # The caution that makes the interval hold would pull the estimate towards the prior. So the
        # estimate allows only for as much clustering as was seen.
        near = [samples[k].counts for k in window]
        usual = (sum(c.freedom * c.design_effect for c in near) + 1) / (sum(c.freedom for c in near) + 1)
        seen = _worth([sample.counts for sample in samples], min(usual, cluster))
        _, middle, _ = _posterior(powers[window], rates[window], seen[window], per)
        return Estimate(min(max(middle, low), high), low, high)
    # An end that is not sure of its side may be on the waterfall, so the bracket reaches a little past it.
    least = binomial_interval(rates[ends[0]] * trials[ends[0]], trials[ends[0]])[0]
    most = binomial_interval(rates[ends[1]] * trials[ends[1]], trials[ends[1]])[1]
    down, up = (ndtri([min(least, per), max(most, per)]) - ndtri(per)) / (_TYPICAL_SLOPE / 2)
    low, high = powers[ends] + [down, up]
    return Estimate(
        None,
        float(low if low_db is None else max(low, low_db)),
        float(high if high_db is None else min(high, high_db)),
    )


def _worth(points: Sequence[BurstCounts], cluster: float) -> Floats:
    """Each point's packets over its design effect, which its neighbours help to estimate."""
    trials = []
    for k, point in enumerate(points):
        near = points[max(k - 1, 0) : k + 2]
        pooled = sum(p.freedom * p.design_effect for p in near) + worst_design_effect(point, cluster)
        pooled /= sum(p.freedom for p in near) + 1
        effect = (point.freedom * point.design_effect + 4 * pooled) / (point.freedom + 4)
        trials.append(independent_trials(point, effect))
    return np.array(trials)


def _probit(rates: Floats, trials: Floats) -> Floats:
    """A rate of 0 or 1 is taken as half a trial from it."""
    edge = 0.5 / (trials + 1)
    probit: Floats = ndtri(np.where(rates == 0, edge, np.where(rates == 1, 1 - edge, rates)))
    return probit


def _side(
    outward: range, powers: Floats, rates: Floats, trials: Floats, per: float
) -> tuple[list[int], float | None]:
    """The points to fit on one side of the crossing, and the power at which they are plainly past `per`."""
    used, sure_db = [], None
    for k in outward:
        used.append(k)
        low, high = binomial_interval(float(rates[used] @ trials[used]), float(trials[used].sum()))
        alone = binomial_interval(rates[k] * trials[k], trials[k])
        past = max(low, alone[0]) > per if outward.step < 0 else min(high, alone[1]) < per
        if sure_db is None and past:
            sure_db = float(powers[k])
        near = abs(_probit(rates[k], trials[k]) - ndtri(per)) < _NEAR
        beyond = k + outward.step
        if past and not (near and beyond in outward and abs(powers[beyond] - powers[used[0]]) <= _NEAR_DB):
            break
    return used, sure_db


def _posterior(powers: Floats, rates: Floats, trials: Floats, per: float) -> list[float]:
    """The threshold's quantiles: the interval's lower end, the median, and the upper end."""
    target, probits = ndtri(per), _probit(rates, trials)
    seen = np.exp(log_ndtr(probits))
    density = np.exp(-(probits**2) / 2) / math.sqrt(2 * math.pi)
    bend = _BEND[0] + _BEND[1] * (probits - target) ** 2
    trials = 1 / (1 / trials + (bend * density) ** 2 / (seen * (1 - seen)))
    reach = max(float(np.ptp(powers)), 1.0)
    box = [(powers[0] - reach, powers[-1] + reach), (math.log(0.02), math.log(200))]
    for _ in range(3):  # each pass closes in on where the last found any weight
        crossings, log_slopes = np.linspace(*box[0], _GRID), np.linspace(*box[1], _GRID // 2)
        line = target - np.exp(log_slopes)[:, None, None] * (powers - crossings[:, None])
        log_weight = log_ndtr(line) @ (rates * trials) + log_ndtr(-line) @ ((1 - rates) * trials)
        log_weight -= 2.5 * np.log1p((log_slopes[:, None] - math.log(_TYPICAL_SLOPE)) ** 2 / 2)
        weight = np.exp(log_weight - log_weight.max())
        box = [_extent(crossings, weight.max(axis=0)), _extent(log_slopes, weight.max(axis=1))]
    mass = weight.sum(axis=0)
    shares = (np.cumsum(mass) - mass / 2) / mass.sum()
    return [float(np.interp(share, shares, crossings)) for share in (TAIL, 0.5, 1 - TAIL)]


def _extent(grid: Floats, weight: Floats) -> tuple[float, float]:
    held = np.flatnonzero(weight > 1e-5)
    return float(grid[max(held[0] - 2, 0)]), float(grid[min(held[-1] + 2, len(grid) - 1)])

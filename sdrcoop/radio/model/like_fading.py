"""The fading that a run's readings show, for a rehearsal."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.config.like import Ends
from sdrcoop.fading import Fading
from sdrcoop.phy import variation

_STRONG_DB = -10.0
"""Weaker links go unheard in their fades, so they take the fading of the others."""
_STEADY = 1e-3
"""A link whose power scatters by less than this, or 0.14 dB, does not fade."""


@dataclass(frozen=True)
class FadingFit:
    fading: dict[Ends, Fading] = field(default_factory=dict)
    doppler_hz: float | None = None
    known: list[str] = field(default_factory=list)
    assumed: list[str] = field(default_factory=list)


def fit_fading(readings: Mapping[Ends, Floats], assumed_doppler_hz: float) -> FadingFit:
    """All links share one K factor, apart from those whose own readings rule it out."""
    series = {
        ends: (rows[:, 0], *variation.linear(rows[:, 1], rows[:, 2]))
        for ends, rows in readings.items()
        if len(rows) > 1 and np.mean(10 ** (rows[:, 1] / 10)) > 10 ** (_STRONG_DB / 10)
    }
    freedoms = [len(powers) - 1 for _, powers, _ in series.values()]
    if sum(freedoms) < variation.FEWEST - 1:
        return FadingFit(
            assumed=["fading, since the run has too few readings: each SNR may have been caught in a fade"]
        )
    scatters = [(np.var(p, ddof=1) - noise.mean()) / p.mean() ** 2 for _, p, noise in series.values()]
    shared = float(np.average(scatters, weights=freedoms))
    own = defaultdict(list)
    times = []
    for ends, (times_s, powers, variances) in series.items():
        if len(powers) >= variation.FEWEST:
            own[frozenset(ends)].append(scatter := variation.scatter_of(powers, variances))
            if scatter.low > 0:
                times.append(variation.coherence_time(times_s, powers, variances))
    fading = {}
    for ends in readings:
        both = own[frozenset(ends)]
        differs = both and (all(s.high < shared for s in both) or all(s.low > shared for s in both))
        fading[ends] = _fading(statistics.fmean(s.value for s in both) if differs else shared)
    if not any(each.scattered_share for each in fading.values()):
        return FadingFit(fading, known=["that no link fades"])

    typical = _fading(shared)
    kind = "Rayleigh" if typical.fading == "rayleigh" else f"K = {typical.k_db or 0:.0f} dB"
    error_db = 10 * math.log10(1 + 2 * math.sqrt(max(shared, 0) / statistics.median(f + 1 for f in freedoms)))
    known = [
        f"fading ({kind} on most links, which leaves a typical mean SNR uncertain by {error_db:.1f} dB)"
        if typical.scattered_share
        else "fading on a few links"
    ]
    values, lows, highs = ([s for time in times if (s := time[k]) is not None] for k in range(3))
    if 2 * len(values) > len(times):
        time_s = statistics.median(values)
        known.append(f"a coherence time of {time_s:.2g} s")
        return FadingFit(fading, variation.doppler_hz(time_s, shared), known)
    doppler_hz = assumed_doppler_hz
    if len(lows) > len(highs):
        doppler_hz = min(doppler_hz, variation.doppler_hz(statistics.median(lows), shared))
    elif highs:
        doppler_hz = max(doppler_hz, variation.doppler_hz(statistics.median(highs), shared))
    assumed = f"a Doppler shift of {doppler_hz:.2g} Hz, since the readings' times cannot resolve it"
    return FadingFit(fading, doppler_hz, known, [assumed])


def _fading(scatter: float) -> Fading:
    if scatter < _STEADY:
        return Fading()
    k_db = variation.k_factor_db(scatter)
    return Fading("rayleigh") if k_db is None else Fading("rician", k_db)

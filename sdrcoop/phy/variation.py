"""How a link varies, from its SNR at many times: its Rician K factor, and its coherence time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sdrcoop.arrays import Floats

FEWEST = 10
"""Fewer readings than this say nothing of fading."""

_BLOCKS = 10
_STEADY = 1e-4
"""A relative variance of 0.04 dB, which a radio's own gain may have."""
_FEWEST_PAIRS = 8
_MOST_READINGS = 4000


class Scatter(NamedTuple):
    """The variance of a link's power over the square of its mean, with its 95% interval."""

    value: float
    low: float
    high: float


class CoherenceTime(NamedTuple):
    """In seconds: a value, or else the bound that the sampling allows."""

    value: float | None = None
    low: float | None = None
    high: float | None = None


def linear(snr_db: Floats, std_db: Floats) -> tuple[Floats, Floats]:
    """Readings in dB as linear powers, with the variance that noise gives each."""
    powers = 10 ** (snr_db / 10)
    return powers, (powers * (10 ** (std_db / 10) - 1)) ** 2


def mean_of(powers: Floats) -> tuple[float, float]:
    """The mean of evenly spaced readings, and its standard error. Like neighbours count for less.

    >>> [round(mean_of(np.array(powers))[1], 2) for powers in ([1.0, 3] * 8, [1.0] * 8 + [3] * 8)]
    [0.26, 0.8]
    """
    mean, count = float(powers.mean()), len(powers)
    apart = powers - mean
    if not (total := float(apart @ apart)):
        return mean, 0.0
    likeness = max(float(apart[1:] @ apart[:-1]) / total, 0)
    independent = max(count * (1 - likeness) / (1 + likeness), 1)
    return mean, math.sqrt(total / (count - 1) / independent)


def scatter_of(powers: Floats, variances: Floats) -> Scatter:
    """From `FEWEST` or more linear readings in order of time, and the variance that noise gives each.

    The interval comes from leaving out a tenth of the time in turn, so it allows for correlated readings.
    """

    def ratio(kept: Floats) -> float:
        return float(np.var(kept, ddof=1) / (np.mean(kept) ** 2 + 1e-300)) + 1e-12

    blocks = np.arange(len(powers)) * _BLOCKS // len(powers)
    logs = np.log([ratio(powers[blocks != block]) for block in range(_BLOCKS)])
    spread = max(math.sqrt((_BLOCKS - 1) * np.var(logs)), math.sqrt(2 / len(powers)))
    margin = math.exp(min(special.stdtrit(_BLOCKS - 1, 0.975) * spread, 20))
    total, noise = ratio(powers), float(np.mean(variances) / np.mean(powers) ** 2)
    # The noise's share is itself an estimate, so a link must scatter well beyond it to count as fading.
    return Scatter(
        max(total - noise, 0),
        max(total / margin - 2 * noise - _STEADY, 0),
        max(total * margin - noise, _STEADY),
    )


def k_factor_db(scatter: float) -> float | None:
    """K = s / (1 - s), with s = √(1 - scatter) (Greenstein, Michelson and Erceg, IEEE Comm. Letters, 1999).

    None if the power is steady, or scatters as much as in Rayleigh fading.

    >>> round(k_factor_db(21 / 121), 6)
    10.0
    """
    if not 1e-12 < scatter < 1:
        return None
    steady = math.sqrt(1 - scatter)
    return 10 * math.log10(steady / (1 - steady))


def coherence_time(times_s: Floats, powers: Floats, variances: Floats) -> CoherenceTime:
    """The lag at which the autocovariance of a link's power falls to half. The times need not be even."""
    times_s, powers, variances = (each[:_MOST_READINGS] for each in (times_s, powers, variances))
    variance = float(np.var(powers, ddof=1) - np.mean(variances))
    gaps_s = np.diff(times_s)
    if variance <= 0 or not (gaps_s > 0).any():
        return CoherenceTime()
    # Beyond a tenth of the campaign, too few independent pairs are left to tell.
    longest_s = float(times_s[-1] - times_s[0]) / 10
    pitch_s = float(np.quantile(gaps_s[gaps_s > 0], 0.25))
    shifts = np.unique(np.geomspace(1, max(len(powers) // 4, 1), 48).round().astype(int))
    lags_s = np.concatenate([times_s[k:] - times_s[:-k] for k in shifts])
    halves = np.concatenate([(powers[k:] - powers[:-k]) ** 2 / 2 for k in shifts]) - np.mean(variances)
    bins = np.rint(4 * np.log2(np.maximum(lags_s / pitch_s, 1))).astype(int)
    before: tuple[float, float] | None = None
    for number in np.unique(bins):
        if np.count_nonzero(members := bins == number) < _FEWEST_PAIRS:
            continue
        lag_s, correlation = float(lags_s[members].mean()), 1 - float(halves[members].mean()) / variance
        if correlation <= 0.5:
            if before is None:
                return CoherenceTime(high=lag_s)
            found_s = float(np.interp(0.5, [correlation, before[1]], [lag_s, before[0]]))
            return CoherenceTime(found_s) if found_s <= longest_s else CoherenceTime(low=longest_s)
        before = lag_s, correlation
    return CoherenceTime(low=min(before[0], longest_s)) if before else CoherenceTime()


def doppler_hz(coherence_time_s: float, scatter: float) -> float:
    """The largest Doppler shift that gives Clarke's fading that coherence time.

    With r = J0(2π·f·t) and a scattered share m, the power's autocovariance is m²r² + 2m(1 - m)·r.

    >>> round(doppler_hz(1.0, scatter=1.0), 2), round(doppler_hz(1.0, scatter=0.001), 2)
    (0.18, 0.24)
    """
    moving = 1 - math.sqrt(1 - min(max(scatter, 1e-9), 1))
    angles = np.linspace(2, 0, 64)
    r = special.j0(angles)
    covariance = (moving * r**2 + 2 * (1 - moving) * r) / (2 - moving)
    return float(np.interp(0.5, covariance, angles)) / (2 * math.pi * coherence_time_s)

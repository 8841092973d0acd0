"""Weighting down the parts of a capture that lie under pulses of wideband interference, such as Wi-Fi's."""

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.jit import kernel, operand

_STRONG = 2.0
"""One segment this far over the floor is under a pulse. Steady noise gets there once in 1e7."""

_WEAK = 1.35
"""So is a segment whose neighbourhood is this far over the floor."""

_REACH = 4
"""Segments on each side that make a neighbourhood."""


def pulse_weights(powers: Floats) -> Floats:
    """Each segment's weight, from its power: 1 outside pulses, and the floor over its power under one.

    Weights in inverse proportion to the noise are those of maximal-ratio combining. The floor is taken from
    the quietest tenth of the capture, so pulses may cover most of it.

    >>> pulse_weights(np.repeat([1.0, 107.0, 1.0], 20))[18:22].round(2).tolist()
    [1.0, 1.0, 0.01, 0.01]
    """
    powers = operand(powers, np.float64)
    weights = np.empty_like(powers)
    _weigh(powers, weights)
    return weights


@kernel
def weighted_power(powers: Floats, weights: Floats) -> float:
    """The power of steady noise that would disturb an estimate as much as these segments do, so weighted."""
    total, count = 0.0, 0.0
    for m in range(min(len(powers), len(weights))):
        total, count = total + weights[m] * weights[m] * powers[m], count + weights[m]
    return total * len(weights) / count**2


@kernel
def low_quantile(values: Floats, share: float) -> float:
    """The value that `share` of the positive `values` lie under, to within 0.2% or so."""
    low, high = 1e300, 1e-30
    for value in values:
        low, high = min(low, max(value, 1e-30)), max(high, value)
    for _ in range(24):  # enough for any finite values, and an end for others
        if high <= 1.002 * low:
            break
        middle, under = np.sqrt(low * high), 0
        for m in range(len(values)):
            under += values[m] <= middle
        low, high = (low, middle) if under > share * len(values) else (middle, high)
    return high


@kernel
def _weigh(powers: Floats, weights: Floats) -> None:
    count, floor = len(powers), 1e290
    sums, counts = np.empty(count + 1), np.empty(count + 1)
    sums[0], counts[0] = 0, 0
    # The second time, each neighbourhood's mean leaves out the strong segments, so that they do not spread.
    for again in range(2):
        for m in range(count):
            calm = powers[m] <= _STRONG * floor
            sums[m + 1], counts[m + 1] = sums[m] + calm * powers[m], counts[m] + calm
        for m in range(count):
            low, high = max(m - _REACH, 0), min(m + _REACH + 1, count)
            weights[m] = (sums[high] - sums[low]) / max(counts[high] - counts[low], 1.0)
        if not again:
            floor = 1.07 * low_quantile(weights, 0.1)
    for m in range(count):
        if powers[m] > _STRONG * floor:
            weights[m] = floor / powers[m]
        else:
            weights[m] = floor / weights[m] if weights[m] > _WEAK * floor else 1.0

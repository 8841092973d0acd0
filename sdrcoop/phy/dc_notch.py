"""Undoing the notch that a receiver's DC tracking cuts in the middle of the band.

The tracker subtracts the running sum of its own output y, times a small step μ. So its input was
x = y + μ·Σy, give or take a constant and a ramp. The notch is only hertz wide, but what it takes from a
node's own signal can be well over the noise. μ is not published, so it is fitted in each capture.
"""

import numpy as np

from sdrcoop.arrays import Floats, Samples
from sdrcoop.phy.kernels import SEGMENT, Complexes, moments

_EVIDENCE = 25.0
"""The fit must explain this many times what it would of noise."""


def notch_loss(capture: Samples, residual: Samples, weights: Floats) -> Samples | None:
    """What the notch took from `capture`, to be added to its `residual`. None if there is no sign of a notch.

    `residual` is the capture less the signals that are known, and `weights` blank each of its segments.
    """
    left = moments(residual).means
    # The notch leaves a slow wander, which shows as a likeness between each segment's mean and the next.
    calm = left * weights
    if (calm[1:] * calm[:-1].conj()).real.sum() * np.sqrt(len(calm)) <= 2 * np.square(np.abs(calm)).sum():
        return None
    means = moments(capture).means.astype(np.complex128)
    sums = SEGMENT * (np.cumsum(means) - means / 2)
    weights = weights / weights.sum()
    time = np.arange(len(means)) + 0.5
    centre = float((weights * time).sum())
    time -= centre

    def trend(values: Complexes) -> tuple[complex, complex]:
        return complex((weights * values).sum()), complex(
            (weights * time * values).sum() / (weights * time**2).sum()
        )

    (sum_mean, sum_slope), (left_mean, left_slope) = trend(sums), trend(left)
    sums, left = sums - sum_mean - sum_slope * time, left - left_mean - left_slope * time
    cross = float((weights * left * sums.conj()).sum().real)
    step = -cross / (float((weights * np.abs(sums) ** 2).sum()) + 1e-30)
    noise = float((weights**2 * np.abs(left + step * sums) ** 2).sum())
    if step <= 0 or -step * cross <= _EVIDENCE * noise:
        return None
    loss: Samples = np.cumsum(
        capture * np.float32(step) - np.complex64((step * sum_slope + left_slope) / SEGMENT)
    )
    loss -= np.complex64(step * (sum_mean - sum_slope * centre) + left_mean - left_slope * centre)
    return loss

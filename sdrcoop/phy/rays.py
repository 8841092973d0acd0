"""The rays behind an impulse response, with the transmit pulse taken out.

Rays less than a symbol apart interfere, so the response's own power is a poor guide to theirs. Two models
sharpen it: a few separate rays, and dense echoes under a smooth profile. In both, each ray on a fine grid of
delays is complex Gaussian, and the result is its expected power, given the response. Delays are in samples.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from sdrcoop.arrays import Floats, Samples
from sdrcoop.phy.waveform import root_raised_cosine

_ROUNDS = 10

_TAPS, _ONSET = 64, 12
_GRID = np.arange(0, 40, 0.25)
_SHAPES = (0, 0), (0, 3), (0, 6), (0, 8), (0.7, 7)
"""A direct ray's share of the power, and the time constants for which the echoes decay before they end."""
_SCALES = np.geomspace(0.25, 6, 8)
_LIKELIEST = 16


class Rays(NamedTuple):
    """Delays from the first tap, each ray's likeliest gain, and its expected power."""

    delays: Floats
    gains: NDArray[np.complex128]
    powers: Floats

    @property
    def spread(self) -> float:
        """The standard deviation of the delays, weighted by the powers."""
        mean = np.average(self.delays, weights=self.powers)
        return float(np.sqrt(np.average((self.delays - mean) ** 2, weights=self.powers)))


class Fit(NamedTuple):
    """Rays, the log-likelihood of their model, and how many free values it spent."""

    rays: Rays
    evidence: float
    freedom: float = 0.0


def separate_rays(taps: Samples, noise: float, low: int, high: int) -> Fit:
    """Fit each ray's variance between taps `low` and `high`, by sparse Bayesian learning.

    That is the method of Wipf and Rao, IEEE Transactions on Signal Processing, 2004.

    >>> times = np.arange(-12.0, 16)
    >>> fit = separate_rays(root_raised_cosine(times) - root_raised_cosine(times - 2), 1e-5, 8, 18)
    >>> round(fit.rays.spread, 1)
    1.0
    """
    step = 0.25 if high - low < 30 else 0.5 if high - low < 60 else 1.0
    delays = np.arange(max(low - 0.5, 0), high + 0.51, step)
    pulses = root_raised_cosine(np.arange(len(taps))[:, None] - delays)
    rails = np.column_stack([taps.real, taps.imag]).astype(np.float64)
    prior = np.sum((pulses.T @ rails) ** 2, axis=1)
    prior *= np.sum(rails**2) / prior.sum()
    for _ in range(_ROUNDS):
        covariance = (pulses * prior) @ pulses.T + noise * np.eye(len(taps))
        whitened = np.linalg.solve(covariance, pulses)
        match, reach = whitened.T @ rails, np.sum(pulses * whitened, axis=0)
        gains, determined = prior * (match[:, 0] + 1j * match[:, 1]), np.minimum(prior * reach, 1)
        powers = np.abs(gains) ** 2 + prior * (1 - determined)
        prior = prior * np.sqrt(np.sum(match**2, axis=1) / reach)
    misfit = np.linalg.slogdet(covariance / noise)[1] + np.sum(rails * np.linalg.solve(covariance, rails))
    return Fit(Rays(delays, gains, powers), -float(misfit), float(determined.sum()))


@cache
def _profiles() -> tuple[Floats, Floats, Floats, Floats]:
    """The grid's pulses, each candidate profile, and the eigenvalues and vectors of its taps' covariance."""
    pulses = root_raised_cosine(np.arange(_TAPS)[:, None] - _ONSET - _GRID)
    profiles = []
    for direct, decay in _SHAPES:
        for length in np.geomspace(1.5, 40, 22):
            echoes = np.exp(-_GRID / length * decay) * np.clip(4 * (length - _GRID), 0, 1)
            profiles.append(direct * (_GRID == 0) + (1 - direct) * echoes / echoes.sum())
    values, vectors = np.linalg.eigh(np.array([(pulses * profile) @ pulses.T for profile in profiles]))
    return pulses, np.array(profiles), np.maximum(values, 0), vectors


def dense_echoes(taps: Samples, noise: float) -> Fit:
    """Weigh profiles from flat to exponential, of every onset and length, for a response of unit energy."""
    pulses, profiles, values, vectors = _profiles()
    heights = np.abs(taps)
    onsets = np.flatnonzero(heights > heights.max() / 3)[0] + np.arange(-4, 2.1, 0.125)
    size = fft.next_fast_len(len(taps) + _TAPS)
    turns = np.exp(2j * np.pi * fft.fftfreq(size) * (onsets[:, None] - _ONSET))
    shifted = fft.ifft(fft.fft(taps, size) * turns)
    parts = shifted[:, :_TAPS].real.copy() @ vectors, shifted[:, :_TAPS].imag.copy() @ vectors
    variances = _SCALES[:, None] * values[:, None, :] + noise
    # As [profile, onset, scale].
    misfits = (parts[0] ** 2 + parts[1] ** 2) @ (1 / variances).transpose(0, 2, 1)
    misfits += np.log(variances / noise).sum(axis=2)[:, None, :]
    misfits += np.sum(np.abs(shifted[:, _TAPS:]) ** 2, axis=1)[:, None] / noise
    best = np.argpartition(misfits.ravel(), _LIKELIEST)[:_LIKELIEST]
    gains = np.zeros(len(onsets) + 2 * len(_GRID), np.complex128)
    powers = np.zeros(len(gains))
    for index, weight in zip(best, special.softmax(-misfits.ravel()[best]), strict=True):
        shape, onset, scale = np.unravel_index(index, misfits.shape)
        prior, basis = _SCALES[scale] * profiles[shape], pulses.T @ vectors[shape]
        precision = 1 / variances[shape, scale]
        likeliest = prior * (basis @ ((parts[0][shape, onset] + 1j * parts[1][shape, onset]) * precision))
        places = onset + 2 * np.arange(len(_GRID))
        gains[places] += weight * likeliest
        powers[places] += weight * (np.abs(likeliest) ** 2 + prior * (1 - prior * (basis**2 @ precision)))
    rays = Rays(onsets[0] + np.arange(len(gains)) / 8, gains, np.maximum(powers, 0))
    return Fit(rays, float(special.logsumexp(-misfits) - np.log(misfits.size)))

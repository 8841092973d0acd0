"""What echoes cost a linear equaliser.

With a power spectrum G(f) after folding to the symbol rate, of mean 1, a linear MMSE equaliser turns an SNR
of ρ into an SINR of 1 / mean(1 / (1 + ρ·G)) - 1 (Proakis and Salehi, Digital Communications, chapter 9).
"""

import numpy as np
from scipy import fft

from sdrcoop.arrays import Floats
from sdrcoop.phy.kernels import Complexes
from sdrcoop.phy.waveform import raised_cosine_spectrum

_BINS = 128
_PULSE = raised_cosine_spectrum(fft.fftfreq(_BINS))


def folded(spectrum: Floats) -> Floats:
    """A power spectrum at two samples a symbol, folded to the symbol rate and scaled to a mean of 1."""
    gains = spectrum.reshape(2, -1).sum(axis=0) + 1e-30
    return np.asarray(gains / gains.mean())


def equalised_sinr(gains: Floats, snr: float) -> float:
    """The SINR after a linear MMSE equaliser, on a channel whose `folded` spectrum is `gains`.

    >>> round(equalised_sinr(np.array([2.0, 0.0]), 1.0), 3)
    0.5
    """
    return float(len(gains) / (1 / (1 + snr * gains)).sum() - 1)


def snr_without_echoes(response: Complexes, noise: float, sinr: float) -> float:
    """The SNR that an equaliser must have had to reach `sinr`: the matched-filter bound.

    `response` is the channel between both pulses, at two samples a symbol, and `noise` is its variance.
    """
    powers = response.real**2 + response.imag**2
    clear = np.convolve(powers, np.ones(3) / 3, "same") > 3.5 * noise
    if not clear.any() or sinr <= 0:
        return sinr
    spectrum = np.abs(fft.fft(response * clear, _BINS)) ** 2
    gains = folded(spectrum * _PULSE / (_PULSE**2 + 0.003))
    snr = sinr
    for _ in range(4):
        snr *= sinr / equalised_sinr(gains, snr)
    return snr

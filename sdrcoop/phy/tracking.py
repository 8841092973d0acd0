"""Estimating a complex gain that turns steadily, or wanders slowly."""

import numpy as np
from scipy import fft

from sdrcoop.arrays import Floats, Samples
from sdrcoop.jit import kernel, operand
from sdrcoop.phy.kernels import Complexes


def strongest_tone(values: Samples, limit: float = 0.5) -> float:
    """The frequency of the strongest tone within ±`limit`, in cycles per element."""
    size = max(1 << (3 * len(values)).bit_length(), 512)
    spectrum = np.abs(fft.fft(values, size))
    reach = min(int(limit * size) + 1, size // 2)
    peak = int(np.concatenate([spectrum[-reach:], spectrum[:reach]]).argmax()) - reach
    left, middle, right = (float(spectrum[(peak + k) % size]) for k in (-1, 0, 1))
    curvature = 2 * middle - left - right
    shift = min(max((right - left) / (2 * curvature), -0.5), 0.5) if curvature > 0 else 0.0
    return float((peak + shift) / size)


def smooth_gain(products: Complexes, energies: Floats, min_reach: int = 1) -> tuple[Samples, float]:
    """The gain g in y = g·x + noise along a capture, from each segment's Σ y·conj(x) and Σ |x|².

    It is a moving average, whose width best predicts each segment from its neighbours alone. So it
    follows the wander of a strong signal, and does not follow the noise around a weak one. It takes in at
    least `min_reach` segments on each side. Also returns about how many free values that spent.
    """
    if products.shape != energies.shape:
        raise ValueError("there must be one energy for each product")
    gain = np.empty(len(products), np.complex64)
    reach = _smooth(operand(products, np.complex128), operand(energies, np.float64), min_reach, gain)
    return gain, max(1.0, len(gain) / (2 * reach + 1))


@kernel
def _smooth(products: Complexes, energies: Floats, reach: int, gain: Samples) -> int:
    count = len(products)
    product_sums, energy_sums = np.empty(count + 1, np.complex128), np.empty(count + 1)
    product_sums[0], energy_sums[0] = 0, 0
    for m in range(count):
        product_sums[m + 1], energy_sums[m + 1] = product_sums[m] + products[m], energy_sums[m] + energies[m]
    # A window that holds almost nothing falls back on the mean.
    product_trace, energy_trace = (
        1e-4 / count * product_sums[count],
        1e-4 / count * energy_sums[count] + 1e-30,
    )
    best, least = reach, 1e300
    while reach < 2 * count:
        misfit = 0.0
        for m in range(count):
            low, high = max(m - reach, 0), min(m + reach + 1, count)
            energy = max(energy_sums[high] - energy_sums[low] - energies[m], 0.0) + energy_trace
            guess = (product_sums[high] - product_sums[low] - products[m] + product_trace) * (1 / energy)
            misfit += (guess.conjugate() * (energies[m] * guess - 2 * products[m])).real
        if misfit < least:
            best, least = reach, misfit
        reach *= 2
    for m in range(count):
        low, high = max(m - best, 0), min(m + best + 1, count)
        energy = energy_sums[high] - energy_sums[low] + energy_trace
        gain[m] = (product_sums[high] - product_sums[low] + product_trace) * (1 / energy)
    return best

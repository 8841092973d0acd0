"""Complex Gaussian noise: several times faster than NumPy's, and the same to the bit on every CPU.

Sample n is a function of the key and n alone. SplitMix64 gives it 64 bits, and the Box-Muller transform turns
40 of them into a radius and 24 into an angle, so each rail is Gaussian out to 7.5 sigma. The logarithm and
the sine are series in float32, which vectorise and do not depend on a maths library.
"""

import math

import numpy as np

from sdrcoop.arrays import Floats32, Samples
from sdrcoop.coding.elementary import log
from sdrcoop.jit import exact_kernel

_f = np.float32


def gaussian_noise(key: int, shape: tuple[int, ...], rms: float = 1.0) -> Samples:
    """Circular noise with E|n|² = rms². `key` is 64 random bits."""
    noise = np.empty(shape, np.complex64)
    _fill(np.uint64(key), _f(rms), noise.reshape(-1).view(np.float32))
    return noise


@exact_kernel
def _fill(key: np.uint64, rms: np.float32, rails: Floats32) -> None:
    for n in range(len(rails) // 2):
        bits = key + np.uint64(n) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        high, low = np.uint32(bits >> np.uint64(32)), np.uint32(bits)

        fraction = (_f(np.int32((high & 0xFF) << 8 | low >> 24)) + _f(0.5)) * _f(2.0**-16)
        uniform = (_f(np.int32(high >> 8)) + fraction) * _f(2.0**-24)
        radius = rms * np.sqrt(abs(log(uniform)))

        # An angle within 45° of the real axis, and two bits that choose among the four axes.
        angle = (_f(np.int32(low & 0x3FFFFF)) - _f(2**21 - 0.5)) * _f(math.pi / 2**23)
        a2 = angle * angle
        sine = angle * (_f(1) + a2 * (_f(-1 / 6) + a2 * (_f(1 / 120) + a2 * _f(-1 / 5040))))
        cosine = _f(1) + a2 * (_f(-1 / 2) + a2 * (_f(1 / 24) + a2 * (_f(-1 / 720) + a2 * _f(1 / 40320))))
        radius = -radius if low & 0x400000 else radius
        swap = low & 0x800000
        rails[2 * n] = radius * (sine if swap else cosine)
        rails[2 * n + 1] = radius * (cosine if swap else sine)

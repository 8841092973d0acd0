"""exp and ln in float32 for kernels. They vectorise, and no maths library can change their last bit."""

import math

import numpy as np

from sdrcoop.jit import bits_of, exact_kernel, float_of

_f = np.float32
_ROOT_HALF_BITS = 0x3F3504F3


@exact_kernel
def exp(x: np.float32) -> np.float32:
    """To 1 part in 10,000, for x up to 80. Below -80 it gives exp(-80), so the result is never 0."""
    octaves = (x if x > _f(-80) else _f(-80)) * _f(1 / math.log(2))
    whole = np.rint(octaves)
    r = (octaves - whole) * _f(math.log(2))
    series = _f(1) + r * (_f(1) + r * (_f(1 / 2) + r * (_f(1 / 6) + r * _f(1 / 24))))
    return float_of(np.int32(bits_of(series) + (np.int32(whole) << 23)))


@exact_kernel
def log(x: np.float32) -> np.float32:
    """For a positive x = m · 2^exponent, with m near 1. There, ln m = 2 atanh((m - 1) / (m + 1))."""
    exponent = np.int32(np.int32(bits_of(x) - _ROOT_HALF_BITS) >> 23)
    mantissa = float_of(np.int32(bits_of(x) - (exponent << 23)))
    s = (mantissa - _f(1)) / (mantissa + _f(1))
    s2 = s * s
    return s * (_f(2) + s2 * (_f(2 / 3) + s2 * (_f(2 / 5) + s2 * _f(2 / 7)))) + _f(exponent) * _f(math.log(2))

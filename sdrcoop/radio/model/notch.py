"""The receiver's DC tracking: a loop that subtracts a running mean, and so cuts a notch at its own carrier.

Its response is H(f) = jf / (jf + corner). Frequencies here are in cycles a sample.
"""

import cmath
import math

import numpy as np

from sdrcoop.arrays import Samples
from sdrcoop.jit import kernel

_BLOCK = 256


def settled_level(period: Samples, position: float, offset: float, corner: float) -> complex:
    """The running mean of a signal that has repeated for ever, and has now reached `position`.

    The signal's carrier is `offset` from the receiver's, and its phase is 0 just now.
    """
    if abs(offset) >= 0.5:
        return 0j
    whole = math.floor(position)
    decay = -2 * math.pi * complex(corner, offset)
    past = np.zeros(-(-period.size // _BLOCK) * _BLOCK, np.complex64)
    past[: period.size] = np.roll(period, -whole)[::-1]
    fine = np.exp(decay * np.arange(_BLOCK)).astype(np.complex64)
    coarse = np.exp(decay * np.arange(0, past.size, _BLOCK))
    once = np.sum(np.einsum("ij,j", past.reshape(-1, _BLOCK), fine) * coarse)
    turn = cmath.exp(-2j * math.pi * offset * (position - whole + 1))
    return complex(_step(corner) * turn * once / -np.expm1(decay * period.size))


def track_dc(samples: Samples, level: complex, corner: float) -> None:
    """Take the running mean out of `samples`, in place. It starts at `level`."""
    _subtract_mean(samples, complex(level), _step(corner))


def _step(corner: float) -> float:
    return -math.expm1(-2 * math.pi * corner)


@kernel
def _subtract_mean(samples: Samples, level: complex, step: float) -> None:
    real, imag = level.real, level.imag
    for n in range(samples.size):
        x, y = samples[n].real - real, samples[n].imag - imag
        samples[n] = complex(x, y)
        real += step * x
        imag += step * y

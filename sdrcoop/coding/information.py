"""What each modulation's bits carry over a Gaussian channel, when they are demapped one by one (BICM).

A bit's *strength* is the Es/N0 of the binary Gaussian channel that carries as much information. A symbol's
bits come in *levels* of equal strength: the signs of its two rails, then each later pair of bits.
"""

import functools

import numpy as np

from sdrcoop.arrays import Floats
from sdrcoop.coding.mapping import MODULATIONS, rail_amplitudes

SURE = 32.0
"""The strength of a bit that is known."""

_CODE_LOSS = 10**-0.1
"""The LDPC code needs about 1 dB more strength than an ideal code of its rate."""


def bit_strengths(modulation: str, sinr: Floats) -> Floats:
    """The strength of each level at a linear `sinr`, in a new last axis."""
    order = MODULATIONS[modulation].order
    if order <= 2:
        return np.minimum(sinr / order, SURE)[..., None]
    grid, levels = _qam_strengths(order)
    return np.stack([np.interp(sinr, grid, level) for level in levels], axis=-1)


def bit_information(strengths: Floats) -> Floats:
    """The mutual information of bits of these strengths, from 0 to 1."""
    return np.asarray(np.interp(strengths, *binary_capacity()))


def usable_bits(modulation: str, sinr: Floats) -> Floats:
    """About how many information bits a symbol at `sinr` is worth to the LDPC decoder."""
    per_bit: Floats = bit_information(_CODE_LOSS * bit_strengths(modulation, sinr)).mean(axis=-1)
    return MODULATIONS[modulation].order * per_bit


def effective_sinr(modulation: str, sinrs: Floats) -> float:
    """The steady SINR at which the modulation carries as much as it does, on average, at these.

    A modulation saturates, so no power makes up for symbols that are lost.

    >>> round(effective_sinr("qpsk", np.array([0.0, 1e3])), 2)
    1.04
    """
    grid, carried = _carried(modulation)
    return float(np.interp(np.interp(sinrs, grid, carried).mean(), carried, grid))


@functools.cache
def _carried(modulation: str) -> tuple[Floats, Floats]:
    grid = np.r_[0, np.geomspace(1e-4, 1e4, 320)]
    return grid, bit_information(bit_strengths(modulation, grid)).mean(axis=-1)


@functools.cache
def binary_capacity() -> tuple[Floats, Floats]:
    """Strengths from nothing to sure, and their capacity in bits."""
    grid = np.r_[0, np.geomspace(2.0**-24, SURE, 1024)]
    points, weights = _normal_points()
    llr = 4 * grid[:, None] + np.sqrt(8 * grid[:, None]) * points
    capacity = 1 - np.logaddexp(0, -llr) @ weights / np.log(2)
    return grid, np.r_[0, capacity[1:]]


def _normal_points() -> tuple[Floats, Floats]:
    """Points and weights that average a function of a standard normal variable."""
    points = np.linspace(-10, 10, 201)
    weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()


@functools.cache
def _qam_strengths(order: int) -> tuple[Floats, list[Floats]]:
    """SINRs, and each level's strength at them."""
    sinrs = np.geomspace(1e-5, 200 * 2 ** (order - 4), 200)
    points, weights = _normal_points()
    amplitudes = rail_amplitudes(order)
    bits = np.arange(len(amplitudes)) >> np.arange(order // 2)[:, None] & 1
    agree = (bits[:, :, None] == bits[:, None, :]).astype(np.float64)
    information = []
    for sinr in sinrs:
        heard = amplitudes[:, None] + points / np.sqrt(2 * sinr)
        likelihood = np.exp(-np.minimum(sinr * (heard[..., None] - amplitudes) ** 2, 300))
        right = (likelihood @ agree[..., None])[..., 0] / likelihood.sum(axis=-1)
        information.append(1 + (np.log2(right) @ weights).mean(axis=-1))
    grid, capacity = binary_capacity()
    return np.r_[0, sinrs], [np.r_[0, np.interp(bit, capacity, grid)] for bit in np.transpose(information)]

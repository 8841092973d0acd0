"""Half duplex: how a route's senders share the time.

One node sends at a time. The node at position k decodes if Σ t[i] · log2(1 + snr[i, k]) ≥ R, summed over the
senders that it combines (Draper, Liu, Molisch and Yedidia, "Cooperative transmission for wireless networks
using mutual-information accumulation", 2011). Matrices here have a row for each sender of the route and a
column for each receiver, so the hops are on the diagonal.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError, SdrcoopError
from sdrcoop.routing.network import MAX_SNR_DB
from sdrcoop.strategies import STRATEGIES, Strategy

ACCURACY = 1e-9
"""Times that differ by less than this fraction are equal."""


def heard_links(gains: Floats, strategy: Strategy) -> Floats:
    """`gains`, with zeros for the senders that a receiver does not use."""
    return np.triu(gains) if STRATEGIES[strategy].combines else np.diag(np.diag(gains))


def link_bits(snr: Floats) -> Floats:
    """What Gaussian codes carry in a complex symbol."""
    return np.asarray(np.log1p(snr) / math.log(2))


def least_times(bits: Floats) -> Floats:
    """The symbols that each sender needs to bring one bit to every receiver, with the least total.

    `bits[i, k]` is what a symbol of sender i is worth to receiver k. If some receiver hears nobody, every
    time is infinite.
    """
    scale = bits.max(axis=0).min()
    if scale <= 0:
        return np.full(len(bits), np.inf)
    bits = bits / scale
    times = _just_in_time(bits)
    if times is None:
        times = _solve(bits)
    return np.asarray(times / scale)


def best_slots(links: Floats) -> Floats:
    """Each sender's share of the time, for the highest rate. Shares are equal where no rate is possible."""
    times = least_times(link_bits(links))
    return times / times.sum() if np.isfinite(times).all() else np.full(len(links), 1 / len(links))


def checked_slots(slots: ArrayLike, senders: int) -> Floats:
    shares = np.array(slots, np.float64)
    if shares.shape != (senders,) or not ((shares >= 0).all() and abs(shares.sum() - 1) <= 1e-3):
        raise InputError(
            f"the {senders} senders need one share of the time each, adding up to 1, not {shares.tolist()}."
        )
    return np.asarray(shares / shares.sum())


def lowest_power_db(links: Floats, bits_per_symbol: float, slots: Floats | None = None) -> float:
    """The offset to every SNR at which the route carries `bits_per_symbol`, or infinity.

    Without `slots`, the shares are the best ones at that power.
    """
    from scipy.optimize import brentq

    def surplus(offset_db: float) -> float:
        bits = link_bits(links * 10 ** (offset_db / 10))
        carried = 1 / least_times(bits).sum() if slots is None else (slots @ bits).min()
        return math.log(max(float(carried), 1e-300) / bits_per_symbol)

    weakest = links.max(axis=0).min()
    if weakest <= 0:
        return math.inf
    # The weakest receiver needs this much even if its best sender has all the time.
    low = 10 * (math.log10(math.expm1(bits_per_symbol * math.log(2))) - math.log10(weakest))
    if low > MAX_SNR_DB:
        return math.inf
    if surplus(low) >= 0:
        return low
    step = 4.0
    while surplus(low + step) < 0:
        low, step = low + step, min(2 * step, 100.0)
        if low > MAX_SNR_DB:
            return math.inf
    return float(brentq(surplus, low, low + step, xtol=1e-10))


def _just_in_time(bits: Floats) -> Floats | None:
    """The times if each sender stops as the next node decodes, provided that the dual proves them best."""
    hops = np.diag(bits)
    if not (hops > ACCURACY).all():
        return None
    times, prices = np.zeros(len(bits)), np.zeros(len(bits))
    for first, last in enumerate(reversed(range(len(bits)))):
        times[first] = (1 - times @ bits[:, first]) / hops[first]
        prices[last] = (1 - bits[last] @ prices) / hops[last]
        if times[first] < 0 or prices[last] < 0:
            return None
    return times


def _solve(bits: Floats) -> Floats:
    from scipy.optimize import linprog

    ones = np.ones(len(bits))
    tolerances = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    solution = linprog(ones, -np.minimum(bits.T, 1e12), -ones, method="highs-ds", options=tolerances)
    if not solution.success:
        raise SdrcoopError(f"the linear program for the time shares failed: {solution.message}")
    times: Floats = np.maximum(solution.x, 0.0)
    for column in bits.T:  # Make up what the solver's tolerance left short.
        if (short := 1 - times @ column) > ACCURACY:
            times[column.argmax()] += short / column.max()
    return times

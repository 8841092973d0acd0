"""How often a route fails under block fading, if its codes are Gaussian.

Each link fades independently about its mean SNR, and keeps its gain through a burst. Time shares and power
splits stay as they are. A relay that cannot decode is silent, and an *outage* is a destination that cannot.
"""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.arrays import Floats
from sdrcoop.errors import InputError
from sdrcoop.fading import Fading
from sdrcoop.routing.network import MAX_SNR_DB, Network
from sdrcoop.routing.rates import RouteRate, evaluate, limit_db, needed_snr, path_of
from sdrcoop.routing.timeshare import link_bits
from sdrcoop.strategies import STRATEGIES

_BINS = 256
_MOST_CONVOLVED = 11
"""Senders. The sets of relays that may have decoded double with each."""
_BATCH = 2**14
_ENOUGH_OUTAGES = 2000
_MOST_DRAWS = 2**22
_MOST_GAINS = 2**27
"""The gains that are drawn in all, which bounds the time that a long route takes."""


def outage_probability(
    network: Network,
    route_rate: RouteRate,
    bits_per_symbol: float,
    fading: Fading,
    power_db: ArrayLike = 0.0,
    coherent: bool = True,
) -> Floats:
    """The probability that the destination cannot decode `bits_per_symbol` bits per complex symbol.

    One link of mean SNR s under Rayleigh fading gives 1 - exp(-(2^bits - 1) / s). SH and MH are products
    over their hops. DF is integrated numerically, to about 0.1% of the result. DF with a window, with
    correlated codewords or with over 12 nodes is drawn at random, from one seed for all powers: its standard
    error is 2% of the result down to 5e-4, and 5% at 1e-4 on routes of up to 8 nodes.

    Args:
        network: The mean SNRs.
        route_rate: What `evaluate` returned. In half duplex, its `slots` are used at every power.
        bits_per_symbol: The code's rate from end to end.
        fading: How each link varies.
        power_db: One or more offsets to every SNR.
        coherent: False for radios that share no phase, as in `noncoherent_rate`.

    Returns:
        An array of the shape of `power_db`.

    >>> from sdrcoop.routing import evaluate
    >>> equal = Network(("s", "r", "d"), np.ones((3, 3)))
    >>> relayed = evaluate(equal, equal.names)
    >>> outage_probability(equal, relayed, 1, Fading("rayleigh"), [10, 20]).round(5).tolist()
    [0.01329, 0.00015]
    """
    needed_snr(bits_per_symbol)
    offsets_db = np.asarray(power_db, np.float64)
    if not (abs(offsets_db) <= MAX_SNR_DB).all():
        raise InputError(f"a change of power must be within ±{MAX_SNR_DB:g} dB, not {offsets_db.tolist()}.")
    path = path_of(network, route_rate.route)
    gains = network.snr[np.ix_(path[:-1], path[1:])]
    powers = 10 ** (offsets_db.reshape(-1) / 10)
    rules = STRATEGIES[route_rate.strategy]
    if not rules.combines:
        outages = [_over_hops(gains * power, route_rate, bits_per_symbol, fading) for power in powers]
    elif (
        route_rate.codewords == "independent"
        and rules.span(route_rate.window, len(gains)) == len(gains) <= _MOST_CONVOLVED
    ):
        outages = [_convolved(gains * power, route_rate, bits_per_symbol, fading) for power in powers]
    else:
        outages = _drawn(gains, powers, route_rate, bits_per_symbol, fading, coherent).tolist()
    return np.clip(outages, 0.0, 1.0).reshape(offsets_db.shape)


def outage_limit_db(
    network: Network,
    route_rate: RouteRate,
    bits_per_symbol: float,
    fading: Fading,
    outage: float = 0.1,
    coherent: bool = True,
) -> float:
    """The lowest power at which `outage_probability` is down to `outage`.

    Returns:
        An offset in dB to every SNR of `network`, or infinity if interference keeps the outage higher.

    >>> from sdrcoop.routing import evaluate
    >>> pair = Network.from_positions("ab", [0, 1])
    >>> round(outage_limit_db(pair, evaluate(pair, pair.names), 1, Fading("rayleigh"), outage=0.01), 2)
    19.98
    """
    from scipy.optimize import brentq

    check_outage(outage)

    @functools.cache
    def excess(power_db: float) -> float:
        reached = outage_probability(network, route_rate, bits_per_symbol, fading, power_db, coherent)
        return math.log(max(float(reached), outage / 100) / outage)

    start = limit_db(network, route_rate, bits_per_symbol, coherent)
    if math.isinf(start):  # Fading may still let some bursts through, and a relay that fails is only silent.
        strongest = network.subset(route_rate.route).snr.max()
        start = 10 * math.log10(needed_snr(bits_per_symbol) / strongest) if strongest else 0.0
    low = high = min(max(start, -MAX_SNR_DB), MAX_SNR_DB)
    step = 4.0
    while excess(high) > 0:
        if high == MAX_SNR_DB:
            return math.inf
        low, high, step = high, min(high + step, MAX_SNR_DB), 2 * step
    while excess(low) <= 0:
        if low == -MAX_SNR_DB:
            return low
        low, high, step = max(low - step, -MAX_SNR_DB), low, 2 * step
    return float(brentq(excess, low, high, xtol=1e-4))


def share_for_outage(
    network: Network, route_rate: RouteRate, bits_per_symbol: float, fading: Fading, outage: float
) -> RouteRate:
    """Half-duplex DF with equal slots, if they reach `outage` at a lower power than those of `route_rate`.

    Shares that are chosen on the means give no time to a relay that only adds diversity.
    """
    if route_rate.slots is None or len(route_rate.slots) < 2 or not STRATEGIES[route_rate.strategy].combines:
        return route_rate
    slots = np.full(len(route_rate.slots), 1 / len(route_rate.slots))
    equal = evaluate(network, route_rate.route, route_rate.strategy, duplex="half", slots=slots)
    return min(
        route_rate, equal, key=lambda rate: outage_limit_db(network, rate, bits_per_symbol, fading, outage)
    )


def check_outage(outage: float) -> None:
    if not 1e-9 <= outage < 1:
        raise InputError(f"the outage probability must be above 0 and below 1, not {outage}.")


def _below(needed: Floats, mean: Floats, fading: Fading) -> Floats:
    """The probability that a link of this `mean` SNR has less than `needed`."""
    with np.errstate(divide="ignore", over="ignore"):
        gain = needed / mean
    if fading.scattered_share == 1:
        return np.asarray(-np.expm1(-gain))
    if fading.scattered_share == 0:
        return np.asarray(gain > 1, np.float64)
    return np.asarray(np.interp(gain, *_rician_table(fading.scattered_share)))


@functools.lru_cache(maxsize=16)
def _rician_table(scattered: float) -> tuple[Floats, Floats]:
    """Values of |h|², and their distribution function. 2|h|² / `scattered` is noncentral χ²."""
    from scipy.special import chndtr

    steady, spread = math.sqrt(1 - scattered), math.sqrt(scattered)
    gains = np.linspace(max(steady - 6 * spread, 0), steady + 6 * spread, 4000) ** 2
    below = chndtr(2 * gains / scattered, 2, 2 * steady**2 / scattered)
    return gains, np.r_[0, below[1:-1], 1]


def _power_gains(fading: Fading, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    if fading.scattered_share == 1:
        return random.standard_exponential(shape)
    scatter = random.standard_normal((*shape, 2)).view(np.complex128)[..., 0] / math.sqrt(2)
    return np.abs(fading.gain(scatter)) ** 2


@functools.lru_cache(maxsize=4)
def _interferers(fading: Fading, senders: int) -> Floats:
    return _power_gains(fading, (senders, _BATCH), np.random.default_rng(0))


def _snr_for(bits: Floats | float, share: Floats) -> Floats:
    """The SNR at which a slot of that `share` carries `bits`."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.minimum(np.expm1(math.log(2) * bits / share), 1e300)


def _over_hops(gains: Floats, route_rate: RouteRate, bits: float, fading: Fading) -> float:
    """SH and MH. The message arrives only if every hop holds, and then every sender is on the air."""
    hops, needed = np.diag(gains), needed_snr(bits)
    others = gains - np.diag(hops)
    if route_rate.slots is not None:
        failures = _below(_snr_for(bits, route_rate.slots), hops, fading)
    elif fading.scattered_share == 1 and hops.all():
        return -math.expm1(-float((needed / hops).sum() + np.log1p(needed * others / hops).sum()))
    else:  # The wanted link is integrated exactly, so few draws of the interference are enough.
        interference = others.T @ _interferers(fading, len(hops))
        failures = _below(needed * (1 + interference), hops[:, None], fading).mean(axis=1)
    return 1.0 if failures.max() >= 1 else -math.expm1(float(np.log1p(-failures).sum()))


def _convolved(gains: Floats, route_rate: RouteRate, bits: float, fading: Fading) -> float:
    """DF. A receiver adds SNRs, or in half duplex information, so their distributions convolve.

    Only sums that are too small matter. `short` holds their distribution for each set of relays that may have
    decoded so far, and each receiver ahead.
    """
    edges = (np.arange(_BINS) + 0.5) / (_BINS - 0.5)
    if route_rate.slots is None:
        needed = edges * needed_snr(bits)
    else:
        needed = _snr_for(bits * edges, route_rate.slots[:, None, None])
    links = np.diff(_below(needed, gains[..., None], fading), prepend=0.0)
    spectra = np.fft.rfft(links, 2 * _BINS)
    chances, short = np.ones(1), links[:1]
    for relay in range(1, len(gains)):
        fails, short = short[:, 0].sum(axis=-1), short[:, 1:]
        helped = np.fft.irfft(np.fft.rfft(short, 2 * _BINS) * spectra[relay, relay:])[..., :_BINS]
        chances, short = np.r_[chances * fails, chances * (1 - fails)], np.concatenate([short, helped])
    return float(chances @ short[:, 0].sum(axis=-1))


def _drawn(
    gains: Floats, powers: Floats, route_rate: RouteRate, bits: float, fading: Fading, coherent: bool
) -> Floats:
    random = np.random.default_rng(0)
    links = len(gains) * (len(gains) + 1) // 2
    batch = min(_BATCH, max(2**23 // links, 1))
    most = min(_MOST_DRAWS, _MOST_GAINS // links) if fading.scattered_share else 1
    outages, draws = np.zeros(len(powers)), np.zeros(len(powers))
    while len(unsure := np.flatnonzero((outages < _ENOUGH_OUTAGES) & (draws < most))):
        faded = [
            gains[:heard, heard - 1, None] * _power_gains(fading, (heard, batch), random)
            for heard in range(1, len(gains) + 1)
        ]
        for index in unsure:
            # Each node's row is the power that it sends with in each draw, which is 0 if it has failed.
            sending = np.full((len(gains) + 1, batch), powers[index])
            for heard, snr in enumerate(faded, 1):
                sending[heard] *= _received_bits(snr * sending[:heard], route_rate, coherent) >= bits
            outages[index] += batch - np.count_nonzero(sending[-1])
        draws[unsure] += batch
    return outages / draws


def _received_bits(snr: Floats, route_rate: RouteRate, coherent: bool) -> Floats:
    """What a DF receiver can decode, from the SNR of each sender behind it (rows) in each draw."""
    heard = len(snr)
    if route_rate.slots is not None:
        return route_rate.slots[:heard] @ link_bits(snr)
    if route_rate.codewords == "independent":
        first = heard - STRATEGIES[route_rate.strategy].span(route_rate.window, heard)
        return link_bits(snr[first:].sum(axis=0) / (1 + snr[:first].sum(axis=0)))
    splits = route_rate.splits[:heard, :heard]
    if coherent:
        return link_bits(((np.sqrt(splits.T) @ np.sqrt(snr)) ** 2).sum(axis=0))
    bits, noise = np.zeros(snr.shape[1]), np.ones(snr.shape[1])
    for shares in splits.T:
        streams = shares[:, None] * snr
        bits += link_bits(streams / (noise + (1 - np.eye(heard)) @ streams)).sum(axis=0)
        noise += streams.sum(axis=0)
    return bits

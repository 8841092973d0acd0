"""From a capture to one stream's packets at unit gain, with each packet's SINR. Only pilots are used."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Flags, Floats, Floats32, Ints, Samples
from sdrcoop.jit import kernel
from sdrcoop.phy import equaliser
from sdrcoop.phy.acquisition import STRIDE, Arrival
from sdrcoop.phy.blanking import low_quantile
from sdrcoop.phy.frame import GROUP, Layout, margin, scrambler, shuffle
from sdrcoop.phy.kernels import SEGMENT, Complexes, inner, modulate
from sdrcoop.phy.multipath import snr_without_echoes
from sdrcoop.phy.tracking import smooth_gain
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL, cyclic, matched

_RUN = 16
"""Pilots over which the gain and the noise are held."""

_PULSE = 4.0
"""A run this much noisier than the lower quartile is under a pulse. Steady noise gets there once in 1e8."""

_GAP_EVIDENCE = 9.0
"""The log-likelihood ratio that declares a gap. At no SINR is a packet dropped more than once in 1e5."""

_MAX_SINR = 1e4


@dataclass(frozen=True)
class Demodulated:
    """One stream, as it was read from a capture."""

    packets: Samples
    """x + noise, as [packet, symbol]. A symbol under a pulse is scaled down by as much as its noise is up."""
    sinr: Floats32
    """Each packet's, outside pulses. It is 0 for a packet that the sender left out."""
    weights: Floats | None
    """What each group of symbols was scaled by. None if there was no pulse."""
    echo_loss: float
    """The factor by which the SINR would be higher if the same power came by one path."""
    flat: bool
    """One tap was enough."""
    path_power: float
    """Of the strongest path, per sample."""
    power: float
    """Of everything at the matched filter's output, outside pulses."""
    first_group: int
    """Where in the frame `weights` begin."""

    def by_symbol(self, layout: Layout, identity: int) -> tuple[Samples, Floats32]:
        """x + noise without the scaling, and each symbol's own SINR if there was a pulse.

        QAM needs this: its demapper would take a symbol that was scaled down for an inner point.
        """
        if self.weights is None:
            return self.packets, self.sinr
        ones, scales = (
            np.ones(layout.symbols, np.complex64),
            np.maximum(self.weights, 1e-4).astype(np.complex64),
        )
        weights = np.abs(layout.packets_of(identity, ones, self.first_group, scales))
        return (self.packets / weights).astype(np.complex64), self.sinr[:, None] * weights


class _Pilots(NamedTuple):
    """The pilots' model: each is its run's `gain` times its blanking weight if it was sent, plus noise."""

    gain: Samples
    trust: Floats
    """Each run's further weight, against pulses that were too weak to blank."""
    signal: float
    noise: float
    errors: Samples


def demodulate(
    samples: Samples,
    layout: Layout,
    identity: int,
    arrival: Arrival,
    weights: Floats | None,
    *,
    gaps: bool,
    coloured: bool,
) -> Demodulated:
    """Read each symbol of stream `identity` once.

    `weights` blank each segment of `samples`. With `gaps`, the sender may have left packets out. With
    `coloured`, interference has left the noise's spectrum uneven.
    """
    rate = 1 + arrival.slip
    ahead = round((arrival.delay - margin(layout.samples)) * rate / STRIDE)
    start = arrival.delay - ahead * STRIDE / rate
    weak = arrival.score < 0.7 * layout.groups
    filtered = matched(modulate(samples, -arrival.cfo, weights), start, 1 / rate, layout.samples, rough=weak)
    blanking = np.ones(layout.groups)
    if weights is not None:
        blanking = weights[((start + STRIDE / rate * np.arange(layout.groups)) / SEGMENT).astype(np.int64)]
    turns = cyclic(scrambler(identity, layout.symbols)[:, 0], -ahead, layout.groups)
    heard = filtered[::STRIDE] * turns.conj()

    pilots, expected = _fit(heard, blanking, blanking), blanking
    present = np.ones(layout.packets + 1, bool)
    if gaps:
        slots = _slots(layout, identity)
        present[:-1] = _find_packets(heard, pilots, blanking, slots, ahead, layout.packets + 1)[:-1]
        if not present.all():
            expected = blanking * np.roll(present[slots], ahead)
            pilots = _fit(heard, expected, blanking)
    if weights is not None and not present.all() and _blanked_in_vain(pilots, blanking):
        return demodulate(samples, layout, identity, arrival, None, gaps=gaps, coloured=coloured)
    path_power, power = pilots.signal / SAMPLES_PER_SYMBOL, pilots.signal + pilots.noise

    symbols, sinr, echo_loss = filtered[::SAMPLES_PER_SYMBOL], pilots.signal / pilots.noise, 1.0
    if fitted := _equaliser(filtered, pilots, turns, heard, coloured):
        symbols = fitted.apply(filtered)
        pilots = _fit(symbols[::GROUP] * turns.conj(), expected, blanking)
        # The taps were fitted to these very pilots, and do a little worse on the data.
        flattery = 2 * len(fitted.taps) / (float(expected.sum()) + 1)
        sinr = pilots.signal / pilots.noise
        sinr = max(sinr - flattery, sinr / 2) / (1 + flattery)
        echo_loss = snr_without_echoes(fitted.response, fitted.response_noise, sinr) / sinr
    trust = np.repeat(pilots.trust, _RUN)
    if weights is not None:
        # Blanking weighs a pulse against all else in the capture. The demapper needs it against the noise.
        trust = np.minimum(trust, 1 / (1 + min(sinr, _MAX_SINR) * (1 - blanking)))
    gains = np.repeat(pilots.gain.conj(), _RUN) * (trust / pilots.signal).astype(np.float32)
    packets = layout.packets_of(identity, symbols, -ahead, gains)
    by_packet = (present[:-1] * min(sinr, _MAX_SINR)).astype(np.float32)
    pulsed = weights is not None or pilots.trust.min() < 1
    scales = blanking * trust if pulsed else None
    return Demodulated(packets, by_packet, scales, echo_loss, fitted is None, path_power, power, -ahead)


def _equaliser(
    filtered: Samples, pilots: _Pilots, turns: Samples, heard: Samples, coloured: bool
) -> equaliser.Equaliser | None:
    """The equaliser, if there is work for one.

    On a flat channel it could still null a part of another sender, by way of the pulse's roll-off. That gain
    comes and goes with the senders' timing, and the limits count other senders as noise, so it is not taken.
    """
    power, trust = pilots.signal + pilots.noise, np.repeat(pilots.trust, _RUN)
    clean = heard - pilots.errors
    best = float(inner(clean, heard).real / (inner(heard, heard).real + 1e-30))
    if pilots.trust.min() == 1 and not equaliser.may_help(
        filtered, (clean - np.float32(best) * heard) * turns, power
    ):
        return None
    fitted = equaliser.train(filtered, np.asarray(clean * turns / pilots.signal**0.5, np.complex64), trust)
    # Beside a strong signal, echoes too weak to see are still worth equalising.
    needed = coloured or pilots.signal > 10 * pilots.noise or fitted.sees_echoes
    return fitted if needed and len(fitted.taps) > 1 else None


def _fit(heard: Samples, expected: Floats, blanking: Floats) -> _Pilots:
    """Fit the gain and the noise to unscrambled pilots, which should be `expected` times the gain."""
    runs = len(heard) // _RUN
    products, energies, trust = np.empty(runs, np.complex128), np.empty(runs), np.ones(runs)
    errors = np.empty_like(heard)
    for _ in range(2):
        _gather(heard, expected, trust, products, energies)
        gain, _ = smooth_gain(products, energies)
        signal, noise = _judge(heard, expected, blanking, gain, errors, trust)
        if trust.min() == 1:
            break
    return _Pilots(gain, trust, signal, noise, errors)


@kernel
def _gather(heard: Samples, expected: Floats, trust: Floats, products: Complexes, energies: Floats) -> None:
    for run in range(len(trust)):
        product, energy = 0j, 0.0
        for k in range(run * _RUN, (run + 1) * _RUN):
            if expected[k] > 0:
                product, energy = product + heard[k], energy + expected[k]
        products[run], energies[run] = product * trust[run], energy * trust[run]


@kernel
def _judge(
    heard: Samples, expected: Floats, blanking: Floats, gain: Samples, errors: Samples, trust: Floats
) -> tuple[float, float]:
    """Fill in each pilot's error and each run's trust. Returns the powers of the signal and of the noise."""
    totals, counts, signal = np.empty(len(gain)), np.empty(len(gain)), 1e-30
    for run in range(len(gain)):
        total, count = 1e-30, 0.0
        for k in range(run * _RUN, (run + 1) * _RUN):
            errors[k] = heard[k] - gain[run] * np.float32(expected[k])
            total, count = total + errors[k].real ** 2 + errors[k].imag ** 2, count + blanking[k]
        totals[run], counts[run] = total, count
        signal += (gain[run].real ** 2 + gain[run].imag ** 2) / len(gain)
    return signal, _trust(totals, counts, trust)


@kernel
def _trust(totals: Floats, counts: Floats, trust: Floats) -> float:
    """Fill in each run's weight, which is 1 outside pulses. Returns the power of an error there.

    `totals` are the runs' squared errors. Blanking by w leaves w times the usual variance, so they should
    be in proportion to `counts`, the runs' sums of blanking weights.
    """
    most, usual = 0.0, 0
    for count in counts:
        most = max(most, count)
    for run in range(len(totals)):
        if counts[run] >= 0.9 * most:
            trust[usual], usual = totals[run] / counts[run], usual + 1
    limit, total, count = _PULSE * low_quantile(trust[:usual], 0.25), 0.0, 0.0
    for run in range(len(totals)):
        trust[run] = totals[run] / max(counts[run], _RUN / 2)
        if trust[run] <= limit:
            total, count = total + totals[run], count + counts[run]
    for run in range(len(totals)):
        trust[run] = 1.0 if trust[run] <= limit else min(total / count / trust[run], 1.0)
    return float(total / count)


def _blanked_in_vain(pilots: _Pilots, blanking: Floats) -> bool:
    """Whether what was blanked is this stream: with most packets left out, the rest look like pulses."""
    under, errors = blanking < 0.7, np.square(np.abs(pilots.errors))
    if pilots.signal < pilots.noise or not under.any() or under.all():
        return False
    # Under a true pulse, blanking by w leaves w times the usual error. Elsewhere it leaves w² times as much.
    return bool(errors[under].sum() < 0.6 * errors[~under].mean() * blanking[under].sum())


@lru_cache(maxsize=256)
def _slots(layout: Layout, identity: int) -> Ints:
    """The packet that each pilot on the air is sent with."""
    return layout.slot_of_group[shuffle(identity, layout.groups)]


def _find_packets(
    heard: Samples, pilots: _Pilots, blanking: Floats, slots: Ints, ahead: int, count: int
) -> Flags:
    """Which of `count` slots were sent. Pilot k belongs to `slots[k - ahead]`."""
    counts, sums = np.zeros(count), np.zeros(count)
    noise = _by_slot(heard, pilots.gain, blanking, slots, ahead % len(slots), counts, sums)
    # A slot's mean is 0 or the amplitude, so the amplitude is the second moment over the first.
    used = counts > 0
    second_moment = float((sums[used] ** 2 / counts[used] - noise / 2).sum())
    amplitude = max(second_moment, 0) / max(float(sums.sum()), 1e-30)
    present: Flags = 2 * amplitude * sums - amplitude**2 * counts > -_GAP_EVIDENCE * noise
    return present


@kernel
def _by_slot(
    heard: Samples, gain: Samples, blanking: Floats, slots: Ints, ahead: int, counts: Floats, sums: Floats
) -> float:
    """Add up each slot's weights, and its pilots in phase with the gain. Returns the noise, from the rest."""
    totals, weights, trust = np.empty(len(gain)), np.empty(len(gain)), np.empty(len(gain))
    along = np.empty(len(heard))
    for run in range(len(gain)):
        turn, total, weight = gain[run].conjugate() * (1 / (abs(gain[run]) + 1e-30)), 1e-30, 0.0
        for k in range(run * _RUN, (run + 1) * _RUN):
            aligned = heard[k] * turn
            along[k], total, weight = aligned.real, total + 2 * aligned.imag**2, weight + blanking[k]
        totals[run], weights[run] = total, weight
    noise = _trust(totals, weights, trust)
    for k in range(len(heard)):
        counts[slots[k - ahead]] += trust[k // _RUN] * blanking[k]
        sums[slots[k - ahead]] += trust[k // _RUN] * along[k]
    return noise

"""Rebuilding a known signal as it was received, so that it can be subtracted."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sdrcoop.arrays import Floats, Floats32, Ints, Samples
from sdrcoop.jit import kernel
from sdrcoop.phy.acquisition import Arrival
from sdrcoop.phy.blanking import pulse_weights, weighted_power
from sdrcoop.phy.kernels import (
    SEGMENT,
    Complexes,
    add_filtered,
    correlate,
    inner_products,
    modulate,
    moments,
    rails,
)
from sdrcoop.phy.tracking import smooth_gain
from sdrcoop.phy.waveform import carrier, interpolate, shape

_PAD = SEGMENT
"""Samples by which a model reaches past each end of the capture. No echo is sought further off."""

_EARLY, _LATE = 24, 56
"""Echoes are sought from this many samples before the strongest path to this many after it."""

_SCAN_STRIDE = 6
"""One block in this many is enough to find the echoes that matter."""

_MAX_ROUNDS = 4

_IMAGE_MATTERS, _DISTORTION_MATTERS, _RX_IMAGE_MATTERS = 40.0, 200.0, 1000.0
"""Each of these is far under its signal, and is fitted only if the signal is this far over all else."""


@dataclass(frozen=True)
class Replica:
    samples: Samples
    power: float
    absorbed: float
    """The share of everything else in the capture that the fit may have taken with it."""


def rebuild(samples: Samples, symbols: Samples, arrival: Arrival, *, flat: bool = False) -> Replica:
    """Fit the part of `samples` that a frame of `symbols` caused.

    The model is a slowly varying gain on an FIR that spans the echoes. A strong signal also gets the IQ
    images of both radios, and the sender's carrier leakage and third-order distortion. The fit is by least
    squares, weighted against pulses. With `flat`, the pilots showed no echo worth a weak signal's fit.
    """
    count, rate = len(samples), 1 + arrival.slip
    baseband = shape(symbols, -(arrival.delay + _PAD) * rate, rate, count + 2 * _PAD)
    track = _track(samples, modulate(baseband, arrival.cfo)[_PAD:-_PAD])
    _, freedom, weights, strength, floor = track
    gain = np.concatenate([track.gain[:1], track.gain, track.gain[-1:]])
    direct = modulate(baseband, arrival.cfo, gain, smooth=True)
    if flat and strength < 4 * floor:
        return Replica(direct[_PAD:-_PAD], strength, 2 * freedom / count)

    error = samples - direct[_PAD:-_PAD]
    response = np.zeros(2 * _PAD + 1, np.complex64)
    response[_PAD] = 1
    spurs: list[Samples] = []
    for _ in range(_MAX_ROUNDS):
        offsets, taps = _echoes(error, direct, weights, floor, strength)
        add_filtered(error, direct, offsets, -taps)
        response[offsets] += taps
        powers = moments(error).powers
        weights = pulse_weights(powers)
        before, floor = floor, weighted_power(powers, weights)
        # Echoes that stronger ones hid may show now, and the FIR takes a part of any distortion.
        again = floor < before / 4
        if strength > _IMAGE_MATTERS * floor:
            spurs = spurs or _spurs(
                samples - error, symbols, baseband, arrival, gain, response, strength / floor
            )
            before = floor
            floor = max(floor - sum(_project(error, spur, weights) for spur in spurs), floor / 100)
            again |= floor < before / 1.5
        if not again:
            break
    model = np.subtract(samples, error, out=error)
    # The gain was first followed through the echoes and spurs, as if they were noise.
    if track.floor > 3 * floor:
        track = _track(samples, model)
        model, freedom = modulate(model, 0.0, track.gain, smooth=True), max(freedom, track.freedom)
    power = float((weights * moments(model).powers).sum() / weights.sum())
    return Replica(model, power, 2 * (freedom + np.count_nonzero(response) + 4) / count)


class _Track(NamedTuple):
    """A model's gain in each segment, and the free values that it spent."""

    gain: Samples
    freedom: float
    weights: Floats
    """Each segment's, against pulses."""
    strength: float
    """The power of the model times the gain."""
    floor: float
    """The power of all else."""


def _track(samples: Samples, model: Samples) -> _Track:
    segments = -(-len(samples) // SEGMENT)
    products, energies, others = np.empty(segments, np.complex128), np.empty(segments), np.empty(segments)
    _compare(rails(samples), rails(model[: len(samples)]), products, energies, others)
    weights = pulse_weights(others)
    energies *= weights
    gain, freedom = smooth_gain(products * weights, energies)
    strength = float((energies * np.square(np.abs(gain))).sum() / weights.sum()) / SEGMENT
    return _Track(gain, freedom, weights, strength, weighted_power(others, weights))


@kernel
def _compare(
    samples: Floats32, model: Floats32, products: Complexes, energies: Floats, others: Floats
) -> None:
    """Each segment's Σ y·conj(x) and Σ |x|², and the power in y that no multiple of x explains."""
    for m in range(len(products)):
        x, y = model[2 * m * SEGMENT : 2 * (m + 1) * SEGMENT], samples[2 * m * SEGMENT :]
        real, imag, energy, total = np.float32(0), np.float32(0), np.float32(0), np.float32(0)
        for i in range(x.size // 2):
            real += y[2 * i] * x[2 * i] + y[2 * i + 1] * x[2 * i + 1]
            imag += y[2 * i + 1] * x[2 * i] - y[2 * i] * x[2 * i + 1]
            energy += x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1]
            total += y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1]
        products[m], energies[m] = complex(real, imag), energy
        explained = (float(real) ** 2 + float(imag) ** 2) / (energy + 1e-30)
        others[m] = max(total - explained, 1e-6 * total) / (x.size // 2)


def _echoes(
    error: Samples, direct: Samples, weights: Floats, floor: float, strength: float
) -> tuple[Ints, Samples]:
    """The FIR on `direct` that best explains `error`, as offsets into `direct` and taps. It may be empty."""
    first = _PAD - _LATE
    scan = np.abs(correlate(error, direct[first:], _EARLY + _LATE + 1, weights, _SCAN_STRIDE)) ** 2
    # What chance gives is read from the scan itself, because it depends on the spectrum of the error.
    chance = np.partition(scan, len(scan) // 3)[len(scan) // 3] / 0.4
    scanned = float(weights.sum()) * SEGMENT / _SCAN_STRIDE
    found = np.flatnonzero(scan > 12 * min(chance, 2 * floor * strength * scanned)) + first
    if not len(found) and strength < 2 * floor:
        return found, np.empty(0, np.complex64)
    # A timing error, or an echo within a symbol of the path, is always worth fitting to a strong signal.
    slack = 4 if len(found) else 2
    low, high = int(found.min(initial=_PAD)), int(found.max(initial=_PAD))
    slack += (high - low) // 6
    offsets = np.arange(max(low - slack, 0), min(high + slack, 2 * _PAD) + 1)
    cross = correlate(error, direct[offsets[0] :], len(offsets), weights)
    lags = correlate(direct[offsets[0] :][: len(error)], direct[offsets[0] :], len(offsets), weights)
    lag = offsets[:, None] - offsets
    gram = np.where(lag >= 0, lags[abs(lag)], lags[abs(lag)].conj())
    # The signal fills two thirds of the band, so the system needs a ridge. It is that of a Wiener estimate.
    energy = lags[0].real + 1e-30
    tap_power = float(np.mean(np.abs(cross) ** 2)) / energy**2
    ridge = 1e-5 * energy + 2 * floor / (tap_power + 1e-30)
    taps = np.linalg.solve(gram + ridge * np.eye(len(gram)), cross)
    return offsets, taps.astype(np.complex64)


def _spurs(
    model: Samples,
    symbols: Samples,
    baseband: Samples,
    arrival: Arrival,
    gain: Samples,
    response: Samples,
    ratio: float,
) -> list[Samples]:
    """The shapes, as received, of the flaws that matter in a signal that is `ratio` times everything else."""
    sent = [baseband.conj()]
    if ratio > _DISTORTION_MATTERS:
        rate = 1 + arrival.slip
        sent.append(
            _cubic(baseband, shape(symbols, (0.5 - arrival.delay - _PAD) * rate, rate, len(baseband)))
        )
    sizes = np.abs(response)
    main = np.flatnonzero(sizes > 0.3 * np.sqrt(_IMAGE_MATTERS / ratio) * sizes.max())
    spurs = [np.zeros_like(model) for _ in sent]
    for spur, source in zip(spurs, sent, strict=True):
        add_filtered(spur, modulate(source, arrival.cfo, gain, smooth=True), main, response[main])
    if ratio > _RX_IMAGE_MATTERS:
        spurs.append(model.conj())
    if abs(arrival.cfo) * len(model) > 0.1:  # at DC, the leakage goes with the capture's mean
        spurs.append(modulate(carrier(arrival.cfo, len(model)), 0.0, gain[1:-1]))
    return spurs


def _cubic(baseband: Samples, between: Samples) -> Samples:
    """The part of a transmitter's third-order distortion that is not a mere gain.

    It is three times as wide as the signal, so it is made at twice the sample rate and then filtered.
    `between` is `baseband` half a sample later.
    """
    envelopes = np.square(np.abs([baseband, between]))
    envelopes -= np.square(envelopes).sum() / (envelopes.sum() + np.float32(1e-30))
    cubic: Samples = baseband * envelopes[0]
    edge = _PAD // 2
    cubic[edge:-edge] += interpolate(between * envelopes[1], edge - 0.5, 1.0, len(cubic) - 2 * edge)
    return cubic


def _project(error: Samples, spur: Samples, weights: Floats) -> float:
    """Take the best multiple of `spur` out of `error`. Returns the power that this removed."""
    cross = complex((inner_products(error, spur, SEGMENT) * weights).sum())
    energy = float((inner_products(spur, spur, SEGMENT).real * weights).sum()) + 1e-30
    error -= spur * np.complex64(cross / energy)
    return abs(cross) ** 2 / energy / (SEGMENT * float(weights.sum()))


def uncancelled_power(residual: Samples, replica: Replica, weights: Floats) -> tuple[float, float]:
    """The power in `residual` that rises and falls with the envelope of a signal that was cancelled.

    That is what the signal's phase noise and distortion left behind. Noise that its sender adds evenly cannot
    be told from the receiver's own. Also returns the estimate's standard deviation.
    """
    sums = np.zeros((5, 2))
    scale = np.float32(1 / (replica.power + 1e-30))
    _envelope_sums(rails(residual), rails(replica.samples), scale, weights * weights, sums)
    # Every sender's envelope swells at the symbol rate, so even and odd samples have their own means.
    envelope, square, left, product = sums[1:] / sums[0]
    spread = max(float((square - envelope**2).mean()), 1e-30)
    slope = float((product - envelope * left).mean()) / spread
    deviation = float(left.mean() * np.sqrt(1.3 / (spread * sums[0].sum())))  # neighbouring samples are alike
    return slope * float(envelope.mean()), deviation * float(envelope.mean())


@kernel
def _envelope_sums(
    residual: Floats32, replica: Floats32, scale: np.float32, weights: Floats, sums: Floats
) -> None:
    """For even and odd samples, the weighted sums of 1, a, a², b and a·b, where a and b are the powers."""
    lanes = np.zeros((5, SEGMENT), np.float32)
    count, envelope, square, left, product = lanes[0], lanes[1], lanes[2], lanes[3], lanes[4]
    for m in range(min(residual.size, replica.size) // (2 * SEGMENT)):
        x, y, weight = replica[2 * m * SEGMENT :], residual[2 * m * SEGMENT :], np.float32(weights[m])
        for i in range(SEGMENT):
            a = scale * (x[2 * i] * x[2 * i] + x[2 * i + 1] * x[2 * i + 1])
            b = weight * (y[2 * i] * y[2 * i] + y[2 * i + 1] * y[2 * i + 1])
            count[i] += weight
            envelope[i] += weight * a
            square[i] += weight * a * a
            left[i] += b
            product[i] += a * b
    for k in range(5):
        for i in range(SEGMENT):
            sums[k, i % 2] += lanes[k, i]

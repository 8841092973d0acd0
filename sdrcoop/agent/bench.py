"""An agent's part in looking at a bench."""

import numpy as np
from numpy.typing import ArrayLike

from sdrcoop.agent.transceiver import Transceiver, UnclippedCapture
from sdrcoop.errors import InputError
from sdrcoop.phy.inspection import power_spectrum, view_link
from sdrcoop.phy.sounding import CAPTURE_SAMPLES, measure_link, measure_noise
from sdrcoop.wire import bench as b


def obey(radio: Transceiver, order: b.BenchOrder) -> b.BenchAnswer:
    match order:
        case b.Diagnose():
            return b.Diagnostics(radio.open().diagnostics())
        case b.MeasureSpectrum():
            return _spectrum(radio)
        case b.InspectLink(identity):
            return _link(radio, identity)


def _decibels(powers: ArrayLike) -> tuple[float, ...]:
    return tuple(np.round(10 * np.log10(np.maximum(np.asarray(powers, np.float64), 1e-30)), 2).tolist())


def _capture(radio: Transceiver, count: int) -> tuple[UnclippedCapture, bool]:
    """A capture, and whether it clips even at the lowest RX gain. That is worth showing, and no fault."""
    radio.set_gains()
    try:
        return radio.capture(count), False
    except InputError:
        backoff_db = radio.reference.rx_gain_db - radio.open().info().rx_gain_db[0]
        return UnclippedCapture(radio.open().capture(count).samples, backoff_db), True


def _spectrum(radio: Transceiver) -> b.Spectrum:
    capture, clipped = _capture(radio, CAPTURE_SAMPLES)
    samples = capture.samples
    noise_dbfs, peak_dbfs = _decibels([measure_noise(samples), np.abs(samples.view(np.float32)).max() ** 2])
    bins_dbfs = _decibels(power_spectrum(samples))
    return b.Spectrum(radio.take_overflows(), bins_dbfs, noise_dbfs, peak_dbfs, capture.backoff_db, clipped)


def _link(radio: Transceiver, identity: int) -> b.LinkDetail:
    capture, _ = _capture(radio, CAPTURE_SAMPLES)
    samples, rate_hz = capture.samples, radio.reference.sample_rate_hz
    slip_per_cfo = rate_hz / radio.reference.frequency_hz
    link = measure_link(samples, identity, slip_per_cfo)
    if link is None:
        return b.LinkDetail(radio.take_overflows(), None, backoff_db=capture.backoff_db)
    view = view_link(samples, identity, link.cfo, slip_per_cfo)
    return b.LinkDetail(
        radio.take_overflows(),
        link.power,
        link.cfo * rate_hz,
        capture.backoff_db,
        tuple((round(point.real, 4), round(point.imag, 4)) for point in view.constellation.tolist()),
        tuple((view.delays / rate_hz).tolist()),
        _decibels(view.response**2),
    )

"""An agent's part in looking at a bench."""

import math

import msgspec
import numpy as np
from msgspec import structs
from numpy.typing import ArrayLike

from sdrcoop.agent.transceiver import Transceiver, UnclippedCapture
from sdrcoop.errors import InputError
from sdrcoop.phy.inspection import power_spectrum, view_link
from sdrcoop.phy.sounding import CAPTURE_SAMPLES, measure_link
from sdrcoop.phy.survey import measure_noise, survey
from sdrcoop.phy.tone import measure_tone, phase_noise_deg, tone_frame, wander_deg
from sdrcoop.radio.safety import check_settings
from sdrcoop.wire import bench as b

_SURVEY_SAMPLES = 1 << 13
_TONE_SAMPLES = 1 << 15
_PHASE_S = 0.13
_MAX_PHASE_SAMPLES = 1 << 20
_CFO_REACH_HZ = 1000.0
"""How far a carrier may have drifted since it was last measured."""


def obey(radio: Transceiver, order: b.BenchOrder) -> b.BenchAnswer:
    match order:
        case b.Diagnose():
            facts = radio.open().diagnostics()
            return b.Diagnostics(msgspec.to_builtins(facts, str_keys=True, enc_hook=str))
        case b.MeasureSpectrum():
            return _spectrum(radio)
        case b.InspectLink(identity):
            return _link(radio, identity)
        case b.SurveyChannel():
            return _survey(radio, _SURVEY_SAMPLES)
        case b.ScanBand(frequencies_hz):
            return _scan(radio, frequencies_hz)
        case b.SendTone(cycles, power_db):
            radio.set_gains(power_db)
            radio.transmit(tone_frame(cycles))
            return b.ToneSent()
        case b.MeasureTone():
            return _tone(radio, order)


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


def _survey(radio: Transceiver, count: int) -> b.ChannelSurvey:
    samples = _capture(radio, count)[0].samples
    found = survey(samples, radio.reference.sample_rate_hz)
    heard = [b.Interference("tone", t.level_db, 1.0, t.offset_hz, t.offset_hz) for t in found.lines[:8]]
    heard += [b.Interference("band", x.level_db, x.duty, x.low_hz, x.high_hz) for x in found.bands[:8]]
    if pulses := found.pulses:
        heard.append(b.Interference("pulses", pulses.level_db, pulses.duty, 0.0, 0.0))
    if sweeps := found.sweeps:
        heard.append(b.Interference("chirps", sweeps.level_db, sweeps.duty, sweeps.low_hz, sweeps.high_hz))
    total = found.noise * 10 ** (found.rise_db / 10)
    dc = abs(complex(samples.mean())) ** 2
    return b.ChannelSurvey(radio.take_overflows(), found.noise, total, dc, tuple(heard))


def _scan(radio: Transceiver, frequencies_hz: tuple[float, ...]) -> b.BandScan:
    """The agent decides what is safe, since its limits may differ from the controller's."""
    home, info, limits = radio.reference, radio.open().info(), radio.limits
    if limits.calibrates and info.kind != "simulated":
        return b.BandScan(None)
    surveys: list[b.ChannelSurvey | None] = []
    for frequency_hz in frequencies_hz:
        settings = structs.replace(home, frequency_hz=frequency_hz)
        try:
            check_settings(limits, settings)
            radio.configure(settings)
        except InputError:
            surveys.append(None)
        else:
            surveys.append(_survey(radio, CAPTURE_SAMPLES))
    radio.configure(home)
    return b.BandScan(tuple(surveys))


def _tone(radio: Transceiver, order: b.MeasureTone) -> b.ToneReading:
    rate_hz = radio.reference.sample_rate_hz
    if not abs(order.cfo_hz) < rate_hz / 4:
        raise InputError(f"a carrier offset of {order.cfo_hz:g} Hz is outside the channel.")
    count = min(round(_PHASE_S * rate_hz), _MAX_PHASE_SAMPLES) if order.phase else _TONE_SAMPLES
    capture, clipped = _capture(radio, count)
    tone = measure_tone(capture.samples, order.cycles, order.cfo_hz / rate_hz, _CFO_REACH_HZ / rate_hz)
    if tone is None or clipped:
        return b.ToneReading(radio.take_overflows(), None)
    return b.ToneReading(
        radio.take_overflows(),
        tone.power,
        math.sqrt(tone.variance),
        tone.cfo * rate_hz,
        capture.backoff_db,
        tone.leakage_dbc,
        tone.tx_image_dbc,
        tone.rx_image_dbc,
        wander_deg(tone, rate_hz) if order.phase else None,
        phase_noise_deg(tone) if order.phase else None,
    )

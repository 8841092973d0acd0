"""The figures that the simulated air assumes, measured on each radio and set beside the model's."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from msgspec import structs

from sdrcoop.controller.links import decibels
from sdrcoop.jobs.doctor.bench import Bench, NodeFailedError
from sdrcoop.jobs.doctor.interference import Heard
from sdrcoop.jobs.doctor.tones import Step, best_link, tone_on
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL
from sdrcoop.radio.model.crystal import REFERENCE_HZ
from sdrcoop.radio.model.frontend import FrontEnd
from sdrcoop.radio.model.room import FRAME_DBM, room_of
from sdrcoop.results import Link, NodeLevels, Sounding
from sdrcoop.wire import messages as m
from sdrcoop.wire.bench import MeasureTone, SendTone, ToneReading, ToneSent

_DRIFT_S = 2.0
_GAP_S = 0.1
_TX_STEP_DB = 10
_RX_STEP_DB = 3
_RX_STEPS = 8
_WEAKEST_DB = -12.0
"""The SNR at which a tone is still measured to a few tenths of a dB."""


def _beside(measured: float | None, model: float | None) -> dict[str, float | None]:
    return {"measured": measured, "model": model}


class _Model:
    """What the testbed's `[sim]` table gives for one node. For a real radio, a Pluto's flaws are on."""

    def __init__(self, bench: Bench, name: str) -> None:
        self.radio = bench.testbed.radio_of(name)
        self.sim = sim = bench.testbed.sim
        real = bench.session.agents.configured[name].info.kind == "real"
        self.room = room_of(
            structs.replace(sim, room="desk") if real and sim.room == "quiet" else sim,
            self.radio.frequency_hz,
        )
        self.uncalibrated_db = 0.0 if self.radio.calibrates else sim.uncalibrated_db
        self.noise = FrontEnd(0.0, 0j, 0j, 0j, ()).noise(self.radio.rx_gain_db) / SAMPLES_PER_SYMBOL
        self.self_snr_db = sim.self_interference_db + self.radio.tx_gain_db - bench.testbed.radio.tx_gain_db
        # A synthesiser's noise is nearly in proportion to its carrier.
        self.synthesiser_scale = 0.1 + 0.9 * self.radio.frequency_hz / REFERENCE_HZ

    def leakage_dbc(self, gain_db: float) -> float:
        grown_dbc = self.sim.lo_leakage_dbc + self.uncalibrated_db - self.room.lo_leakage_growth * gain_db
        return max(grown_dbc, self.room.lo_leakage_floor_dbm - FRAME_DBM - gain_db)

    def cancellation_db(self, self_snr_db: float) -> float:
        """If the two synthesisers' noise is all that is left of the node's own signal."""
        jitter = 2 * math.radians(self.sim.phase_noise_deg * self.synthesiser_scale) ** 2
        return -decibels(jitter + 10 ** (-self_snr_db / 10))


def measure_figures(
    bench: Bench, sounding: Sounding, heard: Mapping[str, Heard], figures: dict[str, Any]
) -> None:
    """Fill `figures` node by node, so that it keeps what was measured before a fault."""
    offsets_ppm = _crystal_offsets_ppm(sounding)
    firsts: dict[Link, list[tuple[float, ToneReading]]] = {}
    for levels in sounding.levels:
        name, model = levels.node, _Model(bench, levels.node)
        figures[name] = own = _from_sounding(levels, model)
        own["crystal_ppm"] = _beside(offsets_ppm.get(name), model.sim.crystal_ppm)
        if name not in bench.able:
            continue
        own["dc_offset_dbfs"] = _beside(decibels(heard[name].dc), model.sim.dc_offset_dbfs)
        with suppress(NodeFailedError):
            own["phase_noise_deg"] = _beside(_phase_noise_deg(bench, name, model), model.sim.phase_noise_deg)
            if link := best_link(bench, sounding, name, sent=True, power_db=-30):
                own["heard_by"] = link.rx
                firsts[link] = _long_readings(bench, link)
                own["tx_gains"] = _tx_gains(bench, link, model)
            if link := best_link(bench, sounding, name, sent=False, power_db=-_RX_STEP_DB * _RX_STEPS):
                own |= _receiver(bench, link, model)
    bench.session.wait_until(bench.session.elapsed_s + _DRIFT_S)
    for link, readings in firsts.items():
        with suppress(NodeFailedError):
            readings += _long_readings(bench, link)
        figures[link.tx] |= _sender(readings, _Model(bench, link.tx))


def _from_sounding(levels: NodeLevels, model: _Model) -> dict[str, Any]:
    depth_db = None if levels.self_snr_db is None else model.cancellation_db(levels.self_snr_db)
    return {
        "noise_dbfs": _beside(levels.noise_dbfs, decibels(model.noise)),
        "self_interference_db": _beside(levels.self_snr_db, model.self_snr_db),
        "cancellation_db": _beside(levels.cancellation_db, depth_db),
    }


def _crystal_offsets_ppm(sounding: Sounding) -> dict[str, float]:
    """Against the mean of the crystals that a node is linked with, by least squares."""
    links = [link for link in sounding.links if link.cfo_hz is not None]
    names = [name for name in sounding.names if any(name in (link.tx, link.rx) for link in links)]
    if not links or not sounding.frequency_hz:
        return {}
    incidence = np.array([[(name == link.tx) - (name == link.rx) for name in names] for link in links], float)
    offsets_hz = np.linalg.lstsq(incidence, np.array([link.cfo_hz for link in links], float), rcond=None)[0]
    return dict(zip(names, (offsets_hz / sounding.frequency_hz * 1e6).tolist(), strict=True))


def _phase_noise_deg(bench: Bench, name: str, model: _Model) -> float | None:
    """Of one synthesiser at 915 MHz. A node's own tone is strong, and carries the noise of its two."""
    bench.session.tick()
    bench.ask_one(name, SendTone(1, 0.0), ToneSent)
    both_deg = bench.ask_one(name, MeasureTone(1, 0.0, phase=True), ToneReading).phase_noise_deg
    bench.ask_one(name, m.Silence(), m.Done)
    return both_deg and both_deg / math.sqrt(2) / model.synthesiser_scale


def _long_readings(bench: Bench, link: Link) -> list[tuple[float, ToneReading]]:
    """Two long captures of a tone, each with its time. One that missed the tone is left out."""
    readings = []
    with tone_on(bench, link) as tone:
        for _ in range(2):
            bench.session.wait_until(bench.session.elapsed_s + _GAP_S)
            reading = tone.read(tone.top_db, phase=True)
            readings += [] if reading.power is None else [(bench.session.elapsed_s, reading)]
    return readings


def _sender(readings: list[tuple[float, ToneReading]], model: _Model) -> dict[str, Any]:
    sim, frequency_hz = model.sim, model.radio.frequency_hz
    wanders_deg = [reading.wander_deg for _, reading in readings if reading.wander_deg is not None]
    images_dbc = [reading.tx_image_dbc for _, reading in readings if reading.tx_image_dbc is not None]
    wander_deg = image_dbc = drift = None
    if 2 * len(wanders_deg) > len(readings):
        # Two crystals wander on a link.
        wander_deg = math.sqrt(np.mean(np.square(wanders_deg)) / 2) * REFERENCE_HZ / frequency_hz
    if 2 * len(images_dbc) > len(readings):
        image_dbc = float(np.median(images_dbc))
    if len(readings) > 2:
        (first_s, first), (last_s, last) = readings[0], readings[-1]
        drift = (last.cfo_hz - first.cfo_hz) / frequency_hz * 1e6 * 60 / (last_s - first_s)
    return {
        "drift_ppm_per_minute": _beside(drift, sim.drift_ppm_per_minute),
        "wander_deg": _beside(wander_deg, sim.wander_deg),
        "tx_iq_image_dbc": _beside(image_dbc, sim.iq_image_dbc + model.uncalibrated_db),
    }


def _error(step: Step, model_db: float) -> dict[str, Any]:
    return {"error_db": _beside(step.error_db, model_db), "margin_db": step.margin_db}


def _tx_gains(bench: Bench, link: Link, model: _Model) -> list[dict[str, Any]]:
    with tone_on(bench, link) as tone:
        lowest_db = tone.within(_WEAKEST_DB - (link.snr_db or 0.0))
        steps = tone.tx_steps(np.arange(tone.top_db, lowest_db - 1e-9, -_TX_STEP_DB).tolist())
    rows = []
    for step in steps:
        gain_db = model.radio.tx_gain_db + step.change_db
        leakage = _beside(step.leakage_dbc, model.leakage_dbc(gain_db))
        rows.append(
            {"tx_gain_db": gain_db, "lo_leakage_dbc": leakage} | _error(step, model.room.tx_gain_error_db)
        )
    return rows


def _receiver(bench: Bench, link: Link, model: _Model) -> dict[str, Any]:
    gain_db, lowest_db = model.radio.rx_gain_db, bench.session.agents.configured[link.rx].info.rx_gain_db[0]
    changes_db = [-_RX_STEP_DB * k for k in range(1, _RX_STEPS + 1) if gain_db - _RX_STEP_DB * k >= lowest_db]
    with tone_on(bench, link) as tone:
        image_dbc = tone.read(tone.top_db, phase=True).rx_image_dbc
        steps = tone.rx_steps(changes_db)
    return {
        "rx_iq_image_dbc": _beside(image_dbc, model.sim.iq_image_dbc),
        "rx_gains": [
            {"rx_gain_db": gain_db + s.change_db} | _error(s, model.room.rx_gain_error_db) for s in steps
        ],
    }

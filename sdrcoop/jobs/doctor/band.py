"""Looking for a quieter frequency. Nothing is transmitted."""

import math
import statistics
from collections.abc import Iterator, Mapping
from typing import Any

from sdrcoop.controller.links import decibels
from sdrcoop.errors import InputError
from sdrcoop.jobs.doctor.bench import Bench
from sdrcoop.jobs.doctor.finding import Finding, listed
from sdrcoop.jobs.doctor.interference import HARMFUL_DB, LISTEN_S, Heard, listen, summarise
from sdrcoop.radio.safety import ISM_BANDS_HZ
from sdrcoop.wire.bench import BandScan, ScanBand

_CANDIDATES = 16
_GRID_HZ = 50e3
_LONG_LISTENS = 3
_LISTENERS = 4
_FLATNESS = 2.0
"""A receiver's own noise may differ by this factor across a band. More is steady wideband interference."""
_CLEARLY_LESS = 4.0
"""Interference must fall by this factor, since pulses and chirps vary from one listen to the next."""

Channel = Mapping[str, Heard]


def candidates_hz(bench: Bench) -> list[float]:
    """Other frequencies, spread evenly over what the testbed allows of the band that it is in."""
    radio, agents = bench.testbed.radio, bench.session.agents
    here_hz, rate_hz = radio.frequency_hz, radio.sample_rate_hz
    nearby = here_hz - _CANDIDATES / 2 * rate_hz, here_hz + _CANDIDATES / 2 * rate_hz
    band = next((band for band in ISM_BANDS_HZ if band[0] <= here_hz <= band[1]), nearby)
    spans = [
        band,
        radio.frequency_range_hz or band,
        *(agents.configured[n].info.frequency_hz for n in bench.able),
    ]
    low_hz, high_hz = max(span[0] for span in spans), min(span[1] for span in spans)
    step_hz = math.ceil(max(rate_hz / 2, (high_hz - low_hz) / _CANDIDATES) / _GRID_HZ) * _GRID_HZ
    allowed = []
    for index in range(
        math.ceil((low_hz - here_hz) / step_hz), math.floor((high_hz - here_hz) / step_hz) + 1
    ):
        try:
            allowed.append(agents.settings_of(bench.testbed.names[0], here_hz + index * step_hz).frequency_hz)
        except InputError:
            continue
    return [frequency_hz for frequency_hz in allowed if frequency_hz != here_hz]


def search_band(bench: Bench, here: Channel, record: dict[str, Any]) -> Iterator[Finding]:
    """Glance at every candidate. If this channel is noisy, listen to the best ones for as long as to it."""
    radio = bench.testbed.radio
    frequencies_hz = candidates_hz(bench)
    scans = (
        bench.ask(dict.fromkeys(bench.able, ScanBand(tuple(frequencies_hz))), BandScan)
        if frequencies_hz
        else {}
    )
    surveys = {name: scan.surveys for name, scan in scans.items() if scan.surveys is not None}
    if radiating := [name for name in scans if name not in surveys]:
        yield Finding(
            "note",
            f"Other frequencies were not compared: with max_tx_gain_db = 0, each retuning of "
            f"{listed(radiating)} would send calibration tones at full power. "
            "Set it under 0 for one run of `doctor`.",
        )
        return
    glances: dict[float, Channel] = {}
    for index, frequency_hz in enumerate(frequencies_hz):
        channel = {
            name: summarise([s], radio.sample_rate_hz) for name in surveys if (s := surveys[name][index])
        }
        if channel and len(channel) == len(surveys):
            glances[frequency_hz] = channel
    if not glances:
        if bench.able:
            yield Finding("note", "The testbed's limits leave no other frequency in this band to compare.")
        return
    channels = {**glances, radio.frequency_hz: {name: here[name] for name in surveys}}
    floors = {name: min(channel[name].noise for channel in channels.values()) for name in surveys}
    record["band"] = [
        {"frequency_hz": hz, "total_dbfs": {name: decibels(heard.total) for name, heard in channel.items()}}
        for hz, channel in sorted(channels.items())
    ]
    for name, floor in floors.items():
        if here[name].noise > _FLATNESS * floor:
            yield Finding(
                "warning",
                f"node {name!r} has {decibels(here[name].noise / floor):.0f} dB more noise here than "
                "elsewhere in the band: wideband interference that never pauses.",
            )
    yield _suggest(bench, channels, floors)


def _excess(channel: Channel, floors: Mapping[str, float]) -> float:
    """The interference against the noise, as a mean over the nodes."""
    ratios = [heard.total / min(heard.noise, _FLATNESS * floors[name]) for name, heard in channel.items()]
    return max(statistics.fmean(ratios) - 1, 0.0)


def _clearly_better(there: Channel, here: Channel, floors: Mapping[str, float]) -> bool:
    """Either all interference is far weaker, or a strong steady part of it has gone."""
    new, old = _excess(there, floors), _excess(here, floors)
    new_steady, old_steady = (statistics.fmean(h.narrowband for h in c.values()) for c in (there, here))
    fell = new * _CLEARLY_LESS < old or (
        new_steady * _CLEARLY_LESS < old_steady and old_steady > old / _CLEARLY_LESS
    )
    return fell and decibels((1 + old) / (1 + new)) > HARMFUL_DB


def _suggest(bench: Bench, channels: Mapping[float, Channel], floors: Mapping[str, float]) -> Finding:
    here_hz = bench.testbed.radio.frequency_hz
    here = channels[here_hz]
    rises_db = {hz: decibels(1 + _excess(channel, floors)) for hz, channel in channels.items()}
    noisy_hz = [hz for hz, rise_db in rises_db.items() if rise_db > HARMFUL_DB]
    hopeful_hz = [hz for hz, channel in channels.items() if _clearly_better(channel, here, floors)]
    span = f"{len(channels)} frequencies from {min(channels) / 1e6:g} to {max(channels) / 1e6:g} MHz"
    heard: dict[float, Channel] = {}
    try:
        while hopeful_hz and len(heard) < _LONG_LISTENS:
            # A glance misses much, so among equals the farthest from any known interference comes first.
            best_hz = min(
                hopeful_hz, key=lambda hz: (round(rises_db[hz]), -min(abs(hz - n) for n in noisy_hz))
            )
            hopeful_hz.remove(best_hz)
            bench.tune(best_hz)
            heard[best_hz] = listen(bench, _LISTENERS)
            if not heard[best_hz] or decibels(1 + _excess(heard[best_hz], floors)) <= HARMFUL_DB:
                break
            noisy_hz.append(best_hz)
    finally:
        bench.tune(here_hz)
    better = {hz: _excess(c, floors) for hz, c in heard.items() if c and _clearly_better(c, here, floors)}
    if not better:
        return Finding("ok", f"Of {span}, none is clearly quieter than {here_hz / 1e6:g} MHz.")
    best_hz = min(better, key=better.__getitem__)
    return Finding(
        "warning",
        f"Of {span}, the quietest is {best_hz / 1e6:g} MHz. In {LISTEN_S:g} s there, interference lifted "
        f"the mean power by {decibels(1 + better[best_hz]):.1f} dB, against {rises_db[here_hz]:.1f} dB here. "
        f"Set frequency_hz = {best_hz / 1e6:.10g}e6, if you may transmit there.",
    )

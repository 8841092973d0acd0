"""Rebuilding an air from what a run folder measured, for `[sim] like`."""

import json
import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from sdrcoop.config.air import SimConfig
from sdrcoop.config.like import Ends, Original, Row, read_original
from sdrcoop.config.testbed import Testbed
from sdrcoop.phy.delay_profile import fit_rays
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL
from sdrcoop.radio.model.frontend import ADC_NOISE_DBFS, QUANTISATION_NOISE
from sdrcoop.radio.model.interferers import Chirps, Interferer, Pulses, Tone
from sdrcoop.radio.model.like_fading import fit_fading
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.propagation import Taps
from sdrcoop.radio.model.room import room_of

_SAME_TONE_HZ = 5e3
_KEYS = {"pulses": "interferer_db", "band": "interferer_db", "tone": "tone_db", "chirps": "chirp_db"}


@dataclass(frozen=True)
class Rehearsal:
    """An air's measured parts, phrases for what is measured and what is assumed, and the run's digest."""

    measured: Measured
    known: list[str]
    assumed: list[str]
    digest: str


def rehearsal_of(testbed: Testbed) -> Rehearsal:
    """What `[sim] like` gives. An effect's own key in `[sim]` takes the place of what was measured."""
    assert testbed.sim.like is not None
    return _Builder(testbed, read_original(testbed.sim.like, testbed.radio.frequency_hz)).build()


def _mean_db(levels_db: Iterable[float]) -> float:
    return 10 * math.log10(statistics.fmean(10 ** (db / 10) for db in levels_db))


class _Builder:
    def __init__(self, testbed: Testbed, original: Original) -> None:
        self._testbed, self._sim, self._original = testbed, testbed.sim, original
        self._names = [name for name in original.setup.names if name in (testbed.names or (name,))]
        self._levels = {name: rows for name, rows in original.levels.items() if name in self._names}
        self._known: list[str] = []
        self._assumed: list[str] = []
        self._crystal_ppm: dict[str, float] = {}

    def _ours(self, ends: Ends) -> bool:
        return ends[0] in self._names and ends[1] in self._names

    def build(self) -> Rehearsal:
        original, sim = self._original, self._sim
        readings = {ends: rows for ends, rows in original.readings.items() if self._ours(ends)}
        heard = [len(rows) for rows in readings.values() if np.isfinite(rows[:, 1]).any()]
        span = " to ".join(map(str, sorted({min(heard, default=0), max(heard, default=0)})))
        self._known.append(f"the mean SNR of {len(heard)} links, from {span} reading(s) each")
        taps, self._crystal_ppm = self._taps(), self._crystals()
        measured = Measured(
            taps=taps,
            crystal_ppm=self._crystal_ppm,
            noise_dbfs=self._noise(),
            interferers=self._interferers(),
        )
        measured = self._with_own_signals(measured)
        if sim.fading is None and sim.k_db is None:
            fit = fit_fading(readings, room_of(sim, self._testbed.radio.frequency_hz).doppler_hz)
            measured = replace(measured, fading=fit.fading, doppler_hz=sim.doppler_hz or fit.doppler_hz)
            self._known += fit.known
            self._assumed += fit.assumed
        else:
            self._assumed.append("fading, which [sim] gives")
        if original.wider_db(self._testbed):
            self._assumed.append("that SNRs fall in proportion to the sample rate, which is not the run's")
        self._assumed.append(
            f'the radios\' other flaws, such as carrier leakage and gain errors, as in the room "{sim.room}"'
        )
        return Rehearsal(measured, self._known, self._assumed, original.digest)

    def _taps(self) -> dict[Ends, Taps]:
        rows = {ends: row for ends, row in self._original.responses.items() if self._ours(ends)}
        if self._sim.delay_spread_ns is not None or not rows:
            why = "which [sim] gives" if rows else "since the run kept no impulse responses"
            self._assumed.append(f"echoes, {why}")
            return {}
        rate_hz = statistics.median_low(row["sample_rate_hz"] for row in rows.values())
        self._known.append(f"the echoes of {len(rows)} links, at {rate_hz / 1e6:g} MS/s")
        self._assumed.append(f"every link's response beyond {0.3 * rate_hz / 1e6:g} MHz from the carrier")
        return {ends: _rays(row) for ends, row in rows.items()}

    def _crystals(self) -> dict[str, float]:
        """Only differences show, so the errors are given a mean of 0."""
        offsets_hz = {ends: hz for ends, hz in self._original.offsets_hz.items() if self._ours(ends)}
        names = [name for name in self._names if any(name in ends for ends in offsets_hz)]
        if not names:
            self._assumed.append("the crystals")
            return {}
        apart = np.array([[(name == tx) - (name == rx) for name in names] for tx, rx in offsets_hz], float)
        errors_hz = np.linalg.lstsq(apart, list(offsets_hz.values()), rcond=None)[0]
        self._known.append(f"the crystals of {len(names)} nodes")
        self._assumed.append("how the crystals drift and wander")
        return dict(zip(names, (errors_hz / self._testbed.radio.frequency_hz * 1e6).tolist(), strict=True))

    def _noise(self) -> dict[str, float]:
        found = {}
        for name, rows in self._levels.items():
            now = self._testbed.radio_of(name) if name in self._testbed.names else self._testbed.radio
            gain_db = now.rx_gain_db - self._original.setup.radio_of(name).rx_gain_db
            whole_band_db = 10 * math.log10(SAMPLES_PER_SYMBOL) + self._original.wider_db(self._testbed)
            noise_dbfs = statistics.median(row["noise_dbfs"] for row in rows) + gain_db + whole_band_db
            found[name] = min(noise_dbfs, 0.0)
        self._known.append(f"the noise of {len(found)} nodes")
        return found

    def _with_own_signals(self, measured: Measured) -> Measured:
        if self._sim.self_interference_db != SimConfig().self_interference_db:
            self._assumed.append("self-interference, which [sim] gives")
            return measured
        own_db, left_db = {}, {}
        for name, rows in self._levels.items():
            heard = [row for row in rows if row["self_snr_db"] is not None]
            own_db[name] = -math.inf
            if heard:
                shift_db = self._original.shift_db(name, self._testbed)
                own_db[name] = _mean_db(row["self_snr_db"] for row in heard) + shift_db
                left_db[name] = 10 * math.log10(max(statistics.fmean(map(_uncancelled, heard)), 1e-30))
        self._known.append("each node's own signal, and how much of it could not be cancelled")
        self._assumed.append("that what a node cannot cancel of itself is noise, in proportion to its power")
        return replace(measured, self_interference_db=own_db, self_residual_db=left_db)

    def _interferers(self) -> list[Interferer] | None:
        surveys = {
            name: [row for row in rows if row.get("interference") is not None]
            for name, rows in self._levels.items()
        }
        if not any(surveys.values()):
            self._assumed.append("outside interference, which the run did not tell from noise")
            return None
        found: list[Interferer] = []
        kinds = set()
        for name, rows in surveys.items():
            for group in _groups(rows):
                if getattr(self._sim, _KEYS[group[0]["kind"]]) is None:
                    found += self._interferer(name, group, sum(row["listened_s"] for row in rows))
                    kinds.add(group[0]["kind"])
        self._known.append(f"outside interference ({', '.join(sorted(kinds)) or 'none was heard'})")
        if kinds - {"tone"}:
            self._assumed.append("the lengths and times of the interferers' packets")
        if given := sorted({key for key in _KEYS.values() if getattr(self._sim, key) is not None}):
            self._assumed.append(f"the interference that [sim] gives with {' and '.join(given)}")
        return _with_shared_packets(found)

    def _interferer(self, name: str, group: list[Row], listened_s: float) -> list[Interferer]:
        """One interferer as one node hears it, from all the soundings in which it did."""
        on_s = [each["duty"] * each["listened_s"] for each in group]
        duty, kind = min(sum(on_s) / listened_s, 1.0), group[0]["kind"]
        level = float(np.average([10 ** (each["level_db"] / 10) for each in group], weights=on_s))
        frequency_hz, width_hz = (
            float(np.average([each[key] for each in group], weights=on_s))
            for key in ("frequency_hz", "bandwidth_hz")
        )
        frequency_hz *= 1 + self._crystal_ppm.get(name, 0.0) * 1e-6
        level_db = 10 * math.log10(level)
        if kind == "pulses":
            return [Pulses(frequency_hz, {name: level_db}, duty)]
        level_db -= self._original.wider_db(self._testbed)
        if kind == "tone":
            return [Tone(frequency_hz, {name: level_db})] if duty > 0.25 else []
        if kind == "chirps":
            return [Chirps(frequency_hz, {name: level_db}, duty, max(width_hz, 1e3), seed=self._sim.seed)]
        density_db = level_db + 10 * math.log10(
            self._testbed.radio.sample_rate_hz / SAMPLES_PER_SYMBOL / width_hz
        )
        return [Pulses(frequency_hz, {name: density_db}, duty, width_hz)]


def _rays(row: Row) -> Taps:
    taps = np.frombuffer(row["tap_bytes"], "<c8")
    delays, gains, _ = fit_rays(taps, float(np.abs(taps).max()) ** 2 * 10 ** (row["noise_db"] / 10))
    kept = np.abs(gains) > 1e-3 * np.abs(gains).max()
    return Taps((delays[kept] - delays[kept][0]) / row["sample_rate_hz"], gains[kept], row["frequency_hz"])


def _uncancelled(row: Row) -> float:
    """What is left of a node's own signal, over that signal. The ADC's floor is the model's to add."""
    floor = (10 ** (ADC_NOISE_DBFS / 10) + QUANTISATION_NOISE) / SAMPLES_PER_SYMBOL
    floor_share = min(floor / 10 ** (row["noise_dbfs"] / 10), 1)
    noise = 1 + floor_share * (10 ** (row["self_backoff_db"] / 10) - 1)
    return float((10 ** (row["self_noise_rise_db"] / 10) - noise) / 10 ** (row["self_snr_db"] / 10))


def _groups(rows: list[Row]) -> list[list[Row]]:
    """A node's interferers in all soundings, gathered by which of them are one and the same."""
    groups: list[list[Row]] = []
    for row in rows:
        for each in json.loads(row["interference"]):
            each["listened_s"] = row["listened_s"]
            for group in groups:
                reach_hz = max(_SAME_TONE_HZ, each["bandwidth_hz"], group[-1]["bandwidth_hz"])
                apart_hz = abs(each["frequency_hz"] - group[-1]["frequency_hz"])
                if each["kind"] == group[-1]["kind"] and apart_hz < reach_hz:
                    group.append(each)
                    break
            else:
                groups.append([each])
    return groups


def _with_shared_packets(found: list[Interferer]) -> list[Interferer]:
    """Chirps on one frequency have one sender, so they reach every node at the same times."""
    chirps = [each for each in found if isinstance(each, Chirps)]

    def shared(one: Chirps) -> Chirps:
        same = [each for each in chirps if abs(each.frequency_hz - one.frequency_hz) < one.bandwidth_hz]
        return replace(
            one,
            duty=statistics.fmean(each.duty for each in same),
            bandwidth_hz=statistics.fmean(each.bandwidth_hz for each in same),
        )

    return [shared(each) if isinstance(each, Chirps) else each for each in found]

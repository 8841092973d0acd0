"""Every node's flaws, every link, and what each receiver hears."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sdrcoop.arrays import Floats, Floats32
from sdrcoop.config import sim_network
from sdrcoop.config.testbed import Testbed
from sdrcoop.errors import InputError
from sdrcoop.names import suggest
from sdrcoop.phy.waveform import FRAME_RMS, SAMPLES_PER_SYMBOL
from sdrcoop.radio import limits
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.emission import Emission, GainAt, add_arrival
from sdrcoop.radio.model.frontend import FrontEnd, cubic_coefficient, gaussian, phase_noise
from sdrcoop.radio.model.gains import GainErrors
from sdrcoop.radio.model.interferers import Reception, draw_interferers
from sdrcoop.radio.model.like import rehearsal_of
from sdrcoop.radio.model.measured import Measured
from sdrcoop.radio.model.notch import track_dc
from sdrcoop.radio.model.propagation import SignalPath, Taps, multipath, own_multipath
from sdrcoop.radio.model.room import FULL_SCALE_DBM, OFF_DB, Room, room_of, without_presets_interferers
from sdrcoop.radio.model.variation import Variation, own_variation, varies
from sdrcoop.radio.protocol import RadioSettings

_CRYSTAL, _FRONT_END, _LINK, _OWN_LEVEL, _RADIO, _GAINS, _MULTIPATH, _VARIATION, _INTERFERERS = range(9)
NEGLIGIBLE = 1e-4
"""TX noise that arrives with less than this share of the receiver's own is not drawn."""


class Medium:
    """The physics of a testbed's air, by node index. It keeps no record of who is sending."""

    def __init__(self, testbed: Testbed, measured: Measured | None = None) -> None:
        network = sim_network(testbed)
        self.names: tuple[str, ...] = tuple(network.names)
        self._sim = sim = testbed.sim
        self._reference = testbed.radio
        self.room = room = room_of(sim, testbed.radio.frequency_hz)
        self.frequency_range_hz = limits.AD9364_FREQUENCY_HZ if sim.ad9364 else limits.FREQUENCY_HZ
        self._configs = [testbed.radio_of(n) if n in testbed.names else testbed.radio for n in self.names]
        nodes = range(len(self.names))
        # Steps of the golden ratio spread the errors, so that no seed gives a testbed well-matched crystals.
        shares = (self._rng(_CRYSTAL).random() + np.array(nodes) * (math.sqrt(5) - 1) / 2) % 1
        self.crystals = [Crystal.draw(sim, float(shares[n]), self._rng(_CRYSTAL, n)) for n in nodes]
        self.front_ends = [FrontEnd.draw(sim, self._rng(_FRONT_END, n)) for n in nodes]
        if room.tx_distortion_dbc > OFF_DB:
            cubic = cubic_coefficient(room.tx_distortion_dbc)
            self.front_ends = [replace(front_end, cubic=cubic) for front_end in self.front_ends]
        self.gain_errors = [GainErrors(room, self._configs[n], self._rng(_GAINS, n)) for n in nodes]
        self.interferers = draw_interferers(room, sim.interferer_duty, testbed.radio, self._rng(_INTERFERERS))
        self._varies = varies(room)
        self._given_taps: dict[tuple[int, int], Taps] = {}
        self._paths: dict[tuple[int, int], SignalPath] = {}
        self._variations: dict[tuple[int, int], Variation] = {}
        self._snr = np.array(network.snr, dtype=np.float64)
        for n in nodes:
            spread_db = sim.self_interference_spread_db * self._rng(_OWN_LEVEL, n).uniform(-1, 1)
            self._snr[n, n] = 10 ** ((sim.self_interference_db + spread_db) / 10)
        self._given_rooms: dict[tuple[int, int], Room] = {}
        self._residuals: dict[int, float] = {}
        if sim.like is not None:
            self._adopt(known := rehearsal_of(testbed).measured)
            if known.interferers is not None:
                keyed = without_presets_interferers(room, sim)
                self.interferers += draw_interferers(
                    keyed, sim.interferer_duty, testbed.radio, self._rng(_INTERFERERS)
                )
        if measured:
            self._adopt(measured)

    def _adopt(self, measured: Measured) -> None:
        for (tx, rx), taps in measured.taps.items():
            if not taps.frame_gain(self._reference.frequency_hz, self._reference.sample_rate_hz) > 0:
                raise InputError(
                    f"the taps from {tx!r} to {rx!r} cancel each other, so they carry no signal."
                )
            self._given_taps[self.index(tx), self.index(rx)] = taps
            self._given_taps.setdefault((self.index(rx), self.index(tx)), taps)
        for name, ppm in measured.crystal_ppm.items():
            limits.check_range(f"crystal_ppm of {name!r}", ppm, (-1000, 1000))
            crystal = self.crystals[node := self.index(name)]
            self.crystals[node] = crystal.pulled(0, ppm - crystal.error(0) * 1e6)
        for name, noise_dbfs in measured.noise_dbfs.items():
            limits.check_range(f"noise_dbfs of {name!r}", noise_dbfs, (-200, 0))
            gain_db = round(self._configs[node := self.index(name)].rx_gain_db)
            self.front_ends[node] = self.front_ends[node].with_noise(noise_dbfs, gain_db)
        for name, snr_db in measured.self_interference_db.items():
            self.set_link(name, name, snr_db)
        for name, share_db in measured.self_residual_db.items():
            limits.check_range(f"self_residual_db of {name!r}", share_db, (-math.inf, 100))
            self._residuals[self.index(name)] = 10 ** (share_db / 10)
        if measured.interferers is not None:
            self.interferers = list(measured.interferers)
        for ends, fading in measured.fading.items():
            first, second = sorted(map(self.index, ends))
            doppler_hz = measured.doppler_hz or self.room.doppler_hz
            room = replace(self.room, fading=fading.fading, k_db=fading.k_db, doppler_hz=doppler_hz)
            self._given_rooms[first, second] = room
            self._varies |= varies(room)

    def _rng(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._sim.seed, spawn_key=key))

    def radio_rng(self, node: int, *key: int) -> np.random.Generator:
        """The randomness of one node's radio: its noise and its start times."""
        return self._rng(_RADIO, node, *key)

    def index(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"the simulated air has no node {name!r}. {suggest(name, self.names)}")
        return self.names.index(name)

    def transmitter(self, node: int, calibrated: bool | None = None) -> FrontEnd:
        """A node's front end for sending: by default, as the Pluto driver would leave it."""
        if self._configs[node].calibrates if calibrated is None else calibrated:
            return self.front_ends[node]
        return self.front_ends[node].uncalibrated(self._sim)

    def _path(self, tx: int, rx: int) -> SignalPath:
        if (tx, rx) not in self._paths:
            taps, spread_s = self._given_taps.get((tx, rx)), self.room.delay_spread_ns * 1e-9
            if spread_s and not taps:
                rng = self._rng(_MULTIPATH, *sorted((tx, rx)))  # The room is the same in both directions.
                if tx == rx:
                    taps = own_multipath(spread_s, self._sim.echo_db, rng)
                else:
                    taps = multipath(spread_s, self.room.multipath_k_db, rng)
            self._paths[tx, rx] = SignalPath.draw(self._sim.echo_db, self._rng(_LINK, tx, rx), taps)
        return self._paths[tx, rx]

    def _variation(self, tx: int, rx: int) -> Variation:
        pair = min(tx, rx), max(tx, rx)
        if pair not in self._variations:
            room = (
                own_variation(self.room, self._sim.echo_db)
                if tx == rx
                else self._given_rooms.get(pair, self.room)
            )
            self._variations[pair] = Variation(
                room, self._reference.frequency_hz, self._rng(_VARIATION, *pair)
            )
        return self._variations[pair]

    def _stated_gain(self, tx: int, rx: int) -> float:
        """The power gain of a link's taps at the tuning where its SNR is stated."""
        return self._path(tx, rx).frame_gain(self._reference.frequency_hz, self._reference.sample_rate_hz)

    def _unit_snr(self, tx: int, rx: int) -> float:
        """The SNR that one ray with a gain of 1 would bring."""
        return float(self._snr[tx, rx]) / self._stated_gain(tx, rx)

    def _reference_noise(self, rx: int, rx_gain_db: float) -> float:
        """The noise that SNRs are stated over, scaled as a signal would be to another RX gain."""
        configured_db = round(self._configs[rx].rx_gain_db)
        return self.front_ends[rx].noise(configured_db) * 10 ** ((rx_gain_db - configured_db) / 10)

    def set_link(self, tx: str, rx: str, snr_db: float) -> None:
        if not snr_db <= 300:
            raise InputError(f"snr_db = {snr_db} is no SNR. Give one in dB, or -inf for no link.")
        self._snr[self.index(tx), self.index(rx)] = 10 ** (snr_db / 10)

    def snr_db(self, frequencies_hz: Iterable[float | None]) -> Floats:
        """Es/N0 at the testbed's gains, with each sender on its own carrier, or else on the testbed's."""
        snr_db = np.full(self._snr.shape, -np.inf)
        for tx, frequency_hz in enumerate(frequencies_hz):
            own_db = self._configs[tx].tx_gain_db - self._reference.tx_gain_db
            tuning = frequency_hz or self._reference.frequency_hz, self._reference.sample_rate_hz
            for rx in np.flatnonzero(self._snr[tx]).tolist():
                snr = self._unit_snr(tx, rx) * self._path(tx, rx).frame_gain(*tuning)
                snr_db[tx, rx] = 10 * math.log10(snr) + own_db
        return snr_db

    def snr_db_at(self, frequencies_hz: Iterable[float | None], time_s: float, fading: bool = True) -> Floats:
        """`snr_db` with the trend and the shadowing at that time, and with the fade too if `fading`."""
        if not math.isfinite(time_s):
            raise InputError(f"time_s = {time_s} is no time.")
        carriers_hz = [frequency_hz or self._reference.frequency_hz for frequency_hz in frequencies_hz]
        snr_db, times_s = self.snr_db(carriers_hz), np.array([float(time_s)])
        for tx, rx in np.argwhere(self._snr).tolist():
            variation = self._variation(tx, rx)
            snr_db[tx, rx] += variation.large_scale_db(times_s)[0]
            if fading:
                snr_db[tx, rx] += 20 * math.log10(abs(variation.fade(carriers_hz[tx], times_s)[0]))
        return snr_db

    def taps(self, tx: int, rx: int, frequency_hz: float | None = None) -> Taps:
        """A link's rays at that carrier, scaled so that a frame at the testbed's tuning has a gain of 1."""
        taps, frequency_hz = self._path(tx, rx).taps, frequency_hz or self._reference.frequency_hz
        gains = taps.gains_at(frequency_hz) / math.sqrt(self._stated_gain(tx, rx))
        return Taps(taps.delays_s, gains, frequency_hz)

    def cfo_hz(self, tx: int, rx: int, frequency_hz: float | None, time_s: float) -> float:
        apart = self.crystals[tx].error(time_s) - self.crystals[rx].error(time_s)
        return (frequency_hz or self._reference.frequency_hz) * apart

    def receive(
        self,
        rx: int,
        tuning: RadioSettings,
        start_s: float,
        count: int,
        emissions: Iterable[Emission],
        rng: np.random.Generator,
    ) -> NDArray[np.int16]:
        """The interleaved ADC codes of a capture that begins at `start_s`."""
        sim, rate_hz = self._sim, tuning.sample_rate_hz
        # Noise has a generator of its own, so that it stays the same whoever is on the air.
        noise_rng, rng = rng.spawn(2)
        error_db = self.gain_errors[rx].rx_db(tuning.rx_gain_db)
        capture = Reception(
            samples=np.zeros(count, np.complex64),
            node=self.names[rx],
            tuning=tuning,
            start_s=start_s,
            clock=self.crystals[rx],
            noise=self._reference_noise(rx, tuning.rx_gain_db + error_db),
            bandwidth=rate_hz / self._reference.sample_rate_hz,
            notch_hz=self.room.dc_notch_hz,
            rng=rng,
        )
        own_jitter = phase_noise(sim, tuning.frequency_hz, rate_hz, count, rng)
        dc_level = 0j
        carriers: list[Emission] = []
        for emission in emissions:
            tx = emission.sender
            if self._snr[tx, rx] == 0:
                continue
            jitter = phase_noise(sim, emission.settings.frequency_hz, rate_hz, count, rng)
            jitter -= own_jitter
            if tx == rx and rx in self._residuals:
                jitter[:] = 0
            # A transmitter has one carrier, however many of its emissions overlap.
            first = not any(
                c.sender == tx and c.overlaps(emission.start_s, emission.stop_s) for c in carriers
            )
            if first:
                carriers.append(emission)
            dc_level += self._add_emission(capture, rx, emission, jitter, first)
        for interferer in self.interferers:
            if capture.ratio(interferer.level_db):
                dc_level += interferer.add_to(capture)
        if capture.notch_hz:
            track_dc(capture.samples, dc_level, capture.notch_hz / rate_hz)
        return self.front_ends[rx].digitise(
            capture.samples, tuning.rx_gain_db, capture.bandwidth, noise_rng, error_db
        )

    def _add_emission(
        self, capture: Reception, rx: int, emission: Emission, jitter: Floats32, with_carrier: bool
    ) -> complex:
        """Add one emission, as `add_arrival` does. `with_carrier` adds the sender's leakage and noise too."""
        tx, sent, errors = emission.sender, emission.settings, self.gain_errors[emission.sender]
        power = self._unit_snr(tx, rx) * capture.noise / SAMPLES_PER_SYMBOL
        power *= 10 ** ((sent.tx_gain_db + errors.tx_db(sent.tx_gain_db) - self._reference.tx_gain_db) / 10)
        amplitude = math.sqrt(power) / FRAME_RMS
        gain_at = functools.partial(self._variation(tx, rx).gain, sent.frequency_hz) if self._varies else None
        path, clocks = self._path(tx, rx), (self.crystals[tx], self.crystals[rx])
        if with_carrier:
            leakage = self.transmitter(tx, emission.calibrated).lo_leakage
            if extra := errors.extra_leakage(leakage, sent.tx_gain_db):
                emission = replace(emission, waveform=emission.waveform.plus(extra))
            gain = amplitude**2 * path.frame_gain(sent.frequency_hz, sent.sample_rate_hz)
            if tx == rx and rx in self._residuals:
                sent_power = float(np.var(emission.waveform.samples)) * SAMPLES_PER_SYMBOL
                self._add_tx_noise(capture, emission, gain * sent_power * self._residuals[rx], None)
            elif self.room.tx_noise_dbm_per_hz > OFF_DB:
                density = 10 ** ((self.room.tx_noise_dbm_per_hz - FULL_SCALE_DBM) / 10)
                self._add_tx_noise(capture, emission, gain * density * capture.tuning.sample_rate_hz, gain_at)
        return add_arrival(
            capture.samples,
            capture.start_s,
            capture.tuning,
            emission,
            path,
            amplitude,
            clocks,
            jitter,
            gain_at,
            capture.notch_hz,
        )

    def _add_tx_noise(
        self, capture: Reception, emission: Emission, power: float, gain_at: GainAt | None
    ) -> None:
        """Add a transmitter's white noise. `power` is what arrives in each sample, without fading."""
        rate_hz = capture.tuning.sample_rate_hz
        if power > NEGLIGIBLE * capture.noise * capture.bandwidth:
            if gain_at:
                power *= abs(gain_at(np.array([capture.start_s]))[0]) ** 2
            first, last = emission.span(capture.start_s, 1 / rate_hz, capture.samples.size)
            capture.samples[first:last] += gaussian(last - first, power, capture.rng)

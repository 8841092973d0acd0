"""A room for the receiver's tests. It shares no code with the project's simulated air.

Noise has a power of 1 a sample. Levels are over the noise in the symbol-rate band, which is half of that.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.signal import resample

from sdrcoop.config import CodeConfig
from sdrcoop.relay import make_plan
from sdrcoop.relay.on_air import AirNode, ExpectedSender, draw_payloads

CARRIER_HZ = 915e6
FRAME_POWER = 0.25**2


@dataclass(frozen=True)
class Room:
    rate_hz: float = 2e6
    wifi_db: float | None = None
    wifi_duty: float = 0.1
    tone_db: float | None = None
    chirp_db: float | None = None
    chirp_duty: float = 0.2
    spread_s: float = 0.0
    """The RMS delay spread of Rayleigh multipath with an exponential profile."""
    leakage_db: float | None = None
    """Each sender's carrier leakage as it arrives from 1 m. A node hears its own 20 dB louder."""
    own_db: float = 26.0
    notch_hz: float = 0.0
    distortion_dbc: float | None = None
    jitter_deg: float = 0.2


OFFICE = Room(
    wifi_db=30,
    wifi_duty=0.05,
    tone_db=20,
    chirp_db=20,
    chirp_duty=0.05,
    spread_s=50e-9,
    leakage_db=-8,
    notch_hz=10,
    distortion_dbc=-50,
)


def level(db):
    return 10 ** (db / 10) / 2


def white(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(np.sqrt(0.5))


def phasor(turns):
    angle = (2 * np.pi * (turns % 1)).astype(np.float32)
    return np.cos(angle) + 1j * np.sin(angle)


def spells(rng, count, duty, shortest, longest):
    """The slices of a capture in which something with this duty is on."""
    time = -20 * longest
    while (time := time + rng.exponential((shortest + longest) / 2 * (1 - duty) / duty)) < count:
        start, time = time, time + rng.uniform(shortest, longest)
        if time > 1:
            yield slice(max(int(start), 0), min(int(time), count))


def chirps(room, rng, count, centre_hz=150e3):
    """LoRa at a spreading factor of 7 to 9: sweeps of 125 kHz, each begun at a random frequency."""
    sweep = round(2 ** rng.integers(7, 10) / 125e3 * room.rate_hz)
    n = np.arange(count)
    place = (n / sweep + rng.random(count // sweep + 1)[n // sweep]) % 1
    wave = phasor(np.cumsum(centre_hz + 125e3 * (place - 0.5)) / room.rate_hz)
    on = np.zeros(count, np.float32)
    if room.chirp_duty == 1:
        on[:] = 1
    else:
        for spell in spells(rng, count, room.chirp_duty, 4e-3 * room.rate_hz, 30e-3 * room.rate_hz):
            on[spell] = 1
    return wave * on * np.float32(np.sqrt(level(room.chirp_db)))


class Link:
    """One direction between two radios. Its echoes are scaled so that the signal's power gain is 1."""

    def __init__(self, room, rng, ppm=0.0, size=32768):
        self.room, self.ppm, self.f = room, ppm, fft.fftfreq(size)
        self._sent = [None, None]
        self.cfo_hz = ppm * 1e-6 * CARRIER_HZ
        self.delays = np.arange(24) / 4 * room.spread_s * room.rate_hz if room.spread_s else np.zeros(1)
        self.paths = white(rng, len(self.delays)) * np.exp(-np.arange(len(self.delays)) / 8)
        response = sum(
            path * phasor(-self.f * delay) for path, delay in zip(self.paths, self.delays, strict=True)
        )
        band = np.cos(np.pi / 2 * np.clip((np.abs(self.f) - 0.1625) / 0.175, 0, 1)) ** 2
        self.response = (response / np.sqrt(np.average(np.abs(response) ** 2, weights=band))).astype(
            np.complex64
        )

    def spectrum(self, frame):
        """What the transmitter makes of a frame of unit power."""
        if frame is not self._sent[0]:
            self._sent[:] = frame, self._distort(frame)
        return self._sent[1]

    def _distort(self, frame):
        x = np.resize(frame, len(self.f)) / np.float32(np.sqrt(FRAME_POWER))
        spectrum = fft.fft(x + np.complex64(0.002 + 0.002j) * x.conj())
        if self.room.distortion_dbc is not None:  # in the analogue signal, so at three times the rate
            analogue = resample(x, 3 * len(x))
            envelope = np.abs(analogue) ** 2
            cubic = resample(analogue * (envelope - np.mean(envelope**2) / np.mean(envelope)), len(x))
            spectrum -= fft.fft(cubic) * np.float32(10 ** (self.room.distortion_dbc / 20) / np.std(cubic))
        return spectrum

    def carry(self, frame, snr_db, rng, count, leakage_db=None):
        n = np.arange(count)
        total = np.zeros(count, np.complex64)
        if frame is not None:
            spectrum = self.spectrum(frame) * self.response * phasor(self.f * rng.uniform(0, len(self.f)))
            # The clocks slip by under half a sample, so a Taylor series in time will do.
            slope = (2j * np.pi * self.f).astype(np.complex64)
            terms = [spectrum]
            for order in range(1, 4 if self.ppm else 1):
                terms.append(terms[-1] * slope / order)
            slip = (self.ppm * 1e-6 * (n - count / 2)).astype(np.float32)
            for term in fft.ifft(np.array(terms))[::-1]:
                total = total * slip + np.resize(term, count)
            total *= np.float32(np.sqrt(level(snr_db)))
        if leakage_db is not None:
            total += np.float32(np.sqrt(level(leakage_db)))
        turns = rng.random() + self.cfo_hz / self.room.rate_hz * n
        if self.room.jitter_deg:  # a synthesiser's noise lies within its loop's bandwidth
            jitter = np.convolve(rng.standard_normal(count + 7), np.full(8, 8**-0.5), "valid")
            turns += jitter * self.room.jitter_deg / 360
        if self.ppm:
            turns += np.interp(n, np.linspace(0, count, 9), np.cumsum(rng.normal(0, 1 / 360, 9)))
        return total * phasor(turns)


def hear(room, rng, count, *signals, tone_hz=-212_345.0):
    """A capture of `signals`, with the room's noise and interference."""
    total = white(rng, count) + sum(signals)
    if room.wifi_db is not None:
        for spell in spells(rng, count, room.wifi_duty, 0.2e-3 * room.rate_hz, 2e-3 * room.rate_hz):
            total[spell] += white(rng, len(total[spell])) * np.float32(10 ** (room.wifi_db / 20))
    if room.tone_db is not None:
        total += np.float32(np.sqrt(level(room.tone_db))) * phasor(
            rng.random() + tone_hz / room.rate_hz * np.arange(count)
        )
    if room.chirp_db is not None:
        total += chirps(room, rng, count)
    if room.notch_hz:
        s = 2j * np.pi * fft.fftfreq(2 * 32768)
        response = s / (s + 2 * np.pi * room.notch_hz / room.rate_hz)
        total = fft.ifft(fft.fft(np.resize(np.roll(total, 65536 - count), 65536)) * response)[-count:]
    return (total + 0.5).astype(np.complex64)


class DemoLine:
    """DF along the demo's line of four nodes, in a room. Power is in dB over the limit on flat channels."""

    places = np.array([0, -0.2, 1, 1.75])

    def __init__(self, room, seed, code=None):
        self.room, self.rng = room, np.random.default_rng(seed)
        self.code = code or CodeConfig()
        self.gains = 1 / (np.subtract.outer(self.places, self.places) ** 2 + np.eye(4)) * (1 - np.eye(4))
        # At the limit, the worst node hears 1 bit a symbol from all those behind it.
        self.limit = 1 / min(self.gains[:t, t].sum() for t in range(1, 4))
        ppm = self.rng.uniform(-8, 8, 4)
        self.links = {(i, t): Link(room, self.rng, ppm[i] - ppm[t]) for i in range(3) for t in range(1, 4)}
        for (i, _), link in self.links.items():
            link._sent = self.links[i, 1]._sent  # one transmitter's work serves all of its links
        self.tone_hz = self.rng.uniform(-0.2, 0.2) * room.rate_hz

    def captures(self, nodes, block, snr_db):
        frames = [node.frame(block) for node in nodes[:3]]
        count, room = nodes[0].layout.capture_samples, self.room
        for t in (t for t in range(1, 4) if nodes[0].plan.listens(t, block)):
            signals = []
            for i, frame in enumerate(frames):
                leakage_db = room.leakage_db
                if leakage_db is not None:
                    leakage_db += 20 if i == t else 10 * np.log10(self.gains[i, t])
                if frame is not None or leakage_db is not None:
                    signals.append(self.links[i, t].carry(frame, snr_db[i, t], self.rng, count, leakage_db))
            yield t, hear(room, self.rng, count, *signals, tone_hz=self.tone_hz)

    def nodes(self, gap_db):
        snr = self.gains * self.limit * 10 ** (gap_db / 10)
        snr_db = 10 * np.log10(snr + np.eye(4) * 10 ** (self.room.own_db / 10))
        plan = make_plan(snr, self.code, strategy="df")
        nodes = [AirNode(plan, t, CARRIER_HZ, self.room.rate_hz) for t in range(4)]
        for t in range(1, 4):
            nodes[t].expect(
                [ExpectedSender(i, self.links[i, t].cfo_hz, level(snr_db[i, t])) for i in range(3)]
            )
        return nodes, snr_db

    def burst(self, gap_db):
        """The destination's packet error rate over one burst, and the nodes."""
        nodes, snr_db = self.nodes(gap_db)
        payloads = draw_payloads(nodes[0].plan, str(self.rng.random()))
        nodes[0].load(payloads)
        wrong = []
        for block in range(nodes[0].plan.blocks):
            for t, samples in self.captures(nodes, block, snr_db):
                decision = nodes[t].receive(block, samples)
                if decision and t == 3:
                    wrong.append(~decision.ok | (decision.payload != payloads[decision.message]).any(axis=1))
        return float(np.mean(wrong)), nodes

    def per(self, gap_db, bursts):
        return float(np.mean([self.burst(gap_db)[0] for _ in range(bursts)]))

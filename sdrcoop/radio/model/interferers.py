"""Other people's transmitters: tones, LoRa-like chirps and Wi-Fi-like pulses, each on its own frequency."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sdrcoop.arrays import Samples
from sdrcoop.config.testbed import RadioConfig
from sdrcoop.phy.waveform import SAMPLES_PER_SYMBOL
from sdrcoop.radio.model.crystal import Crystal
from sdrcoop.radio.model.frontend import gaussian
from sdrcoop.radio.model.resample import MAX_RUN
from sdrcoop.radio.model.room import OFF_DB, WIFI_BANDWIDTH_HZ, Room
from sdrcoop.radio.protocol import RadioSettings

PULSE_S = (0.2e-3, 2e-3)
CHIPS = 128
"""In one chirp: LoRa's spreading factor 7."""
PREAMBLE_SHARE = 0.2
"""The part of a packet that is plain chirps, with no data."""
OFFSET_SHARE = (0.05, 0.35)
"""Where a tone or chirps with no stated frequency lie from the testbed's carrier, in symbol rates."""

Levels: TypeAlias = float | Mapping[str, float]
"""dB over a receiver's noise: one level for all nodes, or one for each node that hears it, by name."""


@dataclass(frozen=True)
class Reception:
    """A capture while it is being made."""

    samples: Samples
    node: str
    tuning: RadioSettings
    start_s: float
    clock: Crystal
    noise: float
    """The power a sample of the noise that levels are stated over, at the testbed's sample rate."""
    bandwidth: float
    """The sample rate over the testbed's."""
    notch_hz: float
    rng: np.random.Generator

    def ratio(self, level_db: Levels) -> float:
        if isinstance(level_db, Mapping):
            level_db = level_db.get(self.node, -math.inf)
        return 10 ** (level_db / 10)

    def offset_hz(self, frequency_hz: float) -> float:
        """Where a radio frequency appears in the capture."""
        return frequency_hz - self.tuning.frequency_hz * (1 + self.clock.error(self.start_s))

    def carrier(self, frequency_hz: float, level_db: Levels) -> Samples:
        """A steady carrier through the whole capture, as the receiver's own crystal makes it look."""
        rate_hz, tuned_hz, count = self.tuning.sample_rate_hz, self.tuning.frequency_hz, self.samples.size
        after_s = np.arange(0, count, MAX_RUN) / rate_hz
        turns = ((frequency_hz - tuned_hz) * self.start_s - tuned_hz * self.clock.lead_s(self.start_s)) % 1
        gained_s = self.clock.gained_s(self.start_s, after_s)
        coarse = np.exp(2j * np.pi * (turns + (frequency_hz - tuned_hz) * after_s - frequency_hz * gained_s))
        coarse *= math.sqrt(self.noise / SAMPLES_PER_SYMBOL * self.ratio(level_db))
        cycles = self.offset_hz(frequency_hz) / (rate_hz * (1 + self.clock.error(self.start_s)))
        fine = np.exp(2j * np.pi * cycles * np.arange(MAX_RUN))
        steady: Samples = np.multiply.outer(coarse.astype(np.complex64), fine.astype(np.complex64))
        return steady.ravel()[:count]


@dataclass(frozen=True)
class Tone:
    """A steady carrier.

    Attributes:
        frequency_hz: Its radio frequency.
        level_db: Its power over a receiver's noise in the testbed's symbol-rate band; or a level by node.

    >>> Tone(915.2e6, {"a": 20, "b": 5}).level_db["b"]
    5
    """

    frequency_hz: float
    level_db: Levels

    def add_to(self, capture: Reception) -> complex:
        """Add it to a capture, and return its part of the level that DC tracking has settled on."""
        offset_hz = capture.offset_hz(self.frequency_hz)
        if abs(offset_hz) >= capture.tuning.sample_rate_hz / 2:
            return 0j
        carrier = capture.carrier(self.frequency_hz, self.level_db)
        capture.samples[:] += carrier
        return complex(carrier[0]) / complex(1, offset_hz / capture.notch_hz) if capture.notch_hz else 0j


@dataclass(frozen=True)
class Chirps:
    """LoRa-like packets of rising chirps. Every receiver hears the same packet at the same time.

    Attributes:
        frequency_hz: The centre of the sweep.
        level_db: A packet's power, measured as a `Tone`'s is.
        duty: The share of the time that packets fill.
        bandwidth_hz: The width of the sweep. One chirp lasts 128 / `bandwidth_hz`.
        per_packet: How many chirps a packet has.
        seed: The packets' times and data follow from it.

    >>> Chirps(915.2e6, 20, duty=0.2).packet_s
    0.04096
    """

    frequency_hz: float
    level_db: Levels
    duty: float
    bandwidth_hz: float = 125e3
    per_packet: int = 40
    seed: int = 0

    @property
    def packet_s(self) -> float:
        """How long one packet lasts."""
        return self.per_packet * CHIPS / self.bandwidth_hz

    def add_to(self, capture: Reception) -> complex:
        """Add them to a capture. They cross DC too quickly to move its tracking, so the result is 0."""
        rate_hz, count = capture.tuning.sample_rate_hz, capture.samples.size
        offset_hz = capture.offset_hz(self.frequency_hz)
        if abs(offset_hz) >= (rate_hz + self.bandwidth_hz) / 2:
            return 0j
        # Time is cut into slots, and each has one packet at a random place.
        slot_s, carrier = self.packet_s / self.duty, None
        for slot in range(
            int(capture.start_s // slot_s), int((capture.start_s + count / rate_hz) // slot_s) + 1
        ):
            rng = np.random.default_rng([self.seed, slot % 2**63])
            begins_s = slot * slot_s + rng.random() * (slot_s - self.packet_s) - capture.start_s
            first, last = (
                min(max(math.ceil(s * rate_hz), 0), count) for s in (begins_s, begins_s + self.packet_s)
            )
            if first == last:
                continue
            shifts = rng.integers(CHIPS, size=self.per_packet + 1) / CHIPS
            shifts[: int(PREAMBLE_SHARE * self.per_packet)] = 0
            chirps = (np.arange(first, last) / rate_hz - begins_s) * (self.bandwidth_hz / CHIPS)
            shift = shifts[chirps.astype(np.intp)]
            sweep = chirps + shift
            sweep -= np.floor(sweep)
            angles = (np.pi * CHIPS * (sweep * (sweep - 1) - shift * (shift - 1))).astype(np.float32)
            heard = np.abs(offset_hz + (sweep - 0.5) * self.bandwidth_hz) < rate_hz / 2
            if carrier is None:
                carrier = capture.carrier(self.frequency_hz, self.level_db)
            capture.samples[first:last] += (
                carrier[first:last] * (np.cos(angles) + 1j * np.sin(angles)) * heard
            )
        return 0j


@dataclass(frozen=True)
class Pulses:
    """Wi-Fi-like packets of 0.2 to 2 ms, which look like white noise. Each capture draws its own.

    Attributes:
        frequency_hz: The centre of their channel.
        level_db: A pulse's power density over that of a receiver's noise; or a level by node.
        duty: The share of the time that pulses fill.
        bandwidth_hz: The width of their channel. Infinity puts them on every frequency.

    >>> Pulses(2.437e9, 30, duty=0.1).bandwidth_hz
    20000000.0
    """

    frequency_hz: float
    level_db: Levels
    duty: float
    bandwidth_hz: float = WIFI_BANDWIDTH_HZ

    def add_to(self, capture: Reception) -> complex:
        """Add them to a capture. They are too brief to move its DC tracking, so the result is 0."""
        samples, rate_hz, rng = capture.samples, capture.tuning.sample_rate_hz, capture.rng
        centre, half = (
            (self.frequency_hz - capture.tuning.frequency_hz) / rate_hz,
            self.bandwidth_hz / rate_hz / 2,
        )
        if abs(centre) >= half + 0.5:
            return 0j
        power = capture.noise * capture.bandwidth * capture.ratio(self.level_db)
        gap_s = np.mean(PULSE_S) * (1 - self.duty) / self.duty
        time_s = -10 * PULSE_S[1]  # so that a capture may begin within a pulse
        while (time_s := time_s + rng.exponential(gap_s)) < samples.size / rate_hz:
            first = max(0, round(time_s * rate_hz))
            time_s += rng.uniform(*PULSE_S)
            under = samples[first : max(0, round(time_s * rate_hz))]
            pulse = gaussian(under.size, power, rng)
            if under.size and abs(centre) + 0.5 > half:
                kept = np.abs(np.fft.fftfreq(under.size) - centre) <= half
                pulse[:] = np.fft.ifft(pulse * kept, norm="ortho")
            under += pulse
        return 0j


Interferer: TypeAlias = Tone | Chirps | Pulses


def draw_interferers(
    room: Room, pulse_duty: float, radio: RadioConfig, rng: np.random.Generator
) -> list[Interferer]:
    """The room's interferers. One with no stated frequency is put in the testbed's own channel."""
    # On opposite sides of the carrier, so that one cut in the spectrum does not remove both.
    offsets = rng.uniform(*OFFSET_SHARE, 2) * rng.permutation([-1, 1])
    tone_hz, chirp_hz = (radio.frequency_hz + offsets * radio.sample_rate_hz / SAMPLES_PER_SYMBOL).tolist()

    def places(level_db: float, stated_hz: tuple[float, ...] | None, default_hz: float) -> tuple[float, ...]:
        return () if level_db <= OFF_DB else (default_hz,) if stated_hz is None else stated_hz

    width_hz = room.interferer_bandwidth_hz or (
        WIFI_BANDWIDTH_HZ if room.interferer_frequencies_hz else math.inf
    )
    found: list[Interferer] = []
    for frequency_hz in places(room.interferer_db, room.interferer_frequencies_hz, radio.frequency_hz):
        found.append(Pulses(frequency_hz, room.interferer_db, pulse_duty, width_hz))
    for frequency_hz in places(room.tone_db, room.tone_frequencies_hz, tone_hz):
        found.append(Tone(frequency_hz, room.tone_db))
    for frequency_hz in places(room.chirp_db, room.chirp_frequencies_hz, chirp_hz):
        form = room.chirp_duty, room.chirp_bandwidth_hz, room.chirps_per_packet
        found.append(Chirps(frequency_hz, room.chirp_db, *form, seed=int(rng.integers(2**63))))
    return found
